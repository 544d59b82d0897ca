"""The ion-exchange neuron and its Brian2 groups. Reference values are from independent code."""

import pickle

import numpy as np
import pytest
from brian2 import (
    BrianObjectException,
    Network,
    SpikeGeneratorGroup,
    SpikeMonitor,
    StateMonitor,
    Synapses,
    TimedArray,
    mmolar,
    ms,
    mV,
    nS,
    pA,
    pF,
    prefs,
    restore,
    run,
    second,
    seed,
    store,
)
from scipy.integrate import solve_ivp
from scipy.special import expit

import neuroenergetics as ne
from brian_models import IonExchange, IonMeanField
from brian_models.definition import traits
from tests.brian_models.cython_steps import compile_only

BATHS = [4.8, 7.5, 8.5, 9.5, 10.5, 12.5, 14.5, 17, 18.5, 20, 24.5, 25.5]
SPIKES_IN_10_S = [
    *(0, 44, 140, 199, 283, 491, 695, 1122, 1352, 1553, 1570, 1886),
    *(0, 54, 563, 1118, 1643, 3187, 5559, 4864, 11279, 13272, 67, 62),  # The set of 2022
]
BOTH_SETS = IonExchange(
    K_bath=np.tile(BATHS, 2) * mmolar,
    tau_n=np.repeat([4, 0.25], 12) * ms,
    epsilon=np.repeat([0.001, 0.01], 12) / ms,
    K_i0=np.repeat([130, 140], 12) * mmolar,
)
FIRING = {"K_g": 9 * mmolar}
DRAINING = {"dK_i": [-0.6, 15.9999] * mmolar, "K_g": [0.8, 48] * mmolar}


def paper(t, state, K_bath=8.0, current=lambda t, V: 0.0, C_m=1.0):
    V, n, k, g = state
    K_o = 4.8 - 3 * k + g
    gate = 40 * expit((V + 24) / 12) * (1.1 - expit(8 * (n - 0.4)))
    sodium = (0.02 + gate) * (V - 26.64 * np.log((138 + 3 * k) / (16 - k)))
    potassium = (0.12 + 22 * n) * (V - 26.64 * np.log(K_o / (130 + k)))
    pump = 250 * expit((16 - k - 21) / 2) * expit(K_o - 5.5)
    total = sodium + potassium + 7.5 * (V + 26.64 * np.log(112 / 5)) + pump
    return [
        (current(t, V) - total) / C_m,
        (expit((V + 19) / 18) - n) / 4,
        -0.04 / 2160 * (potassium - 2 * pump),
        0.001 * (K_bath - K_o),
    ]


def solved(times, K_g=0.8, **keywords):
    """V_m at `times`, and the times of the spikes, by LSODA."""

    def crossing(t, state):
        return state[0] + 25

    crossing.direction = 1
    result = solve_ivp(
        lambda t, state: paper(t, state, **keywords),
        (0, times[-1]),
        [-78, expit(-59 / 18), -0.6, K_g],
        "LSODA",
        times,
        events=crossing,
        rtol=1e-9,
        atol=1e-9,
        max_step=0.1,
    )
    return result.y[0], result.t_events[0]


def recorded(cells, duration, *others):
    trace, spikes = StateMonitor(cells, "V_m", True), SpikeMonitor(cells)
    Network(cells, trace, spikes, *others).run(duration, namespace={})
    return trace.t / ms, trace.V_m / mV, spikes


def slow_period(dK_i):
    """The mean number of samples between rises from the bottom third to the top third."""
    share = (dK_i - dK_i.min()) / np.ptp(dK_i)
    outside = np.flatnonzero(abs(share - 0.5) > 0.15)
    return np.diff(outside[1:][np.diff(np.sign(share[outside] - 0.5)) > 0]).mean()


def test_slopes_are_those_of_the_reference():
    model = IonExchange(K_bath=12.5 * mmolar)
    values = traits.numbers(model) | {"V_m": -30, "n": 0.3, "dK_i": -1, "K_g": 2}
    slopes = traits.system(model).function(list(traits.system(model).drift.values()), list(values))
    expected = [332.722319, 0.01295145, -0.00372241, 0.0027]
    assert slopes(*values.values()) == pytest.approx(expected, rel=1e-6)
    assert pickle.loads(pickle.dumps(model)) == model


def test_rest_is_that_of_the_reference():
    end = ne.simulate(IonExchange.preset("rest"), 100 * second, dt=0.025 * ms, sample=1 * second)
    found = [float(end[name][-1]) for name in ("V_m", "dK_i", "K_g")]
    assert found == pytest.approx([-74.7340, -0.23777, -0.71330], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "spikes", "period"),
    [
        ("spike_trains", 140, 2670),
        ("tonic", 283, None),
        ("bursting", 491, 1768),
        ("fast_tonic", 1352, None),
        ("modulated", 1886, None),
        ("2022_spike_trains", 54, 696),
        ("2022_tonic", 1118, None),
        ("2022_bursting", 3187, 896),
        ("2022_seizure_like", 4864, 1655),
        ("2022_fast_tonic", 13272, None),
    ],
)
def test_presets_give_their_regimes(name, spikes, period):
    result = ne.simulate(IonExchange.preset(name), 20 * second, sample=1 * ms)
    assert float(result.spikes[:10_001].sum()) == pytest.approx(spikes, rel=0.01)
    if period:
        assert slow_period(result.dK_i.values[10_000:]) == pytest.approx(period, rel=0.01)


@pytest.mark.parametrize("name", ["block", "2022_block"])
def test_block_is_silent_and_depolarized(name):
    late = ne.simulate(IonExchange.preset(name), 30 * second, sample=1 * ms).V_m[-2000:]
    assert late.min() > -30
    assert np.ptp(late.values) < 0.1


@pytest.mark.parametrize("step", [0.01, 0.1])
def test_each_upward_crossing_is_one_spike(step):
    cells = IonExchange(K_bath=12.5 * mmolar).group(1, dt=step * ms, start=FIRING)
    times, _, spikes = recorded(cells, 15 * ms)
    _, expected = solved(times, K_g=9, K_bath=12.5)
    assert len(expected) >= 2
    assert spikes.t / ms == pytest.approx(expected - step / 2, abs=step / 2 + 0.001)


@pytest.mark.slow
def test_a_crossing_that_is_over_before_the_step_ends_is_a_spike():
    counts = []
    for keywords in ({}, {"method": "rk4", "dt": 0.001 * ms}):
        cells = IonExchange().group(2, synapses="cond_exp", **keywords)
        cells.g_ex, cells.g_in = [400, 650] * nS, 200 * nS
        spikes, trace = SpikeMonitor(cells), StateMonitor(cells, "V_m", True, dt=0.1 * ms)
        Network(cells, spikes, trace).run(0.3 * ms)
        assert trace.V_m.max() < -25 * mV
        counts.append(spikes.count[:].tolist())
    assert counts == [[0, 1], [0, 1]]


def test_a_start_above_threshold_is_no_spike():
    assert recorded(IonExchange().group(1, start={"V_m": -10 * mV}), 0.5 * ms)[2].num_spikes == 0


def test_users_currents_equations_and_per_cell_changes_are_followed():
    cells = IonExchange().group(
        2,
        per_neuron=["C_m"],
        varying={"I_e": TimedArray([-20, -20] * pA, dt=5 * ms)},
        currents=["I_m", "3*pA*sin(t/ms)"],
        extra="dI_m/dt = (10*pA - I_m)/(2*ms) : amp",
    )
    cells.C_m = [1, 0.5] * pF
    times, traces, _ = recorded(cells, 4 * ms)

    def current(t, V):
        return -20 + 10 * (1 - np.exp(-t / 2)) + 3 * np.sin(t)

    for trace, C_m in zip(traces, (1, 0.5), strict=True):
        assert trace == pytest.approx(solved(times, current=current, C_m=C_m)[0], abs=1e-4)


@pytest.mark.parametrize(
    ("kind", "target", "weight", "current", "tolerance"),
    [
        ("cond_exp", "g_ex", 0.5 * nS, lambda t, V: 0.5 * np.exp(-t / 0.2) * -V, 1e-3),
        (
            "cond_alpha",
            "rise_in",
            5 * nS,
            lambda t, V: 2.5 * t * np.exp(1 - t / 2) * (-85 - V),
            1e-3,
        ),
        ("psc_alpha", "rise_ex", 20 * pA, lambda t, V: 100 * t * np.exp(1 - t / 0.2), 1e-3),
        # Unaided, Runge-Kutta would be unstable past 100 nS.
        ("cond_exp", "g_in", 2000 * nS, lambda t, V: 2000 * np.exp(-t / 2) * (-85 - V), 0.2),
    ],
)
def test_synapses_agree_with_lsoda(kind, target, weight, current, tolerance):
    cells = IonExchange().group(1, synapses=kind)
    source = SpikeGeneratorGroup(1, [0], [0] * ms)
    link = Synapses(source, cells, on_pre=f"{target} += weight", namespace={"weight": weight})
    link.connect()
    times, traces, _ = recorded(cells, 3 * ms, source, link)
    expected, _ = solved(times, current=lambda t, V: current(t - 0.1, V) if t > 0.1 else 0)
    assert np.ptp(expected) > 1
    assert traces[0] == pytest.approx(expected, abs=tolerance)


def test_noise_has_the_variance_of_theory():
    passive = IonExchange(g_Na=0 * nS, g_K=0 * nS, sigma=1 * mV / ms**0.5)
    cells = passive.group(4000, currents="2*pA*ms**0.5*xi")
    seed(1)
    traces = recorded(cells, 2 * ms)[1]
    assert traces[:, 10:].var(axis=0).mean() == pytest.approx((1 + 2**2) / (2 * 7.64), rel=0.03)


def test_noise_does_not_count_a_spike_twice():
    cells = IonExchange(sigma=3 * mV / ms**0.5).group(200, start=FIRING, dt=0.01 * ms)
    seed(1)
    trains = recorded(cells, 10 * ms)[2].spike_trains().values()
    assert min(map(len, trains)) >= 1
    assert np.concatenate([np.diff(train / ms) for train in trains]).min() > 1


@pytest.mark.parametrize(
    ("heterogeneity", "removed", "quartile"),
    [("lorentzian", 0.063451, 2 * np.tan(np.arctan(10) / 2)), ("gaussian", 0, 1.1457)],
)
def test_drives_are_quantiles_within_the_cut(heterogeneity, removed, quartile):
    model = IonExchange(Delta=2 * mV / ms, heterogeneity=heterogeneity)
    offsets = model.group(3002).eta_offset[:] / (mV / ms)
    assert model.mass_removed == pytest.approx(removed, abs=1e-6)
    assert abs(offsets).max() < 20
    assert offsets[[750, -751]] == pytest.approx([-quartile, quartile], rel=1e-4)


def test_coupling_by_spikes_equals_n_squared_synapses():
    model, kicked = IonExchange(Delta=4 * mV / ms), "V_m_post += 2./5*(-V_m_post)"
    pooled, wired = model.replace(J=2).group(5, start=FIRING), model.group(5, start=FIRING)
    links = Synapses(wired, wired, on_pre=kicked)
    links.connect()
    _, traces, spikes = recorded(pooled, 8 * ms)
    assert spikes.num_spikes >= 5
    assert traces == pytest.approx(recorded(wired, 8 * ms, links)[1], abs=1e-6)
    assert sum(len(x) for x in pooled.contained_objects if isinstance(x, Synapses)) == 5


@pytest.mark.slow
@pytest.mark.parametrize("sign", ["physical", "printed"])
def test_identical_cells_coupled_by_gates_follow_eq_25(sign):
    model = IonExchange(J=2, recurrence="gates", synapse_sign=sign)
    traces = recorded(model.group(3, dt=0.01 * ms), 3 * ms)[1]
    field = ne.simulate(
        model.mean_field(form="eq25"), 3 * ms, start={"x": 0 * mV}, sample=0.01 * ms
    )
    assert traces[0] == pytest.approx(field.V_m.values[:-1], abs=1e-3)


def test_magic_run_store_restore_and_subgroups():
    cells = IonExchange(J=1, Delta=1 * mV / ms).group(4, start=FIRING)
    spikes = SpikeMonitor(cells[2:])
    store()
    run(4 * ms)
    first = cells.V_m[:].copy(), spikes.num_spikes
    restore()
    run(4 * ms)
    assert np.array_equal(cells.V_m[:], first[0])
    assert spikes.num_spikes == first[1] > 0


@pytest.mark.parametrize("model", [IonExchange(), IonMeanField()], ids=lambda model: model.name)
def test_a_drained_concentration_stops_the_run_with_cell_and_time(model):
    cells = model.replace(I_e=[0, -400] * pA).group(2, start=DRAINING, name="cells")
    network = Network(cells)
    with pytest.raises(
        FloatingPointError, match=r"Na_i reached zero in cell 1 of cells at 0\.\d ms"
    ):
        network.run(5 * ms)
    assert network.t < 1 * ms
    cells.dK_i, cells.K_g, cells.V_m = -0.6 * mmolar, 0.8 * mmolar, -78 * mV
    network.run(0.2 * ms)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("keywords", [{}, {"method": "rk4", "dt": 0.01 * ms}])
def test_a_non_finite_state_stops_the_run_with_cell_and_time(keywords):
    cells = IonExchange().group(3, currents="pA*sqrt(2.25 - i - t/ms)", name="cells", **keywords)
    with pytest.raises(FloatingPointError, match=r"V_m.* non-finite in cell 2 of cells at 0\.2"):
        Network(cells).run(5 * ms)


def test_too_large_a_step_is_refused():
    with pytest.raises(BrianObjectException) as error:
        Network(IonExchange().group(1, dt=0.5 * ms)).run(1 * ms)
    assert "Use at most 0.1 ms" in str(error.value.__cause__)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: IonExchange(K_bath=12.5), "K_bath must be in a unit such as mM"),
        (lambda: IonExchange(Delta=[1, 2] * mV / ms), "All cells share Delta"),
        (lambda: IonExchange().group(2, per_neuron=["Delta"]), "All cells share Delta"),
        (lambda: IonExchange(synapse_sign="printed"), "recurrence='gates'"),
        (lambda: ne.simulate(IonExchange(J=1), 1 * ms), "mean_field"),
    ],
)
def test_bad_input_is_refused(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()


def draining_after(time):
    """Keywords for a group whose last cell starts to lose its sodium at `time`."""
    return {"currents": f"-100*nA*int(i == N - 1 and t > {time / ms}*ms)", "name": "cells"}


@pytest.mark.slow
def test_cpp_gives_the_reference_counts_and_rhythms_and_reports_a_failure(standalone):
    cells = BOTH_SETS.group(24, **draining_after(20 * second))
    bursting = IonExchange.preset("bursting", Delta=1 * mV / ms, J=1)
    networks = [bursting.group(512), bursting.replace(recurrence="gates").group(64)]
    traces = [StateMonitor(group, "dK_i", True, dt=2 * ms) for group in networks]
    spikes = SpikeMonitor(cells)
    with pytest.raises(
        FloatingPointError, match=r"Na_i reached zero in cell 23 of cells at 20\d{3}"
    ):
        Network(cells, spikes, networks, traces).run(22 * second)
    counts = np.bincount(spikes.i[spikes.t < 10 * second], minlength=24)
    assert counts == pytest.approx(SPIKES_IN_10_S, rel=0.01)
    periods = [2 * slow_period(trace.dK_i_.mean(axis=0)[5000:10_000]) for trace in traces]
    assert periods == pytest.approx([1184, 2420], rel=0.03)  # Measured with 512 cells each


@pytest.mark.slow
def test_cython_halts_at_a_failure(monkeypatch):
    prefs.codegen.target = "cython"
    compile_only(monkeypatch, "failure_")
    cells = IonExchange().group(2, **draining_after(1 * ms))
    with pytest.raises(FloatingPointError, match="K_o reached zero in cell 1 of cells"):
        Network(cells).run(1 * second)
    assert cells.t < 0.9 * second


@pytest.mark.release
def test_cython_gives_the_reference_counts_and_reports_a_failure():
    prefs.codegen.target = "cython"
    cells = BOTH_SETS.group(24, **draining_after(10 * second))
    spikes = SpikeMonitor(cells, record=False, name="spikes")
    network = Network(cells, spikes)
    network.run(10 * second)
    assert spikes.count[:] == pytest.approx(SPIKES_IN_10_S, rel=0.01)
    with pytest.raises(
        FloatingPointError, match=r"Na_i reached zero in cell 23 of cells at 10\d{3}"
    ):
        network.run(10 * second)

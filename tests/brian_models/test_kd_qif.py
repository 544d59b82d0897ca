"""The QIF population and its mean field. Reference values come from an independent continuation."""

import pickle

import brian2
import numpy as np
import pytest
from brian2 import Network, SpikeGeneratorGroup, SpikeMonitor, StateMonitor, Synapses, ms
from scipy.integrate import solve_ivp

from brian_models import KDQIF, KDMeanField
from brian_models.mathematics import lorentzian

BURST = {"r": 0.3, "v": 0.9, "C": 0.45}
UNIT = 10 * ms


def mean_field(start, times, K=15, eta_bar=-1.6, tau=8.15, Delta=1, alpha=1, epsilon=1, C_max=1):
    """Eq. 11 of the paper, by SciPy."""

    def slopes(t, state):
        r, v, C = state
        return [
            Delta / np.pi + (2 * v - alpha * C_max / C) * r,
            eta_bar - np.pi**2 * r**2 + v**2 + K * r - alpha * v * C_max / C,
            (C_max - C) / tau - epsilon * r * C / C_max,
        ]

    first = [start[name] for name in "rvC"]
    return solve_ivp(slopes, (0, times[-1]), first, t_eval=times, rtol=1e-10, atol=1e-12).y


def run(cells, duration, *others):
    monitor = StateMonitor(cells.pool, ["r", "v", "C"], 0, dt=0.1 * UNIT)
    Network(cells, monitor, *others).run(duration * UNIT)
    return monitor


def assert_follows_mean_field(monitor, start, **parameters):
    times = np.asarray(monitor.t / UNIT)
    _, v, C = mean_field(start, times, **parameters)
    r, *_ = mean_field(start, times[1:] - 0.05, **parameters)  # pool.r is a mean over 0.1.
    assert monitor.r[0, 1:] == pytest.approx(r, abs=0.05 * r.max())
    assert monitor.v[0] == pytest.approx(v, abs=0.05 * np.abs(v).max())
    assert monitor.C[0] == pytest.approx(C, rel=0.01)


def test_rest_is_the_lowest_equilibrium():
    rest = KDMeanField(eta_bar=[-1.6, -2.7, -2.65], tau=[8.15, 2.9, 2.5]).rest()
    assert rest["r"] == pytest.approx([0.18574832, 0.14057721, 0.15867698], abs=1e-7)
    assert rest["v"] == pytest.approx([0.40009329, -0.42831629, -0.30466599], abs=1e-7)
    assert rest["C"] == pytest.approx([0.39779640, 0.71039180, 0.71597724], abs=1e-7)


UNUSUAL = {"K": 9, "eta_bar": 0.5, "tau": 4, "Delta": 0.7, "alpha": 1.3, "epsilon": 1.5, "C_max": 2}


def test_rest_stays_at_rest_with_every_parameter_changed():
    rest = KDMeanField(**UNUSUAL).rest()
    assert mean_field(rest, [1.0], **UNUSUAL)[:, 0] == pytest.approx(list(rest.values()), abs=1e-8)


def test_mean_field_as_a_brian2_group():
    regions = KDMeanField(**UNUSUAL).group(2, start=BURST)
    Network(regions).run(3 * UNIT)
    final = [regions.r[1], regions.v[1], regions.C[1]]
    assert final == pytest.approx(mean_field(BURST, [3.0], **UNUSUAL)[:, 0], abs=1e-5)


def test_both_levels_share_their_parameters():
    model = KDQIF(**UNUSUAL, atp="own")
    assert model.replace(atp="shared").mean_field() == KDMeanField(**UNUSUAL)
    assert pickle.loads(pickle.dumps(model)) == model


def test_the_papers_quantiles():
    j = np.arange(1, 102)
    expected = -1.6 + np.tan(np.pi / 2 * (2 * j - 102) / 102)
    assert KDQIF(quantiles="paper").excitabilities(101) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("kind", "bias"), [("corrected", 0), ("paper", -0.2623 / 100 + 0.225 / 10_000)]
)
def test_corrected_quantiles_make_up_for_the_tail(kind, bias):
    rates = np.sqrt(np.maximum(lorentzian.quantiles(10_000, kind), 0)) / np.pi
    assert rates.mean() - np.sqrt(0.5) / np.pi == pytest.approx(bias, abs=1e-5)


@pytest.mark.parametrize("start", [{"r": 0.2, "v": 0.4}, {"r": 1.5, "v": -2}, {"r": 0.01, "v": 3}])
def test_starts_on_any_state(start):
    cells = KDQIF(K=15, eta_bar=-1.6, tau=8.15).group(10_000, start=start | {"C": 0.4})
    z = np.mean(np.exp(2j * np.arctan(cells.V[:])))
    w = (1 - z.conjugate()) / (1 + z.conjugate())
    assert (w.real / np.pi, w.imag) == pytest.approx((start["r"], start["v"]), abs=0.005)
    assert (cells.pool.r[0], cells.pool.v[0], cells.pool.C[0]) == (start["r"], start["v"], 0.4)


def test_follows_the_mean_field_through_a_burst(target):
    """In C++ with two threads, in an explicit Network, where Brian2 overlooks inner synapses."""
    brian2.prefs.devices.cpp_standalone.openmp_threads = 2 * (target == "cpp_standalone")
    cells = KDQIF().group(10_000, start=BURST, name="burst")
    assert_follows_mean_field(run(cells, 8), BURST)


def test_follows_the_mean_field_with_every_parameter_changed():
    assert_follows_mean_field(run(KDQIF(**UNUSUAL).group(10_000, start=BURST), 4), BURST, **UNUSUAL)


def test_theta_form_fires_the_same_spikes():
    spikes = []
    for form in ("moebius", "theta"):
        cells = KDQIF(form=form, quantiles="paper").group(200, start=BURST, dt=0.002)
        spikes.append(SpikeMonitor(cells))
        run(cells, 2, spikes[-1])
    assert spikes[0].num_spikes > 100
    assert np.abs(spikes[0].count[:] - spikes[1].count[:]).sum() <= 1


def test_uncoupled_cells_fire_at_their_exact_rates():
    model = KDQIF(K=0, epsilon=0, alpha=2)
    cells = model.group(10_000)
    spikes = SpikeMonitor(cells)
    run(cells, 10, spikes)
    rates = np.sqrt(np.maximum(model.excitabilities(10_000) - 1, 0)) / np.pi
    assert np.abs(spikes.count[:] - 10 * rates).max() < 1.2


@pytest.mark.slow
def test_a_million_cells_in_linear_memory():
    cells = KDQIF().group(1_000_000)
    assert float(cells.clock.dt / UNIT) == pytest.approx(0.001)
    network = Network(cells)
    network.run(0.11 * UNIT)
    assert cells.pool.r[0] == pytest.approx(0.18574832, rel=0.01)
    synapses = [x for x in network.sorted_objects if isinstance(x, Synapses)]
    assert sum(map(len, synapses)) == 2_000_000


def test_magic_run_with_store_and_restore():
    cells = KDQIF().group(300, start=BURST)
    brian2.run(0.5 * UNIT)
    brian2.store()
    ends = []
    for _ in range(2):
        brian2.restore()
        brian2.run(0.5 * UNIT)
        ends.append([cells.pool.C[0], cells.pool.r[0], cells.pool.v[0], *cells.V[:]])
    assert ends[0] == ends[1]
    assert ends[0][0] == pytest.approx(mean_field(BURST, [1.0])[2, 0], rel=0.02)


def test_takes_spikes_from_another_group():
    """A kick to every V is a jump of the mean field's v."""
    model = KDQIF()
    cells = model.group(10_000)
    source = SpikeGeneratorGroup(1, [0], [0] * ms)
    kicks = Synapses(source, cells, on_pre="V += 1")
    kicks.connect()
    monitor = run(cells, 4, source, kicks)
    *_, C = mean_field(model.rest() | {"v": model.rest()["v"] + 1}, np.asarray(monitor.t / UNIT))
    assert np.ptp(C) > 0.1
    assert monitor.C[0] == pytest.approx(C, rel=0.02)


def test_added_currents_and_varying_parameters_are_followed():
    """A conductance equal to g doubles alpha. x rises at once to 0.5, and adds to eta_bar."""
    cells = KDQIF().group(
        10_000,
        start=BURST,
        currents=["-g*V", "x"],
        extra="dx/dt = (0.5 - x)/(0.1*ms) : 1",
        varying={"tau": "4 + t/(1000*second)"},
    )
    assert_follows_mean_field(run(cells, 3), BURST, alpha=2, eta_bar=-1.1, tau=4)


def test_added_noise_has_its_variance():
    """Near rest at V = -10, V' = V^2 - 100 relaxes at the rate 20."""
    model = KDQIF(K=0, alpha=0, eta_bar=-100, Delta=1e-9)
    brian2.seed(1)
    cells = model.group(5000, currents="0.5*sqrt(time_unit)*xi", dt=0.001)
    Network(cells).run(0.3 * UNIT)
    assert np.var(cells.V[:]) == pytest.approx(0.5**2 / 40, rel=0.1)


def test_own_atp_is_used_by_own_spikes():
    model = KDQIF(atp="own", K=0, alpha=0, epsilon=0.3, tau=np.full(50, 1e9))
    cells = model.group(50, start={"r": 0.2, "v": 0, "C": 1})
    spikes = SpikeMonitor(cells)
    run(cells, 3.01, spikes)
    assert spikes.count[-1] > 3
    assert cells.C[:] == pytest.approx(np.exp(-0.3 * spikes.count[:]))
    assert cells.pool.C[0] == pytest.approx(cells.C[:].mean(), rel=0.02)


@pytest.mark.parametrize(
    ("options", "n", "keywords"),
    [
        ({}, 1_000_000, {"dt": 0.1 * ms}),
        ({}, 10_000, {"dt": 0.3 * ms}),
        ({"form": "theta", "quantiles": "paper"}, 10_000, {"dt": 0.001, "method": "euler"}),
        ({"I": 1e6}, 10, {"dt": 0.1 * ms}),
    ],
)
def test_a_step_that_would_fake_a_seizure_is_refused(options, n, keywords):
    with pytest.raises(ValueError, match=r"too large for the fastest.*Use dt = "):
        KDQIF(**options).group(n, **keywords)


def test_the_step_is_checked_again_before_each_run():
    cells = KDQIF().group(10)
    cells.I = 1e6
    with pytest.raises(brian2.BrianObjectException) as error:
        Network(cells).run(1 * ms)
    assert "too large for the fastest" in str(error.value.__cause__)


def test_a_current_that_the_step_cannot_follow_is_refused():
    with pytest.raises(brian2.BrianObjectException) as error:
        Network(KDQIF().group(10, currents="V**3")).run(1 * ms)
    assert "linear in V" in str(error.value.__cause__)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: KDQIF(etabar=1), "Did you mean 'eta_bar'"),
        (lambda: KDQIF(tau=0), "tau must be positive"),
        (lambda: KDQIF(tau=[8, 9]), "All cells share tau.*atp='own'"),
        (lambda: KDQIF(K=[8, 9]).group(3), "K has 2 values"),
        (lambda: KDQIF().group(0), "whole number, 1 or more"),
        (lambda: KDQIF().group(5, start={"C": 0}), "C must be positive"),
        (lambda: KDQIF().group(5, start={"V": 0}), "Did you mean 'v'"),
        (lambda: KDQIF().group(5, method="euler"), "form='theta'"),
        (lambda: KDQIF().group(5, per_neuron="tau"), "cells.pool.tau"),
        (lambda: KDQIF().group(5, dt=-1 * ms), "dt must be one time above zero"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_cells_with_their_own_atp_have_no_mean_field():
    with pytest.raises(ValueError, match=r"replace\(atp='shared'\)"):
        KDQIF(atp="own").mean_field()

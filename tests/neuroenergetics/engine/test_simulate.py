"""Single populations, against closed forms, SciPy and Brian2."""

import json
import tracemalloc

import brian2
import numpy as np
import pytest
from brian2 import mmolar, ms, mV, pA, second
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import neuroenergetics as ne
from brian_models import ELIF, IonExchange, IonMeanField, KDMeanField, MAdExp, Model
from brian_models.definition import traits
from neuroenergetics.protocols import hold, jump, pulses, ramp, sine, step, trace, wait
from neuroenergetics.runs import progress
from tests.brian_models.exact_neuron import REFERENCE

START = {"r": 0.2, "v": 0.4, "C": 0.4}
LEAKY = Model.from_equations("dv/dt = (u - v)/tau : volt", u=0 * mV, tau=10 * ms)


def kd_slope(t, state):
    r, v, C = state
    return [
        1 / np.pi + (2 * v - 1 / C) * r,
        v**2 - v / C - (np.pi * r) ** 2 - 1.6 + 15 * r,
        (1 - C) / 6 - r * C,
    ]


def test_result_agrees_with_scipy_and_says_how_it_was_made():
    ds = ne.simulate(KDMeanField(tau=6), 200, start=START, sample=0.01, seed=5)
    exact = solve_ivp(
        kd_slope, (0, 20), [0.2, 0.4, 0.4], "DOP853", ds.time[:2001], rtol=1e-11, atol=1e-13
    )
    assert_allclose(ds.to_dataarray()[:, :2001], exact.y, atol=2e-6)
    assert_array_equal(ds.time, np.arange(20_001) / 100)
    assert (ds.seed, ds.version, ds.model, ds.dt) == (5, ne.__version__, "KDMeanField", 0.01)
    assert json.loads(ds.parameters)["tau"] == 6


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("rk2", 2), ("heun", 2), ("rk4", 4)])
def test_order_of_each_method_under_a_smooth_protocol(method, order):
    def error(dt):
        wave = sine("u", amplitude=1 * mV, period=20 * np.pi * ms)
        ds = ne.simulate(LEAKY, 40 * ms, dt=dt, method=method, protocol=wave)
        x = ds.time / 10
        return float(abs(ds.v - (np.sin(x) - np.cos(x) + np.exp(-x)) / 2).max())

    assert np.log2(error(0.4 * ms) / error(0.2 * ms)) == pytest.approx(order, abs=0.1)


def test_units_and_subexpressions():
    model = IonMeanField()
    ds = ne.simulate(model, 1 * ms, start=model.published_start(), record=["V_m", "K_o", "r"])
    assert [ds[x].units for x in ("time", "V_m", "K_o", "r")] == ["ms", "mV", "mM", "1/ms"]
    assert_allclose(ds.isel(time=0).to_dataarray(), [-78, 4.8 + 1.8 + 0.8, 0.05 / np.pi])


def test_a_time_with_units_is_converted_for_a_dimensionless_model():
    assert ne.simulate(KDMeanField(), 1 * second, sample=500 * ms).time.values.tolist() == [
        0,
        50,
        100,
    ]


def test_the_default_step_shrinks_to_fit_the_samples():
    ds = ne.simulate(KDMeanField(), 1, sample=0.025)
    assert ds.dt == pytest.approx(0.025 / 3)
    assert_array_equal(ds.time, np.arange(41) / 40)


def test_memory_follows_samples_and_times_stay_even_across_chunks():
    ne.simulate(LEAKY, 1 * ms)
    tracemalloc.start()
    slow = LEAKY.replace(tau=10 * second)
    ds = ne.simulate(slow, 30 * second, dt=0.01 * ms, sample=70.07 * ms, start={"v": 1 * mV})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 500_000  # The three million steps would take 24 MB.
    assert_allclose(ds.time, 70.07 * np.arange(429), rtol=1e-14)
    assert_allclose(ds.v, np.exp(-ds.time / 10_000), rtol=1e-9)


def test_default_sampling_thins_only_long_runs():
    assert ne.simulate(LEAKY, 1 * second).sizes["time"] == 100_001
    assert ne.simulate(LEAKY, 5 * second).sizes["time"] == 100_001


def test_steps_pulses_and_traces_act_on_the_right_steps():
    protocol = (
        step("u", to=4 * mV, at=3.3 * ms, duration=5 * ms)
        >> pulses("u", by=2 * mV, width=0.1 * ms, period=0.3 * ms, count=10)
        >> trace("u", to=[1, -1, 3] * mV, sample=2 * ms)
    )
    u = np.concatenate([[0] * 33, [4] * 50, [2, 0, 0] * 10, np.repeat([1, -1, 3], 20), [0] * 27])
    expected = [0.0]
    for level in u:
        expected.append(level + (expected[-1] - level) * np.exp(-0.01))
    assert_allclose(
        ne.simulate(LEAKY, 20 * ms, dt=0.1 * ms, protocol=protocol).v, expected, atol=1e-9
    )


def test_a_long_ramp_jumps_and_holds():
    ds = ne.simulate(LEAKY, 500 * ms, protocol=ramp("u", to=50 * mV, duration=500 * ms))
    assert_allclose(ds.v, ds.time / 10 - 1 + np.exp(-ds.time / 10), atol=1e-9)

    protocol = jump("v", to=2 * mV) >> wait(10 * ms) >> jump("v", by=1 * mV) >> wait(10 * ms)
    protocol >>= hold("v", to=5 * mV, duration=10 * ms)
    ds = ne.simulate(LEAKY, 40 * ms, sample=5 * ms, protocol=protocol)
    half, second_peak = np.exp(-0.5), 2 / np.e + 1
    assert_allclose(
        ds.v, [2, 2 * half, second_peak, second_peak * half, 5, 5, 5, 5 * half, 5 / np.e]
    )


def test_a_seizure_starts_and_stops_under_a_protocol():
    protocol = wait(50) >> hold("C", to=0.95, duration=10) >> wait(100) >> jump("C", by=-0.2)
    C = ne.simulate(KDMeanField(eta_bar=-2.7, tau=2.9), 260, protocol=protocol).C
    ranges = [np.ptp(C.sel(time=slice(end - 20, end - 1)).values) for end in (50, 160, 260)]
    assert [spread > 0.03 for spread in ranges] == [False, True, False]


def test_noise_is_seeded_white_and_of_the_right_size():
    written = Model.from_equations(
        "dv/dt = -v/tau + sigma*xi : volt", tau=[10] * 500 * ms, sigma=2 * mV / ms**0.5
    )
    options = {"duration": 400 * ms, "dt": 0.1 * ms, "sample": 10 * ms}
    added = {"noise": {"v": 2 * mV / ms**0.5}, "start": {"v": np.zeros(500) * mV}}
    for model, more in ((written, {}), (LEAKY, added)):
        ds = ne.simulate(model, seed=1, **options, **more)
        v = ds.v.values[5:]
        assert v.var() == pytest.approx(20, rel=0.04)  # sigma^2 tau / 2
        assert (v**4).mean() / v.var() ** 2 == pytest.approx(3, abs=0.15)
        assert (v[1:] * v[:-1]).mean() / v.var() == pytest.approx(1 / np.e, abs=0.03)
        assert abs((v[:, 1:] * v[:, :-1]).mean()) / v.var() < 0.03
        assert ds.identical(ne.simulate(model, seed=1, **options, **more))
        assert not ds.equals(ne.simulate(model, seed=2, **options, **more))
    unseeded = ne.simulate(written, **options)
    assert unseeded.identical(ne.simulate(written, seed=unseeded.seed, **options))


@pytest.mark.parametrize(("method", "mean_log"), [("heun", 0), ("rk4", 0), ("euler", -0.5)])
def test_multiplicative_noise_is_stratonovich_except_with_euler(method, mean_log):
    model = Model.from_equations("dx/dt = x*xi/sqrt(time_unit) : 1", time_unit=10 * ms)
    ds = ne.simulate(model, 1, start={"x": np.ones(4000)}, method=method, sample=1, seed=0)
    assert np.log(ds.x[-1]).mean() == pytest.approx(mean_log, abs=0.06)


@pytest.mark.parametrize(
    "model",
    [
        ELIF(I_e=[90, 150, 400] * pA, t_ref=[0, 2, 3.05] * ms, tau_e=50 * ms, delta=0.03),
        Model.from_equations(
            "dv/dt = (u - v - w)/(5*ms) : 1\ndw/dt = -w/(20*ms) : 1",
            threshold="v > 1",
            reset="v -= 0.5; w += v",
            refractory="w > 0.4",
            u=[1.2, 2, 4],
        ),
    ],
    ids=["period", "condition"],
)
def test_spiking_models_step_as_in_brian2(model):
    cells = model.group(3, method="rk4", dt=0.1 * ms)
    name = traits.system(model).states[0]
    spikes, states = brian2.SpikeMonitor(cells), brian2.StateMonitor(cells, name, True)
    brian2.Network(cells, spikes, states).run(100 * ms)
    ds = ne.simulate(model, 100 * ms, dt=0.1 * ms)
    assert spikes.num_spikes > 10
    for i, train in spikes.spike_trains().items():
        # Brian2 stamps a spike with the start of its step; we show it at the end.
        assert_allclose(ds.time[ds.spikes[:, i] > 0] - 0.1, train / ms)
    scale = 1000 if ds[name].units == "mV" else 1
    assert_allclose(ds[name][:-1].T, scale * np.asarray(getattr(states, name)), atol=1e-9)


@pytest.mark.parametrize("case", REFERENCE["cases"].values(), ids=REFERENCE["cases"])
def test_energy_neurons_fire_as_the_reference_at_the_default_step(case):
    model = {"eLIF": ELIF, "mAdExp": MAdExp}[case["model"]].preset(case["parameters"])
    protocol = wait(0 * ms)
    for duration, current in case["protocol"]:
        protocol >>= step("I_e", by=current * pA, duration=duration * ms)
    duration = protocol.schedule(model).duration * ms
    ds = ne.simulate(model, duration, protocol=protocol, sample=duration)
    assert ds.spikes.sum() == pytest.approx(case["n_spikes"], abs=1)


def test_without_a_reset_a_spike_is_an_upward_crossing():
    model = IonExchange(K_bath=12.5 * mmolar)
    assert ne.simulate(model, 10 * second, sample=1 * second).spikes.sum() == 491
    assert ne.simulate(model, 0.05 * ms, start={"V_m": 0 * mV}).spikes.sum() == 0


def test_a_blow_up_is_reported_and_keeps_what_came_before():
    model = Model.from_equations("dx/dt = x**2/ms : 1", start={"x": 0.5})
    with pytest.raises(
        ne.SimulationError, match=r"x became non-finite at time 2\.0\d ms"
    ) as caught:
        ne.simulate(model, 10 * ms, sample=0.5 * ms)
    assert_allclose(caught.value.result.x[:4], 1 / (2 - np.arange(4) / 2), rtol=1e-6)
    assert np.isfinite(caught.value.result.x).all()


def test_a_long_run_shows_progress(monkeypatch, capsys):
    ne.simulate(LEAKY, 1 * ms)
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    capsys.readouterr()
    ne.simulate(LEAKY, 1 * ms, progress=False)
    assert not capsys.readouterr().err
    ne.simulate(LEAKY, 1 * ms)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ({"model": KDMeanField}, r"Call it: KDMeanField\(\)"),
        ({"duration": 100}, "duration must be in a unit such as ms"),
        ({"duration": -1 * ms}, "duration must be one time above zero"),
        ({"dt": np.nan * ms}, "dt must be finite"),
        ({"sample": 2 * second}, "exceeds the duration"),
        ({"dt": 0.1 * ms, "sample": 0.25 * ms}, "multiple of dt"),
        ({"start": {"V": 0 * mV}}, "Did you mean 'v'"),
        ({"start": {"v": 1}}, "v must be in a unit such as mV"),
        ({"start": [1 * mV]}, "start must be a dict"),
        ({"record": ["V"]}, "Did you mean 'v'"),
        ({"record": []}, "record= is empty"),
        ({"method": "rk45"}, "Did you mean 'rk4'"),
        ({"seed": -1}, "seed must be a whole number"),
        ({"noise": {"v": 1 * mV}}, r"noise on v must be in a unit such as mV ms\^-0.5"),
        ({"coupling": 1}, "coupling= needs a network"),
        ({"speed": 3}, "speed= needs a network"),
        ({"per_region": {"u": 1 * mV}}, "per_region= needs a network"),
        ({"protocol": "step"}, "protocol must come from"),
        (
            {"model": Model.from_equations("dv/dt = rand()/ms : 1")},
            "Give the model or the run a dt",
        ),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ne.simulate(**{"model": LEAKY, "duration": 10 * ms} | mistake)

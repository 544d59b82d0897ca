"""The kernel chooses its step and watches it. The references are closed forms and SciPy."""

import networkx as nx
import numpy as np
import pytest
import xarray as xr
from brian2 import metre, ms, mV, nA, nS, pA, pF, second
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import neuroenergetics as ne
from brian_models import Model
from neuroenergetics.protocols import hold, jump, pulses, ramp, sine, step
from neuroenergetics.runs import timing

ADEX = Model.from_equations(
    """dv/dt = (g_L*(E_L - v) + g_L*D*exp((v - V_T)/D) + I - w)/C : volt
       dw/dt = (a*(v - E_L) - w)/tau_w : amp""",
    threshold="v > cut",
    reset="v = E_L; w += b",
    start={"v": -70.6 * mV},
    **{"C": 281 * pF, "g_L": 30 * nS, "E_L": -70.6 * mV, "V_T": -50.4 * mV, "D": 2 * mV},
    **{"tau_w": 144 * ms, "a": 4 * nS, "b": 80.5 * pA, "I": 1 * nA, "cut": 0 * mV},
)
VAN_DER_POL = Model.from_equations(
    "dx/dt = y/tau : 1\ndy/dt = (mu*(1 - x**2)*y - x + x_in)/tau : 1",
    start={"x": 2.0},
    inputs={"x_in": "x"},
    mu=90,
    tau=1 * ms,
)
SLOW = VAN_DER_POL.replace(mu=0.5, tau=1 * second)
LEAK = Model.from_equations("dq/dt = I/ms - k*q + q_in/ms : 1", I=0, k=0 / ms, inputs={"q_in": "q"})
SPEED = 1 * metre / second


def pair(length):
    return nx.DiGraph([(a, b, {"weight": 0.3, "length": length}) for a, b in ("AB", "BA")])


def van_der_pol(mu, times):
    def slope(t, state):
        x, y = state
        return y, mu * (1 - x**2) * y - x

    return solve_ivp(slope, (0, times[-1]), [2, 0], "LSODA", times, rtol=1e-11, atol=1e-11).y[0]


def last_step(ds):
    """In ticks."""
    return ds.attrs["end_clock"][0]


@pytest.mark.parametrize("cut", [-30, 0, 30])
@pytest.mark.parametrize("dt", [None, 0.1 * ms])
def test_an_exponential_upswing_leaves_the_other_states_alone(cut, dt):
    ds = ne.simulate(ADEX.replace(cut=cut * mV), 1 * second, dt=dt)
    assert ds.spikes.sum() == 31  # By LSODA
    assert ds.w.max() < 500


def test_spikes_and_refractory_periods_lie_between_ticks():
    cell = Model.from_equations(
        "dv/dt = (2 - v)/(0.05*ms) : 1 (unless refractory)",
        threshold="v > 1",
        reset="v = 0",
        refractory="0.013*ms",
    )
    rise = 0.05 * np.log(2)
    spikes = ne.simulate(cell, 100 * ms, sample=7 * ms).spikes
    assert spikes.sum() == pytest.approx(100 / (rise + 0.013), rel=2e-3)


@pytest.mark.parametrize(
    ("mu", "method", "error"), [(90, "rk4", 1e-4), (400, "rk4", 1e-4), (400, "heun", 0.02)]
)
def test_a_stiff_oscillator_is_followed(mu, method, error):
    ds = ne.simulate(VAN_DER_POL.replace(mu=mu), 700 * ms, sample=10 * ms, method=method)
    times = ds.time.values[1:, None] + [-1e-3, 0, 1e-3]  # Within a jump, a microsecond matters.
    near = van_der_pol(mu, times.ravel()).reshape(-1, 3)
    assert_allclose(ds.x[1:], np.clip(ds.x[1:], near.min(axis=1), near.max(axis=1)), atol=error)


def test_the_step_follows_a_protocol_a_region_and_a_continued_run():
    fast, options = 1000 / ms, {"start": {"q": 1}, "record": "q"}
    driven = LEAK.replace(I=1)
    runs = [
        ne.simulate(driven, 2 * ms, protocol=step("k", to=fast, at=1 * ms), **options),
        ne.simulate(driven, 2 * ms, network=nx.empty_graph("AB"), per_region={"k": {"B": fast}}),
        ne.simulate(driven.replace(k=fast), 1 * ms, start=ne.simulate(driven, 1 * ms)),
    ]
    assert_allclose([run.q.values.flat[-1] for run in runs], 1e-3, rtol=1e-4)


def test_a_slow_model_takes_long_steps():
    ds = ne.simulate(SLOW, 60 * second, sample=100 * ms)
    assert_allclose(ds.x, van_der_pol(0.5, ds.time.values / 1000), atol=1e-6)
    assert last_step(ds) >= 512


def test_long_steps_miss_no_brief_event():
    written = Model.from_equations("dq/dt = int(t > 503*ms and t < 504*ms)/ms : 1")
    assert ne.simulate(written, 1 * second, sample=1 * second).q[-1] == pytest.approx(1, abs=1e-3)
    waved = ne.simulate(
        LEAK,
        1 * second,
        sample=1 * second,
        protocol=sine("I", amplitude=1, period=1.28 * ms, at=512 * ms),
    )
    assert waved.q[-1] == pytest.approx(
        1.28 / (2 * np.pi) * (1 - np.cos(2 * np.pi * 488 / 1.28)), abs=1e-4
    )


def test_long_steps_with_delays_agree_with_ticks():
    options = {"network": pair(70.0), "speed": SPEED, "sample": 50 * ms}
    options["protocol"] = jump("x", by=1, at=333.333 * ms, regions="A")
    ds = ne.simulate(SLOW, 3 * second, **options)
    assert_allclose(ds.x, ne.simulate(SLOW, 3 * second, dt=0.01 * ms, **options).x, atol=1e-5)
    assert last_step(ds) >= 256


@pytest.mark.parametrize("tau", [0.002, 1, 500])
def test_noise_has_its_variance_at_any_step(tau):
    copies = LEAK.replace(k=np.ones(200) / (tau * ms))
    options = {"noise": {"q": (2 / (tau * ms)) ** 0.5}, "seed": 1, "sample": max(tau, 0.01) * ms}
    q = ne.simulate(copies, 100 * options["sample"], **options).q[10:]
    assert q.var() == pytest.approx(1, rel=0.04)
    lagged = np.mean(q.values[1:] * q.values[:-1])
    assert lagged == pytest.approx(np.exp(-max(1, 0.01 / tau)), abs=0.03)


def test_a_seed_is_one_brownian_path_whatever_the_samples():
    fine, coarse = (
        ne.simulate(LEAK, 300 * ms, noise={"q": ms**-0.5}, seed=2, sample=x * ms).q
        for x in (0.01, 30)
    )
    assert fine.diff("time").var() == pytest.approx(0.01, rel=0.03)
    assert_allclose(coarse, fine[::3000], atol=1e-9)


NOISE = {"noise": {"y": 0.1 / second**0.5}, "seed": 3}
KICKS = {"protocol": pulses("mu", by=30, width=0.777 * ms, period=31.3 * ms, count=20)}
SETTINGS = {
    "alone": {},
    "noise": NOISE,
    "protocol": KICKS | {"average": True},
    "network": {"network": pair(1.0), "bold": ne.Bold("x", baseline=-3)} | NOISE,
    "delays": {"network": pair(3.0), "speed": SPEED} | NOISE | KICKS,
    "euler": {"network": pair(1.0), "method": "euler"} | KICKS,
}


@pytest.mark.parametrize("options", SETTINGS.values(), ids=SETTINGS)
def test_a_sweep_equals_its_runs_and_a_continued_run_a_whole_one(options):
    model, taus = VAN_DER_POL.replace(mu=8), [0.05, 1, 30, 1000, 3] * ms
    options = options | {"sample": 10 * ms}
    swept = ne.sweep(model, 200 * ms, over={"tau": taus}, workers=1, **options)
    for i, tau in enumerate(taus):
        one = model.replace(tau=tau)
        whole = ne.simulate(one, 200 * ms, **options)
        assert_array_equal(swept.x[i], whole.x)
        rest = ne.simulate(one, 130 * ms, start=ne.simulate(one, 70 * ms, **options), **options)
        xr.testing.assert_equal(rest, whole.sel(time=rest.time))


@pytest.mark.parametrize("dt", [None, 0.1 * ms])
@pytest.mark.parametrize("method", ["euler", "heun", "rk4"])
@pytest.mark.parametrize("at", [1.004, 1.05, 1.0999])
def test_a_stimulus_delivers_its_whole_dose(dt, method, at):
    def dose(protocol):
        return ne.simulate(LEAK, 3 * ms, protocol=protocol, dt=dt, method=method).q[-1]

    at = at * ms
    assert dose(step("I", by=1, at=at, duration=0.052 * ms)) == pytest.approx(0.052)
    train = pulses("I", by=2, at=at, width=0.001 * ms, period=0.013 * ms, count=50)
    assert dose(train) == pytest.approx(0.1)
    paused = step("I", to=1) + hold("q", to=0, at=at, duration=0.003 * ms)
    assert dose(paused) == pytest.approx(3 - at / ms - 0.003)
    if method != "euler":
        assert dose(ramp("I", to=1, at=at, duration=0.03 * ms)) == pytest.approx(
            3 - at / ms - 0.015
        )


@pytest.mark.parametrize(("method", "bound"), [("euler", 2), ("heun", 2), ("rk4", 2.785)])
def test_a_users_step_is_kept_until_it_turns_unstable(method, bound):
    def run(z):
        protocol = step("k", to=z / (0.1 * ms), at=5 * ms)
        return ne.simulate(
            LEAK.replace(I=1), 20 * ms, dt=0.1 * ms, method=method, protocol=protocol
        )

    assert run(0.95 * bound).q[-1] == pytest.approx(0.1 / (0.95 * bound), abs=1e-4)
    with pytest.raises(ne.SimulationError, match=r"Steps of 0\.1 ms turned unstable") as error:
        run(1.05 * bound)
    assert 5 < error.value.result.time[-1] < 10


def test_a_switch_is_not_taken_for_instability():
    relay = Model.from_equations("dx/dt = (0.3 - sign(x))/ms : 1", start={"x": 1})
    for dt, reach in ((0.1 * ms, 0.13), (None, 1e-3)):
        assert abs(ne.simulate(relay, 5 * ms, dt=dt).x[-20:]).max() < reach


def test_a_model_that_no_step_can_follow_is_refused():
    with pytest.raises(ne.SimulationError, match="too stiff"):
        ne.simulate(LEAK.replace(I=1, k=1e8 / ms), 1 * second)
    with pytest.raises(ne.SimulationError, match=r"at time 1\.0\d* ms|at time 1 ms"):
        ne.simulate(Model.from_equations("dx/dt = x**2/ms : 1", start={"x": 1}), 2 * ms)


def test_thinned_samples_keep_the_mean_and_the_first_crossing(monkeypatch):
    monkeypatch.setattr(timing, "_MOST_SAMPLES", 10_000)
    train = pulses("I", by=10, at=1000.2 * ms, width=0.3 * ms, period=10 * ms, count=900)
    ds = ne.simulate(LEAK.replace(k=10 / ms), 10 * second, protocol=train)
    assert ds.time[1] == 1
    assert ds.q.mean() == pytest.approx(900 * 0.3 / 10_000, rel=0.01)
    assert ds.time[ds.q > 0.9][0] == 1001


@pytest.mark.parametrize("name", ["q", "level"])
def test_so_they_do_for_a_later_train_and_for_an_observable(monkeypatch, name):
    monkeypatch.setattr(timing, "_MOST_SAMPLES", 1000)
    model = Model.from_equations(
        "dq/dt = (I - q)/(0.1*ms) : 1", observables={"level": "mean(q)"}, I=0
    )
    first, second = (
        pulses("I", by=1, at=at * ms, width=0.3 * ms, period=10 * ms, count=300)
        for at in (1002, 6002)
    )
    ds = ne.simulate(model, 10_000 * ms, protocol=first + second, record=name)
    assert ds.time[1] == 10
    assert ds[name].mean() == pytest.approx(600 * 0.3 / 10_000, abs=2 / 1000)
    onset = ne.analysis.recruitment(ds, name, threshold=0.5, after=5000 * ms).onset
    assert onset == pytest.approx(6002, abs=10)


def test_thinned_samples_of_a_smooth_signal_are_its_values():
    ds = ne.simulate(SLOW, 30 * second)
    assert ds.time[1] > 0.01
    assert_allclose(ds.x, van_der_pol(0.5, ds.time.values / 1000), atol=1e-7)


def test_spikes_after_the_last_sample_are_kept():
    coarse, fine = (ne.simulate(ADEX, 190 * ms, sample=x * ms).spikes for x in (100, 1))
    assert coarse.values.tolist() == [0, fine.sum()]

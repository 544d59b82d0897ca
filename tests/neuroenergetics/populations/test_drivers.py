"""One protocol drives Brian2 groups and NEST nodes as it drives a mean field."""

import numpy as np
import pytest
from brian2 import BrianObjectException, Network, StateMonitor, mmolar, ms, mV, pA

import nestml_models
import neuroenergetics as ne
from brian_models import ELIF, KDQIF, IonExchange, Model
from neuroenergetics.populations import drive_brian2, drive_nest
from neuroenergetics.protocols import hold, jump, pulses, ramp, sine, step, trace, wait
from neuroenergetics.spiking.schedules import mean_between
from tests.brian_models.cython_steps import compile_only

EVERY_CHANGE = (
    step("I", to=2, at=0.3 * ms, duration=0.6 * ms)
    >> ramp("I", to=[3, 4, 5], duration=1 * ms)
    >> ramp("I", to=-1, duration=0.5 * ms, regions=[1])
    >> pulses("I", by=0.5, width=0.2 * ms, period=0.5 * ms, count=3, regions=[0, 2])
    >> trace("I", to=[7, 8, 9], sample=0.2 * ms)
    >> trace("I", by=[[1, 2, 3], [4, 5, 6]], sample=0.3 * ms)
    >> ramp("I", by=2, duration=0.4 * ms)
) + sine("I", amplitude=0.1, period=2 * ms, phase=1, at=1 * ms)
EVERY_FORCE = (
    jump("y", to=5)
    + jump("y", by=-2, at=0.3 * ms, regions=1)
    + hold("y", to=[1, 2, 3], at=1 * ms, duration=1 * ms)
)
ELIF_PROTOCOL = (
    wait(20 * ms)
    >> step("I_e", by=20 * pA, duration=30 * ms, regions=[1])
    >> ramp("alpha", to=0.8, duration=40 * ms)
    >> jump("epsilon", by=-0.05)
    >> hold("V_m", to=-75 * mV, at=10 * ms, duration=5 * ms, regions=[0])
    >> sine("I_e", amplitude=10 * pA, period=20 * ms, duration=30 * ms)
)
KD_PROTOCOL = (
    step("I", by=0.5, at=0.5, duration=1)
    >> ramp("tau", to=2, duration=1)
    >> jump("C", by=-0.1)
    >> hold("C", to=0.6, at=0.5, duration=0.5)
    >> jump("r", to=0.1)
    >> jump("v", by=-1)
    >> hold("v", to=-0.5, at=0.5, duration=0.2)
)


@pytest.fixture
def nest():
    nest = pytest.importorskip("nest")
    nest.ResetKernel()
    nest.verbosity = nest.VerbosityLevel.ERROR
    yield nest
    nest.ResetKernel()


def means_by_step(protocol, model, steps):
    """From a hundred values in each step of 0.1 ms, for each of three cells."""
    times = (np.arange(100 * steps) + 0.5).reshape(steps, 100) / 1000
    return protocol.schedule(model, n=3).values("I", times).mean(axis=1)


@pytest.mark.parametrize(
    ("protocol", "dose"),
    [
        (step("I", by=1, at=1.004 * ms, duration=0.052 * ms), 0.052),
        (pulses("I", to=2, width=0.013 * ms, period=0.07 * ms, count=20), 0.52),
        (trace("I", by=np.arange(40), sample=0.025 * ms, at=0.01 * ms), 19.5),
        (sine("I", amplitude=np.pi, period=1.5 * ms, at=0.12 * ms, duration=0.75 * ms), 1.5),
    ],
)
@pytest.mark.parametrize("simulator", ["brian2", pytest.param("nest", marks=pytest.mark.slow)])
def test_a_population_gets_the_whole_dose(simulator, protocol, dose):
    model = Model.from_equations("dq/dt = I/ms : 1", threshold="q > 99", reset="q = 0", I=0)
    where = {"simulator": "nest"} if simulator == "nest" else {"target": "numpy"}
    run = ne.populations.simulate(
        model, 2 * ms, n=2, protocol=protocol, dt=0.1 * ms, progress=False, **where
    )
    assert run.q[-1] == pytest.approx(dose, rel=2e-5)


def test_a_step_that_no_longer_fits_the_protocol_is_refused():
    cells = ELIF().group(1)
    drive_brian2(cells, ELIF(), step("I_e", by=1 * pA, at=0.1 * ms))
    cells.clock.dt = 0.2 * ms
    with pytest.raises(BrianObjectException) as error:
        Network(cells).run(1 * ms)
    assert "Set dt before drive_brian2" in str(error.value.__cause__)


def test_every_kind_of_stimulus_in_one_run(target, monkeypatch):
    if target == "cython":
        compile_only(monkeypatch, "_protocol")
    model = Model.from_equations("dx/dt = I/ms : 1 \n dy/dt = 1/ms : 1", I=1.0)
    cells = model.group(3, name="driven")
    off_grid = wait(0.037 * ms) >> (EVERY_CHANGE + step("I", by=5, duration=0.021 * ms))
    drive_brian2(cells, model, off_grid + EVERY_FORCE)
    monitor = StateMonitor(cells, ["I", "y"], True)
    Network(cells, monitor).run(7 * ms)

    expected, schedule = means_by_step(off_grid, model, 70), off_grid.schedule(model, n=3)
    assert pytest.approx(expected, abs=1e-6) == monitor.I.T
    for_nest = [mean_between(schedule, "I", k / 10, (k + 1) / 10) for k in range(70)]
    assert pytest.approx(expected, abs=1e-6) == np.array(for_nest)
    assert monitor.y[:, [0, 2, 3, 9]] == pytest.approx(
        np.array([[5, 5.2, 5.3, 5.9], [5, 5.2, 3.3, 3.9], [5, 5.2, 5.3, 5.9]])
    )
    assert monitor.y[1, [10, 15, 20, 21]] == pytest.approx([2, 2, 2, 2.1])


def test_edges_on_the_grid_stay_sharp():
    model = Model.from_equations("dx/dt = I/ms : 1", I=1.0)
    cells = model.group(3)
    drive_brian2(cells, model, EVERY_CHANGE)
    monitor = StateMonitor(cells, "I", True)
    Network(cells, monitor).run(7 * ms)
    assert pytest.approx(means_by_step(EVERY_CHANGE, model, 70), abs=1e-6) == monitor.I.T
    assert list(monitor.I[0, 2:4]) == [1, 2]


def test_a_protocol_for_a_few_cells_leaves_the_others_alone():
    model = Model.from_equations("dx/dt = I/ms : 1", I=1.0)
    cells = model.group(5)
    protocol = trace("I", by=[1, 3], sample=0.5 * ms, regions=[1, 3])
    drive_brian2(cells, model, protocol + jump("x", by=10, regions=2))
    Network(cells).run(1 * ms)
    assert cells.x[:] == pytest.approx([1, 3, 11, 3, 1])


def test_a_protocol_starts_with_the_next_step_on_the_cells_own_values():
    model = Model.from_equations("dx/dt = I/ms : 1", I=0.0)
    cells = model.group(2)
    network = Network(cells)
    network.run(1 * ms)
    drive_brian2(cells, model, step("I", by=1, at=1 * ms, duration=1 * ms))
    cells.I = [0, 10]
    network.store()
    for _ in range(2):
        network.restore()
        network.run(1.5 * ms)
        network.run(1.5 * ms)
        assert cells.x[:] == pytest.approx([1, 31])
        assert cells.I[:] == pytest.approx([0, 10])


def elif_by_the_engine():
    model = ELIF.preset("fig3", I_e=[0, 0] * pA)
    return model, ne.simulate(model, 150 * ms, protocol=ELIF_PROTOCOL, dt=0.01 * ms, sample=1 * ms)


def assert_like(expected, V_m, epsilon):
    """At every ms but those at which a state jumps."""
    times = np.setdiff1d(np.arange(1, 150), [90, 100])
    assert np.ptp(expected.V_m.values) > 10
    assert V_m[times] == pytest.approx(expected.V_m.values[times], abs=0.15)
    assert epsilon[times] == pytest.approx(expected.epsilon.values[times], abs=5e-4)


def test_elif_in_brian2():
    model, expected = elif_by_the_engine()
    cells = model.group(2, per_neuron=["alpha"])
    drive_brian2(cells, model, ELIF_PROTOCOL)
    monitor = StateMonitor(cells, ["V_m", "epsilon"], True, dt=1 * ms)
    Network(cells, monitor).run(150 * ms)
    assert_like(expected, monitor.V_m.T / mV, monitor.epsilon.T)


@pytest.mark.slow
def test_elif_in_nest(nest):
    model, expected = elif_by_the_engine()
    nestml_models.install("elif_psc_alpha", progress=False)
    cells = nest.Create("elif_psc_alpha", 2, params=nestml_models.params(model))
    meter = nest.Create("multimeter", params={"record_from": ["V_m", "epsilon"]})
    nest.Connect(meter, cells)
    drive_nest(cells, model, ELIF_PROTOCOL, 151 * ms)
    order = np.lexsort([meter.events["senders"], meter.events["times"]]).reshape(-1, 2)
    order = np.vstack([order[0], order])  # NEST takes no sample at 0.
    assert_like(expected, *(np.asarray(meter.events[x])[order] for x in ("V_m", "epsilon")))
    assert nest.biological_time == pytest.approx(151)
    assert cells.alpha == pytest.approx((0.8, 0.8))


@pytest.mark.parametrize(
    "where", [{"target": "numpy"}, pytest.param({"simulator": "nest"}, marks=pytest.mark.slow)]
)
def test_the_qif_population_follows_its_mean_field_through_every_control(where, request):
    if "simulator" in where:
        request.getfixturevalue("nest")
    result = ne.compare(KDQIF(), 6, n=5000, protocol=KD_PROTOCOL, progress=False, **where)
    # Left out are the instants of the jumps, and the last sample, whose r spans half a window.
    steady = ~np.isin(result.population.time, [2.5, 3, 3.5, 4, 6])
    for name, tolerance in (("r", 0.025), ("v", 0.12), ("C", 0.003)):
        ours, expected = (
            run[name].values[steady] for run in (result.population, result.mean_field)
        )
        assert np.ptp(expected) > 30 * tolerance
        # Not sample by sample: an estimate of v from finitely many cells is noisy in a burst.
        assert np.sqrt(np.mean((ours - expected) ** 2)) < tolerance


@pytest.mark.parametrize(
    "where", [{"target": "numpy"}, pytest.param({"simulator": "nest"}, marks=pytest.mark.slow)]
)
def test_ion_exchange_cells_follow_a_protocol(where, request):
    if "simulator" in where:
        request.getfixturevalue("nest")
    model = IonExchange(K_bath=4.8 * mmolar)
    protocol = step("K_bath", to=30 * mmolar, at=2 * ms) + jump("K_g", by=8 * mmolar, at=5.5 * ms)
    expected = ne.simulate(model, 30 * ms, protocol=protocol, sample=1 * ms)
    result = ne.populations.simulate(
        model, 30 * ms, n=2, protocol=protocol, dt=0.025 * ms, progress=False, **where
    )
    assert result.sizes["spike"] == 2 * expected.spikes.sum() > 0
    assert result.K_g.values == pytest.approx(expected.K_g.values, abs=1e-3)
    assert result.dK_i.values == pytest.approx(expected.dK_i.values, abs=1e-3)


@pytest.mark.parametrize(
    ("model", "protocol", "message"),
    [
        (ELIF(), step("alpha", to=0.5), r"per_neuron=\['alpha'\]"),
        (ELIF(), hold("V_m", to=0 * mV, duration=0.01 * ms), "less than a step"),
        (ELIF(), sine("I_e", amplitude=1 * pA, period=0.2 * ms), "less than a step"),
        (ELIF(), trace("I_e", by=np.ones(50) * pA, sample=0.005 * ms), "over 10 times"),
        (KDQIF(), step("tau", to=5, regions=[0]), "tau belongs to the whole population"),
        (KDQIF(), jump("C", by=0.1, regions=[0]), "C belongs to the whole population"),
        (KDQIF(), jump("v", by=1), r"sample=0.1\*ms"),
    ],
)
def test_a_protocol_that_a_group_cannot_follow_is_refused(model, protocol, message):
    cells = model.group(3)
    with pytest.raises(ValueError, match=message):
        drive_brian2(cells, model, protocol)


def test_a_second_protocol_is_refused():
    cells = KDQIF().group(3)
    drive_brian2(cells, KDQIF(), step("I", by=1))
    with pytest.raises(ValueError, match="follows a protocol already"):
        drive_brian2(cells, KDQIF(), step("I", by=1))

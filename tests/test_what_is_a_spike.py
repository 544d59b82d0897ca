"""Neurons whose threshold still holds after a spike, against closed forms, in every simulator."""

import numpy as np
import pytest
from brian2 import Network, SpikeMonitor, ms, mV, seed

import nestml_models
import neuroenergetics as ne
from brian_models import Model

DT, DURATION = 0.01, 20  # In ms.


def rotor(start=-20, noise="", **keywords):
    """Its voltage is start*cos(t/ms), which is over the threshold for a third of each turn."""
    return Model.from_equations(
        f"dv/dt = (I - u)/ms{noise} : volt \n du/dt = v/ms : volt \n dcount/dt = 0/ms : 1",
        threshold="v > 10*mV",
        start={"v": start * mV},
        I=0 * mV,
        **keywords,
    )


RISES = 2 * np.pi * (np.arange(3) + 1 / 3)
SUBTRACTING = Model.from_equations(
    "dv/dt = (I + 1)/(8*ms) : 1", threshold="v > 1", reset="v -= 1", start={"v": 3.25}, I=0.0
)
CASES = {
    "no reset": (rotor(), RISES),
    "a start above": (rotor(start=20), RISES + np.pi),
    "a reset of something else": (rotor(reset="count += 1"), RISES),
    "a short refractory period": (
        rotor(refractory=1.5 * ms),
        np.add.outer(RISES, [0, 1.5]).ravel(),
    ),
    "a reset that falls short": (SUBTRACTING, [0, 0, 0, 6, 14]),
}


def in_brian2(model):
    cell = model.group(1, dt=DT * ms)
    spikes = SpikeMonitor(cell)
    Network(cell, spikes).run(DURATION * ms)
    return spikes.t / ms


def in_the_kernel(model):
    run = ne.simulate(model, DURATION * ms, dt=DT * ms, seed=0)
    return run.time[run.spikes > 0].values


def as_a_single_cell(model):
    nothing, around = model.I, {"before": 0 * ms, "after": 0 * ms, "start": model.rest()}
    return ne.cells.step_response(model, nothing, DURATION * ms, **around).spikes / ms


def without_a_compiler(model):
    with pytest.MonkeyPatch.context() as patch, pytest.warns(RuntimeWarning, match="slower"):
        patch.setenv("CXX", "no-such-compiler")
        return as_a_single_cell(model)


def in_nest(model):
    nest = pytest.importorskip("nest")
    nest.ResetKernel()
    nest.resolution = DT
    cell, spikes = nestml_models.create(model, 1, progress=False), nest.Create("spike_recorder")
    nest.Connect(cell, spikes)
    nest.Simulate(DURATION)
    times = spikes.events["times"]
    nest.ResetKernel()
    return times


def in_neuron(model):
    h = pytest.importorskip("neuron").h
    h.load_file("stdrun.hoc")
    cell = ne.neuron.Cell(model)
    ne.neuron.variable_step()
    h.finitialize()
    h.continuerun(DURATION)
    return cell.spike_times


def agrees(simulator, case):
    model, expected = CASES[case]
    assert simulator(model) == pytest.approx(expected, abs=3.5 * DT)  # Three spikes take 3 steps.


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    "simulator",
    [
        in_brian2,
        in_the_kernel,
        as_a_single_cell,
        without_a_compiler,
        pytest.param(in_neuron, marks=pytest.mark.slow),
    ],
)
def test_spike_times(simulator, case):
    agrees(simulator, case)


@pytest.mark.slow
def test_spike_times_in_nest():
    """Both have the same equations, so they need only one build."""
    agrees(in_nest, "no reset")
    agrees(in_nest, "a start above")


@pytest.mark.parametrize("simulator", [in_brian2, in_the_kernel])
def test_noise_does_not_make_several_spikes_of_one(simulator):
    seed(0)
    assert len(simulator(rotor(noise=" + sigma*xi", sigma=1.5 * mV / ms**0.5))) == 3


@pytest.mark.parametrize("added", [False, True])
@pytest.mark.parametrize(("level", "tau", "noise"), [(0, 1, 0.1), (1, 1, 0.3), (1.5, 30, 0.2)])
def test_nor_without_a_unit_at_any_level_and_pace(level, tau, noise, added):
    """FitzHugh and Nagumo's spikes, counted by their swings from below -1 to above 1."""
    strength, own = noise / (tau * ms) ** 0.5, "" if added else "+ sigma*xi"
    model = Model.from_equations(
        f"dv/dt = (v - v**3/3 - w + 0.5)/tau {own} : 1 \n dw/dt = 0.08*(v + 0.7 - 0.8*w)/tau : 1",
        threshold="v > level",
        start={"v": -1.2, "w": -0.6},
        level=level,
        tau=tau * ms,
        **({} if added else {"sigma": strength}),
    )
    run = ne.simulate(
        model, 2000 * model.tau, noise={"v": strength * added}, sample=model.tau / 20, seed=1
    )
    sides = np.sign(run.v.values[abs(run.v.values) > 1])
    swings = np.count_nonzero(np.diff(sides) > 0)
    assert swings > 50
    assert run.spikes.sum() == pytest.approx(swings, abs=1)


def test_a_random_threshold_is_drawn_at_every_step():
    seed(0)
    model = Model.from_equations("dv/dt = 0/ms : 1", threshold="rand() < 0.5 + v")
    assert len(in_brian2(model)) == pytest.approx(DURATION / DT / 2, rel=0.1)


@pytest.mark.parametrize("simulator", [as_a_single_cell, without_a_compiler])
def test_a_cell_that_would_fire_for_ever_at_one_instant_is_stopped(simulator):
    model = Model.from_equations("dv/dt = (I + 1)/ms : 1", threshold="v > 1", reset="v = 2", I=0.0)
    with pytest.raises(FloatingPointError, match=r"at time 1, .*below its threshold"):
        simulator(model)

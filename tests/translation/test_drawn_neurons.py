"""Neurons drawn from the whole grammar, in plain Brian2 and in our kernels."""

import numpy as np
import pytest
from brian2 import ms, pA

import neuroenergetics as ne
from tests.translation import grammar


def seeds(quick, slow, release):
    marks = [()] * quick + [pytest.mark.slow] * slow + [pytest.mark.release] * release
    return [pytest.param(seed, marks=mark) for seed, mark in enumerate(marks)]


def assert_same(ours, theirs, neuron):
    for name, values in theirs.items():
        message = f"{name} in\n{neuron}"
        np.testing.assert_allclose(ours[name], values[:, 0], 1e-7, 1e-12, err_msg=message)


@pytest.mark.parametrize("seed", seeds(1, 3, 20))
def test_fixed_steps_are_those_of_brian2(seed):
    neuron = grammar.neuron(seed + 2, extra=15)
    method, dt = ["euler", "rk2", "rk4"][seed // 2 % 3], [0.1, 0.07][seed % 2] * ms
    names = [*neuron.start, *neuron.subexpressions]
    theirs, spikes = neuron.in_brian2(300 * dt, dt, method, names)
    ours = ne.simulate(neuron.model(), 300 * dt, dt=dt, method=method, record=[*names, "spikes"])
    assert len(spikes) > 2
    assert_same({name: ours[name].values[:-1] for name in names}, theirs, neuron)
    assert ours.time.values[ours.spikes.values > 0] == pytest.approx(spikes + dt / ms)


@pytest.mark.parametrize("seed", seeds(0, 2, 10))
def test_spikes_between_steps_are_the_limit_of_brian2s(seed):
    neuron = grammar.neuron(seed + 2, without=["dt"], depth=1)
    _, theirs = neuron.in_brian2(15 * ms, 0.002 * ms, "euler")
    run = ne.simulate(neuron.model(), 15 * ms)
    cell = ne.cells.step_response(neuron.model(), 0 * pA, 15 * ms, before=0 * ms, after=0 * ms)
    assert len(theirs) > 2
    assert run.time.values[run.spikes.values > 0][:3] == pytest.approx(theirs[:3], abs=0.05), neuron
    assert cell.spikes[:3] / ms == pytest.approx(theirs[:3], abs=0.03), neuron


@pytest.mark.parametrize("seed", seeds(0, 1, 5))
def test_noise_spreads_the_states_as_in_brian2(seed):
    neuron, n = grammar.neuron(seed, without=["jumps", "dt"], spiking=False, noisy=True), 4000
    np.random.seed(seed)  # noqa: NPY002, Brian2's generator
    theirs, _ = neuron.in_brian2(4.02 * ms, 0.02 * ms, "heun", neuron.start, n)
    ours = ne.simulate(neuron.model(I=np.full(n, 300) * pA), 4 * ms, sample=4 * ms, seed=seed)
    ours = np.array([ours[name].values[-1] for name in theirs])[:3]
    theirs = np.array([values[-1] for values in theirs.values()])[:3]
    errors = theirs.std(axis=1) * (2 / n) ** 0.5
    assert np.all(abs(ours.mean(axis=1) - theirs.mean(axis=1)) < 4 * errors), neuron
    assert ours.std(axis=1) == pytest.approx(theirs.std(axis=1), rel=0.15), neuron
    assert np.corrcoef(ours) == pytest.approx(np.corrcoef(theirs), abs=0.1), neuron

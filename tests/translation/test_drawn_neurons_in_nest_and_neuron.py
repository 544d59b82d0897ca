"""Neurons drawn from the whole grammar, in plain Brian2 and in NEST and NEURON."""

import re
from dataclasses import replace

import numpy as np
import pytest
from brian2 import ms

import nestml_models
import neuroenergetics as ne
from brian_models.definition import traits, units
from neuroenergetics.neuron import build, nmodl
from tests.translation import grammar

DURATION, FINE = 15, 0.002  # ms


def cases(slow, release):
    """Seeds, each with a step and whether to take the exported text."""
    return [
        pytest.param(seed, [0.1, 0.025, FINE][seed % 3], bool(seed // 2 % 2), marks=mark)
        for seeds, mark in ((slow, pytest.mark.slow), (release, pytest.mark.release))
        for seed in seeds
    ]


def drawn(seed, dt):
    """What is constant over dt means the same only at Brian2's own step."""
    without = ["dt"] if dt == FINE else ["dt", "constant over dt"]
    return grammar.neuron(seed, without=without, depth=1, extra=8)


def rewritten(neuron, old, new):
    def change(x):
        return re.sub(rf"\b(d?){old}\b", rf"\g<1>{new}", x) if isinstance(x, str) else x

    return grammar.Neuron(
        [*map(change, neuron.lines)],
        {change(name): value for name, value in neuron.parameters.items()},
        {change(name): value for name, value in neuron.start.items()},
        [*map(change, neuron.subexpressions)],
        {keyword: change(code) for keyword, code in neuron.spiking.items()},
    )


def without_what_nest_refuses(neuron):
    for old, new in (("arctan", "tanh"), ("arcsin", "sinh"), ("arccos", "cosh")):
        neuron = rewritten(neuron, old, new)
    while True:
        try:
            return neuron, nestml_models.source(neuron.model())
        except ValueError as error:
            [name] = re.findall(r"with the name '(\w+)'", str(error)) or pytest.fail(str(error))
            neuron = rewritten(neuron, name, f"my_{name}")


def assert_as_in_brian2(neuron, spikes, dt, value_of, time):
    """A spike is dated at the end of its step."""
    _, theirs = neuron.in_brian2(DURATION * ms, FINE * ms, "euler")
    assert len(theirs) > 2
    assert spikes[:3] - dt / 2 == pytest.approx(theirs[:3], abs=0.02 + dt / 2), neuron

    system = traits.system(neuron.model())
    stepwise = {*system.stepwise}
    names = [
        name
        for name in neuron.subexpressions
        if not stepwise & {name, *system.depends_on(system.subexpressions[name])}
    ]
    state = {x: units.to_quantity(value_of(x), system.dimensions[x]) for x in neuron.start}
    lines = [re.sub(r"\bt\b", f"(t + {time}*ms)", line) for line in neuron.lines]
    values, _ = replace(neuron, lines=lines, start=state).in_brian2(ms, ms, "euler", names)
    expected = {name: float(x[0, 0]) for name, x in values.items()}
    assert {x: value_of(x) for x in names} == pytest.approx(expected, rel=1e-6, abs=1e-9), neuron


@pytest.mark.parametrize(("seed", "dt", "exported"), cases([2, 3, 10], [0, 1, 5]))
def test_neuron_gives_what_brian2_does(seed, dt, exported):
    h = pytest.importorskip("neuron").h
    neuron = drawn(seed, dt)
    model, section = neuron.model(), h.Section()
    if exported:
        cell = build.mechanism(ne.neuron.source(model, name=build.PLACEHOLDER), "M")(section(0.5))
    else:
        cell = ne.neuron.Cell(model)
    spikes, link = h.Vector(), h.NetCon(cell, None)
    link.record(spikes)
    h.CVode().active(False)
    h.dt = dt
    h.finitialize()
    for _ in range(round(DURATION / dt)):
        h.fadvance()
    h.dt = 0.025
    spelt = nmodl.names_in_nmodl(nmodl.single(model, "delta")) if exported else {}
    assert_as_in_brian2(neuron, np.array(spikes), dt, lambda x: getattr(cell, spelt.get(x, x)), h.t)


@pytest.mark.parametrize(("seed", "dt", "exported"), cases([10], [2, 3, 5]))
def test_nest_gives_what_brian2_does(seed, dt, exported, tmp_path):
    nest = pytest.importorskip("nest")
    neuron, text = without_what_nest_refuses(drawn(seed, dt))
    nest.ResetKernel()
    nest.resolution = dt
    if exported:
        (tmp_path / "drawn.nestml").write_text(text)
        cell = nest.Create(*nestml_models.install(tmp_path, progress=False))
    else:
        cell = nestml_models.create(neuron.model(), 1, progress=False)
    names = [*neuron.start, *neuron.subexpressions]
    meter = nest.Create("multimeter", params={"record_from": names, "interval": 1.0})
    recorder = nest.Create("spike_recorder")
    nest.Connect(meter, cell)
    nest.Connect(cell, recorder)
    nest.Simulate(DURATION + 1)
    spikes, samples = recorder.events["times"], meter.events
    nest.ResetKernel()
    # Just after a spike, the cell's own time is behind.
    [*_, last] = (i for i, t in enumerate(samples["times"]) if np.all(abs(spikes - t) > 3 * dt))
    assert_as_in_brian2(neuron, spikes, dt, lambda x: samples[x][last], samples["times"][last])

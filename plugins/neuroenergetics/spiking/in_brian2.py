"""Builds a circuit, and carries out a plan, in Brian2."""

import gc
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import brian2
import numpy as np
from brian2 import NeuronGroup, SpikeMonitor, StateMonitor, Synapses, kHz, ms

from brian_models.definition import traits, units
from brian_models.groups import pools
from brian_models.groups.brian2_internals import CPP_RUNNING, ContainedSynapses
from brian_models.groups.equation_text import unit_of
from brian_models.groups.naming import names_of
from brian_models.groups.pooling import pooling_of
from brian_models.groups.synapses import Synapse
from neuroenergetics import standalone
from neuroenergetics.runs.progress import QUIET_SECONDS, progress_bar
from neuroenergetics.spiking import brian_driver
from neuroenergetics.spiking.background import background
from neuroenergetics.spiking.builds import CachingDevice
from neuroenergetics.spiking.circuit import Circuit
from neuroenergetics.spiking.plan import Plan
from neuroenergetics.spiking.recording import SimulatorOutput, non_finite
from neuroenergetics.spiking.wiring import Pathway
from neuroenergetics_base.compiler import BuildError, find_compiler, make_arguments

TARGETS: tuple[str, ...] = ("cpp_standalone", "cython", "numpy")
_REPORT_IN_CPP = rf"""
if (elapsed > {QUIET_SECONDS})
    std::cerr << "\rBrian2: " << (int)(100*completed + 0.5) << "% in " << (int)elapsed << " s"
              << ({CPP_RUNNING} ? "" : "\n") << std::flush;
"""


def build(circuit: Circuit, **keywords: Any) -> NeuronGroup:
    """All cells as one group, with their synapses and background. Keywords go to `Model.group`."""
    circuit.require_room()
    model = circuit.cell_model
    keywords["layout"] = circuit.layout
    if circuit.synapses is None:
        return model.group(len(circuit), **keywords)
    extra = brian2.Equations("region : integer (constant)") + keywords.pop("extra", "")
    cells = model.group(len(circuit), synapses=circuit.synapses, extra=extra, **keywords)
    circuit.check_delays(float(cells.clock.dt / ms))
    cells.region = circuit.layout.region
    synapse = traits.synapse(model, circuit.synapses)
    cells.add_attribute("pathways")
    cells.pathways = {
        name: _connect(cells, synapse, name, pathway)
        for name, pathway in circuit.pathways.items()
        if len(pathway)
    }
    cells.contained_objects.extend(cells.pathways.values())
    if circuit.background:
        weight = units.to_quantity(circuit.w_background, synapse.dimension)
        target = names_of(cells).outward(synapse.target("ex"))
        background(cells, target, circuit.background * kHz, weight)
    return cells


def _connect(cells: NeuronGroup, synapse: Synapse, name: str, pathway: Pathway) -> Synapses:
    sign = "-" if pathway.side == "in" and not synapse.is_conductance else "+"
    synapses = ContainedSynapses(
        cells,
        cells,
        f"weight : {unit_of(synapse.dimension)}",
        on_pre=f"{names_of(cells).outward(synapse.target(pathway.side))}_post {sign}= weight",
        clock=cells.clock,
        name=f"{cells.name}_{name}",
    )
    source, target, delay = pathway.whole()
    synapses.connect(i=source, j=target, namespace={})
    synapses.weight = units.to_quantity(pathway.weight, synapse.dimension)
    synapses.delay = delay * ms
    return synapses


def run(plan: Plan) -> SimulatorOutput:
    """Carry out a plan on a device of its own."""
    target = plan.target or TARGETS[0]
    with _device(target, plan.workers), _reporter(plan, target) as report:
        brian2.seed(_seed(plan))
        cells = _cells(plan)
        spikes = SpikeMonitor(cells, name="circuit_spikes")
        monitors = _pool_monitor(plan, cells) + _mean_monitor(plan, cells)
        network = brian2.Network(cells, spikes, *monitors, name="circuit_network")
        failure: Exception | None
        try:
            network.run(plan.steps * plan.dt, report, 0.5 * brian2.second, namespace={})
        except FloatingPointError as error:  # The cells have halted the run in its last step.
            failure, steps = error, _steps_taken(cells) - 1
        else:
            if (steps := _steps_taken(cells)) < plan.steps:
                raise KeyboardInterrupt  # Brian2 has caught it, and returned as if it were done.
            failure = non_finite({x: cells.state(x)[:] for x in cells.equations.diff_eq_names})
        means = {
            name: units.to_number(getattr(monitor, name)).T
            for monitor in monitors
            for name in monitor.record_variables
        }
        spike_step = np.round(np.asarray(spikes.t / plan.dt)).astype(int)
        return SimulatorOutput(means, spike_step, np.array(spikes.i), steps, failure)


def _device(target: str, workers: int) -> AbstractContextManager[None]:
    try:
        if target == "cpp_standalone":
            make_arguments()
        elif target == "cython" and os.name != "nt":
            find_compiler()
    except BuildError as error:
        raise BuildError(f"{error} Or pass target='numpy', which compiles nothing.") from None
    gc.collect()  # While an earlier run's objects last, Brian2 gives the code other names.
    if target == "cpp_standalone":
        return standalone.compiling(CachingDevice(), workers)
    return standalone.runtime(target)


@contextmanager
def _reporter(plan: Plan, target: str) -> Iterator[str | Callable[..., object] | None]:
    """What Brian2 takes as its `report`."""
    if not plan.progress:
        yield None
    elif target == "cpp_standalone":
        yield _REPORT_IN_CPP
    else:
        with progress_bar(plan.circuit.model.name, plan.steps, shown=True) as bar:
            yield lambda _, completed, *__: bar.update(round(completed * plan.steps) - bar.n)


def _seed(plan: Plan) -> int:
    """Brian2 seeds thread k with seed + k, so runs with neighbouring seeds would share numbers."""
    if plan.workers == 1:
        return plan.short_seed
    return int(np.random.default_rng(plan.seed).integers(2**31))


def _steps_taken(cells: NeuronGroup) -> int:
    """From the time, since the C++ device gives the `timestep` that it had planned to reach."""
    return round(float(cells.clock.t[:] / cells.clock.dt))


def _cells(plan: Plan) -> NeuronGroup:
    circuit, model, schedule = plan.circuit, plan.circuit.model, plan.schedule
    pooling = pooling_of(model)
    # A protocol that sets a measured state must know it at every step.
    every = 1 if {*pooling.measured} & {*schedule.states} else plan.timing.stride
    keywords = pooling.group_keywords(plan.seed, every * plan.dt)
    changed = [name for name in schedule.parameters if name not in pooling.parameters]
    cells = build(
        circuit, per_neuron=changed, start=plan.start, dt=plan.dt, name="circuit", **keywords
    )
    brian_driver.follow(cells, model, schedule, circuit.column)
    return cells


def _pool_monitor(plan: Plan, cells: NeuronGroup) -> list[StateMonitor]:
    """A monitor of each region's pooled states, if the model has any."""
    if not (states := plan.circuit.model.pooled):
        return []
    sample, regions = plan.timing.stride * plan.dt, range(len(cells.pool))
    return [StateMonitor(cells.pool, states, regions, dt=sample, name="circuit_pooled")]


def _mean_monitor(plan: Plan, cells: NeuronGroup) -> list[StateMonitor]:
    """A monitor of the means over each region's cells, which contains what computes them."""
    if not plan.averaged:
        return []
    sample, layout = plan.timing.stride * plan.dt, plan.circuit.layout
    unit = {x: unit_of(cells.variables[x].dim) for x in plan.averaged}
    declarations = "\n".join(f"{x} : {unit[x]}" for x in unit)
    sums = "\n".join(f"{x}_post = {x}_pre/n_cells_post : {unit[x]} (summed)" for x in unit)
    means = pools.new_pool(layout.size, declarations, dt=sample, name="circuit_means")
    inputs = pools.gather(cells, means, layout, model=sums)
    inputs.namespace = cells.namespace  # Only now: Brian2 has names of its own while it connects.
    monitor = StateMonitor(means, list(unit), range(len(means)), when="end", name="circuit_states")
    monitor.contained_objects.extend([means, inputs])
    return [monitor]

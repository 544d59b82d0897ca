"""Turns a circuit into mean fields on a network, and carries out a plan on the engine's kernel."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from brian2 import kHz, ms

from brian_models import Model
from brian_models.definition import traits, units
from brian_models.definition.times import is_dimensionless
from brian_models.definition.type_aliases import Value
from neuroenergetics.engine.integration import integrate
from neuroenergetics.engine.kernel_request import KernelRequest
from neuroenergetics.engine.plan import KernelOutput
from neuroenergetics.engine.reporting import explain
from neuroenergetics.engine.wiring import Wiring, wired
from neuroenergetics.runs.progress import progress_bar
from neuroenergetics.spiking.circuit import Circuit
from neuroenergetics.spiking.plan import Plan
from neuroenergetics.spiking.recording import SimulatorOutput

_LOCAL = ("local_ex", "local_in")
_WEIGHTS = {"local_ex": "w_ex", "local_in": "w_in", "projections": "w_projection"}
"""The mean field's parameter for the weight of each pathway."""


def build(circuit: Circuit) -> Model:
    """The mean field of each of the circuit's columns, with its background and local synapses."""
    cell = circuit.model
    field = cell.mean_field(**{} if circuit.strict else {"strict": False})
    if "synapses" not in field.choices and (circuit.synapses or is_dimensionless(field)):
        raise TypeError(
            f"The mean field of {cell.name} knows no synapses, so it cannot stand in for "
            "these cells. Run it with neuroenergetics.simulate(model.mean_field(), ...)."
        )
    if circuit.synapses is None:
        arrays = {name: x for name, x in cell.parameters.items() if np.ndim(x)}
        return field.replace(**{name: arrays[name] for name in arrays.keys() & field.table.keys()})
    dimension = traits.synapse(circuit.model, circuit.synapses).dimension
    weights = {_WEIGHTS[name]: pathway.weight for name, pathway in circuit.pathways.items()}
    weights["w_background"] = circuit.w_background
    return field.replace(
        synapses=circuit.synapses,
        background=circuit.background * kHz,
        **{x: circuit.pathways[x].edges.inputs for x in _LOCAL if x in circuit.pathways},
        **{name: units.to_quantity(weight, dimension) for name, weight in weights.items()},
    )


def run(plan: Plan) -> SimulatorOutput:
    """Carry out a plan. The cells of a population that differ get a mean field each."""
    circuit, field = plan.circuit, build(plan.circuit)
    if "synapses" in field.choices and field.voltage in plan.schedule.states:
        raise ValueError(
            f"A jump or hold of {field.voltage} puts the cells in step, which a mean field cannot "
            f"follow. Step {field.current} instead, or run the spiking cells."
        )
    states = traits.system(field).states
    start = field.rest() | {x: _by_column(circuit, v) for x, v in plan.start.items()}
    traits.warn_of_start(field, start)
    varied = [*field.parameters.values(), *start.values()]
    alike = circuit.network is None and not any(map(np.ndim, varied)) and _is_even(plan)
    if traits.coupled(circuit.model) and not alike:
        raise ValueError(
            f"The cells of {circuit.model.name} are one population, and its mean field cannot tell "
            "some from the others. Treat them all alike, or run the spiking cells."
        )
    dt = _step(plan, traits.step(field, 1))
    sample = plan.timing.stride * plan.dt
    request = KernelRequest(
        field,
        plan.samples * sample,
        network=circuit.network,
        n=1 if alike else circuit.columns,
        start={name: start[name] for name in states},
        record=("r", *plan.record),
        sample=sample,
        dt=dt * ms,
        protocol=plan.protocol,
        seed=plan.seed,
        bold=replace(plan.bold, variable="r") if plan.bold else None,
    )
    request.check()
    timing = request.timing
    request.dt_is_default = not plan.dt_given
    work = replace(request.plan(_wiring(circuit, timing.dt)), average=("r",))
    with progress_bar(field.name, timing.steps, plan.progress) as bar:
        [outcome] = integrate(work, [request.numbers(work)], bar.update)
    return _recording(plan, request, outcome)


def _step(plan: Plan, suitable: float) -> float:
    """The longest step, up to `suitable` ms, that meets every sample."""
    timing, most = plan.timing, suitable / plan.timing.dt * (1 + 1e-9)
    if plan.dt_given:
        factor = 1.0
    elif most < 1:
        factor = 1 / math.ceil(1 / most)
    else:
        factor = max(k for k in range(1, int(most) + 1) if timing.stride % k == 0)
    return round(timing.dt * factor, 12)


def _by_column(circuit: Circuit, by_cell: Value) -> Value:
    regional = circuit.network is not None and np.ndim(by_cell)
    return np.take(by_cell, circuit.layout.first) if regional else by_cell


def _is_even(plan: Plan) -> bool:
    """Whether the protocol does the same to all cells."""
    schedule = plan.schedule
    events: list[Any] = [*schedule.jumps, *schedule.holds]
    aimed = any(event.where is not True or np.ndim(event.value) for event in events)
    return not aimed and all(schedule.values(x, [0.0]).ndim == 1 for x in schedule.parameters)


def _wiring(circuit: Circuit, dt: float) -> Wiring | None:
    if circuit.network is None:
        return None
    edges = circuit.pathways["projections"].edges
    columns = np.array([edges.target, edges.source, edges.inputs, np.rint(edges.delay / dt)])
    columns = columns[:, edges.inputs > 0]
    return wired(circuit.columns, columns[:, np.argsort(columns[0], kind="stable")])


def _recording(plan: Plan, request: KernelRequest, outcome: KernelOutput) -> SimulatorOutput:
    network, timing, means = plan.circuit.network, request.timing, outcome.samples
    if network is None:
        means = {name: values.mean(axis=1, keepdims=True) for name, values in means.items()}
    before, after = means["r"][:-1], means["r"][1:]  # Each is the mean since the sample before.
    means |= {"rate": 1000 * after, "r": (before + after) / 2}
    if (failure := outcome.failure) is None:
        return SimulatorOutput(means, None, None, plan.steps, dt=timing.dt)
    error = FloatingPointError(explain(request, failure))
    sound = max(failure.step - 1, 0) // timing.stride * plan.timing.stride
    return SimulatorOutput(means, None, None, sound, error, timing.dt)

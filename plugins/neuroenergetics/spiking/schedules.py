"""What the drivers of both simulators need to know about a protocol.

Both hold a parameter still through a step, at its mean over that step. So a stimulus delivers its
whole dose wherever its edges fall. Jumps and holds move to the nearest step.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from brian2 import Hz, ms
from brian2.units.fundamentalunits import Dimension
from brian2.utils.stringtools import get_identifiers
from numpy.typing import ArrayLike

from brian_models import Model
from brian_models.definition import traits
from brian_models.definition.times import is_dimensionless, time_label
from brian_models.definition.type_aliases import Time
from brian_models.groups.pooling import pooling_of
from neuroenergetics.protocols import Protocol, Schedule
from neuroenergetics.protocols.events import Event, Loop
from neuroenergetics.protocols.protocol import Subject, placed
from neuroenergetics.runs.request import checked_protocol
from neuroenergetics.spiking.circuit import Circuit
from neuroenergetics.spiking.inputs import input_table
from neuroenergetics.spiking.signals import LFP, signals_of

RATE = "rate"
_ON_GRID = 1e-6
"""In steps, the distance within which an edge counts as lying between two steps."""
_MOST_EDGES = 10
"""In one step."""
_GAUSS = (0.5 - 12**-0.5, 0.5 + 12**-0.5)


def time_unit(model: Model) -> Time:
    """The time for which a plain 1 stands in a schedule or a result."""
    return model.time_unit if is_dimensionless(model) else ms


def schedule_for(protocol: Protocol, model: Model, n: int, dt: Time) -> Schedule:
    """The protocol in plain numbers, checked against `n` cells that step by `dt`."""
    subject = Subject(pooling_of(model).subject({}), None, n, signals=_rate_of(model))
    return _checked(protocol, subject, model, dt)


def schedules_for(protocol: Protocol, circuit: Circuit, dt: Time) -> dict[str, Schedule]:
    """The same for each population of a circuit, over its columns."""
    subjects = {}
    for key, cells in circuit.populations.items():
        model = pooling_of(cells.model).subject(cells.layout.shared)
        signals = {name: x.dimension for name, x in signals_of(cells).items()}
        if key != "E" and "E" in circuit.populations:
            signals.pop(LFP, None)
        subjects[key] = Subject(
            traits.extended(model, input_table(circuit, key)),
            circuit.network,
            cells.columns,
            signals=signals | _rate_of(cells.model),
            has_cells=cells.layout.size > 0,
        )
    subjects = Subject.of_types(subjects) if circuit.has_types else subjects
    return {x: _checked(protocol, subjects[x], model, dt) for x, model in circuit.models.items()}


def _rate_of(model: Model) -> dict[str, Dimension]:
    return {} if RATE in {*model.equations.names, *model.table} else {RATE: Hz.dim}


def _checked(protocol: Protocol, subject: Subject, model: Model, dt: Time) -> Schedule:
    pooling, (events, duration) = pooling_of(model), placed(checked_protocol(protocol), subject)
    schedule = Schedule(subject.model, map(_confined, events), duration)
    for name in sorted({*schedule.forced} & subject.model.equations.subexpr_names):
        raise ValueError(
            f"{name} is no state, and only ne.simulate can set it. Set a state instead."
        )
    for name in sorted({*schedule.varied} & {*traits.shared(model)} - {*pooling.parameters}):
        raise ValueError(f"All cells share {name}, for good, so no protocol can change it.")
    unseen = {*subject.model.equations.names, *subject.model.table} - {*model.table}
    for loop in (loop for loop in schedule.loops if subject.population in loop.populations):
        for name in sorted(get_identifiers(loop.condition) & unseen - {*pooling.recordable}):
            raise ValueError(
                f"The condition {loop.condition!r} cannot sense {name}, which is no state, "
                f"subexpression or parameter of the {model.name} cells."
            )
    for track in (schedule, *schedule.parts):
        if subject.network is None:
            _require_undivided(track, [*model.pooled, *pooling.parameters])
        _require_resolved(model, track, float(dt / time_unit(model)))
    return schedule


def _confined(loop: Event | Loop) -> Event | Loop:
    """A loop that is not shared acts only where it senses. Its events then say so."""
    if not isinstance(loop, Loop) or loop.shared or loop.where is True:
        return loop
    return replace(loop, events=[replace(x, where=x.where & loop.where) for x in loop.events])


def nearest_step(time: Any, dt: float) -> Any:
    """The point of the grid to which a jump or hold moves."""
    return np.ceil(np.divide(time, dt) - 0.5)


def open_values(schedule: Schedule, name: str, times: ArrayLike) -> np.ndarray:
    """`Schedule.values`, also of a parameter that only closed loops change."""
    if name in schedule.parameters:
        return schedule.values(name, times)
    part = next(part for part in schedule.parts if name in part.parameters)
    return part.values(name, np.full(np.shape(times), -1.0))


def through_part(
    part: Schedule, met: np.ndarray, level: Callable[[Schedule], np.ndarray]
) -> np.ndarray:
    """What a loop's part makes of the values that it meets. `level` reads a schedule."""
    low, high = (level(part.over(dict.fromkeys(part.parameters, x))) for x in (0.0, 1.0))
    return low + np.round(high - low, 12) * met


def inner_edges(schedule: Schedule, name: str, dt: float) -> np.ndarray:
    """The sorted times at which a parameter's course breaks inside a step of `dt`."""
    times = np.unique(np.concatenate([change.breakpoints() for change in schedule.changes(name)]))
    times = times[np.isfinite(times)]
    times = times[np.diff(times, prepend=-np.inf) > 1e-3 * _ON_GRID * dt]
    return times[abs(times / dt - np.rint(times / dt)) > _ON_GRID]


def most_in_a_step(edges: np.ndarray, dt: float) -> int:
    """The greatest number of `inner_edges` that share a step."""
    return int(np.unique(edges // dt, return_counts=True)[1].max(initial=0))


def nodes(schedule: Schedule, name: str) -> tuple[float, ...]:
    """The shares of a span without edges at which a parameter's values average to its mean."""
    return _GAUSS if any(change.is_wave for change in schedule.changes(name)) else (0.5,)


def mean_between(schedule: Schedule, name: str, begin: float, end: float) -> np.ndarray:
    """A parameter's mean from one time to a later one: one value, or one for each column."""
    first, last = np.searchsorted(schedule.breakpoints, [begin, end])
    inner, margin = schedule.breakpoints[first:last], _ON_GRID**2 * end
    edges = np.array([begin, *inner[(inner > begin + margin) & (inner < end - margin)], end])
    times = edges[:-1, None] + np.outer(np.diff(edges), nodes(schedule, name))
    values = schedule.values(name, times).mean(axis=1)
    return np.tensordot(np.diff(edges) / (end - begin), values, 1)


def _require_resolved(model: Model, schedule: Schedule, dt: float) -> None:
    """Refuse a protocol of which steps of `dt` would leave little but the mean."""
    found = [f"holds {x.state} for less" for x in schedule.holds if x.end - x.begin < 0.999 * dt]
    for name in schedule.parameters:
        if most_in_a_step(inner_edges(schedule, name, dt), dt) > _MOST_EDGES:
            found.append(f"changes {name} over {_MOST_EDGES} times in less")
        if any(change.is_wave and change.span < 3.999 * dt for change in schedule.changes(name)):
            found.append(f"takes {name} through a quarter of a sine in less")
    for fault in found:
        raise ValueError(
            f"The protocol {fault} than a step ({time_label(model, dt)}). Use a smaller dt."
        )


def _require_undivided(schedule: Schedule, pooled: list[str]) -> None:
    for name in pooled:
        if not all(event.is_uniform for event in schedule.events(name)):
            raise ValueError(
                f"{name} belongs to the whole population, so a protocol cannot aim it at some "
                "cells. Leave out regions=, and give one value."
            )

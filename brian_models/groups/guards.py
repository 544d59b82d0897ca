"""Stops a Brian2 run, with the reason, as soon as a cell breaks a rule.

Compiled code cannot raise a Python error. So the failure is an event of the group, which halts
the run and is recorded. The record raises once the run is over, alike on every target.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from brian2 import Function, NeuronGroup, stop
from brian2.core.namespace import DEFAULT_UNITS
from brian2.core.variables import Constant
from brian2.equations.equations import DIFFERENTIAL_EQUATION, SingleEquation
from brian2.utils.stringtools import get_identifiers

from brian_models.definition import units
from brian_models.definition.type_aliases import Values
from brian_models.groups.brian2_internals import CPP_STOPPED, CheckedMonitor, add_event
from brian_models.groups.equation_text import unit_of
from brian_models.groups.naming import names_of
from brian_models.parameters import Parameter

_SCOPE = {**DEFAULT_UNITS, "inf": np.inf}
_RANGES = {
    "positive": "{x} > {zero}",
    "negative": "{x} < {zero}",
    "non-negative": "{x} >= {zero}",
    "between 0 and 1": "{x} >= {zero} and {x} <= 1*{unit}",
}


@dataclass(frozen=True)
class Guard:
    """A rule that every cell must keep after every step."""

    holds: str
    """The condition, in the model's names, with no function but `abs`. NaN fails a comparison."""
    explain: Callable[[Values, str], str]
    """The message, from the values of its names and of `dt`, and from "in cell 3 of x at 2 ms"."""


def finite(equations: Mapping[str, SingleEquation], first: str) -> list[Guard]:
    """That each state is finite. If several are not, `first` is the one that is named."""
    states = [name for name, x in equations.items() if x.type == DIFFERENTIAL_EQUATION]
    return [
        Guard(f"abs({x}) < inf*{unit_of(equations[x].dim)}", partial(_not_finite, x))
        for x in sorted(states, key=lambda name: (name != first, name))
    ]


def positive(equations: Mapping[str, SingleEquation], names: Iterable[str]) -> list[Guard]:
    """That each of some states and subexpressions stays above zero."""
    return [Guard(f"{x} > 0*{unit_of(equations[x].dim)}", partial(_not_positive, x)) for x in names]


def in_range(table: Mapping[str, Parameter], names: Iterable[str]) -> list[Guard]:
    """That each of some parameters stays within its range, if it has one."""
    guards = []
    for name in names:
        allowed, unit = table[name].range, unit_of(table[name].dimension)
        if allowed in _RANGES:
            holds = _RANGES[allowed].format(x=name, zero=f"0*{unit}", unit=unit)
            guards.append(Guard(holds, partial(_out_of_range, name, allowed)))
    return guards


def _not_finite(name: str, values: Values, where: str) -> str:
    return (
        f"{name} became non-finite {where}. Check the cell's inputs, or try a smaller dt "
        f"(now {units.describe(values['dt'])})."
    )


def _not_positive(name: str, values: Values, where: str) -> str:
    return (
        f"{name} must stay positive, but became {units.describe(values[name])} {where}. Check what "
        f"drains it, or try a smaller dt (now {units.describe(values['dt'])})."
    )


def _out_of_range(name: str, allowed: str, values: Values, where: str) -> str:
    return (
        f"{name} must be {allowed}, but is {units.describe(values[name])} {where}. Change its "
        "course in varying=, for instance with clip()."
    )


def watch(cells: NeuronGroup, guards: Sequence[Guard]) -> None:
    """Make a group halt where a guard fails, and raise a FloatingPointError for the first such."""
    if not guards:
        return
    event = "failure"
    while event in cells.events:
        event = f"other_{event}"
    rules = [f"({names_of(cells).outward(guard.holds)})" for guard in guards]
    add_event(cells, event, f"not ({' and '.join(rules)})", when="after_groups")
    cells.namespace["halt_run"] = _halt()
    cells.run_on_event(event, "halted = halt_run(i)", when="after_groups", order=cells.order + 1)
    cells.contained_objects.append(_FailureMonitor(cells, event, guards))


def _stop_if_any(cells: Any) -> int:
    if np.size(cells):
        stop()
    return 0


def _halt() -> Function:
    function = Function(_stop_if_any, arg_units=[1], return_unit=1, stateless=False)
    add = function.implementations.add_implementation
    add("numpy", code=_stop_if_any)
    add("cython", code=_stop_if_any)
    add("cpp", code=f"static inline int halt_run(int) {{ return {CPP_STOPPED} = true; }}")
    # A GPU cannot stop its host, so there the run goes on to its end, and raises then.
    add("cuda", code="__host__ __device__ static inline int halt_run(int) { return 0; }")
    return function


class _FailureMonitor(CheckedMonitor):
    def __init__(self, cells: NeuronGroup, event: str, guards: Sequence[Guard]) -> None:
        self.guards, self.earlier = list(guards), 0
        self.namespace = cells.namespace  # For the traces in subexpressions.
        used = get_identifiers(cells.events[event]) & cells.variables.keys() - {"dt"}
        self.constants = {x for x in used if isinstance(cells.variables[x], Constant)}
        # Through a subexpression, a monitor reads a linked variable at the right place, and takes a
        # state that is named like one of its own, such as `count`.
        self.recorded = {name: f"{event}_{name}" for name in used - self.constants - {"i", "t"}}
        for name, kept in sorted(self.recorded.items()):
            variable = cells.variables[name]
            cells.variables.add_subexpression(kept, name, variable.dim, variable.dtype)
        self.recorded |= {"i": "i", "t": "t"}
        super().__init__(
            cells, event, sorted(self.recorded.values()), name=f"{cells.name}_{event}s"
        )

    def before_run(self, run_namespace: Any) -> None:
        with suppress(NotImplementedError):  # Standalone code has not run yet.
            self.earlier = int(self.num_events)
        super().before_run(run_namespace)

    def check(self) -> None:
        """Raise for the first failure of the run that has just ended."""
        if self.num_events <= self.earlier:
            return
        first = {name: self.state(kept)[self.earlier] for name, kept in self.recorded.items()}
        first |= {name: self.source.state(name) for name in self.constants}
        where = f"in cell {first['i']} of {self.source.name} at {units.describe(first['t'])}"
        values = {names_of(self.source).inward(name): value for name, value in first.items()}
        values["dt"] = self.clock.dt
        # In rounding, Python may find no fault where compiled code has found one.
        broken = [guard for guard in self.guards if not eval(guard.holds, {**_SCOPE, **values})]
        raise FloatingPointError((broken or self.guards)[0].explain(values, where))

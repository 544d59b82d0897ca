"""Fixed points of any model's equations, for many cells at once. Numbers are in working units."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy
from numpy.typing import ArrayLike

from brian_models.mathematics.newton import newton
from brian_models.mathematics.symbolic import System
from brian_models.mathematics.vector_field import Array, VectorField

Columns = Mapping[str, Array]
"""For each name, an array with one entry for each cell, start or point."""

_SAME = 1e-5  # The relative difference below which two points are one.
_INSIDE = 1e-9  # How far from a limit the slope tells whether a state presses against it.
_NEUTRAL = 1e-10  # A growth rate below this counts as stable, as a state that never changes does.


@dataclass(frozen=True)
class FixedPoints:
    """One entry for each fixed point."""

    cell: Array
    state: dict[str, Array]
    stable: Array
    fires: Array
    """Whether the point lies past the threshold, so that a spike keeps the cell from it."""

    def quiet_states(self, cells: int, merit: Array) -> Array:
        """By state and cell, the quiet, stable point of highest `merit`; NaN if there is none."""
        order = np.lexsort((merit, self.cell))[::-1]
        quiet = order[(self.stable & ~self.fires)[order]]
        found, first = np.unique(self.cell[quiet], return_index=True)
        states = np.full((len(self.state), cells), np.nan)
        states[:, found] = [values[quiet[first]] for values in self.state.values()]
        return states


def columns(numbers: Mapping[str, ArrayLike]) -> dict[str, Array]:
    """Single numbers and arrays as columns of one length."""
    arrays = np.broadcast_arrays(*map(np.atleast_1d, numbers.values()))
    return dict(zip(numbers, arrays, strict=True))


def distinct_columns(numbers: Mapping[str, ArrayLike]) -> tuple[dict[str, Array], Array]:
    """`columns` with one entry for all cells that are alike, and the entry of each cell."""
    table = columns(numbers)
    varied = [table[name] for name, x in numbers.items() if np.ndim(x)] or [np.zeros(1)]
    _, first, alike = np.unique(
        np.column_stack(varied), axis=0, return_index=True, return_inverse=True
    )
    return take(table, first), alike.ravel()


def take(table: Columns, entries: Array) -> dict[str, Array]:
    """Some entries of each column."""
    return {name: values[entries] for name, values in table.items()}


@np.errstate(all="ignore")
def fixed_points(
    system: System,
    cell: Array,
    starts: Columns,
    held: Collection[str] = (),
    positive: Sequence[str] = (),
) -> FixedPoints:
    """The distinct fixed points that are reached, with those in which a limit holds one state.

    Args:
        system: The equations of a cell or region. The time is zero, as is an input not given.
        cell: The cell of each start.
        starts: The states and parameters of each start.
        held: States that keep their values. If there are any, no point counts as firing.
        positive: States and subexpressions that must be above zero.

    Returns:
        The points, in order of their cells.
    """
    free = [name for name in system.states if name not in held]
    pins = [
        (name, limit, inwards)
        for name in sorted(system.limits.keys() & free)
        for limit, inwards in zip(system.limits[name], (1, -1), strict=True)
        if not limit.has(sympy.oo, -sympy.oo)
    ]
    spikes_end = not (held or system.crossing or system.threshold is None)
    ending = system.threshold if spikes_end else sympy.S.Zero
    found = []
    for pinned, limit, inwards in [("", sympy.S.Zero, 0), *pins]:
        at_limit = {pinned: evaluated(system, limit, starts)} if pinned else {}
        moving = [name for name in free if name != pinned]
        reached, x, stable = _roots(system, {**starts, **at_limit}, moving, positive)
        fires = evaluated(system, ending, x) != 0
        good = np.ones(len(reached), dtype=bool)
        if pinned:
            inside = x | {pinned: x[pinned] + inwards * _INSIDE}
            good = ~fires & (inwards * evaluated(system, system.drift[pinned], inside) < 0)
        found.append(np.array([cell[reached], stable, fires, *map(x.get, system.states)])[:, good])
    rows = _distinct(np.hstack(found))
    state = dict(zip(system.states, rows[3:], strict=True))
    return FixedPoints(rows[0].astype(int), state, rows[1] != 0, rows[2] != 0)


def solved(system: System, starts: Columns, moving: list[str]) -> dict[str, Array]:
    """`starts`, with the states `moving` where they stand still; NaN where none was reached."""
    reached, roots, _ = _roots(system, starts, moving)
    found = {name: np.full(len(starts[name]), np.nan) for name in moving}
    for name, values in found.items():
        values[reached] = roots[name]
    return {**starts, **found}


def evaluated(system: System, expression: sympy.Basic, x: Columns) -> Array:
    """The value of an expression for each entry of `x`. Inputs and the time are zero."""
    names = tuple(name for name in dict.fromkeys([*x, *system.sources, "t"]) if name.isidentifier())
    values = _function(system, sympy.sympify(expression), names)(*(x.get(n, 0.0) for n in names))
    return values + np.zeros(np.shape(x[system.states[0]]))


_function = lru_cache(maxsize=128)(System.function)


class _SettlingField(VectorField):
    """A field in which a state that never changes stays where it is, and counts as stable."""

    def linearise(self, u: Array) -> tuple[Array, Array]:
        f, jacobian = super().linearise(u)
        row, state = np.nonzero((f == 0) & ~jacobian.any(axis=-1))
        jacobian[row, state, state] = -1
        return f, jacobian


@np.errstate(all="ignore")
def _roots(
    system: System, starts: Columns, moving: list[str], positive: Sequence[str] = ()
) -> tuple[Array, dict[str, Array], Array]:
    """The indices of the starts that lead to a root, the roots, and whether each is stable."""
    index = np.arange(len(starts[system.states[0]]))
    if not (moving and index.size):
        return index, dict(starts), index >= 0
    shared = {x: v[0] for x, v in starts.items() if x not in system.states and np.all(v == v[0])}
    carried = [name for name in starts if name not in (*shared, *moving)]
    field = _SettlingField(
        system, shared, states=moving, carried=[*carried, "_start"], positive=positive
    )
    u = newton(field, np.column_stack([*(starts[name] for name in (*moving, *carried)), index]))
    u = u[np.argsort(u[:, -1])]
    reached = u[:, -1].astype(int)
    growth = np.linalg.eigvals(np.nan_to_num(field.jacobian(u))).real.max(axis=-1)
    return reached, take(starts, reached) | dict(zip(moving, u.T, strict=False)), growth < _NEUTRAL


def _distinct(rows: Array) -> Array:
    """Columns of a cell, two flags and a state, without those that repeat a cell's state."""
    rows = rows[:, np.argsort(rows[0], kind="stable")]
    kept = [rows[:, :0]]
    while rows.size:
        _, first, which = np.unique(rows[0], return_index=True, return_inverse=True)
        kept.append(rows[:, first])
        other = kept[-1][3:, which]
        rows = rows[:, (abs(rows[3:] - other) > _SAME * (1 + abs(other))).any(axis=0)]
    rows = np.hstack(kept)
    return rows[:, np.argsort(rows[0], kind="stable")]

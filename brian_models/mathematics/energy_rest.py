"""Fixed points and resting states of eLIF and mAdExp, for many cells at once.

Where energy and adaptation stand still, V_m and w follow from epsilon. What remains is to find the
zeros of dV_m/dt along that curve. This shortcut makes a fit fast, but holds only for the stock
equations; changed ones are left to `steady_states`. All numbers are in working units.
"""

import copy
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from brian_models.definition import traits, units
from brian_models.definition.declaration import Declaration
from brian_models.mathematics import steady_states
from brian_models.mathematics.steady_states import FixedPoints, take
from brian_models.mathematics.symbolic import numpy_function, symbol

Numbers = dict[str, Any]

_AS_ELIF = {"a": 0.0, "I_KATP": 0.0, "gamma": np.inf, "Delta_T": 0.0, "V_peak": np.inf}
_BISECTIONS, _FEW_BISECTIONS = 52, 5
# Where Newton's method starts: in mV from V_th, and in parts of alpha epsilon_0.
_VOLTAGES = (-60, -30, -15, -8, -4, -2, 0, 2, 4, 8, 16, 40)
_ENERGIES = (0.05, 0.3, 0.6, 0.9, 1.2, 1.8)


def fixed_points(model: Declaration) -> FixedPoints:
    """The fixed points of the stock equations, with any that the floor holds at zero energy."""
    return _fixed_points(model, _columns(model, traits.numbers(model)), _BISECTIONS)


def rest(model: Declaration) -> dict[str, Any]:
    """See `ELIF.rest`."""
    return {name: copy.copy(value) for name, value in _rest(model).items()}


@lru_cache(maxsize=16)  # Each run of a brain asks again, and so does each cell in NEURON.
def _rest(model: Declaration) -> dict[str, Any]:
    numbers = traits.numbers(model)
    p, alike = steady_states.distinct_columns(numbers)
    chunks = np.array_split(np.arange(len(p["I_e"])), 1 + len(p["I_e"]) // 2000)
    state = np.hstack([rests(model, take(p, chunk)) for chunk in chunks])[:, alike]
    rows = state if any(map(np.ndim, numbers.values())) else state[:, 0].tolist()
    dimensions = {name: model.equations[name].dim for name in traits.system(model).states}
    return {
        name: x if dimension.is_dimensionless else units.to_quantity(x, dimension)
        for (name, dimension), x in zip(dimensions.items(), rows, strict=True)
    }


def rests(model: Declaration, numbers: Numbers, quick: bool = False) -> np.ndarray:
    """The rest, by state and cell, if the model's parameters had these values.

    With `quick`, a secant replaces most of the bisection, which leaves errors near 1e-5 mV.
    """
    p = _columns(model, numbers)
    state, V_m = _quiet_state(model, p, quick), traits.system(model).states.index("V_m")
    driven = np.flatnonzero(~(state[V_m] < p["V_th"]) & (p["I_e"] != 0))
    if driven.size:
        q = take(p, driven)
        others = q | {"I_e": np.zeros(driven.size)}, q | {"alpha": np.maximum(q["alpha"], 1)}
        undriven, healthy = (_quiet_state(model, x, quick) for x in others)
        is_stimulus = ~(healthy[V_m] < q["V_th"]) & (undriven[V_m] < q["V_th"])
        better = np.isnan(state[V_m, driven]) | is_stimulus
        state[:, driven[better]] = undriven[:, better]
    if (restless := np.isnan(state[V_m])).any():
        state[:, restless] = _at_reset(model, take(p, restless))
    return state


def _quiet_state(model: Declaration, p: Numbers, quick: bool) -> np.ndarray:
    """By state and cell, the quiet, stable state of highest energy; NaN if there is none."""
    if traits.is_stock(model):
        points = _fixed_points(model, p, _FEW_BISECTIONS if quick else _BISECTIONS)
    else:
        points = steady_states.fixed_points(traits.system(model), *_starts(model, p, _VOLTAGES))
    return points.quiet_states(len(p["I_e"]), points.state["epsilon"])


def _at_reset(model: Declaration, p: Numbers) -> np.ndarray:
    """V_reset, the energy that a cell would have if held there, and zero for the other states."""
    states, V_m = traits.system(model).states, p["V_reset"]
    if traits.is_stock(model):
        epsilon = energy_that_produces((V_m - p["E_f"]) / (p["E_d"] - p["E_f"]), p)
    else:
        cell, starts = _starts(model, p, [0])
        starts["V_m"], held = V_m[cell], {*states} - {"epsilon"}
        points = steady_states.fixed_points(traits.system(model), cell, starts, held)
        epsilon = points.quiet_states(len(V_m), points.state["epsilon"])[states.index("epsilon")]
        epsilon = np.where(np.isnan(epsilon), p["epsilon_0"], epsilon)  # It would never settle.
    return np.array([{"V_m": V_m, "epsilon": epsilon}.get(name, 0 * V_m) for name in states])


def _starts(model: Declaration, p: Numbers, voltages: Sequence[int]) -> tuple[np.ndarray, Numbers]:
    """The cell of each start for Newton's method, and its parameters and states."""
    cell, V, part = (x.ravel() for x in np.meshgrid(range(len(p["I_e"])), voltages, _ENERGIES))
    q = take(p, cell) | dict.fromkeys(traits.system(model).states, 0.0 * cell)
    return cell, q | {"V_m": q["V_th"] + V, "epsilon": part * q["alpha"] * q["epsilon_0"]}


@np.errstate(all="ignore")  # Both branches of a clip are evaluated.
def _fixed_points(model: Declaration, p: Numbers, bisections: int) -> FixedPoints:
    slopes = _slopes(model)
    reach = 200 + 2 * np.abs(p["I_e"]) / p["g_L"] + np.abs(p["E_0"] - p["E_f"])
    cost = (
        reach / (p["E_d"] - p["E_f"]) + (reach * np.abs(p["a"]) + np.abs(p["I_KATP"])) / p["gamma"]
    )
    spare = 40_000 // len(cost) if bisections == _BISECTIONS else 0
    samples = np.linspace(0, 1, max(600, spare))[:, None]
    least, most = energy_that_produces(cost, p), energy_that_produces(-cost, p)
    cell, epsilon = _zeros(
        lambda x, q: slopes(*_along_nullclines(x, q), x, q, 1)[0],
        least + (most - least) * samples,
        p,
        bisections,
    )
    q = take(p, cell)
    V_m, w = _along_nullclines(epsilon, q)
    found = [cell, V_m, w, epsilon, _stable(slopes, [V_m, w, epsilon], q)]
    columns = [
        np.concatenate(pair)
        for pair in zip(_depleted(slopes, p, reach, bisections), found, strict=True)
    ]
    order = np.argsort(columns[0], kind="stable")
    order = order[columns[1][order] < p["V_peak"][columns[0][order]]]
    cell, V_m, w, epsilon, stable = (column[order] for column in columns)
    q = take(p, cell)
    fires = (q["Delta_T"] == 0) & (V_m >= q["V_th"]) & (epsilon > q["epsilon_c"])
    state = {"V_m": V_m, "w": w, "epsilon": epsilon}
    return FixedPoints(
        cell, {name: state[name] for name in traits.system(model).states}, stable, fires
    )


def _depleted(
    slopes: Callable[..., Any], p: Numbers, reach: np.ndarray, bisections: int
) -> list[np.ndarray]:
    """The states at zero energy in which the cell consumes more than it produces."""

    def adaptation(V_m: np.ndarray, q: Numbers) -> np.ndarray:
        return q["a"] * (V_m - q["E_u"]) + q["I_KATP"] * (q["epsilon_c"] > 0)

    grid = p["E_u"] + reach * np.linspace(-1, 1, 3 if bisections == _BISECTIONS else 65)[:, None]
    cell, V_m = _zeros(
        lambda V, q: slopes(V, adaptation(V, q), 0 * V, q, 1)[0], grid, p, bisections
    )
    q = take(p, cell)
    w = adaptation(V_m, q)
    held = (V_m - q["E_f"]) / (q["E_d"] - q["E_f"]) + w / q["gamma"] > 1
    return [column[held] for column in (cell, V_m, w, 0 * w, q["g_L"] + q["a"] > 0)]


def _zeros(
    f: Callable[..., Any], grid: np.ndarray, p: Numbers, bisections: int
) -> tuple[np.ndarray, np.ndarray]:
    """The cell and place of each change of sign of `f` along the columns of `grid`."""
    positive = f(grid, p) > 0
    cell, row = np.nonzero((positive[1:] != positive[:-1]).T)
    low, high, q = grid[row, cell], grid[row + 1, cell], take(p, cell)
    for _ in range(bisections if cell.size else 0):
        middle = (low + high) / 2
        as_low = (f(middle, q) > 0) == positive[row, cell]
        low, high = np.where(as_low, middle, low), np.where(as_low, high, middle)
    if bisections == _BISECTIONS:
        return cell, (low + high) / 2
    at_low, at_high = f(np.array([low, high]), q)
    return cell, low + (high - low) * at_low / (at_low - at_high)


def _along_nullclines(epsilon: np.ndarray, p: Numbers) -> tuple[np.ndarray, np.ndarray]:
    """The V_m and w at which neither epsilon nor w changes."""
    E_L = p["E_0"] + (p["E_u"] - p["E_0"]) * (1 - epsilon / p["epsilon_0"])
    potassium = p["I_KATP"] * p["epsilon_c"] / (p["epsilon_c"] + 2 * epsilon + 1e-30)
    w_at_E_f = p["a"] * (p["E_f"] - E_L) + potassium
    lack = 1 - epsilon / (p["alpha"] * p["epsilon_0"])
    above = (lack * lack * lack - w_at_E_f / p["gamma"]) / (
        1 / (p["E_d"] - p["E_f"]) + p["a"] / p["gamma"]
    )
    return p["E_f"] + above, w_at_E_f + p["a"] * above


def energy_that_produces(cost: np.ndarray, p: Numbers) -> np.ndarray:
    """The energy at which production equals `cost`; zero if it never does."""
    return np.maximum(p["alpha"] * p["epsilon_0"] * (1 - np.cbrt(cost)), 0)


def _stable(slopes: Callable[..., Any], state: list[np.ndarray], p: Numbers) -> np.ndarray:
    step = 1e-7
    steps = step * np.eye(3)[:, :, None]
    columns = [np.subtract(slopes(*(state + h), p), slopes(*(state - h), p)) for h in steps]
    growth = np.linalg.eigvals(np.transpose(columns) / (2 * step)).real
    return growth.max(axis=-1) < 1e-10  # The margin admits an energy that never changes.


def _slopes(model: Declaration) -> Callable[..., Any]:
    """The model's own right-hand side, as a function of V_m, w, epsilon and the parameters.

    A further argument asks for only so many of the three slopes.
    """
    system = traits.system(model)
    slopes = tuple(system.drift.get(name) for name in ("V_m", "w", "epsilon"))
    names = tuple(model.table)
    first = {n: _compiled(slopes[:n], ("V_m", "w", "epsilon", *names)) for n in (1, 3)}
    return lambda V_m, w, epsilon, p, n=3: first[n](V_m, w, epsilon, *map(p.get, names))


@lru_cache
def _compiled(slopes: tuple[Any, ...], arguments: tuple[str, ...]) -> Callable[..., Any]:
    # eLIF has no w. One that decays and acts on nothing leaves its fixed points as they are.
    expressions = [-symbol("w") if slope is None else slope for slope in slopes]
    return numpy_function([symbol(name) for name in arguments], expressions)


def _columns(model: Declaration, numbers: Numbers) -> Numbers:
    """Every parameter as an array with one value per cell."""
    if traits.is_stock(model) and "w" not in traits.system(model).states:
        numbers = numbers | _AS_ELIF
    return steady_states.columns(numbers)

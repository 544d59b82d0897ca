"""Equilibria at fixed parameters, and with their cycles as one parameter varies."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Self, cast

import numpy as np

from brian_models import Model
from brian_models.definition import traits, units
from brian_models.definition.times import checked_time
from brian_models.definition.type_aliases import Time, Value, Values
from neuroenergetics.bifurcations import explore, reports
from neuroenergetics.bifurcations.diagnosis import continuum, explain_absence, require_isolated
from neuroenergetics.bifurcations.field import Field
from neuroenergetics.bifurcations.periodic import HOMOCLINIC, Orbits
from neuroenergetics.bifurcations.results import (
    KINDS,
    Curve,
    Cycle,
    Equilibrium,
    Point,
    summary,
)
from neuroenergetics.bifurcations.search import distinct, roots_from, search
from neuroenergetics.bifurcations.storage import (
    Parts,
    field_from,
    field_parts,
    path_from,
    path_parts,
)
from neuroenergetics.bifurcations.tracing import Node, Path, locate
from neuroenergetics.runs import Saveable
from neuroenergetics_base.checks import checked_count, require_known

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def equilibria(model: Model, *, start: Values | None = None) -> list[Equilibrium]:
    """The equilibria of a model with their stability, in order of the first state.

    They are those of one cell or region without noise, network input, threshold or reset, within
    the model's `limits` and `positive`. No starting guess is needed. If there are none, a warning
    says why.

    Args:
        model: Any model.
        start: Values that replace those of `model.rest()`. Any weighted sum of states that the
            equations conserve keeps the total that it has there, and has no eigenvalue.

    Returns:
        The equilibria, each with its `state`, `eigenvalues` and `kind`.

    Examples:
        >>> import neuroenergetics as ne
        >>> from brian_models import ELIF
        >>> [rest.stable for rest in ne.equilibria(ELIF.preset("fig3"))]
        [True, False, True]
    """
    field = Field(model, {}, start)
    with np.errstate(all="ignore"):
        require_isolated(field)
        found = [reports.equilibrium(field, u) for u in distinct(field, search(field))]
        if not found:
            explain_absence(field)
    degenerate = [rest for rest in found if rest.kind == "non-hyperbolic"]
    if len(degenerate) > 30:
        raise continuum(field, degenerate[len(degenerate) // 2].state)
    return found


def continuation(
    model: Model,
    parameter: str,
    range: tuple[Value, Value],
    *,
    start: Values | None = None,
    cycles: bool = False,
    max_period: Time = None,
    max_steps: int = 700,
) -> "Branch":
    """The bifurcation diagram of a model in one parameter.

    Args:
        model: Any model. Its own value of the parameter need not lie in the range.
        parameter: The name of the parameter to vary.
        range: Its two ends, in either order, with units if the parameter has them.
        start: Values that replace those of `model.rest()`, as for `equilibria`.
        cycles: Whether to follow limit cycles too.
        max_period: The period up to which to follow them. By default a family ends where it is
            all but homoclinic, or its period has grown 300-fold.
        max_steps: The most steps along a family of cycles. One on an intricate orbit, such as a
            burst, counts several times.

    Returns:
        The curves of equilibria, any families of cycles, and the bifurcations on them.

    Examples:
        >>> import neuroenergetics as ne
        >>> from brian2 import pA
        >>> from brian_models import ELIF
        >>> branch = ne.continuation(ELIF.preset("fig3"), "I_e", (-10 * pA, 20 * pA))
        >>> for point in branch.points:
        ...     print(f"{point.kind} at {point.parameters['I_e'] / pA:.2f} pA")
        fold at -1.41 pA
        fold at 10.41 pA
        >>> ax = branch.plot("V_m")
    """
    field = Field(model, {parameter: range}, start)
    max_steps = checked_count("max_steps", max_steps)
    if max_period is not None:
        max_period = checked_time(model, max_period, "max_period")
        if not cycles:
            raise ValueError(f"max_period needs cycles=True, got {max_period:g} without it.")
    with np.errstate(all="ignore"):
        require_isolated(field)
        samples = search(field)
        steady = explore.equilibrium_paths(field, samples)
        if not steady and len(samples):
            raise continuum(field, field.state(samples[0]))
        if not steady:
            explain_absence(field)
        periodic = explore.cycle_paths(steady, max_period, max_steps) if cycles and steady else []
        reports.warn_of_failures(steady + periodic)
        return Branch(field, steady, periodic if cycles else None)


class Branch(Saveable, saved_as="bifurcations.Branch"):
    """What `continuation` returns.

    Args:
        field: The model's equations, with the parameter and its range.
        steady: The paths of equilibria that were traced.
        periodic: Those of cycles, or None if none were asked for.

    Attributes:
        model: The model.
        parameter: The name of the parameter that was varied.
        curves: The curves of equilibria.
        cycles: The families of limit cycles.
        points: The points of kind "fold", "hopf" and "cycle-fold", in order of the parameter.
        other_points: Those of kind "branch-point", "cycle-branch-point", "period-doubling",
            "torus", "homoclinic" and "saddle-node-homoclinic".
    """

    def __init__(self, field: Field, steady: list[Path], periodic: list[Path] | None) -> None:
        self._field, self._steady, self._periodic = field, steady, periodic
        self.model: Model = field.model
        self.parameter: str = field.free[0]
        self.curves: list[Curve] = [reports.curve(path) for path in steady]
        self.cycles: list[Curve] = [reports.curve(path) for path in periodic or ()]
        points = reports.points(steady + (periodic or []))
        self.points: list[Point] = [p for p in points if p.kind in KINDS]
        self.other_points: list[Point] = [p for p in points if p.kind not in KINDS]
        self.other_points += _infinite_periods(periodic or [])

    def equilibria_at(self, value: Value) -> list[Equilibrium]:
        """The equilibria on the curves at one value of the parameter.

        Args:
            value: A value within the range, with the parameter's unit.

        Returns:
            The equilibria, with their stability.
        """
        field = self._field
        with np.errstate(all="ignore"):
            near = [node.u for _, node in self._nodes_at(self._steady, value)]
            roots = roots_from(field, np.reshape(near, (-1, field.n + 1)))
            return [reports.equilibrium(field, u) for u in distinct(field, roots)]

    def cycles_at(self, value: Value) -> list[Cycle]:
        """The limit cycles at one value of the parameter.

        Args:
            value: A value within the range, with the parameter's unit.

        Returns:
            The cycles, in order of their period.
        """
        if self._periodic is None:
            raise ValueError("This branch has no cycles. Call continuation with cycles=True.")
        with np.errstate(all="ignore"):
            found = [
                reports.cycle(cast(Orbits, path.problem), node)
                for path, node in self._nodes_at(self._periodic, value)
            ]
        return sorted(found, key=lambda cycle: cycle.period)

    def plot(self, state: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw a state, by default the first, against the parameter: solid where stable.

        Cycles appear as their minimum and maximum. Special points are labelled.

        Args:
            state: The state on the vertical axis.
            ax: Where to draw; by default in a new figure.

        Returns:
            The axes.
        """
        from neuroenergetics.plots.bifurcations import draw_diagram
        from neuroenergetics.plots.labels import PlotAxis

        field, x = self._field, self.parameter
        y = state or field.all_states[0]
        require_known(y, field.all_states, self.model.name, "state")
        curves = [(curve.kind, curve.data, y) for curve in self.curves]
        curves += [(c.kind, c.data, f"{y}_{end}") for c in self.cycles for end in ("min", "max")]
        points = [(p.kind, *self._place(p, y)) for p in self.points + self.other_points]
        across = PlotAxis(x, field.unit(x), tuple(field.box[0]))
        return draw_diagram(across, PlotAxis(y, field.unit(y)), curves, points, ax)

    def to_parts(self) -> Parts:
        periodic = None if self._periodic is None else [path_parts(x) for x in self._periodic]
        return {
            "found": {
                "model": self.model,
                "parameter": self.parameter,
                "curves": self.curves,
                "cycles": self.cycles,
                "points": self.points,
                "other_points": self.other_points,
            },
            **field_parts(self._field),
            "steady": [path_parts(path) for path in self._steady],
            "periodic": periodic,
        }

    @classmethod
    def from_parts(cls, parts: Parts) -> Self:
        found, periodic = parts["found"], parts["periodic"]
        field = field_from(parts)
        branch = cls(field, [], None)
        branch.curves, branch.cycles = found["curves"], found["cycles"]
        branch.points, branch.other_points = found["points"], found["other_points"]
        branch._steady = [path_from(path, field) for path in parts["steady"]]
        branch._periodic = None if periodic is None else [path_from(x, field) for x in periodic]
        return branch

    def __repr__(self) -> str:
        title = reports.title(self._field) + ("" if self.curves else ": no equilibria")
        return summary(title, self.points, self.other_points, self.curves, self.cycles)

    def _place(self, point: Point, state: str) -> tuple[float, float]:
        """Where a diagram marks a point: at its equilibrium, or at the maximum of its cycle."""
        value = units.to_number(point.parameters[self.parameter])
        if point.period is None or point.kind == "hopf":
            return value, units.to_number(point.state[state])
        values, periods, heights = (
            np.concatenate([curve[name] for curve in self.cycles])
            for name in (self.parameter, "period", f"{state}_max")
        )
        misfit = abs(periods / units.to_number(point.period) - 1) * np.ptp(values)
        return value, heights[np.argmin(misfit + abs(values - value))]

    def _nodes_at(self, paths: list[Path], value: Value) -> Iterator[tuple[Path, Node]]:
        number = traits.numbers(self.model.replace(**{self.parameter: value}))[self.parameter]
        low, high = self._field.box[0]
        if np.ndim(number) or not low <= number <= high:
            raise ValueError(
                f"{self.parameter} must be one value in the branch's range, {low:g} to {high:g}; "
                f"got {value if np.ndim(number) else units.describe(value)}."
            )
        number = np.clip(number, low + 1e-8 * (high - low), high - 1e-8 * (high - low))
        for path in paths:
            for a, b in path.spanning(number):
                yield path, locate(path.problem, a, b, lambda node: node.u[-1] - number)[1]


def _infinite_periods(paths: list[Path]) -> Iterator[Point]:
    kinds = {HOMOCLINIC: "homoclinic", explore.AT_SADDLE_NODE: "saddle-node-homoclinic"}
    for path in paths:
        for node, end in path.tips():
            if end in kinds:
                yield reports.point(path.problem, node, kinds[end])

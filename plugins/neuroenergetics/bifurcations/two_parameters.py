"""Every curve of bifurcations in a plane of two parameters, found by crossing the plane."""

from collections.abc import Iterator
from dataclasses import astuple, replace
from itertools import pairwise

import numpy as np

from neuroenergetics.bifurcations import explore
from neuroenergetics.bifurcations.field import Array, Field
from neuroenergetics.bifurcations.periodic import (
    HOMOCLINIC,
    SLOWED,
    CycleFolds,
    Cycles,
    Homoclinics,
    Orbits,
)
from neuroenergetics.bifurcations.search import Ruler, roots_from, search
from neuroenergetics.bifurcations.steady import (
    AT_BOGDANOV_TAKENS,
    Equilibria,
    Folds,
    Hopfs,
    eigenvalues,
    hopf_frequency,
)
from neuroenergetics.bifurcations.tracing import Node, Path, correct, follow, trace


class Line:
    """A line across the plane, on which only the parameter `axis` (0 or 1) varies."""

    def __init__(self, plane: Field, axis: int, value: float) -> None:
        name, other = plane.free[axis], plane.free[1 - axis]
        model = plane.model.replace(**plane.quantities([other], np.array([value])))
        self.field = Field(model, {name: plane.ranges[name]}, plane.given_start, plane.dependent)
        self._axis, self._value = axis, value

    def to_plane(self, u: Array) -> Array:
        return np.insert(u, len(u) - self._axis, self._value)

    def from_plane(self, u: Array) -> Array:
        return np.delete(u, -1 - self._axis)

    def across(self, size: int) -> Array:
        """The direction, in `size` unknowns of the plane, that leads off the line."""
        return (np.arange(size) == size - 1 - self._axis) * 1.0


class _Scan(Equilibria):
    """Equilibria along a line. Their bifurcations are only starts, which are corrected later."""

    longest_step = 0.1
    sharpest_turn = 0.4
    tolerance = 1e-5


def steady_paths(field: Field) -> list[Path]:
    """The curves of folds and of Hopf points."""
    samples = search(field)
    if not len(samples):
        return []
    ruler = Ruler.fitted(field, samples)
    folds, hopfs = _nearly_critical(field, samples)
    for line, roots in _lines(field, samples):
        paths = explore.equilibrium_paths(line.field, roots, _Scan)
        for node in explore.special(paths, "fold", "hopf"):
            (folds if node.kind == "fold" else hopfs).insert(0, line.to_plane(node.u))
    fold_problem, hopf_problem = Folds(field, ruler), Hopfs(field, ruler)
    fold_paths: list[Path] = []
    hopf_paths: list[Path] = []
    squares = [hopf_frequency(eigenvalues(field, u)) ** 2 for u in hopfs]
    explore.extend(hopf_paths, hopf_problem, np.array(hopfs), squares)
    # A curve of either kind leads to one of the other at each Bogdanov-Takens point.
    tips = [node for path in hopf_paths for node, end in path.tips() if end == AT_BOGDANOV_TAKENS]
    explore.extend(fold_paths, fold_problem, np.array(folds + [node.u for node in tips]))
    beside = [
        node.u
        for path in fold_paths
        for pair in pairwise(path.nodes)
        if "bogdanov-takens" in (pair[0].kind, pair[1].kind)
        for node in pair
        if node.kind is None
    ]
    explore.extend(hopf_paths, hopf_problem, np.array(beside), [1e-30] * len(beside))
    return fold_paths + hopf_paths


def periodic_paths(steady: list[Path]) -> list[Path]:
    """The curves of homoclinic orbits and folds of cycles that families of cycles lead to."""
    found: dict[str, list[Path]] = {"homoclinic": [], "cycle-fold": []}
    for hopfs in (path for path in steady if path.problem.kind == "hopf"):
        for node in _birthplaces(hopfs):
            for problem, start in _global_bifurcations(hopfs, node):
                known, where = found[problem.kind], problem.position(start)[0][None]
                if not any(path.covers(where, slack=0.3)[0] for path in known):
                    path = trace(problem, start)
                    if explore.is_new(path, known):
                        known.append(path)
    return found["homoclinic"] + found["cycle-fold"]


def _lines(plane: Field, samples: Array) -> Iterator[tuple[Line, Array]]:
    """Lines across the plane, each with the equilibria that the samples nearest to it lead to."""
    for axis in 0, 1:
        values, starts = np.array(plane.probes(1 - axis)), samples.copy()
        held = starts[:, -1 - axis]
        held[:] = values[abs(held[:, None] - values).argmin(axis=1)]
        roots = roots_from(plane, starts, iterations=20)
        for value in values:
            on_line = roots[roots[:, -1 - axis] == value]
            yield Line(plane, axis, value), np.delete(on_line, -1 - axis, axis=1)


def _nearly_critical(field: Field, samples: Array) -> tuple[list[Array], list[Array]]:
    """The samples nearest to a fold and to a Hopf point: clues to curves between the lines."""
    values = np.linalg.eigvals(np.nan_to_num(field.jacobian(samples)))
    slowest = np.where(values.imag == 0, abs(values), np.inf).min(axis=1)
    damping = np.where(values.imag > 0, abs(values.real / values.imag), np.inf).min(axis=1)
    folds, hopfs = (
        [samples[k] for k in np.argsort(x)[:25] if x[k] < np.inf] for x in (slowest, damping)
    )
    return folds, hopfs


def _birthplaces(hopfs: Path) -> list[Node]:
    """Some Hopf points on each stretch between the curve's ends and generalized Hopf points."""
    nodes = hopfs.nodes
    cuts = [0, *(k for k, node in enumerate(nodes) if node.kind), len(nodes) - 1]
    chosen = {round(a + share * (b - a)) for a, b in pairwise(cuts) for share in (0.3, 0.7)}
    chosen |= {k + side for k in cuts[1:-1] for side in (-3, 3) if 0 < k + side < cuts[-1]}
    return [nodes[k] for k in sorted(chosen - set(cuts))]


def _global_bifurcations(hopfs: Path, hopf: Node) -> Iterator[tuple[Orbits, Node]]:
    """Follow the cycles born at one Hopf point, and yield a start for each curve that they meet."""
    plane, ruler = hopfs.problem.field, hopfs.problem.ruler
    axis = int(np.argmin(abs(hopf.tangent / ruler(hopf.u))[-2:]))
    line = Line(plane, axis, hopf.u[-1 - axis])
    cycles = Cycles(line.field, Ruler(*map(line.from_plane, astuple(ruler))))
    birth = replace(hopf, u=line.from_plane(hopf.u))
    for path in explore.cycles_from_hopf_points(cycles, [birth], []):
        starts: list[tuple[Orbits, Array, Node]] = []
        for node in explore.special([path], "cycle-fold"):
            shape = node.info.mesh
            both = np.hstack([cycles.states(node), cycles.functions(node.tangent, shape)])
            u = np.append(both, [node.tangent[-2], *node.u[-2:]])
            starts.append((CycleFolds(plane, ruler), u, node))
        last = path.nodes[-1]
        if path.ends[1] == HOMOCLINIC:  # Elsewhere on the curve the saddle may be slower.
            longer = Cycles(line.field, cycles.ruler, max_period=10 * cycles.period(last))
            last = follow(longer, last)[0][-1]
        if path.ends[1] in (HOMOCLINIC, SLOWED):
            starts.append((Homoclinics(plane, ruler), last.u, last))
        for problem, u, node in starts:
            guess = Node(line.to_plane(u), line.across(len(u) + 1), node.info)
            if start := correct(problem, guess.u, guess.tangent, guess):
                yield problem, start

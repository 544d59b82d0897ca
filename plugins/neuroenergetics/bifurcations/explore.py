"""Every curve of one kind within the ranges, each traced once."""

from collections.abc import Iterable
from dataclasses import replace
from typing import cast

import numpy as np

from neuroenergetics.bifurcations import seeds
from neuroenergetics.bifurcations.field import Array, Field
from neuroenergetics.bifurcations.periodic import SHRUNK, SLOWED, Cycles
from neuroenergetics.bifurcations.search import Ruler, search_around
from neuroenergetics.bifurcations.steady import Equilibria, Steady
from neuroenergetics.bifurcations.tracing import End, Node, Path, Termination, follow, settle, trace

AT_HOPF = End("the cycle shrank to a Hopf point")
AT_SADDLE_NODE = End("the period grows without bound at a fold of equilibria on the orbit")

_MOST_CURVES = 200


def equilibrium_paths(
    field: Field, samples: Array, kind: type[Equilibria] = Equilibria
) -> list[Path]:
    """The curves through some equilibria of a field with one free parameter, and their branches."""
    if not len(samples):
        return []
    problem = kind(field, Ruler.fitted(field, samples))
    paths: list[Path] = []
    visited = 0
    extend(paths, problem, samples)
    while visited < len(paths):  # Other curves begin where one is crossed or cut off.
        path, visited = paths[visited], visited + 1
        places = [node for node in path.nodes if node.kind == "branch-point"]
        places += [node for node, end in path.tips() if end.termination is not Termination.FINISHED]
        for node in places:
            if not problem.finished([path.nodes[len(path.nodes) // 2], node]):
                extend(paths, problem, search_around(field, node.u, problem.scale(node)))
    return sorted(paths, key=lambda path: np.median([node.u[0] for node in path.nodes]))


def extend(
    paths: list[Path], problem: Steady, guesses: Array, info: Iterable | None = None
) -> None:
    """Add to `paths` the curves through those `guesses` that lie on none of them yet."""
    if not len(guesses):
        return
    infos = [None] * len(guesses) if info is None else list(info)
    open_ = np.ones(len(guesses), dtype=bool)
    for path in paths:
        open_[open_] = ~path.covers(guesses[open_])
    while open_.any():
        k = int(open_.argmax())
        open_[k] = False
        start = settle(problem, Node(guesses[k], guesses[k], infos[k]))
        if start is None or any(path.covers(start.u[None])[0] for path in paths):
            continue
        if start.tangent[-1] < 0:
            start = replace(start, tangent=-start.tangent)
        path = trace(problem, start)
        open_[open_] = ~path.covers(guesses[open_])
        if is_new(path, paths):
            paths.append(path)
        if len(paths) > _MOST_CURVES:
            raise ValueError(
                f"There are more than {_MOST_CURVES} separate curves. Narrow the ranges, or, if "
                "the equations conserve a quantity, use it to eliminate a state."
            )


def is_new(path: Path, known: list[Path]) -> bool:
    """Whether a good part of `path` lies on none of the `known` paths."""
    positions = np.array([path.problem.position(node)[0] for node in path.nodes])
    covered = np.zeros(len(positions), dtype=bool)
    for other in known:
        covered[~covered] = other.covers(positions[~covered], slack=0.1)
    return bool(len(positions) > 1 and covered.mean() < 0.9)


def special(paths: Iterable[Path], *kinds: str) -> list[Node]:
    """The bifurcations of some kinds on `paths`."""
    return [node for path in paths for node in path.nodes if node.kind in kinds]


def cycles_from_hopf_points(problem: Cycles, hopfs: list[Node], folds: list[Node]) -> list[Path]:
    """The families of cycles that the Hopf points give birth to. One may join two of them."""
    paths, waiting = [], list(hopfs)
    while waiting:
        start = seeds.born_at(problem, waiting.pop(0).u)
        if start is not None:
            nodes, end = follow(problem, start)
            paths.append(_explained(Path(problem, nodes, (AT_HOPF, end)), hopfs, folds))
            if paths[-1].ends[1] == AT_HOPF:
                waiting = [hopf for hopf in waiting if not _touches(problem, nodes[-1], hopf, 0.02)]
    return paths


def cycle_paths(steady: list[Path], max_period: float | None, max_steps: int) -> list[Path]:
    """The cycles born at Hopf points, and other stable ones that runs at a few values find."""
    equilibria = steady[0].problem
    field = equilibria.field
    problem = Cycles(field, equilibria.ruler, max_period)
    problem.most_steps = max_steps
    hopfs, folds = special(steady, "hopf"), special(steady, "fold")
    paths = cycles_from_hopf_points(problem, hopfs, folds)
    samples = np.array([node.u for path in steady for node in path.nodes[::5]])
    for value in field.probes(0) if field.n > 1 else ():
        if any(_has_stable_cycle(path, value) for path in paths):
            continue
        for start in seeds.attracting(problem, samples, value):
            where = problem.position(start)[0][None]
            if not any(path.covers(where, slack=0.3)[0] for path in paths):
                path = _explained(trace(problem, start), hopfs, folds)
                if is_new(path, paths):
                    paths.append(path)
    return paths


def _has_stable_cycle(path: Path, value: float) -> bool:
    return any(a.info.stable and b.info.stable for a, b in path.spanning(value))


def _explained(path: Path, hopfs: list[Node], folds: list[Node]) -> Path:
    """`path` with its ends named for the bifurcations of equilibria at which they lie."""

    def explained(node: Node, end: End) -> End:
        if end == SHRUNK and any(_touches(problem, node, hopf, 0.02) for hopf in hopfs):
            return AT_HOPF
        at_fold = any(_touches(problem, node, fold, 0.01, 1e-3) for fold in folds)
        return AT_SADDLE_NODE if at_fold and end == SLOWED else end

    problem = cast(Cycles, path.problem)
    first, last = path.ends
    return replace(path, ends=(explained(path.nodes[0], first), explained(path.nodes[-1], last)))


def _touches(problem: Cycles, orbit: Node, point: Node, state: float, value: float = 0.01) -> bool:
    """Whether an orbit's slowest part is within given shares of the scales from an equilibrium."""
    reach = np.append(state * orbit.info.size, value * problem.ruler(point.u)[-1])
    return bool(np.all(abs(problem.slowest(orbit) - point.u) < reach))

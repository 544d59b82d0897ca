"""Pseudo-arclength continuation of any curve `F(u) = 0`, and the zeros of tests along it."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from itertools import chain, pairwise, product, repeat
from typing import Any

import numpy as np
from scipy import optimize, sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from brian_models.mathematics.newton import ON_BOUND
from neuroenergetics.bifurcations.field import Array, Field
from neuroenergetics.bifurcations.search import Ruler

CLOSED = "the curve closed on itself"
_NONE = np.empty(0)


@dataclass
class Node:
    """A point of a curve. `info` is whatever its problem wants to remember about it."""

    u: Array
    tangent: Array
    info: Any = None
    tests: Array = field(default_factory=_NONE.copy)
    noise: float | Array = 0.0
    """The size below which the sign of a test means nothing."""
    kind: str | None = None
    """The bifurcation that lies here, if any."""


class Termination(Enum):
    """How a curve came to an end. Files store the names."""

    FINISHED = "the curve has no more to it, or left the ranges"
    INTERRUPTED = "the model's own bounds or switches, or a limit on size, ended it"
    FAILED = "the numerical method gave up"


@dataclass(frozen=True)
class End:
    reason: str
    termination: Termination = Termination.FINISHED


class CurveProblem:
    """A curve's equations, one fewer than the unknowns. The free parameters come last in `u`.

    `anchor` is a nearby node, from which a problem takes its mesh, phase or orientation.
    """

    kind: str
    field: Field
    ruler: Ruler
    longest_step = 0.04
    shortest_step = 1e-7
    sharpest_turn = 0.25
    most_steps = 3000
    tolerance = 1e-9
    exhausted = End("the limit on the number of steps was reached", Termination.FAILED)

    def linearise(self, u: Array, anchor: Node) -> tuple[Array, Any]:
        """The residual and its Jacobian, dense or sparse."""
        raise NotImplementedError

    def scale(self, node: Node) -> Array:
        """The change in each unknown that makes a step of length one."""
        raise NotImplementedError

    def inspect(self, u: Array, tangent: Array, anchor: Node) -> Node:
        """The node at a solution, with its tests."""
        raise NotImplementedError

    def admits(self, node: Node) -> bool:
        """Whether a solution of the equations is truly of the kind that they stand for."""
        return True

    def classify(self, index: int, node: Node, before: Node, after: Node) -> str | None:
        """The bifurcation at which test `index` vanishes."""
        return None

    def margins(self, node: Node) -> dict[End, float]:
        """For each way in which the curve can end, a number that is then no longer positive."""
        values = node.u[-len(self.field.free) :].tolist()
        rooms: list[float] = []
        for value, (low, high) in zip(values, self.field.box.tolist(), strict=True):
            rooms += (value - low) / (high - low), (high - value) / (high - low)
        if self.field.bounds:
            rooms += list(self.bound_margins(node))
        return dict(zip(self._ends, rooms, strict=True))

    @cached_property
    def _ends(self) -> list[End]:
        sides = product(self.field.free, ("lower", "upper"))
        ends = [End(f"{name} reached the {side} end of its range") for name, side in sides]
        return ends + [End(reason, Termination.INTERRUPTED) for reason in self.field.bounds]

    def bound_margins(self, node: Node) -> Array:
        """How far a node is inside each of the bounds that `positive` and `limits` set."""
        return self.field.margins(node.u)

    def position(self, node: Node) -> tuple[Array, Array]:
        """Coordinates by which to tell nodes apart, and their scales."""
        return node.u, self.scale(node)

    def offset(self, difference: Array) -> Array:
        """The shortest form of a difference of positions."""
        return difference

    def refresh(self, node: Node) -> Node:
        """The node from which to take the next step; for an orbit, on a better mesh."""
        return node

    def recast(self, node: Node, like: Node) -> Node:
        """`node` in the same unknowns as its neighbour `like`."""
        return node

    def cost(self, node: Node) -> float:
        """For how many of `most_steps` a step from `node` counts."""
        return 1

    def step_limit(self, node: Node) -> float:
        return self.longest_step

    def finished(self, nodes: list[Node]) -> End | None:
        """An end that is approached but never crossed."""
        return None

    def stalled(self, node: Node) -> End:
        """Why no step leads on from `node`."""
        return End("Newton's method failed even at the shortest step", Termination.FAILED)


@dataclass
class Path:
    """A traced curve. Bifurcations are among its nodes."""

    problem: CurveProblem
    nodes: list[Node]
    ends: tuple[End, End]

    def tips(self) -> list[tuple[Node, End]]:
        return [(self.nodes[0], self.ends[0]), (self.nodes[-1], self.ends[1])]

    def spanning(self, value: float) -> Iterator[tuple[Node, Node]]:
        """The neighbours between which the last parameter passes `value`, on the same mesh."""
        for a, b in pairwise(self.nodes):
            if (a.u[-1] < value) != (b.u[-1] < value):
                yield self.problem.recast(a, b), b

    def covers(self, positions: Array, slack: float = 0.05) -> Array:
        """Which of some positions, one a row, lie on the curve."""
        corners, scales = self._corners
        chords = np.diff(corners, axis=0) / scales[:-1]
        covered = np.zeros(len(positions), dtype=bool)
        for first in range(0, len(positions), 100):
            some = slice(first, first + 100)
            offsets = self.problem.offset(positions[some, None] - corners[:-1]) / scales[:-1]
            covered[some] = _projection(offsets, chords, slack)[1].any(axis=1)
        return covered

    @cached_property
    def _corners(self) -> tuple[Array, Array]:
        positions, scales = zip(*map(self.problem.position, self.nodes), strict=True)
        return np.array(positions), np.array(scales)


def trace(problem: CurveProblem, start: Node) -> Path:
    """The whole curve through `start`."""
    ahead, last = follow(problem, start)
    if last.reason == CLOSED:
        return Path(problem, ahead, (last, last))
    behind, first = follow(problem, replace(start, tangent=-start.tangent))
    behind = [replace(node, tangent=-node.tangent) for node in behind[:0:-1]]
    return Path(problem, behind + ahead, (first, last))


def follow(problem: CurveProblem, start: Node) -> tuple[list[Node], End]:
    """The nodes from `start` on in the direction of its tangent, and why they end."""
    nodes, here = [start], start
    step = problem.step_limit(start) / 5
    work, watched = 0.0, _watched(start, problem.margins(start))
    while work < problem.most_steps:
        work += problem.cost(here)
        there, step, turn = _advance(problem, here, step)
        if there is None:
            return nodes, problem.stalled(here)
        margins = problem.margins(there)
        last, end = _cut(problem, here, there, margins, start if len(nodes) > 5 else None)
        nodes += [*_events(problem, here, last), last]
        if end := end or problem.finished(nodes):
            return nodes, end
        growth = min(2, 0.5 * problem.sharpest_turn / (turn + 1e-9))
        ahead = _watched(there, margins)
        wary = max(step * _approach(watched, ahead, there), problem.longest_step / 300)
        here = problem.refresh(there)
        watched = ahead if here is there else _watched(here, problem.margins(here))
        step = min(step * growth, wary, problem.step_limit(here))
    return nodes, problem.exhausted


def correct(problem: CurveProblem, guess: Array, direction: Array, anchor: Node) -> Node | None:
    """The node in the plane through `guess` that is normal to `direction`, if Newton finds it."""
    scale = problem.scale(anchor)
    normal = direction / scale
    u, previous = guess, np.inf
    with suppress(np.linalg.LinAlgError):
        for iteration in range(10):
            residual, jacobian = problem.linearise(u, anchor)
            sides = np.zeros((len(u), 2))
            sides[:-1, 0], sides[-1, 1] = -residual, 1
            change, tangent = _solve(jacobian, scale, normal, sides).T
            u, size = u + change * scale, _length(change)
            at_rounding = size < 100 * problem.tolerance and size > previous / 2
            if size < problem.tolerance or at_rounding:
                return problem.inspect(u, tangent * scale / _length(tangent), anchor)
            if not size < (previous if iteration > 1 else 10):
                break
            previous = size
    return None


def settle(problem: CurveProblem, guess: Node) -> Node | None:
    """The node of a dense problem that is nearest to `guess`, with a tangent of either sign."""
    scale = problem.scale(guess)
    with suppress(np.linalg.LinAlgError):
        jacobian = problem.linearise(guess.u, guess)[1] * scale
        rows = np.linalg.norm(jacobian, axis=1, keepdims=True)
        if np.all(np.isfinite(rows) & (rows > 0)):
            node = correct(problem, guess.u, np.linalg.svd(jacobian / rows)[2][-1] * scale, guess)
            return node if node and inside(problem, node) and problem.admits(node) else None
    return None


def inside(problem: CurveProblem, node: Node) -> bool:
    return all(margin >= -ON_BOUND for margin in problem.margins(node).values())


def between(problem: CurveProblem, a: Node, b: Node, fraction: float) -> Node:
    """The node some way from `a` to `b`. Where the curve is singular, it is interpolated."""
    s, chord, scale = fraction, b.u - a.u, problem.scale(a)
    length = _length(chord / scale)
    ta, tb = (node.tangent * length / _length(node.tangent / scale) for node in (a, b))
    guess = a.u + s * chord + s * (1 - s) * ((1 - s) * (ta - chord) - s * (tb - chord))
    node = correct(problem, guess, chord, a)
    if node and _length((node.u - guess) / scale) < 0.02 * length:
        return node
    try:
        return problem.inspect(guess, (1 - s) * a.tangent + s * b.tangent, a)
    except np.linalg.LinAlgError:  # Exactly on a pole, such as a time constant of zero.
        return between(problem, a, b, 0.999 * s) if s > 0.01 else a


def locate(
    problem: CurveProblem, a: Node, b: Node, test: Callable[[Node], float]
) -> tuple[float, Node]:
    """Where between two nodes a test changes sign: the fraction of the way, and the node."""
    seen = {0.0: a, 1.0: b}

    def value(fraction: float) -> float:
        if fraction not in seen:
            seen[fraction] = between(problem, a, b, fraction)
        found = test(seen[fraction])
        return found if np.isfinite(found) else np.nan_to_num(found)

    fraction = 0.0
    if value(0.0) * value(1.0) <= 0:
        fraction = optimize.brentq(value, 0, 1, xtol=problem.tolerance / 10, maxiter=50, disp=False)
        value(fraction)
    return fraction, replace(seen[fraction])


def _advance(problem: CurveProblem, here: Node, step: float) -> tuple[Node | None, float, float]:
    """The next node, the step that reached it, and the angle through which the curve turned."""
    scale = problem.scale(here)
    direction = _unit(here.tangent / scale)
    while step > problem.shortest_step:
        guess = here.u + step * direction * scale
        if there := correct(problem, guess, here.tangent, here):
            turn = _length(_unit(there.tangent / scale) - direction)
            turn = max(turn, 2 * _length((there.u - guess) / scale) / step)
            if turn < problem.sharpest_turn:
                return there, step, turn
        step /= 3
    return None, step, 0.0


def _cut(
    problem: CurveProblem, here: Node, there: Node, margins: dict[End, float], start: Node | None
) -> tuple[Node, End | None]:
    """The step's last node: `there`, unless the curve ends or returns to `start` before it."""
    ends = [
        (*locate(problem, here, there, lambda node, end=end: problem.margins(node)[end]), end)  # type: ignore[misc]
        for end, margin in margins.items()
        if margin < -ON_BOUND
    ]
    if ends:
        fraction, last, end = min(ends, key=lambda found: found[0])
        for short in 1e-9, 1e-6, 1e-3:  # Rounding must not put the last node past a model's bound.
            if end.reason in problem.field.bounds and problem.margins(last)[end] <= 0 < fraction:
                last = between(problem, here, there, fraction * (1 - short))
        return last, end
    if start is not None:
        a, scale = problem.position(here)
        chord = (problem.position(there)[0] - a) / scale
        offset = problem.offset(problem.position(start)[0] - a) / scale
        if _length(offset) > 2 * _length(chord) + 1e-6:
            return there, None
        along, on_chord = _projection(offset, chord, 0.05)
        same_way = (
            start.u.shape != here.u.shape
            or start.tangent @ (here.tangent / problem.scale(here) ** 2) > 0
        )
        if on_chord and 0 < along < 1 and same_way:
            return between(problem, here, there, float(along)), End(CLOSED)
    return there, None


def _events(problem: CurveProblem, a: Node, b: Node) -> Iterator[Node]:
    """The bifurcations between two nodes, in order."""
    if (a.tests * b.tests > 0).all():
        return
    if np.isnan(b.tests).all() and not np.isnan(a.tests).any():
        b = between(problem, a, b, 0.99)  # A test may be undefined at the very end of a curve.
    size = np.maximum(abs(a.tests), abs(b.tests))
    found = []
    for k in np.flatnonzero(((a.tests > 0) != (b.tests > 0)) & (size > a.noise)):
        with suppress(np.linalg.LinAlgError):
            fraction, node = locate(problem, a, b, lambda node, k=k: node.tests[k])  # type: ignore[misc]
            # A test also changes sign at a pole or a jump, but is not small there.
            small = np.clip(10 * a.noise, 1e-3 * size, 0.03 * size)[k]
            if abs(node.tests[k]) < min(small, 0.1 * abs(a.tests[k])):
                node.kind = problem.classify(k, node, a, b)
                found.append((fraction, node))
    previous = -1.0, None
    for fraction, node in sorted(found, key=lambda pair: pair[0]):
        if node.kind and (fraction - previous[0] > 1e-6 or node.kind != previous[1]):
            previous = fraction, node.kind  # type: ignore[assignment]
            yield node


def _watched(node: Node, margins: dict[End, float]) -> list[float]:
    return [*node.tests.tolist(), *margins.values()]


def _approach(old: list[float], new: list[float], node: Node) -> float:
    """How many steps like the last go just past the nearest zero that the tests are heading for.

    Steps so limited cannot leap over two zeros that lie close together.
    """
    noise = chain(np.full(len(node.tests), node.noise).tolist(), repeat(0))  # Margins have none.
    falling = [
        b / (a - b)
        for a, b, least in zip(old, new, noise, strict=False)
        if a * b > 0 and least < abs(b) < abs(a)
    ]
    return 1.3 * min(falling, default=np.inf)


def _projection(offsets: Array, chord: Array, slack: float) -> tuple[Array, Array]:
    """How far along a chord some points lie, and whether they lie on it."""
    length = np.linalg.norm(chord, axis=-1)
    fraction = np.sum(offsets * chord, axis=-1) / (length**2 + 1e-300)
    distance = np.linalg.norm(offsets - np.clip(fraction, 0, 1)[..., None] * chord, axis=-1)
    return fraction, distance < slack * length + 1e-6


def _solve(jacobian: Any, scale: Array, normal: Array, sides: Array) -> Array:
    """Solve with the Jacobian in scaled unknowns, bordered by `normal`."""
    if not sparse.issparse(jacobian):
        matrix = np.concatenate([jacobian * scale, normal[None]])
        rows = abs(matrix).max(axis=1, keepdims=True)
        *_, solution, singular = lapack.dgesv(matrix / rows, sides / rows)
        if singular:
            raise np.linalg.LinAlgError("The Jacobian is singular.")
        return solution
    last = len(scale) - 1
    data = np.append(jacobian.data * scale[jacobian.indices], normal)
    columns = np.append(jacobian.indices, np.arange(last + 1, dtype=np.int32))
    starts = np.append(jacobian.indptr, len(data)).astype(np.int32)
    rows = np.maximum.reduceat(abs(data), starts[:-1])
    data /= np.repeat(rows, np.diff(starts))
    if not np.isfinite(data).all():
        raise np.linalg.LinAlgError("The Jacobian is not finite.")
    try:
        matrix = sparse.csr_array((data, columns, starts)).tocsc()
        return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.1).solve(sides / rows[:, None])
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from error


def _unit(vector: Array) -> Array:
    return vector / _length(vector)


def _length(vector: Array) -> float:
    return vector.dot(vector) ** 0.5

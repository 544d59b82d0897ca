"""Curves on which the state is an equilibrium: plain ones, folds and Hopf points."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from neuroenergetics.bifurcations.field import Array, Field
from neuroenergetics.bifurcations.search import Ruler
from neuroenergetics.bifurcations.tracing import CurveProblem, End, Node, Termination

AT_BOGDANOV_TAKENS = End("the frequency fell to zero at a Bogdanov-Takens point")


class Steady(CurveProblem):
    """What these curves share: `u` is the state and the free parameters."""

    def __init__(self, field: Field, ruler: Ruler) -> None:
        self.field, self.ruler = field, ruler
        self._last: tuple[Node | None, Array] = None, ruler.spread

    def scale(self, node: Node) -> Array:
        last, scale = self._last
        if node is not last:
            scale = np.where(self.field.angles, np.pi, self.ruler(node.u))
            self._last = node, scale
        return scale

    def offset(self, difference: Array) -> Array:
        return self.field.wrapped(difference)

    def finished(self, nodes: list[Node]) -> End | None:
        u = nodes[-1].u
        far = self.ruler(u) / np.maximum(self.ruler.spread, self.ruler(nodes[0].u))
        if far.max() > 1e5:
            return End(
                f"{self.field.names[far.argmax()]} grew without bound", Termination.INTERRUPTED
            )
        return None

    def stalled(self, node: Node) -> End:
        scale = self.scale(node)
        reach = 1e-4 * node.tangent / np.linalg.norm(node.tangent / scale)
        if condition := self.field.switch_between(node.u - reach, node.u + reach):
            return End(f"the equations switch where {condition}", Termination.INTERRUPTED)
        around = node.u + np.vstack([reach, np.diag(1e-6 * scale), np.diag(-1e-6 * scale)])
        for u in around:
            for end, margin in CurveProblem.margins(self, Node(u, reach)).items():
                if margin < 0:
                    return end
        if not np.isfinite(self.field(around)).all():
            return End("the equations are undefined beyond this point", Termination.INTERRUPTED)
        return super().stalled(node)


class Equilibria(Steady):
    """Equilibria in one parameter. A node's `info` is its eigenvalues, the leading one first.

    The tests are the sign of their product and each real part. So only an eigenvalue that crosses
    the imaginary axis is an event, and a neutral saddle is none.
    """

    kind = "equilibrium"

    def linearise(self, u: Array, anchor: Node) -> tuple[Array, Array]:
        return self.field.linearise(u)

    def inspect(self, u: Array, tangent: Array, anchor: Node) -> Node:
        values = eigenvalues(self.field, u)
        nearest_zero = np.sign(np.prod(np.sign(values)).real) * abs(values).min()
        tests = np.append(nearest_zero, values.real)
        return Node(u, tangent, values, tests, 1e-13 * abs(values).max())

    def classify(self, index: int, node: Node, before: Node, after: Node) -> str | None:
        if index == 0:
            return "fold" if before.tangent[-1] * after.tangent[-1] < 0 else "branch-point"
        value = node.info[index - 1]
        if abs(value.imag) > 1e3 * abs(value.real) + 1e-6 * abs(before.info[index - 1]):
            return "hopf"
        # Symmetry can make two real eigenvalues cross at once, which the first test misses.
        return "branch-point" if before.tests[0] * after.tests[0] > 0 else None

    def finished(self, nodes: list[Node]) -> End | None:
        recent = np.array([node.u for node in nodes[-4:]]) / self.scale(nodes[-1])
        if abs(recent[:, -1]).max() < 1e-9 and np.ptp(recent, axis=0).max() > 0.01:
            return End(
                f"the state runs on while {self.field.free[0]} stays at zero",
                Termination.INTERRUPTED,
            )
        return super().finished(nodes)


class NullVectors(NamedTuple):
    left: Array
    right: Array


class Folds(Steady):
    """Equilibria whose Jacobian has a singular value of zero."""

    kind = "fold"
    longest_step = 0.02
    events = ("cusp", "bogdanov-takens")

    def linearise(self, u: Array, anchor: Node) -> tuple[Array, Array]:
        f, jacobian = self.field.linearise(u)
        left, right = self._null_vectors(jacobian, anchor)
        singular_value = left @ jacobian[:, : self.field.n] @ right
        gradient = left @ self.field.second(u, right)
        return np.append(f, singular_value), np.vstack([jacobian, gradient])

    def inspect(self, u: Array, tangent: Array, anchor: Node) -> Node:
        n = self.field.n
        left, right = vectors = self._null_vectors(self.field.linearise(u)[1], anchor)
        scale = self.ruler.spread[:n]
        left, right = left / np.linalg.norm(left * scale), right / np.linalg.norm(right / scale)
        quadratic = left @ self.field.second(u, right)[:, :n] @ right
        return Node(u, tangent, vectors, np.array([quadratic, left @ right]), 1e-13)

    def admits(self, node: Node) -> bool:
        """A branch point is singular too, but no parameter moves it along the null vector."""
        n, scale, (left, right) = self.field.n, self.scale(node), node.info
        push = (left @ self.field.linearise(node.u)[1] * scale)[n:]
        bend = left @ self.field.second(node.u, right) * scale
        return bool(np.linalg.norm(push) > 1e-6 * np.linalg.norm(bend))

    def classify(self, index: int, node: Node, before: Node, after: Node) -> str | None:
        return self.events[index] if self.admits(node) else None

    def _null_vectors(self, jacobian: Array, anchor: Node) -> NullVectors:
        """The vectors of the least singular value, pointing the same way as the anchor's."""
        n, scale = self.field.n, self.scale(anchor)
        rows = np.linalg.norm(jacobian * scale, axis=1) + 1e-300
        lefts, _, rights = np.linalg.svd((jacobian * scale)[:, :n] / rows[:, None])
        left, right = lefts[:, -1], rights[-1]
        if anchor.info is not None:
            left = left * np.copysign(1, left @ (anchor.info.left * rows))
            right = right * np.copysign(1, right @ (anchor.info.right / scale[:n]))
        return NullVectors(left / rows, right * scale[:n])


class Hopfs(Steady):
    """Equilibria with two eigenvalues of sum zero. A node's `info` is their product, omega**2.

    Sum and product stay smooth where the pair turns real, so the curve can end exactly there.
    """

    kind = "hopf"
    longest_step = 0.02
    events = ("generalized-hopf",)

    def linearise(self, u: Array, anchor: Node) -> tuple[Array, Array]:
        f, jacobian = self.field.linearise(u)
        values, rights = np.linalg.eig(jacobian[:, : self.field.n])
        pair, lefts = _critical_pair(values, anchor.info), np.linalg.inv(rights)
        gradient = sum(lefts[k] @ self.field.second(u, rights[:, k]) for k in pair)
        return np.append(f, values[pair].sum().real), np.vstack([jacobian, np.real(gradient)])

    def inspect(self, u: Array, tangent: Array, anchor: Node) -> Node:
        values = eigenvalues(self.field, u)
        product = values[_critical_pair(values, anchor.info)].prod().real
        coefficient = np.nan
        if product > 1e-8 * anchor.info:
            coefficient = lyapunov(self.field, u, np.sqrt(product))
        noise = 1e-11 / np.max(self.ruler.spread[: self.field.n]) ** 2
        return Node(u, tangent, product, np.array([coefficient]), noise)

    def classify(self, index: int, node: Node, before: Node, after: Node) -> str | None:
        return self.events[index]

    def margins(self, node: Node) -> dict[End, float]:
        # Scaled up, because slow oscillations have products far below the tolerance of a margin.
        return super().margins(node) | {AT_BOGDANOV_TAKENS: 1e12 * node.info}


class CodimensionTwo(Steady):
    """The points at which one test of a fold or Hopf curve vanishes, in three parameters.

    The equations are exact. Only the gradient of the test is a central difference.
    """

    def __init__(self, kind: str, field: Field, ruler: Ruler) -> None:
        super().__init__(field, ruler)
        self.kind = kind
        self._base = Folds(field, ruler) if kind in Folds.events else Hopfs(field, ruler)
        self._index = self._base.events.index(kind)

    def linearise(self, u: Array, anchor: Node) -> tuple[Array, Array]:
        def test(at: Array) -> float:
            return self._base.inspect(at, at, anchor).tests[self._index]

        residual, jacobian = self._base.linearise(u, anchor)
        shifts = np.diag(1e-6 * self.scale(anchor))
        gradient = [(test(u + h) - test(u - h)) / (2 * h.sum()) for h in shifts]
        return np.append(residual, test(u)), np.vstack([jacobian, gradient])

    def inspect(self, u: Array, tangent: Array, anchor: Node) -> Node:
        node = self._base.inspect(u, tangent, anchor)
        slope = tangent[-1] / self.ruler.spread[-1]
        node.tests, node.noise = np.append(slope, np.delete(node.tests, self._index)), 1e-8
        return node

    def classify(self, index: int, node: Node, before: Node, after: Node) -> str | None:
        return ("turning-point", "bogdanov-takens-cusp")[index]

    def margins(self, node: Node) -> dict[End, float]:
        return self._base.margins(node)

    def finished(self, nodes: list[Node]) -> End | None:
        # The Lyapunov coefficient has a pole at zero frequency, so that end is only approached.
        if self.kind in Hopfs.events and nodes[-1].info < 1e-3 * nodes[0].info:
            return AT_BOGDANOV_TAKENS
        return super().finished(nodes)


def eigenvalues(field: Field, u: Array) -> Array:
    """Those of the Jacobian, by falling real part."""
    return np.sort_complex(np.linalg.eigvals(field.jacobian(u)))[::-1]


def hopf_frequency(values: Array) -> float:
    """The angular frequency of the complex pair that is nearest to the imaginary axis."""
    pairs = values[values.imag > 0]
    return float(pairs[np.argmin(abs(pairs.real / pairs.imag))].imag)


def hopf_vectors(jacobian: Array, omega: float) -> tuple[Array, Array]:
    """The row `p` and column `q` of the eigenvalue `i omega`, with `|q| = 1` and `p @ q = 1`."""
    values, lefts, rights = linalg.eig(jacobian, left=True)
    k = np.argmin(abs(values - 1j * omega))
    p, q = lefts[:, k].conj(), rights[:, k]
    return p / (p @ q), q


def lyapunov(field: Field, u: Array, omega: float) -> float:
    """The first Lyapunov coefficient, in Kuznetsov's normalisation with 1/(2 omega)."""
    jacobian = field.jacobian(u)
    p, q = hopf_vectors(jacobian, omega)
    with_q: Any = field.second(u, q)[:, : field.n]
    with suppress(np.linalg.LinAlgError):
        mean = np.linalg.solve(jacobian, with_q @ q.conj())
        harmonic = np.linalg.solve(2j * omega * np.eye(field.n) - jacobian, with_q @ q)
        cubic = field.third(u, q, q, q.conj()) - 2 * with_q @ mean + with_q.conj() @ harmonic
        return float((p @ cubic).real / (2 * omega))
    return np.nan  # A third eigenvalue is zero, and the coefficient has a pole.


def _critical_pair(values: Array, product: float) -> list[int]:
    """The two eigenvalues whose sum is nearest to zero and whose product is nearest `product`."""
    products = np.outer(values, values)
    drift = abs(products - product) / (np.sqrt(abs(products)) + np.sqrt(abs(product)) + 1e-300)
    misfit = abs(values[:, None] + values) + drift
    np.fill_diagonal(misfit, np.inf)
    return list(divmod(int(misfit.argmin()), len(values)))

"""The slopes of a model's states and their exact derivatives, as functions of NumPy arrays."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import chain

import numpy as np
import sympy
from numpy.typing import ArrayLike
from sympy.core.relational import Relational

from brian_models.mathematics.derivatives import Tape
from brian_models.mathematics.symbolic import System, symbol

Array = np.ndarray
_Function = Callable[..., list[ArrayLike]]


class VectorField:
    """The right side `f(u)` of one cell or region, without noise, in working units.

    `u` holds the `states`, then the `free` names, then the `carried` ones. Each method takes one
    `u`, or a stack with one in each row.

    Args:
        system: The equations.
        numbers: The value of each other name in them. The time is zero, as is an input that
            is not given.
        states: The states whose slopes make up `f`; by default all.
        free: Parameters by which `f` is differentiated too.
        carried: Other names whose values differ from row to row.
        positive: States and subexpressions that must stay above zero.
    """

    def __init__(
        self,
        system: System,
        numbers: Mapping[str, ArrayLike],
        *,
        states: Sequence[str] | None = None,
        free: Sequence[str] = (),
        carried: Sequence[str] = (),
        positive: Sequence[str] = (),
    ) -> None:
        self.states = system.states if states is None else tuple(states)
        self.free, self.n = tuple(free), len(self.states)
        self.names = (*self.states, *free, *carried)
        given = {*numbers, *self.names}
        no_input = {symbol(name): sympy.S.Zero for name in system.sources.keys() - given}
        self.drift = tuple(system.drift[name].xreplace(no_input) for name in self.states)
        bounds = _bounds(system, positive)
        self.bounds = list(bounds)
        """What it means that each of `margins` reaches zero. Those of `positive` come first."""
        self.open_bounds = len({*positive})
        """How many of `bounds` forbid a margin of zero too."""
        margins = tuple(margin.xreplace(no_input) for margin in bounds.values())
        fixed = sorted(names_in(*self.drift, *margins) - {*self.names})
        self.constants = {x: np.asarray(0 if x == "t" else numbers[x], float)[()] for x in fixed}
        self._code = _derivatives(self.drift, margins, self.names, len(self.free), tuple(fixed))

    def __call__(self, u: Array) -> Array:
        return self._evaluate(self._code.drift, u)

    def linearise(self, u: Array) -> tuple[Array, Array]:
        """`f`, and its Jacobian with a column for each state and each free parameter."""
        both = self._matrix(self._evaluate(self._code.first, u))
        return both[..., 0], both[..., 1:]

    def jacobian(self, u: Array) -> Array:
        """The Jacobian in the states alone."""
        return self.linearise(u)[1][..., : self.n]

    def second(self, u: Array, v: Array) -> Array:
        """The derivative of `jacobian(u) @ v`, with the columns of `linearise`."""
        return self._matrix(self._evaluate(self._code.second, u, v))

    def third(self, u: Array, a: Array, b: Array, c: Array) -> Array:
        """The third derivative in the states, applied to three directions."""
        return self._evaluate(self._code.third, u, a, b, c)

    def margins(self, u: Array) -> Array:
        """How far `u` is inside each bound that the model sets; negative outside."""
        return self._evaluate(self._code.margins, u)

    @property
    def conditions(self) -> list[Relational]:
        """The comparisons at which the equations switch."""
        return self._code.conditions

    def sides(self, u: Array) -> Array:
        """Which of `conditions` hold."""
        return self._evaluate(self._code.sides, u)

    def _evaluate(self, function: _Function, *vectors: Array) -> Array:
        values = function(*chain(*[vector.T for vector in vectors], self.constants.values()))
        kind = np.result_type(*vectors)
        if vectors[0].ndim == 1:
            return np.array(values, dtype=kind)
        stack = np.empty((len(values), len(vectors[0])), dtype=kind)
        for row, value in zip(stack, values, strict=True):
            row[:] = value
        return stack.T

    def _matrix(self, columns: Array) -> Array:
        shape = (*columns.shape[:-1], columns.shape[-1] // self.n, self.n)
        return columns.reshape(shape).swapaxes(-1, -2)


def names_in(*expressions: sympy.Basic) -> set[str]:
    """The names of the symbols in some expressions."""
    return {str(x) for expression in expressions for x in expression.free_symbols}


def _bounds(system: System, positive: Sequence[str]) -> dict[str, sympy.Expr]:
    bounds = {f"{x} reached zero": system.derived.get(x, symbol(x)) for x in positive}
    for name, (low, high) in system.limits.items():
        for side, margin in ("lower", symbol(name) - low), ("upper", high - symbol(name)):
            if not margin.has(sympy.oo, -sympy.oo):
                bounds[f"{name} reached its {side} limit"] = system.expanded(margin)
    return bounds


class _Derivatives:
    """The generated functions of one set of equations. Each is made when first needed."""

    def __init__(self, drift: tuple, margins: tuple, names: tuple, free: int, fixed: tuple) -> None:
        self._tape = Tape()
        self._drift = [self._tape.add(f) for f in drift]
        self._names = [symbol(name) for name in names]
        self._unknowns = self._names[: len(drift) + free]
        self._fixed = [symbol(name) for name in fixed]
        self._directions = [sympy.symbols(f"_{letter}:{len(drift)}") for letter in "abc"]
        conditions = {c for f in drift for c in f.atoms(Relational)}
        conditions |= {g.args[0] > 0 for f in drift for g in f.atoms(sympy.Abs, sympy.sign)}
        self.conditions = sorted(conditions, key=str)
        self.drift = self._compile(self._drift)
        self.first = self._compile(self._drift + self._columns(self._drift))
        self.margins = self._compile([self._tape.add(margin) for margin in margins])

    @cached_property
    def second(self) -> _Function:
        return self._compile(self._columns(self._along(1)), 1)

    @cached_property
    def third(self) -> _Function:
        return self._compile(self._along(3), 3)

    @cached_property
    def sides(self) -> _Function:
        return self._compile([self._tape.add(condition) for condition in self.conditions])

    def _columns(self, outputs: list[sympy.Expr]) -> list[sympy.Expr]:
        return [d for x in self._unknowns for d in self._tape.derivative(outputs, {x: sympy.S.One})]

    def _along(self, order: int) -> list[sympy.Expr]:
        outputs = self._drift
        for direction in self._directions[:order]:
            rates = dict(zip(self._unknowns, direction, strict=False))
            outputs = self._tape.derivative(outputs, rates)
        return outputs

    def _compile(self, outputs: list[sympy.Expr], order: int = 0) -> _Function:
        directions = [x for direction in self._directions[:order] for x in direction]
        return self._tape.compile(outputs, [*self._names, *directions, *self._fixed])


_derivatives = lru_cache(maxsize=64)(_Derivatives)

"""Exact derivatives of SymPy expressions, by the chain rule on one operation at a time.

SymPy's own third derivatives of a conductance-based model fill pages and take many seconds.
Here each operation is named once and differentiated once, so the code grows only linearly.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy
from sympy.core.relational import Relational

_WHERE = sympy.Function("where")
_COMPARISONS = {
    "<": "less", "<=": "less_equal", ">": "greater", ">=": "greater_equal",
    "==": "equal", "!=": "not_equal",
}  # fmt: skip
_STEPWISE = {"sign", "floor", "ceiling", *_COMPARISONS.values()}


class Tape:
    """A list of assignments, each of one operation on numbers, arguments or earlier results."""

    def __init__(self) -> None:
        self._steps: dict[sympy.Symbol, Any] = {}
        self._names: dict[Any, Any] = {}

    def add(self, expression: Any) -> Any:
        """The symbol or number that holds the value of `expression`."""
        if expression.is_Atom:
            return expression
        if expression not in self._names:
            simpler = _rewritten(expression)
            step = simpler.func(*map(self.add, simpler.args)) if simpler.args else simpler
            if simpler is not expression or step != expression:
                self._names[expression] = self.add(step)
            else:
                name = self._names[expression] = sympy.Symbol(f"_{len(self._steps)}")
                self._steps[name] = step
        return self._names[expression]

    def derivative(self, outputs: Sequence[Any], direction: Mapping[Any, Any]) -> list[Any]:
        """How fast `outputs` change if each argument in `direction` changes at the rate given."""
        rates = dict(direction)
        for name, step in self._needed(outputs):
            inner = [rates.get(argument, sympy.S.Zero) for argument in step.args]
            if any(rate != 0 for rate in inner):
                rates[name] = self.add(_chain_rule(name, step, inner))
        return [sympy.sympify(rates.get(output, 0)) for output in outputs]

    def compile(self, outputs: Sequence[Any], arguments: Sequence[Any]) -> Callable[..., Any]:
        """A function of NumPy scalars or arrays that returns the list of `outputs`."""
        steps = self._needed(outputs)
        functions = {name: getattr(np, name) for name in ("where", *_COMPARISONS.values())}
        return sympy.lambdify(
            arguments, list(outputs), [functions, "numpy"], cse=lambda same: (steps, same)
        )

    def _needed(self, outputs: Sequence[Any]) -> list[tuple[sympy.Symbol, Any]]:
        wanted = set(outputs)
        for name, step in reversed(self._steps.items()):
            if name in wanted:
                wanted.update(step.args)
        return [(name, step) for name, step in self._steps.items() if name in wanted]


def _chain_rule(name: sympy.Symbol, step: Any, rates: list[Any]) -> Any:
    arguments = step.args
    moving = [(k, rate) for k, rate in enumerate(rates) if rate != 0]
    if step.is_Add:
        return sympy.Add(*rates)
    if step.is_Mul:
        return sympy.Add(*(sympy.Mul(*arguments[:k], r, *arguments[k + 1 :]) for k, r in moving))
    if step.is_Pow:
        base, power = arguments
        partials = power * base ** (power - 1), name * sympy.log(base)
        return sympy.Add(*(partials[k] * rate for k, rate in moving))
    if step.func == _WHERE:
        return rates[1] if rates[1] == rates[2] else _WHERE(arguments[0], *rates[1:])
    if step.func.__name__ in _STEPWISE:
        return sympy.S.Zero
    return sympy.Add(*(step.fdiff(k + 1) * rate for k, rate in moving))


def _rewritten(expression: Any) -> Any:
    """The same value in operations that `_chain_rule` knows. Conditions become 0 or 1."""
    arguments = expression.args
    if isinstance(expression, Relational):
        return sympy.Function(_COMPARISONS[expression.rel_op])(*arguments)
    match expression.func.__name__:
        case "Piecewise":
            value = sympy.nan
            for piece, condition in reversed(arguments):
                value = piece if condition == sympy.true else _WHERE(condition, piece, value)
            return value
        case "ITE":
            return _WHERE(*arguments)
        case "And":
            return _WHERE(arguments[0], sympy.And(*arguments[1:]), 0)
        case "Or":
            return _WHERE(arguments[0], 1, sympy.Or(*arguments[1:]))
        case "Not":
            return _WHERE(arguments[0], 0, 1)
        case "Abs":
            return _WHERE(arguments[0] < 0, -arguments[0], arguments[0])
        case "exprel":  # (exp(x) - 1)/x, which is 0/0 at the origin.
            (x,) = arguments
            series = sympy.Add(*(x**k / sympy.factorial(k + 1) for k in range(8)))
            return _WHERE(sympy.Function("less")(x**2, 0.0025), series, (sympy.exp(x) - 1) / x)
    return expression

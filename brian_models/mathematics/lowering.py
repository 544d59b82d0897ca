"""Rewrites Brian2's functions in those of another language, and the base of the printers.

A `System` keeps `clip` as it was written. `lowered` turns it into branches for a language that has
those, and into `Min` and `Max` for one that has not.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cache
from typing import ClassVar, Self

import sympy
from sympy.functions.elementary.piecewise import ExprCondPair

COMMON_FUNCTIONS = ("exp", "log", "log10", "sin", "cos", "tan", "sinh", "cosh", "tanh", "floor")
"""The functions that every language has, under SymPy's names."""


class Clip(sympy.Function):
    """Brian2's `clip(x, low, high)`. A bound may be infinite."""

    nargs = 3


class _Branch(ExprCondPair):
    def __new__(cls, value: sympy.Expr, condition: sympy.Basic) -> Self:
        return sympy.Tuple.__new__(cls, value, condition)


class Piecewise(sympy.Piecewise):
    """Branches that stay as they were written.

    SymPy's own draw powers and comparisons into themselves, which divides by the zero of a branch
    that is never taken, and doubles their number at each level.
    """

    def __new__(cls, *branches: Iterable[sympy.Basic], **options: bool) -> sympy.Expr:
        kept: list[_Branch] = []
        for branch in (_Branch(*pair) for pair in branches):
            if branch.cond is not sympy.false and not (kept and kept[-1].cond is sympy.true):
                kept.append(branch)
        if len({branch.expr for branch in kept}) == 1:
            return kept[0].expr
        return sympy.Basic.__new__(cls, *kept)

    def _eval_power(self, exponent: sympy.Expr) -> None:
        return None


class Abs(sympy.Abs):
    """The size of a real number. SymPy's own splits a root into real and imaginary parts."""

    @classmethod
    def eval(cls, x: sympy.Expr) -> sympy.Expr | None:
        return abs(x) if x.is_number else None

    def _eval_derivative(self, variable: sympy.Symbol) -> sympy.Expr:
        return sympy.sign(self.args[0]) * self.args[0].diff(variable)


class tanh(sympy.tanh):
    """That of a real number. SymPy's own expands its argument to learn whether it is finite."""

    is_real = True


def indicator(condition: sympy.Basic) -> sympy.Expr:
    """1 where a condition holds, and 0 elsewhere."""
    return Piecewise((1, condition), (0, True))


def lowered(
    expression: sympy.Basic,
    functions: Collection[str] | None = None,
    values: Mapping[sympy.Symbol, sympy.Basic] | None = None,
) -> sympy.Basic:
    """An expression without `clip`, and without the other functions that a language lacks.

    Args:
        expression: An expression or a condition of a `System`.
        functions: SymPy's names for the functions of the language; by default it has them all.
        values: Lowered expressions to put in place of symbols.
    """
    rules = {x: rule for x, rule in _REWRITES.items() if functions and x not in functions}
    rules["Abs"] = Abs  # SymPy's own stands for the root of a square.
    rules["tanh"] = tanh
    rules["Clip"] = _extremes if functions and "Min" in functions else _branches

    @cache  # SymPy's own methods would visit a part again wherever it recurs.
    def visit(x: sympy.Basic) -> sympy.Basic:
        if values and x in values:
            return values[x]
        arguments = tuple(map(visit, x.args))
        if type(x).__name__ == "exprel" and arguments[0].is_number and arguments[0] != 0:
            return (sympy.exp(arguments[0]) - 1) / arguments[0]  # Brian2's has no numerical value.
        if rule := rules.get(type(x).__name__):
            return rule(*arguments)
        return x if arguments == x.args else x.func(*arguments)

    return visit(sympy.sympify(expression))


def _branches(x: sympy.Expr, low: sympy.Expr, high: sympy.Expr) -> sympy.Expr:
    below = [(low, x < low)] if _is_finite(low) else []
    above = [(high, x > high)] if _is_finite(high) else []
    return Piecewise(*below, *above, (x, True))


def _extremes(x: sympy.Expr, low: sympy.Expr, high: sympy.Expr) -> sympy.Expr:
    x = sympy.Max(x, low, evaluate=False) if _is_finite(low) else x
    return sympy.Min(x, high, evaluate=False) if _is_finite(high) else x


def _is_finite(bound: sympy.Expr) -> bool:
    return not bound.has(-sympy.oo, sympy.oo)


_REWRITES: dict[str, Callable[..., sympy.Expr]] = {
    "log1p": lambda x: sympy.log(1 + x),
    "sign": lambda x: indicator(x > 0) - indicator(x < 0),
    "cot": lambda x: 1 / sympy.tan(x),  # SymPy's word for tan(pi/2 - x).
}


class ExpressionPrinter(ABC):
    """What the printers of C++, NESTML and NMODL share: conditions, and the names of functions."""

    language: ClassVar[str]
    functions: ClassVar[Mapping[str, str]]
    """The language's name for each function that it has, by SymPy's name."""
    logic: ClassVar[Mapping[str, str]]
    """Its words for "And", "Or", "Not", "True" and "False"."""

    def condition(self, condition: sympy.Basic) -> str:
        """The code of a lowered condition. A number holds unless it is zero."""
        if condition in (sympy.true, sympy.false):
            return self.logic[str(condition)]
        if isinstance(condition, sympy.Expr):
            condition = sympy.Ne(condition, 0, evaluate=False)
        if isinstance(condition, sympy.Rel):
            return f" {condition.rel_op} ".join(self.sides(condition))
        if not isinstance(condition, sympy.And | sympy.Or | sympy.Not):
            return self.condition(condition.to_nnf(simplify=False))
        word = self.logic[type(condition).__name__]
        parts = [f"({self.condition(part)})" for part in condition.args]
        return word + parts[0] if isinstance(condition, sympy.Not) else f" {word} ".join(parts)

    @abstractmethod
    def sides(self, comparison: sympy.Rel) -> list[str]:
        """The code of the left and the right side of a comparison."""

    def function_name(self, call: sympy.Basic) -> str:
        """The language's name for the function that is called. One that it lacks is refused."""
        name = type(call).__name__
        if name not in self.functions:
            random = name in ("rand", "randn", "poisson")
            advice = "Write noise as xi." if random else "Write the equations without it."
            raise ValueError(f"{self.language} has no function {name}. {advice}")
        return self.functions[name]

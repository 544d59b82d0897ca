"""SymPy expressions as statements on the vectors of `cpp/simd.h`.

The code of each statement is valid Python too, given `NUMPY_NAMES`.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import ClassVar

import numpy as np
import sympy
from scipy.special import exprel

from brian_models.mathematics.lowering import COMMON_FUNCTIONS, ExpressionPrinter

_SAME_IN_NUMPY = (*COMMON_FUNCTIONS, "expm1", "log1p", "sign")
NUMPY_NAMES = {
    **{name: getattr(np, name) for name in (*_SAME_IN_NUMPY, "abs", "ceil", "sqrt")},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "exprel": exprel, "pow": np.power},
    **{"all": np.float64, "select": np.where, "INF": np.inf, "NOT_A_NUMBER": np.nan},
}
"""What stands for each name of `cpp/simd.h` in NumPy."""
_LARGEST_PRODUCT = 64
"""Whole powers up to this are multiplied out."""
_DIVISION, _FUNCTION = 5, 20
"""Roughly how long these take, in additions."""

Definitions = Mapping[sympy.Symbol, sympy.Basic]


class HoistedConstants:
    """The expressions in parameters alone. A kernel computes them once, not at every step."""

    def __init__(self, parameters: Iterable[sympy.Symbol], definitions: Definitions) -> None:
        self._covered: dict[sympy.Basic, bool] = dict.fromkeys(parameters, True)
        for name, value in definitions.items():
            self._covered[name] = self.covers(value)
        self.expressions: list[sympy.Expr] = []

    def covers(self, expression: sympy.Basic) -> bool:
        if expression not in self._covered:  # `free_symbols` would walk it again and again.
            parts = map(self.covers, expression.args)
            self._covered[expression] = not expression.is_Symbol and all(parts)
        return self._covered[expression]

    def code(self, expression: sympy.Expr) -> str:
        if expression not in self.expressions:
            self.expressions.append(expression)
        return f"c[{self.expressions.index(expression)}]"


class KernelPrinter(ExpressionPrinter):
    """Collects the statements of one function. Each distinct subexpression is computed once.

    Args:
        names: The code for each argument of the function.
        definitions: The value of each other symbol.
        constants: Where to put what depends on parameters alone, if anywhere.

    Attributes:
        temporaries: The name of each intermediate result, by its code, in the order of computing.
    """

    language = "The simulator"
    functions: ClassVar = {
        **{name: name for name in (*_SAME_IN_NUMPY, "asin", "acos", "atan", "exprel")},
        **{"Abs": "abs", "ceiling": "ceil"},
    }
    logic: ClassVar = {
        **{"And": "&", "Or": "|", "Not": "~"},
        **{"True": "all(0) == all(0)", "False": "all(0) != all(0)"},
    }

    def __init__(
        self,
        names: Mapping[sympy.Basic, str],
        definitions: Definitions,
        constants: HoistedConstants | None = None,
    ) -> None:
        self.temporaries: dict[str, str] = {}
        self._known = dict(names)
        self._definitions, self._constants = definitions, constants
        self._ready: dict[str, int] = {}

    def number(self, expression: sympy.Basic) -> str:
        """The code for the value of a lowered expression; a condition counts as 1 or 0."""
        if expression in self._known:
            return self._known[expression]
        if not isinstance(expression, sympy.Expr):
            return f"select({self.condition(expression)}, all(1), all(0))"
        if expression.is_number:
            return f"all({_literal(expression)})"
        if self._constants and self._constants.covers(expression):
            return self._constants.code(expression)
        self._known[expression] = self._arithmetic(expression)
        return self._known[expression]

    def sides(self, comparison: sympy.Rel) -> list[str]:
        return [self.number(side) for side in comparison.args]

    def _named(self, code: str, operands: Sequence[str], cost: int = 1) -> str:
        """A temporary for `code`, which is ready `cost` after the last of its operands."""
        if code not in self.temporaries:
            name = self.temporaries[code] = f"e{len(self.temporaries)}"
            self._ready[name] = cost + max(self._ready.get(operand, 0) for operand in operands)
        return self.temporaries[code]

    def _combined(self, operator: str, operands: Iterable[str]) -> str:
        """What is ready first is combined first: a lone population waits on the longest chain."""
        left = list(operands)
        while len(left) > 1:
            first, second, *left = sorted(left, key=lambda code: self._ready.get(code, 0))
            left.append(self._named(f"{first} {operator} {second}", [first, second]))
        return left[0]

    def _call(self, function: str, *operands: str) -> str:
        return self._named(f"{function}({', '.join(operands)})", operands, _FUNCTION)

    def _reciprocal(self, operand: str) -> str:
        return self._named(f"1.0 / {operand}", [operand], _DIVISION)

    def _arithmetic(self, expression: sympy.Expr) -> str:
        if expression in self._definitions:
            return self.number(self._definitions[expression])
        if expression.is_Symbol:
            raise ValueError(f"{self.language} has no value for {expression} in the equations.")
        if expression.is_Add:
            return self._combined("+", map(self.number, self._gathered(expression)))
        if expression.is_Mul:
            return self._product(self._gathered(expression))
        if expression.is_Pow:
            return self._power(*expression.args)
        if isinstance(expression, sympy.Piecewise):
            code = "all(NOT_A_NUMBER)"
            for value, holds in reversed(expression.args):
                chosen = self.number(value)
                choice = f"select({self.condition(holds)}, {chosen}, {code})"
                code = chosen if holds is sympy.true else self._named(choice, [chosen, code])
            return code
        rounds = isinstance(expression, sympy.floor | sympy.ceiling)
        operands = map(self._quotient if rounds else self.number, expression.args)
        return self._call(self.function_name(expression), *operands)

    def _quotient(self, expression: sympy.Expr) -> str:
        """With a true division, for what is to be rounded: 49 * (1/49) is less than 1."""
        if isinstance(expression, sympy.Abs):
            return self._call("abs", self._quotient(expression.args[0]))
        parts = [sympy.fraction(term) for term in sympy.Add.make_args(expression)]
        below = sympy.Mul(*{divisor for _, divisor in parts})
        above = sympy.Add(*(dividend * (below / divisor) for dividend, divisor in parts))
        if below == 1:
            return self.number(expression)
        operands = [self.number(above), self.number(below)]
        return self._named(" / ".join(operands), operands, _DIVISION)

    def _gathered(self, expression: sympy.Expr) -> list[sympy.Expr]:
        """The terms or factors, with all that are constant merged into the first."""
        if self._constants is None:
            return list(expression.args)
        fixed, moving = sympy.sift(expression.args, self._constants.covers, binary=True)
        return [expression.func(*fixed), *moving] if fixed else moving

    def _product(self, factors: list[sympy.Expr]) -> str:
        """With at most one division, which is slow, and which other products may share."""
        above, below = [], []
        for factor in factors:
            hoisted = self._constants and self._constants.covers(factor)
            if factor.is_Pow and factor.exp.is_Number and factor.exp < 0 and not hoisted:
                below.append(self.number(1 / factor))
            else:
                above.append(self.number(factor))
        if below:
            above.append(self._reciprocal(self._combined("*", below)))
        return self._combined("*", above)

    def _power(self, base: sympy.Expr, exponent: sympy.Expr) -> str:
        x = self.number(base)
        halves = exponent.is_Number and float(2 * exponent).is_integer()
        if not (halves and 0 < abs(exponent) <= _LARGEST_PRODUCT):
            return self._call("pow", x, self.number(exponent))
        whole, half = divmod(abs(int(2 * exponent)), 2)
        product = self._combined("*", [x] * whole + ([self._call("sqrt", x)] if half else []))
        return product if exponent > 0 else self._reciprocal(product)


def _literal(number: sympy.Expr) -> str:
    if not number.is_extended_real:
        raise ValueError(f"The equations hold {number}, which is not a real number.")
    return repr(float(number)).replace("inf", "INF")

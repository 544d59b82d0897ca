"""SymPy expressions as NMODL, which has no minimum and no conditional expression."""

from collections.abc import Mapping
from functools import reduce
from typing import ClassVar, NoReturn

import sympy
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from brian_models.mathematics.lowering import COMMON_FUNCTIONS, ExpressionPrinter, lowered

DEFINITIONS = {
    "lesser": "FUNCTION lesser(x, y) { if (x < y) { lesser = x } else { lesser = y } }",
    "greater": "FUNCTION greater(x, y) { if (x > y) { greater = x } else { greater = y } }",
    "either": "FUNCTION either(holds, x, y) { if (holds) { either = x } else { either = y } }",
    "exp_less_one": "FUNCTION exp_less_one(x) {\n"
    "    if (fabs(x) < 1e-5) { exp_less_one = x + x*x/2 } else { exp_less_one = exp(x) - 1 }\n}",
    "exprel": "FUNCTION exprel(x) {\n"
    "    if (fabs(x) < 1e-5) { exprel = 1 + x/2 } else { exprel = (exp(x) - 1)/x }\n}",
}
"""The functions that a mechanism defines if it calls them."""


class NmodlPrinter(ExpressionPrinter, StrPrinter):
    """Prints expressions whose symbols have the given `names`. A condition counts as 0 or 1."""

    language = "NMODL"
    functions: ClassVar = {
        **{name: name for name in (*COMMON_FUNCTIONS, "asin", "acos", "atan", "exprel")},
        **{"expm1": "exp_less_one", "ceiling": "ceil", "Abs": "fabs"},
        **{"Min": "lesser", "Max": "greater"},
    }
    logic: ClassVar = {"And": "&&", "Or": "||", "Not": "!", "True": "1", "False": "0"}

    def __init__(self, names: Mapping[str, str]) -> None:
        super().__init__()
        self.names = names

    def __call__(self, expression: sympy.Basic) -> str:
        """The code of an expression or a condition of a `System`."""
        x = lowered(expression, self.functions)
        return self._print(x) if isinstance(x, sympy.Expr) else f"({self.condition(x)})"

    def sides(self, comparison: sympy.Rel) -> list[str]:
        return [self._print(side) for side in comparison.args]

    def _print_Symbol(self, x: sympy.Symbol) -> str:
        return self.names.get(x.name, x.name)

    def _print_Float(self, x: sympy.Expr) -> str:
        return repr(max(min(float(x), 1e300), -1e300))  # NMODL knows no infinity.

    _print_NumberSymbol = _print_Exp1 = _print_Pi = _print_Float
    _print_Infinity = _print_NegativeInfinity = _print_Float

    def _print_Pow(self, x: sympy.Pow, rational: bool = False) -> str:
        if x.exp == -1:
            return f"1/{self.parenthesize(x.base, PRECEDENCE['Pow'])}"
        if x.exp == sympy.S.Half:
            return f"sqrt({self._print(x.base)})"
        return f"pow({self._print(x.base)}, {self._print(x.exp)})"

    def _print_Piecewise(self, x: sympy.Piecewise) -> str:
        (value, condition), *rest = x.args
        holds = f"({self.condition(condition)})"
        if (value, rest) == (1, [(0, True)]):
            return holds
        return f"either({holds}, {self._print(value)}, {self._print(sympy.Piecewise(*rest))})"

    def _print_Min(self, x: sympy.Expr) -> str:
        return reduce(f"{self.function_name(x)}({{}}, {{}})".format, map(self._print, x.args))

    _print_Max = _print_Min

    def _print_Function(self, x: sympy.Expr) -> str:
        return f"{self.function_name(x)}({self.stringify(x.args, ', ')})"

    def emptyPrinter(self, x: object) -> NoReturn:
        raise ValueError(f"{x} cannot be written in NMODL. Write it with other functions.")


def number(x: float) -> str:
    """A parameter's value, without the rounding error of a change of units."""
    return f"{x:.15g}"

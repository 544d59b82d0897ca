"""Reads Brian2's code as SymPy expressions that have the same value in floating point."""

import ast
from collections.abc import Callable, Collection
from itertools import count

import sympy
from brian2 import DEFAULT_FUNCTIONS, get_dimensions
from brian2.core.functions import DEFAULT_CONSTANTS
from brian2.core.namespace import DEFAULT_UNITS
from brian2.parsing.rendering import SympyNodeRenderer

from brian_models.definition import units
from brian_models.mathematics.lowering import Abs, Clip, indicator

DRAWS = ("rand", "randn")


def _truncated(x: sympy.Expr) -> sympy.Expr:
    return x if x.is_integer else sympy.sign(x) * sympy.floor(Abs(x))


_FUNCTIONS: dict[str, Callable[..., sympy.Expr]] = {
    "abs": Abs,
    "clip": Clip,
    "int": _truncated,
    "sqrt": sympy.sqrt,
    "timestep": lambda time, step: _truncated(time / step + sympy.Rational(1, 1000)),
}
_OPERATORS: dict[type, Callable[[sympy.Expr, sympy.Expr], sympy.Expr]] = {
    ast.Add: lambda x, y: x + y,
    ast.Sub: lambda x, y: x - y,
    ast.Mult: lambda x, y: x * y,
    ast.Div: lambda x, y: x / y,
    ast.Pow: lambda x, y: x**y,
    ast.FloorDiv: lambda x, y: sympy.floor(x / y),
    ast.Mod: lambda x, y: x - y * sympy.floor(x / y),
}


class Reader:
    """Reads the code of one model, with its units as numbers.

    Each call of `rand` or `randn` gets an argument of its own, so that no two are taken for one.

    Args:
        names: The model's own names, which hide units of the same name.
        flags: Those of them that are conditions.
    """

    def __init__(self, names: Collection[str], flags: Collection[str] = ()) -> None:
        self._names, self._flags, self._draws = names, flags, count()

    def number(self, code: str) -> sympy.Expr:
        """The value of an expression. A condition counts as 1 or 0."""
        return self._as_number(self.read(code))

    def condition(self, code: str) -> sympy.Basic:
        """Whether an expression holds. A number does unless it is zero."""
        return self._as_condition(self.read(code))

    def read(self, code: str) -> sympy.Basic:
        """A number or a condition, whichever the code is."""
        return self._visit(ast.parse(code.strip(), mode="eval").body)

    def is_condition(self, x: sympy.Basic) -> bool:
        return not isinstance(x, sympy.Expr) or (x.is_Symbol and x.name in self._flags)

    def _as_number(self, x: sympy.Basic) -> sympy.Expr:
        return indicator(x) if self.is_condition(x) else x

    def _as_condition(self, x: sympy.Basic) -> sympy.Basic:
        return x if self.is_condition(x) else sympy.Ne(x, 0)

    def _numbers(self, *nodes: ast.expr) -> list[sympy.Expr]:
        return [self._as_number(self._visit(node)) for node in nodes]

    def _visit(self, node: ast.expr) -> sympy.Basic:
        value = self._value(node)
        if value.has(sympy.zoo, sympy.nan, sympy.I) or _is_complex(value):
            raise ValueError(
                f"{ast.unparse(node)} is never a real number. Look for a division by zero, or a "
                "root or logarithm of what is negative."
            )
        return value

    def _value(self, node: ast.expr) -> sympy.Basic:
        operations = SympyNodeRenderer.expression_ops
        match node:
            case ast.Constant(int() | float() as number):
                return sympy.sympify(number)
            case ast.Name(name):
                return self._named(name)
            case ast.UnaryOp(ast.Not(), operand):
                return sympy.Not(self._as_condition(self._visit(operand)))
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return self._numbers(operand)[0] * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return _OPERATORS[type(operator)](*self._numbers(left, right))
            case ast.BoolOp(operator, parts):
                conditions = [self._as_condition(self._visit(part)) for part in parts]
                return operations[type(operator).__name__](*conditions)
            case ast.Compare(left, [operator], [right]) if type(operator).__name__ in operations:
                return operations[type(operator).__name__](*self._numbers(left, right))
            case ast.Call(ast.Name(name), [], []) if name in DRAWS:
                return sympy.Function(name, real=True)(next(self._draws))
            case ast.Call(ast.Name(name), arguments, []):
                known = name in DEFAULT_FUNCTIONS and DEFAULT_FUNCTIONS[name].sympy_func
                function = _FUNCTIONS.get(name) or known or sympy.Function(name)
                return function(*self._numbers(*arguments))
        raise ValueError(
            f"{ast.unparse(node)!r} is not in Brian2's grammar. Use its operators and functions, "
            "with 'and', 'or' and 'not' between single comparisons."
        )

    def _named(self, name: str) -> sympy.Expr:
        if name in DEFAULT_CONSTANTS:
            return DEFAULT_CONSTANTS[name].sympy_obj
        if name in self._names or name not in DEFAULT_UNITS:
            return sympy.Symbol(name, real=True)
        unit = DEFAULT_UNITS[name]  # As an exact multiple of the working unit.
        return sympy.Rational(f"{float(unit) / units.scale(get_dimensions(unit)):.12g}")


def _is_complex(x: sympy.Basic) -> bool:
    return isinstance(x, sympy.Expr) and x.is_number and x.is_extended_real is False

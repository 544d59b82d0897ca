"""SymPy expressions as NESTML, with units that its type checker accepts.

The numbers are in NEST's units, which are coherent. So a unit is only ever a label: where an
expression lacks one, multiplying by 1 of it changes no value. What NESTML has no unit for, such as
mM or the root of a time, is a plain `real`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import ClassVar

import sympy
from brian2.units.fundamentalunits import Dimension

from brian_models.mathematics.lowering import COMMON_FUNCTIONS, ExpressionPrinter, lowered

HELPERS = {
    "is_above": ("left_side real, right_side real", "left_side > right_side ? 1.0 : 0.0"),
    "at_least": ("left_side real, right_side real", "left_side >= right_side ? 1.0 : 0.0"),
    "exprel": ("argument real", "argument == 0 ? 1.0 : expm1(argument) / argument"),
}
"""Arguments and value of functions that a source defines, since its equations cannot hold logic."""

_SUM, _PRODUCT, _ATOM = range(3)


@dataclass(frozen=True)
class Unit:
    """Powers of mV, pA and ms."""

    mV: int = 0
    pA: int = 0
    ms: int = 0

    @classmethod
    def of(cls, dimension: Dimension) -> "Unit":
        mass, current, time = (dimension.get_dimension(base) for base in ("kg", "A", "s"))
        powers = mass, current + mass, time + 3 * mass
        return cls(*map(int, powers)) if all(n == int(n) for n in powers) else cls()

    def __mul__(self, other: "Unit") -> "Unit":
        return Unit(self.mV + other.mV, self.pA + other.pA, self.ms + other.ms)

    def __pow__(self, n: int) -> "Unit":
        return Unit(self.mV * n, self.pA * n, self.ms * n)

    def __str__(self) -> str:
        if self == Unit():
            return "real"
        above, below = self.factors()
        if len(below) > 1:  # NESTML reads 1/pA/ms as 1/(pA/ms).
            below = [f"({'*'.join(below)})"]
        return "/".join(["*".join(above) or "1", *below])

    def literal(self, number: str) -> str:
        """A number in this unit. It binds like a product."""
        above, below = self.factors()
        first = f"{number} {above[0]}" if above else number
        factors = [f" * (1 {x})" for x in above[1:]] + [f" / (1 {x})" for x in below]
        # Without brackets, NESTML would read what follows as more of the unit.
        return (f"({first})" if above and factors else first) + "".join(factors)

    def factors(self) -> tuple[list[str], list[str]]:
        """The units above the line, and those below."""
        if self in _NAMED:
            return [_NAMED[self]], []
        powers = vars(self).items()
        return [x for x, n in powers for _ in range(n)], [x for x, n in powers for _ in range(-n)]


_NAMED = {Unit(-1, 1, 0): "nS", Unit(-1, 1, 1): "pF"}
REAL, TIME = Unit(), Unit(ms=1)


def number(value: float) -> str:
    """Always with a point, since C++ finds no `max` of an integer and a double."""
    digits, _, exponent = f"{float(value):.12g}".partition("e")
    return digits + ("" if "." in digits else ".0") + (f"e{int(exponent)}" if exponent else "")


class NestmlPrinter(ExpressionPrinter):
    """Prints expressions in symbols that have the given `units`.

    Attributes:
        called: The functions that it has used.
    """

    language = "NESTML"
    functions: ClassVar = {
        **{name: name for name in (*COMMON_FUNCTIONS, "expm1", "exprel")},
        **{"log": "ln", "ceiling": "ceil", "Abs": "abs", "Min": "min", "Max": "max"},
    }
    logic: ClassVar = {"And": "and", "Or": "or", "Not": "not ", "True": "true", "False": "false"}

    def __init__(self, units: Mapping[str, Unit]) -> None:
        self.units = units
        self.called: set[str] = set()

    def __call__(self, expression: sympy.Expr, unit: Unit) -> str:
        """An expression of the type `unit`."""
        return self._in(lowered(expression, self.functions), unit)[0]

    def factor(self, expression: sympy.Expr, unit: Unit, binding: int = _PRODUCT) -> str:
        """The same, fit to stand in a product."""
        text, binds = self._in(lowered(expression, self.functions), unit)
        return text if binds >= binding and text[0] != "-" else f"({text})"

    def sides(self, comparison: sympy.Rel) -> list[str]:
        sides = [lowered(side, self.functions) for side in comparison.args]
        return [self(side, self._common(sides)) for side in sides]

    def indicator(self, condition: sympy.Basic) -> str:
        """1 where a condition holds and else 0, for the equations. It binds like a product."""
        if isinstance(condition, sympy.And):
            return " * ".join(map(self.indicator, condition.args))
        if isinstance(condition, sympy.Or):
            return reduce("max({}, {})".format, map(self.indicator, condition.args))
        if isinstance(condition, sympy.Not):
            return f"(1.0 - {self.indicator(condition.args[0])})"
        if isinstance(condition, sympy.Eq | sympy.Ne):
            left, right = condition.args
            differ = sympy.Or(left < right, left > right)
            return self.indicator(differ if isinstance(condition, sympy.Ne) else ~differ)
        if condition in (sympy.true, sympy.false):
            return number(bool(condition))
        if not isinstance(condition, sympy.Rel):
            return self.indicator(condition.to_nnf(simplify=False))
        function = "at_least" if "=" in condition.rel_op else "is_above"
        self.called.add(function)
        sides = self.sides(condition if ">" in condition.rel_op else condition.reversed)
        return f"{function}({', '.join(sides)})"

    def _common(self, terms: list[sympy.Expr]) -> Unit:
        """The unit of a sum: that of its plainest term, since numbers have lost theirs."""
        named = [x for x in terms if not x.is_number]
        named.sort(key=lambda x: (abs(x.as_coeff_Mul()[0]) != 1, sympy.count_ops(x)))
        return self._unit(named[0]) if named else REAL

    def _unit(self, x: sympy.Expr) -> Unit:
        if x.is_Symbol:
            return self.units[x.name]
        if isinstance(x, sympy.Add | sympy.Min | sympy.Max | sympy.Abs):
            return self._common(x.args)
        if x.is_Mul:
            return reduce(Unit.__mul__, map(self._unit, x.args))
        if x.is_Pow and _is_whole(x.exp):
            return self._unit(x.base) ** int(x.exp)
        return REAL

    def _in(self, x: sympy.Expr, unit: Unit) -> tuple[str, int]:
        """The text of `x` as a `unit`, and how tightly it binds."""
        if x.is_Number:
            if not x.is_finite:
                raise ValueError(f"The number {x} cannot be translated. Use a large finite one.")
            text = unit.literal(number(abs(x)))
            text = "-" * bool(x < 0) + text
            return text, _ATOM if unit == REAL else _PRODUCT
        if x.is_Add:
            terms = sorted(x.as_ordered_terms(), key=lambda term: term.could_extract_minus_sign())
            return " + ".join(self(term, unit) for term in terms).replace("+ -", "- "), _SUM
        if isinstance(x, sympy.Min | sympy.Max):
            call = self.function_name(x) + "({}, {})"
            terms = sorted(x.args, key=lambda term: bool(term.is_number))
            return reduce(call.format, (self(term, unit) for term in terms)), _ATOM
        if x.is_Mul or self._unit(x) != unit or (x.is_Pow and _is_whole(x.exp) and x.exp < 0):
            return self._product(x, unit), _PRODUCT
        if x.is_Symbol:
            return x.name, _ATOM
        return self._call(x, unit)

    def _product(self, x: sympy.Expr, unit: Unit) -> str:
        size, rest = x.as_coeff_Mul()
        lacking = unit * self._unit(rest) ** -1
        above, below = [], []
        if size.is_Rational and 1 < size.q < 1e9:  # NESTML rounds a decimal, so 3 // 3 would be 0.
            size, below = sympy.Integer(size.p), [number(size.q)]
        for factor in rest.as_ordered_factors():
            if factor.is_Pow and _is_whole(factor.exp) and factor.exp < 0:
                below.append(self.factor(1 / factor, self._unit(factor) ** -1, _ATOM))
            else:
                above.append(self.factor(factor, self._unit(factor)))
        over, under = lacking.factors()
        if abs(size) != 1 or over or not above:
            above.insert(0, f"({number(abs(size))} {over[0]})" if over else number(abs(size)))
        above += [f"(1 {name})" for name in over[1:]]
        below += [f"(1 {name})" for name in under]
        return "-" * bool(size < 0) + " / ".join([" * ".join(above), *below])

    def _call(self, x: sympy.Expr, unit: Unit) -> tuple[str, int]:
        if x.is_NumberSymbol:
            return number(x), _ATOM  # NESTML writes wrong C++ for an `e` in an equation.
        if x.is_Pow and _is_whole(x.exp):
            return f"{self.factor(x.base, self._unit(x.base), _ATOM)}**{int(x.exp)}", _ATOM
        if x.is_Pow:
            base, exponent = (self.factor(part, REAL, _ATOM) for part in x.args)
            return f"({base}**{exponent})", _ATOM
        if isinstance(x, sympy.Piecewise):
            return self._branches(x), _SUM if x.args[-1].expr else _PRODUCT
        self.called.add(name := self.function_name(x))
        return f"{name}({self(x.args[0], unit if isinstance(x, sympy.Abs) else REAL)})", _ATOM

    def _branches(self, x: sympy.Piecewise) -> str:
        terms, earlier = [], sympy.false
        for value, condition in x.args:
            if value != 0:
                size = "" if value == 1 else f"{self.factor(value, REAL)} * "
                terms.append(size + self.indicator(condition & ~earlier))
            earlier |= condition
        return terms[0] if len(terms) == 1 else f"({' + '.join(terms)})"


def _is_whole(exponent: sympy.Expr) -> bool:
    return bool(exponent.is_Number) and float(exponent).is_integer()

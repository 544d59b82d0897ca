"""A model's equations as SymPy expressions: the source of kernels, Jacobians and translations."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache, partial, reduce
from typing import Any, Self, TypeAlias

import numpy as np
import sympy
from brian2 import Equations
from brian2.codegen.translation import parse_statement
from brian2.units.fundamentalunits import Dimension
from scipy.special import exprel
from sympy.core.function import AppliedUndef

from brian_models.definition import units
from brian_models.definition.arithmetic import require_writable, written_out_size
from brian_models.mathematics.lowering import Clip, lowered
from brian_models.mathematics.reading import DRAWS, Reader

MEAN = sympy.Function("mean")
Expressions: TypeAlias = "sympy.Basic | Sequence[Expressions]"


def symbol(name: str) -> sympy.Symbol:
    """The symbol of a state, subexpression, parameter or input, the time `t` or the step `dt`."""
    return sympy.Symbol(name, real=True)


@dataclass(frozen=True, eq=False)
class System:
    """Equations over plain numbers: in the working units of `units`, or a model's own time units.

    The fields are as the model wrote them: they name subexpressions, and call `Clip`. To
    differentiate an expression, take `expanded` of it, or `drift`; to evaluate it, `function`.
    """

    slopes: Mapping[str, sympy.Expr]
    """The time derivative of each state, with its noise."""
    subexpressions: Mapping[str, sympy.Basic]
    """Numbers or conditions, each after those that it uses."""
    stepwise: tuple[str, ...]
    """Those that are `(constant over dt)`: they keep the value from the start of each step.

    Who takes no steps, as `expanded`, has their limit for short ones.
    """
    noises: tuple[str, ...]
    """The white noises (`xi`, `xi_1`, ...), which are read after Stratonovich."""
    dimensions: Mapping[str, Dimension]
    """Of each state, subexpression and input."""
    sources: Mapping[str, sympy.Expr]
    """For each network input, what a region sends."""
    limits: Mapping[str, tuple[sympy.Expr, sympy.Expr]]
    """Bounds to which a state is clipped after each step."""
    threshold: sympy.Basic | None
    reset: tuple[tuple[str, sympy.Expr], ...]
    """The assignments that follow a spike, in order. Some may be to temporary names."""
    refractory: sympy.Expr | None
    """For how long after a spike the cell cannot fire."""
    refractory_while: sympy.Basic | None
    """Or else the condition under which a cell that has fired stays refractory."""
    crossing: bool
    """Whether that only waits for a spike to pass. A cell that starts in one is refractory too."""
    held: tuple[str, ...]
    """The states that stand still while the cell is refractory."""
    observables: Mapping[str, sympy.Expr]
    """Quantities of a whole network. `MEAN(...)` in them is the average over regions."""
    size: int
    """The most terms that an equation has when its subexpressions are written out."""
    in_ms: "System | None" = None
    """If time is counted in multiples of `time_unit`, the same equations with time in ms."""

    @cached_property
    def states(self) -> tuple[str, ...]:
        return tuple(self.slopes)

    @cached_property
    def units(self) -> dict[str, str]:
        """The unit's name for each state, subexpression and input."""
        return {name: units.label(dimension) for name, dimension in self.dimensions.items()}

    @cached_property
    def noise(self) -> dict[str, dict[str, sympy.Expr]]:
        """For each state that has any, the factor of each white noise."""
        factors = {
            name: {xi: slope.diff(symbol(xi)) for xi in self.noises if slope.has(symbol(xi))}
            for name, slope in self.slopes.items()
        }
        return {name: found for name, found in factors.items() if found}

    @cached_property
    def drift(self) -> dict[str, sympy.Expr]:
        """The time derivative of each state, without noise, and `expanded`."""
        drift = {name: self.expanded(self.quiet_slope(name)) for name in self.states}
        if self.needs_step:
            _refuse_steps(sympy.Tuple(*drift.values()))
        return drift

    @cached_property
    def derived(self) -> dict[str, sympy.Basic]:
        """The subexpressions, `expanded`."""
        return {name.name: value for name, value in self._expansions.items()}

    @cached_property
    def _expansions(self) -> dict[sympy.Symbol, sympy.Basic]:
        require_writable(self.size, "This analysis")
        values: dict[sympy.Symbol, sympy.Basic] = {}
        for name, value in self.subexpressions.items():
            values[symbol(name)] = lowered(value, values=values)
        return values

    @cached_property
    def draws(self) -> tuple[sympy.Expr, ...]:
        """The calls of `rand` and `randn`, each of which gives a new number at every step."""
        return _draws(*self._lasting(), *(value for _, value in self.reset))

    @cached_property
    def needs_step(self) -> str | None:
        """What makes the meaning of the equations depend on the length of a step, if anything."""
        if "dt" in self.depends_on(*self._lasting(), *(value for _, value in self.reset)):
            return "dt"
        return next((f"{draw.func}()" for draw in _draws(*self._lasting())), None)

    def _lasting(self) -> Iterator[sympy.Basic]:
        """All expressions but those of the reset."""
        for named in (self.slopes, self.subexpressions, self.sources, self.observables):
            yield from named.values()
        yield from (end for ends in self.limits.values() for end in ends)
        spiking = self.threshold, self.refractory, self.refractory_while
        yield from (x for x in spiking if x is not None)

    @cached_property
    def is_reset(self) -> bool:
        """Whether a spike changes anything on which the threshold depends."""
        return any(name in self.depends_on(self.threshold) for name, _ in self.reset)

    @cached_property
    def relapses(self) -> bool:
        """Whether the refractory period can change as it runs, and so even begin again."""
        read = self.depends_on(self.refractory)
        parts = [self.refractory or sympy.S.Zero, *map(self.subexpressions.get, read)]
        moves = read & {"t", *self.states, *self.sources}
        return bool(moves or _draws(*(x for x in parts if x is not None)))

    def quiet_slope(self, state: str) -> sympy.Expr:
        """The time derivative of a state, without noise."""
        return self.slopes[state].xreplace({symbol(xi): sympy.S.Zero for xi in self.noises})

    def bounds(self, state: str) -> tuple[sympy.Expr, sympy.Expr]:
        """The limits of any state: infinite if it has none."""
        return self.limits.get(state, (-sympy.oo, sympy.oo))

    def limited(self, state: str) -> sympy.Expr:
        """A state, clipped to its limits."""
        return Clip(symbol(state), *self.bounds(state))

    def depends_on(self, *expressions: sympy.Basic | None) -> set[str]:
        """All the names that expressions read, directly or through subexpressions."""
        names = {free.name for x in expressions if x is not None for free in x.free_symbols}
        for name, value in reversed(list(self.subexpressions.items())):
            if name in names:
                names |= {free.name for free in value.free_symbols}
        return names

    def expanded(self, expression: sympy.Basic) -> sympy.Basic:
        """An expression with its subexpressions written out, and `clip` as `Piecewise`.

        The result can be exponentially larger than the equations.
        """
        return lowered(expression, values=self._expansions)

    def function(self, expressions: Expressions, arguments: Sequence[str]) -> Callable[..., Any]:
        """A NumPy function of the named `arguments` that evaluates `expressions`."""

        def expanded(x: Expressions) -> Expressions:
            return list(map(expanded, x)) if isinstance(x, Sequence) else self.expanded(x)

        return numpy_function([symbol(name) for name in arguments], expanded(expressions))

    def substituted(self, values: Mapping[sympy.Symbol, sympy.Basic]) -> Self:
        """The system with values in place of some symbols, in all of its expressions."""

        def put(x: Any) -> Any:
            if isinstance(x, Mapping):
                return {name: put(item) for name, item in x.items()}
            if isinstance(x, tuple):
                return tuple(map(put, x))
            return x.xreplace(values) if isinstance(x, sympy.Basic) else x

        return replace(self, **{x.name: put(getattr(self, x.name)) for x in fields(self)})


def _draws(*expressions: sympy.Basic) -> tuple[sympy.Expr, ...]:
    calls = sympy.Tuple(*expressions).atoms(AppliedUndef)
    return tuple(sorted((x for x in calls if x.name in DRAWS), key=lambda x: x.args))


def _refuse_steps(expression: sympy.Basic) -> None:
    for missing in (*expression.atoms(AppliedUndef), *expression.free_symbols & {symbol("dt")}):
        raise ValueError(
            f"{missing.name} has a value only at the steps of a run, so these equations cannot be "
            "evaluated on their own. Use ne.simulate, or write noise as xi."
        )


def numpy_function(
    arguments: Sequence[sympy.Symbol], expressions: Expressions
) -> Callable[..., Any]:
    """A function of arrays that evaluates `expressions`."""
    # A model's names could hide those of NumPy.
    names = {x: symbol(f"_{i}") for i, x in enumerate(arguments)}

    def renamed(x: Expressions) -> Expressions:
        if isinstance(x, Sequence):
            return list(map(renamed, x))
        x = sympy.sympify(x).xreplace(names)
        _refuse_steps(x)
        return x

    shared = partial(sympy.cse, symbols=sympy.numbered_symbols("_x"), list=False)
    modules = [_FUNCTIONS, "numpy"]
    return sympy.lambdify([names[x] for x in arguments], renamed(expressions), modules, cse=shared)


def _select(conditions: list[Any], values: list[Any], default: float) -> Any:
    """NumPy's `select`, in a tenth of the time for small arrays."""
    chosen: Any = default
    for holds, value in zip(conditions[::-1], values[::-1], strict=True):
        chosen = value if holds is True else np.where(holds, value, chosen)
    return chosen


@dataclass(frozen=True)
class _Broadcasting:
    """SymPy writes `operation.reduce(conditions)`, which NumPy refuses if their shapes differ."""

    operation: np.ufunc

    def __call__(self, *conditions: np.ndarray) -> np.ndarray:
        return self.reduce(conditions)

    def reduce(self, conditions: Sequence[np.ndarray]) -> np.ndarray:
        return reduce(self.operation, conditions)


_FUNCTIONS = {
    "select": _select,
    "exprel": exprel,
    "logical_and": _Broadcasting(np.logical_and),
    "logical_or": _Broadcasting(np.logical_or),
}


@lru_cache(maxsize=128)
def parse(
    text: str,
    *,
    parameters: tuple[str, ...],
    dimensionless: bool,
    sources: tuple[tuple[str, str], ...],
    limits: tuple[tuple[str, tuple[str, str]], ...],
    threshold: str | None,
    reset: str | None,
    refractory: str | None,
    crossing: bool,
    observables: tuple[tuple[str, str], ...] = (),
) -> System:
    """The System of a model's text. It does not depend on the values of the parameters."""
    equations = Equations(text)
    flags = {name for name in equations.subexpr_names if equations[name].var_type == "boolean"}
    reader = Reader(equations.names | set(parameters), flags)
    convert = reader.number
    states = [name for name in equations if name in equations.diff_eq_names]
    subexpressions = [x.varname for x in equations.ordered if x.varname in equations.subexpr_names]
    period = condition = None
    if refractory:
        period = reader.read(refractory)
        if reader.is_condition(period):
            period, condition = None, period
    system = System(
        slopes={name: convert(equations[name].expr.code) for name in states},
        subexpressions={
            name: (reader.condition if name in flags else convert)(equations[name].expr.code)
            for name in subexpressions
        },
        stepwise=tuple(x for x in subexpressions if "constant over dt" in equations[x].flags),
        noises=tuple(sorted(equations.stochastic_variables)),
        dimensions={name: equation.dim for name, equation in equations.items()},
        sources={name: convert(code) for name, code in sources},
        limits={name: (convert(low), convert(high)) for name, (low, high) in limits},
        threshold=reader.condition(threshold) if threshold else None,
        reset=tuple((name, convert(code)) for name, code in assignments(reset or "")),
        refractory=period,
        refractory_while=condition,
        crossing=crossing,
        held=tuple(x for x in states if "unless refractory" in equations[x].flags and not crossing),
        observables={name: convert(code) for name, code in observables},
        size=written_out_size(equations),
    )
    if not dimensionless:
        return system
    return replace(system.substituted({symbol("time_unit"): sympy.S.One}), in_ms=system)


def expression_of(code: str, names: Collection[str]) -> sympy.Basic:
    """Brian2 code as SymPy, with its units as numbers unless one of `names` hides them."""
    return Reader(names).read(code)


def assignments(code: str) -> list[tuple[str, str]]:
    """Brian2 statements as pairs of a name and its new value."""
    lines = [part.strip() for line in code.splitlines() for part in line.split("#")[0].split(";")]
    statements = [parse_statement(line) for line in lines if line]
    return [
        (name, value if operator == "=" else f"{name} {operator[:-1]} ({value})")
        for name, operator, value, _ in statements
    ]

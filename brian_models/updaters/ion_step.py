"""The fast updater of the ion models: classical Runge-Kutta steps that the compiler can vectorise.

A step of the group's clock is cut into as many parts as the membrane needs, so Brian2's default
0.1 ms is as accurate as 0.025 ms. The code is written from the group's equations before each run,
and so follows whatever a user adds or changes. Noise is constant over a part, which reads it
after Stratonovich, as Brian2's own methods do.

Synapses and added currents may have any conductance. V_m then takes Krogstad's exponential form of
the method (J. Comput. Phys. 203:72, 2005), which is the classical one where that is zero.
"""

import math
import re
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np
from brian2 import Equations, Function, ms, second
from brian2.utils.stringtools import get_identifiers

from brian_models.definition import units
from brian_models.definition.declaration import Declaration
from brian_models.definition.type_aliases import Values
from brian_models.groups.building import Design, Updater
from brian_models.groups.equation_text import depends_on, substitute
from brian_models.groups.guards import Guard
from brian_models.mathematics.crossings import IN_SPIKE
from brian_models.updaters import fastmath
from brian_models.updaters.loops import OwnFunction
from brian_models.updaters.statements import Statements, known_values

LONGEST_STEP = 0.1 * ms
"""A cell can fire once a step, and the briefest spikes last little longer than this."""
_CROSSED = "crossed_in_step"

# No part of a step is longer than the inverse of one of these. Values that arrive too late to
# decide the number of parts may exceed that by the margin, which costs no accuracy to speak of.
_RATES = ("(g_Na + g_K + g_Cl + g_Na_l + g_K_l)/(1.75*C_m)", "10/tau_n")
_MARGIN = 1.25

# A step is so long that GCC stops inlining of its own accord, and then cannot vectorise it.
# Brian2 may define a dependency later, if the step calls that too.
_CPP = """
static inline double fast_clip(double, double, double);
#if defined(__GNUC__)
static inline double {calls}(const double) __attribute__((always_inline));
__attribute__((always_inline))
#endif
static inline double {name}(const double x) {{ return {calls}({argument}); }}
"""


def _vectorised(
    name: str, exact: Callable[..., Any], calls: str, cpp: str, cython: str
) -> Function:
    function = OwnFunction(exact, arg_units=[1], return_unit=1)
    add = function.implementations.add_implementation
    add("numpy", code=exact)
    add("cython", code=f"cdef inline double {name}(double x):\n    return {cython}", name=name)
    add(
        "cpp",
        code=_CPP.format(name=name, calls=calls, argument=cpp),
        name=name,
        dependencies={x: fastmath.FUNCTIONS[x] for x in (calls, "fast_clip")},
    )
    fastmath.add_cuda(function, name, cython)
    return function


# With log |x|, a concentration that crosses zero leaves the state finite, and can be named.
_FUNCTIONS = {
    "any_exp": _vectorised("any_exp", np.exp, "fast_exp", "fast_clip(x, -300, 300)", "exp(x)"),
    "log_abs": _vectorised(
        "log_abs", lambda x: np.log(abs(x)), "fast_log", "fabs(x)", "log(fabs(x))"
    ),
}
_NERNST = ("E_K", "E_Na")
_LOG_OF_RATIO = re.compile(r"\blog\((\w+)/(\w+)\)")


def runge_kutta(model: Declaration, design: Design) -> Updater:
    """The updater for a group of `model`."""
    late = [rate for rate in _rates(design) if get_identifiers(rate) & design.late]
    by_crossing = IN_SPIKE in design.equations.names
    return Updater(
        partial(_code, model, design),
        equations="substep : second (shared)\n" * bool(late) + f"{_CROSSED} : 1" * by_crossing,
        threshold=f"({design.threshold}) or {_CROSSED} > 0" if by_crossing else None,
        namespace=fastmath.FUNCTIONS | _FUNCTIONS,
        guards=[Guard(f"substep*{rate} <= {_MARGIN}", partial(_too_fast, rate)) for rate in late],
    )


def _rates(design: Design) -> list[str]:
    return [*_RATES, *(f"1/tau_syn_{side}" for side in design.synapse.outputs)]


def _highest(rate: str, values: Values) -> float:
    """The highest value, over the cells, of one of our own expressions."""
    numbers = {name: np.asarray(values[name]) for name in get_identifiers(rate)}
    return float(np.max(eval(rate, {}, numbers)))


def _too_fast(rate: str, values: Values, where: str) -> str:
    found = ", ".join(f"{x} = {units.describe(values[x])}" for x in sorted(get_identifiers(rate)))
    return (
        f"With {found} {where}, the cell is too fast for the substeps of "
        f"{units.describe(values['substep'])} that were chosen before the run. Give the model the "
        "most extreme values that will occur, or use a dt of at most "
        f"{units.describe(second / _highest(rate, values))}."
    )


def _code(
    model: Declaration, design: Design, equations: Equations, variables: Mapping[str, Any]
) -> str:
    parts = _parts(model, design, variables)
    if any(get_identifiers(rate) & design.late for rate in _rates(design)):
        variables["substep"].set_value(variables["dt"].get_value() / parts)
    step = _RungeKutta(equations, design)
    step.let("_h", f"dt/{parts}")
    # Near block, the dip between two spikes is briefer than a step. So is a crossing that strong
    # synapses force. Both are looked for between the parts.
    dips, crossings = [], ["0"]
    if IN_SPIKE in equations.names:
        # Brian2's update of `not_refractory`, and our reading of it, get stages of their own. For
        # an array of bytes GCC repeats a loop's body eightfold, and would compile for a minute.
        step.let(_CROSSED, "0")
        step.end_stage()
        if parts > 1:
            dips.append(step.temporary("1.0*int(not_refractory)"))
            step.end_stage()
    for part in range(parts):
        if part and IN_SPIKE in equations.names:
            at = step.now | {"t": f"(t + {part}*_h)"}
            above = step.value(str(design.threshold), at)
            crossings.append(step.temporary(f"1.0*int({above})*({' + '.join(dips)})"))
            dips.append(
                step.temporary(f"1.0 - int({step.value(equations[IN_SPIKE].expr.code, at)})")
            )
        step.advance(part)
        if parts > 1:
            step.end_stage()
    if IN_SPIKE in equations.names:
        step.let(_CROSSED, " + ".join(crossings))
    if len(dips) > 1:  # To assign it to itself would keep GCC from vectorising the step.
        step.let("not_refractory", f"{' + '.join(dips)} > 0")
    return "\n".join(step.lines + [f"{name} = {value}" for name, value in step.now.items()])


def _parts(model: Declaration, design: Design, variables: Mapping[str, Any]) -> int:
    """How many Runge-Kutta steps make one step of the clock, for the model and for the cells."""
    given = model.parameters
    now = given | {x: values for x in given if (values := known_values(variables, x)).size}
    rates = [_highest(rate, values) for rate in _rates(design) for values in (given, now)]
    part = 1 / max(1 / float(model.substep), *rates)
    dt, longest = variables["dt"].get_value().item(), min(float(LONGEST_STEP), 20 * part)
    if dt > longest * (1 + 1e-9):
        raise ValueError(
            f"The step dt = {units.describe(dt * second)} is too large for {model.name}, whose "
            f"spikes could pass between two steps. Use at most {units.describe(longest * second)}."
        )
    return math.ceil(dt / part - 1e-9)


class _RungeKutta(Statements):
    """Writes the statements of one step. `now` maps each state to its latest value."""

    def __init__(self, equations: Equations, design: Design) -> None:
        super().__init__()
        self.equations, self.drive = equations, design.drive
        self.conducts = "V_m" in depends_on(design.drive, equations)
        self.now = {name: name for name in sorted(equations.diff_eq_names)}
        self.first: dict[str, tuple[str, str, str]] = {}

    def advance(self, part: int) -> None:
        noises = sorted(self.equations.stochastic_variables)
        draws = {xi: self.white_noise("_h") for xi in noises}
        if draws:
            self.end_stage()
        stages: list[dict[str, str]] = []
        at, relaxation = self.now, None
        for share, ahead in [(0.0, 0.5), (0.5, 0.5), (0.5, 1.0), (1.0, None)]:
            now = at | draws | {"t": f"(t + {part + share}*_h)"}
            stages.append({name: self.evaluate(name, now) for name in self.now})
            if ahead:
                at = self.shifted(f"{ahead}*_h*{{}}", stages[-1])
            else:
                at = self.shifted("(_h/6)*({} + 2*({} + {}) + {})", *stages)
            if self.conducts:
                midway = at | dict.fromkeys(noises, "0") | {"t": f"(t + {part + 0.5}*_h)"}
                relaxation = relaxation or _Relaxation(self, self.stiffness(midway), now["V_m"])
                at["V_m"] = relaxation.next_voltage(stages[-1]["V_m"])
            if ahead:
                self.end_stage()
        self.now = at

    def stiffness(self, at: dict[str, str]) -> str:
        """The length of a part over the time constant that the drive's conductance alone gives."""
        V_m = self.now["V_m"]
        low, high = (self.value(self.drive, at | {"V_m": V}) for V in (V_m, f"({V_m} + 1e-3)"))
        ratio = f"({low} - {high})*(1e3*_h/{self.value('C_m', at | {'V_m': V_m})})"
        return self.temporary(f"fast_clip({ratio}, 0, inf)")

    def shifted(self, change: str, *slopes: Mapping[str, str]) -> dict[str, str]:
        return {
            name: self.temporary(f"{value} + {change.format(*(k[name] for k in slopes))}")
            for name, value in self.now.items()
        }

    def evaluate(self, name: str, at: dict[str, str]) -> str:
        """The right side of an equation, as a variable."""
        code = self.equations[name].expr.code
        if name.startswith(_NERNST):
            code = _LOG_OF_RATIO.sub(lambda found: self.log_of_ratio(found, at), code)
        functions = {"exp": "any_exp"} | ({"log": "log_abs"} if name.startswith(_NERNST) else {})
        return self.temporary(self.value(substitute(code, functions), at))

    def log_of_ratio(self, found: re.Match[str], at: dict[str, str]) -> str:
        """A Nernst logarithm. After the first stage, only its change is found, as 2 artanh(z).

        Even a concentration that changes by 1% in one step leaves an error below 2e-12.
        """
        a, b = (self.value(name, at) for name in found.groups())
        if found[0] not in self.first:
            self.first[found[0]] = a, b, self.temporary(f"log_abs({a}/{b})")
            return self.first[found[0]][2]
        a_0, b_0, log_0 = self.first[found[0]]
        p, q = self.temporary(f"abs({a}*{b_0})"), self.temporary(f"abs({b}*{a_0})")
        z = self.temporary(f"({p} - {q})/({p} + {q})")
        return f"({log_0} + {z}*(2 + {z}*{z}*(2./3)))"

    def value(self, code: str, at: dict[str, str]) -> str:
        """An expression at the values `at`, which gain each subexpression as it is first needed."""
        for name in sorted(get_identifiers(code) & self.equations.subexpr_names):
            if name not in at:
                at[name] = self.evaluate(name, at)
        return substitute(code, at)


def _series(degree: int = 8) -> list[list[Fraction]]:
    """The coefficients of P, for which exp(-x) is 1/P, and of P times phi_1, phi_2 and phi_3."""
    exponential = [Fraction(1, math.factorial(k)) for k in range(degree + 1)]
    series, last = [exponential], [Fraction(1)]
    for k in range(3):  # phi_(k+1) = (1/k! - phi_k)/x, in which the constant terms cancel exactly.
        pairs = zip_longest(exponential, last, fillvalue=Fraction(0))
        last = [p / math.factorial(k) - q for p, q in pairs][1:]
        series.append(last)
    return series


class _Relaxation:
    """The stages of V_m through one part, in which it relaxes exactly by the stiffness `x`."""

    def __init__(self, statements: Statements, x: str, start: str) -> None:
        self.let, self.x, self.start, self.voltage = statements.temporary, x, start, start
        half_1, half_2 = self._phis(self.let(f"{x}/2"), 2)
        phi_1, phi_2, phi_3 = self._phis(x, 3)
        # In each stage, {0} is the first slope, and the others are departures from it.
        self.stages = [
            f"{half_1}/2*{{0}}",
            f"{half_1}/2*{{0}} + {half_2}*{{1}}",
            f"{phi_1}*{{0}} + 2*{phi_2}*{{2}}",
            f"{phi_1}*{{0}} + (2*{phi_2} - 4*{phi_3})*({{1}} + {{2}}) "
            f"+ (4*{phi_3} - {phi_2})*{{3}}",
        ]
        self.terms: list[str] = []

    def next_voltage(self, slope: str) -> str:
        """V_m in the next stage, or at the end, from its slope in the present one."""
        term = f"_h*{slope}"
        if self.terms:
            term += f" - {self.terms[0]} + {self.x}*({self.voltage} - {self.start})"
        self.terms.append(self.let(term))
        change = self.stages[len(self.terms) - 1].format(*self.terms)
        self.voltage = self.let(f"{self.start} + {change}")
        return self.voltage

    def _phis(self, x: str, count: int) -> list[str]:
        below, *above = (
            f" + {x}*(".join(repr(float(c)) for c in series) + ")" * (len(series) - 1)
            for series in _series()[: count + 1]
        )
        inverse = self.let(f"1/({below})")
        return [self.let(f"({each})*{inverse}") for each in above]

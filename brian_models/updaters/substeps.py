"""The updater of any model without one of its own: Runge-Kutta steps that shorten where they must.

A cell whose step is accurate takes the step of Brian2's rk4. Any other takes it back, and goes
through it in substeps. The code here is one attempt, which `loops` repeats while any is pending.

A spike that comes in a substep ends the cell's step, if a reset follows, and the time that is left
is added to its next one. So no state is ever derived from a voltage far beyond the threshold.
Noise is held over a step, which reads it after Stratonovich, as Brian2's own methods do.
"""

import re
from collections.abc import Mapping
from functools import partial
from typing import Any

import sympy
from brian2 import Equations, TimedArray
from brian2.parsing.sympytools import str_to_sympy
from brian2.utils.stringtools import get_identifiers

from brian_models.definition import units
from brian_models.definition.type_aliases import Values
from brian_models.groups import guards
from brian_models.groups.building import Design, Updater
from brian_models.groups.equation_text import depends_on, substitute
from brian_models.mathematics import crossings
from brian_models.mathematics.symbolic import symbol
from brian_models.updaters import fastmath
from brian_models.updaters.statements import Statements

_MOST = 64
"""The shortest substep is this part of a step."""
_SPIKE_WITHIN = 1 / 16
"""The part of a step within which a spike that ends an upswing is located."""
_OF_CHANGE, _OF_SIZE, _NEGLIGIBLE = 0.03, 1e-4, 1e-9
"""The error that a state may make: as a share of its change and size, and in its working unit."""
_VIOLENT = 300
"""So many times that error leaves nothing of a step."""
_MEAN_SLOPES = {"rk2": "{1}", "rk4": "({0} + 2*({1} + {2}) + {3})*(1./6)"}

# Times are in steps. `substep_saving` is by how much the next substep is shorter than one.
_VARIABLES = ("substep_pending", "substep_left", "substep_saving", "substep_unstable")
_CROSSED = "crossed_in_step"
_BEGIN = """
_left = substep_left + (1 - substep_pending)
_most = 1 - substep_saving
_share = fast_where(_left < _most, _left, _most)
_h = _share*dt"""
_END = f"""
_rest = _left - _taken*_share
_next = _most*fast_where(_taken > 0, fast_where(_error < 0.1, 2, 1), 0.25)
_saving = (1 - _fires)*(1 - fast_clip(_next, {1 / _MOST}, 1))
_pending = (1 - _fires)*fast_where(_rest > 0, 1, 0)
substep_left = _rest
substep_saving = _saving
substep_pending = _pending
substep_unstable = _unstable"""


def substeps(design: Design, voltage: str | None) -> Updater | None:
    """The updater for a group, unless the user has chosen a method that can do without it.

    A chosen "rk2" or "rk4" is kept to, except in a step that runs away or is unstable.
    """
    equations, threshold = design.equations, design.threshold
    if threshold and depends_on(threshold, equations) & design.random:
        threshold = None  # It must be drawn only once a step.
    resets = bool(threshold) and not crossings.lasts(str(threshold), design.reset, equations)
    mended = resets and design.method in [*_MEAN_SLOPES] and not equations.is_stochastic
    if not equations.diff_eq_names or not (design.method is None or mended):
        return None
    held = [f"substep_{xi}" for xi in sorted(equations.stochastic_variables)]
    rules = ["substep_unstable + substep_pending == 0", "substep_left < 2"]
    rules += [f"{_CROSSED} < 2"] * bool(threshold)
    return Updater(
        partial(_code, threshold, resets, voltage, design.method),
        equations="\n".join(
            f"{x} : 1" for x in [*_VARIABLES, *held, *[_CROSSED] * bool(threshold)]
        ),
        namespace=fastmath.FUNCTIONS,
        threshold=threshold and f"({threshold}) or {_CROSSED} > 0",
        guards=[
            *guards.finite(equations, first=str(voltage)),
            guards.Guard(" and ".join(rules), _too_fast),
        ],
        repeats=True,
    )


def _too_fast(values: Values, where: str) -> str:
    return (
        f"The model became too fast for a step of {units.describe(values['dt'])} {where}. Check "
        f"the cell's values and inputs, or use a smaller dt, such as "
        f"{units.describe(values['dt'] / 10)}."
    )


def _code(
    threshold: str | None,
    resets: bool,
    voltage: str | None,
    chosen: str | None,
    equations: Equations,
    variables: Mapping[str, Any],
) -> str:
    # The last stage would read the next sample of a trace, and take the jump for an error.
    dt = variables["dt"].get_value().item()
    traces = [x for x, f in variables.items() if isinstance(f, TimedArray) and not chosen]
    step = _Attempt(equations, [x for x in traces if variables[x].is_locally_constant(dt)])

    def beyond(state: Mapping[str, str]) -> str:
        return step.flag(step.value(threshold, dict(state)), yes=step.free) if threshold else "0"

    ends = {
        x: step.temporary(f"{x} + _h*({_MEAN_SLOPES[chosen or 'rk4'].format(*k)})")
        for x, k in step.slopes.items()
    }
    step.judge()
    first, *others, last = (beyond(state) for state in [*step.stages, ends])
    ran_away = step.flag(f"{' + '.join([first, *others, last])} > 0") if resets else "0"
    inexact = "(not _error <= 1)"
    if chosen:
        violent = f"{ran_away} > 0 and not _error <= {_VIOLENT}"
        inexact += f" and (_most < 1 or _swings > 0 or {violent})"
    elif resets and _has_upswing(equations, variables, voltage):
        inexact += f" or ({last} > {first} and _most > {_SPIKE_WITHIN})"
    step.let("_inexact", f"fast_where({inexact}, 1, 0)")
    step.let("_stuck", f"fast_where(_most <= {1 / _MOST}, _inexact, 0)")
    step.let("_unstable", "substep_pending*substep_unstable + _stuck*_swings")
    step.let("_cut", f"_stuck*{ran_away}")
    step.let("_taken", "1 - _inexact + _stuck - _cut")
    # What the end of the step shows is left to the threshold itself.
    step.let("_crossed", f"_cut + fast_where(_share < _left, _taken*{last}*(1 - {first}), 0)")
    step.let("_fires", "_crossed" if resets else "0*_crossed")
    new = {x: step.temporary(f"fast_where(_taken > 0, {end}, {x})") for x, end in ends.items()}
    if threshold:
        new[_CROSSED] = step.temporary(f"substep_pending*{_CROSSED} + _crossed")
    return "\n".join([*step.lines, *(f"{x} = {value}" for x, value in new.items()), _END])


def _has_upswing(equations: Equations, variables: Mapping[str, Any], voltage: str | None) -> bool:
    """Whether the voltage's slope is exponential or at least quadratic in it, unlike in LIF."""
    if voltage is None or voltage not in equations.diff_eq_names:
        return False
    slope = dict(equations.get_substituted_expressions(variables))[voltage]
    v, terms = symbol(voltage), str_to_sympy(slope.code, variables)
    return any(term.has(v) for term in terms.atoms(sympy.exp)) or any(
        term.is_polynomial(v) and term.diff(v, 2) != 0 for term in terms.atoms(sympy.Mul, sympy.Pow)
    )


class _Attempt(Statements):
    """The four `stages` of a substep, and each state's `slopes` in them."""

    def __init__(self, equations: Equations, held_traces: list[str]) -> None:
        super().__init__()
        self.equations, self.held_traces = equations, held_traces
        self.lines.append(_BEGIN)
        self.free = "1"
        if "not_refractory" in equations.names:  # Its array of bytes would keep loops from vectors.
            self.free = self.flag("not_refractory")
            self.end_stage()
        noise = {}
        for xi in sorted(equations.stochastic_variables):
            kept = self.temporary(
                f"fast_where(substep_pending > 0, substep_{xi}, {self.white_noise('dt')})"
            )
            self.let(f"substep_{xi}", kept)
            noise[xi] = kept
        states = sorted(equations.diff_eq_names)
        self.stages: list[dict[str, str]] = []
        self.slopes: dict[str, list[str]] = {x: [] for x in states}
        for node in (0, 0.5, 0.5, 1):
            ahead = {x: f"{x} + {node}*_h*{k[-1]}" for x, k in self.slopes.items() if k}
            self.stages.append({x: self.temporary(value) for x, value in ahead.items()})
            at = self.stages[-1] | noise | {"t": f"(t + (1 - _left + {node}*_share)*dt)"}
            for x in states:
                slope = equations[x].expr.code.replace("int(not_refractory)", self.free)
                self.slopes[x].append(self.temporary(self.value(slope, at)))
        self.end_stage()

    def value(self, code: str, at: dict[str, str]) -> str:
        """An expression at the values `at`, which gain each subexpression as it is first needed."""
        for name in sorted(get_identifiers(code) & self.equations.subexpr_names):
            if name not in at:
                at[name] = self.temporary(self.value(self.equations[name].expr.code, at))
        for trace in self.held_traces:
            code = re.sub(rf"\b{trace}\(\s*t\b", f"{trace}(_t_of_step", code)
        return substitute(" ".join(code.split()), at | {"_t_of_step": "t"})

    def flag(self, condition: str, yes: str = "1") -> str:
        return self.temporary(f"fast_where({condition}, {yes}, 0)")

    def judge(self) -> None:
        """Sets `_error`, in tolerances, and `_swings`: how many slopes alternate and grow."""
        errors, swings = [], []
        for x, (k_1, k_2, k_3, k_4) in self.slopes.items():
            least = _NEGLIGIBLE * units.scale(self.equations[x].dim)
            allowed = f"{_OF_CHANGE}*_h*abs({k_1}) + {_OF_SIZE}*abs({x}) + {least}"
            errors.append(self.temporary(f"_h*abs({k_1} - 2*{k_3} + {k_4})/(6*({allowed}))"))
            grows = f"{k_1}*{k_2} < 0 and {k_1}*{k_3} > 1.4*{k_1}*{k_1}"
            swings.append(self.flag(f"{grows} and not {errors[-1]} <= 1"))
        self.let("_error", " + ".join(errors))
        self.let("_swings", " + ".join(swings))

"""What ends a spike if no reset and no refractory period does. Every simulator takes it from here.

Such a cell would fire at each step that it spends above its threshold. So it is refractory for as
long as it stays there, also at the start of a run, and a spike is a crossing.
"""

from collections.abc import Mapping

from brian2 import DEFAULT_FUNCTIONS, Equations, volt
from brian2.equations.equations import SingleEquation
from brian2.parsing.sympytools import str_to_sympy, sympy_to_str
from brian2.units.fundamentalunits import DIMENSIONLESS
from brian2.utils.stringtools import get_identifiers

from brian_models.groups.equation_text import depends_on, substitute, unit_of
from brian_models.groups.once_a_step import random_functions
from brian_models.mathematics.symbolic import assignments, symbol

IN_SPIKE = "in_spike"
"""The subexpression, if a Brian2 group has it, that keeps a cell refractory after its spike."""
_LEAST_MARGIN = {volt.dim: "5*mV", DIMENSIONLESS: "0.05"}


def lasts(threshold: str, reset: str | None, equations: Equations) -> bool:
    """Whether the threshold still holds after the reset: it is not drawn anew, nor changed."""
    read = depends_on(threshold, equations)
    changed = {name for name, _ in assignments(reset or "")}
    return not read & {*changed, *random_functions(DEFAULT_FUNCTIONS)}


def in_spike(
    threshold: str, equations: Equations, added: Mapping[str, str], *, steep: bool, kicked: bool
) -> str:
    """The condition that holds until a cell can fire again.

    Noise would carry a state back and forth across the threshold. So then the state must be too far
    from it to return: by 5 mV at least, and by 10 variances of its white noise over its slope.
    Against that slope, it would return once in exp(20) times.

    Args:
        threshold: A neuron's condition for a spike.
        equations: Its equations, as they run.
        added: For each state, the code of the strength of a further white noise, which may be zero.
        steep: Whether its spikes are so steep that no noise carries one back by 5 mV.
        kicked: Whether it gets a Poisson input.
    """
    drawn = equations.identifiers & random_functions(DEFAULT_FUNCTIONS).keys()
    jitters = equations.is_stochastic or drawn or kicked
    if not (jitters or added):
        return threshold
    noisy = "1"
    if added and not jitters:
        noisy = f"int({' or '.join(f'{strength} != 0' for strength in added.values())})"
    written = _written_out(threshold, equations)
    conditions = [threshold]
    for state in sorted(get_identifiers(written) & equations.diff_eq_names):
        least = _LEAST_MARGIN.get(equations[state].dim)
        margins = [f"{noisy}*{least}"] if least else []
        if not steep and (reach := _reach(equations[state], added.get(state))):
            margins.append(reach)
        conditions += [
            substitute(written, {state: f"({state} {sign} {margin})"})
            for margin in margins
            for sign in ("+" if steep else "+-")
        ]
    return " or ".join(f"({condition})" for condition in conditions)


def _reach(equation: SingleEquation, added: str | None) -> str | None:
    """How far white noise can carry a state against its slope."""
    code, noises = equation.expr.code, sorted(equation.expr.stochastic_variables)
    strengths = [sympy_to_str(str_to_sympy(code).diff(symbol(xi))) for xi in noises]
    if not (variance := " + ".join(f"({x})**2" for x in [*strengths, added] if x)):
        return None
    slope = substitute(code, dict.fromkeys(noises, "(0*second**-0.5)"))
    return f"10*({variance})/(abs({slope}) + 1e-30*{unit_of(equation.dim)}/second)"


def _written_out(code: str, equations: Equations) -> str:
    inner = get_identifiers(code) & equations.subexpr_names
    values = {name: f"({_written_out(equations[name].expr.code, equations)})" for name in inner}
    return substitute(code, values)

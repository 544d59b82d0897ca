"""Writes the NMODL of a spiking model."""

import re
import textwrap
from collections.abc import Iterator, Mapping

import numpy as np
import sympy

from brian_models import Model
from brian_models.definition import traits, units
from brian_models.mathematics.point_neuron import INJECTED, PointNeuron, point_neuron
from brian_models.mathematics.symbolic import symbol
from neuroenergetics.neuron import solver
from neuroenergetics.neuron.printer import DEFINITIONS, NmodlPrinter, number
from neuroenergetics.neuron.reserved import is_reserved

FORMAT_VERSION = 2
NOISE_STEP = 0.025  # ms


def source(model: Model, *, synapses: str = "delta", name: str | None = None) -> str:
    """The text of a .mod file with a point process for this model. It does not need NEURON.

    Args:
        model: Any model of a single spiking cell. Its values become the defaults.
        synapses: What the weight of a `NetCon` does: one of the model's `synapse_kinds`.
        name: The mechanism's name; by default like ``ELIF_delta``.

    Returns:
        NMODL in ms, mV, pA, nS, pF and mM. A name that NEURON reserves, such as `v`, ends in `_`.

    Examples:
        >>> from brian_models import ELIF
        >>> "POINT_PROCESS ELIF_psc_exp" in source(ELIF(), synapses="psc_exp")
        True
    """
    neuron = single(model, synapses)
    name = name or f"{model.name}_{synapses}"
    if not re.fullmatch("[A-Za-z][A-Za-z0-9_]*", name):
        raise ValueError(f"{name!r} cannot name a mechanism. Pass name= with letters and digits.")
    rest = {f"{x}_start": units.to_number(value) for x, value in model.rest().items()}
    return write(neuron, name, traits.numbers(neuron.model) | rest)


def single(model: Model, synapses: str) -> PointNeuron:
    """The model's equations, if they are those of one cell on its own."""
    neuron = point_neuron(model, synapses)
    if traits.coupled(model):
        raise ValueError(
            f"This {model.name} is a population, and a point process is one cell. Leave out what "
            "couples or spreads its cells, such as J and Delta, and connect them with NetCon."
        )
    if arrays := [name for name, value in model.parameters.items() if np.ndim(value)]:
        raise ValueError(f"{arrays[0]} has several values. Make one cell for each of them.")
    # NEURON's electrodes belong to sections, so the model's own current is all there is.
    return neuron.substituted({symbol(INJECTED): sympy.S.Zero})


def names_in_nmodl(neuron: PointNeuron) -> dict[str, str]:
    """Each symbol's name in the mechanism."""
    names = {"t": "own_time"}
    variables = [*neuron.states, *neuron.synaptic, *neuron.subexpressions, *neuron.temporaries]
    for name in (*neuron.parameters, *variables, *neuron.noises):
        spelt = name
        while is_reserved(name) and spelt in (*neuron.dimensions, *names.values()):
            spelt += "_"
        names[name] = spelt
    return names


def write(neuron: PointNeuron, name: str, values: Mapping[str, float]) -> str:
    """The mechanism, with `values` as the defaults of its parameters, and 0 for the others."""
    names, table = names_in_nmodl(neuron), neuron.model.table
    printer = NmodlPrinter(names)
    states = [*neuron.states, *neuron.synaptic]

    def unit(x: str) -> str:
        return units.label(neuron.dimensions[x])

    parameters = [
        f"{names[x]} = {number(values.get(x, 0))} : {_comment(table[x].meaning or x)} ({unit(x)})"
        for x in neuron.parameters
    ]
    parameters += [f"{x}_start = {number(values.get(f'{x}_start', 0))}" for x in neuron.states]
    if neuron.noises:
        parameters.append(f"noise_step = {NOISE_STEP} : ms. The longest that a draw is held")
    assigned = [
        *(f"{names[x]} : {unit(x)}" for x in (*states, *neuron.subexpressions)),
        *(names[x] for x in (*neuron.noises, *neuron.temporaries)),
        *solver.VARIABLES.format(states=len(states)).splitlines(),
    ]
    exposed = ", ".join(re.split(r"\W", line)[0] for line in parameters + assigned)
    blocks = {
        "NEURON": [
            f"POINT_PROCESS {name}",
            "THREADSAFE",
            *(f"RANGE {line.rstrip(',')}" for line in textwrap.wrap(exposed, 88)),
            *["RANDOM draws"] * bool(neuron.noises),
        ],
        "PARAMETER": parameters,
        "ASSIGNED": assigned,
        "INITIAL": [
            *(f"{names[x]} = {x}_start" for x in neuron.states),
            *(f"{names[x]} = 0" for x in neuron.synaptic),
            "start_solver()",
            f"refractory = {printer(neuron.refractory_while) if neuron.crossing else 0}",
            "net_send(0, 1)",
        ],
        **_equations(neuron, printer),
        **_spikes(neuron, printer),
        "PROCEDURE store_states()": [f"present[{i}] = {names[x]}" for i, x in enumerate(states)],
        "PROCEDURE load_states()": [
            *(f"{names[x]} = present[{i}]" for i, x in enumerate(states)),
            *_limits(neuron, printer),
            "subexpressions()",
        ],
    }
    parts = [
        f"{title} {{\n" + "".join(f"    {_wrapped(line)}\n" for line in lines) + "}"
        for title, lines in blocks.items()
    ]
    text = "\n\n".join([*parts, solver.PROCEDURES.replace("LAST", str(len(states) - 1))])
    functions = [code for function, code in DEFINITIONS.items() if f"{function}(" in text]
    return "\n\n".join([_header(neuron), text, *functions]) + "\n"


def _header(neuron: PointNeuron) -> str:
    model, synapse = neuron.model, neuron.synapse
    return (
        f": {model.name} with {synapse.kind} synapses{model.doi and ', doi:'}{model.doi}\n"
        f": Written by neuroenergetics (format {FORMAT_VERSION}). The cell has its own voltage, "
        "and ignores its section's.\n"
        f": A NetCon's weight is in {units.label(synapse.dimension)}; a negative one inhibits."
    )


def _equations(neuron: PointNeuron, printer: NmodlPrinter) -> dict[str, list[str]]:
    name, slopes = printer.names, []
    for i, x in enumerate([*neuron.states, *neuron.synaptic]):
        slope = neuron.synaptic[x] if x in neuron.synaptic else neuron.finite_slope(x)
        slopes.append(f"slope_of[{i}] = {printer(slope)}")
        slopes += [f"if (refractory) {{ slope_of[{i}] = 0 }}"] * (x in neuron.held)
    named = {x: f"{name[x]} = {printer(value)}" for x, value in neuron.subexpressions.items()}
    draws = ["next_draw = 1e300"]
    if neuron.noises:
        draws = [
            "LOCAL held_for",
            "held_for = either(is_variable_step(), noise_step, lesser(noise_step, dt))",
            *(f"{name[x]} = random_normal(draws)/sqrt(held_for)" for x in neuron.noises),
            "next_draw = own_time + held_for",
        ]
    checks = [
        line
        for x in neuron.model.positive
        for line in (
            f"if ({name[x]} <= 0) {{",
            "VERBATIM",
            f'hoc_execerror("{x} reached zero", "in a cell.");',
            "ENDVERBATIM",
            "}",
        )
    ]
    return {
        "PROCEDURE subexpressions()": [named[x] for x in named if x not in neuron.stepwise],
        "PROCEDURE sample_stepwise()": [*named.values()]
        if neuron.stepwise
        else ["subexpressions()"],
        "PROCEDURE find_slopes()": slopes,
        "PROCEDURE draw_noise()": draws,
        "PROCEDURE require_positive()": checks,
    }


def _spikes(neuron: PointNeuron, printer: NmodlPrinter) -> dict[str, list[str]]:
    refractory = "0"
    if neuron.refractory is not None:
        refractory = f"own_time - last_spike < {printer(neuron.refractory)}"
    elif neuron.refractory_while is not None:
        refractory = f"refractory && {printer(neuron.refractory_while)}"
    reset = [
        line
        for x, value in neuron.reset
        for line in (f"{printer.names[x]} = {printer(value)}", "subexpressions()")
    ]
    return {
        "FUNCTION is_above()": [f"is_above = {printer(neuron.threshold)}"],
        "FUNCTION is_refractory()": [f"is_refractory = {refractory}"],
        "PROCEDURE apply_reset()": reset,
        "PROCEDURE take_input(weight)": [*_inputs(neuron, printer.names)],
    }


def _inputs(neuron: PointNeuron, name: Mapping[str, str]) -> Iterator[str]:
    synapse = neuron.synapse
    if synapse.kind != "delta":
        ex, inh = (name[synapse.target(side)] for side in ("ex", "in"))
        sign = "-" if synapse.is_conductance else "+"
        yield f"if (weight > 0) {{ {ex} = {ex} + weight }} else {{ {inh} = {inh} {sign} weight }}"
    elif voltage := neuron.model.voltage:
        kick = f"{name[voltage]} = {name[voltage]} + weight"
        yield f"if (!refractory) {{ {kick} }}" if voltage in neuron.held else kick


def _limits(neuron: PointNeuron, printer: NmodlPrinter) -> Iterator[str]:
    bounds = (bound for pair in neuron.limits.values() for bound in pair)
    if neuron.depends_on(*bounds) & {*neuron.subexpressions}:
        yield "subexpressions()"
    yield from (f"{printer.names[x]} = {printer(neuron.limited(x))}" for x in neuron.limits)


def _comment(text: str) -> str:
    """A user's words on one short line, in the only characters that the translator reads."""
    return textwrap.shorten(text.encode("ascii", "replace").decode(), 200)


def _wrapped(line: str) -> str:
    """The translator cuts long lines. Comments and C++ are short enough to stay as they are."""
    if ":" in line or '"' in line:
        return line
    return textwrap.fill(
        line, 96, subsequent_indent=12 * " ", break_long_words=False, break_on_hyphens=False
    )

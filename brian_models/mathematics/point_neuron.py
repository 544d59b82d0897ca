"""A spiking model as one cell with synapses, from which NESTML and NMODL are written."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields, replace

import sympy
from brian2 import Equations, second
from brian2.units.fundamentalunits import DIMENSIONLESS
from sympy.core.function import AppliedUndef

from brian_models.definition import traits
from brian_models.definition.declaration import Declaration
from brian_models.groups.synapses import Synapse
from brian_models.mathematics.lowering import indicator
from brian_models.mathematics.symbolic import System, expression_of, symbol

INJECTED = "injected"
"""The symbol of the current from a simulator's electrodes, which adds to the model's `current`."""
_FASTEST = 1e6
"""An exponential upswing is held to this much a millisecond, so that it cannot overflow."""


@dataclass(frozen=True, eq=False, kw_only=True)
class PointNeuron(System):
    """A model's `System` with time in ms, no input from a network, and synaptic currents.

    Its subexpressions are all numbers, and its `dimensions` cover every symbol. To hold each draw
    of its noise for a while, and integrate accurately, gives the integral that the model means.
    """

    model: Declaration
    """With the parameters that the synapses need."""
    synapse: Synapse
    parameters: tuple[str, ...]
    """Those that are in use."""
    synaptic: Mapping[str, sympy.Expr]
    """The time derivative of each of the synapses' states, which start at zero."""

    @property
    def temporaries(self) -> list[str]:
        """The names that exist only within the reset."""
        return sorted({name for name, _ in self.reset} - {*self.states, *self.synaptic})

    def finite_slope(self, state: str) -> sympy.Expr:
        """The time derivative of a state, with a cap if it explodes on its way to the threshold."""
        slope = self.slopes[state]
        parts = [self.subexpressions[x] for x in self.depends_on(slope) & {*self.subexpressions}]
        explosive = state in self.depends_on(*sympy.Tuple(slope, *parts).atoms(sympy.exp))
        if explosive and self.is_reset and state in self.depends_on(self.threshold):
            return sympy.Min(slope, _FASTEST, evaluate=False)
        return slope


def point_neuron(model: Declaration, synapses: str) -> PointNeuron:
    """A model as a single cell. What no other simulator could do with it is refused by name.

    Args:
        model: Any model with a threshold. Its inputs from a network are taken as zero.
        synapses: One of its `synapse_kinds`.
    """
    if model.pooled:
        raise ValueError(
            f"Cells in a population of {model.name} share {', '.join(model.pooled)} (pooled), "
            "which cells in NEST and NEURON cannot. Run it in Brian2."
        )
    if not model.threshold:
        raise ValueError(f"{model.name} has no threshold, so it is no spiking neuron.")
    system = traits.system(model).in_ms or traits.system(model)
    if model.method == "euler":
        system = _from_ito(system)
    model, synapse = traits.with_synapses(model, synapses), traits.synapse(model, synapses)
    synaptic = Equations(synapse.equations)
    dimensions = {
        **{name: row.dimension for name, row in model.table.items()},
        **system.dimensions,
        **{name: equation.dim for name, equation in synaptic.items()},
        **dict.fromkeys(system.noises, second.dim**-0.5),
        INJECTED: synapse.current_dimension,
        "t": second.dim,
    }
    decays = {name: expression_of(synaptic[name].expr.code, dimensions) for name in synaptic}
    if model.current:
        currents = [expression_of(code, dimensions) for code in (INJECTED, *synapse.currents)]
        system = _with_currents(system, symbol(model.current), currents)
    system = system.substituted(dict.fromkeys(map(symbol, model.inputs), sympy.S.Zero))
    system = _without_flags(_with_marked_temporaries(system, dimensions))

    expressions = [
        *system.subexpressions.values(),
        *system.slopes.values(),
        *decays.values(),
        *map(system.limited, system.limits),
        *(value for _, value in system.reset),
        *(
            x
            for x in (system.threshold, system.refractory, system.refractory_while)
            if x is not None
        ),
    ]
    for call in sympy.Tuple(*expressions).atoms(AppliedUndef):
        raise ValueError(
            f"{call.func}() in {model.name} cannot be translated, since it depends on Brian2's "
            "steps. For noise, use xi in a differential equation."
        )
    used = system.depends_on(*expressions)
    assigned = {name for name, _ in system.reset}
    dimensions = dict.fromkeys(assigned, DIMENSIONLESS) | dimensions
    for name in sorted(used - dimensions.keys()):
        raise ValueError(
            f"{name} in {model.name} cannot be translated, since it has a value only in Brian2. "
            "Put a parameter in its place."
        )
    for name in sorted(assigned & {*model.table}):
        raise ValueError(
            f"The reset of {model.name} assigns to {name}, but only states can be translated. "
            f"Write the value out, or give {name} the equation d{name}/dt = 0."
        )
    system = replace(system, dimensions=dimensions)
    return PointNeuron(
        **{x.name: getattr(system, x.name) for x in fields(System)},
        model=model,
        synapse=synapse,
        parameters=tuple(name for name in model.table if name in used),
        synaptic=decays,
    )


def _from_ito(system: System) -> System:
    """The same process in Stratonovich's reading, if its noise was meant in Itô's."""
    slopes = dict(system.slopes)
    for name, factors in system.noise.items():
        for xi, factor in factors.items():
            for other in sorted(system.depends_on(factor) & {*system.noise}):
                change = system.expanded(factor).diff(symbol(other))
                slopes[name] -= change * system.noise[other].get(xi, 0) / 2
    return replace(system, slopes=slopes)


def _with_currents(system: System, current: sympy.Symbol, added: list[sympy.Expr]) -> System:
    """Add currents to the model's own in the equations, but not in the threshold or the reset."""
    driven = system.substituted({current: sympy.Add(current, *added)})
    return replace(system, slopes=driven.slopes, subexpressions=driven.subexpressions)


def _with_marked_temporaries(system: System, known: Collection[str]) -> System:
    """Give the reset's temporary variables names that no language reserves."""
    new = {name: f"temporary_{name}" for name, _ in system.reset if name not in known}
    system = system.substituted({symbol(old): symbol(name) for old, name in new.items()})
    return replace(system, reset=tuple((new.get(x, x), value) for x, value in system.reset))


def _without_flags(system: System) -> System:
    """Make numbers of the subexpressions that are conditions, which the languages cannot store."""
    flags = {x for x, value in system.subexpressions.items() if not isinstance(value, sympy.Expr)}
    system = system.substituted({symbol(x): symbol(x) > 0 for x in flags})
    numbers = {x: indicator(system.subexpressions[x]) for x in flags}
    return replace(system, subexpressions={**system.subexpressions, **numbers})

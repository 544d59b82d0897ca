"""Finds the NESTML source that has a model's equations, and the values that the source takes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from brian_models import Model
from brian_models.definition import traits, units
from brian_models.definition.type_aliases import Values
from brian_models.groups.pooling import pooling_of
from nestml_models import translator
from nestml_models.rendering import NestmlSource
from nestml_models.tuned import POOLED, tuned_source
from neuroenergetics_base.checks import require_known

_TOLERANCE = 1e-9
"""GSL underrates its error a hundredfold where a slope jumps, as at the end of refractoriness."""

Numbers = dict[str, float | NDArray[np.float64]]
"""Values in NEST's units, each for all cells or with one for each."""


@dataclass(frozen=True)
class NestModel:
    """A model with one kind of synapse, and its NESTML."""

    model: Model
    """With the parameters that the synapses need."""
    kind: str
    source: NestmlSource

    def values(self, state: Values) -> Numbers:
        """Those of the model's parameters and options, and of `state`, that the source takes."""
        model, source = self.model, self.source
        quantities = {
            x: v for x, v in {**model.parameters, **state}.items() if x in source.variables
        }
        switches = {x: model.options[option] == on for x, (option, on) in source.switches.items()}
        return {x: _tidy(units.to_number(v)) for x, v in quantities.items()} | switches

    def defaults(self) -> dict[str, float]:
        """What the loaded model lacks to make a cell at rest; of an array, the first value."""
        values = {} if self.source.is_tuned else self.values(self.model.rest())
        return {name: float(np.ravel(v)[0]) for name, v in values.items()} | self.tolerances()

    def tolerances(self) -> dict[str, float]:
        """The tolerances for the loaded model's solver, if it has one."""
        import nest

        return {x: _TOLERANCE for x in nest.GetDefaults(self.source.name) if "_error_tol" in x}


def nest_model(
    model: Model, synapses: str | None, pooled: bool = False, gains: int = 0
) -> NestModel:
    """Our tuned source while the equations are those that it was written for; else a new one."""
    kind = translator.kind_of(model, synapses)
    name = traits.nest_source(model, kind)
    if name is None:
        if traits.nest_source(model):
            kinds = traits.nest_sources(model)
            require_known(kind, kinds, f"In NEST, {model.name}", "kind of synapses")
        if pooled:
            raise ValueError(f"In NEST only unchanged equations have a pool, unlike {model.name}.")
        source = translator.translated(model, kind, gains)
        return NestModel(traits.with_synapses(model, kind), kind, source)
    if kind not in traits.synapse_kinds(model):
        raise ValueError(
            f"NEST has only form={model.choices['form'].values[0]!r}, but this {model.name} has "
            f"form={model.form!r}."
        )
    coupling = traits.coupled_by(model)
    if coupling and (pooled or np.any(model.parameters[coupling])):
        name += POOLED
        if model.options.get("recurrence") != "spikes":
            raise ValueError(
                f"In NEST a pool couples cells by their spikes, which needs recurrence='spikes'. "
                f"Use Brian2 for this {model.name}."
            )
    if (tuned := tuned_source(name, gains)) is None:
        raise ValueError(f"{model.name} names the NEST source {name!r}, which is none of ours.")
    return NestModel(traits.with_synapses(model, kind), kind, tuned)


def params(model: Model, *, synapses: str | None = None) -> Numbers:
    """The parameters and the resting state of one of our models, for `nest.Create` or PyNN.

    Args:
        model: An `ELIF`, `MAdExp`, `IonExchange` or `KDQIF`. For any other, use `create`.
        synapses: The end of the NEST model's name. The default is "psc_alpha", or for
            `IonExchange` "cond_exp".

    Returns:
        Plain numbers in NEST's units (ms, mV, pA, nS, pF, mM), or arrays with one per cell.
        NEST ignores the surplus of an array that is longer than the population.
    """
    translator.kind_of(model, synapses)
    if not traits.nest_source(model):
        form = f" with form={model.form!r}" if "form" in model.options else ""
        raise TypeError(
            f"The equations of this {model.name}{form} have no NESTML source of ours, so their "
            "values would go to another neuron. Use nestml_models.create(model, n)."
        )
    found, state = nest_model(model, synapses), model.rest()
    if (pooling := pooling_of(model)).is_tuned:  # A lone cell hears no spikes.
        [mean_voltage] = {*pooling.measured} - {pooling.rate}
        state = {str(model.voltage): state[mean_voltage], **state}
    elif traits.coupled(model):
        raise ValueError(
            f"Delta and J must be 0 for single cells, but Delta = {units.describe(model.Delta)} "
            f"and J = {np.max(model.J):g}. For a population, use nestml_models.create(model, n)."
        )
    traits.warn_of_start(model, state)
    return found.values(state)


def _tidy(number: ArrayLike) -> float | NDArray[np.float64]:
    """A number without the rounding error of a change of units. An array of one is a number."""
    tidied = [float(f"{x:.15g}") for x in np.atleast_1d(number)]
    return np.array(tidied) if len(tidied) > 1 else tidied[0]

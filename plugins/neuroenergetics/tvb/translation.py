"""A model's equations in the terms that TVB needs: variables, what is sent, and slopes per ms."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy

from brian_models import Model
from brian_models.definition import traits
from brian_models.definition.times import is_dimensionless
from brian_models.mathematics.symbolic import System, symbol
from neuroenergetics_base.checks import require_known


@dataclass(frozen=True)
class Translation:
    """Names, and NumPy functions that take the states, any inputs, and then the parameters."""

    model: Model
    states: tuple[str, ...]
    extras: tuple[str, ...]
    """Subexpressions that are sent, recorded or constant over dt, for which TVB needs variables."""
    inputs: tuple[str, ...]
    sent: tuple[str, ...]
    """For each input, the variable that feeds it."""
    record: tuple[str, ...]
    positive: tuple[str, ...]
    stimulated: str
    """The state that the model's input current acts on."""
    parameters: tuple[str, ...]
    slopes: Callable[..., list[Any]]
    """It takes `extras` after the states."""
    subexpressions: Callable[..., list[Any]]
    """The values of `extras` and then of `positive`. It takes no inputs."""

    @property
    def coupled(self) -> list[str]:
        """The variables that are sent, once each and in their order.

        If they are as many as all variables, TVB takes its first history to be in this order.
        """
        return [name for name in (*self.states, *self.extras) if name in self.sent]

    def bounds(self, values: Sequence[Any]) -> dict[str, np.ndarray]:
        """The model's limits on its states, for these values of `parameters`."""
        system, bounds = traits.system(self.model), {}
        for name, limits in system.limits.items():
            fixed = _names(system, *limits) <= set(self.parameters)
            found = system.function(limits, self.parameters)(*values) if fixed else ()
            if not fixed or any(np.unique(bound).size > 1 for bound in found):
                raise ValueError(f"TVB needs one fixed pair of limits on {name} for all regions.")
            bounds[name] = np.array([np.max(bound) for bound in found], dtype=float)
        return bounds

    def is_noisy(self) -> bool:
        """Whether any noise is left at the model's parameter values."""
        return bool(self._noises())

    def dispersions(self, regions: int, added: Mapping[str, Any]) -> np.ndarray:
        """TVB's ``nsig``, half the variance that noise adds per ms, by variable and region.

        `added` has the strengths of noise beyond that of the equations, in plain numbers.
        """
        model, noises = self.model, self._noises()
        numbers = traits.numbers(model)
        shared = len({xi for _, xi in noises}) < len(noises)
        if shared or not _names(traits.system(model), *noises.values()) <= set(numbers):
            raise ValueError(
                f"The noise of {model.name} depends on the state or is shared between states, "
                "which TVB's additive noise cannot do. Use neuroenergetics.simulate."
            )
        dispersions = np.zeros((len(self.states) + len(self.extras), regions))
        for (name, _), factor in noises.items():
            variance = traits.system(model).function(factor**2 / _time_unit(model), list(numbers))
            dispersions[self.states.index(name)] += variance(*numbers.values()) / 2
        for name, sigma in added.items():
            dispersions[self.states.index(name)] += sigma**2 / numbers.get("time_unit", 1) / 2
        return dispersions

    def _noises(self) -> dict[tuple[str, str], sympy.Expr]:
        system = traits.system(self.model)
        zeros = {symbol(name): 0 for name, x in traits.numbers(self.model).items() if not np.any(x)}
        return {
            (name, xi): factor
            for name, factors in system.noise.items()
            for xi, factor in factors.items()
            if system.expanded(factor).subs(zeros) != 0
        }


def check_model(model: Model) -> None:
    """Refuse a model that TVB's simulator could not run as it is written."""
    if not isinstance(model, Model):
        raise TypeError(f"Expected a model such as KDMeanField(), got {model!r}.")
    system = traits.system(model)
    stepwise = system.depends_on(*map(symbol, system.stepwise))
    if model.threshold:
        reason = "it spikes, and TVB has no resets. Convert a mean field instead"
    elif system.needs_step:
        reason = f"its equations have {system.needs_step}, which TVB's lack. Use ne.simulate"
    elif stepwise & set(model.inputs):
        reason = "what is (constant over dt) in it depends on an input. Leave out that flag"
    elif "t" in stepwise | system.depends_on(*system.slopes.values(), *system.sources.values()):
        reason = "its equations depend on the time t. Use a TVB stimulus instead"
    elif any(received.over != "weights" for received in model.inputs.values()):
        reason = "it averages over neighbours, and TVB couples by weights only"
    elif system.depends_on(*system.sources.values()) & set(model.inputs):
        reason = "what a region sends depends directly on what it receives"
    else:
        return
    raise ValueError(f"{model.name} cannot run in TVB: {reason}.")


def translate(model: Model, record: tuple[str, ...] | None) -> Translation:
    """Derive all that a TVB model needs. By default the states are recorded."""
    system, inputs = traits.system(model), tuple(model.inputs)
    known = {
        name: symbol(name)
        for name in (*system.states, *system.subexpressions)
        if system.depends_on(symbol(name)).isdisjoint({*inputs, "t"})
    }
    record = record or system.states
    for name in record:
        require_known(name, known, f"In TVB, {model.name}", "variable")
    sent = []
    for name in inputs:
        source = system.sources[name]
        alike = (x for x in known if system.expanded(known[x]) == system.expanded(source))
        sent.append(next(alike, f"{name}_source"))
        known.setdefault(sent[-1], source)
    wanted = dict.fromkeys([*sent, *record, *system.stepwise])
    extras = tuple(name for name in wanted if name not in system.states)
    positive = tuple(name for name in model.positive if name in known)

    slopes = [system.quiet_slope(name) / _time_unit(model) for name in system.states]
    values = [known[name] for name in (*extras, *positive)]
    used = system.depends_on(
        *slopes, *values, *(x for pair in system.limits.values() for x in pair)
    )
    parameters = tuple(name for name in model.table if name in used)
    driven = (x for x in system.states if model.current in system.depends_on(system.quiet_slope(x)))
    within_step = {
        x: value for x, value in system.subexpressions.items() if x not in system.stepwise
    }
    return Translation(
        model=model,
        states=system.states,
        extras=extras,
        inputs=inputs,
        sent=tuple(sent),
        record=record,
        positive=positive,
        stimulated=next(driven, system.states[0]),
        parameters=parameters,
        slopes=replace(system, subexpressions=within_step).function(
            slopes, [*system.states, *extras, *inputs, *parameters]
        ),
        subexpressions=system.function(values, [*system.states, *parameters]),
    )


def _time_unit(model: Model) -> sympy.Expr:
    """The ms in a unit of the model's time."""
    return symbol("time_unit") if is_dimensionless(model) else sympy.Integer(1)


def _names(system: System, *expressions: sympy.Expr) -> set[str]:
    """The states, parameters and inputs that expressions read."""
    return system.depends_on(*expressions) - system.subexpressions.keys()

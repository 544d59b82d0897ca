"""A model's equations as a TVB `Model`."""

from collections.abc import Callable, Iterable, Mapping
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np
from brian2 import get_dimensions
from tvb.basic.neotraits.api import Final, List, NArray
from tvb.simulator.models.base import Model as TVBModel

from brian_models import Model
from brian_models.definition import traits, units
from brian_models.parameters import require_length
from neuroenergetics.runs import SimulationError
from neuroenergetics.tvb.translation import Translation, check_model, translate


def to_model(
    model: Model,
    *,
    start: Mapping[str, Any] | None = None,
    record: str | Iterable[str] | None = None,
) -> TVBModel:
    """Any mean field, ours or your own, as a `Model` for TVB's simulator.

    Time is in ms, also for a dimensionless model, and the rest in mV, pA, nS, pF and mM. Each
    parameter is a TVB array that can be set, for all regions or for each. With TVB's linear
    coupling a region receives what it does in `neuroenergetics.simulate`.

    Args:
        model: The mean field.
        start: Initial values, in place of those of `model.rest()`. They fill TVB's history.
        record: The states and subexpressions that monitors see. By default, all states.

    Returns:
        An instance of a subclass of TVB's `Model`.
    """
    converted = derive(model, start, record)
    if converted.translation.is_noisy():
        raise ValueError(
            f"TVB leaves noise to its integrators, so a Model would lose that of {model.name}. "
            "Use to_simulator, or set the strength of the noise to zero."
        )
    return converted


class DerivedModel(TVBModel):
    """What all converted models share. `derive` adds the parameters and variables of each."""

    translation: ClassVar[Translation]
    start: ClassVar[Mapping[str, Any]]
    clipped_states: tuple[str, ...] = ()
    """Those that TVB keeps from falling below zero."""
    likely_causes: Mapping[str, str] = MappingProxyType({})
    """What to advise if a variable falls to zero; under "", if anything else goes wrong."""

    @property
    def has_nonint_vars(self) -> bool:
        """Have TVB call `update_state_variables_after_integration`.

        The subexpressions among the variables are not declared as non-integrated, since TVB
        cannot stimulate a model that has such. Their slope is 0, and each step overwrites them.
        """
        return True

    def configure(self) -> None:
        values = {name: np.ravel(getattr(self, name)) for name in self.translation.parameters}
        traits.require_assumptions(self.translation.model, values)
        bounds = self.translation.bounds(self._values())
        for name in self.clipped_states:
            bounds[name] = bounds.get(name, np.array([0, np.inf])).clip(0)
        if bounds:
            self.state_variable_boundaries = bounds
        super().configure()

    def initial(self, dt: float, history_shape: tuple[int, ...], rng: Any = None) -> np.ndarray:
        """The start, for all of the past. Nothing is drawn at random."""
        regions = history_shape[2]
        state = np.zeros(history_shape[1:])
        for name in self.translation.parameters:
            if (values := np.ravel(getattr(self, name))).size > 1:
                require_length(name, values, regions)
        for i, name in enumerate(self.translation.states):
            require_length(name, self.start[name], regions)
            state[i] = np.reshape(self.start[name], (-1, 1))
        state = self.update_state_variables_after_integration(state)
        return np.broadcast_to(state, history_shape).copy()

    def dfun(self, state_variables: Any, coupling: Any, local_coupling: Any = 0.0) -> np.ndarray:
        """The slope of each variable, per ms."""
        translation = self.translation
        received = [
            coupling[i] + local_coupling * state_variables[self.cvar[i]]
            for i in map(translation.coupled.index, translation.sent)
        ]
        slopes = np.zeros(np.shape(state_variables))
        found = self._evaluate(translation.slopes, *state_variables, *received)
        for i, slope in enumerate(found):
            slopes[i] = slope
        return slopes

    def update_state_variables_after_integration(self, state_variables: np.ndarray) -> np.ndarray:
        """Bring the subexpressions up to date, and stop a run that has gone wrong."""
        translation = self.translation
        values = self._evaluate(
            translation.subexpressions, *state_variables[: len(translation.states)]
        )
        for i, value in enumerate(values[: len(translation.extras)], len(translation.states)):
            state_variables[i] = value
        for name, value in zip(
            translation.positive, values[len(translation.extras) :], strict=True
        ):
            if name not in self.clipped_states:
                self._refuse(name, "fell to zero or below", np.less_equal(value, 0), name)
        if not np.isfinite(state_variables).all():
            for name, value in zip(self.state_variables, state_variables, strict=True):
                self._refuse(name, "became non-finite", ~np.isfinite(value))
        return state_variables

    def _evaluate(self, function: Callable, *arguments: np.ndarray) -> list[Any]:
        # Branches that are not taken are evaluated too; what matters is checked after the step.
        with np.errstate(all="ignore"):
            return function(*arguments, *self._values())

    def _values(self) -> list[np.ndarray]:
        return [np.reshape(getattr(self, name), (-1, 1)) for name in self.translation.parameters]

    def _refuse(self, name: str, fault: str, where: np.ndarray, cause: str = "") -> None:
        if where.any():
            advice = self.likely_causes.get("") or self.likely_causes.get(cause)
            raise SimulationError(
                f"{name} {fault} in region number {np.flatnonzero(where)[0]}. "
                + (advice or "Check the start, or try a smaller dt or a weaker coupling.")
            )

    def __reduce__(self) -> tuple[Any, ...]:
        """The class is made at run time, so a pickle holds what it is made from."""
        translation = self.translation
        names = (*translation.parameters, "variables_of_interest", "stvar", "clipped_states")
        values = {name: getattr(self, name) for name in names}
        return _instance, (translation.model, translation.record, dict(self.start)), values


def derive(
    model: Model, start: Mapping[str, Any] | None, record: str | Iterable[str] | None
) -> DerivedModel:
    """The TVB model of the equations without their noise."""
    check_model(model)
    regions = max(np.size(value) for value in (1, *model.parameters.values()))
    if traits.draw(model, regions, np.random.default_rng(0))[0] != model:
        raise ValueError(
            f"{model.name} draws parameters for each region. Give them, or use to_simulator."
        )
    start = dict(start or {})
    regions = max((np.size(value) for value in start.values()), default=1)
    state = model.rest() | traits.checked_state(model, start, regions)
    record = (record,) if isinstance(record, str) else record and tuple(record)
    return _instance(model, record, {name: units.to_number(x) for name, x in state.items()})


def _instance(model: Model, record: Any, start: Mapping[str, Any]) -> DerivedModel:
    translation = translate(model, record)
    variables = (*translation.states, *translation.extras)
    numbers = traits.numbers(model)
    for name in (*filter(_is_reserved, translation.parameters), *{"numpy"} & {*variables}):
        raise ValueError(f"TVB has its own use for the name {name!r}. Rename it in the equations.")
    parameters = {
        name: NArray(default=np.array(numbers[name], ndmin=1), label=name, doc=_doc(model, name))
        for name in translation.parameters
    }
    attributes = {
        "__doc__": type(model).__doc__,
        "translation": translation,
        "start": start,
        "state_variables": variables,
        "_nvar": len(variables),
        "cvar": np.array([variables.index(name) for name in translation.coupled] or [0], np.int32),
        "stvar": np.array([variables.index(translation.stimulated)], np.int32),
        "parameter_names": list(translation.parameters),
        "variables_of_interest": List(of=str, choices=variables, default=translation.record),
        "state_variable_range": Final(
            default={name: np.array([np.min(x), np.max(x)]) for name, x in start.items()}
        ),
    }
    # TVB registers classes by name, so ours must not take the place of one of its own.
    return type(f"{model.name}ForTVB", (DerivedModel,), attributes | parameters)()


def _is_reserved(name: str) -> bool:
    set_later = ("title", "tags", "log", "observe", "noise", "parameter_names")
    return name in (*dir(DerivedModel), *DerivedModel.__annotations__, *set_later)


def _doc(model: Model, name: str) -> str:
    unit = units.label(get_dimensions(model.parameters[name]))
    return f"{model.table[name].meaning} ({unit})"

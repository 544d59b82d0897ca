"""A model's vector field, with the ranges of the parameters that an analysis varies."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import sympy
from brian2 import second
from brian2.units.fundamentalunits import Dimension

from brian_models import Model
from brian_models.definition import traits, units
from brian_models.definition.times import is_dimensionless
from brian_models.definition.type_aliases import Value
from brian_models.mathematics.symbolic import symbol
from brian_models.mathematics.vector_field import VectorField, names_in
from neuroenergetics.runs import time_unit
from neuroenergetics_base.checks import require_known

Array = np.ndarray
Ranges = Mapping[str, tuple[Value, Value]]

_RESULT_NAMES = frozenset({"time", "step", "mode", "stable", "bifurcation"})


class Field(VectorField):
    """The right side `f(u)` of a model, where `u` holds the states and then the free parameters."""

    def __init__(self, model: Model, ranges: Ranges) -> None:
        if not isinstance(model, Model):
            raise TypeError(
                f"model must be a Model, got {model!r}. Make one with Model.from_equations(...)."
            )
        for name in ranges:
            require_known(name, model.table, model.name, "parameter")
        super().__init__(
            traits.system(model), traits.numbers(model), free=[*ranges], positive=model.positive
        )
        self.model, self.ranges = model, dict(ranges)
        if self.free and (taken := _RESULT_NAMES.intersection(self.names)):
            raise ValueError(
                f"Curves and cycles need the name {min(taken)!r} for their own data. Rename that "
                f"state or parameter of {model.name}."
            )
        used = names_in(*self.drift)
        if "t" in used:
            raise ValueError(
                "The equations depend on the time t, so they have no equilibria. "
                "Replace the term in t by a parameter."
            )
        self.box = np.array([_range(model, *item, used) for item in ranges.items()]).reshape(-1, 2)
        for name, value in self.constants.items():
            if np.ndim(value):
                raise ValueError(
                    f"{name} has {np.size(value)} values, but equilibria are those of one "
                    f"cell or region. Choose one with model.replace({name}=...)."
                )

    def __reduce__(self) -> tuple[type, tuple[Model, Ranges]]:
        return Field, (self.model, self.ranges)

    def switch_between(self, a: Array, b: Array) -> str | None:
        """A condition in the equations that holds at only one of two points, if there is any."""
        sides = self.sides(np.array([a, b]))
        changed = np.flatnonzero(sides[0] != sides[1])
        return str(self.conditions[changed[0]]) if changed.size else None

    def jump_along(self, loop: Array) -> str | None:
        """A condition at which `f` is discontinuous on a closed sequence of points, if any."""
        if not self.conditions:
            return None
        sides = self.sides(loop)
        size = abs(self(loop)).max(axis=0)
        for k in np.flatnonzero((sides != np.roll(sides, 1, axis=0)).any(axis=1))[:4]:
            a, b = loop[k - 1], loop[k]
            for _ in range(30):
                middle = (a + b) / 2
                a, b = (a, middle) if self.switch_between(a, middle) else (middle, b)
            if np.any(abs(self(a) - self(b)) > 1e-5 * size):
                return self.switch_between(a, b)
        return None

    @cached_property
    def start(self) -> Array:
        """The state in which the model starts a run."""
        rest, corners = self.model.rest(), np.meshgrid(*self.box)
        traits.require_assumptions(
            self.model, dict(zip(self.free, corners, strict=True)), "in this range"
        )
        return np.array([np.ravel(units.to_number(rest[name]))[0] for name in self.states])

    def probes(self, index: int) -> list[float]:
        """A few values across a free parameter's range; first the model's own, if it is inside."""
        low, high = self.box[index]
        own = np.ravel(traits.numbers(self.model)[self.free[index]])[0]
        # Odd fractions, since bifurcations of textbook models lie at round numbers.
        spread = low + (high - low) * np.array([0.5137, 0.2419, 0.7573, 0.0031, 0.9967])
        return [*([own + 1e-4 * (spread[0] - own)] if low < own < high else []), *spread]

    @cached_property
    def angles(self) -> Array:
        """Which entries of `u` are states in which the equations have the period 2 pi."""
        found = np.zeros(len(self.names), dtype=bool)
        for k, name in enumerate(self.states):
            x = symbol(name)
            if any(g.has(x) for f in self.drift for g in f.atoms(sympy.sin, sympy.cos)):
                probe = np.append(np.sqrt(np.arange(2, self.n + 2)) / 3, self.box @ [0.41, 0.59])
                turned = probe + 2 * np.pi * (np.arange(len(probe)) == k)
                found[k] = np.allclose(self(probe), self(turned), rtol=1e-9, atol=0)
        return found

    def wrapped(self, u: Array) -> Array:
        """`u` with its angles between -pi and pi."""
        if not self.angles.any():
            return u
        return u - self.angles * 2 * np.pi * np.ceil(u / (2 * np.pi) - 0.5 - 1e-12)

    def quantities(self, names: Sequence[str], numbers: Array) -> dict[str, Value]:
        """Values of states or free parameters by name, with their Brian2 units."""
        return {
            name: float(x) if dimension.is_dimensionless else units.to_quantity(x, dimension)
            for name, dimension, x in zip(names, map(self._dimension, names), numbers, strict=True)
        }

    def timed(self, number: float) -> Value:
        """A time with its unit, unless the model is dimensionless."""
        return number if is_dimensionless(self.model) else units.to_quantity(number, second.dim)

    def unit(self, name: str) -> str:
        return units.label(self._dimension(name))

    def time_unit(self, power: int = 1) -> str:
        return time_unit(self.model, power)

    def _dimension(self, name: str) -> Dimension:
        model = self.model
        return model.table[name].dimension if name in self.free else model.equations[name].dim


def with_parameters(states: Array, parameters: Array) -> Array:
    """The stack of `u` for many states at the same values of the free parameters."""
    return np.hstack([states, np.broadcast_to(parameters, (len(states), len(parameters)))])


def _range(model: Model, name: str, ends: tuple[Value, Value], used: set[str]) -> list[float]:
    """The checked ends of a parameter's range, as numbers in rising order."""
    if name not in used:
        raise ValueError(
            f"{name} does not enter the differential equations of {model.name}, so it moves no "
            f"equilibrium. These do: {', '.join(p for p in model.table if p in used)}."
        )
    pair = list(ends) if np.iterable(ends) else []
    if len(pair) != 2 or any(np.ndim(end) for end in pair):
        raise ValueError(f"The range of {name} must be a pair (low, high), got {ends!r}.")
    # A stored result opens whatever the model assumes; `start` holds a new search to that.
    low, high = sorted(traits.numbers(Model.replace(model, **{name: x}))[name] for x in pair)
    if low == high:
        raise ValueError(f"The range of {name} is empty: both ends are {units.describe(pair[0])}.")
    return [low, high]

"""Protocols, the two ways to combine them, and their check against a model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import networkx as nx
import numpy as np
from brian2 import Quantity
from brian2.units.fundamentalunits import Dimension

import connectomes
from brian_models import Model
from brian_models.definition import traits, units
from brian_models.definition.json_values import encoded
from brian_models.definition.times import checked_time
from brian_models.definition.type_aliases import Regions, Time, Value
from brian_models.parameters import checked_quantity, require_length
from neuroenergetics.protocols.events import Event, Loop, Where
from neuroenergetics.protocols.schedule import Schedule
from neuroenergetics.tissue import Tissue, in_grid_order
from neuroenergetics_base.cache import digest
from neuroenergetics_base.checks import require_known

Placed = tuple[list[Event | Loop], float]
"""Events, and the time at which they are over."""
Record = dict[str, Any]
"""A JSON object."""
Populations = str | Iterable[str] | None
NAMING = ("regions", "populations")
"""The keywords of a part that hold names."""
_LARGEST_STORED = 100_000


@dataclass(frozen=True)
class Subject:
    """What a protocol is applied to. It checks the user's words and turns them into numbers."""

    model: Model
    network: nx.Graph | None
    n: int
    tissue: Tissue | None = None
    signals: Mapping[str, Dimension] = field(default_factory=dict)
    """What a closed loop can sense besides the model's variables."""
    has_cells: Where = True
    population: str = ""
    types: Mapping[str, "Subject"] = field(default_factory=dict, repr=False)
    """In a brain with cell types, all of them. This one is named `population`."""

    @classmethod
    def of_types(cls, subjects: Mapping[str, "Subject"]) -> dict[str, "Subject"]:
        """Those of a brain's cell types, once they know of each other."""
        types: dict[str, Subject] = {}
        for name, subject in subjects.items():
            types[name] = replace(subject, population=name, types=types)
        return types

    def aimed(self, populations: Populations, name: str) -> list[str]:
        """The cell types that a part names, or else those that have its variable."""
        population, _, bare = name.rpartition(".")
        if population in self.types:
            raise ValueError(
                f"A protocol aims at a cell type with populations=. For {name!r}, write {bare!r} "
                f"and populations={population!r}."
            )
        if populations is None:
            models = {x: each.model for x, each in self.types.items()}
            found = [x for x, m in models.items() if name in m.table or name in m.equations.names]
            return found or [self.population]
        if not self.types:
            raise ValueError(
                f"populations={populations!r} aims at cell types, which only a SpikingBrain of a "
                "dict of models has. Leave it out."
            )
        chosen = (
            list(populations)
            if np.iterable(populations) and not isinstance(populations, str)
            else [populations]
        )
        for population in chosen or [""]:
            require_known(population, self.types, "The brain", "cell type")
        return chosen

    def require_cells(self, populations: list[str], regions: Regions, name: str) -> None:
        """Refuse a part that is aimed only at regions without cells of its types."""
        if not self.types:
            return
        where = self.where(regions, name, 0)
        if not any(np.any(where & self.types[x].has_cells) for x in populations):
            raise ValueError(
                f"The protocol for {name} would do nothing, as {regions!r} has no cells of type "
                f"{' or '.join(populations)}. Choose other regions= or populations=."
            )

    def time(self, value: Time, name: str, *, zero: bool = False) -> float:
        return checked_time(self.model, value, f"The protocol's {name}", zero=zero)

    def per_node(self, name: str, value: Value) -> Value:
        return value if self.tissue is None else self.tissue.per_cell(value, name)

    def parameter(self, name: str, value: Value) -> Any:
        if name in self.model.extracellular or name in traits.system(self.model).states:
            raise ValueError(f"{name} is a state, not a parameter. Use jump or hold for it.")
        if name == "time_unit":
            raise ValueError("A protocol cannot change time_unit, in which its own times count.")
        require_known(name, self.model.table, self.model.name, "parameter")
        return units.to_number(checked_quantity(name, value, self.model.table[name].dimension))

    def series(self, name: str, values: np.ndarray) -> np.ndarray:
        """A parameter's values with a row for each sample."""
        if self.tissue and np.shape(values)[1:] == self.tissue.shape:
            values = values[:, self.tissue.mask]
        if np.ndim(values) not in (1, 2) or not np.size(values):
            raise ValueError(
                f"The trace of {name} needs a value, or a row of them, for each sample; "
                f"got shape {np.shape(values)}."
            )
        return self.parameter(name, values.reshape(-1)).reshape(len(values), -1)

    def state(self, name: str, value: Value) -> Any:
        if name in self.model.table:
            raise ValueError(f"{name} is a parameter, not a state. Use step for it.")
        settable = dict.fromkeys([*traits.system(self.model).states, *self.model.extracellular])
        require_known(name, settable, self.model.name, "state")
        return units.to_number(checked_quantity(name, value, self.model.equations[name].dim))

    def where(self, regions: Regions, name: str, value: Value) -> Where:
        """True for all, or the mask of the chosen `regions`, for which `value` must be fit."""
        require_length(name, value, self.n)
        if regions is None:
            return True
        if np.ndim(value):
            raise ValueError(f"With regions=, give {name} one value. Add protocols for several.")
        mask = np.zeros(self.n, dtype=bool)
        mask[self._positions(regions)] = True
        if not mask.any():
            raise ValueError(f"The protocol for {name} is aimed at no region: {regions!r}.")
        return mask

    def _positions(self, regions: Regions) -> np.ndarray:
        if self.tissue and (self.network is None or np.asarray(regions).dtype.kind in "biu"):
            return self.tissue.cells_in(regions)
        if self.network is not None:
            return connectomes.select(self.network, regions)
        positions = np.array(regions, ndmin=1)
        if positions.dtype.kind not in "iu" or not np.isin(positions, range(self.n)).all():
            raise ValueError(
                f"Without a network, regions= takes indices below {self.n}, got {regions!r}."
            )
        return positions


class Protocol(ABC):
    """What is done to a model during a run: `a + b` is both at once, `a >> b` one after the other.

    Where two parts set a parameter (`to=`), the one that began later wins. Parts that shift it
    (`by=`) add to that. A part without a duration goes on for ever, and what follows it starts
    with it.
    """

    def __add__(self, other: "Protocol") -> "Protocol":
        return _Together(_parts(_Together, self, other))

    def __radd__(self, other: object) -> "Protocol":
        return self if other == 0 else NotImplemented  # So that `sum` works.

    def __rshift__(self, other: "Protocol") -> "Protocol":
        return _InTurn(_parts(_InTurn, self, other))

    def schedule(
        self,
        model: Model,
        *,
        network: nx.Graph | None = None,
        n: int = 1,
        tissue: Tissue | None = None,
    ) -> Schedule:
        """This protocol in plain numbers, for `model` on a `network` or in `n` cells.

        Args:
            model: What it is to act on.
            network: The regions that it may name.
            n: Without a network, the number of cells.
            tissue: The grid on which they lie, if any.

        Returns:
            The schedule. Raises if a name, unit, time, region or value does not suit the model.
        """
        subject = Subject(model, network, n if network is None else len(network), tissue)
        return Schedule(model, *self._place(subject, 0.0))

    @abstractmethod
    def _place(self, subject: Subject, origin: float) -> Placed:
        """The events of this protocol if its clock starts at `origin`, and when they are over."""

    @abstractmethod
    def _record(self) -> Record:
        """See `to_record`."""


@dataclass(frozen=True, repr=False)
class _Together(Protocol):
    parts: tuple[Protocol, ...]

    def _place(self, subject: Subject, origin: float) -> Placed:
        parts = [part._place(subject, origin) for part in self.parts]
        return [event for events, _ in parts for event in events], max(end for _, end in parts)

    def _record(self) -> Record:
        return {"part": "together", "parts": [part._record() for part in self.parts]}

    def __repr__(self) -> str:
        return " + ".join(f"({p})" if isinstance(p, _InTurn) else repr(p) for p in self.parts)


@dataclass(frozen=True, repr=False)
class _InTurn(Protocol):
    parts: tuple[Protocol, ...]

    def _place(self, subject: Subject, origin: float) -> Placed:
        events = []
        for part in self.parts:
            more, origin = part._place(subject, origin)
            events += more
        return events, origin

    def _record(self) -> Record:
        return {"part": "in turn", "parts": [part._record() for part in self.parts]}

    def __repr__(self) -> str:
        return " >> ".join(map(repr, self.parts))


def placed(protocol: Protocol, subject: Subject) -> Placed:
    """The events of a whole protocol for one cell type, and when all are over."""
    return protocol._place(subject, 0.0)


def to_record(protocol: Protocol) -> Record:
    """A protocol as files hold it: JSON values, whose names never change.

    Each record names its `part`. "together" and "in turn" hold further `parts`, and "when" one,
    as `then`. Any other has the arguments of the function of that name,
    with quantities as in a model's JSON.
    """
    return protocol._record()


def stored_keywords(given: Mapping[str, Any]) -> Record:
    """The keywords of a part for its record, but for those that are None."""
    return {
        word: _stored_regions(value) if word in NAMING else _stored(value)
        for word, value in given.items()
        if value is not None
    }


def _stored(value: Value) -> object:
    """A value as JSON. For a huge array, its digest stands."""
    if isinstance(value, Integral):
        return int(value)
    quantity = Quantity(in_grid_order(value), dtype=float)
    if quantity.size > _LARGEST_STORED:
        numbers = units.to_number(quantity).astype("<f4")  # Machines differ in the last bits.
        return {"digest": digest(numbers.tobytes(), str(numbers.shape), units.label(quantity.dim))}
    return encoded(quantity)


def _stored_regions(regions: Regions) -> object:
    regions = in_grid_order(regions)
    if isinstance(regions, str) or not np.iterable(regions):
        return regions.item() if isinstance(regions, np.generic) else regions
    stored = [_stored_regions(region) for region in regions]
    return sorted(stored, key=str) if isinstance(regions, Set) else stored


def extends(record: Record, earlier: Record) -> bool:
    """Whether a protocol is an earlier one, or that with more parts joined to its end."""
    if "parts" not in record:
        return _is_same(record, earlier)
    parts, before = record["parts"], earlier.get("parts", ())
    if record["part"] == earlier["part"] and len(before) <= len(parts):
        last = len(before) - 1
        if _is_same(parts[:last], before[:last]) and extends(parts[last], before[last]):
            return True
    return extends(parts[0], earlier)


def _is_same(one: Any, other: Any) -> bool:
    """Whether two records, or parts of them, differ by no more than rounding."""
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_is_same(one[x], other[x]) for x in one)
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(_is_same, one, other))
    if isinstance(one, int | float) and isinstance(other, int | float):
        return math.isclose(one, other, rel_tol=1e-12)
    return one == other


def _parts(kind: type[_Together | _InTurn], *protocols: Protocol) -> tuple[Protocol, ...]:
    for protocol in protocols:
        if not isinstance(protocol, Protocol):
            raise TypeError(f"A protocol combines only with another, got {protocol!r}.")
    return tuple(part for p in protocols for part in (p.parts if isinstance(p, kind) else [p]))

"""How the cells of a group share things, region by region, at a cost that grows with their number.

A pool is a group with one member for each region. Each cell has one synapse onto its region's
member, and reads that member through linked variables.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
from brian2 import NeuronGroup, Synapses, linked_var

from brian_models.definition.declaration import Declaration
from brian_models.groups.brian2_internals import ContainedSynapses
from brian_models.groups.naming import names_of
from neuroenergetics_base.checks import checked_count
from neuroenergetics_base.memory import require_memory

_Model = TypeVar("_Model", bound=Declaration)
_BYTES_PER_CELL = 100
"""No simulator needs less."""


@dataclass(frozen=True, eq=False)
class Layout:
    """Cells are numbered region by region; in each, the excitatory ones come first."""

    size: np.ndarray
    excitatory: np.ndarray
    shared: Mapping[str, np.ndarray] = field(default_factory=dict)
    """For some of a model's `shared` parameters, one value for each region."""

    def __post_init__(self) -> None:
        cells = self.size.sum(dtype=float)
        require_memory(_BYTES_PER_CELL * cells, f"{cells:,.0f} cells", "Take fewer.")

    @classmethod
    def of(cls, n: int, given: Self | None = None) -> Self:
        """The `given` layout of `n` cells, or else one region."""
        checked_count("The number of cells", n)
        if given is not None and given.size.sum() != n:
            raise ValueError(f"The layout has {given.size.sum()} cells, but the group has {n}.")
        return given or cls(np.array([n]), np.array([n]))

    @cached_property
    def first(self) -> np.ndarray:
        """The first cell of each region."""
        return np.cumsum(self.size) - self.size

    @cached_property
    def region(self) -> np.ndarray:
        """The region of each cell."""
        return np.repeat(np.arange(len(self.size)), self.size)

    def senders(self, side: str) -> tuple[np.ndarray, np.ndarray]:
        """The first cell and the number of cells of a side, "ex" or "in", in each region."""
        if side == "ex":
            return self.first, self.excitatory
        return self.first + self.excitatory, self.size - self.excitatory

    def parts(self, model: _Model) -> Iterator[tuple[_Model, int]]:
        """The model of each region by itself, and its size, from one with arrays over all cells."""
        arrays = {name: value for name, value in model.parameters.items() if np.ndim(value)}
        for k, (first, n) in enumerate(zip(self.first, self.size.tolist(), strict=True)):
            own = {name: value[first : first + n] for name, value in arrays.items()}
            yield model.replace(**own, **{name: v[k] for name, v in self.shared.items()}), n

    def deal(self, ranked: Iterable[np.ndarray]) -> np.ndarray:
        """A value for each cell, from each region's values in the order of their quantiles.

        The inhibitory cells get evenly spaced ones, so both kinds have the same distribution.
        """
        dealt = []
        for values, count in zip(ranked, self.size - self.excitatory, strict=True):
            inhibitory = ((np.arange(count) + 0.5) * len(values) / max(count, 1)).astype(int)
            dealt += [np.delete(values, inhibitory), values[inhibitory]]
        return np.concatenate(dealt)


def new_pool(sizes: np.ndarray, equations: str, **keywords: Any) -> NeuronGroup:
    """A member for each region, which knows its `n_cells`. Its sums are in double precision."""
    text = f"{equations}\nn_cells : 1 (constant)"
    pool = NeuronGroup(len(sizes), text, dtype=np.float64, **{"namespace": {}} | keywords)
    pool.n_cells = sizes
    return pool


def gather(cells: NeuronGroup, pool: NeuronGroup, layout: Layout, **keywords: Any) -> Synapses:
    """A synapse from each cell onto its region's member of the pool."""
    keywords = {"namespace": {}, "clock": pool.clock, "name": f"{pool.name}_input"} | keywords
    if "model" in keywords:
        keywords["model"] = names_of(cells).outward(keywords["model"])
    synapses = ContainedSynapses(cells, pool, **keywords)
    synapses.connect(i=np.arange(len(cells)), j=layout.region, namespace={})
    return synapses


def share(cells: NeuronGroup, pool: NeuronGroup, layout: Layout, **links: str) -> None:
    """Link variables of the cells, each to the named variable of their region's pool."""
    index = layout.region if len(pool) > 1 else None  # Without one, the loop can be vectorised.
    for name, source in links.items():
        setattr(cells, names_of(cells).outward(name), linked_var(pool, source, index=index))

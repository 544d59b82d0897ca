"""The cells and synapses of a population or a brain, whichever simulator is to build them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import networkx as nx
import numpy as np

from brian_models import Model
from brian_models.definition import traits
from brian_models.groups.pools import Layout
from neuroenergetics.spiking.wiring import Pathway
from neuroenergetics_base.memory import require_memory


def usual_synapses(model: Model) -> str:
    """The kind of synapse that the cells of a brain or a population get by default."""
    return "psc_alpha" if "psc_alpha" in traits.synapse_kinds(model) else "delta"


@dataclass(frozen=True, eq=False)
class Circuit:
    """Without a `network` it is a population, whose cells only their model couples.

    Arrays among the model's parameters, in a start and in a protocol have a column for each region
    of a network, and otherwise one for each cell.
    """

    model: Model
    layout: Layout
    network: nx.Graph | None = None
    synapses: str | None = None
    pathways: Mapping[str, Pathway] = field(default_factory=dict)
    background: float = 0.0
    """The rate of each cell's Poisson input, in 1/ms."""
    w_background: float = 0.0
    wiring: Mapping[str, object] = field(default_factory=dict)
    """The arguments from which it was drawn, as plain numbers, for its results to keep."""
    strict: bool = True
    """Whether its mean field refuses to run outside its assumptions."""

    def __len__(self) -> int:
        return len(self.layout.region)

    @cached_property
    def column(self) -> np.ndarray:
        """The column that holds each cell's values."""
        return np.arange(len(self)) if self.network is None else self.layout.region

    @property
    def columns(self) -> int:
        return len(self if self.network is None else self.network)

    @cached_property
    def cell_model(self) -> Model:
        """The model with arrays that have a value for each cell."""
        arrays = {name: v for name, v in self.model.parameters.items() if np.ndim(v)}
        model = traits.with_background(self.model) if self.background else self.model
        return model.replace(**{name: v[self.column] for name, v in arrays.items()})

    @property
    def shortest_delay(self) -> float:
        """In ms; infinite without synapses."""
        delays = [p.edges.delay[p.counts > 0].min(initial=np.inf) for p in self.pathways.values()]
        return min(delays, default=np.inf)

    def require_room(self, processes: int = 1) -> None:
        """Refuse a circuit whose synapses cannot fit into the memory of so many processes."""
        synapses = sum(pathway.counts.sum(dtype=float) for pathway in self.pathways.values())
        advice = "Take fewer cells or inputs, or NEST on several machines."
        require_memory(40 * synapses / processes, f"{synapses:,.0f} synapses", advice)

    def check_delays(self, dt: float) -> None:
        """Brian2 would round a delay far below the step (in ms) to none, and NEST refuse it."""
        if self.shortest_delay < dt * (1 - 1e-9):
            raise ValueError(
                f"The shortest delay, {self.shortest_delay:g} ms, is below the step of {dt:g} ms. "
                "Use a longer delay or a smaller dt."
            )

"""A spiking brain, described once for both simulators."""

from collections.abc import Iterable
from typing import Any

import networkx as nx
import numpy as np
import xarray as xr
from brian2 import (
    Hz,
    Mohm,
    NeuronGroup,
    Quantity,
    get_dimensions,
    metre,
    mmetre,
    ms,
    mV,
    pF,
    second,
)

import connectomes
from brian_models import Model, Parameter
from brian_models.definition import traits, units
from brian_models.definition.type_aliases import Rate, Regions, Speed, Time, Value, Values
from brian_models.groups.pooling import pooling_of
from brian_models.groups.pools import Layout
from brian_models.groups.synapses import USUAL_WEIGHTS, Synapse
from brian_models.parameters import checked_scalar, require, require_length
from connectomes.matrices import has_lengths
from neuroenergetics.engine import Bold
from neuroenergetics.protocols import Protocol
from neuroenergetics.runs.nodes import NodeSet, checked_mapping
from neuroenergetics.runs.request import checked_seed
from neuroenergetics.spiking import in_brian2, in_mean_field, in_nest, runner, wiring
from neuroenergetics.spiking.circuit import Circuit, usual_synapses
from neuroenergetics.spiking.request import SpikingRequest, with_regional_values
from neuroenergetics.spiking.wiring import Bundles

# What turns weights into other units: a cell's resistance and capacitance, and 10 mV for a plain 1.
_SCALES = (1, 100 * Mohm, 1 / (100 * pF), 1 / (10 * mV), 100 * Mohm / (10 * mV))


class SpikingBrain:
    """Excitatory and inhibitory cells in each region of a connectome.

    The synapses follow from the seed, so Brian2 and NEST get the same ones, on any number of MPI
    ranks. Projections leave excitatory cells and reach both kinds. A cell may get several synapses
    from one source, itself included.

    Args:
        model: Any neuron. A parameter that is an array has one value per region. Cells that the
            model itself couples, such as those of `KDQIF`, are coupled within each region.
        network: Bundles run from source to target, with a `weight` and perhaps a `length` in mm.
        cells: How many in each region: one number, or one per region.
        inhibitory: Their share that is inhibitory.
        per_region: Parameters that differ by region: `{"alpha": {"CA1": 0.5, "Thalamus": 0.8}}`.
        synapses: A kind that `Model.group` takes; by default "psc_alpha", if the model has that.
        local_ex: Inputs that a cell gets from the excitatory cells of its own region.
        local_in: Those from the inhibitory ones.
        coupling: Inputs that a cell gets through an edge of weight 1.
        w_ex: The size of local excitatory synapses: in pA, nS or, for "delta", mV. A `KDQIF` region
            is coupled by its `K`, and has local synapses only of the sizes that are given.
        w_in: The size of local inhibitory synapses, which is positive too.
        w_projection: The size of synapses between regions; `w_ex` by default.
        delay: The delay of every synapse.
        speed: A projection adds its length divided by this to the delay.
        background: The rate of each cell's own Poisson input.
        w_background: Its size; `w_ex` by default.
        seed: For the synapses, and unless `run` gets another, for the background and noise. None
            takes a fresh one.

    Examples:
        >>> import connectomes
        >>> from brian_models import ELIF
        >>> brain = SpikingBrain(ELIF(), connectomes.generated_brain(12), cells=20)
        >>> len(brain)
        240
    """

    def __init__(
        self,
        model: Model,
        network: nx.Graph,
        *,
        cells: Value = 50,
        inhibitory: Value = 0.2,
        per_region: Values | None = None,
        synapses: str | None = None,
        local_ex: Value = 8,
        local_in: Value = 4,
        coupling: float = 50,
        w_ex: Value = None,
        w_in: Value = None,
        w_projection: Value = None,
        delay: Time = 1 * ms,
        speed: Speed = 3 * metre / second,
        background: Rate = 0 * Hz,
        w_background: Value = None,
        seed: int | None = 0,
    ) -> None:
        if not isinstance(model, Model) or not (
            traits.spiking(model) and traits.synapse_kinds(model)
        ):
            raise TypeError(
                f"A spiking brain needs a neuron with synapses, such as ELIF(), got {model!r}. "
                "A model of your own needs a threshold=, and perhaps voltage='...' to say on "
                "which state synapses act."
            )
        synapses = usual_synapses(model) if synapses is None else synapses
        weights = connectomes.sparse(network, rows="source").tocoo()
        require(
            weights.data >= 0,
            "Projections excite, so no weight may be negative",
            weight=weights.data,
        )
        self.network, self._seed_is_fresh = network, seed is None
        self.synapse = traits.synapse(model, synapses)
        self.model, self.layout = with_regional_values(
            traits.with_synapses(model, synapses),
            _layout(network, cells, inhibitory),
            NodeSet.of(network),
            checked_mapping("per_region", per_region),
        )
        self.weight_dimension = self.synapse.dimension

        def size(name: str, value: Value, side: str = "ex") -> float:
            if value is None:
                value = w_ex if side == "ex" and w_ex is not None else _usual(self.synapse, side)
            return _number(name, value, Quantity(1.0, dim=self.weight_dimension))

        local_weight = size("w_ex", w_ex)
        self.background = _number("background", background, 1 * Hz)
        self.w_background = size("w_background", w_background)
        delay = _number("delay", delay, 1 * ms, "positive")
        speed = _number("speed", speed, 1 * metre / second, "positive") / 1000  # In mm/ms.
        lengths = np.zeros(weights.nnz)
        if has_lengths(network):
            lengths = connectomes.sparse(network, "length", rows="source").data

        def local(name: str, inputs: Value, weight: Value) -> Bundles:
            regions = np.arange(len(network))
            inputs = _per_region(network, name, inputs, "non-negative")
            if pooling_of(model).couples_cells and weight is None:
                inputs = 0 * inputs
            return Bundles(regions, regions, inputs, np.full(len(network), delay))

        inputs = _number("coupling", coupling, 1.0) * weights.data
        projections = Bundles(weights.row, weights.col, inputs, delay + lengths / speed)
        plans = {
            "local_ex": (local("local_ex", local_ex, w_ex), "ex", local_weight),
            "local_in": (local("local_in", local_in, w_in), "in", size("w_in", w_in, "in")),
            "projections": (projections, "ex", size("w_projection", w_projection)),
        }
        self._plans = plans
        self._draw(checked_seed(seed))
        self.speed = speed * metre / ms / 1000
        self._wiring = {
            "cells": self.layout.size,
            "inhibitory": 1 - self.layout.excitatory / self.layout.size,
            "synapses": synapses,
            "local_ex": plans["local_ex"][0].inputs,
            "local_in": plans["local_in"][0].inputs,
            "coupling": float(coupling),
            "w_ex": local_weight,
            "w_in": plans["local_in"][2],
            "w_projection": plans["projections"][2],
            "delay": delay,
            "speed": speed,
            "background": self.background,
            "w_background": self.w_background,
        }

    def __len__(self) -> int:
        return int(self.layout.size.sum())

    def __repr__(self) -> str:
        synapses = sum(map(len, self.pathways.values()))
        return (
            f"<SpikingBrain: {len(self):,} {self.model.name} cells in {len(self.network)} regions, "
            f"{synapses:,} synapses>"
        )

    def cells_in(self, regions: Regions) -> np.ndarray:
        """The cells of some regions.

        Args:
            regions: Named as for `connectomes.select`.

        Returns:
            Their indices, in ascending order.
        """
        chosen = connectomes.select(self.network, regions)
        return np.flatnonzero(np.isin(self.layout.region, chosen))

    def to_brian2(self, **keywords: Any) -> NeuronGroup:
        """Build the brain for a Brian2 script of your own.

        Args:
            **keywords: Passed to `Model.group`.

        Returns:
            All cells as one group, with the variable `region`. Their background and their
            synapses, which `cells.pathways` holds by name, run along with it.
        """
        return in_brian2.build(self._circuit(), **keywords)

    def to_nest(self) -> Any:
        """Build the brain in the running NEST kernel.

        Returns:
            All cells as one `NodeCollection`, connected and driven.
        """
        self._agree_on_seed()
        return in_nest.build(self._circuit())

    def mean_field(
        self, regions: Regions = None, *, strict: bool = True
    ) -> tuple[Model, nx.DiGraph]:
        """The brain as mean fields, for `simulate`, `sweep` and `continuation`.

        Args:
            regions: Only these, cut off from the others. Continuation takes one.
            strict: False accepts a brain that breaks the mean field's assumptions.

        Returns:
            The model, with arrays where regions differ, and the network. An edge's `weight` is
            the number of inputs that a cell gets through it, and at `speed=brain.speed` its
            `length` gives the whole delay.

        Examples:
            >>> import connectomes
            >>> from brian_models import ELIF
            >>> model, network = SpikingBrain(ELIF(), connectomes.generated_brain(12)).mean_field()
            >>> model.name, model.local_ex, len(network)
            ('EnergyMeanField', 8.0, 12)
        """
        nodes, field = list(self.network), in_mean_field.build(self._circuit(strict))
        kept = np.arange(len(nodes))
        if regions is not None:
            kept = np.sort(connectomes.select(self.network, regions))
        arrays = {name: x[kept] for name, x in field.parameters.items() if np.ndim(x)}
        field = field.replace(**{name: x if np.ptp(x) else x[0] for name, x in arrays.items()})
        traits.warn_of_start(field, field.rest())
        network = nx.DiGraph(**self.network.graph)
        network.add_nodes_from((nodes[i], self.network.nodes[nodes[i]]) for i in kept)
        edges = self.pathways["projections"].edges
        lengths = edges.delay * units.to_number(self.speed * ms / mmetre)
        inside = np.isin(edges.source, kept) & np.isin(edges.target, kept) & (edges.inputs > 0)
        for i in np.flatnonzero(inside):
            ends = nodes[edges.source[i]], nodes[edges.target[i]]
            network.add_edge(*ends, weight=float(edges.inputs[i]), length=float(lengths[i]))
        return field, network

    def run(
        self,
        duration: Time,
        *,
        simulator: str = "brian2",
        target: str | None = None,
        start: Values | None = None,
        protocol: Protocol | None = None,
        per_region: Values | None = None,
        record: str | Iterable[str] | None = (),
        bold: str | Bold | None = None,
        sample: Time = 10 * ms,
        dt: Time = None,
        seed: int | None = None,
        workers: int = 1,
        strict: bool = True,
        progress: bool = True,
    ) -> xr.Dataset:
        """Simulate the brain from rest.

        Args:
            duration: How long to run: a multiple of `sample`.
            simulator: "brian2"; "nest", whose kernel must be empty and is left so; or for eLIF and
                mAdExp "mean-field", which gives no spikes.
            target: Brian2's: "cpp_standalone", the default, "cython", or "numpy", which is slow
                but compiles nothing.
            start: States that replace those at rest: for each one value, one per region, or a
                mapping such as `{"CA1": ...}`.
            protocol: What is done to the cells. Its `regions` are those of the network.
            per_region: Parameters that differ by region in this run, over those of the brain.
            record: States or subexpressions to average over the cells of each region, or
                the region's pooled states. None stands for all states.
            bold: "rate" or a `Bold` of it, for a `BOLD` signal that the firing drives.
            sample: The time between samples.
            dt: The step; by default the model's own.
            seed: For the background and noise; by default the brain's. The synapses stay.
            workers: The number of threads.
            strict: False lets "mean-field" run a brain that breaks its assumptions.
            progress: Whether a run of more than two seconds shows how far it has come.

        Returns:
            Each region's `rate` in Hz during the `sample` that follows each `time`, the recorded
            states, and `spike_time` and `spike_cell` for every spike.

        Raises:
            SimulationError: If a state leaves its domain. Its `result` has the samples so far.
        """
        if simulator == "nest":
            self._agree_on_seed()
        request = SpikingRequest(
            self._circuit(strict),
            duration,
            start=start,
            protocol=protocol,
            per_region=per_region,
            record=record,
            sample=sample,
            dt=dt,
            seed=self.seed if seed is None else seed,
            target=target,
            workers=workers,
            progress=progress,
            bold=bold,
        )
        return runner.run(request, simulator)

    def _circuit(self, strict: bool = True) -> Circuit:
        inputs = self.pathways, self.background, self.w_background
        described = self._wiring | {"seed": self.seed}
        return Circuit(
            self.model, self.layout, self.network, self.synapse.kind, *inputs, described, strict
        )

    def _draw(self, seed: int) -> None:
        self.seed, rng = seed, np.random.default_rng(seed)
        self.pathways = {x: wiring.draw(self.layout, *plan, rng) for x, plan in self._plans.items()}

    def _agree_on_seed(self) -> None:
        """Each MPI rank has taken a fresh seed of its own."""
        if self._seed_is_fresh:
            self._draw(in_nest.common_seed(self.seed))


def _usual(synapse: Synapse, side: str) -> Value:
    """The default weight of a side, in the unit that the model's synapses have."""
    weight = USUAL_WEIGHTS[synapse.kind.split("_")[0]][side == "in"]
    for scale in _SCALES:
        if get_dimensions(weight * scale) == synapse.dimension:
            return weight * scale
    raise ValueError(
        f"Weights in {units.label(synapse.dimension)} have no default. Give w_ex and w_in."
    )


def _number(name: str, value: Value, like: Value, within: str = "non-negative") -> float:
    """One checked value, in working units."""
    return units.to_number(checked_scalar(name, value, like, within))


def _per_region(network: nx.Graph, name: str, value: Value, within: str) -> np.ndarray:
    value = Parameter(1.0, range=within).checked(name, value)
    require_length(name, value, len(network))
    return np.broadcast_to(value, len(network))


def _layout(network: nx.Graph, cells: Value, inhibitory: Value) -> Layout:
    size = _per_region(network, "cells", cells, "positive")
    require(size == np.round(size), "cells must be whole numbers", cells=size)
    share = _per_region(network, "inhibitory", inhibitory, "between 0 and 1")
    require(size < 2**31, "A region's cells must be below the limit of 2**31", cells=size)
    return Layout(size.astype(int), (size - np.round(share * size)).astype(int))

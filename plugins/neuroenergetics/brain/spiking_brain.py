"""A spiking brain, described once for both simulators."""

import copy
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any, Self

import networkx as nx
import numpy as np
import pandas as pd
import xarray as xr
from brian2 import Hz, NeuronGroup, metre, ms, second

import connectomes
from brian_models import Model
from brian_models.definition.type_aliases import Rate, Regions, Speed, Time, Value, Values
from neuroenergetics.brain.keywords import Keywords, number
from neuroenergetics.brain.projections import Depression, Projection, described, routes, tracts
from neuroenergetics.engine import Bold
from neuroenergetics.protocols import Protocol
from neuroenergetics.protocols.protocol import Populations
from neuroenergetics.runs.nodes import NodeSet, checked_mapping
from neuroenergetics.runs.parts import Saveable
from neuroenergetics.runs.request import UNSET, Unset, checked_seed
from neuroenergetics.spiking import in_brian2, in_mean_field, in_nest, resuming, runner, wiring
from neuroenergetics.spiking.circuit import SOLE, Circuit
from neuroenergetics.spiking.request import SpikingRequest, with_regional_values
from neuroenergetics_base.checks import refusing_tissue, require_known


class SpikingBrain(Saveable, saved_as="brain.SpikingBrain"):
    """Excitatory and inhibitory cells, or any cell types, in each region of a connectome.

    The synapses follow from the seed, so Brian2 and NEST get the same ones, on any number of MPI
    ranks. Projections leave excitatory cells and reach both kinds. A cell may get several synapses
    from one source, itself included. With cell types, each keyword for cells, synapses, inputs,
    weights or background may be a dict by the type that receives.

    Args:
        model: Any neuron, or a dict of them by cell type, of which "E" and "I" get the wiring that
            the keywords describe. A parameter that is an array has one value per region. Cells
            that the model itself couples, such as those of `KDQIF`, are coupled within each region.
        network: Bundles run from source to target, with a `weight` and perhaps a `length` in mm.
        cells: How many in each region: one number, or one per region.
        inhibitory: Their share that is inhibitory.
        per_region: Parameters that differ by region: `{"alpha": {"CA1": 0.5, "Thalamus": 0.8}}`.
            "I.alpha" is that of one cell type.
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
        depression: For the three pathways above, or in a dict for some of "local_ex", "local_in"
            and "projections". With cell types, "local_ex_I" is that onto "I".
        projections: Further pathways between cell types.
        seed: For the synapses, and unless `run` gets another, for the background and noise. None
            takes a fresh one.

    Examples:
        >>> import connectomes
        >>> from brian_models import ELIF
        >>> brain = SpikingBrain(ELIF(), connectomes.generated_brain(12), cells=20)
        >>> len(brain)
        240
    """

    @refusing_tissue
    def __init__(
        self,
        model: Model | Mapping[str, Model],
        network: nx.Graph,
        *,
        cells: Value = 50,
        inhibitory: Value = 0.2,
        per_region: Values | None = None,
        synapses: str | Mapping[str, str] | None = None,
        local_ex: Value = 8,
        local_in: Value = 4,
        coupling: Value = 50,
        w_ex: Value = None,
        w_in: Value = None,
        w_projection: Value = None,
        delay: Time = 1 * ms,
        speed: Speed = 3 * metre / second,
        background: Rate = 0 * Hz,
        w_background: Value = None,
        depression: Depression | Mapping[str, Depression | None] | None = None,
        projections: Sequence[Projection] = (),
        seed: int | None = 0,
    ) -> None:
        given = {name: x for name, x in locals().items() if name != "self"}
        keywords = Keywords(given, SpikingBrain.__init__.__kwdefaults__ or {})
        self.network, self._seed_is_fresh = network, seed is None
        self._speed = number("speed", speed, 1 * metre / second, "positive") / 1000  # In mm/ms.
        self.speed = self._speed * metre / ms / 1000
        self._tracts = tracts(network, self._speed)
        self._populations = with_regional_values(
            keywords.populations(), NodeSet.of(network), checked_mapping("per_region", per_region)
        )
        self._routes = routes(keywords, self._populations)
        self._arguments = copy.deepcopy(
            given, {id(x): x for x in (network, *keywords.models.values())}
        )
        self._draw(checked_seed(seed))
        joined = {end for route in self._routes.values() for end in (route.pre, route.post)}
        if alone := [name for name in self._populations if name not in joined]:
            warnings.warn(
                f"No pathway reaches or leaves the cell types {alone}. The wiring keywords join "
                "'E' and 'I'; give others projections=.",
                stacklevel=3,
            )

    def __len__(self) -> int:
        return sum(map(len, self._populations.values()))

    def __repr__(self) -> str:
        cells = " and ".join(
            f"{len(population):,} {population.model.name} cells{name and f' ({name})'}"
            for name, population in self._populations.items()
        )
        synapses = sum(map(len, self.pathways.values()))
        return f"<SpikingBrain: {cells} in {len(self.network)} regions, {synapses:,} synapses>"

    @property
    def model(self) -> Any:
        """The neuron with the values of `per_region`; with cell types, a dict of them."""
        return _sole_or_all({name: x.model for name, x in self._populations.items()})

    @property
    def layout(self) -> Any:
        """Each region's `size` and each cell's `region`; with cell types, a dict of these."""
        return _sole_or_all({name: x.layout for name, x in self._populations.items()})

    @property
    def arguments(self) -> Mapping[str, Any]:
        """Those from which the brain was made, with the seed that it took."""
        return MappingProxyType(self._arguments | {"seed": self.seed})

    def replace(self, **changes: Any) -> Self:
        """A brain with some arguments changed.

        Args:
            **changes: The new ones, by name.

        Returns:
            The brain. With the same seed, other weights or models leave the synapses in place.
        """
        for name in changes:
            require_known(name, self._arguments, "SpikingBrain", "argument")
        if "network" not in changes:
            self._require_same_network()
        return type(self)(**{**self.arguments, **changes})

    def cells_in(self, regions: Regions = None, populations: Populations = None) -> np.ndarray:
        """The cells of some regions and types, numbered as a result's `spike_cell` has them.

        Args:
            regions: Named as for `connectomes.select`; by default all.
            populations: Cell types; by default all.

        Returns:
            Their indices, in ascending order. They run type by type, and then region by region.
        """
        circuit, types = self._circuit(), list(self._populations)
        names = types if populations is None else np.array(populations, ndmin=1).tolist()
        for name in names:
            require_known(name, filter(None, types) if name else types, "The brain", "cell type")
        chosen = np.zeros(circuit.sizes.shape, bool)
        columns = slice(None) if regions is None else connectomes.select(self.network, regions)
        for name in names:
            chosen[types.index(name), columns] = True
        return np.flatnonzero(chosen.ravel()[circuit.place])

    def to_brian2(self, **keywords: Any) -> NeuronGroup | dict[str, NeuronGroup]:
        """Build the brain for a Brian2 script of your own.

        Args:
            **keywords: Passed to `Model.group`.

        Returns:
            All cells as one group, with the variable `region`. Their background and the synapses
            that they receive, which `cells.pathways` holds by name, run along with it. With cell
            types, a dict of such groups, to be given to a `Network`.
        """
        return _sole_or_all(in_brian2.build(self._circuit(), **keywords))

    def to_nest(self) -> Any:
        """Build the brain in the running NEST kernel, before other nodes or after `install`.

        Returns:
            All cells as one `NodeCollection`, connected and driven; with cell types, a dict.
        """
        self._agree_on_seed()
        return _sole_or_all(in_nest.build(self._circuit()))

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
            `length` gives the whole delay. With cell types, names end in the type, as in `r_I`,
            and each pathway's number of inputs is a parameter, which multiplies the `weight`.

        Examples:
            >>> import connectomes
            >>> from brian_models import ELIF
            >>> model, network = SpikingBrain(ELIF(), connectomes.generated_brain(12)).mean_field()
            >>> model.name, model.local_ex, len(network)
            ('EnergyMeanField', 8.0, 12)
        """
        kept = np.arange(len(self.network))
        if regions is not None:
            kept = np.sort(connectomes.select(self.network, regions))
        return in_mean_field.on_network(self._circuit(strict), kept, self._speed)

    @refusing_tissue
    def run(
        self,
        duration: Time,
        *,
        simulator: str | Unset = UNSET,
        target: str | Unset | None = UNSET,
        start: Values | xr.Dataset | None = None,
        protocol: Protocol | Unset | None = UNSET,
        per_region: Values | Unset | None = UNSET,
        record: str | Iterable[str] | Unset | None = UNSET,
        bold: str | Bold | Unset | None = UNSET,
        sample: Time | Unset = UNSET,
        dt: Time | Unset = UNSET,
        seed: int | None = None,
        workers: int = 1,
        strict: bool | Unset = UNSET,
        progress: bool = True,
    ) -> xr.Dataset:
        """Simulate the brain from rest, or from the end of an earlier run.

        Args:
            duration: How long to run: a multiple of `sample`.
            simulator: "brian2", the default; "nest", whose kernel must be empty and is left so; or
                for eLIF and mAdExp "mean-field", which gives no spikes.
            target: Brian2's: "cpp_standalone", the default, "cython", or "numpy", which is slow
                but compiles nothing.
            start: States that replace those at rest: for each one value, one per region, or a
                mapping such as `{"CA1": ...}`. Here, in `per_region` and in `record`, "I.V_m"
                aims at the cell type "I", and "V_m" at all that have it. Or an earlier result,
                which is continued with all that is not passed again as it was.
            protocol: What is done to the cells. Its `regions` are those of the network. It can
                change the weights, `background` and `coupling` of the cells that receive them.
            per_region: Parameters that differ by region in this run, over those of the brain.
            record: States or subexpressions to average over the cells of each region, or
                the region's pooled states; also the synaptic currents "I_syn_ex" and "I_syn_in",
                and the "LFP" that they give. None stands for all states; by default there are none.
            bold: "rate" or a `Bold` of it, for a `BOLD` signal that the firing drives.
            sample: The time between samples; by default 10 ms.
            dt: The step; by default the model's own.
            seed: For the background and noise; by default the brain's. The synapses stay.
            workers: The number of threads.
            strict: False lets "mean-field" run a brain that breaks its assumptions.
            progress: Whether a run of more than two seconds shows how far it has come.

        Returns:
            Each region's `rate` in Hz during the `sample` that follows each `time`, the recorded
            states, and `spike_time` and `spike_cell` for every spike. Cell types add the
            dimension `population`, with NaN where a type has no cells or did not record.

        Raises:
            SimulationError: If a state leaves its domain. Its `result` has the samples so far.
        """
        arguments = dict(locals())
        return runner.run(request(arguments.pop("self"), **arguments))

    def to_parts(self) -> dict[str, Any]:
        """What a file must hold to make this brain again.

        Returns:
            Its arguments, and what was drawn, for which NumPy may come to give other numbers.
        """
        self._require_same_network()
        drawn = {name: (p.counts, p.first_turn, p.key) for name, p in self.pathways.items()}
        return {"arguments": _storable(self.arguments), "drawn": drawn}

    @classmethod
    def from_parts(cls, parts: dict[str, Any]) -> Self:
        """The inverse of `to_parts`.

        Args:
            parts: What that returned.

        Returns:
            The brain, with the same synapses.
        """
        brain = cls(**parts["arguments"])
        brain.pathways = {x: brain.pathways[x].redrawn(*y) for x, y in parts["drawn"].items()}
        return brain

    def _circuit(self, strict: bool = True) -> Circuit:
        circuit = Circuit(self._populations, self.network, self.pathways, {}, strict, self._tracts)
        return replace(
            circuit, wiring=described(circuit) | {"speed": self._speed, "seed": self.seed}
        )

    def _draw(self, seed: int) -> None:
        self.seed, rng = seed, np.random.default_rng(seed)
        layouts = {name: population.layout for name, population in self._populations.items()}
        self.pathways = {
            x: wiring.draw(y, self._tracts, layouts, rng) for x, y in self._routes.items()
        }

    def _agree_on_seed(self) -> None:
        """Each MPI rank has taken a fresh seed of its own."""
        if self._seed_is_fresh:
            self._draw(in_nest.common_seed(self.seed))

    def _require_same_network(self) -> None:
        now, then = vars(tracts(self.network, self._speed)), vars(self._tracts)
        if not all(np.array_equal(now[name], then[name]) for name in now):
            raise ValueError(
                "The network has been changed since the brain was drawn on it. Make a new brain, "
                "and change only copies of a network that is in use."
            )


def _storable(value: Any) -> Any:
    """Regions may be named by any collection, and their values be a pandas Series."""
    if isinstance(value, Mapping | pd.Series):
        return {_storable(key): _storable(item) for key, item in value.items()}
    return tuple(value) if isinstance(value, range | frozenset) else value


def request(
    brain: SpikingBrain,
    duration: Time,
    *,
    start: Values | xr.Dataset | None,
    strict: bool | Unset,
    seed: int | None,
    **options: Any,
) -> SpikingRequest:
    """The request for all arguments of `brain.run`."""
    earlier = resuming.earlier_of(start)
    if resuming.kept(earlier, "simulator", options["simulator"], None) == "nest":
        brain._agree_on_seed()
    if not earlier:
        seed = brain.seed if seed is None else seed
        options |= {x: y for x, y in (("record", ()), ("sample", 10 * ms)) if options[x] is UNSET}
    circuit = brain._circuit(resuming.kept(earlier, "strict", strict, True))
    return SpikingRequest(circuit, duration, start=earlier or start, seed=seed, **options)


def _sole_or_all(by_population: dict[str, Any]) -> Any:
    return by_population.get(SOLE, by_population)

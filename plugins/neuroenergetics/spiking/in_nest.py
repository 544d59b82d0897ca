"""Builds a circuit, and carries out a plan, in NEST, on any number of MPI ranks.

All ranks make the same calls in the same order, since many of NEST's wait for all of them.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
from brian2 import ms

import nestml_models
from brian_models.definition import traits, units
from brian_models.definition.type_aliases import Values
from brian_models.groups.pooling import pooling_of
from brian_models.mathematics.symbolic import symbol
from nestml_models import ranks
from nestml_models.kdqif import PoolRecorder
from neuroenergetics.spiking import nest_driver
from neuroenergetics.spiking.circuit import Circuit
from neuroenergetics.spiking.plan import Plan
from neuroenergetics.spiking.recording import SimulatorOutput, non_finite
from neuroenergetics.spiking.schedules import time_unit
from neuroenergetics_base.cache import digest
from neuroenergetics_base.ranks import several

if TYPE_CHECKING:
    from nest import NodeCollection

_Means = Callable[[], dict[str, np.ndarray]]
"""Reads the means so far, by sample and region."""
_SAMPLES_HELD = 500_000
"""So many samples of single cells, at most, wait in a multimeter to be averaged."""
_CELLS_READ = 2000


def common_seed(fresh: int) -> int:
    """The first rank's seed, for all that have each taken a fresh one."""
    _require_nest()
    return ranks.gathered(fresh)[0]


def build(circuit: Circuit, start: Values | None = None, **keywords: Any) -> "NodeCollection":
    """All cells in the running kernel, connected and driven. Keywords go to `create`."""
    _require_nest()
    import nest

    with ranks.together():
        edges = [vars(pathway.edges) for pathway in circuit.pathways.values()]
        values = circuit.model.parameters, circuit.layout.shared, start or {}
        _require_alike(*values, *edges, circuit.wiring, {"cells": len(circuit)})
        circuit.check_delays(nest.resolution)
        circuit.require_room(nest.num_processes)
        cells = nestml_models.create(
            circuit.cell_model,
            len(circuit),
            circuit.synapses,
            start=start,
            background=1000 * circuit.background,
            background_weight=circuit.w_background,
            layout=circuit.layout,
            **keywords,
        )
        first = cells[0].global_id
        own = ranks.local(range(first, first + len(circuit)))
        for pathway in circuit.pathways.values():
            weight = -pathway.weight if pathway.side == "in" else pathway.weight
            for source, target, delay in pathway.blocks(own):
                if len(source):
                    ends = (x.astype(np.int64) + first for x in (source, target))
                    synapses = {"weight": np.full(len(source), weight), "delay": delay}
                    nest.Connect(*ends, "one_to_one", synapses)
    return cells


def run(plan: Plan) -> SimulatorOutput:
    """Carry out a plan in a kernel of its own. Every rank gets the whole recording."""
    _require_nest()
    circuit, model = plan.circuit, plan.circuit.model
    has_tuned_pool = pooling_of(model).is_tuned
    with _own_kernel(float(plan.dt / ms), plan.workers) as nest:
        schedule, timing = plan.schedule, [plan.timing.dt, plan.timing.stride, plan.samples]
        changes = [change for name in schedule.parameters for change in schedule.changes(name)]
        events = [[*vars(x).values()] for x in (*changes, *schedule.jumps, *schedule.holds)]
        _require_alike({"seed": str(plan.seed), "protocol": events, "times": timing})
        nest.rng_seed = plan.short_seed + 1
        pooled = traits.coupled_by(model) in schedule.parameters
        cells = build(
            circuit, plan.start, seed=plan.seed, pooled=pooled, dt=plan.dt, progress=plan.progress
        )
        meter = _RegionMeans(nest, plan, cells) if plan.averaged else None
        means = _pool_meters(nest, plan, cells) if has_tuned_pool else meter or dict
        recorder = nest.Create("spike_recorder")
        nest.Connect(cells, recorder)
        try:
            _follow(plan, cells, meter)
            with ranks.together():  # A multimeter gets its samples up to one delay later.
                nest.Simulate(nest.min_delay)
            states = () if has_tuned_pool else traits.system(model).states
            # Reading a node is slow, so a few stand for all. Any other shows in what is recorded.
            some = cells[np.arange(0, len(cells), len(cells) // _CELLS_READ + 1)]
            failure = non_finite({name: ranks.read(some, name) for name in states})
        except nest.NESTError as error:  # It cannot be pickled, so it could not leave a worker.
            failure = FloatingPointError(ranks.gathered(str(error))[0])
        spikes = ranks.events(recorder)
        return SimulatorOutput(
            means(),
            np.round(spikes["times"] / nest.resolution).astype(int) - 1,
            spikes["senders"].astype(int) - cells[0].global_id,
            round(nest.biological_time / nest.resolution),
            failure,
        )


def _follow(plan: Plan, cells: "NodeCollection", meter: "_RegionMeans | None") -> None:
    """Setting NEST's nodes is slow, so the protocol gets only those that it acts on."""
    circuit, region = plan.circuit, plan.circuit.layout.region
    chosen = np.flatnonzero(plan.schedule.aimed(circuit.columns)[circuit.column])
    subject = nest_driver.Nodes(cells[chosen])
    if pooling_of(circuit.model).is_tuned:
        subject = nest_driver.Pools(subject.cells, circuit.model, region[chosen])
    schedule = plan.schedule.spread(circuit.column[chosen])
    pauses = plan.samples * len(circuit) // _SAMPLES_HELD if meter else 0
    collect = None if meter is None else meter.collect
    nest_driver.follow(
        subject, schedule, plan.timing.dt, plan.steps, plan.progress, pauses, collect
    )


def _pool_meters(nest: ModuleType, plan: Plan, cells: "NodeCollection") -> _Means:
    """Records the states of each region's pool."""
    if not plan.record:
        return dict
    layout, recorders = plan.circuit.layout, []
    order = layout.deal(np.arange(n) for n in layout.size)
    for k, (part, n) in enumerate(layout.parts(plan.circuit.cell_model)):
        start = part.rest() | {x: v[k] if np.ndim(v) else v for x, v in plan.start.items()}
        own, sample = (
            slice(layout.first[k], layout.first[k] + n),
            plan.timing.stride * plan.timing.dt,
        )
        ascending = np.argsort(order[own])
        recorders.append(PoolRecorder(cells[own], part, sample, start, ascending))  # type: ignore[arg-type]

    def means() -> dict[str, np.ndarray]:
        traces = [recorder.traces() for recorder in recorders]
        return {x: np.column_stack([each[x] for each in traces]) for x in plan.record}

    return means


class _RegionMeans:
    """Records the states from which the plan's `averaged` follow, and keeps only their means."""

    def __init__(self, nest: ModuleType, plan: Plan, cells: "NodeCollection") -> None:
        model, system = plan.circuit.cell_model, traits.system(plan.circuit.model)
        self.plan, self.cells = plan, len(cells)
        formulas = [system.derived.get(name, symbol(name)) for name in plan.averaged]
        used = {free.name for formula in formulas for free in formula.free_symbols}
        self.states = sorted(used & {*system.states}) or [system.states[0]]
        self.varied = sorted(used & {*plan.schedule.parameters})
        given = {**model.parameters, **model.rest(), **plan.start}
        self.known = {x: units.to_number(value) for x, value in given.items()}
        self.known |= dict.fromkeys(["t", *model.inputs], 0.0)
        self.function = system.function(formulas, list(self.known))
        self.rows = [self._means(np.zeros(1), {})]  # NEST takes no sample at the start.
        interval = plan.timing.stride * nest.resolution
        self.meter = nest.Create("multimeter", {"record_from": self.states, "interval": interval})
        nest.Connect(self.meter, cells, syn_spec={"delay": max(1.0, nest.resolution)})

    def collect(self) -> None:
        """Empty the multimeter, which NEST allows only while no run has failed."""
        self.rows.append(self._latest())
        self.meter.n_events = 0

    def __call__(self) -> dict[str, np.ndarray]:
        means = np.concatenate([*self.rows, self._latest()], axis=1)
        return dict(zip(self.plan.averaged, means, strict=True))

    def _latest(self) -> np.ndarray:
        events, unit = ranks.events(self.meter), units.to_number(time_unit(self.plan.circuit.model))
        if not len(events["times"]):
            return self.rows[0][:, :0]
        states = {x: events[x].reshape(-1, self.cells) for x in self.states}
        return self._means(events["times"][:: self.cells] / unit, states)

    def _means(self, times: np.ndarray, states: Values) -> np.ndarray:
        """By name, time and region."""
        circuit, known = self.plan.circuit, {**self.known, **states, "t": times[:, None]}
        for name in self.varied:
            values = self.plan.schedule.values(name, times).reshape(len(times), -1)
            known[name] = values[:, circuit.column] if values.shape[1] > 1 else values
        shape, layout = (len(times), self.cells), circuit.layout
        by_cell = [np.broadcast_to(x, shape) for x in self.function(*known.values())]
        return np.add.reduceat(by_cell, layout.first, axis=2, dtype=float) / layout.size


def _require_nest() -> None:
    if problem := nestml_models.status().problem:
        raise ImportError(problem)
    ranks.join()


def _require_alike(*described: Mapping[str, Any]) -> None:
    """Each rank would build its share of another brain, and nothing would show it."""
    if not several():
        return
    digests = [(name, _digest(value)) for part in described for name, value in part.items()]
    first, *others = ranks.gathered(digests)
    if differing := sorted({name for other in others for name, _ in {*first} ^ {*other}}):
        raise ValueError(
            f"The ranks differ in {', '.join(differing)}. All must describe the same run, so give "
            "a seed to whatever your script draws at random."
        )


def _digest(value: Any) -> str:
    if isinstance(value, list):
        return digest(*map(_digest, value))
    if isinstance(value, np.ndarray | float):  # Processors may differ in the last bits.
        return digest(np.asarray(value, np.float32).tobytes())
    return digest(repr(value))


@contextmanager
def _own_kernel(dt: float, workers: int) -> Iterator[Any]:
    """The module `nest`, with a fresh kernel that steps by `dt` ms and is left empty afterwards."""
    import nest

    if nest.network_size:
        raise RuntimeError(
            "This run needs NEST's kernel to itself, but it holds a network. Call "
            "nest.ResetKernel() first, or use drive_nest on your own cells."
        )
    verbosity = nest.verbosity
    try:
        # NEST warns of each piece of a run that is no multiple of the shortest delay, since the
        # random numbers then depend on the pieces. Ours depend on the protocol alone.
        nest.verbosity = nest.VerbosityLevel.ERROR
        nest.ResetKernel()
        dt = float(f"{dt:.12g}")
        tics = 1000 if dt == round(dt, 3) else 1_000_000
        nest.set(tics_per_ms=tics, resolution=dt, local_num_threads=workers)
        with ranks.together():
            yield nest
    finally:
        nest.ResetKernel()
        nest.verbosity = verbosity

"""Takes runs through a kernel, alone or side by side."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from neuroenergetics.engine.crew import crew
from neuroenergetics.engine.layout import DelayBuffer, LaneLayout, aligned
from neuroenergetics.engine.library import Arguments, Kernel, kernel_for
from neuroenergetics.engine.plan import TOO_STIFF, UNSTABLE, Failure, KernelOutput, KernelPlan, Run
from neuroenergetics.engine.records import Records
from neuroenergetics.engine.sensing import Sensing
from neuroenergetics.engine.stepping import CLOCK_FIELDS, FIRST_CLOCK
from neuroenergetics.engine.stimulation import Stimulation
from neuroenergetics.engine.wiring import AHEAD
from neuroenergetics.runs.checkpoint import Snapshot
from neuroenergetics.runs.datasets import TRIGGERS
from neuroenergetics_base.checks import checked_count
from neuroenergetics_base.compiler import usable_cores

WIDEST = 8
"""The most runs in float64 that any processor takes side by side."""
_WORK_PER_CALL = 2e7
"""In edges, or their like. Python gets a turn about every tenth of a second, also for Ctrl-C."""
_EDGES_PER_BLOCK = 50
_WORK_PER_THREAD = 12_000
"""With less in a step, threads spend their gain on waiting for each other."""
_STEPS_PER_MEETING = 16
"""The cells of a tissue take about so many before their threads must wait."""
_WORTH_COMPILING = 10**9
"""The least work in a run that pays for a kernel with threads: about a second."""
_CACHED = 2**21
"""So many bytes of history stay in the cache, and no more are worth reading side by side."""


def integrate(
    plan: KernelPlan,
    runs: Sequence[Run],
    report: Callable[[int], object] = lambda steps: None,
    *,
    threads: int = 1,
) -> list[KernelOutput]:
    """The trajectory of each run, which does not depend on the others.

    `report` is told now and then how many more steps, summed over runs, are done. Several
    `threads` share each run.
    """
    kernel = kernel_for("#define THREADED true\n" * (threads > 1) + plan.source)
    trajectories = []
    for first in range(0, len(runs), kernel.width):
        group = runs[first : first + kernel.width]
        together = threads == 1 and _share_lanes(plan, len(group), kernel.width)
        for batch in [group] if together else [[run] for run in group]:
            lanes = _Lanes(kernel, plan, batch)
            with crew(kernel, lanes.arguments, threads, even=plan.wiring is not None):
                trajectories += lanes.run(report)
    return trajectories


def threads_for(plan: KernelPlan, workers: int | None) -> int:
    """How many threads share one run: the `workers`, or by default as many as pay."""
    if workers is not None:
        return min(checked_count("workers", workers), max(plan.regions // WIDEST, 1))
    work = _edges(plan) + _EDGES_PER_BLOCK * plan.regions // 4
    if plan.diffusion:
        work *= _STEPS_PER_MEETING
    if work * plan.timing.steps < _WORTH_COMPILING:
        return 1
    return max(1, min(usable_cores(), work // _WORK_PER_THREAD))


def batch_size(count: int, plan: KernelPlan) -> int:
    """How many runs this processor does in the time that it takes for `count`.

    It is 1 for delayed runs that do not share lanes, so that each can be saved as it ends.
    """
    width = kernel_for(plan.source).width
    if plan.delayed and not _share_lanes(plan, min(count, width), width):
        return 1
    return count + -count % width if _share_lanes(plan, count % width, width) else count


def _share_lanes(plan: KernelPlan, runs: int, width: int) -> bool:
    """Whether so many runs end sooner side by side than one after another.

    Empty lanes cost as much as full ones, and a run alone has lanes for its regions. With delays,
    it also uses them for the steps ahead, and its history is smaller. The factors are measured.
    """
    if plan.diffusion:  # The cells of a run decide together when they meet.
        return False
    if plan.wiring and plan.delayed:
        if plan.stepping.longest > 1:  # One history cannot follow several clocks.
            return False
        slots = len(plan.program.sources) * plan.regions * plan.wiring.longest_delay
        if slots * width * np.dtype(plan.precision).itemsize > _CACHED:
            return False
    edges = _edges(plan) * (2 / width if plan.delayed else 1)
    alone = edges + 1.5 * _EDGES_PER_BLOCK * LaneLayout(1, plan.regions, width).blocks
    return runs * alone >= 1.5 * _edges(plan) + _EDGES_PER_BLOCK * plan.regions


def _edges(plan: KernelPlan) -> int:
    return int(plan.wiring.degree.sum()) if plan.wiring else 0


class _Lanes:
    """The arrays of runs that share the lanes of one kernel."""

    def __init__(self, kernel: Kernel, plan: KernelPlan, runs: Sequence[Run]) -> None:
        self.kernel, self.plan, self.runs = kernel, plan, runs
        self.layout = layout = LaneLayout(len(runs), plan.regions, kernel.width, plan.precision)
        self.state = layout.pack_items([list(run.start.state) for run in runs], float)
        unspiked = 0.0 if plan.program.crossing else -np.inf  # Starting above is not crossing.
        self.last_spike = layout.pack_items(
            [[unspiked if r.start.last_spike is None else r.start.last_spike] for r in runs]
        )
        self.failures = np.full((len(runs), 4), -1.0)
        self.history: DelayBuffer | None = None
        self.clocks = np.zeros((layout.blocks, layout.width, CLOCK_FIELDS))
        self._carried = self.clocks.swapaxes(1, 2)[:, : len(FIRST_CLOCK)]
        self._carried[:] = layout.pack_items(
            [list(FIRST_CLOCK if r.start.clock is None else r.start.clock) for r in runs], float
        )
        work = _edges(plan) + _EDGES_PER_BLOCK * layout.blocks
        self.ticks_per_call = 1 + int(_WORK_PER_CALL / work)
        parameters = layout.pack_items([run.parameters for run in runs])
        self.arguments = Arguments()
        self.arguments.set(
            regions=plan.regions,
            blocks=layout.blocks,
            side_by_side=layout.side_by_side,
            work=layout.vectors(layout.blocks, kernel.work_vectors),
            dt=plan.timing.dt,
            budget=self.ticks_per_call * layout.blocks,
            clocks=self.clocks,
            parameters=parameters,
            uniform=bool((parameters == parameters[0]).all()),
            state=self.state,
            last_spike=self.last_spike,
            watched=layout.occupied(),
            failures=self.failures,
        )
        plan.stepping.hand_over(self.arguments)
        self.stimulation = None
        if any(run.schedule for run in runs):
            self.stimulation = Stimulation(plan, layout, runs, self.arguments)
        self.sensing = Sensing(plan, layout, runs, self.arguments) if plan.program.loops else None
        if plan.diffusion:
            fields = aligned((len(plan.program.substances), 5, layout.blocks, layout.width))
            faces = len(plan.diffusion["weights"])
            self.arguments.set(uniform=False, fields=fields, faces=faces, **plan.diffusion)
        self._set_noise()
        self._set_network()
        self.records = Records(plan, layout, [run.start for run in runs], self.arguments)

    def run(self, report: Callable[[int], object]) -> list[KernelOutput]:
        tick, last = self.plan.timing.first, self.plan.timing.last
        self._begin()
        while tick < last and not all(map(self._failure, range(len(self.runs)))):
            reached = self._advance(tick, self._next_stop(tick))
            report((reached - tick) * len(self.runs))
            tick = reached
        report((last - tick) * len(self.runs))
        ends = self._snapshots()  # Before the events of this moment: the next run applies them.
        if tick == last:
            self._advance(tick, tick)
        return [self._trajectory(i, end) for i, end in enumerate(ends)]

    def _next_stop(self, tick: int) -> int:
        """A tick at which the clocks meet anyway, so that stopping there cuts no step short."""
        timing, longest = self.plan.timing, self.plan.stepping.longest
        stop = tick + self.ticks_per_call * min(longest, 64)
        if self.sensing:
            stop = min(stop, tick + self.ticks_per_call * self.sensing.least_pause)
        if self.stimulation:
            stop = int(min(stop, self.stimulation.reach(tick)))
        return min(stop + min(-stop % longest, (timing.first - stop) % timing.stride), timing.last)

    def _advance(self, tick: int, stop: int) -> int:
        if self.stimulation:
            self.stimulation.hand_over(tick, stop)
        self.records.prepare(stop - tick)
        if self.sensing:
            self.sensing.prepare(stop - tick)
        reached = self.kernel.advance(self.arguments, tick, stop - tick)
        if self.sensing:
            self.sensing.collect()
        self.records.collect(tick, max(reached - tick, 1))
        return reached

    def _set_noise(self) -> None:
        program = self.plan.program
        sigma = self.layout.pack_items([run.sigma for run in self.runs])
        noisy = sigma.any(axis=(0, 2))
        self.arguments.set(sigma=sigma, noisy=noisy.astype(np.int64))
        if program.noises or noisy.any():
            # A child of the seed, since the seed itself has drawn the start.
            seeds = [run.seed for run in self.runs]
            one_seed = len(seeds) > 1 and len(set(seeds)) == 1
            seeds = seeds[:1] if one_seed else seeds
            streams = [np.random.default_rng(seed).spawn(1)[0] for seed in seeds]
            shape = program.noises + len(program.states), self.plan.regions
            keys = [stream.integers(2**64, size=shape, dtype=np.uint64) for stream in streams]
            packed = replace(self.layout, runs=len(seeds)).pack(np.array(keys), np.uint64)
            self.arguments.set(keys=packed, one_seed=one_seed)

    def _set_network(self) -> None:
        wiring, layout = self.plan.wiring, self.layout
        if wiring is None:
            return
        sources = len(self.plan.program.sources)
        share = 1 / np.maximum(wiring.degree, 1)
        self.arguments.set(
            gain=layout.pack_items([[run.coupling, share] for run in self.runs]),
            rows=layout.rows,
            sent=layout.new_rows(1, sources, self.kernel.pack),
            sums=layout.new_rows(2, sources, self.kernel.pack),
        )
        if edges := wiring.instant:
            table = edges.for_kernel(self.plan.precision, nobody=layout.rows - 1)
            self.arguments.set(instant_starts=edges.starts, instant_edges=table)
        if not wiring.longest_delay:
            return
        self.history = history = DelayBuffer(sources, layout, wiring.longest_delay)
        self.arguments.set(
            history=history.rings,
            slots=history.slots,
            pitch=history.pitch,
            shortest_delay=wiring.shortest_delay,
            arrivals=layout.vectors(2, sources, AHEAD + 1, layout.blocks),
        )
        for kind in ("near", "far"):
            if edges := getattr(wiring, kind):
                table = edges.for_kernel(self.plan.precision, layout.regions, history.pitch)
                self.arguments.set(**{f"{kind}_starts": edges.starts, f"{kind}_edges": table})

    def _begin(self) -> None:
        first, history = self.plan.timing.first, self.history
        if self.stimulation and history:
            self.stimulation.hand_over(first, first, forces=False)
        self.kernel.begin(self.arguments, first)
        for i, run in enumerate(self.runs):
            if history and run.start.history is not None:
                history.restore(run.start.history, first, i)

    def _snapshots(self) -> list[Snapshot]:
        last, history = self.plan.timing.last, self.history
        past = [history.before(last, i) if history else None for i in range(len(self.runs))]
        states, spikes = self.layout.unpack(self.state), self.layout.unpack(self.last_spike)
        spiking = self.plan.program.spiking
        clocks = self.layout.unpack(self._carried)
        return [
            Snapshot(
                state,
                spike[0] if spiking else None,
                past[i],
                clock=clocks[i] if self.plan.stepping.adaptive else None,
                loops=self.sensing.carried(i) if self.sensing else None,
                **self.records.unfinished(i),
            )
            for i, (state, spike) in enumerate(zip(states, spikes, strict=True))
        ]

    def _failure(self, i: int) -> Failure | None:
        """The first of a run's, in the model or in its haemodynamics."""
        found = [self.records.failures[i]] if i in self.records.failures else []
        step, check, region = self.failures[i, :3].astype(int).tolist()
        if step >= 0:
            program = self.plan.program
            name = (*program.positive, *program.states, UNSTABLE, TOO_STIFF)[check]
            found.insert(0, Failure(step, name, region, float(self.failures[i, 3])))
        return min(found, key=lambda failure: failure.step, default=None)

    def _trajectory(self, i: int, end: Snapshot) -> KernelOutput:
        samples = {name: self.records.samples[name][i] for name in self.plan.record}
        if failure := self._failure(i):
            for values in samples.values():
                values[self.plan.timing.sampled_steps >= failure.step] = np.nan
        if self.sensing:
            samples[TRIGGERS] = self.sensing.triggers(i)
        return KernelOutput(samples, None if failure else end, failure)

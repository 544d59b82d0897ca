"""What is kept of runs that share a kernel: samples, their means over time, and BOLD."""

from collections.abc import Sequence

import numpy as np

from neuroenergetics.engine.bold import BOLD, REST
from neuroenergetics.engine.layout import LaneLayout, aligned
from neuroenergetics.engine.library import Arguments
from neuroenergetics.engine.plan import Failure, KernelPlan
from neuroenergetics.runs.checkpoint import Snapshot

_SAMPLE, _SLOW_STEP, _ROWS = range(3)
"""The entries of `counts` in `cpp/arguments.h`."""
_THINNED_FIELDS = 9
"""Of `Thinned` in `cpp/records.h`."""


class Records:
    """The arrays into which a kernel writes. All `starts` have the same open intervals."""

    def __init__(
        self, plan: KernelPlan, layout: LaneLayout, starts: Sequence[Snapshot], arguments: Arguments
    ) -> None:
        self._plan, self._layout, self._arguments = plan, layout, arguments
        program, timing, runs = plan.program, plan.timing, layout.runs
        records = np.empty((len(plan.regional), runs, timing.samples, plan.regions))
        summaries = np.empty((len(plan.observed), runs, timing.samples))
        self.samples = dict(zip(plan.regional + plan.observed, [*records, *summaries], strict=True))
        """By name, run, time and, unless it is an observable, region."""
        self.failures: dict[int, Failure] = {}
        """The runs whose haemodynamics have failed."""
        self._counts = np.zeros(3, np.int64)
        arguments.set(
            first_step=timing.first,
            stride=timing.stride,
            runs=runs,
            samples=timing.samples,
            recorded=len(plan.regional),
            recorded_index=np.array([program.outputs.index(x) for x in plan.regional], np.int64),
            records=records,
            summaries=summaries if plan.observed else None,
            counts=self._counts,
        )
        if timing.thinned and not plan.average:
            count = layout.blocks * len(plan.regional) + len(plan.observed)
            arguments.set(thinned=layout.vectors(count, _THINNED_FIELDS))
        if plan.averaged:
            empty = np.zeros((len(plan.averaged) + 1, plan.regions))
            sums = np.array([empty if x.open_sums is None else x.open_sums for x in starts])
            self._sums, self._counts[_SAMPLE] = layout.pack(sums[:, :-1], float), sums[0, -1, 0]
            arguments.set(open_sums=self._sums)
        if plan.bold:
            rest = np.tile(np.vstack([REST, [[0.0], [0.0]]]), plan.regions)
            blood = np.array([rest if x.vessels is None else x.vessels for x in starts])
            self._vessels = np.hstack(list(blood[:, :-2]))
            self._drive, self._counts[_SLOW_STEP] = (
                layout.pack(blood[:, -2:-1], float),
                blood[0, -1, 0],
            )
            self._vessels_at = timing.first - int(self._counts[_SLOW_STEP])
            self._signal = np.empty((timing.samples, runs * plan.regions))
            self.samples[BOLD] = self._signal.reshape(timing.samples, runs, -1).swapaxes(0, 1)
            arguments.set(open_drive=self._drive, slow_stride=plan.slow_stride)

    def prepare(self, count: int) -> None:
        """Make room for what `count` steps bring."""
        if self._plan.bold:
            self._means = aligned((count // self._plan.slow_stride + 1, self._vessels.shape[1]))
            self._counts[_ROWS] = 0
            self._arguments.set(mean_drive=self._means)

    def collect(self, step: int, count: int) -> None:
        """Bring the haemodynamics up to date, once `count` steps from `step` on were observed."""
        plan, timing = self._plan, self._plan.timing
        if plan.bold is None:
            return
        since = self._vessels_at
        first, end = (-((timing.first - x) // timing.stride) for x in (step, step + count))
        at = range(timing.first - since, timing.last + 1 - since, timing.stride)[first:end]
        means, ticks = self._means[: self._counts[_ROWS]], plan.slow_stride
        failures = plan.bold.advance(
            self._vessels, means, ticks * plan.step_in_ms, self._signal[first:end], at, ticks
        )
        self._vessels_at += len(means) * ticks
        for column in sorted(np.flatnonzero(failures[0] >= 0), key=failures[0].__getitem__):
            run, region = divmod(int(column), plan.regions)
            done, flow = failures[:, column].tolist()
            self.failures.setdefault(run, Failure(since + int(done) * ticks, BOLD, region, flow))

    def unfinished(self, run: int) -> dict[str, np.ndarray]:
        """The fields of a `Snapshot` that hold what is half summed up."""
        n, fields = self._plan.regions, {}
        if self._plan.averaged:
            sums = self._layout.unpack(self._sums)[run]
            fields["open_sums"] = np.vstack([sums, np.full(n, self._counts[_SAMPLE])])
        if self._plan.bold:
            vessels, drive = self._vessels[:, run * n :][:, :n], self._layout.unpack(self._drive)
            fields["vessels"] = np.vstack(
                [vessels, drive[run], np.full(n, self._counts[_SLOW_STEP])]
            )
        return fields

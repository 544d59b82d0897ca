"""Runs single spiking cells exactly, many side by side: any sets of parameters, any currents."""

import ctypes
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from brian_models import Model
from brian_models.definition import traits, units
from brian_models.definition.type_aliases import Values
from brian_models.mathematics.symbolic import symbol
from neuroenergetics.engine import cell_numpy
from neuroenergetics.engine.cell_code import LONG_AGO, SINCE_SPIKE, CellCode, cell_code
from neuroenergetics.engine.library import Struct, fields_of, library_for
from neuroenergetics.runs import SimulationError
from neuroenergetics_base.compiler import BuildError

_NEARLY_ZERO = 1e-9


class Sweep(NamedTuple):
    """One stimulus, and what to record."""

    ends: np.ndarray
    """When each stretch of constant current ends."""
    currents: np.ndarray
    """What each stretch adds to the input current."""
    times: np.ndarray
    """When to sample."""
    most_spikes: float = np.inf
    """After so many, the sweep ends early."""
    forced_spikes: np.ndarray = np.empty((0, 3))
    """For each spike that the cell must fire: from when one of its own is taken for it, its time,
    to which the clock is then set, and when the cell is made to fire at the latest."""


class Accuracy(NamedTuple):
    """How hard the integrator tries."""

    tolerance: float = 1e-9
    """Of the relative error in one step."""
    finest: float = 1e-4
    """A run is given up if its steps are lastingly shorter than this time."""
    spare_steps: float = 20_000.0
    """What "lastingly" means: so many steps more than that would allow."""


@dataclass(frozen=True)
class Runs:
    """What cells did in sweeps, in working units. A job is `cell * len(sweeps) + sweep`."""

    trace: np.ndarray
    """By cell, sample and state, with the sweeps end to end. NaN after a sweep's early end."""
    jobs: np.ndarray
    """The job of each spike. They are in order of job, and then of time."""
    spikes: np.ndarray
    forced_spikes: np.ndarray
    """The forced spike for which each spike was taken, counted through all sweeps; -1 if none."""
    resets: np.ndarray
    """By spike, side (before and after its reset) and state."""
    time_at_lower_limit: np.ndarray
    """By job and state, when it first reached its lower limit; NaN if it never did."""
    end: np.ndarray
    """By job and state."""
    reached: np.ndarray
    """When each job ended."""

    def spikes_of(self, job: int) -> np.ndarray:
        """The spike times of one job."""
        return self.spikes[slice(*np.searchsorted(self.jobs, [job, job + 1]))]


class _CellBatch(Struct):
    _fields_ = fields_of("cell_batch.h")


class Integrator:
    """Solves a spiking model's equations, and locates each spike. Threads may share one."""

    def __init__(self, model: Model) -> None:
        _require_spiking_cell(model)
        self.model, self.states = model, traits.system(model).states
        self._code = cell_code(
            traits.system(model),
            tuple(model.table),
            model.voltage,
            str(model.current),
            model.positive,
        )
        self.voltage = self.states[self._code.voltage]
        self._kernel = _kernel(self._code)

    @cached_property
    def _numbers(self) -> dict[str, float]:
        return traits.numbers(self.model)

    def state(self, start: Values | None = None) -> np.ndarray:
        """The model's rest, with any values of `start` in its place."""
        state = traits.checked_state(self.model, start or {}, 1)
        if len(state) < len(self.states):
            state = self.model.rest() | state
        return np.hstack([units.to_number(state[name]) for name in self.states])

    def quantities(self, state: np.ndarray) -> dict[str, object]:
        """The inverse of `state`."""
        equations = self.model.equations
        pairs = zip(self.states, state, strict=True)
        return {name: units.to_quantity(x, equations[name].dim) for name, x in pairs}

    def run(self, start: np.ndarray, sweeps: Sequence[Sweep], may_deplete: bool = False) -> Runs:
        """The model itself in each sweep, from one state or one for each. Raises if it stalls.

        With `may_deplete`, a sweep just ends where something that must be positive reaches zero.
        """
        runs = self.run_many({}, start, sweeps, Accuracy())
        for job, (sweep, time, end) in enumerate(zip(sweeps, runs.reached, runs.end, strict=True)):
            stalled = time < sweep.ends[-1] and len(runs.spikes_of(job)) < sweep.most_spikes
            if stalled and not (may_deplete and self._depleted(time, end)):
                raise SimulationError(self._why_it_stalled(time, end))
        return runs

    def _depleted(self, time: float, state: np.ndarray) -> str | None:
        """The first of the model's `positive` that has reached zero."""
        system = traits.system(self.model)
        known = self._numbers | dict(zip(self.states, state, strict=True)) | {"t": time}
        for name in self.model.positive:
            if not system.function(symbol(name), list(known))(*known.values()) > _NEARLY_ZERO:
                return name
        return None

    def _why_it_stalled(self, time: float, end: np.ndarray) -> str:
        model, state = self.model, dict(zip(self.states, end, strict=True))
        where = f"at time {time:g}, where {', '.join(f'{x} = {y:g}' for x, y in state.items())}"
        if name := self._depleted(time, end):
            if time == 0:
                return f"{name} must start positive. Pass start={{...}}."
            return f"{name} of {model.name} fell to zero {where}, but it must stay positive."
        return (
            f"{model.name} diverges or becomes too stiff {where}. Check the size of the current "
            "and the time constants, and that the reset leaves the cell below its threshold."
        )

    def run_many(
        self,
        changes: Mapping[str, np.ndarray],
        start: np.ndarray,
        sweeps: Sequence[Sweep],
        accuracy: Accuracy,
        only_voltage: bool = False,
    ) -> Runs:
        """Many variants of the model, each in all sweeps. One that stalls ends early.

        Args:
            changes: For some parameters, a number for each cell.
            start: The first states, which broadcast to cell, sweep and state.
            sweeps: The stimuli.
            accuracy: How hard to try.
            only_voltage: Whether to sample no other state.

        Returns:
            What they did.
        """
        code, n = self._code, len(self.states)
        numbers: dict[str, Any] = {**self._numbers, **changes, SINCE_SPIKE: LONG_AGO}
        cells, size = max(map(len, changes.values()), default=1), len(code.system.states)
        state = np.zeros((cells, len(sweeps), size + 1))
        state[..., :n] = start
        for i, name in enumerate(code.system.states[n:], n):
            state[..., i] = np.reshape(numbers[name], (-1, 1))
        parameters = np.empty((cells, len(code.parameters)))
        for i, name in enumerate(code.parameters):
            parameters[:, i] = numbers[name]
        ends, currents, times, most_spikes, forced_spikes = zip(*sweeps, strict=True)
        recorded = 1 if only_voltage else n
        batch = SimpleNamespace(
            cells=cells,
            sweeps=len(sweeps),
            parameters=parameters,
            first_stretch=np.cumsum([0, *map(len, ends)], dtype=np.int64),
            ends=np.concatenate(ends, dtype=float),
            currents=np.concatenate(currents, dtype=float),
            first_sample=np.cumsum([0, *map(len, times)], dtype=np.int64),
            times=np.concatenate(times, dtype=float),
            most_spikes=np.array(most_spikes, dtype=float),
            first_forced=np.cumsum([0, *map(len, forced_spikes)], dtype=np.int64),
            forced_spikes=np.ascontiguousarray(np.concatenate(forced_spikes, dtype=float)),
            first_recorded=code.voltage if only_voltage else 0,
            recorded=recorded,
            trace=np.full((cells, sum(map(len, times)), recorded), np.nan),
            time_at_lower_limit=np.full((cells * len(sweeps), size), np.nan),
            halvings=int(2 - np.log2(accuracy.tolerance)),
            **accuracy._asdict(),
        )
        batch.room, count = -1, int(min(cells * sum(most_spikes), 200_000))
        while count > batch.room:
            batch.room, batch.spikes = count, np.empty((count, 3 + 2 * size))
            batch.state = state.reshape(-1, size + 1).copy()
            count = self._kernel(batch)
        rows = batch.spikes[np.argsort(batch.spikes[:count, 0], kind="stable")]
        return Runs(
            trace=batch.trace,
            jobs=rows[:, 0].astype(int),
            spikes=rows[:, 1].copy(),
            forced_spikes=rows[:, 2].astype(int),
            resets=rows[:, 3:].reshape(-1, 2, size)[..., :n],
            time_at_lower_limit=batch.time_at_lower_limit[:, :n],
            end=batch.state[:, :n],
            reached=batch.state[:, -1],
        )


def sweep_of(
    stretches: Iterable[tuple[float, float]], times: ArrayLike = (), most_spikes: float = np.inf
) -> Sweep:
    """The sweep that holds each (duration, current) in turn."""
    durations, currents = np.array(list(stretches), dtype=float).T
    ends = np.cumsum(durations)
    return Sweep(ends, currents, np.minimum(np.asarray(times, dtype=float), ends[-1]), most_spikes)


def require_one_cell(model: Model) -> None:
    """Refuse a model that has an array for any parameter."""
    for name, value in model.parameters.items():
        if np.ndim(value):
            raise ValueError(
                f"This works on one cell, but {name} has {len(value)} values. "
                f"Choose one with model.replace({name}=...)."
            )


def _require_spiking_cell(model: Model) -> None:
    if not isinstance(model, Model):
        raise TypeError(f"model must be a Model, such as MAdExp.preset('RS'), got {model!r}.")
    if traits.system(model).threshold is None or model.current is None or model.inputs:
        raise ValueError(
            f"{model.name} is not a single spiking cell: that needs a threshold, an input current "
            "named I_e or I, and no inputs from other cells. Use ne.simulate."
        )
    if traits.system(model).noise:
        raise ValueError(f"{model.name} has noise, which this cannot solve. Use ne.simulate.")
    require_one_cell(model)


def _kernel(code: CellCode) -> Callable[[SimpleNamespace], int]:
    """The function that does the jobs of a batch, and returns the number of their spikes."""
    try:
        function = library_for(code.source).run
    except BuildError as error:
        message = f"Single cells run in NumPy, some hundred times slower than in C++. {error}"
        warnings.warn(message, RuntimeWarning, stacklevel=1)
        return partial(cell_numpy.run, code)

    def compiled(batch: SimpleNamespace) -> int:
        struct = _CellBatch()
        struct.set(**vars(batch))
        function(ctypes.byref(struct))
        return struct.count

    return compiled

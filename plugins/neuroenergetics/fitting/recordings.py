"""A voltage trace under any current, from arrays or Neo signals."""

import os
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from brian2 import ms, mV, pA

from brian_models.definition import units
from brian_models.definition.type_aliases import Current, Time, Voltage
from brian_models.parameters import checked_quantity
from neuroenergetics.fitting.currents import Stretches, holding_in, steps_in, stretches_of
from neuroenergetics.fitting.spikes import find_spikes, subthreshold
from neuroenergetics.runs import Saveable

_PLAUSIBLE = (-250.0, 150.0)  # mV
_PADDING, _CLIFF = 5, 0.01  # So many zeros, after a jump by this part of the largest value.


class Recording(
    Saveable,
    saved_as="fitting.Recording",
    fields=("voltage", "sample", "spikes", "holding", "amplitude", "onset", "offset"),
):
    """One sweep of a current-clamp experiment, under any current. `read` makes them from files.

    Values carry Brian2 units, or those of Neo. Times count from the first sample. A tail that is
    padded with zeros or NaN is cut off. The attributes are plain numbers in ms, mV and pA.

    Args:
        voltage: The membrane potential: an array, or an `AnalogSignal` with one channel.
        current: The injected current, as a trace like `voltage`. Or the amplitude of a single
            step, with `step`.
        sample: The time between samples. A Neo signal brings its own.
        step: When the step begins and ends, if `current` is an amplitude.
        spikes: Spike times, or a `SpikeTrain` on the signals' clock. By default they are found:
            peaks above -20 mV that stand out by 20 mV, and sharp ones at any height that stand
            out by 10 mV. Glitches of a sample or two and artefacts at a step's edge are not spikes.
        threshold: A potential. The spikes are then the peaks above it that stand out by 5 mV.

    Examples:
        >>> time = np.arange(0, 100, 0.1)
        >>> Recording((time / 10 - 70) * mV, time * pA, sample=0.1 * ms)
        <Recording: a varying current of 0 to 99.9 pA for 100 ms, 0 spikes>
    """

    voltage: np.ndarray
    sample: float
    spikes: np.ndarray
    holding: float
    """The current at the start, at which the cell is taken to have rested.

    It is zero if noise or another waveform is under way from the first sample."""
    amplitude: float
    """What the main step adds to that. It names the sweep in a fit, and does no more.

    The main step is the one that differs between the sweeps of a file. In a lone sweep it is
    where the current is highest, or else lowest."""
    onset: float
    offset: float

    def __init__(
        self,
        voltage: Voltage,
        current: Current,
        *,
        sample: Time | None = None,
        step: tuple[Time, Time] | None = None,
        spikes: Time | None = None,
        threshold: Voltage | None = None,
    ) -> None:
        self.sample = _sample(sample, voltage, current)
        whole = np.size(voltage)
        self.voltage = _numbers("voltage", voltage, mV, unpadded_length(voltage))
        if np.size(self.voltage) < 20:
            raise ValueError(f"voltage must be a trace, got {np.size(self.voltage)} samples.")
        if not is_membrane_potential(self.voltage):
            raise ValueError(
                f"voltage runs from {self.voltage.min():g} to {self.voltage.max():g} mV, which is "
                "no membrane potential. Check its unit."
            )
        if np.size(current) > 1:
            self._take_trace(current, step, whole)
        else:
            self._take_step(_numbers("current", current, pA), step, whole)
        if spikes is not None and threshold is not None:
            raise ValueError("Give the spikes, or a threshold by which to find them; not both.")
        self.spikes = self._found(threshold) if spikes is None else self._given(spikes, voltage)

    @property
    def time(self) -> np.ndarray:
        """The time of each sample."""
        return self.sample * np.arange(len(self.voltage))

    @property
    def duration(self) -> float:
        """The length of the sweep."""
        return self.sample * len(self.voltage)

    @property
    def current(self) -> np.ndarray:
        """The injected current at each sample."""
        return self.stretches.at(self.time)

    @cached_property
    def stretches(self) -> Stretches:
        """The current exactly, as the `ends` and `levels` of stretches in which it is constant."""
        ends = np.array([self.onset, self.offset, self.duration])
        lasting = np.diff(ends, prepend=0) > 0
        return Stretches(ends[lasting], self.holding + np.array([0, self.amplitude, 0])[lasting])

    @cached_property
    def steps(self) -> Stretches | None:
        """The same without noise of measurement; None for a ramp, noise or other waveform."""
        few = len(self.stretches.ends) <= 3
        return self.stretches if few else steps_in(self.current, self.sample)

    def to_parts(self) -> dict[str, Any]:
        return super().to_parts() | {"ends": self.stretches.ends, "levels": self.stretches.levels}

    @classmethod
    def from_parts(cls, parts: dict[str, Any]) -> Self:
        recording = cls.__new__(cls)
        recording.stretches = Stretches(parts["ends"], parts["levels"])
        for name, attribute in cls.saved_fields.items():
            setattr(recording, attribute, parts[name])
        return recording

    def __repr__(self) -> str:
        levels = (self.steps or self.stretches).levels
        what = f"{self.amplitude:.4g} pA from {self.onset:g} to {self.offset:g} of"
        if self.steps is None:
            what = f"a varying current of {levels.min():.4g} to {levels.max():.4g} pA for"
        elif len(levels) > 3:
            what = f"steps, with {what}"
        return f"<Recording: {what} {self.duration:g} ms, {len(self.spikes)} spikes>"

    def _take_trace(self, given: Any, step: Any, whole: int) -> None:
        if step is not None:
            raise ValueError("Give current as a trace, or as an amplitude with step; not both.")
        current = _numbers("current", given, pA, len(self.voltage))
        if np.size(given) != whole:
            raise ValueError(f"current has {np.size(given)} samples, but voltage has {whole}.")
        self.stretches = stretches_of(current, self.sample)
        ends, levels = shape = self.steps or self.stretches
        self.holding = float(levels[0]) if self.steps else holding_in(current, self.sample)
        rises = levels.max() - self.holding > 0.02 * np.ptp(levels)
        main = levels.argmax() if rises else levels.argmin()
        self.amplitude = float(levels[main] - self.holding)
        self.onset, self.offset = float(shape.begins[main]), float(ends[main])
        if not self.amplitude:
            self.onset = self.offset = self.duration
        elif self.steps is None:
            away = np.flatnonzero(levels != self.holding)
            self.onset, self.offset = float(shape.begins[away[0]]), float(ends[away[-1]])

    def _take_step(self, amplitude: float, step: Any, whole: int) -> None:
        if step is None or len(step) != 2:
            raise ValueError("With current as an amplitude, give step=(onset, offset) too.")
        onset, offset = (_numbers("step", time, ms) for time in step)
        if not (0 < onset < offset <= whole * self.sample * (1 + 1e-9) and onset < self.duration):
            raise ValueError(
                f"The step must follow a baseline and end within the trace's {self.duration:g} "
                f"ms, but runs from {onset:g} to {offset:g} ms."
            )
        self.holding, self.amplitude = 0.0, amplitude
        self.onset, self.offset = onset, min(offset, self.duration)

    def _found(self, threshold: Any) -> np.ndarray:
        level = None if threshold is None else _numbers("threshold", threshold, mV)
        if level is not None and np.ndim(level):
            raise ValueError(f"threshold must be one potential, got {threshold}.")
        return find_spikes(self.voltage, self.sample, self.steps, level)

    def _given(self, given: Any, signal: Any) -> np.ndarray:
        if not np.size(given):
            return np.empty(0)
        origin = 0.0
        if hasattr(given, "t_start"):  # A SpikeTrain runs on the same clock as the signals.
            origin = _numbers("t_start", getattr(signal, "t_start", given.t_start), ms)
        times = np.unique(_numbers("spikes", given, ms)) - origin
        if times[0] < 0 or times[-1] > self.duration:
            raise ValueError(
                f"spikes run from {times[0]:g} to {times[-1]:g} ms, outside the trace's "
                f"{self.duration:g} ms. Count them from its first sample."
            )
        return times


def mark_main_steps(family: Sequence[Recording]) -> None:
    """Name each sweep by the step in which they differ most, and not by a pulse that all have."""
    steps = [r.steps for r in family if r.steps is not None]
    if len(steps) < max(2, len(family)):
        return
    edges = np.unique(np.concatenate([[0], *(x.ends for x in steps)]))
    spread = np.ptp([x.at(edges[:-1]) - x.levels[0] for x in steps], axis=0)
    # Edges that are found in noise differ by a sample or two, and leave slivers between them.
    spread[np.diff(edges) < 5 * family[0].sample] = 0
    # Steps that lengthen from sweep to sweep differ most where the shortest is already over.
    is_lengthening = (
        len({len(x.ends) for x in steps}) == 1
        and (np.ptp([x.ends[:-1] for x in steps], axis=0) > 5 * family[0].sample).any()
    )
    if is_lengthening or not spread.any():
        return
    first = np.argmax(spread > 0.9 * spread.max())
    middle = edges[first : first + 2].mean()
    for recording, x in zip(family, steps, strict=True):
        if middle < recording.duration:
            i = np.searchsorted(x.ends, middle)
            recording.amplitude = float(x.levels[i] - recording.holding)
            ends = (x.begins[i], x.ends[i]) if recording.amplitude else edges[first : first + 2]
            recording.onset, recording.offset = map(float, ends)


def baseline(recordings: Sequence[Recording]) -> float:
    """The median voltage before the current first changes."""
    before = [r.voltage[r.time < max((r.steps or r.stretches).ends[0], 1)] for r in recordings]
    return float(np.median(np.concatenate(before)))


def highest_subthreshold(recordings: Sequence[Recording]) -> float:
    """The highest voltage between spikes, but for their flanks."""
    clear = (r.voltage[subthreshold(r.time, r.spikes)] for r in recordings)
    return max(float(np.percentile(x, 97)) for x in clear if x.size)


def is_membrane_potential(voltage: np.ndarray) -> bool:
    """Whether a trace in mV could be one."""
    low, high = np.nanmin(voltage), np.nanmax(voltage)
    return bool(low >= _PLAUSIBLE[0] and high <= _PLAUSIBLE[1] and high - low + abs(high) >= 1)


def unpadded_length(trace: Any) -> int | None:
    """The number of samples before a tail of NaN or zeros; None if there is no such tail."""
    values = np.asarray(trace).ravel()
    if values.dtype.kind != "f" or not (data := np.flatnonzero(np.nan_to_num(values))).size:
        return None
    length, tail = int(data[-1]) + 1, values[data[-1] + 1 :]
    # A trace that decays to zero, as a model's may, ends without a jump.
    jumps = abs(values[length - 1]) > _CLIFF * np.nanmax(abs(values))
    return length if np.isnan(tail).any() or (len(tail) >= _PADDING and jumps) else None


def checked_recordings(recordings: Recording | Iterable[Recording]) -> list[Recording]:
    """A list of at least one Recording."""
    if isinstance(recordings, str | os.PathLike):
        raise TypeError(f"recordings is a path. Pass ne.fitting.read({str(recordings)!r}).")
    listed = [recordings] if isinstance(recordings, Recording) else list(recordings)
    if not listed:
        raise ValueError("recordings is empty. Give a Recording for each sweep.")
    for recording in listed:
        if not isinstance(recording, Recording):
            raise TypeError(
                f"recordings holds a {type(recording).__name__}. Wrap each sweep as "
                "ne.fitting.Recording(voltage, current)."
            )
    return listed


def _numbers(name: str, value: Any, unit: Any, length: int | None = None) -> Any:
    """A Brian2 or Neo quantity as a float or a 1-D array of at most `length`, in working units."""
    label = units.label(unit.dim)
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked samples. Fill them in, or take a part that has none.")
    if hasattr(value, "rescale"):
        try:
            value = np.asarray(value.rescale(label).magnitude, dtype=float) * unit
        except ValueError:
            found = value.dimensionality
            raise ValueError(f"{name} must be in a unit such as {label}, got {found}.") from None
    elif isinstance(value, np.ndarray) and value.size > 3 and not hasattr(value, "dim"):
        raise ValueError(f"{name} has no unit. Multiply it by Brian2's, as in {name}*{label}.")
    if isinstance(value, np.ndarray) and value.ndim > 1:
        if value.size != max(value.shape):
            raise ValueError(
                f"{name} has shape {value.shape}, but a Recording is one sweep of one channel. "
                "Make one from each."
            )
        value = value.reshape(-1)
    if length is not None:
        value = value[:length]
    return units.to_number(checked_quantity(name, value, unit.dim))


def _sample(sample: Any, *signals: Any) -> float:
    given = [sample, *(getattr(signal, "sampling_period", None) for signal in signals)]
    periods = [_numbers("sample", period, ms) for period in given if period is not None]
    if not periods:
        raise ValueError("Give the time between samples, as in sample=0.1*ms.")
    if np.ndim(periods[0]) or periods[0] <= 0:
        raise ValueError(f"sample must be one positive time, got {sample!r}.")
    if not np.allclose(periods, periods[0], rtol=1e-6, atol=0):
        found = " and ".join(f"{period:g}" for period in periods)
        raise ValueError(f"The times between samples disagree: {found} ms.")
    starts = [_numbers("t_start", x.t_start, ms) for x in signals if hasattr(x, "t_start")]
    if starts and np.ptp(starts) > periods[0] / 2:
        raise ValueError(f"voltage starts at {starts[0]:g} ms, but current at {starts[1]:g} ms.")
    return periods[0]

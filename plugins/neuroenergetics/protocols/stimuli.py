"""The parts from which protocols are made."""

from dataclasses import dataclass
from functools import reduce
from operator import add, rshift
from typing import Any

import numpy as np
from brian2 import Quantity

from brian_models.definition.json_values import decoded
from brian_models.definition.type_aliases import Regions, Time, Value
from neuroenergetics.protocols import events
from neuroenergetics.protocols.loops import when
from neuroenergetics.protocols.protocol import (
    NAMING,
    Placed,
    Populations,
    Protocol,
    Record,
    Subject,
    stored_keywords,
)
from neuroenergetics_base.checks import checked_count

_MOST_PULSES = 10_000_000


def step(
    parameter: str,
    *,
    to: Value = None,
    by: Value = None,
    at: Time = None,
    duration: Time = None,
    regions: Regions = None,
    populations: Populations = None,
) -> Protocol:
    """Change a parameter for `duration`, or for good.

    Args:
        parameter: Its name.
        to: The new value: one, or one for each cell or region.
        by: What is added, in place of `to`.
        at: The onset; by default the start of this part.
        duration: How long it lasts; by default for good.
        regions: Where it acts, by name or, for cells, by index; by default everywhere.
        populations: The cell types of a brain on which it acts; by default all that it can.

    Returns:
        The protocol.

    Examples:
        >>> wait(50) >> step("I", by=0.3, duration=20)
        wait(50) >> step('I', by=0.3, duration=20)
    """
    timing = {"at": at, "duration": duration}
    return _Stimulus("step", parameter, _either(to, by) | timing | _aim(regions, populations))


def ramp(
    parameter: str,
    *,
    to: Value = None,
    by: Value = None,
    duration: Time,
    at: Time = None,
    regions: Regions = None,
    populations: Populations = None,
) -> Protocol:
    """Move a parameter steadily from the value that it has at the onset, and leave it there.

    Args:
        parameter: Its name.
        to: The value to reach: one, or one for each cell or region.
        by: What is added, in place of `to`.
        duration: How long it takes to get there.
        at: The onset; by default the start of this part.
        regions: Where it acts, by name or, for cells, by index; by default everywhere.
        populations: The cell types of a brain on which it acts; by default all that it can.

    Returns:
        The protocol, which is over when the value is reached.
    """
    timing = {"at": at, "duration": duration}
    return _Stimulus("ramp", parameter, _either(to, by) | timing | _aim(regions, populations))


def pulses(
    parameter: str,
    *,
    to: Value = None,
    by: Value = None,
    width: Time,
    period: Time,
    count: int,
    at: Time = None,
    regions: Regions = None,
    populations: Populations = None,
) -> Protocol:
    """Change a parameter for `width` at the start of each of `count` periods.

    Args:
        parameter: Its name.
        to: The new value: one, or one for each cell or region.
        by: What is added, in place of `to`.
        width: The length of a pulse.
        period: The time from one pulse's onset to the next.
        count: The number of pulses.
        at: The onset; by default the start of this part.
        regions: Where it acts, by name or, for cells, by index; by default everywhere.
        populations: The cell types of a brain on which it acts; by default all that it can.

    Returns:
        The protocol, which is over after the last whole period.
    """
    if checked_count("count", count) > _MOST_PULSES:
        raise ValueError(
            f"count={count:,} is past the limit of {_MOST_PULSES:,} pulses. Give only as many as "
            "fall within the run."
        )
    timing = {"width": width, "period": period, "count": count, "at": at}
    return _Stimulus("pulses", parameter, _either(to, by) | timing | _aim(regions, populations))


def sine(
    parameter: str,
    *,
    amplitude: Value,
    period: Time,
    phase: float = 0.0,
    at: Time = None,
    duration: Time = None,
    regions: Regions = None,
    populations: Populations = None,
) -> Protocol:
    """Add a sine wave to a parameter. It has `phase`, in radians, at the onset.

    Args:
        parameter: Its name.
        amplitude: The most that is added, in the parameter's unit.
        period: The length of one cycle.
        phase: In radians.
        at: The onset; by default the start of this part.
        duration: How long it lasts; by default for good.
        regions: Where it acts, by name or, for cells, by index; by default everywhere.
        populations: The cell types of a brain on which it acts; by default all that it can.

    Returns:
        The protocol.
    """
    if not np.isfinite(phase):
        raise ValueError(f"phase must be a finite number of radians, got {phase!r}.")
    wave = {"amplitude": amplitude, "period": period, "phase": phase, "at": at}
    return _Stimulus("sine", parameter, wave | {"duration": duration} | _aim(regions, populations))


def trace(
    parameter: str,
    *,
    to: Value = None,
    by: Value = None,
    sample: Time,
    at: Time = None,
    regions: Regions = None,
    populations: Populations = None,
) -> Protocol:
    """Play a series of values, each for the time `sample`, as Brian2's `TimedArray` does.

    A two-dimensional series has a column for each cell or region.

    Args:
        parameter: Its name.
        to: The series of values.
        by: A series to add, in place of `to`.
        sample: How long each value lasts.
        at: The onset; by default the start of this part.
        regions: Where it acts, by name or, for cells, by index; by default everywhere.
        populations: The cell types of a brain on which it acts; by default all that it can.

    Returns:
        The protocol, which is over after the last sample.
    """
    series = {word: Quantity(value, copy=True) for word, value in _either(to, by).items()}
    timing = {"sample": sample, "at": at}
    return _Stimulus("trace", parameter, series | timing | _aim(regions, populations))


def jump(
    state: str,
    *,
    to: Value = None,
    by: Value = None,
    at: Time = None,
    regions: Regions = None,
    populations: Populations = None,
) -> Protocol:
    """Change a state in an instant.

    Args:
        state: Its name.
        to: The new value: one, or one for each cell or region.
        by: What is added, in place of `to`.
        at: The onset; by default the start of this part.
        regions: Where it acts, by name or, for cells, by index; by default everywhere.
        populations: The cell types of a brain on which it acts; by default all that it can.

    Returns:
        The protocol, which takes no time.
    """
    return _Stimulus("jump", state, _either(to, by) | {"at": at} | _aim(regions, populations))


def hold(
    state: str,
    *,
    to: Value,
    at: Time = None,
    duration: Time = None,
    regions: Regions = None,
    populations: Populations = None,
) -> Protocol:
    """Keep a state at one value for `duration`, or for good. It then goes on from that value.

    Args:
        state: Its name.
        to: The new value: one, or one for each cell or region.
        at: The onset; by default the start of this part.
        duration: How long it lasts; by default for good.
        regions: Where it acts, by name or, for cells, by index; by default everywhere.
        populations: The cell types of a brain on which it acts; by default all that it can.

    Returns:
        The protocol.
    """
    timing = {"at": at, "duration": duration}
    return _Stimulus("hold", state, {"to": to} | timing | _aim(regions, populations))


def wait(duration: Time) -> Protocol:
    """Do nothing, to leave a gap between protocols that are joined with `>>`.

    Args:
        duration: The length of the gap.

    Returns:
        The protocol.
    """
    return _Wait(duration)


def _either(to: Value, by: Value) -> dict[str, Value]:
    if (to is None) == (by is None):
        raise TypeError("Give either to=, the new value, or by=, the amount to add.")
    return {"to": to} if by is None else {"by": by}


def _aim(regions: Regions, populations: Populations) -> dict[str, Any]:
    return {"regions": regions, "populations": populations}


@dataclass(frozen=True, repr=False)
class _Wait(Protocol):
    duration: Time

    def _place(self, subject: Subject, origin: float) -> Placed:
        return [], origin + subject.time(self.duration, "wait", zero=True)

    def _record(self) -> Record:
        return {"part": "wait"} | stored_keywords({"duration": self.duration})

    def __repr__(self) -> str:
        return f"wait({self.duration!r})"


@dataclass(frozen=True, repr=False, eq=False)
class _Stimulus(Protocol):
    """A call of one of the functions above. Files hold `part` and the keywords in `given`."""

    part: str
    name: str
    given: dict[str, Any]

    def _place(self, subject: Subject, origin: float) -> Placed:
        given, name = self.given, self.name
        aimed = subject.aimed(given.get("populations"), name)
        if subject.population not in aimed:
            return [], self._place(subject.types[aimed[0]], origin)[1]
        subject.require_cells(aimed, given["regions"], name)

        def time(word: str) -> float:
            return subject.time(given[word], word, zero=word == "at")

        begin = origin if given["at"] is None else origin + time("at")
        end = np.inf if given.get("duration") is None else begin + time("duration")
        over = begin if end == np.inf else end
        amount = next(given[word] for word in ("to", "by", "amplitude") if word in given)
        if self.part != "trace":
            amount = subject.per_node(name, amount)
        relative = "to" not in given
        if self.part in ("jump", "hold"):
            value = subject.state(name, amount)
            aim: dict[str, Any] = {
                "state": name,
                "value": value,
                "where": subject.where(given["regions"], name, value),
            }
            if self.part == "jump":
                return [events.Jump(time=begin, relative=relative, **aim)], over
            return [events.Hold(begin=begin, end=end, **aim)], over

        is_series = self.part == "trace"
        value = subject.series(name, amount) if is_series else subject.parameter(name, amount)
        first = subject.per_node(name, amount[0]) if is_series else value
        where = subject.where(given["regions"], name, first)
        aim = {"parameter": name, "value": value, "where": where, "relative": relative}
        match self.part:
            case "ramp":
                return [events.Ramp(begin=begin, end=np.inf, span=time("duration"), **aim)], over
            case "pulses":
                aim |= {"width": time("width"), "span": time("period"), "count": given["count"]}
                if aim["width"] > aim["span"]:
                    raise ValueError(f"The pulses are wider than their period: {self!r}.")
                end = begin + given["count"] * aim["span"]
                return [events.Pulses(begin=begin, end=end, **aim)], end
            case "sine":
                aim |= {"span": time("period"), "phase": given["phase"]}
                return [events.Sine(begin=begin, end=end, **aim)], over
            case "trace":
                end = begin + len(value) * time("sample")
                return [events.Trace(begin=begin, end=end, span=time("sample"), **aim)], end
        return [events.Change(begin=begin, end=end, **aim)], over

    def _record(self) -> Record:
        return {"part": self.part, "name": self.name} | stored_keywords(self.given)

    def __repr__(self) -> str:
        words = [f"{word}={value!r}" for word, value in self.given.items() if value is not None]
        return f"{self.part}({self.name!r}, {', '.join(words)})"


def from_record(record: Record) -> Protocol | None:
    """The inverse of `to_record`, or None if a digest stands in for an array."""
    if "parts" in record:
        parts = [part for part in map(from_record, record["parts"]) if part]
        whole = len(parts) == len(record["parts"])
        return reduce(add if record["part"] == "together" else rshift, parts) if whole else None
    given = {
        word: x for word, x in record.items() if word not in ("part", "name", "condition", "then")
    }
    if any(isinstance(x, dict) and "digest" in x for x in given.values()):
        return None
    given = {word: x if word in NAMING else decoded(x) for word, x in given.items()}
    if record["part"] == "wait":
        return wait(**given)
    if record["part"] == "when":
        part = from_record(record["then"])
        return part and when(record["condition"], part, **given)
    return _Stimulus(record["part"], record["name"], {"at": None, "regions": None} | given)

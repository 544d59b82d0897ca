"""From a file to a Recording for each sweep: the choice of channels, units and command."""

import codecs
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain, compress
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from brian2 import ms, mV, pA

from brian_models.definition.type_aliases import Current, Time, Voltage
from brian_models.definition.units import to_number
from brian_models.parameters import checked_quantity
from neuroenergetics.fitting.clamp import is_voltage_clamp
from neuroenergetics.fitting.formats.abf import read_abf
from neuroenergetics.fitting.formats.channels import UNITS, Channel, Frame, VoltageClampError
from neuroenergetics.fitting.formats.neo_formats import FORMATS, read_neo
from neuroenergetics.fitting.formats.nwb import read_nwb
from neuroenergetics.fitting.formats.text import read_text
from neuroenergetics.fitting.recordings import (
    Recording,
    is_membrane_potential,
    mark_main_steps,
    unpadded_length,
)
from neuroenergetics_base.checks import require_choice, require_known
from neuroenergetics_base.files import StrPath

_USUAL_UNITS = {"time": "ms", "voltage": "mV", "current": "pA"}
_LEAST_CURRENT, _MOST_CURRENT = 1e-3, 1e6  # pA
_TEXT = (".asc", ".atf", ".csv", ".tsv", ".txt")
_UNICODE_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)

_Sweep = tuple[Frame, Channel]
"""The channels of a sweep, and its voltage."""


def read(
    path: StrPath,
    *,
    junction_potential: Voltage = 0 * mV,
    channel: str | int | None = None,
    command: str | int | Current | None = None,
    units: Mapping[str, str] | None = None,
    sample: Time | None = None,
    threshold: Voltage | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> list[Recording]:
    """The whole sweeps of a current-clamp file: ABF, NWB 2, AxoGraph, Igor, text and others.

    Where the channel, a unit or the command is in doubt, an error says which argument to give, as
    for an ABF protocol with a user list or a conditioning train. ABF and NWB files may have 100
    million samples in a sweep and 500 million in all; text may have 500 MB, and the others 1 GB.

    Args:
        path: The file. All formats but text need the extra `recordings`.
        junction_potential: The liquid junction potential, which is subtracted from the voltage.
        channel: The name or index of the channel, column or NWB electrode that has the voltage.
        command: The name or index of the channel that has the current. Or the current itself:
            one value, a trace for all sweeps, or a trace for each.
        units: Units that the file lacks or has wrong, as in `{"time": "s", "voltage": "V"}`.
        sample: The time between samples, for a table that has no column of times.
        threshold: The potential, after the correction, above which peaks are spikes. By default
            they are found by their shape; see `Recording`.
        encoding: That of a text file which is not in Unicode.
        decimal: The decimal mark of a text file, if its numbers leave that open.

    Returns:
        A `Recording` for each sweep, in the file's order. Sweeps without data are left out.
    """
    path, units = Path(path).expanduser(), dict(units or {})
    shift = to_number(checked_quantity("junction_potential", junction_potential, mV.dim))
    if np.ndim(shift):
        raise ValueError(f"junction_potential must be one potential, got {junction_potential}.")
    for kind, unit in units.items():
        require_known(kind, _USUAL_UNITS, "units", "key")
        if UNITS.get(str(unit).lower(), [""])[0] != kind:
            raise ValueError(
                f"The unit of {kind} must be one such as {_USUAL_UNITS[kind]!r}, got {unit!r}."
            )
    require_choice("decimal", decimal, (None, ".", ","))
    try:
        frames = _frames(path, encoding, decimal, "time" in units)
        _require_used(units, frames, command)
        every = _voltages(frames, channel, units)
        sweeps = {i: x for i, x in enumerate(every) if not _is_empty(x[1])}
        if not sweeps:
            raise ValueError(f"{every[0][1]} holds nothing but zeros or gaps.")
        currents = _currents(sweeps, len(every), command, units)
        recordings = []
        for (i, (frame, voltage)), current in zip(sweeps.items(), currents, strict=True):
            trace, injected = (
                _converted(voltage, "voltage", units),
                _converted(current, "current", units),
            )
            length = unpadded_length(trace) or len(trace)
            try:
                period = _period(frame, length, units, sample)
                signals = (trace[:length] - shift) * mV, injected[:length] * pA
                recording = Recording(*signals, sample=period * ms, threshold=threshold)
            except ValueError as error:
                raise ValueError(f"In sweep {i}, {error}") from error
            # A file that pairs the current with the voltage has told which is the command.
            is_paired = current.rebuilt or (current.source and current.source == voltage.source)
            if not is_paired and is_voltage_clamp(recording):
                raise VoltageClampError("the voltage is a command, and the current answers it")
            recordings.append(recording)
        if 0 < max(np.ptp(x.stretches.levels) for x in recordings) < _LEAST_CURRENT:
            raise ValueError(_unit_advice(currents[0], "current", "stays within 0.001 pA"))
    except ValueError as error:
        raise ValueError(f"Cannot read {path}. {error}") from error
    mark_main_steps(recordings)
    return recordings


def _frames(path: Path, encoding: str | None, decimal: str | None, timed: bool) -> list[Frame]:
    with path.open("rb") as file:
        start, suffix = file.read(4096), path.suffix.lower()
    if start.startswith((b"ABF ", b"ABF2")) or suffix == ".abf":
        reader = read_abf
    elif suffix in FORMATS:
        reader = read_neo
    elif start.startswith(b"\x89HDF") or suffix == ".nwb":
        reader = read_nwb
    elif b"\0" not in start or suffix in _TEXT or start.startswith(_UNICODE_MARKS):
        return read_text(path, encoding, decimal, timed)
    else:
        raise ValueError(
            f"It is not text, and its suffix is none of .abf, .nwb, {', '.join(FORMATS)}. Export "
            "it in one of these, or make a Recording from its arrays or Neo signals."
        )
    for name, value in (("encoding", encoding), ("decimal", decimal)):
        if value is not None:
            raise ValueError(f"It is not text, so {name}= does not apply. Leave that out.")
    return reader(path)


def _require_used(units: Mapping[str, str], frames: list[Frame], command: Any) -> None:
    if "time" in units and all(x.measures != "time" for f in frames for x in f.channels):
        raise ValueError("It has no column of times, so units cannot have 'time'. Leave that out.")
    if "current" in units and not isinstance(command, str | Integral | None):
        raise ValueError(
            "command= has its own unit, so units cannot have 'current'. Leave that out."
        )


def _is_empty(channel: Channel) -> bool:
    return not (abs(channel.values) > 0).any()


def _voltages(
    frames: list[Frame], wanted: str | int | None, units: Mapping[str, str]
) -> list[_Sweep]:
    """Each sweep that has the chosen channel, with that channel."""
    if wanted is not None:
        return _named(frames, wanted, "channel")
    found = [[x for x in f.channels if x.measures == "voltage" and not x.rebuilt] for f in frames]
    if not any(found):
        raise ValueError(
            f"None of {_listed(frames)} is a voltage. If one is the membrane potential, say so "
            "with channel=. A voltage-clamp recording cannot be fitted."
        )
    sweeps = [(frame, row) for frame, row in zip(frames, found, strict=True) if row]
    if len({len(row) for _, row in sweeps}) == 1 and len(sweeps[0][1]) > 1:
        # An input that is left open, or that carries a trigger, is no cell.
        alive = [
            not _is_empty(x) and is_membrane_potential(_converted(x, "voltage", units))
            for x in sweeps[0][1]
        ]
        sweeps = [(frame, [*compress(row, alive)] or row) for frame, row in sweeps]
    electrodes = {x.source for _, row in sweeps for x in row}
    if any(len(row) > 1 for _, row in sweeps) or len(electrodes) > 1:
        raise ValueError(
            f"Say which of {_listed(frames)} is the membrane potential, with channel=."
        )
    return [(frame, row[0]) for frame, row in sweeps]


def _named(frames: Sequence[Frame], wanted: Any, argument: str) -> list[_Sweep]:
    found = []
    for frame in frames:
        row = [
            x
            for i, x in enumerate(frame.channels)
            if wanted in (x.name, f"{x.name} ({x.unit})", i if x.column is None else x.column)
        ]
        if len(row) > 1:
            raise ValueError(f"Several channels are called {wanted!r}. Give {argument}= an index.")
        found += [(frame, x) for x in row]
    if not found:
        raise ValueError(f"{argument}={wanted!r} is none of {_listed(frames)}.")
    return found


def _listed(frames: Sequence[Frame]) -> str:
    names = [*dict.fromkeys(str(x) for frame in frames for x in frame.channels if not x.doubt)]
    return ", ".join(names[:20]) + (f" and {len(names) - 20} more" if len(names) > 20 else "")


def _currents(
    sweeps: dict[int, _Sweep], count: int, command: Any, units: Mapping[str, str]
) -> list[Channel]:
    """The current of each sweep that has data, out of the `count` in the file."""
    if isinstance(command, str | Integral):
        return [_named([frame], command, "command")[0][1] for frame, _ in sweeps.values()]
    if command is not None:
        return _given_currents(command, {i: len(x.values) for i, (_, x) in sweeps.items()}, count)
    found = [_candidates(*sweep) for sweep in sweeps.values()]
    # An output that never changes its level says nothing of what another device injected.
    levels: dict[str, set[float]] = defaultdict(set)
    for x in chain(*found):
        if x.rebuilt and not x.doubt:
            levels[x.name] |= {x.values.min(), x.values.max()}
    currents = []
    for (frame, _), row in zip(sweeps.values(), found, strict=True):
        doubt = next((x.doubt for x in row if x.doubt), "")
        commands = [x for x in row if x.rebuilt and not doubt and len(levels[x.name]) > 1]
        row = commands + [x for x in row if not x.rebuilt and not x.doubt]
        if not row:
            why = doubt or ("its protocol has none" if levels else f"it has {_listed([frame])}")
            raise ValueError(
                f"The injected current is not known: {why}. Give command=, as a channel or as "
                "the current itself, such as 0 pA."
            )
        first, *others = (_converted(x, "current", units) for x in row)
        for other in others:
            if not np.nanpercentile(abs(other - first), 95) <= 10 + 0.05 * np.ptp(first):
                raise ValueError(
                    f"{' and '.join(map(str, row))} differ. Say which is the injected current, "
                    "with command=."
                )
        currents.append(row[0])
    return currents


def _candidates(frame: Frame, voltage: Channel) -> list[Channel]:
    """The currents that were measured, and the commands that may have gone to this cell."""
    currents = [x for x in frame.channels if x.measures == "current"]
    currents = [x for x in currents if x.doubt or not np.isnan(x.values).all()]
    return [x for x in currents if not x.rebuilt or x.source in (None, voltage.source)]


def _given_currents(command: Any, lengths: dict[int, int], count: int) -> list[Channel]:
    is_list = isinstance(command, list | tuple) and len(command) and np.ndim(command[0])
    rows = list(command) if is_list or np.ndim(command) == 2 else [command] * count
    if len(rows) == count:
        rows = [rows[i] for i in lengths]
    traces = [to_number(checked_quantity("command", row, pA.dim)) for row in rows]
    sizes = list(lengths.values())
    if len(rows) != len(sizes) or any(
        np.ndim(x) and len(x) != n for x, n in zip(traces, sizes, strict=True)
    ):
        raise ValueError(
            f"command must be one current, a trace of {sizes[0]} samples, or such a trace for "
            f"each of the {count} sweeps."
        )
    return [
        Channel("command", "pA", np.broadcast_to(x, n), rebuilt=True)
        for x, n in zip(traces, sizes, strict=True)
    ]


def _converted(channel: Channel, kind: str, units: Mapping[str, str]) -> np.ndarray:
    """Its values in ms, mV or pA."""
    if channel.doubt:
        raise ValueError(
            f"{channel} is not known: {channel.doubt}. Give command= the current itself."
        )
    channel = replace(channel, unit=units.get(kind, channel.unit))
    measures, size = UNITS.get(channel.unit.lower(), ("", 1.0))
    if measures != kind:
        raise ValueError(_unit_advice(channel, kind, f"has no known unit of {kind}"))
    values = np.multiply(channel.values, size, dtype=float) + channel.bias
    if kind == "current" and (abs(values) > _MOST_CURRENT).any():
        raise ValueError(_unit_advice(channel, kind, "is over 1 uA"))
    return values


def _unit_advice(channel: Channel, kind: str, fault: str) -> str:
    return f"{channel} {fault}. Give its unit, as in units={{{kind!r}: {_USUAL_UNITS[kind]!r}}}."


def _period(frame: Frame, length: int, units: Mapping[str, str], given: Any) -> float:
    """The ms between samples."""
    periods = [] if given is None else [to_number(checked_quantity("sample", given, ms.dim))]
    if np.ndim(given):
        raise ValueError(f"sample must be one time, got {given}.")
    columns = [x for x in frame.channels if x.measures == "time"]
    if frame.sample:
        periods.append(frame.sample)
    elif columns and (given is None or "time" in units or columns[0].unit):
        periods.append(_spacing(_converted(columns[0], "time", units)[:length], " ms"))
    elif columns:
        _spacing(columns[0].values[:length], "")
    if not periods:
        raise ValueError("nothing tells the times. Give the time between samples, with sample=.")
    if not np.allclose(periods, periods[0], rtol=1e-3, atol=0):
        raise ValueError(
            f"samples are {periods[1]:g} ms apart, but sample= says {periods[0]:g} ms."
        )
    return periods[0]


def _spacing(times: np.ndarray, unit: str) -> float:
    """The time between samples, which may be rounded but must be even."""
    if len(gaps := np.diff(times)) == 0:
        return 1.0
    usual = np.nanmedian(gaps)
    is_uneven = ~(abs(gaps - usual) < 0.51 * usual)
    if not is_uneven.any():  # The rate may also change by less, and for long.
        drift = abs(times - np.linspace(times[0], times[-1], len(times)))[1:]
        is_uneven = (drift > usual) & (drift == drift.max())
    if is_uneven.any():
        a, b = times[is_uneven.argmax() :][:2]
        raise ValueError(
            f"the times must rise evenly, but go from {a:g} to {b:g}{unit}. Export every sample, "
            "with enough digits."
        )
    return float(f"{np.mean(gaps):.9g}")

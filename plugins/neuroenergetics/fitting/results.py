"""A fitted model, and how well it agrees with recordings."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

from brian_models import Model
from brian_models.definition.type_aliases import Value
from neuroenergetics.engine.cell_runs import Integrator, Sweep
from neuroenergetics.fitting import candidates
from neuroenergetics.fitting.mismatch import trusted_epochs
from neuroenergetics.fitting.recordings import (
    Recording,
    baseline,
    checked_recordings,
    highest_subthreshold,
)
from neuroenergetics.fitting.spikes import coincidence, subthreshold
from neuroenergetics.runs import Saveable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POOR_COUNT, _POOR_RMS, _POOR_REST = 0.2, 6.0, 5.0  # A part of the spikes; mV; mV.
_CHARGE = 0.01  # fC, by which a waveform may be simplified.
_COLUMNS = {
    "recorded_spikes": "1",
    "model_spikes": "1",
    "voltage_rms": "mV",
    "timing_rms": "ms",
    "coincidence": "1",
}


class Response(NamedTuple):
    """What a fitted model does in one sweep."""

    voltage: np.ndarray
    """In mV, at the recording's times."""
    spikes: np.ndarray
    """In ms."""


@dataclass(frozen=True, eq=False, repr=False)
class Fit(
    Saveable,
    saved_as="fitting.Fit",
    fields=("model", "bounds", "recordings", "at_bounds", "held_out", "without_energy"),
):
    """A fitted model, and its agreement with some recordings. Print it for a summary.

    All errors are those of free runs from `model.rest()`, under any holding current.

    Attributes:
        model: The neuron with the fitted values; an ordinary model.
        bounds: The parameters that were fitted, and where they were looked for.
        recordings: The sweeps of which the errors and the plot are.
        at_bounds: The parameters that ended on a bound.
        held_out: The same model beside the sweeps that `hold_out=` kept from the fit.
        without_energy: The plain LIF or AdEx neuron, fitted to the same sweeps, if that was asked
            for.
    """

    model: Model
    bounds: dict[str, tuple[Value, Value]]
    recordings: list[Recording]
    at_bounds: tuple[str, ...] = ()
    held_out: "Fit | None" = None
    without_energy: "Fit | None" = None

    def on(self, recordings: Recording | Iterable[Recording]) -> "Fit":
        """The same model beside other recordings.

        Args:
            recordings: Sweeps, such as those of another protocol.

        Returns:
            A `Fit` whose errors and plot are of those.
        """
        recordings = checked_recordings(recordings)
        plain = self.without_energy and self.without_energy.on(recordings)
        return replace(self, recordings=recordings, held_out=None, without_energy=plain)

    @cached_property
    def responses(self) -> list[Response]:
        """The model's `voltage` and `spikes` for each recording, in mV and ms."""
        integrator, model, recordings = Integrator(self.model), self.model, self.recordings
        holdings = np.array([r.holding for r in recordings])
        starts = candidates.first_states(model, {}, holdings, baseline(recordings))
        sweeps = [Sweep(*r.stretches.merged(_CHARGE), r.time) for r in recordings]
        runs = integrator.run(starts.T, [candidates.in_model_time(model, x) for x in sweeps])
        voltage = runs.trace[0, :, integrator.states.index(integrator.voltage)].copy()
        traces = np.split(voltage, np.cumsum([len(r.voltage) for r in recordings])[:-1])
        unit = candidates.time_unit(model)
        return [Response(trace, unit * runs.spikes_of(job)) for job, trace in enumerate(traces)]

    @cached_property
    def errors(self) -> xr.Dataset:
        """By `current`: both spike counts, two RMS errors, and the coincidence factor.

        `voltage_rms` leaves out 2 ms before and 4 ms after each spike of cell or model, and
        includes the recording's noise. `timing_rms` pairs spikes in order; it is NaN if none pair.
        """
        columns = zip(*(_errors(*pair) for pair in self._pairs), strict=True)
        return xr.Dataset(
            {
                name: ("current", list(x), {"units": unit})
                for (name, unit), x in zip(_COLUMNS.items(), columns, strict=True)
            },
            {"current": ("current", [r.amplitude for r in self.recordings], {"units": "pA"})},
        )

    @property
    def count_error(self) -> float:
        """The errors in each sweep's number of spikes, summed, as a part of those recorded."""
        wrong, recorded = self._miscount
        return wrong / max(recorded, 1)

    @property
    def voltage_rms(self) -> float:
        """The subthreshold error over all sweeps, in mV."""
        return _rms(np.concatenate([_differences(*pair) for pair in self._pairs]))

    @property
    def coincidence(self) -> float:
        """The coincidence factor within 4 ms: 1 at best, 0 by chance, and NaN without spikes."""
        return coincidence((r.spikes, fired, r.duration) for r, (_, fired) in self._pairs)

    @property
    def problems(self) -> list[str]:
        """Why the fit is poor, on its own sweeps or on those held out; empty if it is not.

        Poor is a spike count off by over 20% and one spike, a voltage by 6 mV, or a rest by 5 mV.
        """
        found, (wrong, recorded) = [], self._miscount
        if wrong > max(_POOR_COUNT * recorded, 1):
            found.append(f"the spike counts are off by {wrong} of {recorded}")
        if not self.voltage_rms <= _POOR_RMS:
            found.append(f"the subthreshold voltage is off by {self.voltage_rms:.1f} mV RMS")
        quiet = [
            (x.voltage - r.voltage)[r.time <= r.steps.ends[0]]
            for r, x in self._pairs
            if r.steps and not np.any(r.spikes < r.steps.ends[0])
        ]
        offsets = [np.median(error) for error in quiet]
        if len(quiet) == len(self.recordings) and abs(off := np.median(offsets)) > _POOR_REST:
            found.append(f"the model rests {abs(off):.1f} mV from the cell")
        others = self.held_out.problems if self.held_out else []
        return found + [f"on the sweeps held out, {problem}" for problem in others]

    def plot(self) -> "Figure":
        """Each recording, with the model's free run over it and the spikes of both above.

        Returns:
            A figure with a panel for each sweep. Those held out come last.
        """
        from neuroenergetics.plots.fits import SweepPanel, draw_fit

        panels = []
        for fit in [self, self.held_out] if self.held_out else [self]:
            for i, (r, response) in enumerate(fit._pairs):
                traces = {"recorded": (r.voltage, r.spikes), "model": response}
                if fit.without_energy:
                    traces["without energy"] = fit.without_energy.responses[i]
                title = _line(r, response) + ("" if fit is self else " (held out)")
                panels.append(SweepPanel(title, r.time, traces, highest_subthreshold([r]) + 10))
        return draw_fit(panels, str(self.model.voltage))

    def __repr__(self) -> str:
        lines = [f"{self.model.name} fitted in {', '.join(self.bounds)}"]
        lines += [f"  {_line(*pair)}" for pair in self._pairs]
        if self.held_out:
            lines += ["Held out:", *(f"  {_line(*pair)}" for pair in self.held_out._pairs)]
        for title, fit in (("In all", self), ("Without energy", self.without_energy)):
            if fit:
                lines.append(f"{title}: {fit._totals}")
                lines += [f"{title}, held out: {fit.held_out._totals}"] if fit.held_out else []
        if aided := [f"{r.amplitude:.4g}" for r in self.recordings if not trusted_epochs(r).all()]:
            lines.append(
                f"At {', '.join(aided)} pA, spikes follow a synaptic potential. They count in "
                "these errors, but a search passes over them."
            )
        if self.at_bounds:
            lines.append(f"On a bound: {', '.join(self.at_bounds)}. Set others with free=.")
        if problems := self.problems:
            lines.append(f"The fit is poor: {'; '.join(problems)}.")
        return "\n".join(lines)

    @property
    def _pairs(self) -> list[tuple[Recording, Response]]:
        return list(zip(self.recordings, self.responses, strict=True))

    @property
    def _miscount(self) -> tuple[int, int]:
        counts = np.array([(len(r.spikes), len(x.spikes)) for r, x in self._pairs])
        return int(abs(np.diff(counts)).sum()), int(counts[:, 0].sum())

    @property
    def _totals(self) -> str:
        wrong, recorded = self._miscount
        factor = (
            "" if np.isnan(self.coincidence) else f", coincidence factor {self.coincidence:.2f}"
        )
        return f"counts off by {wrong} of {recorded} spikes, {self.voltage_rms:.2f} mV RMS{factor}"


def _differences(r: Recording, response: Response) -> np.ndarray:
    clear = subthreshold(r.time, np.union1d(r.spikes, response.spikes))
    return (response.voltage - r.voltage)[clear]


def _rms(x: np.ndarray) -> float:
    return float(np.sqrt(np.mean(x**2))) if len(x) else np.nan


def _errors(r: Recording, response: Response) -> tuple[int, int, float, float, float]:
    fired = response.spikes
    paired = min(len(fired), len(r.spikes))
    rms = _rms(_differences(r, response)), _rms(fired[:paired] - r.spikes[:paired])
    return len(r.spikes), len(fired), *rms, coincidence([(r.spikes, fired, r.duration)])


def _line(r: Recording, response: Response) -> str:
    recorded, fired, rms, *_ = _errors(r, response)
    levels = r.stretches.levels
    current = f"{r.amplitude:.4g}" if r.steps else f"{levels.min():.4g} to {levels.max():.4g}"
    return f"{current} pA: {fired} spikes for {recorded}, {rms:.2f} mV RMS"

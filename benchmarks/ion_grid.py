"""The ion mean fields beside 512 cells: `python -m benchmarks.ion_grid` prints the tables.

They take about three minutes of one core; docs/models/ion-mean-fields.md has the conclusions. The
cells are `ion_cells.cpp`, which is many times as fast as their Brian2 group.
"""

import ctypes
from itertools import product
from pathlib import Path

import numpy as np
import xarray as xr
from brian2 import mmolar, ms, mV, second

import neuroenergetics as ne
from brian_models import IonExchange, Model
from neuroenergetics.engine.library import library_for

CELLS, SAMPLE = 512, 5 * ms  # As in ion_cells.cpp.
DURATION, TRANSIENT = 15 * second, 5 * second
# For a coupling and a distribution, each K_bath in mM, J, and Delta in mV/ms.
GRIDS = {
    ("spikes", "lorentzian"): list(product((8.5, 10.5, 12.5, 14.5), (0.25, 1, 2), (0.5, 1, 4))),
    ("gates", "lorentzian"): list(product((8.5, 12.5), (1, 2), (0.5, 4))),
    ("spikes", "gaussian"): list(product((8.5, 12.5), (1, 2), (0.5, 4))),
}
LEAST_RANGE = 0.15
"""A mean dK_i that varies by less, in mM, has no common rhythm."""


def cells(model: IonExchange) -> xr.Dataset:
    """The mean dK_i of a network, and its spikes per cell so far."""
    run = library_for(Path(__file__).with_name("ion_cells.cpp").read_text()).run
    array, double = np.ctypeslib.ndpointer(float), ctypes.c_double
    run.argtypes = [double, double, ctypes.c_int, array, ctypes.c_int, array]
    out = np.empty((round(DURATION / SAMPLE), 2))
    drives = np.asarray(model.offsets(CELLS) / (mV / ms))
    run(model.K_bath / mmolar, model.J, model.recurrence == "gates", drives, len(out), out)
    time = np.arange(len(out)) * float(SAMPLE / ms)
    return xr.Dataset({"dK_i": ("time", out[:, 0]), "count": ("time", out[:, 1])}, {"time": time})


def mean_fields(field: Model, grid: list[tuple[float, float, float]]) -> xr.Dataset:
    """The same of a mean field at each point of a grid. Its spikes are the integral of `r`."""
    bath, J, Delta = np.array(grid).T
    field = field.replace(K_bath=bath * mmolar, J=J, Delta=Delta * mV / ms)
    run = ne.simulate(
        field,
        DURATION,
        start=field.published_start(),
        record=["dK_i", "r"],
        sample=0.2 * ms,
        progress=False,
    )
    return run.assign(count=0.2 * run.r.cumsum("time"))


def measures(run: xr.Dataset) -> tuple[float, float]:
    """The period in ms, NaN without a regular rhythm, and the rate in Hz over whole cycles."""
    late = run.sel(time=slice(float(TRANSIENT / ms), None))
    x, time, count = late.dK_i.values, late.time.values, late["count"].values
    side = (x - x.min()) / np.ptp(x) - 0.5
    outside = np.flatnonzero(abs(side) > 0.15)
    rises = outside[1:][np.diff(np.sign(side[outside])) > 0]
    first, last, period = 0, -1, np.nan
    if np.ptp(x) > LEAST_RANGE and len(rises) > 1:
        cycles = np.diff(time[rises])
        gaps = np.diff([time[0], *time[rises], time[-1]])
        if gaps.max() < 1.5 * cycles.mean() < 1.5**2 * cycles.min():
            first, last, period = rises[0], rises[-1], cycles.mean()
    return period, 1000 * (count[last] - count[first]) / (time[last] - time[first])


def entry(value: float, reference: float | None = None) -> str:
    """A value, with its error against a reference; in bold beyond 10%."""
    if np.isnan(value):
        return "none" if reference is None or np.isnan(reference) else "**none**"
    if reference is None or np.isnan(reference):
        return f"{value:.0f}"
    error = value / reference - 1
    return f"{value:.0f} ({error:+.0%})".join(["**"] * 2 if abs(error) > 0.1 else [""] * 2)


def summary(baths: np.ndarray, found: np.ndarray) -> None:
    """Print the counts that the manual quotes. `found` is by case, kind of run, and measure."""
    period, rate = found.transpose(2, 1, 0)
    rhythm = ~np.isnan(period[0])
    rows = {
        "rate within 10%": (np.ones_like(rhythm), abs(rate[1:] / rate[0] - 1) <= 0.1),
        "a rhythm that the cells lack": (~rhythm, ~np.isnan(period[1:])),
    }
    for title, chosen in (("12.5 and 14.5", baths > 11), ("8.5 and 10.5", baths < 11)):
        close = abs(period[1:] / period[0] - 1) <= 0.1
        rows[f"period within 10%, at {title} mM"] = rhythm & chosen, close
    print("\n| | cases | 8 classes | published |\n" + "|---" * 4 + "|")
    for title, (cases, met) in rows.items():
        print("|", title, "|", " | ".join(map(str, [cases.sum(), *met[:, cases].sum(axis=1)])), "|")


def main() -> None:
    baths, found = [], []
    columns = ["period: cells", "8 classes", "published", "rate: cells", "8 classes", "published"]
    for (coupling, distribution), grid in GRIDS.items():
        print(f"\n{coupling}, {distribution}\n")
        print("|", " | ".join(["`K_bath`", "`J`", "`Delta`", *columns]), "|\n" + "|---" * 9 + "|")
        cell = IonExchange(recurrence=coupling, heterogeneity=distribution)
        published = cell.mean_field(form="eq25" if coupling == "gates" else "rabuffo")
        fields = [mean_fields(x, grid) for x in (cell.mean_field(), published)]
        for k, (bath, J, Delta) in enumerate(grid):
            runs = [cells(cell.replace(K_bath=bath * mmolar, J=J, Delta=Delta * mV / ms))]
            runs += [field.isel(region=k) for field in fields]
            row = [f"{x:g}" for x in grid[k]]
            baths.append(bath)
            found.append([measures(run) for run in runs])
            for reference, *others in zip(*found[-1], strict=True):
                row += [entry(reference), *(entry(value, reference) for value in others)]
            print("|", " | ".join(row), "|", flush=True)
    summary(np.array(baths), np.array(found))


if __name__ == "__main__":
    main()

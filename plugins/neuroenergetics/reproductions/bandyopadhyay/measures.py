"""What the figures read off a run."""

import numpy as np
import xarray as xr
from brian2 import Quantity, mmolar, ms, second
from numpy.typing import ArrayLike

import neuroenergetics as ne
from brian_models.ion_membrane import IonModel

LABELS = {
    "V_m": "$V$ (mV)",
    "n": "$n$",
    "dK_i": r"$\Delta[K^+]_i$ (mM)",
    "K_g": "$[K^+]_g$ (mM)",
    "K_bath": r"$[K^+]_\mathrm{bath}$ (mM)",
    "time": "time (s)",
}
MISMATCH = 0.1
"""The paper's own bound on a mismatch of frequencies, which we apply wherever it names none."""
REGIMES = "bursts have a gap between spikes of over five times the median; block has no spikes"


def settled(
    model: IonModel, baths: ArrayLike, record: list[str], sample: Quantity = 1 * ms
) -> xr.Dataset:
    """Seconds 10 to 20 of a run at each of `baths`, over `K_bath` in mM and `time` in s from 0."""
    model = model.replace(K_bath=np.asarray(baths) * mmolar)
    start = model.published_start()
    run = ne.simulate(model, 20 * second, start=start, record=record, sample=sample, progress=False)
    run = run.sel(time=slice(10_000, None)).rename(region="K_bath")
    return run.assign_coords(K_bath=baths, time=run.time / 1000 - 10)


def slow_period(dK_i: xr.DataArray, least_range: float = 0.05) -> float:
    """The mean time between rises from the bottom third to the top third; NaN without a rhythm.

    A single spike moves dK_i by less than `least_range`, in mM.
    """
    x = dK_i.values
    if np.ptp(x) < least_range:
        return np.nan
    side = (x - x.min()) / np.ptp(x) - 0.5
    outside = np.flatnonzero(abs(side) > 0.15)
    rises = dK_i.time.values[outside[1:][np.diff(np.sign(side[outside])) > 0]]
    return float(np.diff(rises).mean()) if len(rises) > 1 else np.nan


def spike_times(V_m: xr.DataArray) -> np.ndarray:
    """The upward crossings of -25 mV."""
    return V_m.time.values[1:][np.diff((V_m.values > -25).astype(int)) > 0]


def regime(V_m: xr.DataArray) -> str:
    """One of "rest", "block", "steady spiking" and "bursts", judged by the gaps between spikes."""
    gaps = np.diff(spike_times(V_m))
    if len(gaps) < 2:
        return "block" if V_m.mean() > -40 else "rest"
    return "bursts" if gaps.max() > 5 * np.median(gaps) else "steady spiking"

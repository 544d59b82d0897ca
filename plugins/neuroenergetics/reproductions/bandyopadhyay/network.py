"""Fig. 7: currents in a network of cells that are coupled by their mean gate, beside Eq. 25.

The paper gives neither the coupling nor the currents; these are ours.
"""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from brian2 import mmolar, ms, mV, pA, second
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import neuroenergetics as ne
from brian_models import IonExchange
from neuroenergetics.protocols import pulses, sine
from neuroenergetics.reproductions.bandyopadhyay.measures import LABELS
from neuroenergetics.reproductions.claims import Claim, verdict
from neuroenergetics.style import BLUE, GREEN, RED

NETWORK = IonExchange(recurrence="gates", J=4, c=0.25 / ms, Delta=1 * mV / ms, K_bath=12.5 * mmolar)
RUN: dict[str, Any] = {"n": 64, "dt": 0.025 * ms, "progress": False}


def raster(ax: Axes, cells: xr.Dataset, end: float) -> None:
    time = cells.spike_time.values / 1000
    ax.plot(time, cells.spike_cell, "k.", markersize=1, markeredgewidth=0, rasterized=True)
    ax.set(ylabel="cell, by drive", xlim=(0, end), ylim=(-1, cells.attrs["cells"]))


def traces(ax: Axes, cells: xr.Dataset, field: xr.Dataset, end: float, name: str = "dK_i") -> None:
    for run, colour, label in ((cells, BLUE, "network"), (field, RED, "mean field")):
        shown = run[name].sel(time=slice(1000 * end))
        ax.plot(shown.time / 1000, shown, color=colour, linewidth=1.2, label=label)
    ax.set(xlabel=LABELS["time"], ylabel=LABELS[name], xlim=(0, end))


def figure_7() -> tuple[Figure, list[Claim]]:
    model = NETWORK.replace(K_bath=6.75 * mmolar, c=0.025 / ms)
    size, period = 15 * pA, 4 * second
    square = pulses("I_e", by=size, width=period / 4, period=period, count=2, at=period)
    wave = sine("I_e", amplitude=size, period=period, at=4 * period, duration=2 * period)
    drive: dict[str, Any] = {"protocol": square + wave, "sample": 0.5 * ms}
    eq_25, ours = model.mean_field(form="eq25"), model.mean_field()
    cells = ne.populations.simulate(
        model, 6 * period, start=model.published_start(), **drive, **RUN
    )
    field, classes = (
        ne.simulate(x, 6 * period, start=x.published_start(), progress=False, **drive)
        for x in (eq_25, ours)
    )

    time = field.time.values / 1000
    pulsed = (time >= 4) & (time < 12) & (time % 4 < 1)
    current = 15 * np.where(time >= 16, np.sin(2 * np.pi * time / 4), pulsed)
    figure, axes = plt.subplots(5, sharex=True, figsize=(13, 10), height_ratios=(1, 2, 2, 1.5, 1.5))
    axes[0].plot(time, current, color="k")
    axes[0].set(ylabel="$I_e$ (pA)", title="Square and sine currents at a bath of 6.75 mM")
    raster(axes[1], cells, 24)
    for ax, name in zip(axes[2:], ("V_m", "dK_i", "K_g"), strict=True):
        traces(ax, cells, field, 24, name=name)
        ax.plot(time, classes[name], color=GREEN, linewidth=0.8, label="8 classes (ours)")
        ax.label_outer()
    axes[2].lines[0].set_zorder(3)
    axes[2].legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)

    spiking = np.diff((field.V_m.values > -25).astype(int), prepend=0) > 0
    rates = {"network": 1000 * cells.r.values, "mean field": spiking / 0.0005}
    rates["mean field of 8 classes"] = 1000 * classes.r.values
    claims = []
    for kind, during in (("square", time < 16), ("sine", time >= 16)):
        for name, rate in rates.items():
            on, off = (rate[during & part].mean() for part in (current > 0, current <= 0))
            claims.append(
                Claim(
                    f"A {kind} current evokes transient bursts in the {name}",
                    f"{on:.1f} Hz while it depolarizes, and {off:.1f} Hz otherwise",
                    verdict(on > max(10 * off, 1)),
                    "over 1 Hz, and over ten times the rate otherwise",
                    ours="classes" in name,
                )
            )
    stable = sum(e.stable for e in ne.equilibria(eq_25))
    found = f"the mean field has {stable} stable equilibria there"
    rest = Claim("At 6.75 mM the model has a stable rest", found, verdict(stable), "at least one")
    return figure, [*claims, rest]

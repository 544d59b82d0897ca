"""Fig. 4: how well Eq. 25 keeps the frequency of cells that are coupled by their mean gate.

The paper gives J = 4 but no c, E or size, and neither the forcing of panel a nor the noise. We take
E = 0 and let the synapse pull towards it. Only the product cJ matters, so the map has two of them.
"""

from itertools import product
from typing import Any

import brian2
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import xarray as xr
from brian2 import mmolar, ms, mV, second
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import neuroenergetics as ne
from brian_models import IonExchange
from neuroenergetics.brain import SpikingBrain
from neuroenergetics.protocols import sine
from neuroenergetics.reproductions.bandyopadhyay.measures import (
    LABELS,
    MISMATCH,
    slow_period,
    spike_times,
)
from neuroenergetics.reproductions.bandyopadhyay.network import NETWORK, RUN, raster, traces
from neuroenergetics.reproductions.claims import Claim, verdict
from neuroenergetics.style import BLUE, RED

DURATION, TRANSIENT = 12, 3  # s
MAP: dict[str, Any] = {"cJ": [1, 0.1], "Delta": [0.5, 1, 2, 4], "K_bath": [8.5, 12.5, 13.5, 14.5]}
"""In 1/ms, mV/ms and mM. At these baths a single neuron bursts."""
_WITHIN = f"±{MISMATCH:.0%}"


def figure_4() -> tuple[Figure, list[Claim]]:
    figure, axes = plt.subplot_mosaic("aAcd;1234;DeEf", figsize=(18, 11))
    claims = [
        _forced(axes["a"], axes["A"]),
        *_map(axes["c"], [axes[x] for x in "1234"]),
        *_gaussian([axes[x] for x in "dDeEf"]),
    ]
    return figure, claims


def _forced(left: Axes, right: Axes) -> Claim:
    """Without a flux of ions dK_i stays put, and moving the four baselines is moving it.

    It swings about its mean in the free bursts. A swing of 0.9 mM leaves the mean field silent.
    """
    size, period, duration = 1.2 * mmolar, 1.5 * second, 9
    shifted = {"dK_i": -1.5 * mmolar, "K_g": 3.2 * mmolar}  # K_o starts at the bath's value.
    start = NETWORK.published_start() | shifted
    K_i, Na_i, K_o, Na_o = (
        sine(name, amplitude=factor * size, period=period)
        for name, factor in {"K_i0": 1, "Na_i0": -1, "K_o0": -3, "Na_o0": 3}.items()
    )
    model = NETWORK.replace(gamma=0 * NETWORK.gamma, Delta=3 * mV / ms)
    forcing: dict[str, Any] = {"protocol": K_i + Na_i + K_o + Na_o, "start": start}
    both = ne.compare(
        model,
        duration * second,
        sample=0.2 * ms,
        record="V_m",
        mean_field=model.mean_field(form="eq25"),
        **forcing,
        **RUN,
    )
    raster(left, both.population, duration)
    left.set(title=r"a  $\Delta[K^+]_i$ forced by a sine", xlabel=LABELS["time"])

    edges = np.arange(0, 1000 * duration + 1, 5)
    trains = both.population.spike_time.values, spike_times(both.mean_field.V_m)
    window, found = np.hanning(20), []
    for train, n, colour, name in zip(
        trains, (RUN["n"], 1), (BLUE, RED), ("network", "mean field"), strict=True
    ):
        rate = np.convolve(np.histogram(train, edges)[0] * 200 / n, window / window.sum(), "same")
        right.plot(edges[1:] / 1000, rate, color=colour, label=name)
        found.append(_frequency(xr.DataArray(rate, {"time": edges[1:]}), least_range=5))
    right.set(title="a  Firing under that forcing", xlabel=LABELS["time"], ylabel="spikes/s")
    right.margins(y=0.2)
    right.legend(ncols=2, loc="upper center")
    return Claim(
        "With dK_i forced by a sine, the mean field has the network's frequency exactly",
        f"the network's firing rises and falls at {found[0]:.3f} Hz, the mean field's at "
        f"{found[1]:.3f} Hz; the forcing has {float(1 / period):.3f} Hz",
        verdict(abs(found[1] / found[0] - 1) < 0.01),
        "±1%",
    )


def _map(example: Axes, panels: list[Axes]) -> list[Claim]:
    points = list(product(*MAP.values()))
    cJ, Delta, bath = np.transpose(points)
    values = {"c": cJ / NETWORK.J / ms, "Delta": Delta * mV / ms, "K_bath": bath * mmolar}
    runs = _side_by_side(NETWORK, RUN["n"], values)
    shown = [run.isel(region=points.index((1, 1, 12.5))) for run in runs]
    traces(example, shown[0], shown[1], DURATION)
    example.set_title("c  12.5 mM, cJ = 1/ms, Δ = 1 mV/ms")

    shape = [len(axis) for axis in MAP.values()]
    cells, field = (_frequencies(run).reshape(shape) for run in runs)
    errors = field / cells - 1
    for ax, grid, title in zip(panels, (cells, field), ("b1  Network", "b2  Eq. 25"), strict=False):
        _tiles(ax, grid[0], ".2f", cmap="Blues", vmin=0.2, vmax=1.2)
        ax.set_title(f"{title}, cJ = 1/ms (Hz)")
    claims = []
    for ax, strength, error, rhythm in zip(
        panels[2:], MAP["cJ"], errors, np.isfinite(cells), strict=True
    ):
        _tiles(ax, error, "+.0%", cmap="coolwarm", vmin=-0.6, vmax=0.6)
        ax.set_title(f"b3  Error of Eq. 25, cJ = {strength}/ms")
        close = abs(error[rhythm]) < MISMATCH
        claims.append(
            Claim(
                "The mean field's frequency is within 10% of the network's for almost all baths "
                f"and widths (cJ = {strength}/ms)",
                f"at {close.sum()} of the {close.size} points where the network has a rhythm; "
                f"errors from {np.nanmin(error):+.0%} to {np.nanmax(error):+.0%}",
                verdict(close.mean() >= 0.9),
                f"{_WITHIN} at nine tenths of those points",
            )
        )
    return claims


def _gaussian(axes: list[Axes]) -> list[Claim]:
    cases = {  # The panel, Delta in mV/ms, and noise in mV/√ms.
        "The agreement survives Gaussian drives (Δ = 1 mV/ms)": ("d", 1, 0),
        "The agreement survives Gaussian drives (Δ = 4 mV/ms)": ("d", 4, 0),
        "The agreement survives weak noise on Gaussian drives (Δ = 1 mV/ms)": ("e", 1, 1),
        "The agreement survives weak noise on Gaussian drives (Δ = 4 mV/ms)": ("e", 4, 1),
        "Strong noise destroys the agreement": ("f", 4, 20),
    }
    _, Delta, sigma = (np.array(column) for column in zip(*cases.values(), strict=True))
    values = {"Delta": Delta * mV / ms, "sigma": sigma * mV / ms**0.5}
    # Random numbers cost more than all the rest, so there are fewer cells.
    cells, field = _side_by_side(NETWORK.replace(heterogeneity="gaussian"), 32, values)
    errors = _frequencies(field) / _frequencies(cells) - 1
    claims = []
    for k, (paper, (panel, width, noise)) in enumerate(cases.items()):
        traces(axes[k], cells.isel(region=k), field.isel(region=k), DURATION)
        axes[k].set_title(f"{panel}  Gaussian, Δ = {width}, noise {noise} mV/√ms")
        agrees, destroyed = abs(errors[k]) < MISMATCH, panel == "f"
        found = f"the frequency is off by {errors[k]:+.1%}"
        if np.isnan(errors[k]):
            found = "there is no rhythm to compare"
        rule = f"no rhythm, or beyond {_WITHIN}" if destroyed else _WITHIN
        measured = f"{found}, under noise of {noise} mV/√ms" if noise else found
        claims.append(Claim(paper, measured, verdict(agrees != destroyed), rule))
    return claims


def _side_by_side(model: IonExchange, n: int, values: dict[str, Any]) -> list[xr.Dataset]:
    """A network of `n` cells for each set of `values`, and its mean field. They compile once."""
    regions = nx.empty_graph(len(values["Delta"]), nx.DiGraph)
    brain = SpikingBrain(model, regions, cells=n, local_ex=0, local_in=0, per_region=values)
    field = model.mean_field(form="eq25", **{x: v for x, v in values.items() if x != "sigma"})
    sample = 10 * ms
    with ne.cpp_standalone():  # `brain.run` would average only a few cells of each network.
        brian2.seed(0)
        cells = brain.to_brian2(dt=RUN["dt"])
        monitor = brian2.StateMonitor(cells, "dK_i", record=True, dt=sample)
        brian2.Network(cells, monitor).run(DURATION * second, namespace={})
        means = np.reshape(monitor.dK_i / mmolar, (len(regions), n, -1)).mean(axis=1)
        found = xr.Dataset({"dK_i": (("region", "time"), means)}, {"time": monitor.t / ms})
    return [
        found,
        ne.simulate(
            field,
            DURATION * second,
            start=field.published_start(),
            record="dK_i",
            sample=sample,
            progress=False,
        ),
    ]


def _frequency(trace: xr.DataArray, least_range: float = 0.15) -> float:
    return 1000 / slow_period(trace.sel(time=slice(1000 * TRANSIENT, None)), least_range)


def _frequencies(run: xr.Dataset) -> np.ndarray:
    return np.array([_frequency(trace) for trace in run.dK_i.transpose("region", "time")])


def _tiles(ax: Axes, grid: np.ndarray, form: str, **colours: Any) -> None:
    ax.imshow(grid, origin="lower", aspect="auto", alpha=0.7, **colours)
    for (row, column), value in np.ndenumerate(grid):
        text = "no\nrhythm" if np.isnan(value) else format(value, form)
        ax.text(column, row, text, ha="center", va="center")
    ax.set_xticks(range(grid.shape[1]), map(str, MAP["K_bath"]))
    ax.set_yticks(range(grid.shape[0]), map(str, MAP["Delta"]))
    ax.set(xlabel=LABELS["K_bath"], ylabel="Δ (mV/ms)")

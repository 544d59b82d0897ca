"""Figs. 2 and 3: hysteresis with fixed resources, and recurring events with limited ones."""

from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import spearmanr

import connectomes
import neuroenergetics as ne
from brian_models import ResourceKuramoto
from neuroenergetics.reproductions.claims import Claim, near, verdict
from neuroenergetics.reproductions.ranjan import runs
from neuroenergetics.reproductions.ranjan.runs import FAITHFUL, PUBLISHED, SMALL_WORLD, Case, span
from neuroenergetics.style import BLUE, GREEN, GREY, ORANGE

_RESOURCE = r"mean resource $\langle\lambda\rangle$"
_FULL = 1000  # By this time, even a plot of the resource shows no trace of its empty start.


@dataclass(frozen=True)
class _Transitions:
    """One network with fixed and with limited resources."""

    case: Case
    loop: xr.Dataset
    baths: xr.Dataset

    @classmethod
    def of(cls, case: Case) -> "_Transitions":
        loop = runs.loop(ResourceKuramoto(), case.network(), case.fixed, 400, 0.35, case.step)
        return cls(case, loop, runs.across_baths(case, case.baths, 2500))

    @property
    def share(self) -> xr.DataArray:
        return ne.analysis.time_synchronized(self.baths, threshold=self.case.threshold)

    @property
    def growth(self) -> float:
        """The rank correlation of the synchronized time with the bath, inside the window."""
        inside = self.share.sel(lambda_0=slice(*np.nan_to_num(runs.window(self.share), nan=np.inf)))
        return float(spearmanr(inside.lambda_0, inside).statistic)

    @property
    def width(self) -> float:
        """How much more fixed resource lifts R to 0.45 than to 0.2, in the median draw."""
        up = self.loop.average.sel(direction="up")
        low, high = (up.lambda_0.where(up > level).min("lambda_0") for level in (0.2, 0.45))
        return float((high / low - 1).median())

    def tipping(self, direction: str) -> np.ndarray:
        return self.loop.tipping.sel(direction=direction).values

    def at(self, bath: float) -> xr.Dataset:
        return self.baths.sel(lambda_0=bath, method="nearest")


def figure_2() -> tuple[Figure, list[Claim]]:
    study = _Transitions.of(SMALL_WORLD)
    figure, axes = plt.subplot_mosaic("abcd;eeff", figsize=(16, 8))
    _loop(axes["a"], study, "a  Fixed resources, 8 draws")
    _bifurcations(axes["b"], study, "b  Limited resources")
    _orbits(axes["c"], study, (0.08, 0.15, 0.24), relative=False)
    axes["d"].plot(study.share.lambda_0, study.share, "o-")
    axes["d"].set(title="d  Time with R > 0.7", xlabel=runs.BATH, ylabel="share of the time")
    _course(axes["e"], study.at(0.12), 1000, "e")
    _course(axes["f"], study.at(0.18), 1000, "f")

    up, down = study.tipping("up"), study.tipping("down")
    opens, locks = runs.window(study.share)
    found = ne.analysis.events(study.at(0.15))
    turns = [
        study.at(0.15).lambda_mean.sel(time=found[t].dropna("event")) for t in ("start", "end")
    ]
    rise, fall = (float(turn.mean()) for turn in turns)
    jumps, drops = (f", the median of {x.size} draws ({span(x, '.3f')})" for x in (up, down))
    return figure, [
        near("With fixed resources, R jumps near {}", 0.063, np.median(up), 0.009, jumps),
        near("With fixed resources, R drops near {}", 0.035, np.median(down), 0.009, drops),
        near("Events recur from a bath of {}", 0.095, opens, 0.02),
        near("Synchrony is permanent from a bath of {}", 0.21, locks, 0.02),
        Claim(
            "Events start and end near the tipping points of the fixed resource",
            f"At a bath of 0.15 the mean resource is {rise:.3f} at the start and {fall:.3f} at the "
            "end",
            verdict(abs(rise / np.median(up) - 1) < 0.25, abs(fall / np.median(down) - 1) < 0.25),
            "±25% of each",
        ),
        Claim(
            "The synchronized time grows with the bath",
            ", ".join(f"{study.share.sel(lambda_0=x):.0%} at {x}" for x in (0.12, 0.15, 0.18)),
            verdict(study.growth > 0.9),
            "a rank correlation over 0.9",
        ),
        _frequency_degree(),
    ]


def figure_3() -> tuple[Figure, list[Claim]]:
    studies = published, faithful = [_Transitions.of(case) for case in runs.MICE]
    figure = plt.figure(figsize=(17, 9))
    for row, study in zip(figure.subfigures(2, squeeze=False).flat, studies, strict=True):
        case = study.case
        row.suptitle(case.title.capitalize(), fontweight="bold", x=0.005, ha="left")
        a, b, c, d = row.subplots(1, 4, width_ratios=(1, 1, 1, 1.4))
        _loop(a, study, "a  Fixed resources, 8 draws")
        _bifurcations(b, study, "b  Limited resources, one draw")
        b.plot(study.share.lambda_0, study.share, ":", color="black", label="time with R > 0.4")
        b.legend(loc="upper left")
        _orbits(c, study, (case.baths[2], case.bath, case.baths[-3]), relative=True)
        _course(d, study.at(case.bath), 2000, "d")
    claims = [*_published_claims(published), *map(_abrupt, studies), *_faithful_claims(faithful)]
    return figure, claims


def _abrupt(study: _Transitions) -> Claim:
    return Claim(
        f"The transition is abrupt ({study.case.title})",
        f"R goes from 0.2 to 0.45 with {study.width:.0%} more resource",
        verdict(study.width < 0.1),
        "under 10% more, in the median draw",
        study.case.ours,
    )


def _published_claims(study: _Transitions) -> list[Claim]:
    up, down, loop = study.tipping("up"), study.tipping("down"), study.loop
    switching = int(((loop.low < 0.1) & (loop.high > 0.45)).any(["direction", "lambda_0"]).sum())
    peak = float(study.at(PUBLISHED.bath).R.max())
    return [
        Claim(
            "With fixed resources the network tips between 2.58 and 2.65",
            f"Up at {np.median(up):.2f} in the median draw; by draw, up at {span(up)} and down at "
            f"{span(down)}",
            verdict(2.55 <= np.median(up) <= 2.7),
            "2.55 to 2.70 for the median, on a grid of 0.05",
        ),
        Claim(
            "With fixed resources it can switch between the two states by itself",
            f"{switching} of {up.size} draws visit both states at one value",
            verdict(switching),
            "R under 0.1 and over 0.45 in one stay, in any draw",
        ),
        Claim(
            "Synchrony is partial: at a bath of 2.87, R reaches about 0.6",
            f"R peaks at {peak:.2f}",
            verdict(0.45 < peak < 0.72),
            "0.45 to 0.72",
        ),
        Claim(
            "The synchronized time grows with the bath",
            f"From {study.share[0]:.0%} to {study.share[-1]:.0%} of the time, with a rank "
            f"correlation of {study.growth:.2f}",
            verdict(study.growth > 0.8),
            "a rank correlation over 0.8",
        ),
    ]


def _faithful_claims(study: _Transitions) -> list[Claim]:
    network = connectomes.symmetrised(FAITHFUL.network())
    symmetric = runs.loop(ResourceKuramoto(), network, np.arange(26, 41) / 10, 200, 0.35)
    symmetric_up = symmetric.tipping.sel(direction="up")
    at_their_value = study.loop.high.sel(lambda_0=PUBLISHED.bath).max()
    up, peak = study.tipping("up"), float(study.baths.R.max())
    count = ne.analysis.events(study.at(FAITHFUL.bath)).sizes["event"]
    return [
        Claim(
            "The transition near 2.6 is that of the weighted, directed mouse network",
            f"The faithful directed network tips at {span(up, '.0f')}, and at 2.87 its R stays "
            f"under {at_their_value:.2f}. Symmetrised, it tips at {span(symmetric_up, '.1f')}",
            verdict(np.nanmedian(up) < 3.5),
            "under 3.5 in the median draw",
            ours=True,
        ),
        Claim(
            "On the directed mouse network, events recur",
            f"Faithful network: {count} events in 2500 time units at a bath of {FAITHFUL.bath:g}",
            verdict(count >= 2),
            "at least two",
            ours=True,
        ),
        Claim(
            "On the directed mouse network, R stays under about 0.6",
            f"Faithful network: R reaches {peak:.2f}",
            verdict(peak < 0.72),
            "under 0.72 at every bath",
            ours=True,
        ),
    ]


def _frequency_degree() -> Claim:
    model, values = ResourceKuramoto.preset("frequency-degree"), np.arange(2, 33, 2) / 100
    loop = runs.loop(model, SMALL_WORLD.network(), values, 100, 0.5)
    up, down = loop.average.median("seed").transpose("direction", ...).values
    gap = abs(up - down).max()
    return Claim(
        "With frequencies equal to degrees, in place of adaptive coupling, nothing is explosive",
        f"No hysteresis: R climbs to {up[-1]:.2f}, and returns within {gap:.2f} of its way up",
        verdict(gap < 0.15 and up[-1] > 0.7),
        "R passes 0.7, and returns within 0.15",
    )


def _loop(ax: Axes, study: _Transitions, title: str) -> None:
    ne.plots.hysteresis(study.loop, ax=ax).set(title=title, xlabel=runs.FIXED, ylim=(0, 1.02))


def _bifurcations(ax: Axes, study: _Transitions, title: str) -> None:
    """How often R takes each value, for each bath."""
    edges = np.linspace(0, 1, 51)
    counts = np.array([np.histogram(R, edges)[0] for R in study.baths.R.values])
    shades = np.log1p(counts.T)
    ax.pcolormesh(study.baths.lambda_0, edges[1:] - 0.01, shades, cmap="Blues", shading="nearest")
    ax.set(title=title, xlabel=runs.BATH, ylabel="R (darker: more often)", ylim=(0, 1.02))


def _orbits(ax: Axes, study: _Transitions, baths: tuple[float, ...], *, relative: bool) -> None:
    for bath, colour in zip(baths, (GREY, BLUE, GREEN), strict=True):
        run = study.at(bath).sel(time=slice(_FULL, None))
        resource = run.lambda_mean - (run.lambda_0 if relative else 0)
        label = rf"$\lambda_0$ = {float(run.lambda_0):g}"
        ax.plot(resource, run.R, "o-", markevery=[-1], color=colour, linewidth=0.7, label=label)
    shift = r" $-\ \lambda_0$" if relative else ""
    ax.set(title="c  State space", xlabel=_RESOURCE + shift, ylabel="R", ylim=(0, 1.02))
    ax.locator_params("x", nbins=4)
    ax.legend(handlelength=1)


def _course(ax: Axes, run: xr.Dataset, duration: float, letter: str) -> None:
    run = run.sel(time=slice(_FULL, _FULL + duration))
    ax.plot(run.time, run.R, color=BLUE, linewidth=0.8)
    ax.set(
        title=rf"{letter}  $\lambda_0$ = {float(run.lambda_0):g}", xlabel=runs.TIME, ylim=(0, 1.02)
    )
    ax.set_ylabel("R", color=BLUE)
    twin = ax.twinx()
    twin.plot(run.time, run.lambda_mean, color=ORANGE)
    twin.set_ylabel(_RESOURCE, color=ORANGE)
    twin.spines["right"].set_visible(True)

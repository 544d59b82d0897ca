"""The networks and runs that the figures share. Each is made once in a process."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, partial

import networkx as nx
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

import connectomes
import neuroenergetics as ne
from brian_models import ResourceKuramoto

STEP = 0.05
"""The paper's, which is fixed."""
SETTLING = 500
"""Time units that the resources, which start empty, take to fill."""
DRAWS = range(8)
"""Seeds, each of which draws its own frequencies and phases. Eight fill the lanes of one worker."""
BATH, FIXED, TIME = r"resource bath $\lambda_0$", r"fixed resource $\Lambda$", "time (model units)"


@dataclass(frozen=True, eq=False)
class Case:
    """A network, and where to look in it."""

    title: str
    network: Callable[[], nx.DiGraph]
    threshold: float
    """The R above which it counts as synchronized."""
    fixed: np.ndarray
    """The fixed resources of its hysteresis loop."""
    baths: np.ndarray
    bath: float
    """A bath at which events recur."""
    draw: int = 0
    """The seed that stands for all where the paper shows one."""
    draws: int = len(DRAWS)
    """How many seeds are searched for events."""
    ours: bool = False
    """Whether the paper does not have this network."""
    step: float = STEP


SMALL_WORLD = Case(
    "small world",
    cache(connectomes.small_world),
    threshold=0.7,
    fixed=np.arange(21, 82, 3) / 1000,
    baths=np.arange(2, 26) / 100,
    bath=0.15,
)
PUBLISHED = Case(
    "mouse, as published",
    cache(partial(connectomes.allen_mouse, "ranjan-gandhi")),
    threshold=0.4,
    fixed=np.r_[200, 220, 240:321:5, 350] / 100,
    baths=np.arange(231, 337, 7) / 100,
    bath=2.87,
    draw=5,  # One at which events recur at the paper's bath. Most draws have few; see Fig. 4.
    draws=24,
)
FAITHFUL = Case(
    "mouse, faithful",
    cache(connectomes.allen_mouse),
    threshold=0.4,
    fixed=np.r_[2.87, 6, 9:24],
    baths=np.arange(9.0, 25),
    bath=15,
    ours=True,
    step=STEP / 4,  # At such resources, the paper's is unstable in the regions with most input.
)
MICE = PUBLISHED, FAITHFUL


def loop(
    model: ResourceKuramoto,
    network: nx.Graph,
    values: np.ndarray,
    stay: float,
    level: float,
    step: float = STEP,
) -> xr.Dataset:
    """The hysteresis loops of all draws, with fixed resources."""
    return ne.analysis.hysteresis(
        model.replace(resources="fixed"),
        "lambda_0",
        values,
        stay,
        threshold=level,
        seeds=DRAWS,
        network=network,
        sample=1,
        dt=step,
        workers=1,
    )


def across_baths(
    case: Case, baths: Iterable[float], duration: float, **changes: float
) -> xr.Dataset:
    """R and the mean resource of one draw, for each size of the bath, once it has settled."""
    runs = ne.sweep(
        ResourceKuramoto(**changes),
        SETTLING + duration,
        over={"lambda_0": baths},
        seeds=[case.draw],
        network=case.network(),
        record=["R", "lambda_mean"],
        sample=0.5,
        dt=case.step,
    )
    return runs.isel(seed=0).sel(time=slice(SETTLING, None))


def window(share: xr.DataArray) -> tuple[float, float]:
    """The first baths at which a run is synchronized for over 2%, and over 98%, of the time."""
    opens, locks = (float(share.lambda_0.where(share > level).min()) for level in (0.02, 0.98))
    return opens, locks


@dataclass(frozen=True)
class Survey:
    """Long runs of many draws at one bath, and the phases after each onset in them."""

    R: xr.DataArray
    events: list[xr.Dataset]
    transients: xr.DataArray
    """Only those that take hold: R averages over 0.3 in their last 15 time units."""


@cache
def survey(case: Case) -> Survey:
    synchrony, events, transients = [], [], []
    for first in range(0, case.draws, len(DRAWS)):  # A few at a time, as phases take much memory.
        runs = ne.sweep(
            ResourceKuramoto(lambda_0=case.bath),
            SETTLING + 7500,
            seeds=range(first, first + len(DRAWS)),
            dt=case.step,
            network=case.network(),
            record=["R", "theta"],
            sample=1,
            workers=1,
        ).sel(time=slice(SETTLING, None))
        synchrony.append(runs.R)
        for seed in runs.seed.values:
            events.append(ne.analysis.events(runs.sel(seed=seed)))
            transients.append(ne.analysis.transients(runs.sel(seed=seed, drop=True), events[-1]))
    pooled = xr.concat(transients, "event", coords="minimal", compat="override")
    late = ne.analysis.global_synchrony(pooled).sel(time=slice(35, None)).mean("time")
    return Survey(xr.concat(synchrony, "seed"), events, pooled.isel(event=late.values > 0.3))


def span(values: ArrayLike, form: str = ".2f") -> str:
    """The range of some numbers, for a claim; NaN stands for a value that was never reached."""
    missing = np.isnan(values)
    found = np.extract(~missing, values)
    if not found.size:
        return "never"
    text = " to ".join(dict.fromkeys(f"{x:{form}}" for x in (found.min(), found.max())))
    return f"{text} (never in {missing.sum()})" if missing.any() else text

"""The bifurcations of the KD mean field at K = 15, against AUTO-07p.

We search for every curve, with no starting guess. AUTO is given an equilibrium, and follows the
curves that it leads to. Each side's first call counts, in a new process: ours with differentiating
the equations, and AUTO's with compiling them. Imports are not counted.
"""

import multiprocessing
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import xarray as xr

from benchmarks import auto
from benchmarks.measure import Row, cpu_seconds, whole_time
from brian_models import KDMeanField
from neuroenergetics import bifurcation_curves, continuation


def diagram() -> int:
    return len(bifurcation_curves(KDMeanField(K=15), {"eta_bar": (-8, 0), "tau": (1, 15)}).points)


def cycles() -> int:
    return len(continuation(KDMeanField(K=15, eta_bar=-1.6), "tau", (1, 15), cycles=True).points)


def in_auto(task: Callable[[Path], list[auto.Solution]]) -> int:
    with tempfile.TemporaryDirectory() as folder:
        auto.build(Path(folder))
        return len({round(found.tau, 2) for found in task(Path(folder)) if found.kind})


def timed(task: Callable[[], int]) -> tuple[float, int]:
    xr.DataArray([0.0])  # The first array makes xarray import Dask.
    found = []
    return cpu_seconds(lambda: found.append(task()), 1, whole_time), found[0]


def first_call(task: Callable[[], int]) -> tuple[float, int]:
    """The least CPU seconds in three new processes, and the number of bifurcations found."""
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        return min(pool.map(timed, [task] * 3, chunksize=1))


def rows() -> Iterator[Row]:
    for task, ours, theirs, target in [
        ("KD diagram in two parameters", diagram, auto.diagram, 1 / 3),
        ("KD branch of cycles", cycles, partial(auto.cycles, taus=[]), None),
    ]:
        (cost, found), (peer, expected) = first_call(ours), first_call(partial(in_auto, theirs))
        note = f"{found} special points against {expected}"
        yield Row(task, "AUTO-07p, from a given start", cost, peer, "s", target, note)

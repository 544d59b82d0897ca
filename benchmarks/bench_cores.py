"""One run on two cores, against the same run on one. These times are the clock's, not the CPU's.

`ne.simulate` chooses its threads by itself, and the whole call counts. A spiking brain gets
`workers=2`. Its cost is the difference between a long and a short run, as building takes one core.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial

from brian2 import metre, mmolar, ms, second

import connectomes
import neuroenergetics as ne
from benchmarks import bench_tissue
from benchmarks.measure import Row, cpu_seconds
from brian_models import IonMeanField
from neuroenergetics.reproductions import demo

CORES = 2


def seconds(run: Callable[..., object], **options: object) -> float:
    """The least of three, the first of which may compile."""
    return cpu_seconds(partial(run, progress=False, **options), clock=time.perf_counter)


def rows() -> Iterator[Row]:
    model, sheet = IonMeanField(K_bath=12.5 * mmolar), bench_tissue.SHEET
    brain = {"network": connectomes.generated_brain(2000), "speed": 3 * metre / second}
    edge = sheet.centres[0] < bench_tissue.REACH
    wave = {"tissue": sheet, "protocol": ne.protocols.jump("K_o", by=36 * mmolar, regions=edge)}
    for task, run in {
        "Ion mean field with delays, 2,000 regions": partial(
            ne.simulate, model, 300 * ms, sample=10 * ms, **brain
        ),
        "A wave on a sheet of 64 by 64": partial(
            ne.simulate, bench_tissue.MODEL, 10 * second, sample=100 * ms, record="K_o", **wave
        ),
    }.items():
        yield Row(task, "one core", seconds(run), seconds(run, workers=1), "s", 1.6)

    cells = demo.scene(connectomes.generated_brain()).brain
    for simulator, span in [("brian2", 3 * second), ("nest", 500 * ms)]:
        short, long = (partial(cells.run, x + 10 * ms, simulator=simulator) for x in (0 * ms, span))
        costs = (seconds(long, workers=n) - seconds(short, workers=n) for n in (2, 1))
        yield Row(f"The demo brain in {simulator}", "one core", *costs, "s", 1.4)

"""What eight classes of cell cost in `ne.simulate`, against the published mean field.

Each model takes its own default step: 0.025 ms and 0.01 ms. The note has the ratio at equal steps.
The aim is at most 8 times the cost, which is a speed-up of 1/8.
"""

from collections.abc import Iterator
from functools import partial

from brian2 import metre, mmolar, ms, mV, second

import connectomes
import neuroenergetics as ne
from benchmarks.measure import Row, cpu_seconds
from brian_models import IonExchange

CELL = IonExchange(K_bath=12.5 * mmolar, J=1, Delta=1 * mV / ms)


def rows() -> Iterator[Row]:
    brain = {"network": connectomes.generated_brain(60), "speed": 3 * metre / second}
    classes, published = CELL.mean_field(), CELL.mean_field(form="rabuffo")
    for task, duration, options in [
        ("one population", 5 * second, {}),
        ("60 regions with delays", 0.4 * second, brain | {"coupling": 0.1}),
    ]:
        run = partial(ne.simulate, record="r", sample=1 * ms, progress=False, **options)
        ours, theirs, same_step = (
            cpu_seconds(partial(run, model, duration, dt=dt), repeats=2)
            for model, dt in [(classes, None), (published, None), (published, classes.dt)]
        )
        yield Row(
            f"Ion mean field with 8 classes, {task}",
            "the published form",
            ours,
            theirs,
            "s",
            target=1 / 8,
            note=f"{ours / same_step:.1f} times the cost at equal steps",
        )

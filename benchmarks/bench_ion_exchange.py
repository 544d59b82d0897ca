"""`IonExchange` on Brian2's C++ device against the same equations under `method="rk4"`.

1000 firing cells, with K_bath spread from 8.5 to 25.5 mM, run for 200 ms on one core under Brian2's
default compiler flags. The cost is the CPU time of the compiled program, with compilation left out.
The peer is a bare `NeuronGroup` at 0.01 ms; our group also checks every cell's concentrations at
every step. Ours runs once at the same step, and once at Brian2's default of 0.1 ms.
"""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from brian2 import Network, NeuronGroup, SpikeMonitor, device, mmolar, ms, set_device

from benchmarks.measure import Row, cpu_seconds, spawned_time
from brian_models import IonExchange

CELLS, DURATION = 1000, 200 * ms
BATHS = np.linspace(8.5, 25.5, CELLS) * mmolar
START = {"K_g": 8 * mmolar}


def plain_rk4() -> NeuronGroup:
    model = IonExchange()
    cells = NeuronGroup(
        CELLS,
        model.text + "\nK_bath : mmolar",
        threshold=model.threshold,
        refractory=model.threshold,
        method="rk4",
        dt=0.01 * ms,
        namespace={name: v for name, v in model.parameters.items() if name != "K_bath"},
    )
    cells.set_states(model.published_start() | START | {"K_bath": BATHS})
    return cells


def measure(build: Callable[[], NeuronGroup]) -> tuple[float, int]:
    """The CPU seconds and the spikes of one compiled run."""
    with tempfile.TemporaryDirectory() as folder:
        set_device("cpp_standalone", build_on_run=False)
        try:
            cells = build()
            spikes = SpikeMonitor(cells, record=False)
            Network(cells, spikes).run(DURATION, namespace={})
            device.build(directory=folder, run=False)
            spent = cpu_seconds(lambda: device.run(folder, with_output=False), 1, spawned_time)
            return spent, int(spikes.count[:].sum())
        finally:
            device.reinit()
            set_device("runtime")


def rows() -> Iterator[Row]:
    theirs, expected = measure(plain_rk4)
    model = IonExchange(K_bath=BATHS)
    for step, target in [(0.01, 3), (0.1, 12)]:
        ours, spikes = measure(partial(model.group, CELLS, start=START, dt=step * ms))
        if abs(spikes / expected - 1) > 0.01:
            raise RuntimeError(f"At {step} ms there are {spikes} spikes, but rk4 has {expected}.")
        yield Row(
            f"IonExchange, {CELLS} cells in C++ at {step} ms",
            'Brian2 method="rk4" at 0.01 ms',
            ours,
            theirs,
            "s",
            target=target,
            note=f"{spikes} spikes against {expected}",
        )

"""`python -m benchmarks.real_cells [FILE ...]` prints how well mAdExp fits real cells.

Each of the recordings of `make data` is fitted on whole sweeps, with the defaults, on one core and
with each of three seeds. Every second sweep is held out, and only those are scored. In all this
takes some minutes; docs/fitting.md has the conclusions. The last cell had no part in developing the
method. The ramp is probably from the first cell, and the rule on synaptic potentials was made with
it in view: without that rule the model fires from 56 pA on.
"""

import os
import sys
import time
import warnings
from collections.abc import Iterable

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from brian2 import ms, mV, pA

import neuroenergetics as ne
from brian_models import MAdExp
from neuroenergetics.fitting import Fit, Recording
from tests.public_data import FOLDER

SEEDS = (0, 1, 2)


def read(name: str) -> list[Recording]:
    return ne.fitting.read(FOLDER / "recordings" / f"{name}.abf")


def first_spike_of_ramp(fit: Fit) -> float:
    """The sweeps of this file follow each other without a pause, so they are joined."""
    sweeps = read("171116sh_0016")
    voltage, current = np.hstack([(r.voltage, r.current) for r in sweeps])
    ramp = Recording(voltage * mV, current * pA, sample=sweeps[0].sample * ms)
    return np.interp(fit.on(ramp).responses[0].spikes[0], ramp.time, ramp.current)


def first_block(fit: Fit) -> float:
    """The weakest step of which the last 200 ms have no spike, though a weaker one's have."""
    firing = [
        np.any((x.spikes > r.offset - 200) & (x.spikes < r.offset))
        for r, x in zip(fit.recordings, fit.responses, strict=True)
    ]
    stops = np.flatnonzero(np.diff(np.array(firing, dtype=int)) < 0)
    return fit.recordings[stops[-1] + 1].amplitude if len(stops) else np.nan


def spikes_without_a_step(fit: Fit) -> float:
    return fit.errors.model_spikes.sel(current=0).item()


def rest(fit: Fit) -> float:
    return fit.model.rest()["V_m"] / mV


CELLS = {
    "171116sh_0018": ("adapts", "first spike of a ramp, pA (cell: 69)", first_spike_of_ramp),
    "File_axon_5": ("bursts once", "rest, mV", rest),
    "18711001": ("has broad spikes", "rest, mV (cell: -67)", rest),
    "171116sh_0019": ("blocks", "block from, pA (cell: 1500)", first_block),
    "17o05028_ic_steps": ("fires by itself", "spikes at 0 pA (cell: 16)", spikes_without_a_step),
    "190619B_0003": ("is new to the method", "rest, mV", rest),
}


def listed(values: Iterable[float], digits: int) -> str:
    return ", ".join(f"{x:.{digits}f}" for x in values)


def row(name: str) -> str:
    recordings, (kind, title, measure), scores = read(name), CELLS[name], []
    for seed in SEEDS:
        start = time.process_time()
        fit = ne.fit(MAdExp(), recordings, hold_out=True, seed=seed, workers=1, progress=False)
        cost, unseen = time.process_time() - start, fit.held_out
        assert unseen is not None
        errors = 100 * unseen.count_error, unseen.voltage_rms, unseen.coincidence
        scores.append((*errors, cost, measure(fit.on(recordings))))
    *columns, other = map(listed, np.transpose(scores), (0, 1, 2, 0, 0))
    return f"| `{name}` | {kind} | {' | '.join(columns)} | {title}: {other} |"


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The fit is poor")
    print("| file | cell | count error, % | RMS, mV | coincidence | CPU, s | also |")
    print("|---" * 7 + "|")
    for name in sys.argv[1:] or CELLS:
        print(row(name), flush=True)

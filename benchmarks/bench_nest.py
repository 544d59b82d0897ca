"""eLIF and mAdExp in NEST, against the built-in neurons that they extend.

Unconnected cells run at 0.1 ms on one thread, with a spike recorder. A thousand of them get a
constant current for 1 s, and 20,000 also get Poisson input at 450 Hz for 0.2 s: ours draw it
themselves, and NEST's have a `poisson_generator`. The currents are chosen for equal rates. The cost
is the least CPU time of `nest.Simulate` in several runs, which alternate between the two models.
Compiling is not counted.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import nest
from brian2 import mV, pA

import nestml_models
from benchmarks.measure import Row, cpu_seconds
from brian_models import ELIF, MAdExp

BACKGROUND = 450.0  # Hz
WEIGHT = 100.0  # pA


def _run(create: Callable[[int], Any], n: int, duration: float) -> tuple[float, float]:
    """The cost in ns per cell and step, and the rate in Hz."""
    nest.ResetKernel()
    cells, recorder = create(n), nest.Create("spike_recorder")
    nest.Connect(cells, recorder)
    nest.Simulate(1)  # The first call sets up the connections.
    seconds = cpu_seconds(lambda: nest.Simulate(duration), repeats=1)
    return 1e9 * seconds * nest.resolution / (n * duration), 1e3 * recorder.n_events / (
        n * duration
    )


def _compare(
    task: str, peer: str, pair: list[Callable], n: int, duration: float, target: float, repeats: int
) -> Row:
    runs = [[_run(create, n, duration) for create in pair] for _ in range(repeats)]
    (ours, our_rate), (theirs, their_rate) = map(min, zip(*runs, strict=True))
    note = f"{our_rate:.0f} Hz against {their_rate:.0f} Hz"
    return Row(f"NEST, {n:,} {task}", peer, ours, theirs, "ns per cell-step", target, note)


def _built_in(name: str, I_e: float, n: int) -> Any:
    return nest.Create(name, n, params={"I_e": I_e})


def _driven_iaf(n: int) -> Any:
    """The membrane and the synapses are those of `ELIF()`."""
    membrane = {"C_m": 100.0, "tau_m": 100 / 9, "E_L": -65.0, "V_m": -65.0, "V_reset": -62.0}
    cells = nest.Create("iaf_psc_alpha", n, params=membrane | {"tau_syn_ex": 0.2, "I_e": 70.0})
    noise = nest.Create("poisson_generator", params={"rate": BACKGROUND})
    nest.Connect(noise, cells, syn_spec={"weight": WEIGHT})
    return cells


def rows() -> Iterator[Row]:
    nest.verbosity = nest.VerbosityLevel.ERROR
    create = partial(nestml_models.create, progress=False)
    madexp = MAdExp.preset("RS", I_e=51 * pA)
    pair = [partial(create, madexp), partial(_built_in, "aeif_psc_alpha", 888.0)]
    yield _compare("madexp_psc_alpha", "aeif_psc_alpha", pair, 1000, 1000, target=8, repeats=2)

    elif_ = ELIF(I_e=95 * pA, E_u=-64 * mV, E_d=0 * mV, delta=0.005)
    pair = [partial(create, elif_), partial(_built_in, "iaf_psc_alpha", 385.0)]
    yield _compare("elif_psc_alpha", "iaf_psc_alpha", pair, 1000, 1000, target=0.7, repeats=7)

    noise = {"background": BACKGROUND, "background_weight": WEIGHT}
    pair = [partial(create, elif_.replace(I_e=64 * pA), **noise), _driven_iaf]
    peer = "iaf_psc_alpha with a poisson_generator"
    yield _compare("driven elif_psc_alpha", peer, pair, 20_000, 200, target=1, repeats=3)

"""Mean-field networks on the 426-region Allen brain, against the simulators that people use.

The cost of a step is the difference between a long and a short run, so neither side pays for
compiling or setting up. A sweep is eight runs on one thread, and its cost is per run.

- Ion mean field: Heun at 0.01 ms with delays at 3 m/s, in TVB's form of the equations. The peers
  are tvb-library's `KIonEx` and tvbk's, which runs eight lanes of float32. Ours is
  timed in both precisions.
- Kuramoto: Euler on the network of Ranjan and Gandhi, with R recorded at every step. The peer is
  the numba loop below, with one sine and cosine per region and one pass over the sparse edges.
- Growth: a generated brain against one with ten times the regions and edges, per edge. Memory is
  the peak that `tracemalloc` sees in a call, set-up included.

Each peer's result is checked against ours. Without the Allen files a generated brain stands in.
"""

import importlib.util
import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any

import networkx as nx
import numba
import numpy as np
from brian2 import metre, mmolar, ms, second

import connectomes
import neuroenergetics as ne
from benchmarks.measure import Row, cpu_seconds
from brian_models import IonMeanField, ResourceKuramoto
from brian_models.definition import traits, units

LANES = 8
DT, SPEED, BATHS = 0.01, 3.0, np.linspace(12.5, 16, LANES)  # ms, mm/ms, mM
ION = IonMeanField.preset("tvb", K_bath=BATHS[0] * mmolar)
ION_START = np.array(
    [units.to_number(ION.published_start()[name]) for name in traits.system(ION).states]
)

Runner = Callable[[int], Any]
"""Takes a number of steps from the start, and returns the last value of one variable."""


def step_cost(run: Runner, steps: int, runs: int = 1) -> float:
    """In microseconds per run."""
    short = 100
    run(short)
    extra = cpu_seconds(lambda: run(short + steps)) - cpu_seconds(lambda: run(short))
    return 1e6 * extra / steps / runs


def our_ion(network: nx.DiGraph, *, swept: bool = False, precision: str = "float64") -> Runner:
    options = {"network": network, "speed": SPEED * metre / second, "progress": False}
    options |= {"method": "heun", "dt": DT * ms, "sample": 1 * ms, "precision": precision}
    options["start"] = ION.published_start()

    def run(steps: int) -> np.ndarray:
        if not swept:
            return ne.simulate(ION, steps * DT * ms, **options).V_m.values[-1]
        over = {"K_bath": BATHS * mmolar}
        return ne.sweep(ION, steps * DT * ms, over=over, workers=1, **options).V_m.values[0, -1]

    return run


def tvb_ion(network: nx.DiGraph) -> Runner:
    from tvb.simulator import coupling, integrators, models, monitors, simulator

    def run(steps: int) -> np.ndarray:
        connectivity = ne.tvb.to_connectivity(network, speed=SPEED * metre / second)
        horizon = int(connectivity.tract_lengths.max() / SPEED / DT) + 2
        brain = simulator.Simulator(
            model=models.KIonEx(K_bath=BATHS[:1]),
            connectivity=connectivity,
            conduction_speed=SPEED,
            coupling=coupling.Scaling(a=np.array([1.0])),
            integrator=integrators.HeunDeterministic(dt=DT),
            monitors=[monitors.SubSample(period=1.0)],
            initial_conditions=np.tile(ION_START[:, None, None], (horizon, 1, len(network), 1)),
        ).configure()
        brain.run(simulation_length=steps * DT)
        return brain.current_state[1, :, 0]

    return run


def tvbk_ion(network: nx.DiGraph) -> Runner:
    import tvbk

    n, weights = len(network), connectomes.sparse(network, rows="target")
    delays = np.rint(connectomes.sparse(network, "length", rows="target").data / SPEED / DT)
    edges = tvbk.Conn(n, weights.nnz)
    edges.weights[:], edges.indices[:] = weights.data, weights.indices
    edges.indptr[:], edges.idelays[:] = weights.indptr, np.maximum(delays, 2)
    names = ["E_syn", "K_bath", "J", "eta_bar", "Delta", "c_minus", "R_minus", "c_plus", "R_plus"]
    names += ["V_star", "C_m", "tau_n", "gamma", "epsilon"]
    parameters = np.empty((1, n, len(names), LANES), np.float32)
    for i, name in enumerate(names):
        parameters[:, :, i] = BATHS if name == "K_bath" else traits.numbers(ION)[name]

    def run(steps: int) -> np.ndarray:
        history = tvbk.Cx8s(n, 2 ** int(delays.max() + 1).bit_length(), 1)
        history.buf[:] = ION_START[0]
        state = np.tile(ION_START[:, None, None], (1, 1, n, LANES)).astype(np.float32)
        no_noise, seeds = np.zeros((1, 5, LANES), np.float32), np.zeros((1, LANES, 4), np.uint64)
        mean = np.zeros_like(state)
        tvbk.step_kionex(history, edges, state, mean, no_noise, parameters, 0, steps, DT, seeds)
        return state[0, 1, :, 0]

    return run


def our_kuramoto(network: nx.DiGraph, *, swept: bool = False) -> Runner:
    model, options = ResourceKuramoto(), {"network": network, "record": "R", "progress": False}

    def run(steps: int) -> float:
        if not swept:
            return ne.simulate(model, steps * 0.05, seed=0, **options).R.values[-1]
        return ne.sweep(model, steps * 0.05, seeds=range(LANES), workers=1, **options).R[0, -1]

    return run


@numba.njit
def _kuramoto_loop(matrix: tuple, theta: np.ndarray, omega: np.ndarray, steps: int) -> np.ndarray:
    starts, sources, weights = matrix
    resource, R = np.zeros(len(theta)), np.empty(steps + 1)
    for step in range(steps + 1):
        sin, cos = np.sin(theta), np.cos(theta)
        R[step] = np.hypot(sin.mean(), cos.mean())
        for i in range(len(theta)):
            sin_in = cos_in = sin_near = cos_near = 0.0
            for edge in range(starts[i], starts[i + 1]):
                j = sources[edge]
                sin_in += weights[edge] * sin[j]
                cos_in += weights[edge] * cos[j]
                sin_near += sin[j]
                cos_near += cos[j]
            r = np.sqrt(sin_near**2 + cos_near**2) / (starts[i + 1] - starts[i])
            theta[i] += 0.05 * (omega[i] + resource[i] * r * (cos[i] * sin_in - sin[i] * cos_in))
            resource[i] += 0.05 * (0.01 * (2.87 - resource[i]) - 0.002 * r)
    return R


def numba_kuramoto(network: nx.DiGraph) -> Runner:
    matrix = connectomes.sparse(network, rows="target")
    model, start = traits.draw(ResourceKuramoto(), len(network), np.random.default_rng(0))
    arrays = matrix.indptr, matrix.indices, matrix.data
    return lambda steps: _kuramoto_loop(arrays, start["theta"].copy(), model.omega, steps)[-1]


def peak_bytes(run: Runner) -> int:
    tracemalloc.start()
    run(100)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def brains() -> tuple[nx.DiGraph, nx.DiGraph, str]:
    """A directed brain, a symmetric one, and what they are."""
    try:
        return connectomes.allen_mouse(), connectomes.allen_mouse("ranjan-gandhi"), "Allen brain"
    except connectomes.MissingDataError:
        brain = connectomes.generated_brain(426)
        return brain, connectomes.symmetrised(brain), "generated brain"


def ion_rows(network: nx.DiGraph, name: str) -> Iterator[Row]:
    task, unit = f"Ion mean field with delays, {name}", "us a step"
    alone = our_ion(network)
    one, exact = step_cost(alone, 10_000), alone(500)
    swept = {}
    for precision in ("float64", "float32"):
        ours = our_ion(network, swept=True, precision=precision)
        np.testing.assert_allclose(ours(500), exact, atol=0.01)
        swept[precision] = step_cost(ours, 3000, LANES)
    yield Row(f"{task}, in a sweep", "ours, one run", swept["float64"], one, unit, target=1)

    for package, peer, runs in (("tvb", tvb_ion, 1), ("tvbk", tvbk_ion, LANES)):
        if importlib.util.find_spec(package) is None:
            print(f"{package} is not installed, so its rows are left out.")
            continue
        np.testing.assert_allclose(peer(network)(500), exact, atol=0.01)
        theirs = step_cost(peer(network), 1000, runs)
        if package == "tvb":
            yield Row(f"{task}, one run", "tvb-library", one, theirs, unit, target=35)
            continue
        for precision, target in (("float64", None), ("float32", 8)):
            row = f"{task}, in a sweep, {precision}"
            yield Row(row, "tvbk (float32)", swept[precision], theirs, unit, target)


def kuramoto_rows(network: nx.DiGraph, name: str) -> Iterator[Row]:
    peer = numba_kuramoto(network)
    theirs = step_cost(peer, 20_000)
    for swept, target in ((False, 1.5), (True, 5)):
        ours = our_kuramoto(network, swept=swept)
        np.testing.assert_allclose(ours(400), peer(400), rtol=1e-9)
        yield Row(
            task=f"Kuramoto, {name}, {'in a sweep' if swept else 'one run'}",
            peer="sparse numba loop",
            ours=step_cost(ours, 20_000, LANES if swept else 1),
            theirs=theirs,
            unit="us a step",
            target=target,
        )


def growth_rows() -> Iterator[Row]:
    large, small = connectomes.generated_brain(4260), connectomes.generated_brain(426)
    for name, runner in (("Ion mean field with delays", our_ion), ("Kuramoto", our_kuramoto)):
        times = [1e3 * step_cost(runner(G), 4_000_000 // len(G)) / G.size() for G in (large, small)]
        memory = [peak_bytes(runner(G)) / G.size() for G in (large, small)]
        task, note = f"{name}, 4260 regions", f"{large.size()} edges against {small.size()}"
        yield Row(f"{task}: time", "426 regions", *times, "ns an edge and step", note=note)
        yield Row(f"{task}: memory", "426 regions", *memory, "bytes an edge", note=note)


def rows() -> Iterator[Row]:
    directed, symmetric, name = brains()
    yield from ion_rows(directed, name)
    yield from kuramoto_rows(symmetric, name)
    yield from growth_rows()

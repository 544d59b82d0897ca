"""What cells share stays within their region."""

import networkx as nx
import numpy as np
import pytest
from brian2 import mmolar, ms, mV, pA

import neuroenergetics as ne
from brian_models import KDQIF, IonExchange, KDMeanField
from neuroenergetics.brain import SpikingBrain
from neuroenergetics.protocols import hold, jump, step

QUICK = {"target": "numpy", "progress": False}
NEST = {"simulator": "nest", "progress": False}
UNWIRED = {"local_ex": 0, "local_in": 0}

pytestmark = pytest.mark.usefixtures("free_nest")


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("recurrence", "where"),
    [("spikes", QUICK), ("gates", QUICK), pytest.param("spikes", NEST, marks=pytest.mark.release)],
)
def test_unconnected_regions_of_ion_cells_are_populations_by_themselves(recurrence, where):
    model = IonExchange(Delta=4 * mV / ms, eta_bar=15 * mV / ms, J=2, recurrence=recurrence)
    alike = where | {"sample": 1 * ms, "dt": 0.1 * ms, "start": {"K_g": 5 * mmolar}}
    differences = [{}, {"Delta": 1 * mV / ms, "I_e": 50 * pA}, {}]
    regional = {name: {1: value} for name, value in differences[1].items()}
    sizes = [5, 8, 10]
    brain = SpikingBrain(model, nx.empty_graph(3), cells=sizes, per_region=regional, **UNWIRED)
    run = brain.run(8 * ms, record="V_m", **alike)
    for region, (n, changes) in enumerate(zip(sizes, differences, strict=True)):
        alone = ne.populations.simulate(model.replace(**changes), 8 * ms, n=n, **alike)
        assert alone.sizes["spike"] > 0
        assert run.rate[:, region].values == pytest.approx(alone.rate[:-1].values)
        assert run.V_m[:, region].values == pytest.approx(alone.V_m[:-1].values, abs=1e-4)


@pytest.mark.slow
def test_a_protocol_couples_the_ion_cells_of_one_region_in_nest():
    model = IonExchange(Delta=2 * mV / ms, eta_bar=15 * mV / ms)
    brain = SpikingBrain(model, nx.empty_graph(2), cells=10, **UNWIRED)
    alike = {"sample": 10 * ms, "dt": 0.1 * ms, "start": {"K_g": 5 * mmolar}}
    alike["protocol"] = step("J", to=8, regions=1)
    ours, theirs = (brain.run(20 * ms, **alike, **where) for where in (NEST, QUICK))
    for run in (ours, theirs):
        free, coupled = (run.spike_time.values[run.spike_cell // 10 == k] for k in (0, 1))
        assert np.ptp(free[10:20]) > 2
        assert np.ptp(coupled[10:20]) < 0.25  # Its cells fire in volleys.
    assert ours.spike_time.values == pytest.approx(theirs.spike_time.values, abs=0.11)


def test_both_kinds_of_cell_have_the_same_drives():
    brain = SpikingBrain(IonExchange(Delta=1 * mV / ms), nx.empty_graph(2), cells=100)
    offsets = brain.to_brian2().eta_offset_[:].reshape(2, 100)
    assert np.array_equal(*offsets)
    for kind in (offsets[0, :80], offsets[0, 80:]):
        assert np.percentile(kind, [25, 75]) == pytest.approx([-0.95, 0.95], abs=0.1)


@pytest.mark.parametrize(
    ("duration", "where"),
    [(15, {"target": "numpy"}), slow(100, {}), pytest.param(100, NEST, marks=pytest.mark.release)],
)
def test_a_qif_brain_follows_the_network_of_mean_fields(duration, where):
    network = nx.DiGraph([("A", "B", {"weight": 1.5}), ("B", "C", {"weight": 2.0})])
    alike = {"per_region": {"tau": {"A": 12, "C": 10}}, "sample": 0.1, "progress": False}
    alike["protocol"] = (
        step("I", by=0.3, at=2, regions="A")
        + step("tau", to=14, at=5, regions="B")
        + jump("C", by=-0.05, at=1, regions="C")
    )
    brain = SpikingBrain(KDQIF(), network, cells=2000)
    run = brain.run(duration, record="C", **where | alike)
    expected = ne.simulate(KDMeanField(), duration, network=network, **alike)
    alone = ne.simulate(KDMeanField(), duration, network=network, coupling=0, **alike)
    assert (expected.r.mean("time") > 1.1 * alone.r.mean("time"))[1:].all()
    assert run.rate.mean("time").values == pytest.approx(100 * expected.r.mean("time").values, 0.03)
    assert run.C.mean("time").values == pytest.approx(expected.C.mean("time").values, rel=0.01)


@pytest.mark.parametrize("where", [QUICK, slow(NEST)])
@pytest.mark.parametrize("atp", ["shared", "own"])
def test_a_protocol_moves_the_states_of_one_qif_region(atp, where):
    brain = SpikingBrain(KDQIF(atp=atp), nx.empty_graph(2), cells=200)
    protocol = jump("v", by=-2, at=0.1, regions=1) + jump("C", to=0.9, at=0.1, regions=0)
    protocol += hold("C", to=0.3, at=0.2, duration=0.1, regions=1)
    start = {"C": {1: 0.5}}
    run = brain.run(0.3, sample=0.02, start=start, protocol=protocol, record=None, **where)
    assert run.C[0].values == pytest.approx([KDQIF().rest()["C"], 0.5], rel=1e-3)
    assert run.C[6].values == pytest.approx([0.9, 0.5], abs=0.02)
    assert run.C[-1].values == pytest.approx([0.9, 0.3], abs=0.04)
    assert run.C[-1, 1] == pytest.approx(0.3, abs=1e-3)
    assert (run.v[6] - run.v[4]).values == pytest.approx([0, -2], abs=0.3)


def test_what_cannot_be_shared_is_refused():
    with pytest.raises(ValueError, match="KDQIF has no psc_alpha synapses"):
        SpikingBrain(KDQIF(), nx.empty_graph(2), synapses="psc_alpha")
    with pytest.raises(ValueError, match="tau must be positive"):
        SpikingBrain(KDQIF(), nx.empty_graph(2), per_region={"tau": {0: -1}})
    with pytest.raises(ValueError, match="no protocol can change it"):
        ne.populations.simulate(IonExchange(), 1 * ms, n=2, protocol=step("Delta", to=1 * mV / ms))


@pytest.mark.slow
def test_ion_cells_coupled_by_gates_compile():
    """Their step calls a C++ function both directly and through another."""
    model = IonExchange(recurrence="gates", J=4, c=0.25 / ms, Delta=1 * mV / ms)
    options = {"n": 4, "record": "V_m", "sample": 1 * ms, "dt": 0.025 * ms, "progress": False}
    compiled, plain = (
        ne.populations.simulate(model, 10 * ms, target=x, **options) for x in (None, "numpy")
    )
    np.testing.assert_allclose(compiled.V_m, plain.V_m, rtol=1e-6)

"""Brains of several cell types, against closed forms, single types and the other simulators."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from brian2 import Hz, Network, SpikeMonitor, kHz, ms, mV, nS, pA

import connectomes
import neuroenergetics as ne
from brian_models import ELIF, KDQIF, IonExchange, MAdExp, Model
from neuroenergetics.brain import Projection, SpikingBrain
from neuroenergetics.protocols import jump, step, wait, when

NUMPY = {"target": "numpy", "progress": False}
SIMULATORS = [
    NUMPY,
    pytest.param({"simulator": "nest", "progress": False}, marks=pytest.mark.slow),
]
PAIR = nx.DiGraph([("A", "B", {"weight": 0.5, "length": 6.0})])
TWO = {"E": MAdExp.preset("RS"), "I": ELIF()}


def counter(**values):
    """A cell that adds up its inputs, and fires once it is at 1 V."""
    return Model.from_equations(
        "dv/dt = drift : volt",
        threshold="v > 1*volt",
        reset="v = 0*mV",
        dt=0.1 * ms,
        **{"drift": 0 * mV / ms} | values,
    )


def relay():
    """Only "T" of region A will fire, and only B lacks that type."""
    return SpikingBrain(
        {"E": counter(), "I": counter(), "T": counter()},
        PAIR,
        cells={"E": 4, "I": 2, "T": {"A": 3}},
        projections=[
            Projection("T", "E", inputs=5, weight=2 * mV, synapse="ex", delay=2 * ms),
            Projection("T", "I", inputs=8, weight=3 * mV, synapse="in", long_range=True),
        ],
    )


@pytest.mark.parametrize("options", SIMULATORS)
def test_a_volley_arrives_with_each_projections_size_sign_and_delay(options):
    volley = jump("v", to=2000 * mV, at=1 * ms, populations="T")
    run = relay().run(6 * ms, protocol=volley, record="v", sample=1 * ms, **options)
    v = run.v.sel(time=[3, 4, 5])
    assert v.sel(population="E", region="A").values == pytest.approx([0, 10, 10])
    assert v.sel(population="I", region="B").values == pytest.approx([0, 0, -8 * 0.5 * 3])
    assert (
        not v.sel(population="E", region="B").any() and not v.sel(population="I", region="A").any()
    )
    assert run.spike_cell.values.tolist() == relay().cells_in("A", "T").tolist() == [12, 13, 14]
    assert run.rate.sel(population="T", region="A", time=1) == pytest.approx(1000)
    assert run.rate.sel(population="T", region="B").isnull().all()
    assert run.n_cells.values.tolist() == [[4, 4], [2, 2], [3, 0]]


def test_values_starts_and_records_aim_at_a_type():
    run = relay().run(
        2 * ms,
        per_region={"I.drift": {"B": 5 * mV / ms}, "drift": 1 * mV / ms},
        start={"E.v": {"A": 100 * mV}, "v": 10 * mV},
        record=["E.v", "I.v"],
        sample=1 * ms,
        **NUMPY,
    )
    expected = [[101, 11], [11, 15], [np.nan, np.nan]]
    np.testing.assert_allclose(run.v.sel(time=1), expected)
    assert ne.model_of(run.sel(population="I")).drift[1] == 5 * mV / ms
    with pytest.raises(ValueError, match="Select one"):
        ne.model_of(run)


def test_a_part_for_one_type_takes_its_time_in_all():
    first = step("drift", to=1 * mV / ms, duration=2 * ms, populations="I")
    protocol = first >> step("drift", to=2 * mV / ms, populations=["E", "T"])
    run = relay().run(4 * ms, protocol=protocol, record="v", sample=1 * ms, **NUMPY)
    assert run.v.sel(region="A", time=3).values == pytest.approx([2, 2, 2])


def test_a_name_that_one_type_lacks_concerns_the_others():
    brain = SpikingBrain(TWO, PAIR, cells=5)
    run = brain.run(2 * ms, protocol=jump("w", to=50 * pA), record="w", sample=1 * ms, **NUMPY)
    assert run.w.sel(population="E", time=0).values == pytest.approx(50)
    assert run.w.sel(population="I").isnull().all()


def test_the_keywords_wire_two_types_as_they_wire_one():
    network = connectomes.generated_brain(12)
    one, two = (SpikingBrain(x, network, cells=50) for x in (ELIF(), {"E": ELIF(), "I": ELIF()}))
    for name, pathway in one.pathways.items():
        split = [two.pathways[f"{name}_{x}"] for x in "EI"]
        assert sum(map(len, split)) == pytest.approx(len(pathway), rel=0.02)
        assert {(x.side, x.weight) for x in split} == {(pathway.side, pathway.weight)}
        assert {x.pre for x in split} == {"I" if name == "local_in" else "E"}
    assert two.pathways["local_in_E"].source.max() == len(two.cells_in(populations="I")) - 1


def test_groups_run_in_a_script_of_ones_own():
    groups = relay().to_brian2()
    groups["T"].v = 2000 * mV
    Network(groups, spikes := SpikeMonitor(groups["T"])).run(4 * ms)
    assert spikes.num_spikes == 3
    assert groups["E"].v[:] / mV == pytest.approx([10] * 4 + [0] * 4)


DRIVEN = {"background": 2 * kHz, "w_background": 60 * pA}


@pytest.mark.slow
def test_two_like_types_have_the_mean_field_of_one():
    model, network = ELIF.preset("fig5-1"), nx.DiGraph([("A", "B", {"weight": 0.4})])
    protocol = wait(50 * ms) >> step("alpha", to=0.7, regions="A")
    options = {"simulator": "mean-field", "record": "epsilon", "bold": "rate", "protocol": protocol}
    one, two = (
        SpikingBrain(x, network, **DRIVEN).run(200 * ms, progress=False, **options)
        for x in (model, {"E": model, "I": model})
    )
    assert one.rate.max() > 1
    for name in ("rate", "epsilon", "BOLD"):
        assert abs(two[name] - one[name]).max() < 1e-6 * one[name].max()


@pytest.mark.slow
def test_the_simulators_agree_on_three_types():
    cell = ELIF.preset("fig5-1")
    brain = SpikingBrain(
        {"E": MAdExp.preset("RS"), "I": cell, "SST": cell},
        PAIR,
        cells={"E": 800, "I": 400, "SST": 400},
        synapses={"SST": "cond_exp"},
        background={"E": 12 * kHz, "I": 2.5 * kHz, "SST": 2.5 * kHz},
        w_background={"E": 60 * pA, "I": 60 * pA, "SST": 2 * nS},
        projections=[Projection("SST", "I", inputs=20, weight=5 * pA, synapse="in")],
    )
    drive = step("I_e", by=60 * pA, populations="SST", regions="A")
    rates = [
        brain.run(800 * ms, simulator=x, protocol=drive, progress=False).rate[:, 30:].mean("time")
        for x in ("brian2", "nest", "mean-field")
    ]
    brian, nest, field = rates
    assert (brian > 1).all()
    assert brian.sel(population="I", region="A") < 0.8 * brian.sel(population="I", region="B")
    np.testing.assert_allclose(nest, brian, rtol=0.05, atol=0.3)
    np.testing.assert_allclose(field, brian, rtol=0.2, atol=1)
    model, network = brain.mean_field()
    alone = ne.simulate(model, 800 * ms, network=network, speed=brain.speed, record="r_E")
    assert 1000 * float(alone.r_E[-1, 0]) == pytest.approx(float(field[0, 0]), rel=0.2)


@pytest.mark.parametrize("options", SIMULATORS)
def test_each_type_keeps_its_own_pool(options):
    models = {"E": KDQIF(I=3), "I": KDQIF(I=6, tau=3)}
    options, cells = options | {"record": "C", "sample": 0.5}, {"E": 30, "I": 20}
    both = SpikingBrain(models, PAIR, cells=cells, coupling=0).run(2, **options)
    for seed, (name, n) in enumerate(cells.items()):
        alone = SpikingBrain(models[name], PAIR, cells=n, inhibitory=0, coupling=0, seed=seed)
        np.testing.assert_allclose(both.C.sel(population=name), alone.run(2, **options).C)


def test_a_brain_saves_and_loads(tmp_path):
    network = connectomes.generated_brain(12)
    brain = SpikingBrain(
        TWO | {"T": counter()},
        network,
        cells={"E": 6, "I": 2, "T": pd.Series(dict.fromkeys(network, 2))},
        per_region={"I.alpha": {"left": 0.5}},
        projections=[Projection("I", "T", inputs=2.5, weight=1 * mV, long_range=True)],
        background={"I": 5000 * Hz},
        seed=None,
    )
    ne.save(brain, tmp_path / "brain.nc")
    again = ne.load(tmp_path / "brain.nc")
    assert nx.utils.graphs_equal(again.network, network)
    runs = [x.run(20 * ms, record="V_m", **NUMPY) for x in (brain, again, brain.replace())]
    assert runs[0].sizes["spike"] and runs[0].identical(runs[1]) and runs[0].identical(runs[2])
    network.remove_edge(*next(iter(network.edges)))
    with pytest.raises(ValueError, match="has been changed"):
        ne.save(brain, tmp_path / "brain.nc")


@pytest.fixture(scope="module")
def drifting():
    """A run in which `v` is the time in ms, times 1, 2 and 3 for the three types."""
    drifts = {f"{x}.drift": k * mV / ms for k, x in enumerate("EIT", 1)}
    return relay().run(4 * ms, per_region=drifts, record="v", sample=0.2 * ms, **NUMPY)


def test_each_type_starts_from_its_part_of_a_sample(drifting):
    last = drifting.v.isel(time=-1)
    run = relay().run(1 * ms, start={"v": last}, record="v", sample=1 * ms, **NUMPY)
    np.testing.assert_allclose(run.v.isel(time=0), last)
    with pytest.raises(ValueError, match=r"of the types \['E', 'I'\]"):
        relay().run(10 * ms, start={"v": last.sel(population=["E", "I"])})
    with pytest.raises(ValueError, match="lacks the regions 'B'"):
        relay().run(10 * ms, start={"v": last.sel(region=["A"])})


def test_analyses_and_plots_pass_over_regions_that_lack_a_type(drifting):
    onset = ne.analysis.recruitment(drifting, "v", threshold=3 * mV).onset
    np.testing.assert_allclose(onset, [[3, 3], [1.5, 1.5], [1, np.nan]])
    power = ne.analysis.power_spectrum(drifting, "v")
    assert (power.isnull() == (drifting.n_cells == 0)).all()
    assert np.isfinite(ne.plots.power_spectrum(power).lines[0].get_ydata()).all()
    (ax,) = ne.plots.traces(drifting, "v")
    slopes = {line.get_label(): line.get_ydata()[5] for line in ax.lines}
    assert slopes == pytest.approx({"E": 1, "I": 2, "T": 3})
    curve = ne.plots.sweep_map(drifting.v.isel(time=[5])).lines[0]
    assert curve.get_ydata() == pytest.approx([1, 2, 3])


def test_a_threshold_on_the_rate_is_in_hertz(drifting):
    rate = drifting.rate + 10 * drifting.time
    onset = ne.analysis.recruitment(rate.assign_attrs(units="Hz"), threshold=0.02 * kHz).onset
    assert onset.sel(population="E").values == pytest.approx([2, 2])


def test_pieces_of_unlike_selections_are_not_joined(drifting):
    more = relay().run(0.2 * ms, start=drifting, progress=False)
    with pytest.raises(ValueError, match="differ in their population"):
        ne.join([drifting.sel(population="T"), more])
    with pytest.raises(ValueError, match="differ in their region"):
        ne.join([drifting.sel(region="A"), more.sel(region="B")])


def test_a_failure_names_the_type_and_the_region():
    cell = counter(positive=["v"], start={"v": 1 * mV})
    brain = SpikingBrain({"E": cell, "I": cell}, PAIR, cells=5)
    with pytest.raises(ne.SimulationError, match="in a cell of type I in region B at"):
        brain.run(10 * ms, per_region={"I.drift": {"B": -4 * mV / ms}}, **NUMPY)


def far(**values):
    return Projection("E", "I", inputs=1, weight=1 * pA, long_range=True, **values)


@pytest.mark.parametrize(
    ("models", "keywords", "run", "message"),
    [
        (TWO | {"X": ELIF()}, {}, {}, "a number for each type"),
        ({"L2/3": ELIF()}, {}, {}, "letters, digits"),
        ({"E": ELIF(), "I": KDQIF()}, {}, {}, "count time in different units"),
        ({"E": ELIF()}, {"w_in": 3 * pA}, {}, "no type 'I'"),
        (TWO, {"cells": {"E": 4, "I": 1}, "inhibitory": 0.5}, {}, "inhibitory=0.5 means nothing"),
        (TWO, {"background": {"PV": 1 * Hz}}, {}, "no cell type 'PV'"),
        (TWO, {"projections": [far(name="local_ex_E")]}, {}, "already"),
        (TWO, {"projections": [far(delay=3 * ms)]}, {"simulator": "mean-field"}, "one delay"),
        (TWO | {"I": IonExchange()}, {"cells": {"E": 4, "I": [2, 0]}}, {}, "no cells in 1 of"),
        (TWO | {"I": counter()}, {}, {"simulator": "mean-field"}, "no mean field"),
        (TWO | {"I": counter()}, {}, {"simulator": "mean-field", "strict": False}, "no mean field"),
        (TWO, {}, {"protocol": step("I.alpha", to=0.5)}, "'alpha' and populations='I'"),
        (TWO, {}, {"protocol": when("I.V_m > 0*mV", wait(1 * ms))}, "'V_m' and populations='I'"),
        (TWO, {"per_region": {"I": {"alpha": 0.5}}}, {}, "is a cell type"),
        (TWO, {}, {"record": "I.w"}, "type I has no state 'w'"),
        (TWO, {}, {"protocol": step("a", by=1 * nS, populations="I")}, "no parameter 'a'"),
        (TWO, {}, {"protocol": step("I_e", by=1 * pA, populations="X")}, "no cell type 'X'"),
        *(
            (TWO, {"cells": {"E": 4, "I": [2, 0]}}, {"protocol": x}, "'B' has no cells of type I")
            for x in (
                step("I_e", by=1 * pA, populations="I", regions="B"),
                when("rate > 5*Hz", step("I_e", by=1 * pA), populations="I", regions="B"),
            )
        ),
        (ELIF(), {}, {"protocol": step("I_e", by=1 * pA, populations="I")}, "dict of models"),
        (ELIF(), {"projections": [far()]}, {}, "dict of models"),
    ],
)
def test_what_cannot_work_is_refused_by_name(models, keywords, run, message):
    with pytest.raises((TypeError, ValueError), match=message):
        SpikingBrain(models, PAIR, **keywords).run(10 * ms, **run)

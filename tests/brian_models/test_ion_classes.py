"""The mean field with classes of cell: against single cells and networks, and in every tool."""

import pickle

import networkx as nx
import numpy as np
import pytest
from brian2 import Hz, Network, metre, mmolar, ms, mV, pA, second

import neuroenergetics as ne
from brian_models import IonClassMeanField, IonExchange, IonMeanField, Model, network_group
from brian_models.definition import traits
from neuroenergetics.protocols import sine
from neuroenergetics.reproductions.bandyopadhyay.measures import slow_period

CELL = IonExchange(K_bath=12.5 * mmolar, J=1, Delta=1 * mV / ms)
FIELD = CELL.mean_field(classes=2)
FIRING = {"K_g": 8 * mmolar}
PAIR = nx.DiGraph([("A", "B", {"weight": 2.0, "length": 1.0})])
SPEED = 2 * metre / second


@pytest.mark.parametrize("heterogeneity", ["lorentzian", "gaussian"])
def test_each_class_has_the_mean_drive_of_its_share_of_the_cells(heterogeneity):
    field = IonClassMeanField(classes=5, heterogeneity=heterogeneity)
    names = [f"eta_offset_{k}" for k in range(1, 6)]
    offsets = traits.system(field).function(
        [traits.system(field).derived[x] for x in names], ["Delta", "eta_max"]
    )
    for Delta, eta_max in [(0, 20), (0.5, 20), (4, 20), (4, 3)]:
        cell = IonExchange(
            heterogeneity=heterogeneity, Delta=Delta * mV / ms, eta_max=eta_max * mV / ms
        )
        expected = (cell.offsets(20_000) / (mV / ms)).reshape(5, -1).mean(axis=1)
        np.testing.assert_allclose(offsets(Delta, eta_max), expected, atol=1e-3 * Delta)


@pytest.mark.slow
def test_uncoupled_classes_are_single_cells_and_r_counts_their_spikes():
    options = {"start": FIRING, "dt": 0.01 * ms, "sample": 0.05 * ms}
    record = ["V_m_1", "V_m_2", "V_m", "n", "dK_i", "K_g", "I_pump", "r"]
    field = ne.simulate(FIELD.replace(J=0), 300 * ms, record=record, **options)
    drives = CELL.offsets(20_000).reshape(2, -1).mean(axis=1)
    single = IonExchange(K_bath=CELL.K_bath, eta_bar=drives)
    cells = ne.simulate(single, 300 * ms, record=[*record[2:-1], "spikes"], **options)
    np.testing.assert_allclose(np.transpose([field.V_m_1, field.V_m_2]), cells.V_m, atol=0.1)
    for name in record[2:-1]:
        np.testing.assert_allclose(field[name], cells[name].mean("region"), atol=0.05)
    assert cells.spikes.sum() > 20
    assert field.r.integrate("time") == pytest.approx(float(cells.spikes.sum()) / 2, rel=0.01)


@pytest.mark.slow
def test_a_sweep_over_the_spread_has_the_runs_of_simulate():
    options = {"start": FIRING, "record": "r"}
    runs = ne.sweep(FIELD, 20 * ms, over={"Delta": [0, 4] * (mV / ms)}, **options)
    run = ne.simulate(FIELD.replace(Delta=4 * mV / ms), 20 * ms, **options)
    np.testing.assert_array_equal(runs.r[1], run.r)
    assert np.abs(runs.r[0] - runs.r[1]).max() > 0.1


def test_a_firing_region_recruits_its_target_through_r():
    field = FIELD.replace(K_bath=[12.5, 6] * mmolar)
    options = {"network": PAIR, "start": {"K_g": [8, 0.8] * mmolar}, "record": ["r", "r_in"]}
    run = ne.simulate(field, 100 * ms, **options)
    np.testing.assert_allclose(run.r_in.sel(region="B"), 2 * run.r.sel(region="A"))
    assert ne.analysis.recruitment(run).order.values.tolist() == [1, 2]
    alone = ne.simulate(field, 100 * ms, coupling=0, **options)
    assert ne.analysis.recruitment(alone).recruited.values.tolist() == [True, False]


def delayed_pair(**options):
    field = FIELD.replace(eta_bar=[30, 0] * (mV / ms))
    options |= {"start": FIRING, "speed": SPEED, "dt": 0.01 * ms}
    return field, options, ne.simulate(field, 4 * ms, network=PAIR, **options)


@pytest.mark.slow
@pytest.mark.parametrize("target", ["numpy", "cpp_standalone"], indirect=True)
def test_brian2_runs_it(target):
    field, options, expected = delayed_pair()
    regions = network_group(field, PAIR, **options)
    Network(regions).run(4 * ms)
    assert expected.r.max("time").min() > 0.1
    np.testing.assert_allclose(regions.V_m / mV, expected.V_m[-1], atol=0.2)
    np.testing.assert_allclose(regions.r / Hz, 1000 * expected.r[-1], rtol=0.05)


@pytest.mark.slow
def test_tvb_runs_it():
    pytest.importorskip("tvb.simulator")
    field, options, expected = delayed_pair(record="V_m", method="heun")
    del options["method"]
    [(_, theirs)] = ne.tvb.to_simulator(field, PAIR, **options).run(simulation_length=4)
    np.testing.assert_allclose(theirs[-1].ravel(), expected.V_m[-1], atol=0.2)


@pytest.mark.slow
def test_its_rest_ends_where_that_of_its_most_driven_class_does():
    cells = CELL.replace(J=0, Delta=0.2 * mV / ms)
    driven = IonExchange(eta_bar=cells.offsets(20_000)[10_000:].mean())

    def end_of_rest(model):
        branch = ne.continuation(model, "K_bath", (6.2 * mmolar, 6.9 * mmolar))
        return min(
            p.parameters["K_bath"] / mmolar
            for p in branch.points
            if p.kind == "hopf" and is_last_stable(branch, p)
        )

    def is_last_stable(branch, point):
        return any(
            e.stable for e in branch.equilibria_at(point.parameters["K_bath"] - 1e-3 * mmolar)
        )

    expected = end_of_rest(driven)
    assert expected < 6.6  # Without a drive it is 6.621.
    assert end_of_rest(cells.mean_field(classes=2)) == pytest.approx(expected, abs=1e-3)


@pytest.mark.slow
def test_compare_puts_it_beside_the_cells():
    options = {"start": FIRING, "sample": 0.1 * ms, "target": "numpy"}  # A pulse of r is brief.
    both = ne.compare(CELL, 20 * ms, n=16, mean_field=FIELD, **options)
    assert both.values["r"][0] > 0.04
    assert abs(both.errors["r"]) < 0.1
    assert abs(both.errors["dK_i"]) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize(
    ("recurrence", "Delta", "periods"),
    [
        ("spikes", [0.5, 1, 4], [1331, 1184, 1107]),
        pytest.param("gates", [0.5, 1, 4], [2556, 2420, 2014], marks=pytest.mark.release),
    ],
)
def test_eight_classes_have_the_period_of_512_cells_in_brian2(recurrence, Delta, periods):
    field = CELL.replace(recurrence=recurrence).mean_field(classes=8, Delta=Delta * (mV / ms))
    run = ne.simulate(field, 15 * second, record="dK_i", sample=5 * ms, progress=False)
    late = run.dK_i.sel(time=slice(5000, None))
    np.testing.assert_allclose([slow_period(trace) for trace in late.T], periods, rtol=0.1)


@pytest.mark.slow
def test_a_sine_current_evokes_the_bursts_that_eq_25_misses():
    cell = CELL.replace(recurrence="gates", J=0.1, K_bath=6.75 * mmolar)
    wave = sine("I_e", amplitude=15 * pA, period=4 * second, at=4 * second)
    options = {"protocol": wave, "record": "r", "sample": 0.2 * ms, "progress": False}
    run = ne.simulate(cell.mean_field(classes=8), 12 * second, **options)
    rate = 1000 * run.r.sel(time=slice(4000, None))
    rising = rate.time % 4000 < 2000
    assert rate[rising].mean() > 10
    assert rate[~rising].mean() < 1


def test_it_is_stored_whole():
    field = CELL.replace(heterogeneity="gaussian", recurrence="gates").mean_field(classes=3)
    assert (field.heterogeneity, field.recurrence, field.J) == ("gaussian", "gates", 1)
    assert Model.from_json(field.to_json()) == pickle.loads(pickle.dumps(field)) == field
    assert field != field.replace(classes=4)


def test_without_classes_it_is_the_published_form():
    assert CELL.mean_field() == CELL.mean_field(classes=8)
    assert CELL.mean_field(form="rabuffo") == IonMeanField(K_bath=CELL.K_bath, J=1)
    with pytest.raises(ValueError, match="no noise"):
        CELL.replace(sigma=5 * mV / ms**0.5).mean_field()


@pytest.mark.parametrize("classes", [0, 33, 2.5, 8.0, True, "8"])
def test_a_wrong_number_of_classes_is_named(classes):
    with pytest.raises(ValueError, match=f"classes must be .* got {classes!r}"):
        CELL.mean_field(classes=classes)


def test_cells_that_the_classes_would_not_follow_are_refused():
    class Leaky(IonExchange):
        text = CELL.text.replace("+ eta_bar", "+ eta_bar - V_m/ms")

    with pytest.raises(ValueError, match="Leaky has changed the equations"):
        Leaky().mean_field(classes=8)
    with pytest.raises(ValueError, match="only their envelope"):
        IonExchange(form="averaged").mean_field(classes=8)
    with pytest.raises(ValueError, match="no cond_exp synapses"):
        FIELD.group(1, synapses="cond_exp")


def test_a_drive_for_each_region_reaches_brian2():
    drives = [1, 2] * (
        mV / ms
    )  # This product makes Brian2 offer a unit that equations may not use.
    regions = FIELD.replace(eta_bar=drives).group(2)
    Network(regions)
    np.testing.assert_allclose(regions.eta_bar[:], drives)

"""A spiking run in pieces is one long run."""

from functools import partial

import networkx as nx
import numpy as np
import pytest
import xarray as xr
from brian2 import Hz, mmolar, ms, mV, nS, pA

import neuroenergetics as ne
from brian_models import ELIF, KDQIF, IonExchange, MAdExp, Model
from neuroenergetics.protocols import hold, jump, pulses, ramp, sine, step, when
from neuroenergetics.spiking import builds
from neuroenergetics.spiking.brian_handover import BrianHandover

NETWORK = nx.DiGraph()
NETWORK.add_edge("a", "b", weight=0.1, length=20)  # 7.7 ms: longer than the middle piece
NETWORK.add_edge("b", "a", weight=0.1, length=5)
BRIAN2, FIELD = {"target": "numpy"}, {"simulator": "mean-field"}
NEST = pytest.param({"simulator": "nest"}, marks=pytest.mark.slow, id="nest")
TIMED = Model.from_equations(
    """dv/dt = (I*O2*(1 + t/(20*ms)) - v)/(3*ms) : 1 (unless refractory)
    dO2/dt = (1 - O2)/(10*ms) : 1""",
    threshold="v > 1",
    reset="v = 0; O2 -= 0.05",
    refractory="t_ref",
    start={"O2": 1},
    I=2,
    t_ref=1.5 * ms,
)
DRIVE = (
    ramp("I_e", to=700 * pA, at=2 * ms, duration=13 * ms, regions="a")
    + pulses("I_e", by=90 * pA, width=0.33 * ms, period=1.27 * ms, count=14)
    + sine("I_e", amplitude=50 * pA, period=35 * ms)
    + jump("epsilon", by=-0.05, at=10 * ms)
    + hold("epsilon", to=0.45, at=11 * ms, duration=2 * ms, regions="b")
)
POOLS = {
    "KDQIF": (KDQIF(eta_bar=20), {}, {"dt": 0.1 * ms, "start": {"r": 1.5}}),
    "IonExchange": (
        IonExchange(K_bath=12 * mmolar, eta_bar=20 * mV / ms, Delta=10 * mV / ms, J=0.5),
        {"synapses": "cond_exp", "w_ex": 0.1 * nS, "w_in": 0.1 * nS},
        {},
    ),
}
pytestmark = pytest.mark.usefixtures("free_nest")


def brain(model=None, **keywords):
    model = model or ELIF(I_e=400 * pA, delta=0.01)
    return ne.brain.SpikingBrain(model, NETWORK, **{"cells": 10} | keywords)


def in_pieces(run, folder, lengths=(10, 2, 8), **options):
    """Only the first piece is told the options."""
    pieces = [run(lengths[0] * ms, progress=False, **options)]
    for length in lengths[1:]:
        ne.save(pieces[-1], folder / "run.nc")
        pieces.append(run(length * ms, start=ne.load(folder / "run.nc"), progress=False))
    return ne.join(pieces), run(sum(lengths) * ms, progress=False, **options)


def assert_same(joined, whole, rtol=1e-9):
    xr.testing.assert_allclose(joined, whole, rtol=rtol, atol=1e-12)
    if "spike" in whole.dims:
        assert {*np.floor(2 * whole.spike_time.values / whole.spike_time.span[1])} >= {0, 1}
        assert list(joined.spike_time.span) == list(whole.spike_time.span)


@pytest.mark.slow
@pytest.mark.parametrize("where", [BRIAN2, pytest.param(FIELD, marks=pytest.mark.release), NEST])
def test_a_brain_of_two_types_under_a_protocol(where, tmp_path):
    cells = brain({"E": ELIF(I_e=400 * pA, delta=0.01), "I": MAdExp(I_e=900 * pA)})
    options = {
        "record": ["V_m", "E.epsilon", "LFP"],
        "sample": 2 * ms,
        "bold": ne.Bold("rate", tau=5 * ms),
    }
    options |= {"per_region": {"E.alpha": {"b": 0.9}}, "protocol": DRIVE, "strict": False}
    if where != FIELD:  # Volleys that arrive in the two steps around a seam.
        for region, time in {"a": 8.9, "b": 9.0}.items():
            options["protocol"] += jump("V_m", to=0 * mV, at=time * ms, regions=region)
    assert_same(*in_pieces(cells.run, tmp_path, **options, **where))


@pytest.mark.slow
@pytest.mark.parametrize("where", [BRIAN2, FIELD, NEST])
def test_synapses_that_a_protocol_changes(where, tmp_path):
    protocol = ramp("w_ex", to=10 * pA, at=2 * ms, duration=13 * ms)
    protocol += step("coupling", to=20, at=11 * ms, regions="b")
    options = {"record": "LFP", "sample": 2 * ms, "protocol": protocol, "strict": False}
    assert_same(*in_pieces(brain().run, tmp_path, **options, **where))


@pytest.mark.slow
@pytest.mark.parametrize("where", [BRIAN2, pytest.param({}, marks=pytest.mark.release), NEST])
def test_synapses_that_depress(where, tmp_path):
    cells = brain(depression=ne.brain.Depression(U=0.5, tau_rec=30 * ms))
    run = partial(in_pieces, cells.run, tmp_path, record="LFP", sample=2 * ms, **where)
    if "simulator" in where:
        with pytest.raises(ValueError, match="local_ex has a depression"):
            run()
    else:
        assert_same(*run())


@pytest.mark.slow
def test_two_threads_in_pieces_give_the_run_of_one():
    run = partial(brain(cells=300).run, progress=False)
    options = {"protocol": DRIVE, "record": "V_m", "sample": 2 * ms}
    first = run(10 * ms, workers=2, **options)
    joined = ne.join([first, run(10 * ms, start=first, workers=2)])
    assert_same(joined, run(20 * ms, **options, **BRIAN2), rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "where"),
    [(name, *NEST.values) for name in POOLS]
    + [("KDQIF", BRIAN2), pytest.param("IonExchange", BRIAN2, marks=pytest.mark.release)],
)
def test_pools(name, where, tmp_path):
    model, wiring, options = POOLS[name]
    cells = brain(model, cells=40, **wiring)
    assert_same(*in_pieces(cells.run, tmp_path, record=None, sample=2 * ms, **options, **where))


@pytest.mark.slow
@pytest.mark.parametrize("where", [BRIAN2, pytest.param(*NEST.values, marks=pytest.mark.release)])
def test_equations_with_the_time(where, tmp_path):
    options = {"dt": 0.1 * ms, "per_region": {"I": {"b": 2.7}}, "record": None, "sample": 2 * ms}
    # NEST's adaptive solver keeps its last step to itself.
    assert_same(*in_pieces(brain(TIMED).run, tmp_path, **options, **where), rtol=1e-6)


@pytest.mark.parametrize("where", [BRIAN2, FIELD, NEST])
def test_a_population(where, tmp_path):
    run = partial(ne.populations.simulate, ELIF(I_e=400 * pA, delta=0.01))
    options = {"n": 4, "dt": 0.1 * ms, "per_region": {"I_e": {1: 600 * pA}}, "bold": "rate"}
    options |= {"background": 0 * Hz, "w_background": 5 * pA, "strict": False}
    protocol = jump("epsilon", by=-0.1, at=10 * ms)
    joined, whole = in_pieces(run, tmp_path, protocol=protocol, **options, **where)
    seams = {"time": [10, 12]}  # There `r` has only half its window.
    assert_same(joined.drop_sel(seams), whole.drop_sel(seams))
    assert_same(joined.drop_vars("r"), whole.drop_vars("r"))


@pytest.mark.slow
def test_a_pool_of_the_users_own(tmp_path):
    model = Model.from_equations(
        "dv/dt = (I*O2 - v)/(3*ms) : 1 \n dO2/dt = (1 - O2 - v**2)/(30*ms) : 1",
        threshold="v > 1",
        reset="v = 0",
        start={"O2": 1},
        pooled=["O2"],
        I=np.array([2, 3, 4]),
    )
    run = partial(ne.populations.simulate, model)
    joined, whole = in_pieces(run, tmp_path, n=3, dt=0.1 * ms, **BRIAN2)
    assert_same(joined.drop_vars("r"), whole.drop_vars("r"))


@pytest.mark.slow
def test_the_first_runs_program_continues_it(tmp_path, monkeypatch):
    programs, digest = [], builds._digest
    monkeypatch.setattr(builds, "_digest", lambda x: programs.append(digest(x)) or programs[-1])
    loop = when("rate > 50*Hz and V_m > -58*mV", step("I_e", by=-200 * pA, duration=9 * ms))
    joined, whole = in_pieces(brain().run, tmp_path, protocol=loop, sample=2 * ms)
    xr.testing.assert_equal(joined, whole)
    xr.testing.assert_equal(whole, brain().run(20 * ms, protocol=loop, sample=2 * ms, **BRIAN2))
    assert whole.trigger_time[0] < 10
    assert len(programs) == 4 and len({*programs}) == 1


@pytest.mark.slow
@pytest.mark.parametrize("where", [BRIAN2, NEST])
def test_the_background_is_reproducible_and_does_not_repeat(where):
    # Without a leak or a spike, the voltage sums up the events.
    model = ELIF(g_L=1e-6 * nS, V_th=900 * mV)
    run = partial(ne.populations.simulate, model, 10 * ms, progress=False)
    inputs = {"background": 5000 * Hz, "w_background": 100 * pA}
    first = run(n=5, dt=0.1 * ms, **inputs, **where)
    more = run(start=first)
    assert more.identical(run(start=first)) and not more.equals(run(start=first, seed=1))
    rises = [np.diff(x.V_m)[2:] for x in (first, more, run(start=more))]
    assert np.mean(rises, axis=1) == pytest.approx(5 * np.e * 0.2, rel=0.25)
    assert np.corrcoef(rises)[np.triu_indices(3, 1)].max() < 0.8
    assert np.ptp(run(start=first, background=None).V_m[4:].values) < 1e-3


@pytest.mark.slow
def test_a_continued_run_takes_other_values_and_a_longer_protocol():
    change = step("I_e", to=800 * pA, at=10 * ms, regions="a")
    options = {"sample": 2 * ms, "record": "V_m", "progress": False, **BRIAN2}
    first, whole = brain().run(10 * ms, **options), brain().run(20 * ms, protocol=change, **options)
    for more in ({"protocol": change}, {"per_region": {"I_e": {"a": 800 * pA}}}):
        assert_same(ne.join([first, brain().run(10 * ms, start=first, **more)]), whole)


def test_what_a_model_derives_from_its_parameters_is_not_carried_over():
    run = partial(ne.populations.simulate, duration=0.2 * ms, sample=0.1 * ms, **BRIAN2)
    first = run(IonExchange(Delta=1 * mV / ms), n=4)
    narrow, wide = (run(IonExchange(Delta=x * mV / ms), start=first) for x in (1, 100))
    assert narrow.V_m[0] == wide.V_m[0] and abs(narrow.V_m - wide.V_m)[-1] > 0.01


def test_cells_that_shared_a_mean_field_can_part():
    run = partial(ne.populations.simulate, ELIF(I_e=50 * pA), progress=False, strict=False)
    change = step("I_e", by=30 * pA, at=10 * ms, regions=[0])
    first, whole = run(10 * ms, n=2, **FIELD), run(20 * ms, n=2, protocol=change, **FIELD)
    more = run(10 * ms, start=first, protocol=change)
    np.testing.assert_allclose(ne.join([first, more]).V_m, whole.V_m, rtol=1e-9)


def test_what_cannot_go_on_is_refused():
    cells = brain()
    first = cells.run(10 * ms, sample=5 * ms, record="V_m", progress=False, **BRIAN2)
    afresh = cells.run(1 * ms, sample=1 * ms, record="V_m", start={"V_m": first.V_m[-1]}, **BRIAN2)
    np.testing.assert_allclose(afresh.V_m[0], first.V_m[-1])
    unfinished = first.copy()
    del unfinished.attrs["end"]
    for other, changes, message in [
        (cells.replace(seed=1), {}, "other synapses"),
        (cells.replace(cells=11), {}, "other numbers of cells"),
        (cells.replace(model=MAdExp()), {}, "other states"),
        (cells.replace(synapses="delta"), {}, "other kinds of synapse"),
        (cells, {"dt": 0.05 * ms}, "keep its dt"),
        (cells, {"sample": 4 * ms}, "must divide"),
        (cells, {"duration": 2 * ms}, "exceeds the duration"),
        (cells, {"simulator": "nest"}, "simulator='brian2'"),
        (cells, {"protocol": step("I_e", by=1 * pA)}, "acts before then"),
        (cells, {"start": first.isel(time=[0])}, "cut or joined"),
        (cells, {"start": unfinished}, "earlier release"),
        (cells, {"start": ne.simulate(ELIF(), 1 * ms)}, "holds no cells"),
    ]:
        with pytest.raises(ValueError, match=message):
            other.run(**{"duration": 20 * ms, "start": first} | changes)
    with pytest.raises(ValueError, match=r"brain\.run"):
        ne.simulate(ELIF(), 1 * ms, start=first)
    with pytest.raises(ValueError, match="in order"):
        ne.join([first, first])


def test_the_end_owns_its_memory(monkeypatch):
    """Brian2 2.11 frees what a monitor has recorded even while an array is a view of it."""
    ends, arrays = [], BrianHandover.arrays
    monkeypatch.setattr(BrianHandover, "arrays", lambda x: ends.append(arrays(x)) or ends[-1])
    ne.populations.simulate(ELIF(I_e=400 * pA), 10 * ms, n=4, bold="rate", **BRIAN2)
    assert {array.flags.owndata for array in ends[0].values()} == {True}

"""`EnergyMeanField` alone: against closed forms, and wherever an ordinary model goes."""

import json
import pickle

import networkx as nx
import numpy as np
import pytest
from brian2 import Hz, Network, Quantity, kHz, ms, mV, nS, pA, pF, second
from scipy.integrate import quad
from scipy.special import erfcx

import neuroenergetics as ne
from brian_models import ELIF, EnergyMeanField, MAdExp, Model
from brian_models.energy_mean_field import equations

CELL = {"C_m": 200 * pF, "g_L": 10 * nS, "E_0": -65 * mV, "V_th": -50 * mV, "V_reset": -60 * mV}
LIF = ELIF(**CELL).without_energy()
ENERGY = {"delta": 0.005, "tau_e": 50 * ms, "E_f": -52 * mV, "E_d": 0 * mV, "E_u": -50 * mV}
DRIVEN = {"background": 2 * kHz, "w_background": 25 * pA, "w_ex": 10 * pA, "local_ex": 8}


def steady(field):
    return ne.simulate(field, 1 * second, sample=100 * ms).isel(time=-1)


def test_without_noise_the_rate_is_that_of_the_lif_neuron():
    currents = np.array([100, 160, 200, 400])  # The rheobase is 150 pA.
    rates = [1000 * steady(LIF.replace(I_e=x * pA).mean_field()).r.item() for x in currents]
    mu = -65 + currents[1:] / 10
    exact = 1000 / (2 + 20 * np.log((mu + 60) / (mu + 50)))
    assert rates == pytest.approx([0, *exact], rel=0.005, abs=1e-6)


@pytest.mark.parametrize("mu", [-53, -51.5, -50, -46])
def test_under_many_small_inputs_the_rate_is_siegerts(mu):
    """Inputs of 0.02 mV at 500 kHz add 200 mV to the mean, and have a sigma of 2 mV."""
    cell = LIF.replace(I_e=(mu + 65 - 200) * 10 * pA)
    field = cell.mean_field(synapses="delta", background=500 * kHz, w_background=0.02 * mV)
    integral, _ = quad(lambda u: erfcx(-u), (-60 - mu) / 2, (-50 - mu) / 2)
    siegert = 1000 / (2 + 20 * np.sqrt(np.pi) * integral)
    assert 1000 * steady(field).r.item() == pytest.approx(siegert, rel=0.1, abs=1)


def test_a_silent_region_settles_where_its_cell_rests():
    cell = ELIF.preset("fig3", I_e=-20 * pA)
    start = {"V_m": -60 * mV, "epsilon": 0.3}
    end = ne.simulate(cell.mean_field(), 20 * second, start=start, sample=1 * second).isel(time=-1)
    assert end.V_m.item() == pytest.approx(cell.rest()["V_m"] / mV, abs=0.01)
    assert end.epsilon.item() == pytest.approx(cell.rest()["epsilon"], abs=1e-3)


@pytest.mark.filterwarnings("ignore:.*without the energy to spike")
@pytest.mark.parametrize("permanent", [False, True])
def test_spent_energy_returns_unless_death_is_permanent(permanent):
    field = ELIF(permanent_death=permanent).mean_field()
    end = ne.simulate(field, 1 * second, start={"epsilon": 0.0}).epsilon[-1]
    assert end == 0 if permanent else end > 0.2


@pytest.mark.slow
def test_simulate_sweep_and_continuation_find_the_same_state():
    field = ELIF(**CELL, **ENERGY, I_e=200 * pA).mean_field(**DRIVEN)
    health = [0.6, 1.0]
    swept = ne.sweep(field, 2 * second, over={"alpha": health}, sample=1 * second, progress=False)
    branch = ne.continuation(field, "alpha", (0.5, 1.1))
    for alpha, rate in zip(health, swept.r.isel(time=-1).values, strict=True):
        alone = ne.simulate(field.replace(alpha=alpha), 2 * second, sample=1 * second)
        rest = max(branch.equilibria_at(alpha), key=lambda found: found.state["r"])
        assert rest.stable
        assert rate == alone.r[-1] > 0.005
        assert rest.state["r"] / kHz == pytest.approx(rate, rel=1e-3)


@pytest.mark.parametrize(
    ("neuron", "synapses", "method"),
    [
        ("ELIF", "psc_alpha", "rk2"),
        pytest.param("MAdExp", "cond_exp", "rk4", marks=pytest.mark.slow),
        pytest.param("ELIF", "delta", "heun", marks=pytest.mark.slow),
    ],
)
def test_brian2_integrates_it_alike(neuron, synapses, method):
    field = EnergyMeanField(
        neuron=neuron, synapses=synapses, background=1 * kHz, local_ex=2, I_e=160 * pA, delta=0.01
    )
    group = field.group(1, dt=0.5 * ms, method=method)
    Network(group).run(40 * ms)
    ours = ne.simulate(field, 40 * ms, dt=0.5 * ms, method=method, sample=40 * ms).isel(time=-1)
    assert group.r[0] > 5 * Hz
    assert group.r[0] / kHz == pytest.approx(ours.r.item(), rel=1e-6)
    assert group.epsilon[0] == pytest.approx(ours.epsilon.item(), rel=1e-6)


@pytest.mark.slow
def test_a_group_follows_a_failure_under_a_scripts_names():
    field = ELIF(**CELL, **ENERGY, I_e=200 * pA).mean_field(**DRIVEN)
    group = field.group(2, varying={"alpha": "1 - 5*t/second"}, names={"r": "nu"}, dt=0.5 * ms)
    Network(group).run(100 * ms)
    failure = ne.protocols.ramp("alpha", to=0.5, duration=100 * ms)
    ours = ne.simulate(field, 100 * ms, protocol=failure, dt=0.1 * ms, sample=10 * ms)
    assert group.nu[:] / kHz == pytest.approx([ours.r[-1].item()] * 2, rel=1e-3)
    assert ours.r[-1] > 1.05 * ours.r[5] > 0.005


def test_it_keeps_the_cell_and_survives_storage(tmp_path):
    cell = MAdExp.preset("RS")
    field = cell.mean_field(synapses="cond_exp", background=1 * kHz, w_background=0.5 * nS)
    assert field.cell == cell
    assert pickle.loads(pickle.dumps(field)) == field
    assert Model.from_json(field.to_json()) == field


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ELIF().mean_field(synapses="delta", w_ex=5 * pA), "w_ex"),
        (lambda: ELIF().mean_field(w_ex=5 * pA).replace(synapses="delta"), "Give it along"),
        (lambda: ELIF().mean_field(background=-1 * Hz), "background must"),
        (lambda: ELIF().mean_field(tau_w=5 * ms), "no parameter 'tau_w'"),
        (lambda: ELIF().mean_field().group(1, method="exact"), "must be one of 'euler'"),
        (lambda: EnergyMeanField(V_reset=-40 * mV), "V_reset must lie below V_th"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(Exception, match=message):
        call()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"w_background": 2000 * pA}, "many small ones"),
        ({"w_projection": 2000 * pA}, "many small ones"),
        ({"V_reset": -45 * mV}, r"may burst \(V_th = -50 mV, V_reset = -45 mV\)"),
        ({"delta": 0.2}, "a spike costs"),
        ({"local_ex": 800}, "fire in synchrony"),
        ({"background": 0 * Hz, "I_e": 200 * pA}, "out of synchrony"),
        ({"delta": [0.01, 0.2, 0.2]}, "at index 1"),
    ],
)
def test_it_refuses_to_break_its_assumptions_unless_told_to(changes, message):
    field = MAdExp(**CELL).mean_field(**DRIVEN)
    with pytest.raises(ValueError, match=message):
        field.replace(**changes)
    lenient = field.replace(strict=False, **changes)
    assert Model.from_json(lenient.to_json()) == pickle.loads(pickle.dumps(lenient)) == lenient


def in_tvb(field):
    pytest.importorskip("tvb.simulator")
    converted = ne.tvb.to_model(field)
    converted.delta = np.array([0.2])
    converted.configure()


COSTLY = ne.protocols.ramp("delta", to=0.2, at=2 * ms, duration=2 * ms)
PAIR = nx.DiGraph([("a", "b")])
RANGES = {"delta": (0.01, 0.2), "alpha": (0.9, 1)}
PATHS = {
    "per_region": lambda x: ne.simulate(x, 4 * ms, network=PAIR, per_region={"delta": {"b": 0.2}}),
    "protocol": lambda x: ne.simulate(x, 4 * ms, protocol=COSTLY),
    "sweep": lambda x: ne.sweep(x, 4 * ms, over={"delta": [0.01, 0.2]}),
    "tvb": in_tvb,
    "continuation": lambda x: ne.continuation(x, "delta", RANGES["delta"]),
    "curves": lambda x: ne.bifurcation_curves(x, RANGES),
    "varying": lambda x: Network(x.group(1, varying={"delta": "t/ms"})).run(1 * ms),
}


@pytest.mark.parametrize(
    "path",
    [*list(PATHS)[:3], *(pytest.param(x, marks=pytest.mark.slow) for x in list(PATHS)[3:])],
)
def test_no_path_takes_it_beyond_its_assumptions(path):
    with pytest.raises((ValueError, FloatingPointError), match=r"a spike costs.*strict=False"):
        PATHS[path](EnergyMeanField())
    if path in ("per_region", "protocol"):
        assert not ne.model_of(PATHS[path](EnergyMeanField(strict=False))).strict


def test_an_earlier_versions_model_opens_as_todays_and_runs_only_if_told_to():
    today = MAdExp.preset("RB").mean_field(strict=False)
    content = json.loads(today.to_json())
    del content["options"]["strict"]
    content["equations"] = equations(True, "psc_alpha", block=False).split("\n")
    stored = Model.from_json(json.dumps(content))
    assert stored.replace(strict=False) == today
    with pytest.raises(ValueError, match="may burst"):
        ne.simulate(stored, 2 * ms)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "currents"),
    [
        (MAdExp, {"AS": [75, 100, 300], "DA": [75, 200], "RS": [300], "ER": [300]}),
        (ELIF, {"fig3": [20, 35], "fig5-0.2": [50], "fig4": [200, 300], "fig5-0.6": [200]}),
    ],
)
def test_it_is_in_block_where_its_cell_is(kind, currents):
    sets = [kind.preset(x, I_e=I * pA).parameters for x in currents for I in currents[x]]
    cells = kind(**{name: Quantity([each[name] for each in sets]) for name in sets[0]})
    spiking, field = (
        ne.simulate(x, 8 * second, sample=10 * ms, progress=False).sel(time=slice(5005, None))
        for x in (cells, cells.mean_field())
    )
    rates = spiking.spikes.sum("time").values / 3
    assert (rates == 0).sum() == 3
    assert 1000 * field.r.mean("time").values == pytest.approx(rates, rel=0.2, abs=0.05)
    for name, error in {"V_m": 0.3, "epsilon": 0.005}.items():
        assert field[name][-1, rates == 0].values == pytest.approx(
            spiking[name][-1, rates == 0].values, abs=error
        )


@pytest.mark.slow
def test_block_ends_with_the_current_that_holds_it():
    cell = MAdExp.preset("AS", I_e=[200, 200] * pA)
    relief = ne.protocols.step("I_e", to=[0, 200] * pA, at=3 * second)
    again = relief + ne.protocols.step("I_e", by=[70, 0] * pA, at=5 * second)
    spiking, field = (
        ne.simulate(x, 8 * second, sample=10 * ms, protocol=again).sel(time=slice(6005, None))
        for x in (cell, cell.mean_field())
    )
    rates = spiking.spikes.sum("time").values / 2
    assert rates[0] > 10
    assert 1000 * field.r.mean("time").values == pytest.approx(rates, rel=0.1, abs=0.05)

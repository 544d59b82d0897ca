"""A brain or a population run as mean fields, against its spiking cells."""

from functools import partial

import numpy as np
import pytest
from brian2 import Hz, Network, kHz, mmolar, ms, mV, nS, pA, pF, second

import connectomes
import neuroenergetics as ne
from brian_models import ELIF, IonExchange, MAdExp, network_group
from brian_models.groups.synapses import KINDS
from neuroenergetics.brain import SpikingBrain
from neuroenergetics.protocols import jump, ramp, step

MEMBRANE = {
    "C_m": 180 * pF, "g_L": 11 * nS, "E_0": -64 * mV, "E_u": -55 * mV, "E_f": -58 * mV,
    "E_d": -10 * mV, "V_th": -52 * mV, "V_reset": -61 * mV, "delta": 0.01, "epsilon_c": 0.1,
    "tau_e": 150 * ms, "tau_syn_ex": 1.5 * ms, "tau_syn_in": 4 * ms,
}  # fmt: skip
CELLS = {
    "eLIF": ELIF(**MEMBRANE),
    "mAdExp": MAdExp(**MEMBRANE, Delta_T=2 * mV, a=1.5 * nS, b=6 * pA, tau_w=80 * ms),
}
WEIGHTS = {
    "psc_alpha": (14 * pA, 14 * pA), "psc_exp": (38 * pA, 38 * pA), "delta": (0.3 * mV, 0.8 * mV),
    "cond_alpha": (0.26 * nS, 0.45 * nS), "cond_exp": (0.7 * nS, 1.2 * nS),
}  # fmt: skip
FAILURE = ramp("alpha", to=0.5, at=20 * ms, duration=40 * ms, regions="CTX1_R")


def brain_of(cell=CELLS["eLIF"], synapses="psc_alpha", cells=10, highest=130):
    w_ex, w_in = WEIGHTS[synapses]
    return SpikingBrain(
        cell.replace(I_e=np.linspace(0, highest, 12) * pA),
        connectomes.normalised(connectomes.generated_brain(12), "mean input"),
        cells=cells,
        synapses=synapses,
        coupling=6,
        w_ex=w_ex,
        w_in=w_in,
        background=1800 * Hz,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("neuron", "synapses"), list(zip(["eLIF", "mAdExp"] * 3, KINDS, strict=False))
)
def test_it_follows_the_spiking_brain(neuron, synapses):
    brain = brain_of(CELLS[neuron], synapses, cells=100, highest=130 if neuron == "eLIF" else 220)
    cells, field = (
        brain.run(1 * second, record="epsilon", progress=False, **where)[["rate", "epsilon"]]
        .sel(time=slice(400, None))
        .mean("time")
        for where in ({"target": "numpy"}, {"simulator": "mean-field"})
    )
    assert cells.rate.min() < 10
    assert cells.rate.max() > 35
    share, least = (0.1, 1) if neuron == "eLIF" else (0.2, 2)
    assert field.rate.values == pytest.approx(cells.rate.values, rel=share, abs=least)
    assert field.epsilon.values == pytest.approx(cells.epsilon.values, abs=0.03)


def test_the_dataset_is_that_of_the_cells_without_spikes(tmp_path):
    brain = brain_of()
    options = {"protocol": FAILURE, "record": None, "per_region": {"alpha": {"TH1_R": 0.7}}}
    cells = brain.run(60 * ms, target="numpy", **options)
    field = brain.run(60 * ms, simulator="mean-field", **options)
    assert set(field) == {name for name in cells if "spike" not in cells[name].dims}
    assert all(field[name].identical(cells[name]) for name in cells.coords)
    for name in field:
        assert (field[name].dims, field[name].attrs) == (cells[name].dims, cells[name].attrs)
    assert abs(field.epsilon - cells.epsilon).max() < 0.03
    ne.save(field, tmp_path / "field.nc")
    assert ne.load(tmp_path / "field.nc").equals(field)


def test_the_model_and_network_of_a_brain_give_its_run():
    brain = brain_of()
    model, network = brain.mean_field()
    shared = {"protocol": FAILURE, "record": "V_m", "dt": 0.5 * ms, "sample": 10 * ms}
    run = brain.run(100 * ms, simulator="mean-field", **shared)
    shared |= {"network": network, "speed": brain.speed, "progress": False}
    swept = ne.sweep(model, 100 * ms, over={"coupling": [0, 1]}, **shared).sel(time=run.time)
    assert abs(swept.V_m.sel(coupling=1) - run.V_m).max() < 1e-9
    assert abs(swept.V_m.sel(coupling=0) - run.V_m).max() > 0.1


@pytest.mark.slow
@pytest.mark.parametrize("simulator", ["brian2", "tvb"])
def test_other_simulators_run_the_network_too(simulator):
    brain = brain_of(CELLS["mAdExp"], "cond_exp", highest=220)
    model, network = brain.mean_field()
    options = {"network": network, "speed": brain.speed}
    ours = ne.simulate(model, 100 * ms, dt=0.1 * ms, method="euler", **options).r[-1].values
    if simulator == "brian2":
        group = network_group(model, dt=0.1 * ms, method="euler", **options)
        Network(group).run(100 * ms)
        theirs = group.r[:] / kHz
    else:
        euler = pytest.importorskip("tvb.simulator.integrators").EulerDeterministic(dt=0.1)
        converted = ne.tvb.to_simulator(model, integrator=euler, record="r", **options)
        theirs = converted.run(simulation_length=100)[0][1][-1, 0, :, 0]
    assert ours.max() > 0.03
    assert theirs == pytest.approx(ours, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("neuron", ["eLIF", pytest.param("mAdExp", marks=pytest.mark.release)])
def test_compare_takes_energy_neurons(neuron):
    both = ne.compare(
        CELLS[neuron],
        300 * ms,
        n=200,
        background=1800 * Hz,
        w_background=14 * pA,
        protocol=step("I_e", by=120 * pA, at=50 * ms),
        after=150 * ms,
        target="numpy",
        progress=False,
    )
    assert both.values["r"][0] > 0.015
    assert abs(both.errors["r"]) < (0.1 if neuron == "eLIF" else 0.2)
    assert both.rms["epsilon"] < 0.03
    assert len(both.plot().axes) == len(both.values) + 1


def test_cells_that_differ_get_a_mean_field_each():
    def rate(I_e):
        cell = CELLS["eLIF"].replace(I_e=I_e * pA)
        return ne.populations.simulate(cell, 50 * ms, n=2, simulator="mean-field").rate.values

    assert rate([0, 300]) == pytest.approx((rate(0) + rate(300)) / 2)
    assert rate([0, 300])[-1] > 1.5 * rate(150)[-1]


def test_what_a_mean_field_cannot_follow_is_refused():
    with pytest.raises(ValueError, match="puts the cells in step"):
        brain_of().run(20 * ms, simulator="mean-field", protocol=jump("V_m", by=5 * mV))
    ions = SpikingBrain(IonExchange(), connectomes.generated_brain(12), cells=5)
    with pytest.raises(TypeError, match="knows no synapses"):
        ions.run(20 * ms, simulator="mean-field")


@pytest.mark.slow
def test_bursting_cells_run_as_mean_fields_only_if_told_to():
    cell, quick = MAdExp.preset("RB"), {"simulator": "mean-field"}
    calls = [
        brain_of(cell).mean_field,
        partial(brain_of(cell).run, 20 * ms, **quick),
        partial(ne.populations.simulate, cell, 2 * ms, n=2, **quick),
        partial(ne.compare, cell, 2 * ms, n=2, target="numpy"),
    ]
    for call in calls:
        with pytest.raises(ValueError, match="may burst"):
            call()
    assert not calls[0](strict=False)[0].strict
    assert calls[1](strict=False).attrs["strict"] == 0


@pytest.mark.slow
def test_ion_exchange_cells_run_as_their_classes():
    cells = IonExchange(K_bath=12.5 * mmolar, J=1, Delta=1 * mV / ms)
    run = partial(ne.populations.simulate, duration=5 * second, n=2, simulator="mean-field")
    classes = ne.simulate(cells.mean_field(classes=8), 5 * second, record="r", progress=False)
    assert float(run(cells).rate.mean()) == pytest.approx(1000 * float(classes.r.mean()), rel=0.03)
    with pytest.raises(ValueError, match="one population"):
        run(cells.replace(K_bath=[5, 20] * mmolar))


def test_the_step_suits_the_values_that_a_protocol_brings():
    quicker = step("g_L", to=500 * nS, at=20 * ms, regions="left")
    options = {"simulator": "mean-field", "protocol": quicker, "record": "V_m"}
    usual, fine = (brain_of().run(100 * ms, dt=dt, **options) for dt in (None, 0.01 * ms))
    assert usual.V_m[-1].values == pytest.approx(fine.V_m[-1].values, abs=0.05)
    with pytest.raises(ne.SimulationError, match="Steps of 1 ms turned unstable"):
        brain_of().run(30 * ms, dt=1 * ms, **options)

"""Models as users write them, under default settings, against values from other simulators."""

import numpy as np
import pytest
from brian2 import cm, mmolar, ms, msiemens, mV, pA, pF, second, uF

import neuroenergetics as ne
from brian_models import IonExchange, MAdExp, Model


def spikes(model, duration, **options):
    return ne.simulate(model, duration, record="spikes", progress=False, **options).spikes.sum()


def test_a_continued_run_does_not_inherit_a_step_that_has_become_too_long():
    model = IonExchange(K_bath=12.5 * mmolar)
    first = ne.simulate(model, 1 * second, progress=False)
    assert spikes(model.replace(C_m=0.08 * pF), 2 * second, start=first) == 165


def test_added_noise_counts_like_the_models_own():
    model, strength = IonExchange.preset("block"), 2 * mV / ms**0.5
    assert spikes(model, 5 * second, noise={"V_m": strength}, seed=1) == pytest.approx(123, abs=3)


def test_a_reset_that_reads_what_is_constant_over_dt():
    model = Model.from_equations(
        """
        dv/dt = (2 - v - w)/(10*ms) : 1
        dw/dt = -w/(100*ms) : 1
        before = v : 1 (constant over dt)
        """,
        threshold="v > 1",
        reset="v = 0; w += 0.3*before",
    )
    assert spikes(model, 200 * ms) == 9


def test_a_boolean_subexpression():
    text = "dv/dt = (2 + int(high) - v)/(10*ms) : 1 \n high = v > 0.5 : boolean"
    period = 10 * np.log(2 / 1.5 * 2.5 / 2)
    model = Model.from_equations(text, threshold="v > 1", reset="v = 0")
    assert spikes(model, 50 * ms) == 50 // period


def test_a_model_per_unit_area():
    text = "dv/dt = -J/c : volt \n J = g*v : amp/meter**2"
    model = Model.from_equations(text, c=uF / cm**2, g=msiemens / cm**2, start={"v": 1 * mV})
    assert ne.simulate(model, 1 * ms).v[-1] == pytest.approx(np.exp(-1))


SLOW_TO_RECOVER = Model.from_equations(
    """
    dv/dt = (30*mV - v)/(10*ms) : volt (unless refractory)
    dslow/dt = (2*ms - slow)/(10*ms) : second
    """,
    threshold="v > 10*mV",
    reset="v = 0*mV; slow += 20*ms",
    refractory="slow",
    start={"slow": 2 * ms},
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "duration", "count"),
    [(MAdExp.preset("DB", I_e=300 * pA), 2000, 75), (SLOW_TO_RECOVER, 200, 14)],
)
def test_neuron_at_its_usual_step(model, duration, count):
    h = pytest.importorskip("neuron").h
    h.load_file("stdrun.hoc")
    h.CVode().active(0)
    h.dt, cell = 0.025, ne.neuron.Cell(model)
    h.finitialize()
    h.continuerun(duration)
    assert len(cell.spike_times) == count

"""Which source a model gets, what the source says, and what is refused. Nothing is compiled."""

import re

import pytest
from brian2 import ms, mV

import connectomes
import neuroenergetics as ne
from brian_models import ELIF, KDQIF, IonExchange, KDMeanField, MAdExp, Model, Parameter
from nestml_models import SOURCES, create, install, params, source
from nestml_models.nest_model import nest_model
from nestml_models.tuned import tuned_source
from tests.nestml_models.foreign_neurons import LinearELIF


def leaky(equation="(I - v)/tau", reset="v = 0", **parameters):
    return Model.from_equations(
        f"dv/dt = {equation} : 1", threshold="v > 1", reset=reset, I=2, tau=10 * ms, **parameters
    )


def test_source_declares_the_model():
    text = re.sub(" +", " ", source(MAdExp.preset("RS"), synapses="cond_exp"))
    assert "C_m pF = 104.0 pF [[C_m > 0 pF]] # Membrane capacitance" in text
    assert "V_m mV = -70.397" in text
    equations = text.partition(" equations:")[2].partition(" parameters:")[0]
    assert {"V_m", "w", "epsilon", "g_ex", "g_in"} <= set(re.findall(r"(\w+)' = ", equations))
    assert "V_m = V_reset" in text
    assert MAdExp.doi in text
    share = Parameter(0.5, "Share that gets through", "between 0 and 1")
    assert "[[p >= 0 and p <= 1]]" in source(leaky("(p*I - v)/tau", p=share))


def test_a_quotient_of_whole_numbers_is_not_rounded():
    assert "floor(v / 3.0)" in source(leaky("(I - v // 3)/tau"))


def test_tuned_source_serves_only_the_equations_that_it_was_written_for():
    class Renamed(ELIF):
        pass

    assert nest_model(Renamed(), "psc_exp").source.name == "elif_psc_exp"
    assert "integrate_odes()" in nest_model(LinearELIF(), "psc_exp").source.text
    assert "integrate_odes()" in nest_model(IonExchange(form="averaged"), None).source.text


def test_one_build_serves_all_values_and_no_other_equations():
    assert (
        nest_model(leaky(), None).source.text == nest_model(leaky().replace(I=3), None).source.text
    )
    assert (
        nest_model(leaky(), None).source.name != nest_model(leaky(reset="v = -1"), None).source.name
    )


@pytest.mark.parametrize(
    ("model", "synapses", "words"),
    [
        (lambda: leaky(reset="v = rand()"), None, r"rand\(\) in .* cannot be translated"),
        (lambda: leaky("(I - arctan(v))/tau"), None, "NESTML has no function a(rc)?tan"),
        (lambda: leaky("(I - step*v)/tau", step=1), None, "name 'step', which NESTML uses"),
        (lambda: IonExchange(J=1), None, "are coupled"),
        (KDQIF, None, r"is a population.*Use create\(\)"),
        (lambda: leaky(method="euler"), None, "method='euler', but NEST"),
        (KDMeanField, None, "no threshold"),
        (leaky, "psc_alfa", "Did you mean 'psc_alpha'"),
    ],
)
def test_what_cannot_be_translated_is_refused_by_name(model, synapses, words):
    with pytest.raises(ValueError, match=words):
        source(model(), synapses=synapses)


@pytest.mark.parametrize(
    "attempt",
    [
        lambda model, nest: source(model),
        lambda model, nest: install(model),
        lambda model, nest: create(model, 2),
        lambda model, nest: ne.populations.simulate(model, 10 * ms, n=2, simulator="nest"),
        lambda model, nest: ne.brain.SpikingBrain(model, connectomes.generated_brain(12)).run(
            10 * ms, simulator="nest"
        ),
        lambda model, nest: ne.populations.drive_nest(
            nest.Create("iaf_psc_alpha"), model, ne.protocols.wait(1 * ms)
        ),
    ],
    ids=["source", "install", "create", "population", "brain", "drive_nest"],
)
def test_pooled_states_are_refused_before_any_build(attempt, empty_nest, tmp_path, monkeypatch):
    monkeypatch.setenv("NEUROENERGETICS_CACHE", str(tmp_path))
    model = Model.from_equations(
        "dv/dt = (I*O2 - v)/tau : 1\ndO2/dt = (1 - O2 - v)/tau : 1",
        threshold="v > 1", reset="v = 0", pooled=["O2"], I=2, tau=10 * ms,
    )  # fmt: skip
    with pytest.raises(ValueError, match=r"O2 \(pooled\).*NEST"):
        attempt(model, empty_nest)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("form", IonExchange.choices["form"].values)
def test_no_name_of_ours_is_taken_by_the_translation(form):
    assert "dK_i' = " in source(IonExchange(form=form))


def test_params_refuse_what_nest_does_not_have():
    class Changed(ELIF):
        reset = "V_m = E_0"

    class Renamed(ELIF):
        pass

    assert params(Renamed()) == params(ELIF())
    for model in (Changed(), KDMeanField()):
        with pytest.raises(TypeError, match="no NESTML source"):
            params(model)
    with pytest.raises(TypeError, match="Expected a model"):
        params(ELIF)
    with pytest.raises(ValueError, match="Did you mean 'cond_exp'"):
        params(ELIF(), synapses="cond_ex")


def test_params_do_not_drop_the_populations_coupling():
    with pytest.raises(ValueError, match=r"J must be 0.*J = 0\.1"):
        params(IonExchange(J=0.1))
    with pytest.raises(ValueError, match=r"use nestml_models\.create"):
        params(IonExchange(Delta=1 * mV / ms))


def test_params_do_not_take_a_reduction_for_the_full_neuron():
    with pytest.raises(TypeError, match="form='averaged' have no NESTML source"):
        params(IonExchange(form="averaged"))


@pytest.mark.parametrize("name", SOURCES)
def test_readable_copies_are_those_of_the_templates(name):
    text = tuned_source(name).text
    assert SOURCES[name].read_text() == text, "Run: python -m nestml_models.tuned"

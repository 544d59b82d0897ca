"""Models to and from JSON."""

import json
import pickle
import sys

import numpy as np
import pytest
from brian2 import cm, kelvin, mmolar, ms, msiemens, mV, nA, pA, pF, uF

import brian_models as bm
from brian_models import ELIF, Input, KDMeanField, MAdExp, Model, Parameter
from brian_models.definition import traits

STOCK = [kind for name in bm.__all__ if hasattr(kind := getattr(bm, name), "presets")]
NEURON = Model.from_equations(
    "du/dt = (-g*u + drive/cm**2)/C + sigma*xi : volt (unless refractory)\ndv/dt = -v/tau : 1",
    threshold="u > 10*mV",
    reset="u = 0*mV; v += T/kelvin",
    refractory="tau",
    start={"u": [1, 2, 3] * mV},
    inputs={"u_in": Input("u", over="neighbours")},
    observables={"u_mean": "mean(u)"},
    voltage="u",
    current="drive",
    g=0.3 * msiemens / cm**2,
    C=1 * uF / cm**2,
    drive=Parameter(0.1 * nA, "The input", "positive"),
    sigma=0.7 * mV / ms**0.5,
    tau=3 * ms,
    T=310 * kelvin,
)


def again(model):
    return Model.from_json(model.to_json())


def edited(model, **changes):
    return json.dumps(json.loads(model.to_json()) | changes)


@pytest.mark.filterwarnings("error:The .*")
@pytest.mark.parametrize("kind", [kind for kind in STOCK if kind is not Model])
def test_stock_models_with_every_preset_and_option(kind):
    models = [kind(), *map(kind.preset, kind.presets)]
    for name, option in kind.choices.items():
        for value in option.values[:4]:  # Only the numbers of classes are more.
            try:
                models.append(kind(**{name: value}))
            except ValueError:
                continue
    for model in models:
        assert again(model) == model
        assert vars(again(model)).keys() == vars(model).keys()


@pytest.mark.filterwarnings("error:The .*")
@pytest.mark.parametrize(
    "model",
    [
        NEURON,
        traits.with_synapses(NEURON, "cond_exp").replace(E_in=-3 * mV),
        MAdExp.preset("RS").without_energy(),
        ELIF(I_e=np.random.default_rng(0).random(200) * nA / 3, alpha=np.linspace(0.1, 1, 200)),
        bm.IonExchange(K_bath=[5.5, 1 / 3] * mmolar),
    ],
)
def test_every_bit_and_role_is_kept(model):
    back = again(model)
    assert back == model
    assert (back.voltage, back.current, back.inputs) == (model.voltage, model.current, model.inputs)
    assert {n: (p.meaning, p.range, p.dimension) for n, p in back.table.items()} == {
        n: (p.meaning, p.range, p.dimension) for n, p in model.table.items()
    }
    assert back.to_json() == model.to_json()


def test_the_text_can_be_read_and_edited():
    text = ELIF().to_json()
    assert '\n    "C_m": {"value": 100.0, "unit": "pF"},\n' in text
    assert Model.from_json(text.replace('100.0, "unit": "pF"', '90, "unit": "pF"')).C_m == 90 * pF
    with pytest.raises(ValueError, match="C_m must be positive"):
        Model.from_json(text.replace('100.0, "unit": "pF"', '-1, "unit": "pF"'))
    with pytest.raises(ValueError, match="'furlong' is not a unit"):
        Model.from_json(text.replace('"pF"', '"furlong"'))
    assert "dV_m/dt = 2*" in Model.from_json(text.replace("dV_m/dt = ", "dV_m/dt = 2*")).text
    with pytest.raises(ValueError, match="right side of the equation for v"):
        Model.from_json(NEURON.to_json().replace("-v/tau", "-v"))


def define():
    class Leaky(ELIF):
        table = {**ELIF.table, "leak": Parameter(2 * pA, "A further current")}

        @property
        def text(self):
            return super().text.replace("I_e", "I_e - leak")

        def rest(self):
            return {"V_m": -61 * mV, "epsilon": 0.4}

    return Leaky


def test_a_class_of_ones_own_is_used_if_it_is_defined_and_else_stood_in_for():
    model = define()(leak=5 * pA)
    text, equations = model.to_json(), model.text
    assert Model.from_json(text) == model
    with pytest.warns(UserWarning, match="Gone is not defined here.* lacks the class's rest"):
        stand_in = Model.from_json(text.replace("Leaky", "Gone"))
    assert (stand_in.name, stand_in.text, stand_in.leak) == ("Gone", equations, 5 * pA)
    assert stand_in.rest() == {"V_m": -61 * mV, "epsilon": 0.4}
    assert not traits.is_stock(stand_in)
    assert pickle.loads(pickle.dumps(stand_in)) == stand_in.replace(leak=5 * pA)
    assert again(stand_in).text == equations
    with pytest.raises(ValueError, match="permanent_death must be one of"):
        stand_in.replace(permanent_death=True)


def test_a_lost_method_raises_rather_than_give_the_librarys_answer():
    own = type("Own", (ELIF,), {"mean_field": lambda cells: KDMeanField()})
    with pytest.warns(UserWarning, match="lacks the class's mean_field"):
        stand_in = again(Model.from_json(own().to_json().replace("Own", "Gone")))
    with pytest.raises(TypeError, match=r"Gone had its own mean_field\(\)"):
        stand_in.mean_field()


@pytest.mark.parametrize(
    ("sound", "stored", "message"),
    [("v = 0*mV", "v = -65", "reset gives v"), ("v > 9*mV", "floor(v) > 9*mV", "rounds v")],
)
def test_a_model_that_is_no_longer_accepted_still_opens(sound, stored, message):
    model = Model.from_equations("dv/dt = mV/ms : volt", threshold="v > 9*mV", reset="v = 0*mV")
    opened = Model.from_json(model.to_json().replace(sound, stored))
    assert stored in (opened.threshold, opened.reset)
    with pytest.raises(ValueError, match=message):
        traits.system(opened)


def test_a_class_that_has_changed_is_not_mistaken_for_the_stored_one():
    changed = type("Decay", (Model,), {"text": "dx/dt = -2*x/ms : 1", "positive": ("x",)})
    text = changed().to_json().replace("-2*x", "-1*x")
    with pytest.warns(UserWarning, match="Decay is not as it was"):
        model = Model.from_json(text)
    assert not isinstance(model, changed)
    assert (model.text, model.positive) == ("dx/dt = -1*x/ms : 1", ("x",))


def test_reading_imports_and_runs_nothing(tmp_path, monkeypatch):
    (tmp_path / "elsewhere.py").write_text("raise SystemExit")
    monkeypatch.syspath_prepend(tmp_path)
    named = {"class": "elsewhere.Field", "derives_from": "brian_models.KDMeanField"}
    assert Model.from_json(edited(KDMeanField(), **named)).name == "Field"
    assert "elsewhere" not in sys.modules
    for code in ("print(1)", "u.real", "'text'"):
        with pytest.raises(ValueError, match="only arithmetic"):
            Model.from_json(NEURON.to_json().replace("u > 10*mV", code))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("model.json", "not a JSON text"),
        ("[1]", "not a model"),
        (edited(ELIF(), format_version=3), "format version 3"),
        (edited(ELIF(), **{"class": "brian_models.HH"}), "no model brian_models.HH"),
        ('{"format": "neuroenergetics model", "format_version": 1}', "damaged"),
    ],
    ids=range(5),
)
def test_texts_that_are_no_model(text, message):
    with pytest.raises(ValueError, match=message):
        Model.from_json(text)

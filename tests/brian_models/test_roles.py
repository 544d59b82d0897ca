"""What a user's model says of its states, its step and its bounds."""

import pickle

import brian2
import numpy as np
import pytest
from brian2 import Hz, mmolar, ms, mV, nS, pF

import brian_models as bm
from brian_models import ELIF, MAdExp, Model, Parameter
from brian_models.definition import traits

TEXT = """
dv/dt = (E - v)/tau : volt
dATP/dt = (O2 - ATP)/tau : mmolar
dO2/dt = -O2*use : mmolar
duse/dt = -use/tau : Hz
K_o = 2*O2 : mmolar
"""
CODE = {"threshold": "v > -50*mV", "reset": "v = E; use += 1*Hz"}
VALUES = {"E": -70 * mV, "tau": 10 * ms}
ROLES = {
    "resource": "ATP",
    "pooled": ["O2"],
    "extracellular": ["K_o"],
    "positive": ["ATP", "K_o"],
    "limits": {"v": (None, 30 * mV), "ATP": (0, "K_o")},
    "method": "euler",
    "dt": 0.05 * ms,
}


def from_equations(**roles):
    return Model.from_equations(TEXT, **CODE | VALUES | roles)


def subclass(**roles):
    table = {x: roles.pop(x, Parameter(value)) for x, value in VALUES.items()}
    return type("Own", (Model,), {"text": TEXT, "table": table} | CODE | roles)()


both_ways = pytest.mark.parametrize("make", [from_equations, subclass])


@both_ways
@pytest.mark.filterwarnings("error:The .*")
def test_roles_take_one_form_and_are_kept(make):
    first = make(**ROLES | {"pooled": "O2"})
    changed = first.replace(tau=5 * ms)
    copies = [changed.replace(), Model.from_json(changed.to_json())]
    copies += [pickle.loads(pickle.dumps(changed))] if make is from_equations else []
    assert len({changed, *copies}) == 1
    for model in [first, *copies]:
        assert (model.resource, model.pooled, model.extracellular) == ("ATP", ("O2",), ("K_o",))
        assert (model.positive, model.method, model.dt) == (("ATP", "K_o"), "euler", 0.05 * ms)
        assert model.limits == {"v": ("-inf*mV", "30*mV"), "ATP": ("0*mM", "K_o")}
        assert model.rest()["ATP"] == 0 * mmolar


def test_models_that_differ_in_a_role_differ():
    changes = ROLES | {"tau": Parameter(10 * ms, bounds=(1 * ms, 20 * ms))}
    models = [from_equations(), *(from_equations(**{x: changes[x]}) for x in changes)]
    assert len(set(models)) == len(models)


def test_a_group_follows_the_limits_and_the_method():
    limits = {"x": ("-top", 2 * mV), "f": (None, 1 * Hz / mV)}
    text = "dx/dt = slope/ms : volt\ndy/dt = -y/ms : 1\ndf/dt = Hz/mV/ms : hertz/volt"
    given = {"slope": [-9, 9] * mV, "top": 3 * mV, "start": {"y": 1}}
    cells = Model.from_equations(text, limits=limits, method="euler", **given).group(2)
    brian2.Network(cells).run(2 * ms)
    assert cells.x / mV == pytest.approx([-3, 2])
    assert cells.f[0] * mV / Hz == pytest.approx(1)
    assert cells.y[0] == pytest.approx(0.9**20)


@both_ways
@pytest.mark.parametrize(
    ("roles", "message"),
    [
        ({"pooled": ["o2"]}, "For pooled: .* no state 'o2'. Did you mean 'O2'"),
        ({"pooled": ["K_o"]}, "no state 'K_o'"),
        ({"pooled": ["use"], "reset": "use = 1*Hz"}, "The reset sets use, which is pooled"),
        ({"pooled": ["v"], "reset": "use += 1*Hz"}, "each cell's voltage"),
        ({"seizure_onset": "v"}, "must be a variable and one level"),
        ({"seizure_onset": ("V", 0 * mV)}, "For seizure_onset: .* no variable 'V'"),
        ({"seizure_onset": ("v", 3)}, "The level of seizure_onset"),
        ({"positive": True}, "positive must be a list of names"),
        ({"extracellular": ["tau"]}, "For extracellular: .* no variable 'tau'"),
        ({"resource": ["ATP"]}, "resource needs the name of a state"),
        ({"voltage": "u"}, "For voltage: .* no state 'u'"),
        ({"current": "I"}, "For current: .* no parameter 'I'"),
        ({"limits": (0, 1)}, "limits must be a dict"),
        ({"limits": {"V": (0, None)}}, "Did you mean 'v'"),
        ({"limits": {"v": 0 * mV}}, r"must be \(low, high\)"),
        ({"limits": {"v": (-80, None)}}, "in a unit such as mV"),
        ({"limits": {"v": ("tau", None)}}, "in a unit such as mV"),
        ({"limits": {"v": ("E_min", None)}}, "no parameter 'E_min'"),
        ({"limits": {"v": ("E +", None)}}, "is not an expression"),
        ({"limits": {"v": ([0, 1] * mV, None)}}, "must be one value"),
        ({"limits": {"v": [1, 0] * mV}}, "low < high"),
        ({"method": "Euler"}, "Did you mean 'euler'"),
        ({"dt": 0.1}, "dt must be in a unit such as ms"),
        ({"dt": 0 * ms}, "dt must be one time above zero"),
        ({"E": Parameter(0 * mV, bounds=("V_rest", 0 * mV))}, "no parameter 'V_rest'"),
        ({"E": Parameter(0 * mV, bounds=("tau", 0 * mV))}, "must be in mV"),
    ],
)
def test_a_bad_role_is_refused_by_name(make, roles, message):
    with pytest.raises(ValueError, match=message):
        make(**roles)


@pytest.mark.filterwarnings("error:The .*")
def test_a_subclass_inherits_the_roles_of_the_variables_that_it_keeps():
    def with_text(text):
        model = type("Changed", (bm.KDMeanField,), {"text": text})()
        assert Model.from_json(model.to_json()) == model
        return model.resource, model.seizure_onset

    assert with_text("dC/dt = -C/time_unit : 1") == ("C", None)
    assert with_text("dr/dt = -r/time_unit : 1") == (None, ("r", 0.4))
    assert type("Bare", (bm.ResourceKuramoto,), {"text": "dx/dt = 1/ms : 1"})().resource is None
    assert bm.ResourceKuramoto(resources="fixed").resource is None


def test_a_spike_may_change_a_pool():
    assert from_equations(pooled="use").pooled == ("use",)


def test_the_voltage_is_not_taken_to_be_another_state_in_the_threshold():
    assert from_equations(threshold="ATP > 0*mM and v > E").voltage == "v"
    text, threshold = "dx/dt = -x/ms : 1\ndu/dt = -u/ms : 1", "x > 0 and 1 < u"
    assert Model.from_equations(text, threshold=threshold, resource="x").voltage == "u"


def test_a_method_or_step_is_chosen_if_it_is_not_the_librarys():
    finer = type("Finer", (ELIF,), {"dt": 0.02 * ms})()
    models = [ELIF(), from_equations(), finer, from_equations(**ROLES)]
    assert [traits.is_chosen(x, "dt") for x in models] == [False, False, True, True]
    assert [traits.is_chosen(x, "method") for x in models] == [False, False, False, True]


def test_a_property_must_give_the_one_form():
    assert subclass(pooled=property(lambda model: ("O2",))).pooled == ("O2",)
    with pytest.raises(ValueError, match=r"pooled must return \('O2',\)"):
        subclass(pooled=property(lambda model: "O2"))


def test_a_positive_state_needs_a_start():
    with pytest.raises(ValueError, match="ATP must start positive"):
        from_equations(positive="ATP", start={"ATP": 0 * mmolar})
    with pytest.raises(ValueError, match="ATP must start positive"):
        from_equations(positive="ATP").group(1)
    assert from_equations(positive="ATP").group(1, start={"ATP": 1 * mmolar}).ATP[0] == 1 * mmolar


@pytest.mark.parametrize("name", sorted({"voltage", "current", *ROLES} - {"dt"}))
def test_a_constant_may_be_named_like_a_role(name):
    for value in (2, [2, 3], Parameter(2)):
        model = Model.from_equations(f"dx/dt = ({name} - x)/ms : 1", **{name: value})
        assert np.min(model.parameters[name]) == 2
    assert Model.from_json(model.to_json()) == model
    assert model.replace(**{name: 4}).parameters == {name: 4}
    assert (model.method, model.dt, model.resource, model.limits) == ("rk4", None, None, {})


@pytest.mark.parametrize(
    "kind", [ELIF, MAdExp, bm.EnergyMeanField, bm.KDMeanField, bm.IonExchange, bm.ResourceKuramoto]
)
def test_the_librarys_models_pass_the_checks_of_a_users(kind):
    declared = {name: getattr(kind(), name) for name in ROLES}
    own = type("Own", (kind,), declared)()
    assert {name: getattr(own, name) for name in ROLES} == declared
    assert traits.is_stock(own)


def test_bounds_follow_the_model_and_the_recordings():
    model = MAdExp(alpha=0.5, epsilon_0=4)
    seen = traits.numbers(model) | {"V_recorded": -60, "C_recorded": 100, "g_recorded": 4}
    found = {x: model.table[x].bounds_at(seen) for x in ("C_m", "E_0", "tau_e", "t_ref", "b")}
    assert found == {
        "C_m": (20, 300),
        "E_0": (-90, -40),
        "tau_e": (2.5, 3000),
        "t_ref": (0, 15),
        "b": (0, 400),
    }


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        (5 * nS, r"must be \(low, high\)"),
        ((2 * nS, 1 * nS), "low < high"),
        ((1 * pF, 2 * pF), "in a unit such as nS"),
        ((-1 * nS, 2 * nS), "must be positive"),
    ],
)
def test_bad_bounds_are_refused(bounds, message):
    with pytest.raises(ValueError, match=message):
        Parameter(1 * nS, range="positive", bounds=bounds)


def test_a_model_cannot_be_changed():
    for model in (ELIF(), ELIF().replace(), from_equations(), pickle.loads(pickle.dumps(ELIF()))):
        for name in ("tau", "text", "_values"):
            with pytest.raises(AttributeError, match="cannot be changed"):
                setattr(model, name, 1)
        with pytest.raises(AttributeError, match="cannot be changed"):
            del model._frozen

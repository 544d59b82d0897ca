"""What drawn neurons cannot show: chance, names that collide, and refusals."""

import brian2
import numpy as np
import pytest
from brian2 import Hz, ms, mV

import neuroenergetics as ne
from brian_models import Model
from tests.translation.grammar import Neuron

LEAK = "dv/dt = (I - v)/(10*ms) : 1"
SPIKING = {"threshold": "v > 1", "reset": "v = 0"}


@pytest.mark.slow
def test_a_threshold_sees_the_value_of_a_step_ago():
    lines = ["dv/dt = cos(t/ms)/ms + I*Hz : 1", "before = v : 1 (constant over dt)"]
    spiking = {"threshold": "v > 0.5 and before <= 0.5"}
    neuron = Neuron(lines, {"I": 0}, spiking=spiking)
    _, theirs = neuron.in_brian2(20 * ms, 0.05 * ms)
    run = ne.simulate(neuron.model(), 20 * ms)
    assert len(theirs) == 4
    assert run.time.values[run.spikes.values > 0] == pytest.approx(theirs, abs=0.06)
    with pytest.raises(ValueError, match=r"before, which is \(constant over dt\)"):
        ne.cells.step_response(neuron.model(), 0, 20 * ms)


def test_each_call_draws_a_number_of_its_own_at_each_step():
    model = Model.from_equations(
        """dx/dt = kick/ms : 1
           kick = randn() : 1 (constant over dt)
           da/dt = 0/ms : 1
           db/dt = 0/ms : 1""",
        threshold="rand() < rate*dt",
        reset="a = rand(); b = rand()",
        rate=np.full(50, 500) * Hz,
    )
    options = {"record": ["x", "kick", "a", "b", "spikes"], "seed": 1}
    run = ne.simulate(model, 100 * ms, dt=0.2 * ms, **options)
    assert np.diff(run.x, axis=0) == pytest.approx(0.2 * run.kick.values[:-1])
    assert [run.kick.mean(), run.kick.std()] == pytest.approx([0, 1], abs=0.02)
    assert run.spikes.sum() == pytest.approx(50 * 50, rel=0.06)
    a, b = (run[name].values[run.spikes.values > 0] for name in "ab")
    assert np.quantile(a, [0, 0.25, 0.5, 1]) == pytest.approx([0, 0.25, 0.5, 1], abs=0.03)
    assert abs(np.corrcoef(a, b)[0, 1]) < 0.06

    first = ne.simulate(model, 40 * ms, dt=0.2 * ms, **options)
    assert np.array_equal(ne.simulate(model, 60 * ms, start=first).x[-1], run.x[-1])
    with pytest.raises(ValueError, match=r"has dt in its equations.*Give the model or the run"):
        ne.simulate(model, 100 * ms)


@pytest.mark.slow
def test_divisions_are_those_of_floating_point():
    lines = [
        "dx/dt = -x/ms : 1",
        "dn/dt = 0/ms : 1",
        "ratio = x/int(k > 1) : 1",
        "capped = clip(x/int(x > 0.5), 0, 3) : 1",
        "turns = n // 49 + int(n/49) + ceil(-n/49) + n % 49 : 1",
    ]
    neuron, names = Neuron(lines, {"k": 2}, {"x": 1, "n": 49}), ["ratio", "capped", "turns"]
    theirs, _ = neuron.in_brian2(2 * ms, 0.1 * ms, record=names)
    ours = ne.simulate(neuron.model(), 1.9 * ms, dt=0.1 * ms, record=names)
    for name in names:
        assert ours[name].values == pytest.approx(theirs[name][:, 0])


@pytest.mark.parametrize("name", ["when", "order", "stop", "rule"])
def test_a_state_may_be_named_like_an_attribute(name):
    group = Model.from_equations(f"d{name}/dt = -{name}/ms : 1", start={name: 1}).group(1)
    brian2.Network(group).run(1 * ms)
    assert group.variables[name].get_value() == pytest.approx(np.exp(-1), rel=1e-5)


@pytest.mark.parametrize(
    ("equations", "keywords", "message"),
    [
        (LEAK, {**SPIKING, "refractory": "t - lastspike < ms"}, "lastspike belongs to Brian2"),
        ("dv/dt = I*int(not_refractory)/ms : 1", SPIKING, "not_refractory belongs"),
        ("dv/dt = I*i/N/ms : 1", {}, "N belongs"),
        ("dv/dt = I*threshold/ms : 1", {"threshold": 1}, "threshold is an argument"),
        ("dv/dt = I*floor(v)/ms : volt", {}, "rounds v, which has a unit"),
        (LEAK, {"threshold": "v > 1", "reset": "v = -70*mV"}, "reset gives v a value in .* mV"),
        (LEAK, {**SPIKING, "refractory": "2"}, "must be a time or a condition"),
    ],
)
def test_a_model_is_refused_by_name(equations, keywords, message):
    with pytest.raises(ValueError, match=message):
        Model.from_equations(equations, I=2, **keywords)


def test_what_one_simulator_cannot_do_is_refused_by_name():
    counting = f"{LEAK}\ndspikes/dt = 0/ms : 1"
    with pytest.raises(ValueError, match="spikes as 'spikes'"):
        ne.simulate(Model.from_equations(counting, I=2, **SPIKING), 1 * ms)
    with pytest.raises(ValueError, match="has its own N"):
        Model.from_equations("dv/dt = N*mV/ms : volt", N=7).group(2)
    with pytest.raises(ValueError, match="no function poisson"):
        ne.simulate(Model.from_equations(LEAK, I=2, threshold="poisson(v) > 1"), 1 * ms)
    chancy = Model.from_equations(LEAK, I=2, threshold="v > 1", reset="v = rand()")
    with pytest.raises(ValueError, match=r"have rand\(\)"):
        ne.cells.step_response(chancy, 0, 1 * ms)
    kicked = Model.from_equations(f"{LEAK}\nI = randn() : 1 (constant over dt)")
    with pytest.raises(ValueError, match="randn has a value only at the steps"):
        ne.bifurcations.equilibria(kicked)
    with pytest.raises(ValueError, match="1 / 0 is never a real number"):
        ne.simulate(Model.from_equations("dv/dt = 1/0*mV/ms : volt", start={"v": mV}), 1 * ms)

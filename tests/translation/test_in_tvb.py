"""Drawn neurons and networks in TVB, and what it refuses."""

import networkx as nx
import pytest
from brian2 import metre, ms, second

import neuroenergetics as ne
from brian_models import Model
from tests.translation import grammar
from tests.translation.test_corners import LEAK, SPIKING
from tests.translation.test_drawn_neurons import assert_same, seeds

integrators = pytest.importorskip("tvb.simulator.integrators")

PAIR = nx.DiGraph()
PAIR.add_edge("a", "b", weight=1.0, length=30.0)
PAIR.add_edge("b", "a", weight=0.5, length=30.0)


@pytest.mark.parametrize("seed", seeds(0, 2, 10))
def test_tvb_takes_the_steps_of_brian2(seed):
    neuron = grammar.neuron(seed, without=["t", "dt"], spiking=False, extra=15)
    method, name = [("euler", "Euler"), ("rk4", "RungeKutta4thOrder")][seed % 2]
    dt, names = [0.125, 0.0625][seed // 2 % 2], [*neuron.start, *neuron.subexpressions]
    theirs, _ = neuron.in_brian2(101 * dt * ms, dt * ms, method, names)
    integrator = getattr(integrators, f"{name}Deterministic")(dt=dt)
    simulator = ne.tvb.to_simulator(
        neuron.model(), nx.empty_graph(2), integrator=integrator, record=names
    )
    [(_, values)] = simulator.run(simulation_length=100 * dt)
    ours = dict(zip(names, values[:, :, 0, 0].T, strict=True))
    assert_same(ours, {name: x[1:] for name, x in theirs.items()}, neuron)


@pytest.mark.slow
@pytest.mark.parametrize("sources", ["E E", "H E", "E H E", "lagging H"])
def test_tvb_sends_each_input_its_own_source(sources):
    inputs = {f"in_{k}": source for k, source in enumerate(sources.split())}
    model = Model.from_equations(
        f"""dE/dt = (tanh(in_0) - H - E)/(5*ms) : 1
            dH/dt = (E - H + {" - ".join(list(inputs)[1:])})/(5*ms) : 1
            rate = E*H : 1"""
        + ("\nlagging = 2*E : 1 (constant over dt)" if "lagging" in sources else ""),
        inputs=inputs,
        start={"E": 0.9, "H": -0.5},
    )
    speed, euler = 3 * metre / second, integrators.EulerDeterministic(dt=0.1)
    ours = ne.simulate(model, 20 * ms, network=PAIR, speed=speed, dt=0.1 * ms, method="euler")
    simulator = ne.tvb.to_simulator(model, PAIR, speed=speed, integrator=euler)
    [(_, theirs)] = simulator.run(simulation_length=20)
    assert theirs[:, 1, :, 0] == pytest.approx(ours.H.values[1:], abs=1e-6)


@pytest.mark.parametrize(
    ("more", "keywords", "message"),
    [
        ("", SPIKING, "it spikes"),
        ("kick = randn() : 1 (constant over dt)", {}, r"have randn\(\)"),
        ("held = u : 1 (constant over dt)", {"inputs": {"u": "v"}}, "depends on an input"),
        ("dnumpy/dt = v/ms : 1", {}, "the name 'numpy'"),
    ],
)
def test_tvb_refuses_by_name(more, keywords, message):
    with pytest.raises(ValueError, match=message):
        ne.tvb.to_model(Model.from_equations(f"{LEAK}\n{more}", I=2, **keywords))

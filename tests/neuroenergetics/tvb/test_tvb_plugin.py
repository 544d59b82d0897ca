"""The plugin, in TVB's own simulator."""

import copy
import pickle
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
from brian2 import metre, mmolar, ms, mV, pF, second
from scipy.integrate import solve_ivp

import connectomes
import neuroenergetics as ne
from brian_models import ELIF, IonMeanField, KDMeanField, Model, ResourceKuramoto

lab = pytest.importorskip("tvb.simulator.lab")

SPEED = 2 * metre / second
KICK = {"r": 0.6, "v": 0.5, "C": 0.6}


@pytest.fixture
def a_to_b():
    return nx.DiGraph([("A", "B", {"weight": 0.5, "length": 6.0})])


def leaky():
    equations = "dv/dt = (I - v + v_in)/tau : 1"
    return Model.from_equations(equations, inputs={"v_in": "v"}, I=0.0, tau=2 * ms)


def run(simulator, milliseconds):
    """Times, and values by time, variable and region."""
    ((times, values),) = simulator.run(simulation_length=milliseconds)
    return times, values[..., 0]


def test_a_dimensionless_mean_field_follows_its_published_equations_in_ms():
    def slopes(_, state):
        r, v, C = state
        return [
            1 / np.pi + (2 * v - 1 / C) * r,
            v**2 - v / C - (np.pi * r) ** 2 - 1.6 + 15 * r,
            (1 - C) / 6 - r * C,
        ]

    model = KDMeanField(tau=6, time_unit=20 * ms)
    times, values = run(ne.tvb.to_simulator(model, nx.empty_graph(1), dt=0.001, start=KICK), 40)
    exact = solve_ivp(slopes, (0, 2), list(KICK.values()), t_eval=times[:-1] / 20, rtol=1e-10)
    assert np.abs(values[:-1, :, 0] - exact.y.T).max() < 0.002


def test_the_ion_mean_field_has_the_slopes_of_tvbs_own_where_their_equations_agree():
    from tvb.simulator.models.k_ion_exchange import KIonEx

    ours = ne.tvb.to_model(IonMeanField.preset("tvb", K_bath=12.5 * mmolar))
    theirs = KIonEx(K_bath=np.array([12.5]))
    assert ours.state_variables == ("x", "V_m", "n", "dK_i", "K_g", "r")
    assert (ours.nvar, ours.cvar.tolist(), ours.stvar.tolist()) == (6, [5], [1])
    low, high = np.array([[0.01, -80, 0, -1, -1], [1, 10, 1, 0, 1]])[..., None, None]
    state = np.random.default_rng(0).uniform(low, high, (5, 50, 1))
    found = ours.dfun(np.vstack([state, state[:1]]), np.zeros((1, 50, 1)))
    assert found[:5] == pytest.approx(theirs.dfun(state, np.zeros((1, 50, 1))), rel=1e-9)


def test_a_delayed_edge_gives_the_closed_form(a_to_b):
    simulator = ne.tvb.to_simulator(
        leaky(), a_to_b, coupling=3, speed=SPEED, dt=0.005 * ms, start={"v": {"A": 1}}
    )
    times, values = run(simulator, 8)
    # Until the delay of 3 ms has passed, B hears the start of A.
    late = np.maximum(times - 3, 0)
    expected = 1.5 * (np.exp(-late / 2) * (1 + late / 2) - np.exp(-times / 2))
    assert values[:, 0, 0] == pytest.approx(np.exp(-times / 2), abs=1e-5)
    assert values[:, 0, 1] == pytest.approx(expected, abs=2e-3)


def through(route, network, folder):
    if route == "connectivity":
        return ne.tvb.from_connectivity(ne.tvb.to_connectivity(network))
    path = folder / f"network.{route.removeprefix('tvb-')}"
    connectomes.write(network, path)
    if route.startswith("tvb-"):
        return ne.tvb.from_connectivity(lab.connectivity.Connectivity.from_file(str(path)))
    bare = {"rows": "source", "labels": list(network)} if route == "npy" else {}
    return connectomes.read(path, **bare)


ROUTES = [
    "connectivity",
    "tvb-zip",
    "tvb-h5",
    "zip",
    "h5",
    "graphml",
    "csv",
    "tsv",
    "txt",
    "edges",
    "xlsx",
    "npy",
    "npz",
    "mat",
]


@pytest.mark.parametrize("route", ROUTES)
def test_driving_the_source_moves_the_target_and_never_the_reverse(a_to_b, tmp_path, route):
    network = through(route, a_to_b, tmp_path)
    for driven, other, moves in (("A", 1, True), ("B", 0, False)):
        model = leaky().replace(I=connectomes.per_region(network, 0, {driven: 1}))
        _, values = run(ne.tvb.to_simulator(model, network, dt=0.1 * ms), 2)
        assert values[:, 0, other].any() == moves


def test_connectivities_go_to_graphs_and_back():
    theirs = lab.connectivity.Connectivity.from_file()
    ours = ne.tvb.to_connectivity(ne.tvb.from_connectivity(theirs), speed=SPEED)
    for name in ("weights", "region_labels", "centres", "orientations", "areas", "cortical"):
        assert np.array_equal(getattr(ours, name), getattr(theirs, name))
    assert np.array_equal(ours.delays, theirs.tract_lengths / 2 * (theirs.weights != 0))


def test_bold_and_eeg_monitors_see_a_seizing_region():
    network = ne.tvb.from_connectivity(lab.connectivity.Connectivity.from_file())
    focus = connectomes.select(network, "rHC")[0]
    model = KDMeanField(eta_bar=connectomes.per_region(network, -5, {"rHC": 2}))
    eeg = lab.monitors.EEG.from_file(period=2.0)
    eeg.obsnoise = None
    monitors = [lab.monitors.TemporalAverage(period=2.0), eeg, lab.monitors.Bold(period=100.0)]
    simulator = ne.tvb.to_simulator(
        model, network, coupling=0.01, speed=SPEED, dt=0.02, record="r", monitors=monitors
    )
    (_, rates), (_, scalp), (_, bold) = simulator.run(simulation_length=400)
    assert scalp.shape == (200, 1, 65, 1)
    assert scalp[:, 0, :, 0] == pytest.approx(rates[:, 0, :, 0] @ eeg.gain.T)
    assert bold[-1].argmax() == focus
    assert np.corrcoef(bold[-1].ravel(), rates.mean(axis=0).ravel())[0, 1] > 0.99


def test_a_model_works_in_a_simulator_built_by_hand_with_a_stimulus(a_to_b):
    connectivity = ne.tvb.to_connectivity(a_to_b, speed=SPEED)
    model = ne.tvb.to_model(IonMeanField(), record=["V_m", "K_o"])
    model.K_bath = np.array([5.5, 6.5])
    steady = lab.equations.Linear(parameters={"a": 0.0, "b": 1.0})
    stimulus = lab.patterns.StimuliRegion(
        temporal=steady, connectivity=connectivity, weight=np.array([0.0, 2.0])
    )
    _, stimulated = run(
        lab.simulator.Simulator(
            model=model,
            connectivity=connectivity,
            coupling=lab.coupling.Linear(a=np.array([1.0])),
            integrator=lab.integrators.HeunDeterministic(dt=0.01),
            monitors=[lab.monitors.Raw()],
            stimulus=stimulus,
        ).configure(),
        2,
    )
    driven = IonMeanField(K_bath=[5.5, 6.5] * mmolar)
    driven = driven.replace(I_e=driven.I_e + driven.C_m * np.array([0, 2]) * mV / ms)
    simulator = ne.tvb.to_simulator(
        driven, a_to_b, speed=SPEED, start=IonMeanField().rest(), record=["V_m", "K_o"]
    )
    assert stimulated == pytest.approx(run(simulator, 2)[1], rel=1e-7)


def test_noise_has_its_variance_and_its_seed():
    model = Model.from_equations(
        "dv/dt = -v/time_unit + sigma*xi/sqrt(time_unit) : 1", sigma=0.5, time_unit=4 * ms
    )
    first, again, other = (
        run(ne.tvb.to_simulator(model, nx.empty_graph(100), dt=0.1, seed=seed), 200)[1]
        for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert first[50:].var() == pytest.approx(0.5**2 / 2, rel=0.08)
    with pytest.raises(ValueError, match="to_simulator"):
        ne.tvb.to_model(model)


def test_sources_limits_and_noise_may_name_subexpressions(a_to_b):
    def trace(sent, top, strength):
        equations = f"""dv/dt = (1 + v_in)/ms + {strength}*xi/sqrt(ms) : 1
            rate = gain*v : 1
            ceiling = 2*half : 1
            sigma = level/2 : 1"""
        values = {"gain": 3.0, "half": 0.4, "level": 0.2}
        roles = {"inputs": {"v_in": sent}, "limits": {"v": (None, top)}}
        model = Model.from_equations(equations, **roles, **values)
        return run(ne.tvb.to_simulator(model, a_to_b, dt=0.1 * ms, seed=0), 1)[1]

    named = trace("2*rate", "ceiling", "sigma")
    assert named == pytest.approx(trace("2*gain*v", "2*half", "level/2"))
    assert named.max() == pytest.approx(0.8)


def test_limits_on_a_state_are_kept():
    class Capped(Model):
        text = "dv/dt = 1/ms : 1"
        limits = {"v": ("-inf", "0.5")}

    _, values = run(ne.tvb.to_simulator(Capped(), nx.empty_graph(1), dt=0.1 * ms), 1)
    assert values.ravel() == pytest.approx([0.1, 0.2, 0.3, 0.4, *[0.5] * 6])


def test_converted_models_can_be_copied_and_pickled():
    model = ne.tvb.to_model(KDMeanField(), start=KICK)
    model.tau = np.array([3.0, 4.0])
    state, received = model.initial(0.1, (1, 3, 2, 1))[0], np.ones((1, 2, 1))
    for other in (copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert np.array_equal(other.dfun(state, received), model.dfun(state, received))


def test_a_run_that_goes_wrong_names_variable_and_region(a_to_b):
    runaway = Model.from_equations("dv/dt = v**2/ms : 1")
    simulator = ne.tvb.to_simulator(runaway, a_to_b, coupling=0, dt=1 * ms, start={"v": [0, 9]})
    with pytest.raises(FloatingPointError, match="v became non-finite in region number 1"):
        run(simulator, 50)
    with pytest.raises((ValueError, FloatingPointError), match="K_o"):
        ne.tvb.to_simulator(IonMeanField(), a_to_b, start={"K_g": -50 * mmolar})


@pytest.mark.parametrize(
    ("model", "keywords", "message"),
    [
        (ELIF(), {}, "it spikes"),
        (ResourceKuramoto(), {}, "averages over neighbours"),
        (Model.from_equations("dv/dt = t/ms**2 : 1"), {}, "depend on the time"),
        (Model.from_equations("dv/dt = -v/ms : 1"), {}, "no inputs"),
        (KDMeanField(), {"record": "c"}, "Did you mean 'C'"),
        (KDMeanField(), {"speed": 3}, "speed must be in a unit"),
        (KDMeanField(tau=[1, 2, 3]), {}, "has 3 values, but 2 are needed"),
    ],
)
def test_what_tvb_cannot_run_is_refused(a_to_b, model, keywords, message):
    with pytest.raises(ValueError, match=message):
        ne.tvb.to_simulator(model, a_to_b, **keywords)


@pytest.mark.slow
def test_a_home_in_which_tvb_cannot_write_is_named(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("TVB_USER_HOME", str(tmp_path / "file"))
    code = "import neuroenergetics.tvb"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "Set TVB_USER_HOME" in result.stderr.splitlines()[-1]


def test_without_tvb_the_error_gives_the_line_that_installs_it():
    code = "import sys; sys.modules['tvb'] = None; import neuroenergetics.tvb"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert 'pip install ".[tvb]"' in result.stderr


def test_a_step_that_is_too_long_is_named_unless_the_integrator_shortens_it(a_to_b):
    thin = IonMeanField(C_m=0.2 * pF)
    ne.tvb.to_simulator(thin, a_to_b, integrator=lab.integrators.Dopri5(dt=0.05))
    for step in ({"dt": 0.05 * ms}, {"integrator": lab.integrators.HeunDeterministic(dt=0.05)}):
        with pytest.raises(ValueError, match=r"step of 0\.05 ms.* at most 0\.01 ms"):
            ne.tvb.to_simulator(thin, a_to_b, **step)

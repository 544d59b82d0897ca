"""Neurons that go to NEST from their equations, against LSODA, closed forms and Brian2."""

import json
from pathlib import Path

import brian2
import numpy as np
import pytest
from brian2 import Hz, ms, mV, pA, pF
from scipy.special import exprel

import nestml_models
from brian_models import ELIF, IonExchange, MAdExp
from nestml_models import create, source
from nestml_models.nest_model import nest_model
from tests.nestml_models.devices import built_together, exact_spikes, meter_of, send, spikes_of
from tests.nestml_models.foreign_neurons import (
    ADEX,
    BOUNDED,
    HODGKIN_HUXLEY,
    IZHIKEVICH,
    NOISY,
    TEXTBOOK_ADEX,
    LinearELIF,
    exact_adex,
)

pytestmark = pytest.mark.slow


CASES = [
    (IZHIKEVICH, "delta"),
    (ADEX, "cond_alpha"),
    (HODGKIN_HUXLEY, "psc_exp"),
    (NOISY, "delta"),
    (BOUNDED, "delta"),
    (LinearELIF(), "psc_alpha"),
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    sources = [nest_model(*case).source for case in CASES]
    texts = {x.name: x.text for x in sources} | {"madexp": source(MAdExp.preset("RS"), "delta")}
    return built_together(tmp_path_factory.mktemp("equations"), texts)


@pytest.fixture
def nest(empty_nest, folder):
    nestml_models.install(folder, progress=False)
    return empty_nest


def assert_same_spikes(recorder, exact):
    """NEST dates a spike at the end of its step."""
    assert len(exact) > 8
    assert np.subtract(recorder.events["times"], 0.05) == pytest.approx(exact, abs=0.08)


def test_izhikevich_chatters_as_by_lsoda(nest):
    recorder = spikes_of(nest, create(IZHIKEVICH, 1))
    nest.Simulate(500)

    def rates(t, y):
        v, u = y
        return [0.04 * v**2 + 5 * v + 140 - u + 10, 0.02 * (0.2 * v - u)]

    exact, _ = exact_spikes(rates, [-65, -13], 500, 30, lambda v, u: [-50, u + 2])
    assert_same_spikes(recorder, exact)


def test_adex_with_conductances_and_refractoriness_follows_lsoda(nest):
    cell = create(ADEX.replace(I_ext=1500 * pA), 1, synapses="cond_alpha")
    send(nest, cell, [60.0], 200.0)
    send(nest, cell, [120.0], -80.0)
    recorder = spikes_of(nest, cell)
    nest.Simulate(300)

    def conductance(since, tau):
        return max(since, 0) / tau * np.exp(1 - max(since, 0) / tau)

    def rates(t, y):
        V, w = y
        I = 1500 - 200 * conductance(t - 60, 0.2) * V - 80 * conductance(t - 120, 2) * (V + 85)
        upswing = 60 * np.exp(min((V + 50.4) / 2, 20))
        return [(30 * (-70.6 - V) + upswing - w + I) / 281, (4 * (V + 70.6) - w) / 20]

    exact, _ = exact_spikes(rates, [-70.6, 0], 300, 0, lambda V, w: [-45.4, w + 500], 1.25)
    assert_same_spikes(recorder, exact)


def test_the_textbook_adex_has_any_cut(nest):
    cuts = [-30, 0, 20]
    cells = create(TEXTBOOK_ADEX.replace(V_cut=cuts * mV), 3, synapses="cond_alpha")
    recorders = [spikes_of(nest, cell) for cell in cells]
    nest.Simulate(1000)
    for recorder, cut in zip(recorders, cuts, strict=True):
        assert_same_spikes(recorder, exact_adex(cut))


@pytest.mark.parametrize(
    ("model", "synapses"),
    [
        (NOISY.replace(I=500.0), "delta"),
        (HODGKIN_HUXLEY.replace(C=0.5 * pF, T=ms / 200), "psc_exp"),
    ],
)
def test_a_cell_that_outruns_the_resolution_stops_the_run(nest, model, synapses):
    create(model, 1, synapses)
    with pytest.raises(nest.NESTError, match="more than once a step"):
        nest.Simulate(10)


def test_a_cell_goes_on_while_its_reset_leaves_it_above_the_threshold(nest):
    cell = create(BOUNDED.replace(v_reset=1.5, inflow=0.1), 1, start={"v": 1.5})
    recorder = spikes_of(nest, cell)
    nest.Simulate(5)
    assert (recorder.n_events, cell.store) == pytest.approx((50, 0.5))


def test_a_threshold_may_rise_with_time(nest):
    recorder = spikes_of(nest, create(BOUNDED.replace(I=20, shift=0.5), 1))
    nest.Simulate(30)

    def rates(t, y):  # The first state is the voltage less the rise.
        return [(20 - y[0] - y[1]) / 10 - 0.5, 0.5]

    exact, _ = exact_spikes(rates, [0, 0], 30, 1, lambda _, rise: [-rise, rise])
    assert recorder.events["times"] - 0.05 == pytest.approx(exact, abs=0.06)


def hodgkin_huxley(t, y):
    """With an inhibitory input at 25 ms."""
    v, m, h, n, calcium = y
    I = 1000 - (3000 * np.exp((25 - t) / 2) if t > 25 else 0) - 30 * (v + 54.4)
    return [
        (I - 12000 * m**3 * h * (v - 50) - 3600 * n**4 * (v + 77)) / 100,
        (1 - m) / exprel(-(v + 40) / 10) - 4 * np.exp(-(v + 65) / 18) * m,
        0.07 * np.exp(-(v + 65) / 20) * (1 - h) - h / (1 + np.exp(-(v + 35) / 10)),
        0.1 * (1 - n) / exprel(-(v + 55) / 10) - 0.125 * np.exp(-(v + 65) / 80) * n,
        ((v > 0 and m > 0.5) - calcium) / 50,
    ]


def test_hodgkin_huxley_without_a_reset_follows_lsoda(nest):
    cell = create(HODGKIN_HUXLEY, 1, synapses="psc_exp")
    send(nest, cell, [25.0], -3000.0)
    recorder = spikes_of(nest, cell)
    nest.Simulate(150)

    exact, end = exact_spikes(hodgkin_huxley, [-65, 0.053, 0.596, 0.318, 0], 150, -20)
    assert_same_spikes(recorder, exact)
    assert cell.calcium == pytest.approx(end[-1], rel=2e-3)


def test_spikes_that_a_late_value_makes_shorter_than_a_step_are_found(nest):
    """Forty times as fast, the cell fires the same spikes in a fortieth of the time."""
    cells = create(HODGKIN_HUXLEY, 2, synapses="psc_exp")
    slow, fast = (spikes_of(nest, cell) for cell in cells)
    with nest.RunManager():
        cells[1].set(C=100 / 40, T=1 / 40)
        nest.Run(5)
        cells[1].I = 0.0
        nest.Run(195)
    assert_same_spikes(fast, np.divide(slow.events["times"], 40))


def test_solver_does_not_overflow_when_a_late_value_makes_the_cell_stiff(nest):
    cell = create(HODGKIN_HUXLEY, 1, synapses="psc_exp")
    nest.Simulate(1)
    start = [cell.get(name) for name in ("v", "m", "h", "n", "calcium")]
    cell.T = 0.01
    nest.Simulate(1)
    faster = [1, 100, 100, 100, 1]
    _, end = exact_spikes(lambda t, y: np.multiply(faster, hodgkin_huxley(t, y)), start, 1, -20)
    assert cell.v == pytest.approx(end[0], abs=1e-3)


def test_time_and_injected_current_enter_the_equations(nest):
    cell = create(NOISY.replace(I=1.0), 1)
    nest.Connect(nest.Create("dc_generator", {"amplitude": 1.5}), cell, syn_spec={"delay": 0.1})
    recorder = spikes_of(nest, cell)
    nest.Simulate(200)

    def rates(t, y):
        I = (1 + 1.5 * (t > 0.2)) * (1 + 0.5 * np.sin(2 * np.pi * t / 100))
        return [(I - y[0] - y[1]) / 10, -y[1] / 50]

    exact, _ = exact_spikes(rates, [0, 0], 200, 1, lambda v, s: [0, s + 0.1])
    assert_same_spikes(recorder, exact)


def test_white_noise_and_background_have_their_moments(nest):
    quiet = NOISY.replace(I=0.0)
    noisy = create(quiet.replace(noise=0.2), 1000)
    driven = create(quiet, 1000, background=2000 * Hz, background_weight=0.01)
    nest.Simulate(50)
    assert np.std(noisy.v) == pytest.approx(0.2 / np.sqrt(2), rel=0.07)
    # After Stratonovich, log(g) is a Wiener process. After Itô, its mean would be -0.1.
    assert np.log(noisy.g).mean() == pytest.approx(0, abs=0.045)
    # Campbell's theorem, for 20 spikes in a time constant
    assert np.mean(driven.v) == pytest.approx(20 * 0.01, rel=0.02)
    assert np.std(driven.v) == pytest.approx(np.sqrt(20 / 2) * 0.01, rel=0.07)


def test_states_stay_within_their_limits(nest):
    cells = create(BOUNDED.replace(inflow=[-1, 0.1, 1, 1], top=[2, 2, 2, 2.5]), 4)
    nest.Simulate(5)
    assert cells.store == pytest.approx([-0.5, 0.5, 2, 2.5])


@pytest.mark.parametrize(
    ("values", "name"),
    [({"use": 1 / 2.05}, "fuel"), ({"inflow": 3 / 2.05, "top": 9}, "spare")],
)
def test_positive_state_or_subexpression_stops_the_run_at_zero(nest, values, name):
    create(BOUNDED.replace(**values), 1)
    with pytest.raises(nest.NESTError, match=rf"{name} reached zero at 2\.1 ms"):
        nest.Simulate(5)


def test_resolution_is_held_to_the_models_dt_unless_another_is_given(empty_nest, folder):
    empty_nest.resolution = 0.5
    nestml_models.install(folder, progress=False)
    with pytest.raises(ValueError, match=r"dt is 0\.25 ms\. Set nest\.resolution = 0\.25"):
        create(BOUNDED, 1)
    assert len(create(BOUNDED, 2, dt=0.5 * ms)) == 2


def test_changed_elif_agrees_with_brian2_and_not_with_the_stock_one(nest):
    values = {"I_e": [30, 45, 80] * pA}
    model = LinearELIF.preset("fig3", **values)
    cells = create(model, 3)
    assert cells.V_m == pytest.approx(model.rest()["V_m"] / mV)
    stock = spikes_of(nest, create(ELIF.preset("fig3", **values), 3, progress=False))
    recorders, meter = [spikes_of(nest, cell) for cell in cells], meter_of(nest, cells[0], "E_L")
    nest.Simulate(100)

    twin = model.group(3, dt=0.01 * ms)
    monitor = brian2.SpikeMonitor(twin)
    brian2.Network(twin, monitor).run(100 * ms)
    for recorder, train in zip(recorders, monitor.spike_trains().values(), strict=True):
        assert recorder.events["times"] == pytest.approx(train / ms + 0.05, abs=0.2)
    assert cells.epsilon == pytest.approx(twin.epsilon[:], abs=1e-3)
    assert meter.events["E_L"][-1] == pytest.approx(twin.E_L[0] / mV, abs=0.2)
    assert monitor.num_spikes > 20
    assert abs(stock.n_events - monitor.num_spikes) > 2


def test_source_as_a_file_gives_the_reference_counts(nest):
    path = Path(__file__).parents[1] / "brian_models" / "elif_madexp_reference.json"
    reference, recorders = json.loads(path.read_text()), {}
    at_rest = nest.Create("madexp_delta_neuron")
    cases = {name: x for name, x in reference["cases"].items() if x["model"] == "mAdExp"}
    for name, case in cases.items():
        values = dict(zip(("V_m", "w", "epsilon"), case["initial_state"], strict=True))
        values |= reference["parameters"][case["parameters"]] | {"I_e": case["protocol"][0][1]}
        recorders[name] = spikes_of(nest, nest.Create("madexp_delta_neuron", params=values))
    nest.Simulate(2000)
    counts = {name: recorder.n_events for name, recorder in recorders.items()}
    assert counts == pytest.approx({x: cases[x]["spikes_per_step"][0] for x in cases}, abs=1)
    assert at_rest.V_m == pytest.approx(cases["RS_low"]["initial_state"][0], abs=1e-5)


@pytest.mark.release
def test_source_of_the_ion_neuron_fires_like_the_tuned_one(empty_nest, tmp_path):
    nest, text = empty_nest, source(IonExchange.preset("bursting"), "delta")
    nestml_models.install(built_together(tmp_path, {"ion": text}), progress=False)
    written = spikes_of(nest, nest.Create("ionexchange_delta_neuron"))
    tuned = spikes_of(nest, create(IonExchange.preset("bursting"), 1, progress=False))
    nest.Simulate(1500)
    assert tuned.n_events > 20
    assert written.events["times"] == pytest.approx(tuned.events["times"], abs=0.5)


def test_bad_values_are_refused_however_late(nest):
    cells = create(LinearELIF(), 2)
    with pytest.raises(nest.NESTError, match=r"constraint.*C_m"):
        cells.C_m = -1.0
    assert tuple(cells.C_m) == (100, 100)
    cells[1].I_e = np.nan
    with pytest.raises(nest.NESTError, match=r"cell 2: \w+ is not finite at 0\.1 ms"):
        nest.Simulate(1)


def test_installed_model_has_its_values_as_defaults(nest):
    name = nest_model(ADEX, "cond_alpha").source.name
    assert name in nestml_models.install(ADEX, synapses="cond_alpha")
    cell = nest.Create(name, params=nest.GetDefaults(name))
    assert cell.get(["C", "V"]) == {"C": 281, "V": -70.6}

"""Our models and others in NEURON, against exact solutions."""

import gc

import numpy as np
import pytest
from brian2 import mmolar, ms, mV, nS, pA
from scipy.integrate import solve_ivp

import neuroenergetics as ne
from brian_models import ELIF, KDQIF, IonExchange, KDMeanField, MAdExp, Model
from brian_models.definition import traits
from tests.brian_models.exact_neuron import REFERENCE, solve
from tests.nestml_models.foreign_neurons import HODGKIN_HUXLEY, TEXTBOOK_ADEX, exact_adex

# Its names v and step are NEURON's own, and its threshold moves.
IZHIKEVICH = Model.from_equations(
    """dv/dt = (0.04*v**2 + 5*v + 140 - u + step)/ms : 1
    du/dt = 0.02*(0.2*v - u)/ms : 1
    peak = 30 - clip(u, 0, 5)*int(u > 1) : 1""",
    threshold="v > peak",
    reset="v = -65; u += 8",
    start={"v": -70, "u": -14},
    step=10,
)


@pytest.fixture
def h():
    h = pytest.importorskip("neuron").h
    h.load_file("stdrun.hoc")
    fixed_step(h, 0.025)
    yield h
    fixed_step(h, 0.025)
    gc.collect()


def fixed_step(h, dt):
    h.CVode().active(False)
    h.dt = dt


def run(h, duration):
    h.finitialize()
    advance(h, duration)


def advance(h, until):
    """`continuerun` would interpret every step."""
    context = h.ParallelContext()
    context.set_maxstep(10)
    context.psolve(until)


def reference_trains(h, name):
    case = REFERENCE["cases"][name]
    model = {"eLIF": ELIF, "mAdExp": MAdExp}[case["model"]].preset(case["parameters"])
    cell, end = ne.neuron.Cell(model), 0
    h.finitialize()
    for duration, current in case["protocol"]:
        cell.I_e = model.I_e + current * pA
        advance(h, end := end + duration)
    return cell.spike_times, case["spike_times"]


@pytest.mark.slow
@pytest.mark.parametrize("name", REFERENCE["cases"])
def test_reference_cases(h, name):
    ours, exact = reference_trains(h, name)
    assert ours == pytest.approx(exact, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("dt", [0.025, 0.5, None])
def test_the_textbook_adex_has_any_cut_at_any_step(h, dt):
    cuts = -30, 0, 20
    cells = [ne.neuron.Cell(TEXTBOOK_ADEX.replace(V_cut=cut * mV)) for cut in cuts]
    fixed_step(h, dt) if dt else h.CVode().active(True)
    h.CVode().maxstep(1e9)
    run(h, 1000)
    step = dt or 0.025
    for cell, cut in zip(cells, cuts, strict=True):
        assert cell.spike_times - step / 2 == pytest.approx(exact_adex(cut), abs=step / 2 + 0.01)


@pytest.mark.slow
def test_a_cell_forty_times_as_fast_fires_the_same_spikes_forty_times_as_soon(h):
    cell = ne.neuron.Cell(HODGKIN_HUXLEY)
    run(h, 200)
    slow = cell.spike_times
    cell.C, cell.T = 100 / 40, 1 / 40
    run(h, 5)
    assert len(slow) == 14
    assert cell.spike_times - 0.0125 == pytest.approx(slow / 40, abs=0.014)


@pytest.mark.slow
def test_the_ion_neuron(h):
    cells = [ne.neuron.Cell(IonExchange(K_bath=x * mmolar)) for x in (4.8, 8.5, 12.5, 18.5)]
    run(h, 10_000)
    assert [len(x.spike_times) for x in cells] == [0, 140, 491, 1352]


@pytest.mark.slow
def test_a_neuron_that_is_not_ours(h):
    def slopes(t, y):
        return [0.04 * y[0] ** 2 + 5 * y[0] + 150 - y[1], 0.02 * (0.2 * y[0] - y[1])]

    def spike(t, y):
        return y[0] - 30 + np.clip(y[1], 0, 5) * (y[1] > 1)

    spike.terminal, exact, t, y = True, [], 0, [-70, -14]
    while (part := solve_ivp(slopes, (t, 300), y, "LSODA", events=spike, rtol=1e-9)).status:
        exact.append(t := part.t[-1])
        y = [-65, part.y[1, -1] + 8]
    cell = ne.neuron.Cell(IZHIKEVICH)
    voltage = h.Vector().record(cell._ref_v)
    ne.neuron.variable_step(longest=0.001)
    run(h, 300)
    assert cell.spike_times == pytest.approx(exact, abs=0.005)
    assert (voltage[0], cell.step) == (-70, 10)
    assert cell.v == pytest.approx(part.y[0, -1], abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["psc_exp", "cond_alpha"])
def test_a_cell_is_source_and_target_of_a_netcon(h, kind):
    model = ELIF(tau_syn_ex=1 * ms)
    sender, target = (ne.neuron.Cell(model, synapses=kind) for _ in range(2))
    sender.I_e = 250
    weight = 100 if kind == "psc_exp" else 2
    links = [h.NetCon(sender, target, 0, delay, w) for delay, w in ((1, weight), (5, -weight))]
    run(h, 60)

    def current(t, V):
        total = 0
        for delay, tau, reversal, sign in ((1, 1, 0, 1), (5, 2, -85, -1)):
            ages = (t - delay - sender.spike_times[sender.spike_times < t - delay]) / tau
            shape = sign if kind == "psc_exp" else np.e * ages * (reversal - V)
            total += weight * np.sum(shape * np.exp(-ages))
        return total

    rest = model.rest()
    start = [rest["V_m"] / mV, 0, rest["epsilon"]]
    _, trace = solve(traits.numbers(model), start, 121 * [(0.5, 0)], times=[h.t], current=current)
    assert len(links) <= len(sender.spike_times) and abs(trace[0, 0] - start[0]) > 0.2
    assert target.V_m == pytest.approx(trace[0, 0], abs=2e-3)


@pytest.mark.slow
def test_jumps_fire_a_cell_at_once_unless_it_is_refractory(h):
    cell = ne.neuron.Cell(ELIF(t_ref=2 * ms))
    link = h.NetCon(None, cell, 0, 0, 20)
    h.finitialize()
    for time in (5, 6, 8):
        link.event(time)
    h.continuerun(10)
    assert cell.spike_times.tolist() == [5, 8]


@pytest.mark.slow
@pytest.mark.parametrize(("method", "mean_logarithm"), [("heun", 0), ("euler", -0.5)])
def test_noise_has_its_variance_its_seed_and_its_reading(h, method, mean_logarithm):
    """After Stratonovich, log(g) is a Wiener process. Itô's drifts by half its variance."""
    model = Model.from_equations(
        "dv/dt = -v/tau + sqrt(2/tau)*xi_1 : 1 \n dg/dt = g*xi_2/sqrt(5*tau) : 1",
        threshold="v > 100", reset="v = 0", start={"g": 1}, method=method, tau=2 * ms,
    )  # fmt: skip
    cells = [ne.neuron.Cell(model, seed=seed) for seed in (1, 1, *[None] * 2000)]
    run(h, 10)
    assert cells[0].v == cells[1].v
    assert np.var([cell.v for cell in cells]) == pytest.approx(1, abs=0.1)
    assert np.log([cell.g for cell in cells]).mean() == pytest.approx(mean_logarithm, abs=0.08)


@pytest.mark.slow
def test_attributes_are_checked(h):
    cell = ne.neuron.Cell(ELIF(g_L=12 * nS), start={"V_m": -60 * mV})
    h.finitialize()
    assert (cell.g_L, cell.V_m, len(cell.spike_times)) == pytest.approx((12, -60, 0))
    for name, value, message in (("gL", 1, "'g_L'"), ("C_m", -1, "positive"), ("C_m", mV, "pF")):
        with pytest.raises(ValueError, match=message):
            setattr(cell, name, value)


@pytest.mark.slow
def test_a_cell_follows_a_jumping_slope_and_stops_where_it_cannot_go_on(h):
    model = Model.from_equations(
        """dx/dt = -sign(x)/ms : 1
        dfuel/dt = -use/ms : 1
        dy/dt = growth*y**2/ms : 1""",
        threshold="x > 2", start={"x": 1, "fuel": 1, "y": 1}, positive=["fuel"], use=0, growth=0,
    )  # fmt: skip
    cell = ne.neuron.Cell(model)
    run(h, 1.5)
    assert cell.x == pytest.approx(0, abs=1e-4)
    for name, words in (("use", "fuel reached zero"), ("growth", "no longer finite")):
        setattr(cell, name, 2)
        h.finitialize()
        with pytest.raises(RuntimeError, match=words):
            h.continuerun(1)
        assert h.t == pytest.approx(0.5, abs=0.03)
        setattr(cell, name, 0)


def test_the_text_has_the_models_values_and_starts_at_rest():
    text = ne.neuron.source(MAdExp.preset("RS"), synapses="cond_exp", name="RS")
    assert "POINT_PROCESS RS\n" in text
    assert "C_m = 104 : Membrane capacitance (pF)" in text
    assert "V_m_start = -70.397107" in text


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (KDQIF(), "population"),
        (KDMeanField(), "no threshold"),
        (IonExchange(J=1), "J and Delta"),
        (ELIF(alpha=[1, 0.5]), "alpha has several values"),
    ],
)
def test_what_is_no_single_cell_is_refused(model, message):
    with pytest.raises(ValueError, match=message):
        ne.neuron.source(model)


@pytest.mark.slow
def test_any_name_will_do(h):
    words = """weight Dy y0 y_start y_ AB AB_ nth present noise_step draws node get same
        Node template xor hoc_lookup cnexp x holds trial y_columnindex own_time when"""
    names = words.split()
    equations = f"dy/dt = j*{'*'.join(names)}/ms : 1 \n dj/dt = -y/ms : 1"
    values = dict.fromkeys(names, 1)
    cell = ne.neuron.Cell(
        Model.from_equations(equations, threshold="y > 0.5", start={"j": 1}, **values)
    )
    run(h, 2)
    assert [*cell.spike_times, cell.y] == pytest.approx([np.pi / 6, np.sin(2)], abs=0.02)

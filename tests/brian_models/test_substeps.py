"""Users' models that are too fast for Brian2's usual step, against LSODA."""

import networkx as nx
import numpy as np
import pytest
from brian2 import (
    Network,
    NeuronGroup,
    SpikeGeneratorGroup,
    SpikeMonitor,
    StateMonitor,
    Synapses,
    TimedArray,
    check_units,
    kHz,
    ms,
    mV,
    nA,
    nS,
    pA,
    pF,
    seed,
)
from brian2.utils.logger import catch_logs
from scipy.integrate import solve_ivp
from scipy.special import exprel

import neuroenergetics as ne
from brian_models import Model

QUICK = {"target": "numpy", "progress": False, "dt": 0.1 * ms}


def adex(cut=0, **keywords):
    return Model.from_equations(
        """dv/dt = (g_L*(E_L - v) + g_L*D*exp((v - V_T)/D) + I - w)/C : volt (unless refractory)
        dw/dt = (a*(v - E_L) - w)/tau_w : amp""",
        threshold="v > cut",
        reset="v = E_L; w += b",
        start={"v": -70.6 * mV},
        **{"C": 281 * pF, "g_L": 30 * nS, "E_L": -70.6 * mV, "V_T": -50.4 * mV, "D": 2 * mV},
        **{"tau_w": 144 * ms, "a": 4 * nS, "b": 80.5 * pA, "I": 2 * nA, "cut": cut * mV},
        **keywords,
    )


def adex_spikes(duration, conductance=lambda t: 0):
    """From -25 mV the voltage diverges within 0.0001 ms."""

    def slopes(t, state):
        v, w = state
        upswing = 60 * np.exp(min(v + 50.4, 40) / 2)
        current = 30 * (-70.6 - v) + upswing + 2000 - w - conductance(t) * v
        return current / 281, (4 * (v + 70.6) - w) / 144

    return exact_spikes(slopes, [-70.6, 0], duration, -25, lambda v, w: (-70.6, w + 80.5))


def exact_spikes(slopes, state, duration, level, reset=None):
    def crossing(t, state):
        return state[0] - level

    crossing.terminal, crossing.direction, times = bool(reset), 1, [0]
    while True:
        options = {"events": crossing, "rtol": 1e-9, "atol": 1e-9, "max_step": 0.2}
        found = solve_ivp(slopes, (times[-1], duration), state, "LSODA", **options)
        times.extend(found.t_events[0])
        if found.status != 1:
            return times[1:]
        state = reset(*found.y[:, -1])


def spike_times(cells, duration, *others):
    """In ms, at the middle of their steps."""
    spikes = SpikeMonitor(cells)
    Network(cells, spikes, *others).run(duration * ms, namespace={})
    return [(train + cells.clock.dt / 2) / ms for train in spikes.spike_trains().values()]


def test_adex_fires_on_time_wherever_it_is_cut_off(target):
    cells = adex(cut=np.array([-30, 0, 20])).group(3, synapses="cond_exp", names={"v": "V"})
    source = SpikeGeneratorGroup(1, [0], [19.9] * ms)
    synapses = Synapses(source, cells, on_pre="g_ex += 500*nS")
    synapses.connect()
    expected = adex_spikes(80, lambda t: 500 * np.exp((20 - t) / 0.2) if t > 20 else 0)
    assert len(expected) > 10
    for train in spike_times(cells, 80, source, synapses):
        assert train == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("method", ["rk2", "rk4"])
def test_a_chosen_method_does_not_run_away_either(method):
    [train] = spike_times(adex(method=method).group(1), 40)
    assert train == pytest.approx(adex_spikes(40), abs=0.4)


def test_populations_and_brains_of_adex_fire_on_time_with_faint_noise():
    model, expected = adex(), adex_spikes(20)
    brain = ne.brain.SpikingBrain(model, nx.empty_graph(1), cells=1, local_ex=0, local_in=0)
    for run in (ne.populations.simulate(model, 20 * ms, n=1, **QUICK), brain.run(20 * ms, **QUICK)):
        assert run.spike_time.values - 0.05 == pytest.approx(expected, abs=0.07)
    [train] = spike_times(model.group(1, currents="0.1*pA*sqrt(ms)*xi"), 20)
    assert train == pytest.approx(expected, abs=0.07)


def test_izhikevichs_fast_cell_loses_no_time_at_its_spikes():
    model = Model.from_equations(
        "dv/dt = (0.04*v**2 + 5*v + 170 - u)/ms : 1 \n du/dt = 0.1*(0.2*v - u)/ms : 1",
        threshold="v >= 30",
        reset="v = -65; u += 2",
        start={"v": -65, "u": -13},
    )

    def slopes(t, x):
        return 0.04 * x[0] ** 2 + 5 * x[0] + 170 - x[1], 0.1 * (0.2 * x[0] - x[1])

    expected = exact_spikes(slopes, [-65, -13], 40, 30, lambda v, u: (-65, u + 2))
    assert spike_times(model.group(1), 40)[0] == pytest.approx(expected, abs=0.12)


SQUID = {
    "v": "10 - 120*m**3*h*(v - 50) - 36*n**4*(v + 77) - 0.3*(v + 54.4)",
    "m": "(1 - m)/exprel(-(v + 40)/10) - 4*exp(-(v + 65)/18)*m",
    "h": "0.07*exp(-(v + 65)/20)*(1 - h) - h/(1 + exp(-(v + 35)/10))",
    "n": "0.1*(1 - n)/exprel(-(v + 55)/10) - 0.125*exp(-(v + 65)/80)*n",
}
SQUID_START = {"v": -65, "m": 0.05, "h": 0.6, "n": 0.32}


def squid(**keywords):
    text = "\n".join(f"d{x}/dt = ({slope})/ms : 1" for x, slope in SQUID.items())
    return Model.from_equations(text, threshold="v > 20", start=SQUID_START, **keywords)


@pytest.mark.parametrize("dt", [0.1, 1])
def test_hodgkin_huxley_fires_on_time_even_if_its_spikes_fall_between_steps(dt):
    def slopes(t, state):
        names = dict(zip(SQUID, state, strict=True), exp=np.exp, exprel=exprel)
        return [eval(slope, names) for slope in SQUID.values()]

    expected = exact_spikes(slopes, [*SQUID_START.values()], 35, 20)
    assert len(expected) == 3
    [train] = spike_times(squid().group(1, dt=dt * ms), 35)
    assert train == pytest.approx(expected, abs=0.5 * dt + 0.02)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_one_of_brian2s_methods_that_diverges_stops_the_run():
    with pytest.raises(FloatingPointError, match=r"became non-finite in cell 0 .* smaller dt"):
        spike_times(squid(method="euler").group(1), 10)


def test_a_stiff_cell_below_its_threshold_stays_silent_or_stops_the_run():
    model = Model.from_equations(
        "dv/dt = (0.9 - v)/tau : 1", threshold="v > 1", reset="v = 0", tau=0.002 * ms
    )
    cells = model.group(1)
    assert not len(spike_times(cells, 1)[0])
    assert cells.v[0] == pytest.approx(0.9, rel=1e-3)
    with pytest.raises(FloatingPointError, match=r"too fast for a step of 0\.1 ms in cell 0"):
        spike_times(model.replace(tau=1e-4 * ms).group(1), 1)


def test_a_cell_that_fires_more_often_than_once_a_step_stops_the_run():
    with pytest.raises(FloatingPointError, match="too fast"):
        spike_times(adex().replace(I=500 * nA).group(1), 2)


def test_steps_that_are_accurate_are_those_of_brian2():
    @check_units(x=1, result=1)
    def own(x):
        return np.tanh(x)

    text = "dv/dt = (2 - own(v) + sin(t/ms))/(5*ms) : 1 (unless refractory)"
    spiking = {"threshold": "v > 1", "reset": "v = 0", "refractory": "(1 + 0*rand())*ms"}
    plain = NeuronGroup(1, text, method="rk4", namespace={"own": own}, **spiking)
    model = Model.from_equations(text.replace("- own(v)", "+ I"), I=0, **spiking)
    ours = model.group(1, currents="-own(v)", namespace={"own": own})
    monitors = [StateMonitor(x, "v", 0) for x in (plain, ours)]
    assert len(spike_times(ours, 15, plain, *monitors)[0]) > 2
    assert monitors[1].v == pytest.approx(monitors[0].v, abs=1e-12)


def test_a_trace_gives_each_step_its_own_sample():
    trace = TimedArray([1, -2, 4, 0], 0.1 * ms)
    cells = Model.from_equations("dq/dt = I/ms : 1", I=0).group(1, varying={"I": trace})
    Network(cells).run(0.3 * ms)
    assert cells.q[0] == pytest.approx(0.3)


def test_noise_has_its_variance_in_substeps_too():
    seed(0)
    model = Model.from_equations("dx/dt = xi/sqrt(ms) : 1 \n dy/dt = (x - y)/(0.02*ms) : 1")
    cells = model.group(4000)
    Network(cells).run(1 * ms)
    assert np.var(cells.x[:]) == pytest.approx(1, rel=0.07)


@pytest.mark.parametrize("source", ["white", "drawn", "background"])
def test_noise_from_any_source_makes_one_spike_of_each_swing(source):
    """The voltage swings by 40 mV, and passes the threshold once in each period of 20 ms."""
    model = Model.from_equations(
        "dv/dt = (I - v - 40*mV*cos(pi*t/(10*ms)))/(0.5*ms) : volt",
        threshold="v > 30*mV",
        I=0 * mV,
    )
    seed(0)
    if source == "background":
        kicks = {"synapses": "delta", "background": 2 * kHz, "w_background": 2 * mV}
        counts = np.bincount(
            ne.populations.simulate(model, 40 * ms, n=50, **kicks, **QUICK).spike_cell
        )
    else:
        noise = "0.8*mV*sqrt(ms)*xi" if source == "white" else "2.5*mV*randn()"
        counts = [len(train) for train in spike_times(model.group(50, currents=noise), 40)]
    assert list(counts) == [2] * 50


def test_no_name_of_a_model_or_script_clashes_with_one_of_ours():
    sources = targets = 3  # noqa: F841
    model = Model.from_equations(
        "dcount/dt = (source + sources)/ms : 1 \n dvalue/dt = count/ms : 1",
        threshold="count > 1.1",
        reset="count = 0",
        pooled="value",
        source=1,
        sources=1,
    )
    with catch_logs() as logs:
        assert len(spike_times(model.group(2), 2)[0]) == 3
    assert logs == []

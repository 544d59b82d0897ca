"""eLIF and mAdExp against exact solutions."""

import brian2
import numpy as np
import pytest
from brian2 import Network, SpikeMonitor, StateMonitor, TimedArray, ms, mV, nA, nS, pA, second

from brian_models import ELIF, MAdExp
from brian_models.definition import traits
from tests.brian_models.exact_neuron import REFERENCE, solve

DT = 0.1
CLASSES = {"eLIF": ELIF, "mAdExp": MAdExp}


def side_by_side(models):
    """One model with a cell for each of `models`."""
    kind = type(models[0])
    return kind(**{name: [model.parameters[name] for model in models] for name in kind.table})


def start_of(model):
    rest = model.rest()
    return [rest["V_m"] / mV, rest.get("w", 0 * pA) / pA, rest["epsilon"]]


def run(duration, *objects):
    Network(*objects).run(duration, namespace={})


def spike_times(monitor):
    """In ms. Brian2 dates a spike at the start of its step."""
    return [train / ms + DT for train in monitor.spike_trains().values()]


@pytest.mark.parametrize("name", REFERENCE["parameters"])
def test_presets_have_the_values_of_the_reference(name):
    numbers = traits.numbers((MAdExp if len(name) == 2 else ELIF).preset(name))
    assert numbers == pytest.approx(numbers | REFERENCE["parameters"][name])


@pytest.mark.parametrize("case", REFERENCE["cases"].values(), ids=REFERENCE["cases"])
def test_rest_is_that_of_the_reference(case):
    model = CLASSES[case["model"]].preset(case["parameters"])
    assert start_of(model) == pytest.approx(case["initial_state"], abs=1e-9)


@pytest.mark.parametrize("model", [c.preset(n) for c in CLASSES.values() for n in c.presets])
def test_every_preset_stays_at_rest(model):
    spikes, trace = solve(traits.numbers(model), start_of(model), [(500, 0)], times=[500])
    assert len(spikes) == 0
    assert trace[:, 0] == pytest.approx(start_of(model), abs=1e-5)


def test_rest_follows_health_into_the_block():
    rest = ELIF.preset("fig4", alpha=[1, 0.45, 0.44, 0.38]).rest()
    assert list(rest["epsilon"] < 0.15) == [False, False, True, True]
    assert list(rest["V_m"] > -53 * mV) == [False, False, False, True]


def test_a_stimulus_does_not_move_the_rest():
    driven = MAdExp.preset("RS", I_e=[0, 50, 300] * pA).rest()
    assert driven["V_m"] / mV == pytest.approx([-70.3971073616] * 3)


def test_a_pacemaker_starts_at_reset():
    model = ELIF(E_0=-49 * mV, E_u=-49 * mV, V_th=-50 * mV, E_d=100 * mV)
    assert model.rest()["V_m"] == model.V_reset


def test_adexp_presets_keep_the_spike_current_of_adexp():
    model = MAdExp.preset("fig7B-AdExp")
    assert (model.rest()["epsilon"] - model.epsilon_c) / model.epsilon_0 == pytest.approx(
        1, abs=1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["mAdExp", "eLIF"])
def test_reference_cases(target, kind):
    cases = {name: case for name, case in REFERENCE["cases"].items() if case["model"] == kind}
    model = side_by_side([CLASSES[kind].preset(case["parameters"]) for case in cases.values()])
    steps = [
        np.concatenate([[current] * round(length / 500) for length, current in case["protocol"]])
        for case in cases.values()
    ]
    current = TimedArray(np.transpose(steps) * pA, dt=500 * ms)
    cells = model.group(len(cases), varying={"I_e": current})
    spikes = SpikeMonitor(cells)
    voltage = StateMonitor(cells, "V_m", record=True, dt=1 * second)
    run(len(steps[0]) * 500 * ms, cells, spikes, voltage)

    for (name, case), times, V_m in zip(
        cases.items(), spike_times(spikes), voltage.V_m, strict=True
    ):
        assert len(times) == case["n_spikes"], name
        limit = 3 if name in ("RS_high", "DB_low", "DB_high") else 0.5
        assert times == pytest.approx(case["spike_times"], abs=limit), name
        if name in ("AS_high", "IB_high", "RB_high", "TS_high", "DB_high", "IR_high"):
            assert V_m[2] / mV == pytest.approx(case["state_after_step"][0][0], abs=0.05), name


def test_finite_under_extreme_currents(target):
    currents = [-2, -0.5, 0.6, 2, 10, 50] * nA
    groups = []
    for kind in CLASSES.values():
        model = side_by_side([kind.preset(name) for name in kind.presets for _ in currents])
        groups.append(model.group(len(model.C_m)))
        groups[-1].I_e = np.tile(currents / nA, len(kind.presets)) * nA
    monitors = [StateMonitor(cells, ["V_m", "epsilon"], record=True) for cells in groups]
    run(200 * ms, *groups, *monitors)
    for monitor in monitors:
        assert np.isfinite(monitor.V_m_).all()
        assert (monitor.epsilon >= 0).all()
        assert np.isfinite(monitor.epsilon).all()


@pytest.mark.parametrize("method", ["euler", "rk4"])
def test_brian_methods_stay_finite_at_100_times_rheobase(method):
    model = side_by_side([MAdExp.preset(name) for name in MAdExp.presets for _ in range(4)])
    cells = model.group(len(model.C_m), method=method)
    cells.I_e = np.resize([0.4, 0.4, 3.5, 3.5], len(cells)) * nA
    cells.epsilon[1::2] = 0
    states, spikes = StateMonitor(cells, ["V_m", "w", "epsilon"], record=True), SpikeMonitor(cells)
    run(250 * ms, cells, states, spikes)
    assert np.isfinite([states.V_m_, states.w_, states.epsilon]).all()
    assert states.epsilon.min() >= 0
    assert (spikes.count[::2] > 0).all()


@pytest.mark.parametrize(
    "model",
    [
        ELIF.preset("figS8", t_ref=[0.5, 2, 5] * ms),
        MAdExp.preset("RS", t_ref=[0.5, 2, 5] * ms),
        MAdExp.preset("AS", Delta_T=[0, 0, 0.8] * mV, t_ref=[0, 2, 0] * ms),
        MAdExp.preset("RB", V_peak=[-45, -40, 20] * mV),
    ],
    ids=["eLIF refractory", "mAdExp refractory", "zero slope factor", "low peak"],
)
def test_spike_times_beyond_the_reference(model):
    cells = model.group(3)
    cells.I_e = 150 * pA
    spikes = SpikeMonitor(cells)
    run(120 * ms, cells, spikes)
    for cell, times in enumerate(spike_times(spikes)):
        one = model.replace(**{n: v[cell] for n, v in model.parameters.items() if np.ndim(v)})
        exact, _ = solve(traits.numbers(one), start_of(one), [(120, 150)])
        assert len(exact) >= 4
        assert times == pytest.approx(exact, abs=0.25)


def test_voltage_is_held_for_exactly_the_refractory_period():
    cells = ELIF(t_ref=2 * ms).group(1)
    cells.I_e = 1 * nA
    voltage = StateMonitor(cells, "V_m", record=0, when="end")
    run(4.5 * ms, cells, voltage)
    assert np.sum(voltage.V_m[0] == -62 * mV) == 1 + 20


@pytest.mark.parametrize(
    "target", ["numpy", pytest.param("cpp_standalone", marks=pytest.mark.slow)], indirect=True
)
def test_an_added_equation_sees_the_whole_of_a_synaptic_input(target):
    models = [kind() for kind in CLASSES.values()]
    groups = [x.group(1, synapses="cond_alpha", extra="darea/dt = g_ex/nS/ms : 1") for x in models]
    for cells in groups:
        cells.rise_ex = 1 * nS
    run(10 * ms, *groups)
    for model, cells in zip(models, groups, strict=True):
        assert cells.area[0] == pytest.approx(np.e * model.tau_syn_ex / ms, rel=1e-9)


@pytest.mark.parametrize("kind", CLASSES.values())
@pytest.mark.parametrize("keywords", [{}, {"method": "euler"}])
def test_only_permanent_death_prevents_recovery(kind, keywords):
    model = kind(tau_e=10 * ms, delta=5)  # One spike takes all the energy.
    mortal = model.replace(permanent_death=True)
    groups = [model.group(1, **keywords), mortal.group(2, **keywords)]
    network = Network(groups)
    groups[0].V_m = -10 * mV
    groups[1].V_m[0] = -10 * mV
    network.run(0.1 * ms, namespace={})
    assert groups[0].epsilon[0] == groups[1].epsilon[0] == 0
    network.run(60 * ms, namespace={})
    assert groups[0].epsilon[0] > 0.2
    assert list(groups[1].epsilon[:]) == [0, pytest.approx(model.rest()["epsilon"])]


@pytest.mark.parametrize(
    "course", ["1 - 0.8*t/(100*ms)", TimedArray(1 - 0.8 * (np.arange(1000) + 0.5) / 1000, 0.1 * ms)]
)
def test_health_that_falls_over_a_run(course):
    model = ELIF.preset("fig3", tau_e=20 * ms)
    cells = model.group(1, varying={"alpha": course})
    run(100 * ms, cells)
    _, exact = solve(
        traits.numbers(model), start_of(model), [(100, 0)], [100], alpha=lambda t: 1 - t / 125
    )
    assert cells.epsilon[0] == pytest.approx(exact[2, 0], abs=5e-4)
    assert cells.V_m[0] / mV == pytest.approx(exact[0, 0], abs=5e-3)


@pytest.mark.slow
def test_openmp_gives_the_reference_spikes(standalone):
    brian2.prefs.devices.cpp_standalone.openmp_threads = 2
    cells = MAdExp.preset("RB").group(40, synapses="psc_alpha")
    cells.I_e = 100 * pA
    spikes = SpikeMonitor(cells)
    run(0.5 * second, cells, spikes)
    exact = [time for time in REFERENCE["cases"]["RB_low"]["spike_times"] if time < 500]
    for times in spike_times(spikes):
        assert times == pytest.approx(exact, abs=0.5)

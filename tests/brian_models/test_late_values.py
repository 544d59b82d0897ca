"""However late a value arrives, a run is right or stops with the reason."""

import numpy as np
import pytest
from brian2 import Network, SpikeMonitor, TimedArray, mmolar, ms, mV, nS, pA, pF

from brian_models import ELIF, KDQIF, IonExchange, MAdExp, Model
from tests.brian_models.test_dropping_in import cause
from tests.brian_models.test_energy_neurons import run
from tests.brian_models.test_ion_exchange import recorded, solved


@pytest.mark.parametrize(
    ("name", "course"),
    [
        ("C_m", "0.2*pF + 0.8*pF*int(i == 0 or t < 0.25*ms)"),
        ("g_Na", TimedArray([[40, 40], [40, 400]] * nS, 0.3 * ms)),
    ],
)
def test_a_cell_that_becomes_too_fast_stops_the_run(name, course):
    cells = IonExchange().group(2, varying={name: course}, name="cells")
    with pytest.raises(FloatingPointError, match=rf"{name} = .* cell 1 of cells at 0.3 ms.*dt of"):
        run(1 * ms, cells)


@pytest.mark.parametrize("way_out", ["model", "dt"])
def test_either_way_out_gives_the_right_run(way_out):
    model = IonExchange(C_m=(0.4 if way_out == "model" else 1) * pF)
    step = 0.1 if way_out == "model" else 0.01
    cells = model.group(1, varying={"C_m": "0.4*pF"}, start={"V_m": -78 * mV}, dt=step * ms)
    times, traces, _ = recorded(cells, 0.5 * ms)
    assert traces[0] == pytest.approx(solved(times, C_m=0.4)[0], abs=0.01)


@pytest.mark.parametrize("step", [0.025, 0.1])
def test_a_huge_conductance_of_the_users_acts_at_its_own_speed(step):
    g = np.array([30, 150, 1000, 100_000])
    cells = IonExchange().group(4, currents="-g*V_m", extra="g : siemens", dt=step * ms)
    cells.g = g * nS
    times, traces, _ = recorded(cells, 0.5 * ms)
    for trace, each in zip(traces, g, strict=True):
        exact, _ = solved(times, current=lambda t, V, each=each: -each * V)
        assert trace == pytest.approx(exact, abs=0.01 * np.ptp(exact))


def test_a_value_out_of_its_range_is_refused():
    cells = ELIF().group(3, per_neuron=["alpha"], name="cells")
    cells.alpha = "1 - i"
    assert "alpha of cells must be positive, got alpha = 0 at index 1" in cause(
        lambda: run(1 * ms, cells)
    )
    mine = {"failure": "epsilon < 0.1"}
    ramp = ELIF().group(1, varying={"alpha": "1 - t/(0.95*ms)"}, events=mine)
    with pytest.raises(FloatingPointError, match=r"alpha must be positive, but is -0.05.* at 1 ms"):
        run(2 * ms, ramp)


@pytest.mark.parametrize(
    ("model", "name", "value", "message"),
    [
        (ELIF(t_ref=0 * ms), "t_ref", 2 * ms, "built for the old value"),
        (KDQIF(), "tau", 3.0, "built for the old value"),
        (IonExchange(), "J", 1.0, "built for the old value"),
        (IonExchange(Delta=1 * mV / ms), "Delta", 2 * mV / ms, "built for the old value"),
        (IonExchange(), "sigma", 1 * mV / ms**0.5, "built for the old value"),
        (KDQIF(), "time_unit", 2 * ms, "one constant time_unit"),
        (ELIF(), "I_e", 5 * pA, "set the variable: cells.I_e"),
        (ELIF(), "alpha", [1.0, 0.5], r"per_neuron=['alpha']"),
        (ELIF(), "V_reset", 0 * mV, "V_reset must lie below V_th"),
    ],
)
def test_a_change_of_the_namespace_that_cannot_act_is_refused(model, name, value, message):
    cells = model.group(2)
    network = Network(cells)
    network.run(0 * ms, namespace={})
    cells.namespace[name] = value
    for _ in range(2):
        assert message in cause(lambda: network.run(0 * ms, namespace={}))


@pytest.mark.parametrize(
    ("model", "name", "value", "state"),
    [
        (MAdExp(I_e=100 * pA), "C_m", 50 * pF, "V_m"),
        (IonExchange(), "g_Cl", 20 * nS, "V_m"),
        (KDQIF(atp="own"), "tau", 3.0, "C"),
        (Model.from_equations("dv/dt = (1 - v)/tau : 1", tau=1 * ms), "tau", 0.01 * ms, "v"),
    ],
)
def test_a_change_of_the_namespace_between_runs_acts_like_a_variable(model, name, value, state):
    kept, changed, assigned = (model.group(2, per_neuron=x) for x in ([], [], [name]))
    network = Network(kept, changed, assigned)
    network.run(0.5 * ms, namespace={})
    changed.namespace[name] = value
    setattr(assigned, name, value)
    network.run(0.5 * ms, namespace={})
    kept, changed, assigned = (np.asarray(x.state(state)) for x in (kept, changed, assigned))
    assert changed == pytest.approx(assigned, rel=1e-6)
    assert changed != pytest.approx(kept, rel=1e-5)


def test_the_unit_of_time_cannot_arrive_late():
    with pytest.raises(ValueError, match="All cells share one constant time_unit"):
        KDQIF().group(2, per_neuron="time_unit")


def test_a_time_constant_below_the_step_is_refused():
    assert "dt of at most 0.02 ms" in cause(lambda: run(ms, MAdExp(tau_w=0.02 * ms).group(1)))
    with pytest.raises(FloatingPointError, match=r"tau_e is 0.1 ms in cell 0"):
        run(1 * ms, ELIF().group(1, varying={"tau_e": "0.1*ms"}))


@pytest.mark.slow
def test_run_args_give_the_right_spikes_or_the_reason(standalone):
    standalone.build_on_run = False
    cells = IonExchange().group(1, per_neuron=["C_m", "g_Na", "rho"], start={"K_g": 7 * mmolar})
    spikes = SpikeMonitor(cells)
    Network(cells, spikes).run(200 * ms, namespace={})
    standalone.build(run=False, **standalone.build_options)
    for name, value in [("C_m", 0.2 * pF), ("g_Na", 400 * nS)]:
        with pytest.raises(FloatingPointError, match=f"{name} = .* too fast"):
            standalone.run(run_args={getattr(cells, name): value})
    with pytest.raises(ValueError, match=r"rho of .* must be non-negative"):
        standalone.run(run_args={cells.rho: -1e-6 * IonExchange().rho})
    standalone.run(run_args={cells.C_m: 0.8 * pF})  # As far as the margin allows.
    _, exact = solved([200], K_g=7, C_m=0.8)
    assert len(exact) > 20
    assert spikes.t / ms + 0.05 == pytest.approx(exact, abs=0.15)

"""Spiking populations against their mean fields. Reference values are from independent code."""

from itertools import pairwise

import brian2
import matplotlib.pyplot as plt
import numpy as np
import pytest
from brian2 import mmolar, ms, mV

import neuroenergetics as ne
from brian_models import ELIF, KDQIF, IonExchange, KDMeanField
from neuroenergetics.protocols import hold, jump, step, wait
from neuroenergetics.reproductions.eydam import controls

QUICK = {"target": "numpy", "progress": False}
FIGURES = {
    4: (controls.STEPS, "low seizure seizure low low"),
    5: (controls.RAMPS, "low seizure seizure"),
    6: (controls.PULSES, "low seizure low"),
    7: (controls.SHOCKS, "low seizure low"),
    8: (controls.SWITCHES, "high low high"),
}


@pytest.mark.parametrize("figure", FIGURES)
def test_seizure_controls_in_the_mean_field(figure):
    control, outcomes = FIGURES[figure]
    model, duration = control.model.mean_field(), control.edges[-1]
    run = ne.simulate(model, duration, start=control.start, protocol=control.protocol, sample=0.1)
    assert control.outcomes(run) == outcomes.split()


def over_whole_cycles(run):
    """The period, and the means of r and C."""
    C = run.C.values
    rises = [a for a, b in pairwise(range(len(C))) if C[a] < C.mean() <= C[b]]
    cycles = run[["r", "C"]].isel(time=slice(rises[0], rises[-1]))
    return np.diff(run.time[rises]).mean(), float(cycles.r.mean()), float(cycles.C.mean())


@pytest.mark.release
def test_both_attractors_and_all_seizure_controls_in_ten_thousand_cells():
    """One compiled run goes through Figs. 3 to 8, with a lead-in to the start of each."""
    lead_ins = {
        4: wait(450),
        5: wait(0),
        6: wait(150) >> step("eta_bar", to=-2.7) >> step("tau", to=2.9) >> wait(50),
        7: wait(0),
        8: step("eta_bar", to=-2.65)
        >> step("tau", to=2.5)
        >> hold("C", to=0.95, duration=5)
        >> wait(100),
    }
    protocol, begins = wait(0), {}
    for figure, lead_in in lead_ins.items():
        begins[figure] = (protocol >> lead_in).schedule(KDMeanField()).duration
        protocol = protocol >> lead_in >> FIGURES[figure][0].protocol
    duration = protocol.schedule(KDMeanField()).duration
    run = ne.populations.simulate(KDQIF(), duration, n=10_000, protocol=protocol, progress=False)

    for figure, (control, outcomes) in FIGURES.items():
        shifted = run.assign_coords(time=run.time - begins[figure])
        assert control.outcomes(shifted) == outcomes.split(), f"Fig. {figure}"
    rest = run.sel(time=slice(150, 450))
    assert (rest.r.mean(), rest.C.mean()) == pytest.approx((0.18574832, 0.39779640), rel=0.003)
    seizure = run.sel(time=slice(begins[5] + 1050, begins[5] + 1350))
    assert over_whole_cycles(seizure) == pytest.approx((15.036593, 0.2297786, 0.3615331), rel=0.003)


@pytest.fixture(scope="module")
def seizure():
    start = {"r": 0.2, "v": 0.4, "C": 0.4}
    return ne.compare(
        KDQIF(tau=7.65), 85, n=2000, protocol=jump("C", to=0.3), start=start, after=45, **QUICK
    )


def test_errors_are_taken_over_whole_cycles(seizure):
    assert seizure.values["period"][1] == pytest.approx(11.736201, rel=1e-3)
    assert seizure.values["period"][0] == pytest.approx(11.736201, rel=0.01)
    for name, (ours, theirs) in seizure.values.items():
        assert seizure.errors[name] == pytest.approx(ours / theirs - 1)
        assert abs(seizure.errors[name]) < 0.01
        assert f"{seizure.errors[name]:+.2%}" in repr(seizure)
    difference = (seizure.population.C - seizure.mean_field.C).sel(time=slice(45, None))
    assert seizure.rms["C"] == pytest.approx(float(np.sqrt((difference**2).mean())))


def test_the_result_is_like_the_mean_fields(seizure, tmp_path):
    run = seizure.population
    assert run.time.identical(seizure.mean_field.time)
    assert np.trapezoid(run.r, run.time) * 2000 == pytest.approx(run.sizes["spike"])
    ne.save(run, tmp_path / "run.nc")
    assert ne.load(tmp_path / "run.nc").identical(run)


def test_the_plot_has_both_traces_and_a_raster(seizure):
    figure = seizure.plot("C", window=(20, 40))
    traces, raster = figure.axes
    shown = (run.C.sel(time=slice(20, 40)) for run in (seizure.population, seizure.mean_field))
    for line, expected in zip(traces.lines, shown, strict=True):
        assert np.array_equal(line.get_ydata(), expected)
    times = raster.lines[0].get_xdata()
    assert len(times) > 1000
    assert 20 <= times.min() < times.max() <= 40
    plt.close(figure)


def test_the_papers_quantiles_bias_the_rate_and_rest_has_no_period():
    result = ne.compare(
        KDQIF(quantiles="paper", eta_bar=-1.6, tau=12), 40, n=1000, after=20, **QUICK
    )
    corrected = ne.compare(KDQIF(eta_bar=-1.6, tau=12), 40, n=1000, after=20, **QUICK)
    assert result.errors["r"] < -0.04
    assert abs(corrected.errors["r"]) < 0.005
    assert "period" not in corrected.errors


@pytest.mark.slow
def test_an_ion_exchange_network_beside_its_mean_field():
    model = IonExchange(K_bath=12.5 * mmolar, Delta=1 * mV / ms, J=0.1)
    protocol = step("K_bath", to=20 * mmolar, at=5 * ms)
    result = ne.compare(model, 30 * ms, n=50, protocol=protocol, dt=0.025 * ms, **QUICK)
    assert list(result.errors) == ["r", "V_m", "n", "dK_i", "K_g"]
    assert np.ptp(result.mean_field.K_g.values) > 0.3
    assert result.rms["K_g"] < 0.001
    assert result.population.V_m.attrs == result.mean_field.V_m.attrs


def test_a_run_leaves_brian2_as_it_was():
    brian2.prefs.codegen.target = "auto"
    device, state = brian2.get_device(), np.random.get_state()[1].copy()  # noqa: NPY002
    ne.populations.simulate(KDQIF(), 0.2, n=10, **QUICK)
    assert brian2.get_device() is device
    assert brian2.prefs.codegen.target == "auto"
    assert np.array_equal(np.random.get_state()[1], state)  # noqa: NPY002


def test_a_shock_that_overdraws_the_pool_is_reported():
    with pytest.raises(ne.SimulationError, match=r"C must stay positive.*at time 0.5"):
        ne.populations.simulate(KDQIF(), 1, n=10, protocol=jump("C", by=-2, at=0.5), **QUICK)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ne.compare(ELIF(), 1 * ms, n=5, background=1 / ms), "one rate and one size"),
        (lambda: ne.compare(KDQIF(), 1, n=5, after=2), "after must be within"),
        (lambda: ne.compare(KDQIF(), 1, n=5, simulator="brian"), "Did you mean 'brian2'"),
        (lambda: ne.compare(KDQIF(), 1, n=5, simulator="nest", target="numpy"), "no target"),
        (lambda: ne.populations.simulate(KDMeanField(), 1, n=5), "Expected a spiking model"),
        (lambda: ne.simulate(KDQIF(), 1), r"mean_field\(\)"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()

"""A run that fails names the likely cause, and the way out that it names works."""

import numpy as np
import pytest
from brian2 import mmolar, ms, nS, pA, pF

import connectomes
import neuroenergetics as ne
from brian_models import IonExchange, KDMeanField, Model


def test_noise_that_drives_a_rate_below_zero_is_named_and_can_be_clipped():
    options = {"noise": {"r": 0.3}, "seed": 1}
    with pytest.raises(ne.SimulationError, match=r"noise on r drove it.*clip='r'") as error:
        ne.simulate(KDMeanField(eta_bar=-5), 100, **options)
    assert "Pass a smaller dt" not in str(error.value)
    clipped = ne.simulate(KDMeanField(eta_bar=-5), 100, clip="r", **options)
    assert clipped.r.min() == 0
    assert clipped.attrs["clip"] == "r"
    before = error.value.result.r[:-1]
    np.testing.assert_array_equal(clipped.r[: len(before)], before)


def test_faint_noise_is_not_blamed_for_a_long_step():
    with pytest.raises(ne.SimulationError, match="Pass a smaller dt"):
        ne.simulate(KDMeanField(), 100, dt=1, start={"v": 2}, noise={"r": 1e-6}, seed=1)


def test_raw_counts_of_streamlines_are_named():
    counts = connectomes.generated_brain(12)
    for *_, edge in counts.edges(data=True):
        edge["weight"] = round(1e5 * edge["weight"])
    with pytest.raises(ne.SimulationError, match=r"raw counts.*connectomes.normalised"):
        ne.simulate(KDMeanField(), 10, network=counts, noise={"v": 0.01}, seed=1)
    assert ne.simulate(KDMeanField(), 10, network=connectomes.normalised(counts)).r.min() > 0


@pytest.mark.parametrize("name", ["time", "region"])
def test_a_state_with_the_name_of_a_dimension_is_refused_before_the_run(name):
    model = Model.from_equations(f"d{name}/dt = 1/ms : 1")
    with pytest.raises(ValueError, match=f"'{name}' names a coordinate"):
        ne.simulate(model, 1e12 * ms)


def test_nor_may_a_state_be_called_like_a_column_of_the_network_or_of_a_curve():
    model = Model.from_equations("ddivision/dt = x_in/ms : 1", inputs={"x_in": "division"})
    with pytest.raises(ValueError, match="'division' names a coordinate"):
        ne.simulate(model, 1 * ms, network=connectomes.generated_brain(12))
    with pytest.raises(ValueError, match="need the name 'time'"):
        ne.continuation(Model.from_equations("dtime/dt = (a - time)/ms : 1", a=1), "a", (0, 1))


def test_without_a_compiler_or_a_cache_bold_names_the_way_out(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NEUROENERGETICS_CACHE", str(tmp_path / "file" / "cache"))
    with pytest.raises(OSError, match="Set NEUROENERGETICS_CACHE"):
        ne.Bold("x").signal([1, 2], 1 * ms)
    monkeypatch.delenv("CXX", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(RuntimeError, match=r"Install g\+\+"):
        ne.simulate(KDMeanField(), 1, bold="r")
    assert len(ne.continuation(KDMeanField(), "I", (0, 0.01)).curves) == 1


FIRING = {"K_g": 7 * mmolar}


@pytest.mark.slow
@pytest.mark.parametrize(("fast", "spikes"), [({"C_m": 0.07 * pF}, 33), ({"g_Na": 800 * nS}, 1)])
def test_a_fast_membrane_gets_a_step_that_follows_it(fast, spikes):
    cell = IonExchange(**fast)
    exact = ne.cells.step_response(
        cell, 0 * pA, 200 * ms, before=0 * ms, after=0 * ms, start=FIRING
    )
    assert ne.simulate(cell, 200 * ms, start=FIRING).spikes.sum() == len(exact.spikes) == spikes
    classes = ne.simulate(cell.mean_field(classes=2), 200 * ms, start=FIRING, average=True)
    assert 200 * classes.r.mean() == pytest.approx(spikes, abs=1.5)


def test_the_step_follows_values_that_make_a_membrane_faster():
    cell, thin = IonExchange(), ne.protocols.ramp("C_m", to=0.07 * pF, duration=1 * ms)
    assert ne.simulate(cell, 200 * ms, start=FIRING, protocol=thin).spikes.sum() == 33
    swept = ne.sweep(cell, 200 * ms, start=FIRING, over={"C_m": [0.2, 0.07] * pF})
    assert swept.spikes.sum("time").values.tolist() == [31, 33]


def test_a_users_step_that_would_invent_spikes_raises():
    cell, thin = IonExchange(), IonExchange(C_m=0.2 * pF)
    given = {"start": FIRING, "dt": 0.025 * ms}
    usual = ne.simulate(cell, 200 * ms, **given)
    assert ne.simulate(thin, 200 * ms, start=FIRING, dt=0.01 * ms).spikes.sum() == 31
    thinning = ne.protocols.ramp("C_m", to=0.2 * pF, duration=1 * ms)
    for run in (
        lambda: ne.simulate(thin, 200 * ms, **given),
        lambda: ne.simulate(thin, 200 * ms, start=usual),
        lambda: ne.simulate(cell, 200 * ms, protocol=thinning, **given),
    ):
        with pytest.raises(ne.SimulationError, match=r"Steps of 0\.025 ms turned unstable"):
            run()

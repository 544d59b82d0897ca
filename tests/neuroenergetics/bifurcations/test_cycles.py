import matplotlib.pyplot as plt
import numpy as np
import pytest
from brian2 import cm, mmolar, ms, uA
from pytest import approx
from scipy.integrate import quad

import neuroenergetics as ne
from benchmarks import auto
from brian_models import IonExchange, KDMeanField
from tests.neuroenergetics.bifurcations import textbook
from tests.neuroenergetics.bifurcations.textbook import ode, values


@pytest.fixture(scope="module")
def kd():
    return ne.continuation(KDMeanField(K=15, eta_bar=-1.6), "tau", (1, 12), cycles=True)


def range_of(cycle, name):
    return cycle.minimum[name], cycle.maximum[name]


def test_kd_family_joins_both_hopf_points_through_one_fold(kd):
    assert [p.kind for p in kd.points] == ["hopf", "hopf", "cycle-fold"]
    assert kd.points[2].parameters["tau"] == approx(8.17455743, abs=1e-5)
    assert kd.points[2].period == approx(15.06545, abs=1e-3)
    [family] = kd.cycles
    assert family.complete
    assert family["tau"][[0, -1]] == approx(values(kd, "hopf", "tau"), abs=1e-3)


def test_kd_cycles_in_the_bistable_window(kd):
    unstable, stable = kd.cycles_at(8.15)
    assert (stable.period, stable.multipliers[0]) == approx((15.036593, 0.132113), abs=1e-5)
    assert stable.mean == approx({"r": 0.2297786, "v": 0.5412787, "C": 0.3615331}, abs=1e-5)
    assert range_of(stable, "r") == approx((0.0970921, 0.5808918), abs=1e-4)
    assert (unstable.period, unstable.multipliers[0]) == approx((14.236605, 1.171275), abs=1e-4)
    assert range_of(unstable, "r") == approx((0.1479722, 0.2472161), abs=1e-4)
    assert stable.stable
    assert not unstable.stable
    assert stable.orbit.time[-1] == approx(stable.period)


@pytest.mark.skipif(not auto.LIBRARY.is_dir(), reason="needs Debian's auto-07p and gfortran")
def test_kd_periods_are_those_of_auto(kd, tmp_path):
    auto.build(tmp_path)
    found = auto.cycles(tmp_path, [3, 3.5, 4, 5, 6, 7, 8, 8.15])
    fold = next(cycle for cycle in found if cycle.kind)
    assert kd.points[2].parameters["tau"] == approx(fold.tau, abs=1e-6)
    theirs = [cycle for cycle in found if not cycle.kind]
    assert len(theirs) == 9  # Two coexist at 8.15.
    for cycle in theirs:
        periods = [ours.period for ours in kd.cycles_at(cycle.tau)]
        assert approx(cycle.period, rel=1e-6) in periods


def test_kd_cycle_beyond_the_window(kd):
    [cycle] = kd.cycles_at(7.65)
    assert (cycle.period, *range_of(cycle, "r")) == approx(
        (11.736201, 0.0837083, 1.273678), abs=1e-4
    )
    assert kd.cycles_at(8.2) == []
    with pytest.raises(ValueError, match="range, 1 to 12"):
        kd.cycles_at(13)


def test_kd_cycle_beside_the_low_state_ends_homoclinic():
    branch = ne.continuation(KDMeanField(tau=2.9), "eta_bar", (-3, -2.6), cycles=True)
    [cycle] = branch.cycles_at(-2.7)
    found = cycle.period, cycle.mean["r"], cycle.multipliers[0]
    assert found == approx((2.7612266, 0.7683597, 0.898267), abs=1e-5)
    assert range_of(cycle, "r") == approx((0.5258456, 1.2348745), abs=1e-4)
    assert "homoclinic" in [p.kind for p in branch.other_points]


def test_cycles_are_found_when_their_hopf_point_lies_outside_the_range():
    branch = ne.continuation(KDMeanField(), "tau", (8.13, 8.2), cycles=True)
    assert values(branch, "cycle-fold", "tau") == approx([8.17455743], abs=1e-5)


def test_diagram_shows_both_extremes_of_stable_and_unstable_cycles(kd):
    ax = kd.plot()
    legend = {text.get_text() for text in ax.get_legend().get_texts()}
    assert legend == {f"{s} {k}" for s in ("stable", "unstable") for k in ("cycle", "equilibrium")}
    dashed = [line for line in ax.lines if "unstable cycle" in line.get_label()]
    assert [line.get_linestyle() for line in dashed] == ["--", "--"]
    assert np.ptp(dashed[0].get_xdata()) == approx(8.17455743 - 8.12252545, abs=1e-3)
    assert [text.get_text() for text in ax.texts] == ["H", "H", "LPC"]
    plt.close(ax.figure)


def test_normal_form_radius_multiplier_and_fold():
    branch = ne.continuation(textbook.bautin(), "a", (-1, 1), cycles=True)
    fold, hopf = branch.points
    assert (fold.kind, fold.parameters["a"]) == ("cycle-fold", approx(-0.25))
    assert hopf.lyapunov == approx(2)
    [family] = branch.cycles
    square = family["x_max"] ** 2
    assert family["a"] == approx(square**2 - square, abs=1e-4)
    assert family["period"] == approx(2 * np.pi)
    exponent = 2 * np.pi * (2 * square - 4 * square**2)
    assert np.log(family["multipliers"][:, 0].real) == approx(exponent, rel=1e-3, abs=1e-3)


@pytest.mark.slow
def test_long_periods_near_a_homoclinic_orbit():
    # The cycle is the level a of the energy, whose level 0 is a loop through the saddle.
    model = ode("x = y; y = x - x**2 + y*(a - y**2/2 + x**2/2 - x**3/3)", a=-0.1)
    branch = ne.continuation(model, "a", (-0.3, 0.1), cycles=True)
    [end] = branch.other_points
    assert (end.kind, end.parameters["a"]) == ("homoclinic", approx(0, abs=1e-8))
    far, low, high = np.sort(np.roots([-1 / 3, 1 / 2, 0, -1e-4]))
    half = quad(lambda x: (2 / 3 * (x - far)) ** -0.5, low, high, weight="alg", wvar=(-0.5, -0.5))
    assert branch.cycles_at(-1e-4)[0].period == approx(2 * half[0], rel=1e-5)
    [family] = ne.continuation(model, "a", (-0.3, 0.1), cycles=True, max_period=500).cycles
    assert family["period"][-1] == approx(500)
    assert family["stable"][-1]


def test_van_der_pol_has_no_hopf_point_in_range_yet_a_cycle():
    branch = ne.continuation(
        ode("x = y; y = mu*(1 - x**2)*y - x", mu=1), "mu", (0.5, 10), cycles=True
    )
    periods = [cycle.period for mu in (1, 10) for cycle in branch.cycles_at(mu)]
    assert periods == approx([6.6632869, 19.0783696], abs=1e-5)


def test_morris_lecar_starts_firing_at_its_fold():
    branch = ne.continuation(textbook.morris_lecar(), "I", (-30, 150), cycles=True)
    [onset] = branch.other_points
    assert onset.kind == "saddle-node-homoclinic"
    assert onset.parameters["I"] == approx(values(branch, "fold", "I")[1], abs=0.01)


def test_a_family_that_runs_out_of_steps_warns_and_is_kept():
    with pytest.warns(RuntimeWarning, match="stops early at a = .*max_steps"):
        branch = ne.continuation(textbook.bautin(), "a", (-1, 1), cycles=True, max_steps=5)
    assert not branch.cycles[0].complete
    assert branch.cycles[0]["period"] == approx([2 * np.pi] * 6)


def test_cycles_must_be_asked_for():
    with pytest.raises(ValueError, match="cycles=True"):
        ne.continuation(textbook.bautin(), "a", (-1, 1)).cycles_at(0.5)


@pytest.mark.slow
def test_hodgkin_huxley():
    unit = uA / cm**2
    branch = ne.continuation(textbook.hodgkin_huxley(), "I", (0 * unit, 200 * unit), cycles=True)
    assert [I / unit for I in values(branch, "hopf", "I")] == approx([9.78, 154.53], abs=0.01)
    folds = [I / unit for I in values(branch, "cycle-fold", "I")]
    assert folds == approx([6.26, 7.85, 7.92], abs=0.01)
    assert branch.cycles_at(10 * unit)[0].period / ms == approx(14.64, abs=0.01)


@pytest.mark.slow
def test_lorenz_cycles_end_in_the_homoclinic_explosion():
    branch = ne.continuation(textbook.lorenz(), "r", (2, 30), cycles=True)
    assert [p.parameters["r"] for p in branch.other_points] == approx([13.926557] * 2, abs=1e-5)
    assert not any(family["stable"].any() for family in branch.cycles)


@pytest.mark.slow
def test_fitzhugh_nagumo_through_its_canard_explosions():
    branch = ne.continuation(textbook.fitzhugh_nagumo(), "I", (0, 2), cycles=True)
    low, high = values(branch, "cycle-fold", "I")
    assert low == approx(0.3242, abs=1e-4)
    assert low + high == approx(2 * 0.7 / 0.8)  # By the symmetry of the cubic.
    assert [family.complete for family in branch.cycles] == [True]


@pytest.mark.slow
def test_roessler_period_doublings():
    model = ode("x = -y - z; y = x + 0.2*y; z = 0.2 + z*(x - c)", c=3.3)
    branch = ne.continuation(model, "c", (2, 4), cycles=True)
    doublings = [p.parameters["c"] for p in branch.other_points if p.kind == "period-doubling"]
    assert doublings == approx([2.832, 3.837], abs=1e-3)
    single, double = branch.cycles_at(3.3)
    assert single.multipliers[0].real < -1
    assert double.stable


@pytest.mark.slow
def test_ion_neuron_is_tonic_where_its_cycle_is_stable():
    branch = ne.continuation(IonExchange(), "K_bath", (10 * mmolar, 30 * mmolar), cycles=True)
    tonic = {10.5: True, 12.5: False, 14.5: False, 17: True, 24.5: True, 25.5: False}
    assert {K: branch.cycles_at(K * mmolar)[0].stable for K in tonic} == tonic

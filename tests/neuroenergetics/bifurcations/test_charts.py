import matplotlib.pyplot as plt
import numpy as np
import pytest
from brian2 import cm, mV, pA, uA
from pytest import approx
from scipy.integrate import solve_ivp

import neuroenergetics as ne
from brian_models import KDMeanField, MAdExp
from tests.neuroenergetics.bifurcations import textbook
from tests.neuroenergetics.bifurcations.textbook import ode, values

PLANE = {"eta_bar": (-8, 0), "tau": (1, 15)}
SQUARE = {"a": (-1, 1), "b": (-1, 1)}
BOGDANOV_TAKENS = [-4.44406090, 1.82650010, -2.31490082, 4.60693909]
GENERALIZED_HOPF = [-3.36957542, 2.63878192, -1.22587424, 9.71581061]


@pytest.fixture(scope="module")
def kd():
    return ne.bifurcation_curves(KDMeanField(K=15), PLANE)


def of_kind(chart, kind):
    return [curve for curve in chart.curves if curve.kind == kind]


def test_kd_has_five_points(kd):
    assert values(kd, "cusp", *PLANE) == approx([-2.08087208, 5.65831523], abs=1e-6)
    assert values(kd, "bogdanov-takens", *PLANE) == approx(BOGDANOV_TAKENS, abs=1e-6)
    assert values(kd, "generalized-hopf", *PLANE) == approx(GENERALIZED_HOPF, abs=1e-5)
    assert len(kd.points) == 5


def test_kd_curves_obey_the_closed_forms_and_hold_no_neutral_saddle(kd):
    assert [curve.kind for curve in kd.curves] == ["fold", "hopf", "hopf"]
    for curve in kd.curves:
        r, tau = curve["r"], curve["tau"]
        g, d = 1 + tau * r, 1 / (np.pi * r)
        m, b = g / tau, d**2 - 2 * r * (15 - 2 * np.pi**2 * r)
        a2, a1, a0 = 2 * d + m, b + 2 * d * m + r * g, m * b + r * g**2
        assert a0 == approx(a2 * a1 if curve.kind == "hopf" else 0, abs=1e-7)
        if curve.kind == "hopf":
            assert curve["angular_frequency"] ** 2 == approx(a1, abs=1e-7)


def test_kd_at_weak_coupling_has_only_a_cusp():
    [cusp] = ne.bifurcation_curves(KDMeanField(K=10), {"tau": (300, 1), "eta_bar": (-8, 5)}).points
    assert cusp.kind == "cusp"
    assert cusp.parameters == approx({"eta_bar": -1.61793221, "tau": 2.53716943}, abs=1e-6)


@pytest.mark.slow
def test_kd_bogdanov_takens_points_merge_and_pass_the_cusp_as_coupling_falls(kd):
    chart = kd.follow("K", (10, 15))
    merge = values(chart, "turning-point", "K", *PLANE)
    assert merge == approx([10.86131572, -1.75377319, 2.99484339], abs=1e-6)
    crossing = values(chart, "bogdanov-takens-cusp", "K", *PLANE)
    assert crossing == approx([11.17682377, -1.72160856, 3.41695982], abs=1e-6)
    ax = chart.plot("K", "tau")
    assert {text.get_text() for text in ax.texts} == {"TP", "BTC"}
    plt.close(ax.figure)


def test_chart_labels_its_points_and_dashes_subcritical_hopf_curves(kd):
    ax = kd.plot()
    assert sorted(text.get_text() for text in ax.texts) == ["BT", "BT", "CP", "GH", "GH"]
    dashed = [line.get_xdata() for line in ax.lines if line.get_linestyle() == "--"]
    ends = sorted(x for line in dashed for x in line[[0, -1]])
    assert ends == approx(sorted(BOGDANOV_TAKENS[::2] + GENERALIZED_HOPF[::2]), abs=1e-5)
    plt.close(ax.figure)


def test_cusp_of_a_model_with_one_state():
    chart = ne.bifurcation_curves(ode("x = a + b*x - x**3", a=0, b=0), SQUARE)
    [cusp], [curve] = chart.points, chart.curves
    assert (cusp.kind, cusp.parameters) == ("cusp", approx({"a": 0, "b": 0}, abs=1e-10))
    assert 27 * curve["a"] ** 2 == approx(4 * curve["b"] ** 3, abs=1e-9)


def test_a_small_closed_hopf_curve():
    model = ode("x = (0.0016 - (a - 0.27)**2 - (b + 0.27)**2)*x - y - x**3; y = x", a=0, b=0)
    [curve] = ne.bifurcation_curves(model, SQUARE).curves
    assert np.hypot(curve["a"] - 0.27, curve["b"] + 0.27) == approx(0.04)
    assert curve.ends[0] == "the curve closed on itself"


def test_a_line_of_pitchforks_is_no_fold_curve():
    chart = ne.bifurcation_curves(textbook.lorenz(), {"r": (0, 100), "s": (2, 30)})
    assert [curve.kind for curve in chart.curves] == ["hopf", "hopf"]
    s = chart.curves[0]["s"]
    assert chart.curves[0]["r"] == approx(s * (s + 8 / 3 + 3) / (s - 8 / 3 - 1))


@pytest.mark.slow
def test_homoclinic_curve_of_the_bogdanov_takens_normal_form():
    model = ode("x = y; y = a + b*x + x**2 - x*y", a=0, b=0)
    chart = ne.bifurcation_curves(model, SQUARE, cycles=True)
    assert values(chart, "bogdanov-takens", "a", "b") == approx([0, 0], abs=1e-10)
    [curve] = of_kind(chart, "homoclinic")
    near = (curve["b"] > -0.1) & (curve["b"] < -0.02)
    assert near.sum() > 3
    a, b = curve["a"][near], curve["b"][near]
    assert np.polyfit(b, a / b**2, 2)[-1] == approx(-6 / 25, abs=1e-4)
    assert not curve["saddle_node"][near].any()


@pytest.mark.slow
def test_fold_of_cycles_of_the_generalized_hopf_normal_form():
    chart = ne.bifurcation_curves(textbook.bautin(), SQUARE, cycles=True)
    assert values(chart, "generalized-hopf", "a", "b") == approx([0, 0], abs=1e-10)
    [curve] = of_kind(chart, "cycle-fold")
    assert curve["a"] == approx(-(curve["b"] ** 2) / 4, abs=1e-7)
    assert (curve["b"].min(), curve["b"].max()) == approx((0, 1), abs=1e-3)


def test_each_change_of_sign_of_a_faint_lyapunov_coefficient_is_a_point():
    chart = ne.bifurcation_curves(
        MAdExp.preset("RS"), {"I_e": (0 * pA, 99 * pA), "alpha": (0.2, 1)}
    )
    assert values(chart, "generalized-hopf", "alpha") == approx([0.24219, 0.42548], abs=1e-4)
    for alpha, sign in (0.4, -1), (0.45, 1):
        branch = ne.continuation(MAdExp.preset("RS", alpha=alpha), "I_e", (0 * pA, 99 * pA))
        assert [np.sign(p.lyapunov) for p in branch.points if p.kind == "hopf"] == [sign]


@pytest.mark.slow
def test_hodgkin_huxley_points_in_current_and_potassium_reversal():
    ranges = {"I": (-50 * uA / cm**2, 200 * uA / cm**2), "E_K": (-90 * mV, -40 * mV)}
    model = textbook.hodgkin_huxley()
    chart = ne.bifurcation_curves(model, ranges)
    assert [p.kind for p in chart.points] == ["bogdanov-takens", "generalized-hopf", "cusp"]
    assert chart.points[0].parameters["E_K"] / mV == approx(-65 + 5.386, abs=0.01)


@pytest.fixture(scope="module")
def kd_with_cycles():
    return ne.bifurcation_curves(KDMeanField(K=15), PLANE, cycles=True)


def falls_to_the_low_state(eta_bar, tau):
    """Whether the saddle's unstable manifold, after one excursion, passes below the saddle."""

    def slope(t, state):
        r, v, C = state
        drive = eta_bar + v**2 - (np.pi * r) ** 2 + 15 * r - v / C
        return 1 / np.pi + (2 * v - 1 / C) * r, drive, (1 - C) / tau - r * C

    low, saddle, _ = (
        np.array(list(e.state.values()))
        for e in ne.equilibria(KDMeanField(eta_bar=eta_bar, tau=tau))
    )
    run = solve_ivp(
        slope, (0, 150), saddle + np.array([1e-8, 0, 0]), "DOP853", rtol=1e-11, atol=1e-13
    )
    return run.y[0].max() > 2 * saddle[0] and abs(run.y[:, -1] - low).max() < 1e-3


@pytest.mark.slow
def test_kd_homoclinic_curve_joins_the_bogdanov_takens_points(kd_with_cycles):
    [curve] = of_kind(kd_with_cycles, "homoclinic")
    eta_bar, tau = curve["eta_bar"], curve["tau"]
    ends = sorted([(eta_bar[0], tau[0]), (eta_bar[-1], tau[-1])])
    assert np.ravel(ends) == approx(BOGDANOV_TAKENS, abs=0.01)
    # Where it is flagged, it runs along the fold curve, once on either side of the cusp.
    assert np.count_nonzero(np.diff(curve["saddle_node"])) == 4
    r = np.linspace(0.1, 1, 5000)
    for k in np.flatnonzero(curve["saddle_node"]):
        at_rest = (np.pi * r) ** 2 - 15 * r + (1 + tau[k] * r) ** 2 / 4 - (2 * np.pi * r) ** -2
        folds = at_rest[1:-1][np.diff(np.diff(at_rest) > 0)]
        assert abs(folds - eta_bar[k]).min() < 1e-3
    for target in -3.5, -2.8:
        k = abs(eta_bar - target).argmin()
        sides = [falls_to_the_low_state(eta_bar[k] + shift, tau[k]) for shift in (-1e-5, 1e-5)]
        assert sides == [True, False]


@pytest.mark.slow
def test_kd_folds_of_cycles_start_at_the_generalized_hopf_points(kd_with_cycles):
    lower, upper = sorted(of_kind(kd_with_cycles, "cycle-fold"), key=lambda c: c["tau"].max())
    for curve, point in zip((lower, upper), np.reshape(GENERALIZED_HOPF, (2, 2)), strict=True):
        k = curve.ends.index("the cycle shrank to a point") * -1
        assert (curve["eta_bar"][k], curve["tau"][k]) == approx(tuple(point), abs=0.01)
    order = np.argsort(upper["eta_bar"])
    assert np.interp(-1.6, upper["eta_bar"][order], upper["tau"][order]) == approx(8.1746, abs=2e-3)


def test_bad_input(kd):
    with pytest.raises(ValueError, match="two parameters"):
        ne.bifurcation_curves(KDMeanField(), {"tau": (1, 2)})
    with pytest.raises(ValueError, match="Did you mean 'eta_bar'"):
        ne.bifurcation_curves(KDMeanField(), {"tau": (1, 2), "etabar": (0, 1)})
    with pytest.raises(ValueError, match="must hold the value at which this chart was made, 15"):
        kd.follow("K", (10, 12))
    with pytest.raises(ValueError, match="third parameter"):
        kd.follow("tau", (1, 2))

"""The ion-exchange mean fields, against tvb-library and the papers' equations."""

import numpy as np
import pytest
from brian2 import Network, StateMonitor, mmolar, ms, mV, second
from tvb.simulator.models.k_ion_exchange import KIonEx

import neuroenergetics as ne
from brian_models import IonExchange, IonMeanField
from brian_models.definition import traits

STATES = ("x", "V_m", "n", "dK_i", "K_g")
POINTS = np.random.default_rng(0).uniform([0, -90, 0, -5, -3], [3, 10, 1, 0, 8], (200, 5)).T


def slopes(model, r_in=0.0):
    values = traits.numbers(model) | dict(zip(STATES, POINTS, strict=True)) | {"r_in": r_in}
    drift = [traits.system(model).drift[name] for name in STATES]
    return np.array(traits.system(model).function(drift, list(values))(*values.values()))


def tvb_slopes(x_in=0.0, **parameters):
    model = KIonEx(**{name: np.array([value]) for name, value in parameters.items()})
    return model.dfun(POINTS[..., None], np.full((1, 200, 1), x_in))[..., 0]


def test_without_the_recurrent_term_it_is_tvbs_model():
    assert slopes(IonMeanField.preset("tvb")) == pytest.approx(tvb_slopes(), rel=1e-10)
    ours = IonMeanField.preset(
        "elife", recurrent_term=False, K_bath=14 * mmolar, eta_bar=2 * mV / ms, E_syn=-10 * mV
    )
    theirs = {"R_minus": 0.337, "R_plus": -0.381, "c_minus": -44.24, "c_plus": -20.4, "J": 1.0}
    expected = tvb_slopes(x_in=0.7, K_bath=14.0, eta=2.0, E=-10.0, **theirs)
    assert slopes(ours, r_in=0.337 * 0.7 / np.pi) == pytest.approx(expected, rel=1e-10)


def test_the_default_is_tvbs_model_at_j_zero_and_adds_the_papers_term_otherwise():
    assert slopes(IonMeanField(J=0)) == pytest.approx(tvb_slopes(J=0.0), rel=1e-10)
    missing = np.zeros_like(POINTS)
    missing[1] = 2 * (0.5 * POINTS[0] / np.pi) * (0 - POINTS[1])
    assert slopes(IonMeanField(J=2)) - tvb_slopes(J=2.0) == pytest.approx(missing, abs=1e-9)


def test_eq_25_is_as_printed():
    x, v, n = POINTS[:3]
    b = np.where(v >= -37, -0.5, 0.11)
    d = np.where(v >= -37, -25.2 + 0.45 * 3 - 0.5 * 9, -56 + 2.5 * 3 - 0.1 * 9)
    expected = tvb_slopes(K_bath=14.5, R_minus=0.0, R_plus=0.0)
    expected[0] = b * (1 + 2 * x * (v - d)) + 3 * n * x
    expected[1] += -b * x**2 + 3 * n * (v + 10)
    model = IonMeanField(
        form="eq25", synapse_sign="printed", K_bath=14.5 * mmolar, J=3, E_syn=-10 * mV
    )
    assert slopes(model) == pytest.approx(expected, rel=1e-10)
    assert slopes(model.replace(x_source="positive"))[0] == pytest.approx(expected[0] + 1 - b)


def test_eq_26_is_eq_25_with_the_weighted_reversal_potential():
    two = IonMeanField(form="eq26", J=2, c_e=3 / ms, c_i=1 / ms, E_i=-80 * mV)
    one = IonMeanField(form="eq25", J=2, c=4 / ms, E_syn=-20 * mV)
    assert slopes(two) == pytest.approx(slopes(one), rel=1e-10)


@pytest.mark.parametrize("preset", ["tvb", "preprint"])
def test_spike_counts_of_figure_6(preset):
    model = IonMeanField.preset(preset, K_bath=[8.5, 10.5, 12.5, 14.5] * mmolar)
    V_m = ne.simulate(model, 10 * second, record="V_m", sample=0.1 * ms).V_m
    counts = ((V_m > -25).astype(int).diff("time") == 1).sum("time")
    assert counts.values == pytest.approx([140, 283, 491, 695], rel=0.01)


def test_it_has_the_parameters_and_coupling_of_its_population():
    field = IonExchange.preset("2022_bursting", J=0.5, Delta=2 * mV / ms).mean_field(form="rabuffo")
    assert (field.K_bath, field.tau_n, field.J) == (12.5 * mmolar, 0.25 * ms, 0.5)
    assert (field.Delta, field.form) == (2 * mV / ms, "rabuffo")
    assert IonExchange(recurrence="gates").mean_field(form="eq25").form == "eq25"
    assert IonExchange(form="stepwise").mean_field().form == "eq24"


@pytest.mark.parametrize("form", ["rabuffo", "eq25"])
def test_its_group_follows_the_engine_at_brian2s_default_step(form):
    model, start = IonMeanField(form=form, K_bath=12.5 * mmolar), {"K_g": 9 * mmolar}
    group = model.group(1, start=start)
    trace = StateMonitor(group, "V_m", 0)
    Network(group, trace).run(8 * ms)
    expected = ne.simulate(model, 7.9 * ms, start=start, sample=0.1 * ms, dt=0.025 * ms).V_m.values
    assert expected.max() > -20
    assert trace.V_m[0] / mV == pytest.approx(expected, abs=1e-6)


def test_a_start_with_negative_potassium_outside_is_refused_by_name():
    start = {"dK_i": -1 * mmolar, "K_g": [0, -15] * mmolar}  # Within TVB's default ranges
    with pytest.raises(ValueError, match=r"K_o = -7\.2 mM at index 1"):
        IonMeanField().group(2, start=start)
    with pytest.raises(ne.SimulationError, match="K_o"):
        ne.simulate(IonMeanField(), 1 * ms, start={"K_g": -15 * mmolar})


@pytest.mark.parametrize(
    "settings",
    [{"c_i": 1 / ms}, {"x_source": "positive"}, {"form": "eq25", "V_star": -30 * mV}],
)
def test_a_setting_that_the_form_would_ignore_is_refused(settings):
    with pytest.raises(ValueError, match="has no effect with form="):
        IonMeanField(**settings)

"""Eq. 7, and the parabolas of Eqs. 10-11 and 24, whose fit is repeated here."""

import numpy as np
import pytest
from brian2 import Network, mmolar, ms, mV, nS, second
from scipy.optimize import least_squares

import neuroenergetics as ne
from brian_models import IonExchange, IonMeanField
from brian_models.definition import traits

# Axes: drained or not, dK_i, K_o, V_m. They span Eq. 7's cycles from K_bath = 8.5 to 14.5 mM.
DRAINED, DK_I, K_O, V = np.meshgrid(
    [False, True],
    np.linspace(-2, 1, 4),
    np.linspace(7.5, 15.5, 9),
    np.arange(-80, -17, 0.5),
    indexing="ij",
)


def on_grid(form, name=None):
    model = IonExchange(form=form)
    # K_bath acts on dV/dt only through the switch.
    state = {"V_m": V, "dK_i": DK_I, "K_g": K_O - 4.8 + 3 * DK_I, "K_bath": 30 - 80 * DRAINED}
    system, values = traits.system(model), traits.numbers(model) | state
    expression = system.derived[name] if name else system.drift["V_m"]
    return system.function(expression, list(values))(*values.values())


def fit_parabolas():
    """The constants, and the dV/dt that they give."""
    target, pump = on_grid("averaged"), on_grid("averaged", "I_pump")
    shift = on_grid("averaged", "E_K") + 70
    # The slow rhythm is decided where dV/dt is small, and above all by its lowest point at rest.
    weight = 1 / (abs(target) + 2)
    trough = np.where(V < -55, target, np.inf).argmin(axis=-1, keepdims=True)
    weight *= np.where(np.take_along_axis(V, trough, axis=-1) == V, 1 + 29 * ~DRAINED, 1)

    def fit(function, guess, where):
        return least_squares(lambda p: (weight * (function(p) - target))[where], guess).x

    def lower(p, V=V):
        lowest = p[3] + p[4] * shift + p[5] * shift**2 + p[6] * DK_I - pump
        return p[0] * (V - p[1] - p[2] * shift) ** 2 + lowest

    low = fit(lower, [0.2, -68, 0, 20, 1, 0, 0], ~DRAINED & (V < -50))
    vertex = low[1] + low[2] * shift
    split = vertex - 1 + 1.5 * np.sqrt(np.maximum(-lower(low, vertex), 0) / low[0])
    split = np.minimum(split, -40)

    def upper(p):
        root = p[1] + p[2] * shift + p[3] * pump
        return (V - root) * (p[0] * (V - split) + lower(low, split) / (split - root))

    def drained(p):
        distance = V - p[1] - p[2] * shift
        return p[0] * distance * abs(distance) + p[3] + p[4] * shift - pump

    up = fit(upper, [-0.5, -24, 0, 0], ~DRAINED & (V > -50) & (split < -55))
    down = fit(drained, [-0.4, -90, 0, 200, 0], DRAINED)
    slope = np.where(DRAINED, drained(down), np.where(split <= V, upper(up), lower(low)))
    return [*low, *up, *down], slope


def slow_periods(model, baths):
    model = model.replace(K_bath=baths * mmolar)
    late = ne.simulate(model, 20 * second, record="dK_i", sample=1 * ms).dK_i[10_000:].values
    periods = []
    for share in ((late - late.min(axis=0)) / np.ptp(late, axis=0)).T:
        outside = np.flatnonzero(abs(share - 0.5) > 0.15)
        periods.append(np.diff(outside[1:][np.diff(np.sign(share[outside] - 0.5)) > 0]).mean())
    return periods


def test_the_shipped_parabolas_are_the_fit():
    assert on_grid("stepwise") == pytest.approx(fit_parabolas()[1], rel=1e-3, abs=0.2)


@pytest.mark.slow
def test_eq_7_has_the_reference_periods_and_the_parabolas_keep_them():
    baths = np.arange(8.5, 15)
    averaged = slow_periods(IonExchange(form="averaged"), baths)
    assert np.take(averaged, [0, 3, 4]) == pytest.approx([2220, 521, 646], rel=0.02)
    stepwise = IonExchange(form="stepwise")
    assert slow_periods(stepwise, baths) == pytest.approx(averaged, rel=0.3)
    for field in (stepwise.mean_field(Delta=1 * mV / ms), IonMeanField(form="eq24")):
        assert slow_periods(field, baths) == pytest.approx(averaged, rel=0.3)


@pytest.mark.parametrize(
    "model",
    [IonExchange(form="averaged"), IonExchange(form="stepwise"), IonMeanField(form="eq24")],
    ids=lambda model: model.form,
)
def test_no_reduction_diverges(model):
    model = model.replace(K_bath=np.linspace(3, 30, 8) * mmolar)
    V_m = ne.simulate(model, 10 * second, record="V_m", sample=1 * ms).V_m
    assert -100 < V_m.min() < V_m.max() < 0


@pytest.mark.slow
def test_a_group_of_stepwise_cells_follows_the_engine():
    model, start = IonExchange(form="stepwise", K_bath=12.5 * mmolar), {"K_g": 9 * mmolar}
    cells = model.group(1, start=start)
    Network(cells).run(3 * ms)
    expected = float(ne.simulate(model, 3 * ms, start=start).V_m[-1])
    assert expected > -30
    assert cells.V_m[0] / mV == pytest.approx(expected, abs=0.01)


def test_a_membrane_that_the_parabolas_were_not_fitted_for_is_refused():
    with pytest.raises(ValueError, match="fitted for the default g_Na"):
        IonExchange(form="stepwise", g_Na=30 * nS)
    with pytest.raises(ValueError, match="fitted for the default g_K"):
        IonMeanField(form="eq24").group(2, per_neuron=["g_K"])

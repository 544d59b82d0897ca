"""Parameters that differ over a grid reach the cells for which they are meant."""

import numpy as np
import pytest
from brian2 import mmolar, ms, um
from numpy.testing import assert_allclose

import neuroenergetics as ne
from brian_models import BufferedNeuron

PUMP = np.arange(1, 7).reshape(2, 3) / 6
SHEET = ne.Tissue((2, 3), 20 * um, {"K_o": 2 * um**2 / ms}, mask=PUMP != 0.5)
PUMPED = 6.8 * 9.22 / (1 + np.exp((25 - 25.231485) / 3)) / (1 + np.exp(1.5))  # In pA, at rest.


def shares(run):
    return run.I_pump.isel(time=0).values[..., SHEET.mask] / PUMPED


def run(model, **options):
    return ne.simulate(model, 1 * ms, **{"tissue": SHEET, "record": "I_pump"} | options)


@pytest.mark.slow
def test_a_model_takes_arrays_of_the_grids_shape(tmp_path):
    model, expected = BufferedNeuron(pump=PUMP).replace(B_0=300 * PUMP * mmolar), PUMP[SHEET.mask]
    ne.save(run(model), tmp_path / "run.nc")
    first = ne.load(tmp_path / "run.nc")
    assert_allclose(shares(first), expected)
    for again in (model, ne.model_of(first)):
        assert_allclose(shares(run(again, start=first)), expected, rtol=1e-3)
    assert_allclose(SHEET.group(model).pump[:], expected)
    swept = ne.sweep(model, 1 * ms, over={"ratio": [2, 3]}, tissue=SHEET, record="I_pump")
    assert_allclose(shares(swept), [expected, expected])


def test_a_mask_lays_a_value_over_the_models():
    found = run(BufferedNeuron(pump=PUMP), per_region={"pump": (PUMP > 0.7, 2)})
    assert_allclose(shares(found), [1 / 6, 2 / 6, 4 / 6, 2, 2])


@pytest.mark.parametrize(
    ("pump", "options", "message"),
    [
        (PUMP.T, {}, r"pump has the shape \(3, 2\)"),
        (PUMP, {"tissue": None}, "needs a tissue="),
        (1, {"per_region": {"B_0": (PUMP > 0.7, 2)}}, "B_0 must be in a unit"),
        (1, {"start": {"K_o": (PUMP > 0.7, 9 * mmolar)}}, "Give K_o as an array"),
    ],
)
def test_values_that_do_not_fit_are_refused(pump, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        run(BufferedNeuron(pump=pump), **options)


def test_what_cannot_set_a_concentration_says_what_can():
    with pytest.raises(ValueError, match=r"only ne\.simulate and Tissue\.group"):
        ne.populations.simulate(BufferedNeuron(), 1 * ms, n=2, start={"K_o": 9 * mmolar})

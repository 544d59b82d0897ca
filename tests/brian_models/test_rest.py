"""A healthy region or network stays where it starts."""

import numpy as np
import pytest
from brian2 import metre, mmolar, ms, mV, second

import connectomes
import neuroenergetics as ne
from brian_models import IonClassMeanField, IonExchange, IonMeanField, network_group

BRAIN = connectomes.normalised(connectomes.generated_brain(24), "max input")
COUPLED = {"network": BRAIN, "coupling": 30, "speed": 3 * metre / second}
slow = pytest.mark.slow


def drift(run):
    return float(abs(run.V_m - run.V_m[0]).max())


@pytest.mark.parametrize(
    "model",
    [
        IonMeanField(),
        pytest.param(IonExchange(), marks=slow),
        pytest.param(IonMeanField.preset("preprint"), marks=slow),
        pytest.param(IonMeanField(form="eq24"), marks=slow),
        pytest.param(IonClassMeanField(classes=2), marks=slow),
        pytest.param(IonClassMeanField(classes=2, recurrence="gates"), marks=slow),
    ],
)
def test_each_healthy_copy_stays_at_its_own_rest(model):
    run = ne.simulate(model.replace(K_bath=[4, 5.5, 4] * mmolar), 200 * ms, record="V_m")
    assert drift(run) < 1e-6
    assert run.V_m[0, 0] == run.V_m[0, 2] < run.V_m[0, 1] < -70


@pytest.mark.parametrize("bath", [12.5, 28])
def test_a_cell_that_fires_or_ends_in_block_starts_as_published(bath):
    cell = IonExchange(K_bath=bath * mmolar)
    for name, value in cell.published_start().items():
        assert float(cell.rest()[name]) == pytest.approx(float(value), rel=1e-12)


def test_a_healthy_network_is_at_rest_from_its_first_step():
    baths = {"K_bath": {"left": 4.8 * mmolar}}
    run = ne.simulate(IonMeanField(), 200 * ms, per_region=baths, record="V_m", **COUPLED)
    assert drift(run) < 1e-5
    assert run.V_m[0].max() > IonMeanField().rest()["V_m"] / mV + 0.5


def test_a_focus_comes_first():
    focus = {"K_bath": {"HIP1_L": 14.5 * mmolar}}
    run = ne.simulate(IonMeanField(), 1 * second, per_region=focus, record="V_m", **COUPLED)
    assert ne.analysis.recruitment(run).order.sel(region="HIP1_L") == 1


@slow
def test_brian2_and_tvb_start_from_the_same_state():
    expected = ne.simulate(IonMeanField(), 1 * ms, **COUPLED).K_g[0].values
    assert np.ptp(expected) > 0.1
    assert network_group(IonMeanField(), **COUPLED).K_g[:] / mmolar == pytest.approx(expected)
    pytest.importorskip("tvb.simulator")
    assert ne.tvb.to_simulator(IonMeanField(), **COUPLED).model.start["K_g"] == pytest.approx(
        expected
    )

"""One run gives the same bits on any number of threads."""

import numpy as np
import pytest
import xarray as xr
from brian2 import metre, mmolar, ms, second, um

import connectomes
import neuroenergetics as ne
from brian_models import BufferedNeuron, KDMeanField
from neuroenergetics.protocols import jump, sine, step, when

BRAIN = connectomes.generated_brain(70)
SHEET = ne.Tissue((9, 7), 20 * um, {"K_o": 2 * um**2 / ms})
STIMULI = sine("I", amplitude=1, period=3) + when("r > 0.2", step("I", by=-1, duration=0.2))
CASES = {
    "network": (KDMeanField(), 10, {"network": BRAIN, "noise": {"v": 0.05}, "protocol": STIMULI}),
    "delays": (KDMeanField(), 10, {"network": BRAIN, "speed": 3 * metre / second, "bold": "r"}),
    "copies": (KDMeanField(tau=np.linspace(2, 9, 70)), 10, {"protocol": STIMULI}),
    "tissue": (
        BufferedNeuron(),
        300 * ms,
        {"tissue": SHEET, "protocol": jump("K_o", to=40 * mmolar, regions=np.eye(9, 7) > 0)},
    ),
}


@pytest.mark.parametrize(
    "case", ["network", *(pytest.param(x, marks=pytest.mark.slow) for x in [*CASES][1:])]
)
def test_any_number_of_threads_gives_the_same_bits(case):
    model, duration, options = CASES[case]
    one, *others = (ne.simulate(model, duration, seed=0, workers=n, **options) for n in (1, 2, 5))
    for other in others:
        xr.testing.assert_identical(other, one)


def test_and_the_same_failure():
    messages = set()
    for workers in (1, 2, 5):
        with pytest.raises(ne.SimulationError) as failure:
            ne.simulate(KDMeanField(), 10, network=BRAIN, noise={"r": 1}, seed=0, workers=workers)
        messages.add(str(failure.value))
    assert len(messages) == 1

"""Noise, its seed and its failures in TVB's simulator."""

import networkx as nx
import numpy as np
import pytest
from brian2 import ms, mV

import neuroenergetics as ne
from brian_models import KDMeanField, Model

lab = pytest.importorskip("tvb.simulator.lab")

LEAKY = Model.from_equations("dv/dt = -v/tau : volt", tau=4 * ms)
SCALED = Model.from_equations("dv/dt = -v/time_unit : 1", time_unit=4 * ms)
COPIES = nx.empty_graph(200)


def run(model, duration=5, network=COPIES, **options):
    [(_, values)] = ne.tvb.to_simulator(model, network, **options).run(simulation_length=duration)
    return values[:, 0, :, 0]


def euler(**noise):
    return lab.integrators.EulerStochastic(dt=0.1, noise=lab.noise.Additive(**noise))


@pytest.mark.parametrize(
    ("model", "sigma", "options"),
    [
        (LEAKY, 0.5 * mV / ms**0.5, lambda: {"dt": 0.1 * ms}),
        (SCALED, 1.0, lambda: {"dt": 0.025}),
        (SCALED, 1.0, lambda: {"integrator": euler()}),
    ],
)
def test_noise_has_the_variance_of_an_ornstein_uhlenbeck_process(model, sigma, options):
    v = run(model, 100, noise={"v": {tuple(range(150)): sigma}}, seed=1, **options())
    assert v[200:, :150].var() == pytest.approx(0.5, rel=0.08)
    assert not v[:, 150:].any()


def test_the_seed_reaches_an_integrator_which_otherwise_keeps_its_own():
    def path(seed, **noise):
        return run(SCALED, integrator=euler(nsig=np.array([0.1]), **noise), seed=seed)

    assert np.array_equal(path(1), path(1, noise_seed=7))
    assert not np.array_equal(path(1), path(2))
    assert np.array_equal(path(None, noise_seed=7), path(None, noise_seed=7))


def test_noise_that_an_integrator_would_drop_or_replace_is_named():
    with pytest.raises(ValueError, match="HeunDeterministic takes no noise"):
        run(SCALED, noise={"v": 1}, integrator=lab.integrators.HeunDeterministic(dt=0.1))
    with pytest.raises(ValueError, match="noise of its own"):
        run(SCALED, noise={"v": 1}, integrator=euler(nsig=np.array([0.1])))
    noisy = Model.from_equations("dv/dt = xi/sqrt(ms) : 1")
    with pytest.raises(ValueError, match="takes no noise"):
        run(noisy, integrator=lab.integrators.HeunDeterministic(dt=0.1))
    steps = np.diff(run(noisy, integrator=euler(), seed=1), axis=0)
    assert steps.var() == pytest.approx(euler().dt, rel=0.1)


def test_noise_that_drives_a_rate_below_zero_is_named_and_can_be_clipped():
    with pytest.raises(ne.SimulationError, match=r"noise on r drove it.*clip='r'"):
        run(KDMeanField(eta_bar=-5), noise={"r": 0.3}, seed=1)
    assert run(KDMeanField(eta_bar=-5), noise={"r": 0.3}, seed=1, clip="r").min() == 0


def test_raw_counts_of_streamlines_are_named():
    counts = nx.Graph([(0, 1, {"weight": 250_000})])
    with pytest.raises(ne.SimulationError, match="raw counts of streamlines"):
        run(KDMeanField(), network=counts)

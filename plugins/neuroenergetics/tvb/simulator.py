"""A whole TVB simulator, described in the words of `neuroenergetics.simulate`."""

from collections.abc import Iterable, Mapping
from typing import Any

import networkx as nx
import numpy as np
from tvb.simulator import integrators
from tvb.simulator.coupling import Scaling
from tvb.simulator.monitors import Monitor, Raw
from tvb.simulator.noise import Additive
from tvb.simulator.simulator import Simulator

from brian_models import Model
from brian_models.definition import traits, units
from brian_models.definition.times import checked_time, is_dimensionless
from brian_models.definition.type_aliases import Speed, Time, Values
from brian_models.mathematics.network_rest import network_rest
from connectomes import per_region
from neuroenergetics.engine.kernel_request import clipped_states
from neuroenergetics.engine.reporting import noise_below_zero, raw_counts
from neuroenergetics.runs.nodes import NodeSet
from neuroenergetics.tvb.connectivity import to_connectivity
from neuroenergetics.tvb.models import derive
from neuroenergetics.tvb.translation import check_model


def to_simulator(
    model: Model,
    network: nx.Graph,
    *,
    coupling: float = 1.0,
    speed: Speed = None,
    dt: Time = None,
    start: Mapping[str, Any] | None = None,
    record: str | Iterable[str] | None = None,
    monitors: Iterable[Monitor] | None = None,
    noise: Values | None = None,
    clip: str | Iterable[str] = (),
    seed: int | None = None,
    **keywords: Any,
) -> Simulator:
    """A configured TVB `Simulator` of `model` on `network`, with Heun's method.

    Args:
        model: A mean field.
        network: A graph whose edges lead from source to target.
        coupling: The factor on all weights.
        speed: The conduction speed. Without one there are no delays.
        dt: The step; by default the model's own.
        start: Initial values: one, one for each region, or a mapping from regions to values.
        record: The states and subexpressions that the monitors see. By default, all states.
        monitors: TVB monitors. By default every step is kept.
        noise: For some states, the strength of added white noise, such as `0.5*mV/ms**0.5`.
        clip: States, such as a noisy rate, that are kept from falling below zero.
        seed: For the noise, also that of an `integrator`, and for anything that the model draws.
        **keywords: Passed to `Simulator`, such as a `stimulus`, or another `integrator`.

    Returns:
        The simulator, ready for its `run`.

    Examples:
        >>> import connectomes
        >>> import neuroenergetics as ne
        >>> from brian_models import KDMeanField
        >>> simulator = ne.tvb.to_simulator(KDMeanField(), connectomes.generated_brain(12))
        >>> [(times, values)] = simulator.run(simulation_length=5)  # ms
        >>> values.shape  # by time, variable, region and mode
        (50, 3, 12, 1)
    """
    check_model(model)
    connectivity = to_connectivity(network, speed=speed)
    if speed is None:
        connectivity.speed = np.array([np.inf])
    if not model.inputs and coupling and network.size():
        raise ValueError(f"{model.name} has no inputs for a network to feed. Declare its `inputs`.")
    if not np.isfinite(coupling):
        raise ValueError(f"coupling must be finite, got {coupling!r}.")

    rng = np.random.default_rng(seed)
    model, state = traits.draw(model, len(network), rng)
    state = network_rest(model, state, network, coupling)
    for name, value in (start or {}).items():
        by_region = isinstance(value, Mapping) and name in state
        state[name] = per_region(network, state[name], value) if by_region else value
    converted = derive(model, traits.checked_state(model, state, len(network)), record)
    converted.clipped_states = clipped_states(model, clip)
    added = NodeSet.of(network).noise(model, noise or {})
    nsig = converted.translation.dispersions(len(network), added)
    integrator = given = keywords.get("integrator")
    noisy = zip(converted.translation.states, map(np.any, nsig), strict=False)
    causes = {name: noise_below_zero(name) for name, has in noisy if has}
    converted.likely_causes = {**causes, "": raw_counts(network, coupling)}
    if integrator is None:
        integrator = keywords["integrator"] = _heun(model, dt, nsig)
    elif dt is not None:
        raise ValueError("Give dt or an integrator, which has its own dt, but not both.")
    elif nsig.any():
        _require_room_for_noise(integrator)
        integrator.noise = Additive(nsig=nsig, random_stream=integrator.noise.random_stream)
    fixed = not isinstance(integrator, integrators.SciPyODEBase)  # Those choose their own steps.
    if fixed and integrator.dt > traits.stable_step(model):
        raise ValueError(
            f"With these values, {model.name} is too fast for TVB's step of {integrator.dt:g} ms. "
            f"Pass a dt of at most {traits.step(model, 1):g} ms."
        )
    if isinstance(integrator, integrators.IntegratorStochastic) and (
        seed is not None or given is None
    ):
        integrator.noise.noise_seed = int(rng.integers(2**31))
        integrator.noise.reset_random_stream()
    return Simulator(
        model=converted,
        connectivity=connectivity,
        conduction_speed=float(connectivity.speed[0]),
        coupling=Scaling(a=np.array([float(coupling)])),
        monitors=[Raw()] if monitors is None else list(monitors),
        **keywords,
    ).configure()


def _heun(model: Model, dt: Time, nsig: Any) -> integrators.Integrator:
    if dt is None and model.dt is None:
        raise ValueError(f"{model.name} has no step of its own. Give dt.")
    step = traits.step(model, 1) if dt is None else checked_time(model, dt, "dt")
    if is_dimensionless(model):
        step = step * np.min(units.to_number(model.time_unit))
    if not nsig.any():
        return integrators.HeunDeterministic(dt=float(step))
    return integrators.HeunStochastic(dt=float(step), noise=Additive(nsig=nsig))


def _require_room_for_noise(integrator: integrators.Integrator) -> None:
    name = type(integrator).__name__
    if not isinstance(integrator, integrators.IntegratorStochastic):
        raise ValueError(
            f"{name} takes no noise. For that of the equations or of noise=, pass a stochastic "
            "integrator such as EulerStochastic(dt=...), or leave out integrator=."
        )
    own, usual = integrator.noise, Additive()
    if type(own) is not Additive or own.ntau or not np.array_equal(own.nsig, usual.nsig):
        raise ValueError(
            f"This {name} has a noise of its own, and so no room for that of the equations or of "
            "noise=. Leave out one of them."
        )

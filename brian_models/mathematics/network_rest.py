"""Where a network rests: what its regions send at rest moves the rest of the others."""

from collections.abc import Callable, Mapping

import networkx as nx
import numpy as np

from brian_models.definition import traits, units
from brian_models.definition.declaration import Declaration
from brian_models.definition.type_aliases import Value, Values
from brian_models.mathematics import steady_states
from brian_models.mathematics.steady_states import Columns
from brian_models.mathematics.vector_field import Array
from brian_models.parameters import require_length

_MOST_ROUNDS = 200


def network_rest(
    model: Declaration, rest: Values, network: nx.Graph, coupling: Value
) -> dict[str, Value]:
    """The default start of a network, from `rest`, which is that of its regions alone."""
    if traits.rests_below(model) is None:
        return dict(rest)
    system, n = traits.system(model), len(network)
    weights = nx.to_scipy_sparse_array(network, dtype=float).T

    def received(state: Columns) -> dict[str, Array]:
        sent = {x: steady_states.evaluated(system, y, state) for x, y in system.sources.items()}
        return {name: coupling * (weights @ values) for name, values in sent.items()}

    numbers = traits.numbers(model) | {x: units.to_number(value) for x, value in rest.items()}
    for name, value in numbers.items():
        require_length(name, value, n)
    state = settled(model, {x: np.broadcast_to(v, n) for x, v in numbers.items()}, received)
    return {x: units.to_quantity(np.array(state[x]), model.equations[x].dim) for x in rest}


def settled(
    model: Declaration, alone: Columns, received: Callable[[Columns], Mapping[str, Array]]
) -> Columns:
    """`alone`, with each region that rests there moved to its rest under what it then receives.

    A region that has no rest, alone or under that input, stays where it is.
    """
    state, inputs, states = alone, received(alone), traits.system(model).states
    if not any(map(np.any, inputs.values())):
        return alone
    regions = np.arange(len(alone[states[0]]))
    found = resting_states(model, regions, alone)
    rests = np.all([np.isclose(found[x], alone[x]) for x in states], axis=0)
    for _ in range(_MOST_ROUNDS):
        found = resting_states(model, regions, {**state, **inputs})
        rests &= ~np.isnan(found[states[0]])
        state = {**alone, **{x: np.where(rests, found[x], alone[x]) for x in states}}
        before, inputs = inputs, received(state)
        if all(np.allclose(inputs[x], before[x], rtol=1e-9, atol=0) for x in inputs):
            break
    return state


def resting_states(model: Declaration, region: Array, starts: Columns) -> dict[str, Array]:
    """For each region, the lowest stable rest that is reached from its `starts`; else NaN."""
    name, level = traits.rests_below(model) or ("", np.nan)
    system = traits.system(model)
    points = steady_states.fixed_points(system, region, starts, positive=model.positive)
    rows = points.quiet_states(region.max() + 1, -points.state[name])
    rows[:, ~(rows[system.states.index(name)] < level)] = np.nan
    return dict(zip(system.states, rows, strict=True))

"""Couples the regions of a network as Brian2 objects, by the `inputs` that their model declares."""

import math
from numbers import Real
from typing import Any

import networkx as nx
import numpy as np
from brian2 import Equations, NeuronGroup, Synapses, get_dimensions
from scipy.sparse import coo_array, csr_array, diags_array

from brian_models.definition import traits
from brian_models.definition.times import checked_speed, checked_time
from brian_models.definition.type_aliases import Speed
from brian_models.groups.brian2_internals import ContainedSynapses
from brian_models.groups.delays import CURSOR, History
from brian_models.groups.equation_text import unit_of
from brian_models.groups.naming import Names, names_of
from brian_models.groups.pools import Layout
from brian_models.mathematics.network_rest import network_rest
from brian_models.model import Model
from brian_models.parameters import checked_quantity


def network_group(
    model: Model,
    network: nx.Graph,
    *,
    coupling: float = 1.0,
    speed: Speed = None,
    seed: int | None = None,
    **keywords: Any,
) -> NeuronGroup:
    """A `NeuronGroup` with a cell for each node, in node order, coupled along the edges.

    The group contains its `Synapses`, so it is all that a `Network` or `run` needs. Brian2 sums
    the inputs once per step, so the error of the coupling is proportional to the step.

    Args:
        model: A model that declares `inputs`, such as a mean field.
        network: A graph whose edges lead from source to target.
        coupling: A factor on all weights. An edge without a weight weighs 1.
        speed: The conduction speed, which turns each edge's `length` in mm into a delay of whole
            steps. Before the first step, each region has always sent its initial value. Without
            a speed there are no delays; with one, the step cannot be changed afterwards.
        seed: Draw what is random in the model as `neuroenergetics.simulate` does with this seed,
            in place of using Brian2's random numbers.
        **keywords: Passed to `model.group`.

    Returns:
        The regions.

    Examples:
        >>> from brian2 import metre, second
        >>> from brian_models import KDMeanField
        >>> pair = nx.DiGraph([("A", "B", {"weight": 2.0, "length": 6.0})])
        >>> len(network_group(KDMeanField(), pair, speed=3 * metre / second))
        2
    """
    if not model.inputs:
        raise ValueError(
            f"{model.name} declares no inputs, so its regions cannot be coupled. Give "
            "from_equations inputs={...}, or connect spiking cells with Synapses."
        )
    matrices = _matrices(network, coupling)
    if speed is not None:
        speed, lengths = checked_speed(model, speed), _lengths(network)
    start: dict[str, Any] = {}
    if seed is not None or traits.rests_below(model):
        model, start = traits.draw(model, len(network), np.random.default_rng(seed))
    start = network_rest(model, start, network, coupling)
    keywords["start"] = start | dict(keywords.get("start", {}))

    # What a region sends is worked out once per step, not once per edge.
    unit = {name: unit_of(model.equations[name].dim) for name in model.inputs}
    sent = [
        f"{x}_sent = {i.source} : {unit[x]} (constant over dt)" for x, i in model.inputs.items()
    ]
    extra = Names(keywords.get("names")).outward_equations(Equations("\n".join(sent)))
    extra += keywords.pop("extra", "")
    if model.pooled:  # Each node is a region, with a pool of its own.
        keywords["layout"] = Layout(*np.ones((2, len(network)), dtype=int))
    group = model.group(len(network), extra=extra, **keywords)
    history = None
    if speed is not None and lengths.nnz:
        steps = lengths.copy()
        steps.data = np.rint(lengths.data / (speed * checked_time(model, group.clock.dt, "dt")))
        if steps.max():
            history = History(group, unit, steps.max())
            group.contained_objects.append(history)
    for over, matrix in matrices.items():
        received = {x: unit[x] for x, i in model.inputs.items() if i.over == over}
        if received and matrix.nnz:
            synapses = _summing(group, matrix, received, over, delayed=history is not None)
            if history is not None:
                history.attach(synapses, received, matrix.row, steps[matrix.row, matrix.col])
            group.contained_objects.append(synapses)
    return group


def _matrices(network: nx.Graph, coupling: float) -> dict[str, coo_array]:
    """For each way to gather an input, the factors from source (row) to target (column)."""
    if not isinstance(network, nx.Graph) or network.is_multigraph():
        raise TypeError(f"The network must be a Graph or DiGraph, got {type(network).__name__}.")
    if not len(network):
        raise ValueError("The network has no regions.")
    if np.ndim(checked_quantity("coupling", coupling, get_dimensions(1))):
        raise ValueError(f"coupling must be one number, got {coupling!r}.")
    for source, target, weight in network.edges(data="weight", default=1):
        if not isinstance(weight, Real) or not math.isfinite(weight):
            raise ValueError(
                f"The edge from {source!r} to {target!r} weighs {weight!r}, not a finite number."
            )
    weights = nx.to_scipy_sparse_array(network, dtype=float)
    linked = ((abs(weights) + abs(weights.T)) > 0).astype(float)
    means = linked @ diags_array(1 / np.maximum(linked.sum(axis=0), 1))
    return {"weights": coo_array(coupling * weights), "neighbours": coo_array(means)}


def _lengths(network: nx.Graph) -> csr_array:
    """The mm from source (row) to target (column). A one-way edge is as long in both directions."""
    position, lengths = {node: i for i, node in enumerate(network)}, {}
    for source, targets in network.adjacency():
        for target, edge in targets.items():
            length = edge.get("length")
            if not isinstance(length, Real) or not 0 <= float(length) < math.inf:
                found = "no length" if length is None else f"the length {length!r}"
                raise ValueError(
                    f"The edge from {source!r} to {target!r} has {found}. Give each edge a length "
                    "that is a plain number of mm, 0 or more, or leave out speed=."
                )
            if edge.get("weight", 1):
                lengths[position[source], position[target]] = float(length)
                lengths.setdefault((position[target], position[source]), float(length))
    ends = np.array(list(lengths), dtype=int).reshape(-1, 2).T
    return csr_array((list(lengths.values()), tuple(ends)), shape=(len(network),) * 2)


def _summing(
    group: NeuronGroup, matrix: coo_array, units: dict[str, str], over: str, *, delayed: bool
) -> Synapses:
    lines = ["edge_factor : 1", CURSOR if delayed else ""]
    for x, unit in units.items():
        arriving = f"{x}_past" if delayed else f"{x}_sent_pre"
        lines.append(
            f"{names_of(group).outward(x)}_post = edge_factor*{arriving} : {unit} (summed)"
        )
        lines += [f"{arriving} : {unit} (linked)"] if delayed else []
    synapses = ContainedSynapses(
        group, group, "\n".join(lines), clock=group.clock, namespace={}, name=f"{group.name}_{over}"
    )
    synapses.connect(i=matrix.row, j=matrix.col, namespace={})
    synapses.edge_factor = matrix.data
    for updater in synapses.summed_updaters.values():
        # After what is sent is remembered, and ahead of the monitors, which see this step's inputs.
        updater.when, updater.order = "before_start", group.order + 2
    return synapses

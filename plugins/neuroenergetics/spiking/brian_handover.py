"""Takes Brian2's groups from the end of one run to the start of the next.

A first run sets the same arrays and fills the same queues, so that one program serves both.
"""

from collections.abc import Iterator, Mapping

import numpy as np
from brian2 import BrianObject, Group, Network, NeuronGroup, StateMonitor
from brian2.core.variables import ArrayVariable

from brian_models.definition.type_aliases import Values
from brian_models.groups.brian2_internals import SpikesUnderWay, start_at
from neuroenergetics.spiking import brian_inputs
from neuroenergetics.spiking.brian_script import BASE, WRITTEN
from neuroenergetics.spiking.plan import Plan, Task
from neuroenergetics.spiking.resuming import under_way


class BrianHandover:
    """Gives a network the end of the plan's earlier run, and reads its own end after the run."""

    def __init__(self, plan: Plan, cells: Mapping[str, NeuronGroup], network: Network) -> None:
        self._variables: dict[str, tuple[ArrayVariable, bool]] = {}
        for key, task in plan.tasks.items():
            given = {*task.population.model.table, *brian_inputs.variables(task.population)}
            for group in _groups(cells[key]):
                first = {
                    x: group.variables[x].get_value() for x in _states(group) if x not in given
                }
                sensed = [x for x in given if BASE.format(x) in group.variables and plan.sensors]
                first |= {x: group.variables[x].get_value().copy() for x in sorted(sensed)}
                self._take(plan, network, group, first)
                for name in sorted(sensed):
                    _keep_base(task, group, name, first[name])
        for name, pathway in plan.circuit.pathways.items():
            if len(pathway):
                ago, sender = under_way(plan, pathway.pre)
                steps = np.arange(ago.max(initial=0), 0, -1)
                fired = np.split(sender, np.searchsorted(-ago, -steps[1:]))
                synapses = cells[pathway.post].pathways[name]
                network.add(SpikesUnderWay(synapses, fired))
                self._take(plan, network, synapses, brian_inputs.synapse_states(pathway))
        start_at(network, plan.timing.first * float(plan.dt))

    def arrays(self) -> dict[str, np.ndarray]:
        """What the groups held at the end, as copies: Brian2 2.11 frees a monitor's arrays."""
        return {
            name: (variable.get_value()[-1] if is_recorded else variable.get_value()).flatten()
            for name, (variable, is_recorded) in self._variables.items()
        }

    def _take(self, plan: Plan, network: Network, group: Group, first: Values) -> None:
        for name in (names := [*first]):
            variable = group.variables[name]
            values = plan.carried.get(f"{group.name}.{name}", first[name])
            variable.set_value(np.array(values, variable.dtype))
        source, runs_on = group, plan.steps > plan.timing.steps
        if names and runs_on:  # Ahead of all that the step after the end does.
            when = {"dt": plan.timing.last * plan.dt, "when": "before_start", "order": -100}
            source = StateMonitor(group, names, True, name=f"{group.name}_end", **when)
            network.add(source)
        self._variables |= {f"{group.name}.{x}": (source.variables[x], runs_on) for x in names}


def _keep_base(task: Task, group: NeuronGroup, name: str, base: np.ndarray) -> None:
    """A loop senses the value that the protocol last gave a parameter, which is no new base."""
    aimed, variables = task.schedule.aimed(task.population.columns), group.variables
    aimed = (
        aimed[task.population.column] if len(group) == len(task.population) else aimed[: len(group)]
    )
    last = np.where(aimed, variables[name].get_value(), base)
    for each, values in [(BASE.format(name), base), (WRITTEN.format(name), last), (name, last)]:
        variables[each].set_value(values)


def _groups(owner: BrianObject) -> Iterator[NeuronGroup]:
    if isinstance(owner, NeuronGroup):
        yield owner
    for part in owner.contained_objects:
        yield from _groups(part)


def _states(group: NeuronGroup) -> list[str]:
    """The group's own arrays that a step may change. A protocol's follow from the time."""
    return sorted(
        name
        for name, variable in group.variables.items()
        if isinstance(variable, ArrayVariable)
        and (variable.owner.name, variable.name) == (group.name, name)
        and not (variable.constant or variable.read_only or variable.scalar)
        and not name.startswith(("_", "protocol_"))
    )

"""All that leans on Brian2's private names, or on behaviour that its manual does not promise.

Look here first when a new release of Brian2 breaks something. Only the C++ that Brian2 writes is
known elsewhere too: to `updaters/loops.py` and its templates, and to the cache of programs.
"""

import sys
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from brian2 import (
    BrianObject,
    EventMonitor,
    Function,
    Group,
    Network,
    NeuronGroup,
    Quantity,
    Synapses,
    get_device,
    get_dimensions,
)
from brian2.core.variables import Constant
from brian2.devices.device import RuntimeDevice
from brian2.groups.neurongroup import Thresholder
from brian2.units.fundamentalunits import Dimension

OWN_INDEX = "_idx"
"""The index of a variable that each cell reads at its own place."""
SPIKES = "_spikespace"
"""A group's array of the cells that fired in the last step, in order. It ends in their number."""
CPP_STOPPED = "Network::_globally_stopped"
"""In a C++ program, the flag that ends the run after the present step."""
CPP_RUNNING = "Network::_globally_running"
"""In a C++ program, the flag that is false by the last report of progress."""
_PUSH_IN_CPP = """
for (int32_t* row = {table}; *row >= 0; row += 1 + *row) {{
    {pathway}.advance();
    {pathway}.push(row + 1, *row);
}}"""


class ContainedSynapses(Synapses):
    """Synapses that run along with a group, as one of its `contained_objects`.

    Brian2's C++ device declares only the synapses that were added to a `Network` directly.
    """

    def before_run(self, run_namespace: Mapping[str, object]) -> None:
        getattr(get_device(), "synapses", set()).add(self)
        super().before_run(run_namespace)


class SpikesUnderWay(BrianObject):
    """Fills the queues of synapses ahead of their first run.

    `fired` has the senders of each of the steps before, oldest first, in ascending order.
    """

    def __init__(self, synapses: Synapses, fired: Sequence[np.ndarray]) -> None:
        super().__init__(clock=synapses.clock, when="end", name=f"{synapses.name}_under_way")
        self.pathway, self.fired = synapses.pre, fired

    def before_run(self, run_namespace: Mapping[str, object]) -> None:
        device = get_device()
        if isinstance(device, RuntimeDevice):
            for cells in self.fired:
                if len(cells):
                    self.pathway.queue.push(cells.astype(np.int32))
                self.pathway.queue.advance()
            return
        rows = np.concatenate([*(np.append(len(x), x) for x in self.fired), [-1]])
        code = _PUSH_IN_CPP.format(
            table=device.static_array(self.name, rows.astype(np.int32)),
            pathway=self.pathway.name,
        )
        device.insert_code("before_network_run", code)


def start_at(network: Network, seconds: float) -> None:
    """Let the first run of a network begin at a later time."""
    network.t_ = seconds
    if not isinstance(device := get_device(), RuntimeDevice):
        device.insert_code("before_network_run", f"{network.name}.t = {seconds!r};")


class CheckedMonitor(EventMonitor):
    """A monitor whose `check` is called after each run, on the C++ device too."""

    check: Callable[[], None]

    def _check_for_invalid_states(self) -> None:
        self.check()


def check_after_runs(group: NeuronGroup, check: Callable[[], None]) -> None:
    """Call `check` after each run of a group, on the C++ device too, ahead of Brian2's own."""
    variables = group.variables  # They refer to the group weakly.

    def both() -> None:
        check()
        Group._check_for_invalid_states(variables.owner)

    group._check_for_invalid_states = both


def add_event(group: NeuronGroup, event: str, condition: str, when: str) -> None:
    """Give a group that exists already one more event."""
    group.events[event] = condition
    group.variables.add_array(f"_{event}space", len(group) + 1, dtype=np.int32)
    group.thresholder[event] = Thresholder(group, when=when, event=event)
    group.contained_objects.append(group.thresholder[event])


def refractory_code(group: NeuronGroup) -> str:
    """The `refractory` argument of a group, as text."""
    return str(group._refractory)


def skip_refractoriness(group: NeuronGroup) -> None:
    """Leave `not_refractory` out of a group's step. Its threshold still sets `lastspike`."""
    group._refractory = False


def hand_over_refractoriness(group: NeuronGroup) -> None:
    """Let a group's step write to refractory cells, which its code then has to hold by itself."""
    group.state_updater.override_conditional_write = ["not_refractory"]


def return_dimension(function: Function) -> Dimension:
    return get_dimensions(function._return_unit)


def live_groups() -> list[Group]:
    """All groups, synapses and monitors that exist, whichever `Network` they are in."""
    alive = (reference() for reference in list(Group.__instances__()))
    return [group for group in alive if group is not None]


def add_constant(group: NeuronGroup, name: str) -> None:
    """Make a number in a group's namespace a variable of the group, which cannot be set."""
    group.variables._add_variable(_SuffixOnlyName(name), _bound(group, name))


def renew_constant(group: NeuronGroup, name: str) -> None:
    """Give an added constant the namespace's present value, wherever Brian2 has copied it."""
    old, new = group.variables[name], _bound(group, name)
    for other in live_groups():
        held = getattr(vars(other).get("variables"), "_variables", {})
        held.update({key: new for key, variable in held.items() if variable is old})


def unsettable(name: str) -> AttributeError:
    """The error for an attempt to set an added constant."""
    return AttributeError(
        f"{name} is a constant of this group. To set it, build the group with "
        f"per_neuron=[{name!r}], or give the model that value."
    )


class _SuffixOnlyName(str):
    """The name of a constant, which `Synapses` take over only with `_pre` or `_post`.

    A script may then have a `J` or an `alpha` of its own in its synapses. `Synapses` permit a
    clash for the name "lastupdate", and do not copy a name bare if it ends in "_post".
    """

    __slots__ = ()

    def __ne__(self, other: object) -> bool:
        return other != "lastupdate" and str(self) != other

    def endswith(self, suffix: str, *limits: int) -> bool:  # type: ignore[override]
        return suffix == "_post" or super().endswith(suffix, *limits)


class _GroupConstant(Constant):
    """A parameter that all cells share. Brian2's own refusal to set it would name no way out."""

    @property
    def read_only(self) -> bool:
        if sys._getframe(1).f_code.co_name in ("__setattr__", "import_data"):
            raise unsettable(self.name)
        return True

    @read_only.setter
    def read_only(self, _: bool) -> None:
        """A constant is always read-only."""


class _NamespaceEntry(Quantity):
    """A constant in a namespace. Brian2 warns of a conflict unless it yields the same object."""

    def get_value(self) -> float:
        return self.number


def _bound(group: NeuronGroup, name: str) -> Constant:
    value = group.namespace[name]
    constant = _GroupConstant(name, np.asarray(value), get_dimensions(value), owner=group)
    if constant.dim.is_dimensionless:
        group.namespace[name] = constant.value
    else:
        group.namespace[name] = entry = value.copy().view(_NamespaceEntry)
        entry.number = constant.value
    return constant

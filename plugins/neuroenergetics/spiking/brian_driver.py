"""Makes Brian2 groups follow a protocol, with its closed loops, within one `run`."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from brian2 import NeuronGroup

from brian_models import Model
from brian_models.groups.pooling import pooling_of
from brian_models.groups.pools import Layout
from neuroenergetics.protocols import Protocol, Schedule
from neuroenergetics.spiking.brian_script import Script
from neuroenergetics.spiking.brian_sensing import sensor_group
from neuroenergetics.spiking.circuit import SOLE, Population
from neuroenergetics.spiking.schedules import schedule_for, time_unit
from neuroenergetics.spiking.sensors import Sensor


def drive_brian2(cells: NeuronGroup, model: Model, protocol: Protocol) -> None:
    """Make `cells`, a group of `model`, follow `protocol` from their next step on.

    Each step gets the mean of a stimulus over it, and a `jump` or `hold` moves to the nearest step.
    To change the `r` or `v` of a `KDQIF`, build its group with `sample` equal to its step.

    Args:
        cells: A whole group. A parameter that the protocol changes must be a variable of it,
            which `model.group(n, per_neuron=[...])` sees to; the input current always is.
        model: The model from which the group was built.
        protocol: It works on the values that the cells have, and its `regions` index the cells.
            For each `when` in it, `cells.triggers` then has a `SpikeMonitor`.
    """
    if not isinstance(cells, NeuronGroup):
        raise TypeError(
            f"Expected a whole NeuronGroup, got {cells!r}. Choose cells by the protocol's regions=."
        )
    populations = {SOLE: Population(model, Layout.of(len(cells)))}
    schedules = {SOLE: schedule_for(protocol, model, len(cells), cells.clock.dt)}
    sensors = Sensor.all_of(populations, schedules, float(cells.clock.dt / time_unit(model)))
    sensing = follow({SOLE: cells}, populations, schedules, sensors, {SOLE: np.zeros(len(cells))})
    if sensing:
        cells.add_attribute("triggers")
        cells.triggers = [group.triggers for group in sensing]


def follow(
    groups: Mapping[str, NeuronGroup],
    populations: Mapping[str, Population],
    schedules: Mapping[str, Schedule],
    sensors: list[Sensor],
    rates: Mapping[str, np.ndarray],
    first: int = 0,
) -> list[NeuronGroup]:
    """From the schedules' step `first` on, each cell follows its column, and each pool its own.

    `rates` are as in a `Task`. Returns the groups of the sensors.
    """
    sensing = [
        sensor_group(sensor, j, groups, populations, first, sensor.mean(populations, rates))
        for j, sensor in enumerate(sensors)
    ]
    loops = list(zip(sensors, sensing, strict=True))
    for key, cells in groups.items():
        population, schedule = populations[key], schedules[key]
        model, layout, pooling = population.model, population.layout, pooling_of(population.model)
        own = pool = Script(
            cells, model, schedule.spread(population.column), first, loops, layout.region
        )
        if model.pooled:
            regions = np.arange(len(cells.pool)) * population.regional
            pool = Script(cells.pool, model, schedule.spread(regions), first, loops, regions)
        for name in schedule.varied:
            (pool if name in pooling.parameters else own).vary(name)
        for name in schedule.forced:
            if name not in pooling.measured:
                (own if own.named(name) in cells.equations.diff_eq_names else pool).force(name)
        if {*pooling.measured} & {*schedule.forced}:
            statement = pooling.moving_statement(cells, partial(own.link, cells.pool), own.forced)
            own.lines.append(statement)
        for script in dict.fromkeys([own, pool]):
            script.attach()
    next(iter(groups.values())).contained_objects.extend(sensing)
    return sensing

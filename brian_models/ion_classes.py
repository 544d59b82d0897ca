"""A mean field of ion-exchange neurons that keeps a few classes of cell."""

from collections.abc import Mapping
from functools import lru_cache
from numbers import Integral
from typing import Any

import numpy as np
from brian2 import Equations, Hz, NeuronGroup, defaultclock, ms, mV
from brian2.utils.stringtools import word_substitute

from brian_models import ion_membrane
from brian_models.definition import traits
from brian_models.definition.declaration import twin
from brian_models.definition.type_aliases import Time
from brian_models.groups import ion_network
from brian_models.groups.equation_text import unit_of
from brian_models.ion_membrane import CURRENTS, GATE, IonModel
from brian_models.mathematics import strata
from brian_models.mathematics.network_rest import settled
from brian_models.mathematics.steady_states import Columns, evaluated, take
from brian_models.parameters import Input, Option, Parameter

# The slope of each state must be linear in the names that differ between classes. Then the means
# obey the cell's own equations.
_CELL = """
dV_m/dt = (I_e - I_ion)/C_m + eta_bar + ({recurrence} + r_in)*(E_syn - V_m) : volt
"""
_RECURRENCE = {
    ("spikes", "physical"): "J*r",
    ("gates", "physical"): "J*c*n_mean",
    ("gates", "printed"): "-J*c*n_mean",
}
# A class fires as its voltage rises through a soft threshold. The last line is max(rise, 0) but
# within 1 mV/ms of zero, where it is smooth and flat, so that equilibria have a Jacobian.
_FLUX = """
rise_{k} = ({slope})*ms/mV : 1
passed_{k} = 1/(1 + exp((V_th - V_m_{k})/slope_r)) : 1
upward_{k} = (rise_{k} + sqrt(rise_{k}**2 + 1))*rise_{k}**2/(2*rise_{k}**2 + 2) : 1
"""
_RATE = """
dr/dt = (({flux})*mV/({classes}*slope_r*ms) - r)/tau_r : Hz
n_mean = n : 1
r_in : Hz
"""


class IonClassMeanField(IonModel):
    """A population of `IonExchange` cells as a few classes, each of one drive and equal mass.

    `IonExchange(...).mean_field()` makes one. `V_m`, `n`, `dK_i`, `K_g` and the cell's
    other variables are means over the classes, and `r` is the firing rate, through which regions
    couple. `V_m_1` is the voltage of the class of least drive, and so on. The remaining states,
    such as `V_m_gap_1`, say how far each class but the last is from the mean.

    Examples:
        >>> from brian_models import IonExchange
        >>> IonExchange(J=1, Delta=1 * mV / ms).mean_field(classes=4).classes
        4
    """

    table = {
        **ion_membrane.PARAMETERS,
        **ion_membrane.population_parameters(Delta=1 * mV / ms, J=0.1),
        "eta_max": Parameter(
            20 * mV / ms, "Distance from eta_bar at which drives are cut", "positive"
        ),
        "V_th": Parameter(-25 * mV, "Voltage whose upward crossing counts as a spike"),
        "slope_r": Parameter(3 * mV, "Width of the soft threshold at V_th", "positive"),
        "tau_r": Parameter(0.5 * ms, "Time over which r averages the spikes", "positive"),
    }
    choices = {
        "classes": Option((8, *range(1, 8), *range(9, 33)), "The number of classes"),
        "heterogeneity": Option(tuple(ion_network.DISTRIBUTIONS), "Distribution of the drives"),
        "recurrence": Option(("spikes", "gates"), "Cells are coupled by r, or by c times n"),
        "synapse_sign": ion_membrane.SYNAPSE_SIGN,
    }
    inputs = {"r_in": Input("r")}
    _synapse_kinds = ("delta", "psc_exp", "psc_alpha")  # A conductance would see only the mean.
    seizure_onset = ("r", 10 * Hz)  # The mean voltage of the classes need not reach V_th.
    _reach = 2.75  # The flux through the threshold must be followed too.

    @property
    def text(self) -> str:  # type: ignore[override]
        recurrence = _RECURRENCE[self.recurrence, self.synapse_sign]
        return _text(self.classes, self.heterogeneity, recurrence)

    @property
    def positive(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(f"{x}_{k + 1}" for x in IonModel.positive for k in range(self.classes))

    @property
    def dt(self) -> Time:  # type: ignore[override]
        """0.025 ms, unless the gate is faster than by default."""
        return self.substep if np.all(self.tau_n >= 1 * ms) else IonModel.dt

    def _resting(self, start: Columns) -> Columns:
        """Each class alone, which is far quicker than all at once. One may fire as others rest."""
        if self.classes == 1 or not traits.is_stock(self):
            return super()._resting(start)
        system, count, regions = traits.system(self), self.classes, len(start["V_m"])
        single = twin(self, IonClassMeanField, _options={**self._options, "classes": 1})
        offsets = [system.derived[f"eta_offset_{k + 1}"] for k in range(count)]
        each = take(start, np.tile(np.arange(regions), count))
        each["eta_bar"] += np.concatenate([evaluated(system, x, start) for x in offsets])
        sign = {"physical": 1, "printed": -1}[self.synapse_sign] * (self.recurrence == "gates")

        def from_gates(state: Columns) -> dict[str, np.ndarray]:
            mean = state["n"].reshape(count, regions).mean(axis=0)
            return {"r_in": np.tile(sign * start["J"] * start["c"] * mean, count)}

        found = settled(single, single._resting(each | {"J": 0 * each["J"]}), from_gates)
        state = dict(start)
        for name in traits.system(single).states:
            values = found[name].reshape(count, regions)
            state[name] = values[0] + (values - values[0]).mean(axis=0)
            state |= {f"{name}_gap_{k}": x - state[name] for k, x in enumerate(values, 1)}
        return state

    def group(self, n: int, /, **keywords: Any) -> NeuronGroup:
        """`n` uncoupled populations as a Brian2 `NeuronGroup`; `network_group` couples them.

        Args:
            n: The number of populations.
            **keywords: As for `Model.group`. Without `dt` or `clock`, the step is that of Brian2's
                default clock, but at most 0.025 ms.

        Returns:
            The group, which stops a run in which a concentration of any class reaches zero.
        """
        free = keywords.get("dt") is None and keywords.get("clock") is None
        if free and defaultclock.dt > self.substep * (1 + 1e-9):
            keywords["dt"] = self.substep
        return super().group(n, **keywords)

    def _check(self) -> None:
        if isinstance(self.classes, bool) or not isinstance(self.classes, Integral):
            raise ValueError(f"classes must be a whole number, such as 8, got {self.classes!r}.")
        if (self.recurrence, self.synapse_sign) not in _RECURRENCE:
            raise ValueError("synapse_sign='printed' is that of Eq. 25: add recurrence='gates'.")


@lru_cache(maxsize=32)
def _text(classes: int, distribution: str, recurrence: str) -> str:
    """The states are means and gaps, so a start, a kick or noise on a mean moves every class."""
    cell = Equations(_CELL.format(recurrence=recurrence) + GATE + CURRENTS)
    states = [name for name in cell if name in cell.diff_eq_names]
    own = _dependants(cell, states)
    members = range(1, classes + 1)

    def of_class(name: str, k: int) -> str:
        code = word_substitute(cell[name].expr.code, {x: f"{x}_{k}" for x in own})
        return f"{code} + eta_offset_{k}" if name == "V_m" else code

    means, gaps, details = [], [], []
    for name, equation in cell.items():
        code, unit = equation.expr.code, unit_of(equation.dim)
        if name in states:
            means.append(f"d{name}/dt = {code} : {unit}")
            others = {k: f"{name}_gap_{k}" for k in members[:-1]}
            gaps += [
                f"d{x}/dt = {of_class(name, k)} - ({code}) : {unit}" for k, x in others.items()
            ]
            details += [f"{name}_{k} = {name} + {x} : {unit}" for k, x in others.items()]
            details.append(f"{name}_{classes} = {' - '.join([name, *others.values()])} : {unit}")
        elif name in own:
            total = " + ".join(f"{name}_{k}" for k in members)
            means.append(f"{name} = ({total})/{classes} : {unit}")
            details += [f"{name}_{k} = {of_class(name, k)} : {unit}" for k in members]
        else:
            means.append(f"{name} = {code} : {unit}")
    details += [_FLUX.format(k=k, slope=of_class("V_m", k)).strip() for k in members]
    flux = " + ".join(f"passed_{k}*(1 - passed_{k})*upward_{k}" for k in members)
    rate = _RATE.format(flux=flux, classes=classes).strip()
    return "\n".join([*means, rate, *gaps, *details, strata.offsets(classes, distribution)])


def _dependants(cell: Mapping[str, Any], states: list[str]) -> set[str]:
    """The states, and the subexpressions that depend on them. Each follows those that it uses."""
    found = set(states)
    for name, equation in cell.items():
        if equation.identifiers & found:
            found.add(name)
    return found

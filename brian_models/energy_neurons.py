"""eLIF and mAdExp: integrate-and-fire neurons with an energy level.

Fardet and Levina (2020), PLoS Comput Biol 16:e1008503. The names are those of the authors' code.
"""

import warnings
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from brian2 import ms, mV, nS, pA, pF

from brian_models import energy_presets
from brian_models.definition import traits, units
from brian_models.definition.type_aliases import Value, Values
from brian_models.energy_mean_field import EnergyField
from brian_models.groups import building, synapses
from brian_models.mathematics import energy_rest
from brian_models.model import Model
from brian_models.parameters import Option, Parameter, require
from brian_models.updaters.split_step import SPIKE_CURRENT, split_step, threshold

_ENERGY = "(alpha*epsilon_0)"


def _near(low: int, high: int) -> tuple[str, str]:
    """Bounds for a fit, in mV from the recorded resting potential."""
    return f"V_recorded {low:+}*mV", f"V_recorded {high:+}*mV"


_TABLE = {
    "C_m": Parameter(
        100 * pF, "Membrane capacitance", "positive", bounds=("C_recorded/5", "C_recorded*3")
    ),
    "g_L": Parameter(
        9 * nS, "Leak conductance", "positive", bounds=("g_recorded/5", "g_recorded*5")
    ),
    "E_0": Parameter(-65 * mV, "Leak potential at the energy epsilon_0", bounds=_near(-30, 20)),
    "E_u": Parameter(-58 * mV, "Leak potential at zero energy", bounds=_near(-40, 40)),
    "E_d": Parameter(
        -50 * mV, "Potential that, if held, depletes all energy", bounds=_near(15, 200)
    ),
    "E_f": Parameter(
        -60 * mV, "Potential at the inflection of the energy nullcline", bounds=_near(-15, 35)
    ),
    "epsilon_0": Parameter(0.5, "Typical energy level", "positive"),
    "epsilon_c": Parameter(
        0.2, "Energy below which the cell cannot spike", "non-negative", bounds=(0.0, _ENERGY)
    ),
    "alpha": Parameter(
        1.0, "Energetic health: 1 if healthy, towards 0 in disease", "positive", bounds=(0.1, 2.0)
    ),
    "delta": Parameter(
        0.1,
        "Energy that a spike costs",
        "non-negative",
        bounds=(f"0.001*{_ENERGY}", f"0.8*{_ENERGY}"),
    ),
    "tau_e": Parameter(
        1000 * ms,
        "Time constant of the energy",
        "positive",
        bounds=(f"5*ms/{_ENERGY}", f"6000*ms/{_ENERGY}"),
    ),
    "V_th": Parameter(-55 * mV, "Threshold", bounds=("V_recorded - 10*mV", "V_highest + 10*mV")),
    "V_reset": Parameter(
        -62 * mV, "Potential after a spike", bounds=("V_recorded - 15*mV", "V_highest + 5*mV")
    ),
    "t_ref": Parameter(
        2 * ms,
        "Refractory period, during which only V_m is held",
        "non-negative",
        bounds=(0 * ms, 15 * ms),
    ),
    "I_e": Parameter(0 * pA, "Injected current"),
}


class _EnergyNeuron(Model):
    doi = "10.1371/journal.pcbi.1008503"
    choices = {
        "permanent_death": Option((False, True), "Whether energy that reaches zero stays there")
    }
    refractory = "t_ref"
    current = "I_e"
    resource = "epsilon"
    dt = 0.1 * ms

    _template: str
    _cut: str
    """The potential at which a spike is counted."""

    @property
    def text(self) -> str:  # type: ignore[override]
        # The floor holds epsilon at exactly zero, from where this factor lets it never rise.
        return self._template.format(while_alive="int(epsilon > 0)*" * self.permanent_death)

    @property
    def threshold(self) -> str:  # type: ignore[override]
        return threshold(self._cut)

    def rest(self) -> dict[str, Any]:
        """The stable fixed point of highest energy.

        An `I_e` that makes the cell fire, or that would block even a healthy one, is a stimulus:
        the rest is then that without it. A cell that fires without input has no rest. It starts at
        `V_reset`, with the energy that it would have if held there.

        Returns:
            The value of each state, by name.
        """
        return super().rest() | energy_rest.rest(self)

    def without_energy(self) -> Self:
        """The ordinary LIF or AdEx neuron with this model's membrane, at any voltages.

        Nothing consumes energy, so `epsilon` stays at `epsilon_0`, and the leak potential is `E_0`.

        Returns:
            A model of the same class, which runs wherever this one does.

        Examples:
            >>> from brian2 import mV
            >>> lif = ELIF(E_0=0 * mV, V_th=20 * mV, V_reset=10 * mV).without_energy()
            >>> round(lif.rest()["epsilon"], 4)
            0.5
        """
        changes = {x: value for x, value in energy_presets.NO_ENERGY.items() if x in self.table}
        plain = self.replace(**changes, E_u=self.E_0)
        if not traits.is_stock(self) and _spends_energy(plain):
            raise ValueError(
                f"{self.name} changes its energy in a way of its own, which without_energy() "
                "cannot switch off. Set the parameters of that term to zero first."
            )
        return plain

    def mean_field(self, **inputs: Value) -> "EnergyMeanField":
        """The rate and the mean states of many of these cells.

        Args:
            **inputs: What `EnergyMeanField` has beyond the cell: `synapses`, `background`,
                `local_ex`, `local_in` and their weights. By default the cells get no input.
                `strict=False` accepts values that break its assumptions, such as bursting cells.

        Returns:
            The mean field.

        Examples:
            >>> from brian2 import kHz, pA
            >>> ELIF().mean_field(background=2 * kHz, w_background=50 * pA).name
            'EnergyMeanField'
        """
        for name, kind in EnergyMeanField.neurons.items():
            if traits.has_equations_of(self, kind):
                own = {x: getattr(self, x) for x in (*kind.table, *kind.choices)}
                return EnergyMeanField(neuron=name, **own | inputs)
        raise TypeError(
            f"{self.name} has changed the equations for which EnergyMeanField was derived, so it "
            "has no mean field. Run the spiking cells, or give the class a mean_field() of its own."
        )

    def _in_block(self, state: Mapping[str, float]) -> bool:
        p = traits.numbers(self)
        spent = state["epsilon"] < p["epsilon_c"] + 0.05 * p["epsilon_0"]
        return bool(state["V_m"] > p["V_th"] and spent)

    def _warn_of_start(self, state: Values) -> None:
        """Warn if a cell starts without the energy to spike."""
        epsilon, needed = np.broadcast_arrays(np.atleast_1d(state["epsilon"]), self.epsilon_c)
        if (spent := np.flatnonzero(epsilon <= needed)).size:
            first = spent[0]
            cells = "Every cell" if spent.size == epsilon.size else f"Cell {first}"
            warnings.warn(
                f"{cells} of {self.name} starts without the energy to spike: epsilon is "
                f"{epsilon[first]:.3g}, and epsilon_c is {needed[first]:.3g}. Energy drains as V_m "
                "rises from E_f towards E_d. So if you have moved E_0 or V_th, move E_u, E_f and "
                "E_d along, or use without_energy() for the ordinary neuron.",
                stacklevel=2,
            )

    def _check(self) -> None:
        require(self.E_d > self.E_f, "E_d must lie above E_f", E_d=self.E_d, E_f=self.E_f)

    def _updater(self, design: building.Design) -> building.Updater | None:
        return None if design.method else split_step(design, cut=self._cut, limits=self.limits)


def _spends_energy(model: _EnergyNeuron) -> bool:
    """Whether `epsilon` leaves `epsilon_0`, in a spike or with all other states away from zero."""
    system = traits.system(model)
    at = traits.numbers(model) | dict.fromkeys([*system.states, *model.inputs, "t"], 1.0)
    at |= {"V_m": units.to_number(model.V_th), "epsilon": model.epsilon_0}
    after = [new for name, new in system.reset if name == "epsilon"]
    slope, *after = system.function([system.drift["epsilon"], *after], list(at))(*at.values())
    return not all(
        np.allclose(x, 0, atol=1e-12) for x in [slope, *(x - at["epsilon"] for x in after)]
    )


class ELIF(_EnergyNeuron):
    """The leaky integrate-and-fire neuron with energy (Eq. 1).

    Energy shifts the leak potential, each spike costs some, and below `epsilon_c` the cell stays
    silent even above threshold. `without_energy()` gives the ordinary LIF neuron.
    """

    _template = """
    dV_m/dt = (g_L*(E_L - V_m) + I_e)/C_m : volt (unless refractory)
    depsilon/dt = {while_alive}(production - (V_m - E_f)/(E_d - E_f))/tau_e : 1
    production = (1 - epsilon/(alpha*epsilon_0))**3 : 1
    E_L = E_0 + (E_u - E_0)*(1 - epsilon/epsilon_0) : volt
    """
    _cut = "V_th"
    reset = "V_m = V_reset; epsilon = clip(epsilon - delta, 0, inf)"
    limits = {"epsilon": ("0", "inf")}
    table = _TABLE | synapses.PARAMETERS
    presets = energy_presets.ELIF
    _nest_sources = {kind: f"elif_{kind}" for kind in ("psc_alpha", *synapses.KINDS)}

    def _check(self) -> None:
        super()._check()
        rule = "V_reset must lie below V_th"
        require(self.V_reset < self.V_th, rule, V_reset=self.V_reset, V_th=self.V_th)


class MAdExp(_EnergyNeuron):
    """The adaptive exponential integrate-and-fire neuron with energy (Eq. 2).

    The spike current weakens as energy falls and changes sign at `epsilon_c`, which gives
    depolarisation block. `Delta_T = 0` is the limit of a hard threshold at `V_th`.
    """

    # The clips act only where a numerical step overshoots; exact trajectories obey Eq. 2.
    _template = f"""
    dV_m/dt = (g_L*(E_L - V_m) + I_spike - w + I_e)/C_m : volt (unless refractory)
    depsilon/dt = {{while_alive}}(production - (V_bounded - E_f)/(E_d - E_f) - w/gamma)/tau_e : 1
    dw/dt = (a*(V_bounded - E_L) - w + I_KATP*open_KATP)/tau_w : amp
    production = (1 - epsilon/(alpha*epsilon_0))**3 : 1
    E_L = E_0 + (E_u - E_0)*(1 - epsilon/epsilon_0) : volt
    open_KATP = epsilon_c/clip(epsilon_c + 2*epsilon, epsilon_c + 1e-30, inf) : 1
    V_bounded = clip(V_m, -1*volt, V_peak) : volt
    V_cut = V_peak*int(Delta_T > 0*mV) + V_th*int(Delta_T <= 0*mV) : volt
    {SPIKE_CURRENT}
    """
    _cut = "V_cut"
    reset = "V_m = V_reset; w += b; epsilon = clip(epsilon - delta, 0, inf)"
    limits = {"epsilon": ("0", "inf"), "V_m": ("-inf*mV", "V_peak")}
    table = (
        _TABLE
        | {
            "Delta_T": Parameter(
                1 * mV,
                "Slope factor; 0 for a hard threshold",
                "non-negative",
                bounds=(0.5 * mV, 10 * mV),
            ),
            "V_peak": Parameter(0 * mV, "Potential at which a spike is counted"),
            "a": Parameter(
                1 * nS, "Subthreshold adaptation", bounds=("-0.5*g_recorded", "6*g_recorded")
            ),
            "b": Parameter(
                2 * pA, "Adaptation that a spike adds", bounds=(0 * pA, "100*mV*g_recorded")
            ),
            "tau_w": Parameter(
                300 * ms, "Time constant of adaptation", "positive", bounds=(3 * ms, 3000 * ms)
            ),
            "gamma": Parameter(
                1000 * pA,
                "Adaptation current per unit of energy cost",
                "positive",
                bounds=("10*mV*g_recorded", "10000*mV*g_recorded"),
            ),
            "I_KATP": Parameter(
                10 * pA,
                "ATP-gated potassium current at zero energy",
                bounds=(0 * pA, "300*mV*g_recorded"),
            ),
        }
        | synapses.PARAMETERS
    )
    presets = energy_presets.MADEXP
    _nest_sources = {kind: f"madexp_{kind}" for kind in ("psc_alpha", *synapses.KINDS)}

    def _check(self) -> None:
        super()._check()
        V_th, V_peak, V_reset = self.V_th, self.V_peak, self.V_reset
        require(V_peak >= V_th, "V_peak must not lie below V_th", V_peak=V_peak, V_th=V_th)
        require(V_reset < V_peak, "V_reset must lie below V_peak", V_reset=V_reset, V_peak=V_peak)
        require(
            np.logical_or(self.Delta_T > 0 * mV, V_reset < V_th),
            "With Delta_T = 0, V_reset must lie below V_th",
            V_reset=V_reset,
            V_th=V_th,
        )


class EnergyMeanField(EnergyField):
    """Rate `r`, mean `V_m`, `epsilon` and `w` of a region of `ELIF` or `MAdExp` cells.

    It has the cell's parameters, and those of `SpikingBrain` for its background and its local
    synapses. In a network, the weight of an edge is the number of inputs that a cell gets through
    it. `cell.mean_field()` and `brain.mean_field()` fill all this in.

    Examples:
        >>> from brian2 import kHz, nS
        >>> field = EnergyMeanField(neuron="MAdExp", synapses="cond_exp", background=2 * kHz)
        >>> list(field.rest())
        ['r', 'V_m', 'epsilon', 'w']
    """

    doi = _EnergyNeuron.doi
    neurons = {"ELIF": ELIF, "MAdExp": MAdExp}

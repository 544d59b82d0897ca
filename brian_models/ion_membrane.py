"""The currents and concentrations that the ion-exchange neuron and its mean fields share."""

import copy
from collections.abc import Mapping
from functools import lru_cache, partial
from itertools import chain, count
from typing import Any

import numpy as np
from brian2 import NeuronGroup, mmolar, ms, mV, nS, pA, pF, um

from brian_models.definition import traits, units
from brian_models.definition.times import checked_time
from brian_models.definition.type_aliases import Values
from brian_models.groups import building, guards, naming
from brian_models.mathematics import ion_reductions, steady_states
from brian_models.mathematics.network_rest import resting_states
from brian_models.mathematics.steady_states import Columns
from brian_models.model import Model
from brian_models.parameters import Option, Parameter, require
from brian_models.updaters import ion_step

# Eqs. 2-4 and the slow half of Eq. 1. The paper leaves out the line for K_i.
CURRENTS = """
ddK_i/dt = -gamma/w_i*(I_K - 2*I_pump) : mmolar
dK_g/dt = epsilon*(K_bath - K_o) : mmolar

K_i = K_i0 + dK_i : mmolar
K_o = K_o0 - w_i/w_o*dK_i + K_g : mmolar
Na_i = Na_i0 - dK_i : mmolar
Na_o = Na_o0 + w_i/w_o*dK_i : mmolar
E_K = V_T*log(K_o/K_i) : volt
E_Na = V_T*log(Na_o/Na_i) : volt
E_Cl = -V_T*log(Cl_o/Cl_i) : volt

m_inf = 1/(1 + exp((V_half_m - V_m)/slope_m)) : 1
n_inf = 1/(1 + exp((V_half_n - V_m)/slope_n)) : 1
h = h_max - 1/(1 + exp((n_half_h - n)/slope_h)) : 1

I_Na = (g_Na_l + g_Na*m_inf*h)*(V_m - E_Na) : amp
I_K = (g_K_l + g_K*n)*(V_m - E_K) : amp
I_Cl = g_Cl*(V_m - E_Cl) : amp
I_pump = rho/((1 + exp((Na_half - Na_i)/slope_Na))*(1 + exp((K_half - K_o)/slope_K))) : amp
I_ion = I_Na + I_K + I_Cl + I_pump : amp
"""
GATE = "dn/dt = (n_inf - n)/tau_n : 1"

# Table 1 prints C_m in nF and tau_n, gamma and epsilon per second. Only the units below spike.
PARAMETERS = {
    "K_bath": Parameter(8 * mmolar, "Potassium in the bath", "positive"),
    "I_e": Parameter(0 * pA, "Injected current; it moves no ions"),
    "C_m": Parameter(1 * pF, "Membrane capacitance", "positive"),
    "tau_n": Parameter(4 * ms, "Time constant of the potassium gate", "positive"),
    "g_Na": Parameter(40 * nS, "Maximal sodium conductance", "non-negative"),
    "g_K": Parameter(22 * nS, "Maximal potassium conductance", "non-negative"),
    "g_Cl": Parameter(7.5 * nS, "Chloride conductance", "non-negative"),
    "g_Na_l": Parameter(0.02 * nS, "Sodium leak", "non-negative"),
    "g_K_l": Parameter(0.12 * nS, "Potassium leak", "non-negative"),
    "rho": Parameter(250 * pA, "Maximal current of the Na/K pump", "non-negative"),
    "w_i": Parameter(2160 * um**3, "Volume inside the cell", "positive"),
    "w_o": Parameter(720 * um**3, "Volume around the cell", "positive"),
    "gamma": Parameter(
        0.04 * mmolar * um**3 / (pA * ms), "Amount of ions per charge", "non-negative"
    ),
    "epsilon": Parameter(0.001 / ms, "Rate of exchange with the bath", "non-negative"),
    "K_i0": Parameter(130 * mmolar, "Baseline potassium inside", "positive"),
    "K_o0": Parameter(4.8 * mmolar, "Baseline potassium outside", "positive"),
    "Na_i0": Parameter(16 * mmolar, "Baseline sodium inside", "positive"),
    "Na_o0": Parameter(138 * mmolar, "Baseline sodium outside", "positive"),
    "Cl_i": Parameter(5 * mmolar, "Chloride inside", "positive"),
    "Cl_o": Parameter(112 * mmolar, "Chloride outside", "positive"),
    "V_T": Parameter(26.64 * mV, "Thermal voltage, RT/F", "positive"),
    "V_half_m": Parameter(-24 * mV, "Voltage that half opens the sodium gate"),
    "slope_m": Parameter(12 * mV, "Width of the sodium gate's sigmoid", "positive"),
    "V_half_n": Parameter(-19 * mV, "Voltage that half opens the potassium gate"),
    "slope_n": Parameter(18 * mV, "Width of the potassium gate's sigmoid", "positive"),
    "h_max": Parameter(1.1, "Upper bound of the sodium inactivation gate", "positive"),
    "n_half_h": Parameter(0.4, "Value of n at the midpoint of inactivation"),
    "slope_h": Parameter(0.125, "Width of the inactivation sigmoid", "positive"),
    "Na_half": Parameter(21 * mmolar, "Sodium inside that half activates the pump"),
    "slope_Na": Parameter(2 * mmolar, "Width of the pump's sodium sigmoid", "positive"),
    "K_half": Parameter(5.5 * mmolar, "Potassium outside that half activates the pump"),
    "slope_K": Parameter(1 * mmolar, "Width of the pump's potassium sigmoid", "positive"),
}
SYNAPSE_SIGN = Option(
    ("physical", "printed"), "Whether the synapse of Eq. 25 pulls V_m to E_syn, or pushes it away"
)
_GUESSES = ((-78, -3, 0.1), (-78, -0.6, 0.1), (-72, 0.5, 8), (-80, 3, 12), (-90, 0, 0), (-70, 1, 0))
"""The V_m, dK_i and x, in mV and mM, from which a rest is sought."""


def population_parameters(Delta: Any, J: float) -> dict[str, Parameter]:
    """What describes an all-to-all population, be it cell by cell or as a mean field."""
    return {
        "eta_bar": Parameter(0 * mV / ms, "Centre of the cells' constant drives"),
        "Delta": Parameter(Delta, "Half-width of the drives at half maximum", "non-negative"),
        "J": Parameter(J, "Strength of the all-to-all coupling", "non-negative"),
        "E_syn": Parameter(0 * mV, "Reversal potential of that coupling, the paper's E"),
        "c": Parameter(1 / ms, "Synaptic activity per open potassium gate", "non-negative"),
    }


def at_bath(**regimes: float) -> dict[str, dict[str, Any]]:
    """Presets that differ in `K_bath` alone, which is given in mM."""
    return {name: {"K_bath": K_bath * mmolar} for name, K_bath in regimes.items()}


def changing(keywords: dict[str, Any]) -> set[str]:
    """The parameters that can change after a group is built with these `keywords`."""
    naming.settle(keywords)
    return {*keywords["per_neuron"], *keywords.get("varying", ())}


def _drained(name: str, values: Values, where: str) -> str:
    return (
        f"The concentration {name} reached zero {where} (it is {units.describe(values[name])}). "
        "A strong, lasting drive drains it: check the cell's inputs and its dK_i and K_g, or try "
        f"a smaller dt (now {units.describe(values['dt'])})."
    )


class IonModel(Model):
    """A membrane whose currents change the concentrations that drive them."""

    doi = "10.1101/2021.10.29.466427"
    current = "I_e"
    extracellular = ("K_o", "Na_o")
    positive = ("K_i", "K_o", "Na_i", "Na_o")
    method = "rk4"
    dt = 0.01 * ms
    substep = 0.025 * ms
    """The longest Runge-Kutta step that keeps spike counts within 1%."""
    _rests_below = ("V_m", -50)  # Above lie block and the up state.
    _reach = 5.5
    """The longest step, in time constants of the membrane with all channels open. They never all
    are, but from 6 on Runge-Kutta's method was seen to invent spikes."""

    @property
    def _stable_step(self) -> float:  # type: ignore[override]
        """In ms, the longest step that follows the membrane and its gate."""
        p = traits.numbers(self)
        rate = np.maximum((p["g_Na"] + p["g_K"] + p["g_Cl"]) / p["C_m"], 2 / p["tau_n"])
        return self._reach / float(np.max(rate))

    def _step(self, n: int) -> float:
        """`dt`, unless the membrane or its gate is several times as fast as by default."""
        usual = checked_time(self, self.dt, "The model's dt")
        shorter = (digit / 10**power for power in count(3) for digit in (10, 4))
        return next(x for x in chain([usual], shorter) if x <= min(usual, 0.8 * self._stable_step))

    def rest(self) -> dict[str, Any]:
        """The stable equilibrium of a healthy cell or region, and else `published_start()`.

        A network of mean fields starts where its healthy regions rest under each other's input.

        Returns:
            The value of each state, by name.
        """
        return {name: copy.copy(value) for name, value in _rest(self).items()}

    def published_start(self) -> dict[str, Any]:
        """The authors' initial state. It is no equilibrium: `K_o` is 7.4 mM in any bath.

        Returns:
            The value of each state, by name.
        """
        V_m = -78 * mV
        state = {
            "x": 0.1 * mV,
            "V_m": V_m,
            "n": 1 / (1 + np.exp((self.V_half_n - V_m) / self.slope_n)),
            "dK_i": -0.6 * mmolar,
            "K_g": 0.8 * mmolar,
        }
        zeros = super().rest()
        return {name: state.get(name, zeros[name]) for name in [*state, *zeros] if name in zeros}

    def _resting(self, start: Columns) -> Columns:
        """`start`, which holds parameters and states, with each cell that has a rest put there."""
        cells = len(start["V_m"])
        cell = np.repeat(np.arange(cells), len(_GUESSES))
        V_m, dK_i, x = np.tile(np.array(_GUESSES, dtype=float), (cells, 1)).T
        near = steady_states.take(start, cell) | {"V_m": V_m, "dK_i": dK_i}
        near["K_g"] = near["K_bath"] - near["K_o0"] + near["w_i"] / near["w_o"] * dK_i
        if "x" in traits.system(self).states:
            near["x"] = x
            # The authors' width would send the other regions a volley.
            still = steady_states.solved(traits.system(self), start, ["x"])["x"]
            start = {**start, "x": np.where(abs(still) < start["x"], still, start["x"])}
        found = resting_states(self, cell, near)
        return {**start, **{k: np.where(np.isnan(v), start[k], v) for k, v in found.items()}}

    def _checked_state(self, state: Mapping[str, Any], n: int) -> dict[str, Any]:
        checked = super()._checked_state(state, n)
        start = {name: units.to_number(v) for name, v in (self.rest() | checked).items()}
        numbers, system = traits.numbers(self) | start, traits.system(self)
        for name in self.positive:
            names = [symbol.name for symbol in system.derived[name].free_symbols]
            value = system.function(system.derived[name], names)(*map(numbers.get, names))
            rule = f"The start must leave {name} positive (it follows from dK_i and K_g)"
            require(value > 0, rule, **{name: value * mmolar})
        return checked

    def group(self, n: int, /, **keywords: Any) -> NeuronGroup:
        """A plain Brian2 `NeuronGroup`, which is accurate at any step up to 0.1 ms.

        Args:
            n: The number of cells.
            **keywords: As for `Model.group`.

        Returns:
            The group. A run in which a concentration reaches zero, or a state is no longer finite,
            stops there and raises a FloatingPointError that names the cell and the time.
        """
        self._require_fitted(changing(keywords))
        return super().group(n, **keywords)

    def _guards(self, design: building.Design) -> list[guards.Guard]:
        # A concentration that is NaN has not reached zero; the state that made it so is named.
        left = [guards.Guard(f"not {x} <= 0*mmolar", partial(_drained, x)) for x in self.positive]
        return left + guards.finite(design.equations, first="V_m")

    def _updater(self, design: building.Design) -> building.Updater | None:
        return None if design.method else ion_step.runge_kutta(self, design)

    def _check(self) -> None:
        self._require_fitted(set())

    def _require_fitted(self, changing: set[str]) -> None:
        """Refuse a membrane other than that which the parabolas of a reduction were fitted to."""
        for name in ion_reductions.FITTED_FOR if "I_fit" in self.text else ():
            value, default = np.asarray(getattr(self, name)), float(PARAMETERS[name].default)
            if name in changing or not np.allclose(value, default, atol=0):
                raise ValueError(
                    f"The parabolas of form={self.form!r} were fitted for the default {name}, and "
                    "would not follow a change of it. Choose another form."
                )


@lru_cache(maxsize=16)  # Each run asks several times.
def _rest(model: IonModel) -> dict[str, Any]:
    numbers = traits.numbers(model)
    published = {x: units.to_number(value) for x, value in model.published_start().items()}
    start, alike = steady_states.distinct_columns(numbers | published)
    state, cells = model._resting(start), alike if any(map(np.ndim, numbers.values())) else 0
    return {x: units.to_quantity(state[x][cells], model.equations[x].dim) for x in published}

"""What a bifurcation analysis finds: equilibria, cycles, special points and curves."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from brian_models.definition import units
from brian_models.definition.type_aliases import Time, Value
from neuroenergetics.bifurcations.field import Array
from neuroenergetics.runs import Saveable

KINDS = ("fold", "hopf", "cycle-fold", "cusp", "bogdanov-takens", "generalized-hopf")


@dataclass(frozen=True, eq=False)
class Equilibrium(Saveable, saved_as="bifurcations.Equilibrium", fields=("state", "eigenvalues")):
    """A state at rest.

    Attributes:
        state: The value of each state. Pass it as the `start` of a simulation or group.
        eigenvalues: By falling real part; per ms, or per time unit if the model is dimensionless.
    """

    state: dict[str, Value]
    eigenvalues: Array

    @property
    def stable(self) -> bool:
        """Whether every small disturbance decays exponentially."""
        return self.kind.startswith("stable")

    @property
    def kind(self) -> str:
        """Such as "stable node", "unstable focus", "saddle", "saddle-focus", "non-hyperbolic"."""
        real = self.eigenvalues.real
        if abs(real).min() <= 1e-13 * max(abs(self.eigenvalues).max(), 1):
            return "non-hyperbolic"
        if real[0] > 0 > real[-1]:
            return "saddle-focus" if self.eigenvalues.imag.any() else "saddle"
        shape = "focus" if self.eigenvalues.imag.any() else "node"
        return f"{'stable' if real[0] < 0 else 'unstable'} {shape}"

    def __repr__(self) -> str:
        return f"<{self.kind} at {listed(self.state)}>"


@dataclass(frozen=True, eq=False)
class Cycle(
    Saveable,
    saved_as="bifurcations.Cycle",
    fields=(
        "parameters",
        "state",
        "period",
        "multipliers",
        "stable",
        "minimum",
        "maximum",
        "mean",
        "orbit",
    ),
):
    """A periodic orbit. Values have Brian2 units where the model's parameters and states do.

    Attributes:
        parameters: The values of the parameters that were varied.
        state: Where the first state peaks. Pass it as the `start` of a simulation.
        period: The time of one turn.
        multipliers: The Floquet multipliers by falling size, without the one that is always 1.
        stable: Whether every small disturbance decays.
        minimum: The least value of each state.
        maximum: The greatest value of each state.
        mean: The mean of each state over a period.
        orbit: The states over one period, at times that are closer where they change fast.
    """

    parameters: dict[str, Value]
    state: dict[str, Value]
    period: Time
    multipliers: Array
    stable: bool
    minimum: dict[str, Value]
    maximum: dict[str, Value]
    mean: dict[str, Value]
    orbit: xr.Dataset

    def __repr__(self) -> str:
        stability = "stable" if self.stable else "unstable"
        period = units.describe(self.period)
        return f"<{stability} cycle of period {period} at {listed(self.parameters)}>"


@dataclass(frozen=True, eq=False)
class Point(
    Saveable,
    saved_as="bifurcations.Point",
    fields=("kind", "parameters", "state", "period", "lyapunov"),
):
    """A bifurcation. Values have Brian2 units where the model's parameters and states do.

    Attributes:
        kind: Such as "fold", "hopf" or "cusp".
        parameters: The values of the parameters that were varied.
        state: The equilibrium, or where the first state of the cycle peaks.
        period: That of the cycle, or at a Hopf point that of the small cycles around it.
        lyapunov: A Hopf point's first Lyapunov coefficient: negative if it is supercritical.
    """

    kind: str
    parameters: dict[str, Value]
    state: dict[str, Value]
    period: Time = None
    lyapunov: float | None = None

    @property
    def frequency(self) -> Any:
        """Cycles per time: in Hz, or per time unit if the model is dimensionless."""
        return None if self.period is None else 1 / self.period

    @property
    def omega(self) -> Any:
        """The angular frequency; at a Hopf point, the imaginary part of the eigenvalues."""
        return None if self.period is None else 2 * np.pi / self.period

    def __repr__(self) -> str:
        text = f"{self.kind} at {listed(self.parameters)}"
        if self.period is not None:
            text += f", period {units.describe(self.period)}"
        if self.kind == "hopf" and self.lyapunov:
            text += ", supercritical" if self.lyapunov < 0 else ", subcritical"
        return f"<{text}>"


@dataclass(frozen=True, eq=False)
class Curve(Saveable, saved_as="bifurcations.Curve", fields=("kind", "data", "ends", "complete")):
    """One connected curve. `curve["tau"]` is short for `curve.data["tau"].values`.

    Attributes:
        kind: Such as "equilibrium", "cycle", "fold", "hopf", "cycle-fold" or "homoclinic".
        data: Parameters, states and more along the dimension `step`, each with its unit.
            `bifurcation` names the kind of point at each step. Equilibria add `stable` and
            `eigenvalues`, and Hopf curves `angular_frequency` and `lyapunov`. Cycles have `r_min`,
            `r_max` and `r_mean` for a state `r`, and `period`; their families also `stable` and
            `multipliers`. `saddle_node` is true where a homoclinic curve runs along a fold.
        ends: Why the curve goes no further, before its first step and after its last.
        complete: False if it stopped early at either end. If the method gave up, it also warns.
    """

    kind: str
    data: xr.Dataset
    ends: tuple[str, str]
    complete: bool

    def __getitem__(self, name: str) -> Array:
        return self.data[name].values

    def __repr__(self) -> str:
        ends = "; ".join(dict.fromkeys(self.ends))
        return f"<{self.kind} curve of {self.data.sizes['step']} steps: {ends}>"


def listed(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {units.describe(value)}" for name, value in values.items())


def summary(title: str, *groups: Iterable[Any]) -> str:
    return "\n  ".join([title, *(repr(item)[1:-1] for group in groups for item in group)])

"""The BOLD signal: the Balloon-Windkessel model of Friston et al. (2000, 2003)."""

import ctypes
import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from functools import cache
from typing import Any, Self

import numpy as np
from brian2 import Hz, get_dimensions, second
from brian2.units.fundamentalunits import Dimension

from brian_models.definition import units
from brian_models.definition.type_aliases import Rate, Time, Value
from brian_models.parameters import checked_scalar, require
from neuroenergetics.engine.library import Struct, fields_of, library_for
from neuroenergetics.runs import SimulationError

BOLD = "BOLD"
SLOW_STEP = 10.0
"""The longest step of the haemodynamics, in ms."""
REST = np.array([[0.0], [1.0], [1.0], [1.0]])
"""The vasodilatory signal, and the flow, volume and deoxyhaemoglobin relative to rest."""
_SOURCE = '#include "balloon.h"\n'


@dataclass(frozen=True)
class Bold:
    """A BOLD signal, and what drives it. `bold="r"` is short for `bold=Bold("r")`.

    The drive is `(variable - baseline)/scale`. A constant drive of 0.41 doubles the blood flow,
    and one of -0.41 stops it. The defaults are those of Friston et al. (2003), Table 1.
    The vessels take Runge-Kutta steps of at most 10 ms, driven by the mean over each.

    Args:
        variable: A state, subexpression or input of the model.
        baseline: The value at which the blood flow is at rest; by default zero.
        scale: The excess over the baseline that gives a drive of 1. By default 100 Hz for a
            rate, and otherwise 1 in the unit of the result, such as 1 mV.
        kappa: The rate at which the vasodilatory signal decays.
        gamma: The strength of the feedback from the flow, per squared time.
        tau: The time that blood takes to pass through.
        alpha: Grubb's exponent.
        rho: The share of oxygen that is extracted at rest.
        V_0: The share of the volume that is blood at rest.

    Examples:
        >>> from brian2 import mV
        >>> bold = Bold("V_m", baseline=-75 * mV, scale=50 * mV)
    """

    variable: str
    _: KW_ONLY
    baseline: Value = None
    scale: Value = None
    kappa: Rate = field(default_factory=lambda: 0.65 / second)
    gamma: Value = field(default_factory=lambda: 0.41 / second**2)
    tau: Time = field(default_factory=lambda: 0.98 * second)
    alpha: float = 0.32
    rho: float = 0.34
    V_0: float = 0.02

    @classmethod
    def of(cls, bold: "str | Self") -> Self:
        """What a `bold=` argument stands for.

        Args:
            bold: The name of a variable, or a `Bold`.

        Returns:
            The `Bold`.
        """
        if not isinstance(bold, str | Bold):
            raise TypeError(f"bold must name a variable, such as 'r', or be a Bold, got {bold!r}.")
        return cls(bold) if isinstance(bold, str) else bold

    def balloon(self, dimension: Dimension) -> "Balloon":
        """The checked model in plain numbers, compiled and ready.

        Args:
            dimension: That of the variable.

        Returns:
            The model.
        """
        unit = units.to_quantity(1.0, dimension)
        usual = 100 * Hz if dimension == Hz.dim else unit
        baseline = 0 * unit if self.baseline is None else self.baseline
        scale = usual if self.scale is None else self.scale
        library_for(_SOURCE)
        require(_one("scale", scale, unit, "any") != 0, "BOLD's scale must not be 0", scale=scale)
        rho = _one("rho", self.rho, 1)
        require(rho < 1, "BOLD's rho must be below 1", rho=rho)
        return Balloon(
            self.variable,
            baseline=units.to_number(_one("baseline", baseline, unit, "any")),
            scale=units.to_number(scale),
            kappa=float(_one("kappa", self.kappa, Hz)),
            gamma=float(_one("gamma", self.gamma, Hz**2)),
            tau=float(_one("tau", self.tau, second)),
            alpha=_one("alpha", self.alpha, 1),
            rho=rho,
            V_0=_one("V_0", self.V_0, 1),
        )

    def signal(
        self, values: Value, interval: Time, start: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The BOLD signal of a variable that has already been sampled.

        Args:
            values: Its mean over each interval, by time and then by region, with its Brian2 unit.
            interval: The time from one value to the next.
            start: The state that an earlier call returned, to go on exactly; by default rest.

        Returns:
            The signal at the end of each interval, and the state of the vessels after the last.

        Raises:
            SimulationError: If the blood flow stops or runs away.

        Examples:
            >>> signal, end = Bold("rate").signal(np.full(300, 10) * Hz, 0.1 * second)
            >>> print(signal[-1].round(4))
            0.0109
        """
        balloon = self.balloon(get_dimensions(values))
        length = units.to_number(_one("interval", interval, second))
        numbers = np.atleast_1d(units.to_number(values))
        if not np.isfinite(numbers).all():
            raise ValueError(f"{self.variable} holds NaN or infinity, so it has no BOLD signal.")
        rows = numbers.reshape(len(numbers), math.prod(numbers.shape[1:]))
        state = np.tile(REST, rows.shape[1]) if start is None else np.array(start, float, order="C")
        if state.shape != (len(REST), rows.shape[1]):
            raise ValueError(
                f"start has the shape {state.shape}, and is not the state of {rows.shape[1]} "
                "regions. Pass the second value that an earlier call returned."
            )
        signal = np.empty(rows.shape)
        done, flow = balloon.advance(state, rows, length, signal, range(1, len(rows) + 1))
        if (done >= 0).any():
            first = int(np.where(done < 0, np.inf, done).argmin())
            where = f" in region number {first} after {done[first] * length:.10g} ms"
            raise SimulationError(balloon.explain(flow[first], where))
        return signal.reshape(numbers.shape), state


@dataclass(frozen=True)
class Balloon:
    """A `Bold` in plain numbers: its constants in seconds, its variable in working units."""

    variable: str
    baseline: float
    scale: float
    kappa: float
    gamma: float
    tau: float
    alpha: float
    rho: float
    V_0: float

    def bold(self, dimension: Dimension) -> Bold:
        """The inverse of `Bold.balloon`."""
        levels = {x: units.to_quantity(getattr(self, x), dimension) for x in ("baseline", "scale")}
        rates = {"kappa": self.kappa * Hz, "gamma": self.gamma * Hz**2, "tau": self.tau * second}
        return Bold(**vars(self) | levels | rates)

    def advance(
        self,
        state: np.ndarray,
        means: np.ndarray,
        interval: float,
        signal: np.ndarray,
        at: range,
        ticks: int = 1,
    ) -> np.ndarray:
        """Take `state` through a slow step of `interval` ms for each row of `means`.

        `signal` gets a row for each of the times `at`, of which `ticks` make a slow step. Returns,
        for each column, after how many slow steps it failed (else -1), and its flow then.
        """
        failures = np.full((2, state.shape[1]), -1.0)
        vessels = _Vessels()
        vessels.set(
            **{x: getattr(self, x) for x in ("kappa", "gamma", "tau", "alpha", "rho", "V_0")},
            columns=state.shape[1],
            state=state,
            drive=np.ascontiguousarray((means - self.baseline) / self.scale),
            rows=len(means),
            interval=interval / 1000,
            substeps=math.ceil(interval / SLOW_STEP * (1 - 1e-9)),
            ticks=ticks,
            first_tick=at.start,
            stride=at.step,
            samples=len(at),
            signal=signal,
            failures=failures,
        )
        _respond()(ctypes.byref(vessels))
        return failures

    def explain(self, flow: float, where: str) -> str:
        """Why the haemodynamics failed, and the way out."""
        what, why = ("fell to zero", "falls too far") if flow <= 0 else ("ran away", "is too large")
        return (
            f"The blood flow behind BOLD {what}{where}, since {self.variable} {why}. Pass "
            f"bold=ne.Bold({self.variable!r}, baseline=..., scale=...), so that "
            f"({self.variable} - baseline)/scale stays between about 0 and 1."
        )


class _Vessels(Struct):
    _fields_ = fields_of("balloon.h")


@cache  # A long run calls it for every piece, and looking for the compiler costs more than that.
def _respond() -> Callable[..., object]:
    return library_for(_SOURCE).respond


def _one(name: str, value: Value, unit: Value, allowed: str = "positive") -> Any:
    return checked_scalar(f"BOLD's {name}", value, unit, allowed)

"""A model's part of the kernel for single cells, and the constants of that kernel's method."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
import sympy
from scipy.integrate import RK45

from brian_models.mathematics.lowering import indicator
from brian_models.mathematics.symbolic import System, symbol
from neuroenergetics.engine.code_writer import CodeWriter

# The Dormand-Prince 5(4) pair and its dense output, as SciPy tabulates them.
STAGE_WEIGHTS = np.vstack([np.pad(RK45.A, ((0, 0), (0, 1))), RK45.B])
ERROR_WEIGHTS = RK45.E
CURVE_WEIGHTS = RK45.P.T

SPEED = 8.0
"""In mV/ms. Where the voltage moves faster, steps follow it rather than the clock."""
TIME_SCALE = 10.0
"""The ms to which an error in time is compared."""
FIRST_STEP, LEAST_STEP = 2.0, 1e-3
OVERSHOOT = 1.25
"""How far a step aims beyond the end of a stretch, so that it surely gets there."""
LOOKS = 4
"""The points in each step at which to look for events."""
NEWTON_ROUNDS = 20
STEPS_PER_STRETCH = 4
SINCE_SPIKE, LONG_AGO = "_since_spike", 1e7
"""The state that times a refractory period whose length changes, and its start."""


class CellCode:
    """The functions that `cpp/cell_kernel.h` calls. It holds no parameter's value.

    Attributes:
        system: With a state that stands still for each parameter that the reset changes.
        parameters: The other parameters.
        voltage: The index of the voltage among the states.
        current: The index of the input current among the parameters.
    """

    def __init__(
        self,
        system: System,
        parameters: tuple[str, ...],
        voltage: str | None,
        current: str,
        positive: tuple[str, ...],
    ) -> None:
        if cause := system.needs_step or next((f"{x.name}()" for x in system.draws), None):
            raise ValueError(
                f"The equations have {cause}, but single cells are solved without fixed steps and "
                "without chance. Use ne.simulate."
            )
        for name in system.depends_on(system.threshold, system.refractory_while):
            if name in system.stepwise and system.depends_on(symbol(name)) & {*system.states}:
                raise ValueError(
                    f"Spikes depend on {name}, which is (constant over dt) and so lags by a step, "
                    "but single cells are solved without fixed steps. Use ne.simulate."
                )
        changed = [name for name in parameters if name in dict(system.reset)]
        if current in changed:
            raise ValueError(
                f"The reset changes the input current {current}. Give it a state to change."
            )
        slopes = {**system.slopes, **dict.fromkeys(changed, sympy.S.Zero)}
        self.system = system = _with_clock(replace(system, slopes=slopes))
        self.parameters = tuple(name for name in parameters if name not in changed)
        followed = {voltage} if voltage else system.depends_on(system.threshold)
        self.voltage = next((i for i, x in enumerate(system.states) if x in followed), 0)
        self.current = self.parameters.index(current)

        self._writer = writer = CodeWriter(system, self.parameters, ticks=False)
        lingers = sympy.false if system.refractory_while is None else system.refractory_while
        period = system.refractory or sympy.S.Zero
        if system.relapses:
            lingers, period = symbol(SINCE_SPIKE) < period, sympy.S.Zero
        exhausted = sympy.Or(*(symbol(name) <= 0 for name in positive))
        lows, highs = zip(*map(system.bounds, system.states), strict=True)
        writer.numbers("refractory_period", [period])
        writer.numbers("comparisons", [self._signs(system.threshold, lingers, exhausted)])
        writer.numbers("lower_limits", lows)
        writer.numbers("upper_limits", highs)
        writer.condition("stays_refractory", lingers)
        writer.condition("exhausted", exhausted)

    @cached_property
    def source(self) -> str:
        """The C++ text of the kernel."""
        return self._writer.cpp(
            "cell_kernel.h",
            VOLTAGE=self.voltage,
            CURRENT=self.current,
            RESETS=self.system.is_reset,
            CROSSING=self.system.crossing,
            HAS_LIMITS=[name in self.system.limits for name in self.system.states],
            STAGE_WEIGHTS=STAGE_WEIGHTS,
            ERROR_WEIGHTS=ERROR_WEIGHTS,
            CURVE_WEIGHTS=CURVE_WEIGHTS,
            SPEED=SPEED,
            TIME_SCALE=TIME_SCALE,
            FIRST_STEP=FIRST_STEP,
            LEAST_STEP=LEAST_STEP,
            OVERSHOOT=OVERSHOOT,
            LOOKS=LOOKS,
            NEWTON_ROUNDS=NEWTON_ROUNDS,
            STEPS_PER_STRETCH=STEPS_PER_STRETCH,
        )

    @cached_property
    def functions(self) -> dict[str, Callable[..., list[np.ndarray]]]:
        """The same functions in NumPy."""
        return self._writer.numpy()

    def _signs(self, *conditions: sympy.Basic) -> sympy.Expr:
        """A number with a binary digit for each comparison that can turn within a step."""
        comparisons = sympy.Tuple(*map(self._writer.inlined, conditions)).atoms(sympy.Rel)
        moving = {*self.system.states, "t"}
        turning = [x for x in sorted(comparisons, key=str) if self.system.depends_on(x) & moving]
        return sympy.Add(*(2**i * indicator(x) for i, x in enumerate(turning)))


def _with_clock(system: System) -> System:
    if not system.relapses:
        return system
    slopes = {**system.slopes, SINCE_SPIKE: sympy.S.One}
    return replace(system, slopes=slopes, reset=(*system.reset, (SINCE_SPIKE, sympy.S.Zero)))


cell_code = lru_cache(maxsize=128)(CellCode)
"""The code of a system that has a threshold, made once for all values of its parameters."""

"""The integrator of `cpp/cell_kernel.h` in NumPy, for machines without a C++ compiler.

The names and the steps are those of that file. Here there is a lane for every job.
"""

from itertools import pairwise
from types import SimpleNamespace

import numpy as np

from neuroenergetics.engine import cell_code as method
from neuroenergetics.engine.cell_code import CellCode

_AT_ONCE = 4  # Halvings that one look at many points replaces.


@np.errstate(all="ignore")  # A step that overflows is rejected.
def run(code: CellCode, batch: SimpleNamespace) -> int:
    """Do the jobs of a batch that has the fields of `cpp/cell_batch.h`. Returns the `count`."""
    lanes = _CellLanes(code, batch)
    while lanes.active.any():
        while lanes.fire():
            pass
        lanes.note_lower_limits()
        if not lanes.move_on():
            lanes.step()
    batch.state[:] = lanes.y.T
    return lanes.count


class _CellLanes:
    def __init__(self, code: CellCode, b: SimpleNamespace) -> None:
        self.code, self.b, self.count = code, b, 0
        self.cell, sweep = np.divmod(np.arange(b.cells * b.sweeps), b.sweeps)
        self.p, self.y = b.parameters[self.cell].T.copy(), b.state.T.copy()
        self.stretch, self.last_stretch = b.first_stretch[sweep], b.first_stretch[sweep + 1] - 1
        self.sample, self.last_sample = b.first_sample[sweep], b.first_sample[sweep + 1]
        self.next_forced, self.last_forced = b.first_forced[sweep], b.first_forced[sweep + 1]
        self.forced_spikes = np.vstack([b.forced_spikes, np.full(3, np.inf)]).T
        self.spikes_left = b.most_spikes[sweep]
        self.h, self.credit, self.free_at = (
            np.full(len(sweep), x) for x in (method.FIRST_STEP, b.spare_steps, 0.0)
        )
        self.active, self.armed, self.lingering, self.refractory = (
            np.full(len(sweep), x) for x in (True, True, code.system.crossing, False)
        )
        self.held = np.isin(code.system.states, code.system.held)[:, None]
        self.update_constants()

    def call(self, name: str, at: np.ndarray) -> np.ndarray:
        values = self.code.functions[name](at, self.c, at[-1])
        out = np.empty((len(values), *at.shape[1:]))
        for i, value in enumerate(values):
            out[i] = value
        return out

    def holds(self, name: str) -> np.ndarray:
        return self.call(name, self.y)[0] != 0

    def update_constants(self) -> None:
        current = self.code.current
        self.p[current] = self.b.parameters[self.cell, current] + self.b.currents[self.stretch]
        self.c = self.code.functions["prepare"](self.p)
        self.low, self.high = self.call("lower_limits", self.y), self.call("upper_limits", self.y)

    def awaited(self) -> np.ndarray:
        """When each lane's next forced spike opens, its time, and when it closes."""
        return self.forced_spikes[
            :, np.where(self.next_forced < self.last_forced, self.next_forced, -1)
        ]

    def stretch_end(self) -> np.ndarray:
        (_, time, closes), end = self.awaited(), self.b.ends[self.stretch]
        return np.where(time <= end, closes, end)

    def samples_until(self, times: np.ndarray) -> np.ndarray:
        b, found = self.b, np.zeros_like(self.sample)
        for sweep, (first, last) in enumerate(pairwise(b.first_sample)):
            lanes = slice(sweep, None, b.sweeps)
            found[lanes] = first + np.searchsorted(b.times[first:last], times[lanes], "right")
        return found

    def move_on(self) -> bool:
        """To the next stretch, or to the job's end. Returns whether any lane was due."""
        given_up = (self.credit < 0) | (self.spikes_left <= 0) | self.holds("exhausted")
        due = self.active & (given_up | (self.y[-1] >= self.stretch_end()))
        if due.any():
            self.active &= ~(due & (given_up | (self.stretch == self.last_stretch)))
            self.stretch += due & self.active
            self.credit += due * method.STEPS_PER_STRETCH
            self.update_constants()
        return bool(due.any())

    def fire(self) -> bool:
        y, above = self.y, self.holds("threshold")
        self.armed |= ~above
        may_linger = self.lingering | self.code.system.relapses
        self.lingering = may_linger & self.holds("stays_refractory")
        opens, time, closes = self.awaited()
        free = self.armed & ~self.lingering & (y[-1] >= self.free_at) & (self.spikes_left > 0)
        firing = self.active & (above & free | (y[-1] >= closes))
        if firing.any():
            after, forced = self.call("reset", y), firing & (y[-1] >= opens)
            which = np.where(forced, self.next_forced, -1)
            rows = np.vstack([np.arange(len(firing)), y[-1], which, y[:-1], after]).T[firing]
            room = self.b.spikes[self.count : self.count + len(rows)]
            room[:] = rows[: len(room)]
            self.count += len(rows)
            y[:-1, firing] = after[:, firing]
            if forced.any():
                y[-1, forced] = time[forced]
                self.sample[forced] = self.samples_until(time)[forced]
                self.next_forced += forced
                self.credit += forced * method.STEPS_PER_STRETCH
            period = self.call("refractory_period", y)[0]
            self.free_at[firing] = (y[-1] + period)[firing]
            self.spikes_left -= firing
            self.h[firing] = method.FIRST_STEP
            above = self.holds("threshold")
            self.lingering |= firing & self.holds("stays_refractory")
            at_once = firing & above & (period <= 0) & ~self.lingering
            self.armed &= self.code.system.is_reset | ~at_once
        self.refractory = self.lingering | (y[-1] < self.free_at)
        again = firing & above & self.armed & ~self.refractory
        self.credit -= again
        return bool(np.any(again & (self.credit >= 0) & (self.spikes_left > 0)))

    def note_lower_limits(self) -> None:
        when = self.b.time_at_lower_limit.T
        np.copyto(when, self.y[-1], where=self.active & (self.y[:-1] <= self.low) & np.isnan(when))

    def step(self) -> None:
        y, b, t, end = self.y, self.b, self.y[-1].copy(), self.stretch_end()
        stop = np.where((t < self.free_at) & (self.free_at < end), self.free_at, end)
        still = self.held & self.refractory
        least = np.where(still | (y[:-1] <= self.low), 0, -np.inf)
        most = np.where(still | (y[:-1] >= self.high), 0, np.inf)
        k = np.zeros((len(method.STAGE_WEIGHTS), *y.shape))
        flat = k.reshape(len(k), -1)
        self.take_slopes(y, least, most, k[0])
        taken = np.fmin(method.OVERSHOOT * (stop - t) / k[0, -1] + method.LEAST_STEP, self.h)
        for stage, weights in enumerate(method.STAGE_WEIGHTS[1:], 1):
            at = y + taken * (weights @ flat[:-1]).reshape(y.shape)
            self.take_slopes(at, least, most, k[stage])
        scale = 1 + abs(y)
        scale[-1] = method.TIME_SCALE
        errors = taken * (method.ERROR_WEIGHTS @ flat).reshape(y.shape) / (b.tolerance * scale)
        error = np.square(errors).sum(axis=0)
        accepted = self.active & (error <= 1)
        h = taken * np.fmin(np.fmax(0.85 * (error + 1e-24) ** -0.1, 0.2), 5)
        self.h = np.where(accepted & (taken < self.h), np.maximum(h, self.h), h)

        curve = np.vstack([y[None], taken * (method.CURVE_WEIGHTS @ flat).reshape(-1, *y.shape)])
        part = self.first_event(curve, accepted, stop)
        reached = _along(curve, part)
        reached = np.vstack([reached[:-1].clip(self.low, self.high), reached[-1].clip(t, stop)])
        self.record(curve, accepted, part, reached[-1])
        np.copyto(y, reached, where=accepted)
        self.credit = np.minimum(self.credit + (y[-1] - t) / b.finest, b.spare_steps) - 1

    def take_slopes(
        self, at: np.ndarray, least: np.ndarray, most: np.ndarray, out: np.ndarray
    ) -> None:
        slopes = np.minimum(np.maximum(self.call("slopes", at), least), most)
        out[-1] = method.SPEED / np.hypot(method.SPEED, slopes[self.code.voltage])
        out[:-1] = slopes * out[-1]

    def first_event(self, curve: np.ndarray, accepted: np.ndarray, stop: np.ndarray) -> np.ndarray:
        signs, y = self.call("comparisons", self.y)[0], self.y[:-1, None]
        low, high = self.low[:, None], self.high[:, None]

        def is_past(x: np.ndarray) -> np.ndarray:
            at = _along(curve[:, :, None], x)
            out = ((y > low) & (at[:-1] <= low)) | ((y < high) & (at[:-1] >= high))
            return (self.call("comparisons", at)[0] != signs) | (at[-1] >= stop) | out.any(axis=0)

        width = 1 / method.LOOKS
        past = is_past(width * np.arange(1, method.LOOKS + 1)[:, None])
        found, part = accepted & past.any(axis=0), width * (1 + past.argmax(axis=0))
        # NumPy takes hardly longer for many points than for one, as long as the lanes are few.
        at_once = _AT_ONCE if len(part) < 64 else 1
        for _ in range(0, self.b.halvings if found.any() else 0, at_once):
            width /= 2**at_once
            part -= width * is_past(part - width * np.arange(1, 2**at_once)[:, None]).sum(axis=0)
        return np.where(found, part, 1)

    def record(
        self, curve: np.ndarray, accepted: np.ndarray, part: np.ndarray, reached: np.ndarray
    ) -> None:
        b, until = self.b, np.minimum(reached, self.awaited()[1])
        counts = np.where(accepted, self.samples_until(until) - self.sample, 0)
        if not counts.any():
            return
        lane = np.repeat(np.arange(len(counts)), counts)
        sample = np.arange(len(lane)) + (self.sample + counts - counts.cumsum())[lane]
        self.sample += counts
        clock, time = curve[:, -1, lane], b.times[sample]
        pace = clock[1:] * np.arange(1, len(clock))[:, None]
        x = (time - clock[0]) * part[lane] / (reached[lane] - clock[0] + 1e-300)
        for _ in range(method.NEWTON_ROUNDS):
            excess = _along(clock, x) - time
            if not (off := abs(excess) > method.TIME_SCALE * b.tolerance).any():
                break
            x = np.where(off, (x - excess / _along(pace, x)).clip(0, part[lane]), x)
        values = _along(curve[:, :-1, lane], x).clip(self.low[:, lane], self.high[:, lane])
        b.trace[self.cell[lane], sample] = values[b.first_recorded :][: b.recorded].T


def _along(curve: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The polynomial whose rising coefficients are the rows of `curve`."""
    value = curve[-1]
    for coefficient in curve[-2::-1]:
        value = coefficient + x * value
    return value

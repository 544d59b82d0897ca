"""Equilibria without a starting guess: Newton's method from many points of many sizes at once."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.integrate import LSODA

from brian_models.mathematics.newton import newton
from neuroenergetics.bifurcations.field import Array, Field

MOST_STEPS = 4000
_STARTS = 1000


def search(field: Field) -> Array:
    """Equilibria, one `u` a row, each at its own values of the free parameters. Some repeat."""
    rng = np.random.default_rng(0)
    found = roots_from(field, blind_points(field, _STARTS, rng))
    if not len(found):  # A run may settle where no start was close enough.
        found = roots_from(field, trial_run(field)[-1:])
    if not len(found):
        return found
    # What the first round found tells the second where to look, and at what scale.
    near = np.hstack([_states_near(field, found, _STARTS, rng), _parameters(field, _STARTS, rng)])
    return np.vstack([found, roots_from(field, near)])


def blind_points(field: Field, count: int, rng: np.random.Generator) -> Array:
    """A stack of `u` all over the states and the ranges."""
    return np.hstack([blind_states(field, count, rng), _parameters(field, count, rng)])


def run_from(field: Field, u: Array) -> Iterator[tuple[float, Array]]:
    """The time and `u` at each step of a run, until it diverges or has had ample time to settle."""
    start, parameters = u[: field.n], u[field.n :]
    if not np.isfinite(field(u)).all():
        return
    solver = LSODA(
        lambda _, x: field(np.append(x, parameters)), 0, start, 1e12,
        rtol=1e-6, atol=1e-9 * (abs(start).max() or 1),
        jac=lambda _, x: field.jacobian(np.append(x, parameters)),
    )  # fmt: skip
    for _ in range(MOST_STEPS):
        solver.step()
        if solver.status == "failed" or not abs(solver.y).max() < 1e30:
            return
        yield solver.t, np.append(solver.y, parameters)
        if solver.status == "finished":
            return


def trial_run(field: Field) -> Array:
    """The stack of `u` in a run from the start, at typical values of the free parameters."""
    start = np.append(field.start, [field.probes(k)[0] for k in range(len(field.free))])
    return np.array([start, *(u for _, u in run_from(field, start))])


def search_around(field: Field, u: Array, scale: Array) -> Array:
    """Equilibria close to `u`: on a branch that crosses there, or beyond a switch."""
    rng = np.random.default_rng(0)
    starts = u + scale * rng.normal(size=(60, len(u))) * 10 ** rng.uniform(-3, -1, (60, 1))
    low, high = field.box.T
    values = starts[:, field.n :]
    return roots_from(field, starts[np.all((values > low) & (values < high), axis=1)])


def roots_from(field: Field, starts: Array, iterations: int = 100) -> Array:
    """The equilibria that Newton's method reaches from `starts`, with their angles wrapped."""
    roots = newton(field, starts, iterations)
    # Against an angle of very many turns, any step seems small.
    return field.wrapped(roots[np.all(abs(roots) * field.angles < 1e4, axis=1)])


def distinct(field: Field, roots: Array) -> Array:
    """`roots` without repeats, in order of the first state."""
    kept = []
    while len(roots):
        kept.append(roots[0])
        apart = abs(field.wrapped(roots - roots[0])) > 1e-6 * abs(roots[0]) + 1e-13
        roots = roots[apart.any(axis=1)]
    return np.array(sorted(kept, key=lambda u: (*field.whole(u), *u))).reshape(-1, roots.shape[1])


def blind_states(field: Field, count: int, rng: np.random.Generator) -> Array:
    """States near the model's start, between 0 and 1, or of the size of one of its constants."""
    shape = count, field.n
    start = field.start
    sign = rng.choice([-1, 1], shape)
    sizes = np.array([1.0, *field.constants.values(), *field.box.ravel()])
    kinds = np.array(
        [
            start + sign * 10 ** rng.uniform(-2, 2, shape),
            rng.uniform(0, 1, shape),
            sign * rng.choice(sizes, shape) * rng.lognormal(0, 0.7, shape),
            start * rng.uniform(0, 2, shape),
            sign * 10 ** (rng.uniform(-9, 9, (count, 1)) + rng.uniform(-1, 1, shape)),
        ]
    )
    kind = rng.integers(len(kinds), size=shape)
    kind[::2] = kind[::2, :1]
    states = np.take_along_axis(kinds, kind[None], axis=0)[0]
    states[:8] = start
    return states


def _states_near(field: Field, found: Array, count: int, rng: np.random.Generator) -> Array:
    """States around and between equilibria. Those that were rarely reached count no less."""
    states = found[:, : field.n]
    _, group, members = np.unique(
        np.round(np.arcsinh(states / (np.median(abs(states), axis=0) + 1e-300)) * 2),
        axis=0,
        return_inverse=True,
        return_counts=True,
    )
    chance = 1 / members[group.ravel()]
    a, b = rng.choice(states, (2, count), p=chance / chance.sum())
    between = a + (b - a) * rng.uniform(-0.3, 1, (count, 1))
    size = np.where(between == 0, 1, abs(between))
    return between + size * rng.normal(size=a.shape) * 10 ** rng.uniform(-3, 0.7, (count, 1))


def _parameters(field: Field, count: int, rng: np.random.Generator) -> Array:
    """Values in the ranges: evenly spread, but a share of them on a logarithmic scale."""
    low, high = field.box.T
    floor = 1e-4 * (high - low)
    shape = count, len(low)
    graded = floor * np.sinh(rng.uniform(np.arcsinh(low / floor), np.arcsinh(high / floor), shape))
    return np.where(rng.random(shape) < 0.25, graded, rng.uniform(low, high, shape))


@dataclass(frozen=True)
class Ruler:
    """What counts as a large change in each entry of `u`, whatever its unit."""

    low: Array
    high: Array
    spread: Array
    floor: Array

    @classmethod
    def fitted(cls, field: Field, samples: Array) -> "Ruler":
        """A ruler for the region in which the equilibria `samples` lie."""
        low, high = np.quantile(samples, [0.02, 0.98], axis=0)
        low[field.n :], high[field.n :] = field.box.T
        size = np.maximum(abs(low), abs(high))
        spread = np.where(high - low > 1e-6 * size, high - low, np.where(size > 0, size, 1.0))
        spread[field.n :] = (high - low)[field.n :]
        small = [np.quantile(abs(x[x != 0]), 0.15) if x.any() else 1.0 for x in samples.T]
        return cls(low, high, spread, np.maximum(small, 1e-4 * spread))

    def __call__(self, u: Array) -> Array:
        """The spread; but less near zero, and more far out, so that both are passed in ratios."""
        inside = np.minimum(self.spread, 5 * (abs(u) + self.floor))
        return np.maximum(inside, 5 * np.maximum(self.low - u, u - self.high))

"""`python -m benchmarks.fit_mean_field` fits the constants of `EnergyMeanField`, and prints them.

The data are lone cells of random parameters under Poisson input, integrated here and not by the
library. None is a preset, and none is in a network, so `mean_field_errors.py` reports on other
cases. A cell's error is the way from its measured means to the mean field's equilibrium, in a few
Newton steps. The search starts from the present constants.
"""

import numba
import numpy as np
from brian2 import Equations
from scipy.optimize import least_squares

from brian_models.energy_mean_field import equations
from brian_models.groups.synapses import KINDS
from brian_models.mathematics.noisy_firing import FITTED

CELLS = 250  # Of each neuron, for each kind of synapse.
DT, SETTLING, DURATION = 0.1, 4_000, 50_000  # ms
STATES = ("r", "V_m", "epsilon", "w")
FREE_OF_SIGN = {"shift0", "shift1", "shift2", "ready0", "ready1", "tail2"}
BOUNDS = {
    "width0": (0.9, 2), "width1": (-0.5, 0.5), "width2": (-0.38, 0.38), "barrier0": (0.35, 2),
    "barrier1": (-0.33, 0.33), "escape2": (0.7, 3), "escape3": (-0.68, 1), "ready2": (0.15, 1),
    "recovery1": (0.3, 10), "relief1": (0.3, 10), "softened1": (0.05, 2), "tail1": (0.05, 3),
    "trough0": (0.05, 5),
}  # fmt: skip
"""Within these, every formula is defined and smooth for any input. The others stay positive."""


def random_cells(rng: np.random.Generator, n: int, adapts: bool, synapses: str) -> np.ndarray:
    """Parameters in ms, mV, pA, nS and pF, with one record for each cell."""

    def spread(low: float, high: float) -> np.ndarray:
        return np.exp(rng.uniform(np.log(low), np.log(high), n))

    def often(share: float) -> np.ndarray:
        return rng.random(n) < share

    one, tau = np.ones(n), spread(7, 30)
    p = {"C_m": 150 * one, "g_L": 150 / tau, "V_th": -55 * one, "E_0": -60 * one, "E_ex": 0 * one}
    p |= {"V_reset": -55 - spread(1.5, 15), "t_ref": 2.0 * often(0.7), "E_in": -85 * one}
    p |= {"tau_syn_ex": spread(0.2, 5), "tau_syn_in": spread(1, 10), "epsilon_0": one / 2}
    p |= {"E_u": -60 + rng.uniform(0, 10, n), "E_f": rng.uniform(-62, -42, n)}
    p |= {"E_d": p["E_f"] + spread(10, 60), "alpha": spread(0.5, 1.3), "tau_e": spread(100, 1000)}
    p |= {"delta": spread(0.003, 0.1), "epsilon_c": rng.uniform(0.05, 0.22, n)}
    p |= {"Delta_T": adapts * spread(0.6, 3.5), "a": adapts * often(0.7) * spread(0.3, 4)}
    p |= {"b": adapts * spread(0.5, 50), "tau_w": spread(20, 400), "gamma": spread(200, 1000)}
    p |= {"I_KATP": adapts * spread(1, 30)}
    steps = {"ex": spread(0.05, 1.5), "in": spread(0.1, 1.5)}  # mV, without the leak
    rates = {"ex": spread(0.2, 2) / steps["ex"] ** 0.7, "in": often(0.5) * spread(0.03, 1)}
    for side, name in (("ex", "w_background"), ("in", "w_in")):
        area = p[f"tau_syn_{side}"] * (np.e if synapses.endswith("alpha") else 1)
        force = abs(p[f"E_{side}"] - p["V_th"]) if synapses.startswith("cond") else 1
        p[name] = steps[side] * (1 if synapses == "delta" else p["C_m"] / (area * force))
    sigma = np.sqrt(tau / 2 * sum(rates[x] * steps[x] ** 2 for x in steps))
    above = np.where(often(0.6), rng.uniform(-2.5, 1, n) * sigma, spread(0.5, 20))
    inflow = p["C_m"] * (rates["ex"] * steps["ex"] - rates["in"] * steps["in"])
    p |= {"I_e": (p["g_L"] + p["a"]) * (5 + above) - inflow}
    p |= {"background": rates["ex"], "inhibition": rates["in"]}
    return np.rec.fromarrays(list(p.values()), names=list(p))


@numba.njit(fastmath=True)
def means(
    c: np.record,
    delta_synapses: bool,
    alpha_shaped: bool,
    conductances: bool,
    rng: np.random.Generator,
) -> np.ndarray:
    """One cell's mean `STATES`, or zeros if it is hardly firing once it has settled."""
    V, epsilon, w, held = c.V_reset, c.alpha * c.epsilon_0, 0.0, 0
    rate, weight = (c.background, c.inhibition + 1e-12), (c.w_background, c.w_in)
    z = (DT / c.tau_syn_ex, DT / c.tau_syn_in)
    decay = (np.exp(-z[0]), np.exp(-z[1]))
    due, rise, now, mean, total = np.zeros(2), np.zeros(2), np.zeros(2), np.zeros(2), np.zeros(4)
    for step in range(int((SETTLING + DURATION) / DT)):
        if step == int(SETTLING / DT):
            if total[0] < 2 / DT or epsilon < 0.03:
                return np.zeros(4)
            total[:] = 0
        for k in range(2):
            while due[k] < step * DT:
                due[k] += rng.standard_exponential() / rate[k]
                if delta_synapses:
                    V += (1 - 2 * k) * weight[k] * (held == 0)
                else:
                    rise[k] += weight[k]
            now[k] = (now[k] + np.e * z[k] * rise[k]) * decay[k]
            mean[k] = rise[k] * (1 - decay[k]) / z[k]
            if alpha_shaped:  # Scaled so that the area is exact.
                mean[k] = now[k] * (1 - decay[k]) ** 2 / (z[k] ** 2 * decay[k])
            rise[k] *= decay[k]
        E_L = c.E_0 + (c.E_u - c.E_0) * (1 - epsilon / c.epsilon_0)
        g, current = c.g_L, c.g_L * (E_L - V) + c.I_e - w
        if conductances:
            g += mean[0] + mean[1]
            current += mean[0] * (c.E_ex - V) + mean[1] * (c.E_in - V)
        else:
            current += mean[0] - mean[1]
        spikes = c.Delta_T == 0 and c.V_th <= V
        if held:
            held -= 1
        elif not spikes or epsilon <= c.epsilon_c:
            V += DT * current / (c.C_m + g * DT / 2)
            spikes = c.Delta_T == 0 and c.V_th <= V
            if c.Delta_T > 0:  # The spike current's own flow, exactly.
                s = DT * c.g_L / c.C_m * (epsilon - c.epsilon_c) / c.epsilon_0
                s *= np.exp(min((V - c.V_th) / c.Delta_T, 50))
                spikes = s >= 1
                V -= c.Delta_T * (np.log(1 - s) if abs(s) > 1e-2 and s < 1 else -s)
        if spikes and epsilon > c.epsilon_c:
            V, w, held = c.V_reset, w + c.b, round(c.t_ref / DT)
            epsilon -= c.delta
            total[0] += 1 / DT
        cost = (V - c.E_f) / (c.E_d - c.E_f) + w / c.gamma
        epsilon += DT / c.tau_e * ((1 - epsilon / (c.alpha * c.epsilon_0)) ** 3 - cost)
        epsilon = max(epsilon, 0)
        potassium = c.I_KATP * c.epsilon_c / (c.epsilon_c + 2 * epsilon)
        w += DT / c.tau_w * (c.a * (V - E_L) - w + potassium)
        total[1] += V
        total[2] += epsilon
        total[3] += w
    return total * DT / DURATION


def measured(adapts: bool, synapses: str) -> tuple[np.ndarray, np.ndarray]:
    """`CELLS` cells that fire at 0.5 to 130 Hz, and their means."""
    rng, kept = np.random.default_rng([adapts, KINDS.index(synapses)]), []
    kind = synapses == "delta", synapses.endswith("alpha"), synapses.startswith("cond")
    cells = random_cells(rng, 20 * CELLS, adapts, synapses)
    for i, cell in enumerate(cells):
        if 0.0005 < (state := means(cell, *kind, rng))[0] < 0.13:
            kept.append((i, state))
        if len(kept) == CELLS:
            break
    return cells[[i for i, _ in kept]], np.array([state for _, state in kept]).T


class Errors:
    """The mean field's errors for some cells, in tolerances, as a function of its constants."""

    def __init__(self, adapts: bool, synapses: str, cells: np.ndarray, state: np.ndarray) -> None:
        names = {x: [f"{x}{i}" for i in range(len(row))] for x, row in FITTED.items()}
        text = equations(adapts, synapses, fitted=names, block=False)
        text = text.replace("local_in*r", "inhibition")
        parsed, self.states = Equations(text), STATES[: 3 + adapts]
        derived = [x for x in parsed.ordered if x.varname in parsed.subexpr_names]
        lines = [f"{x.varname} = {x.expr.code}" for x in derived]
        slopes = [parsed[name].expr.code for name in self.states[1:]]
        lines.append(f"slopes = log((ready/interval + 1e-12)/r), {', '.join(slopes)}")
        self.code = compile("\n".join(lines), "mean field", "exec")
        self.known = {name: np.array(cells[name]) for name in cells.dtype.names}
        self.known |= dict.fromkeys(["local_ex", "w_ex", "r_in", "afferent", "w_projection"], 0)
        self.known |= {x: getattr(np, x) for x in ("exp", "log", "sqrt", "tanh", "e")}
        self.known |= {"ms": 1, "mV": 1, "int": np.float64}
        self.measured = np.vstack([np.log(state[0]), state[1 : len(self.states)]])
        self.tolerance = np.maximum(0.1 * state[0], 0.001) * (1 + adapts)

    def __call__(self, constants: dict[str, float]) -> np.ndarray:
        state = self.measured
        for _ in range(4):
            step = self._newton(state, constants)
            size = np.hypot(step[0], step[2] / np.minimum(self.known["delta"] + 0.01, 0.05))
            state = state + step / np.sqrt(1 + size**2)
        rate = np.exp(state[0]) - np.exp(self.measured[0])
        _, voltage, energy, *_ = state - self.measured
        return np.array([rate / self.tolerance, voltage / 1.0, energy / 0.03])

    def _newton(self, state: np.ndarray, constants: dict[str, float]) -> np.ndarray:
        nudged = state + 1e-6 * np.eye(len(state) + 1, len(state))[..., None]
        scope = self.known | constants | dict(zip(self.states, nudged.swapaxes(0, 1), strict=True))
        scope["r"] = np.exp(scope["r"])
        exec(self.code, scope)
        slopes = np.array(scope["slopes"]).transpose(2, 0, 1)
        jacobian = (slopes[..., :-1] - slopes[..., -1:]) / 1e-6
        return -np.linalg.solve(jacobian, slopes[..., -1:])[..., 0].T


def fit(groups: list[Errors]) -> dict[str, tuple[float, ...]]:
    start = {f"{x}{i}": value for x, row in FITTED.items() for i, value in enumerate(row)}
    bounds = [BOUNDS.get(x, (-np.inf if x in FREE_OF_SIGN else 0, np.inf)) for x in start]

    def errors(values: np.ndarray) -> np.ndarray:
        return np.hstack([group(dict(zip(start, values, strict=True))) for group in groups])

    found = least_squares(
        lambda values: np.arcsinh(2 * errors(values)).ravel(),  # Bursting cells must not rule.
        list(start.values()),
        bounds=np.transpose(bounds),
        diff_step=1e-4,
        ftol=3e-4,
    )
    for when, values in (("Before", list(start.values())), ("After", found.x)):
        rate, _, energy = np.mean(abs(errors(values)) < 1, axis=1)
        print(f"{when}: {rate:.1%} of rates and {energy:.1%} of energies within the tolerance")
    rounded = iter(found.x.round(3).tolist())
    return {name: tuple(next(rounded) for _ in row) for name, row in FITTED.items()}


if __name__ == "__main__":
    kinds = [(adapts, synapses) for adapts in (False, True) for synapses in KINDS]
    print(fit([Errors(*kind, *measured(*kind)) for kind in kinds]))

"""Figs. 5 and 6: the states of Eq. 25. The paper gives no c, J or Delta; we take cJ 0, Delta 1."""

import matplotlib.pyplot as plt
import numpy as np
from brian2 import mmolar, ms, mV, second
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import neuroenergetics as ne
from brian_models import IonExchange, IonMeanField
from neuroenergetics.bifurcations import Branch, Equilibrium
from neuroenergetics.reproductions.bandyopadhyay.measures import (
    LABELS,
    REGIMES,
    regime,
    settled,
    spike_times,
)
from neuroenergetics.reproductions.claims import Claim, verdict
from neuroenergetics.style import BLUE, GREEN, RED, SKY

EQ_25 = IonMeanField.preset("preprint")
RANGE = (4 * mmolar, 30 * mmolar)
PANELS = {
    8.5: ("Spike trains", "bursts"),
    10.5: ("Tonic spiking", "steady spiking"),
    14.5: ("Bursting", "bursts"),
    18.5: ("Seizure-like events", "bursts"),
    24.5: ("Status epilepticus", "steady spiking"),
    25.5: ("Depolarization block", "block"),
}


def figure_5() -> tuple[Figure, list[Claim]]:
    neuron, field = (ne.continuation(model, "K_bath", RANGE) for model in (IonExchange(), EQ_25))
    figure, axes = plt.subplots(2, 2, figsize=(14, 9))
    runs = settled(EQ_25, np.arange(7.5, 28.1, 1), ["V_m"], 0.1 * ms).V_m
    for ax, branch, title in zip(axes[0], (neuron, field), ("The neuron", "Eq. 25"), strict=True):
        branch.plot("V_m", ax=ax)
        ax.set(xlabel=LABELS["K_bath"], ylabel=LABELS["V_m"], title=title)
    axes[0, 1].fill_between(
        runs.K_bath, runs.min("time"), runs.max("time"), color=SKY, alpha=0.2, linewidth=0
    )
    axes[0, 1].set_title("Eq. 25, and the range of its oscillation")
    later = {
        bath: _draw_coexistence(ax, bath) for ax, bath in zip(axes[1], (11.5, 18.5), strict=True)
    }
    printed = [len(_up_states(field.equilibria_at(K * mmolar))) for K in (7.65, 11.5, 18.5)]
    *others, block = _baths(field, "hopf")
    onset = max(
        K for K in others if any(e.stable for e in field.equilibria_at((K - 0.01) * mmolar))
    )
    folds = _baths(neuron, "fold")
    return figure, [
        _bifurcation("The neuron's extra equilibria appear", 6.01, folds[0]),
        _bifurcation("The neuron's extra equilibria are gone again", 6.875, folds[-1]),
        _bifurcation("The neuron's rest ends in a Hopf point", 7.68, _baths(neuron, "hopf")[0]),
        _bifurcation("The mean field's extra equilibria appear", 5.971, _baths(field, "fold")[0]),
        _bifurcation("The mean field's rest ends in a Hopf point", 7.68, onset),
        _bifurcation("A reverse Hopf point ends its oscillation", 25.02, block),
        Claim(
            "A stable up state exists beside the down state or the bursts",
            f"Eq. 25 has {sum(printed)} at 7.65, 11.5 and 18.5 mM. Only the later form has one, at "
            + " and ".join(f"{V:.1f} mV ({bath} mM)" for bath, V in later.items()),
            verdict(*printed),
            "in Eq. 25, a stable equilibrium above -40 mV at each of these baths",
        ),
    ]


def _baths(branch: Branch, kind: str) -> np.ndarray:
    return np.array([p.parameters["K_bath"] / mmolar for p in branch.points if p.kind == kind])


def _bifurcation(what: str, paper: float, ours: float) -> Claim:
    return Claim(
        f"{what} at {paper} mM", f"{ours:.3f} mM", verdict(abs(ours / paper - 1) < 0.01), "±1%"
    )


def _up_states(equilibria: list[Equilibrium]) -> list[Equilibrium]:
    """Those that are stable and depolarized, with a width x that is not negative."""
    return [e for e in equilibria if e.stable and e.state["V_m"] > -40 * mV and e.state["x"] > 0]


def _draw_coexistence(ax: Axes, bath: float) -> float:
    """Two runs of the later form. Returns the voltage at which the up state's run ends."""
    model = IonMeanField(K_bath=bath * mmolar)
    V_m = settled(model, [bath], ["V_m"], 0.1 * ms).V_m.squeeze().sel(time=slice(0, 3))
    ax.plot(V_m.time, V_m, color=BLUE, linewidth=0.4, label="from the authors' start")
    end = np.nan
    for up in _up_states(ne.equilibria(model))[:1]:
        start = up.state | {"V_m": up.state["V_m"] + 2 * mV}
        V_m = ne.simulate(model, 3 * second, start=start, sample=1 * ms, progress=False).V_m
        ax.plot(V_m.time / 1000, V_m, color=RED, linewidth=2.5, label="from near the up state")
        end = float(V_m[-1])
    ax.set(xlabel=LABELS["time"], ylabel=LABELS["V_m"], ylim=(-90, 55))
    ax.set_title(f"The later form at {bath} mM")
    ax.legend(ncols=2, loc="upper center")
    return end


def figure_6() -> tuple[Figure, list[Claim]]:
    runs = settled(EQ_25, list(PANELS), ["V_m", "dK_i"], 0.1 * ms)
    figure = plt.figure(figsize=(15, 9))
    claims = []
    grid = figure.add_gridspec(2, 3)
    for index, (bath, (name, expected)) in enumerate(PANELS.items()):
        panel = figure.add_subfigure(grid[index])
        run = runs.sel(K_bath=bath)
        found, rate = regime(run.V_m), len(spike_times(run.V_m)) / 10
        shown = run.sel(time=slice(0, 6 if found == "bursts" else 0.2))
        top, bottom = panel.subplots(2, sharex=True, height_ratios=(2, 1))
        top.plot(shown.time, shown.V_m, color=RED, linewidth=0.6)
        top.set(
            ylabel=LABELS["V_m"],
            ylim=(-90, 35),
            title=f"{bath} mM: {found}\n(paper: {name.lower()})",
        )
        bottom.plot(shown.time, shown.dK_i, color=GREEN)
        bottom.set(xlabel=LABELS["time"], ylabel=LABELS["dK_i"])
        claims.append(
            Claim(
                f"{name} at {bath} mM",
                f"{found}, {rate:.0f} spikes/s",
                verdict(found == expected),
                f"classed as {expected}; {REGIMES}",
            )
        )
    return figure, claims

"""Figure 5: networks of 800 excitatory and 200 inhibitory eLIF cells at four levels of health.

The paper gives no input, delay or step. These were fitted to its 2 Hz of background activity. No
one input rate serves all four levels: the healthy network is almost silent at that of the others.
"""

from dataclasses import dataclass

import brian2
import matplotlib.pyplot as plt
import numpy as np
from brian2 import Hz, Quantity, ms, pA, second
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import label

import neuroenergetics as ne
from brian_models import ELIF
from neuroenergetics import style
from neuroenergetics.reproductions.claims import Claim, listed, verdict

_LEVELS = {  # For each alpha: the excitatory weight in pA (Table S6), and the input rate in Hz.
    1: (30, 2570),
    0.6: (4.41, 2000),
    0.3: (2.91, 2000),
    0.2: (2.7, 2000),
}
_CELLS, _EXCITATORY, _STIMULATED = 1000, 800, 100
_BACKGROUND, _STIMULUS, _END = (1.0, 6.0), (6.2, 6.45), 6.7  # s


@dataclass(frozen=True)
class _Activity:
    """The spikes of one network, by cell and time in seconds."""

    cells: np.ndarray
    times: np.ndarray

    def counts(self, window: tuple[float, float], width: float) -> np.ndarray:
        """By cell and bin."""
        bins = _CELLS, round((window[1] - window[0]) / width)
        return np.histogram2d(self.cells, self.times, bins, ((0, _CELLS), window))[0]

    def rates(self) -> np.ndarray:
        return self.counts(_BACKGROUND, 1).mean(axis=1)

    def variation(self) -> float:
        """The mean CV of the intervals, over cells with at least three spikes."""
        inside = (self.times >= _BACKGROUND[0]) & (self.times < _BACKGROUND[1])
        trains = (np.diff(self.times[inside & (self.cells == i)]) for i in range(_CELLS))
        return float(np.mean([x.std() / x.mean() for x in trains if len(x) > 1]))

    def correlation(self) -> float:
        """The mean over pairs of cells, in bins of 5 ms."""
        counts = self.counts(_BACKGROUND, 0.005)
        matrix = np.corrcoef(counts[counts.any(axis=1)])
        return float(matrix[np.triu_indices_from(matrix, 1)].mean())

    def response(self) -> np.ndarray:
        """The rate of the stimulated cells, in bins of 25 ms."""
        return self.counts(_STIMULUS, 0.025)[:_STIMULATED].mean(axis=0) / 0.025

    def episodes(self) -> int:
        """The separate stretches in which that rate is above a quarter of its peak."""
        return label(self.response() > self.response().max() / 4)[1]


def masking() -> tuple[Figure, list[Claim]]:
    activities = _simulate()
    rates = [activity.rates().mean() for activity in activities]
    variations = [activity.variation() for activity in activities]
    correlations = [activity.correlation() for activity in activities]
    responses = [activity.response().mean() for activity in activities]
    episodes = [activity.episodes() for activity in activities]

    figure, axes = plt.subplot_mosaic("aar;bbr;ccv;ddv", figsize=(14, 9))
    for letter, alpha, activity in zip("abcd", _LEVELS, activities, strict=True):
        _raster(axes[letter], activity)
        axes[letter].set_title(f"alpha = {alpha}")
    axes["d"].set_xlabel("time (s)")
    names = [str(alpha) for alpha in _LEVELS]
    axes["r"].violinplot([activity.rates() for activity in activities], showmedians=True)
    axes["r"].set_xticks(range(1, 5), names)
    axes["r"].set(xlabel="alpha", ylabel="background rate (Hz)")
    axes["v"].bar_label(axes["v"].bar(names, variations), [f"CC\n{x:.4f}" for x in correlations])
    axes["v"].set(xlabel="alpha", ylabel="CV of the intervals", ylim=(0, 1))

    levels = f"For alpha = {listed(_LEVELS, 'g')}"
    return figure, [
        Claim(
            "The background stays near 2 Hz at every level of health",
            f"{levels}: {listed(rates, '.2f')} Hz, with input rates fitted to give that",
            "no evidence",
            "none, since the rate was fitted",
        ),
        Claim(
            "The background stays irregular, with a CV of about 0.7 to 0.8",
            f"{levels}: {listed(variations, '.2f')}",
            verdict(*(0.7 <= x < 0.9 for x in variations)),
            "0.7 to 0.9 at every level",
        ),
        Claim(
            "The background stays asynchronous, with a CC under 0.032",
            f"{levels}: {listed(correlations, '.4f')}",
            verdict(max(correlations) < 0.032),
            "under 0.032 at every level",
        ),
        Claim(
            "The response to a threefold input turns from tonic firing to separate bursts",
            f"{levels}: {listed(responses, '.0f')} Hz, in {listed(episodes, 'd')} stretches of "
            "firing",
            verdict(responses[0] > 40 and episodes[0] == 1, episodes[-1] > 1),
            "one stretch above 40 Hz in health, and more than one at alpha = 0.2",
        ),
    ]


def _simulate() -> list[_Activity]:
    """All four networks side by side in one group, so that they compile once."""
    models = [ELIF.preset(f"fig5-{alpha}") for alpha in _LEVELS]
    own = {
        name: np.repeat(Quantity([model.parameters[name] for model in models]), _CELLS)
        for name in ("alpha", "V_th", "V_reset")
    }
    weights, inputs = np.repeat(list(_LEVELS.values()), _CELLS, axis=0).T
    linked = np.random.default_rng(1).random((_CELLS, _CELLS)) < 0.1
    np.fill_diagonal(linked, False)
    pairs = np.hstack([np.add(np.nonzero(linked), k * _CELLS) for k in range(len(models))])
    excitatory = pairs[0] % _CELLS < _EXCITATORY
    stimulated = f"i % {_CELLS} < {_STIMULATED} and t >= {_STIMULUS[0]}*second"
    stimulated += f" and t < {_STIMULUS[1]}*second"

    with ne.cpp_standalone():
        brian2.seed(1)
        extra = "s_e : amp (constant)\ninput_rate : Hz (constant)"
        model = models[0].replace(**own)
        group = model.group(len(weights), synapses="psc_alpha", extra=extra, dt=0.1 * ms)
        group.s_e, group.input_rate = weights * pA, inputs * Hz
        group.run_regularly(f"rise_ex += 30*pA*poisson(input_rate*dt*(1 + 2*int({stimulated})))")
        monitor = brian2.SpikeMonitor(group)
        network = brian2.Network(group, monitor)
        for effect, chosen in (
            ("rise_ex += s_e_post", excitatory),
            ("rise_in -= 120*pA", ~excitatory),
        ):
            synapses = brian2.Synapses(group, group, on_pre=effect, delay=1 * ms, clock=group.clock)
            synapses.connect(i=pairs[0, chosen], j=pairs[1, chosen], namespace={})
            network.add(synapses)
        network.run(_END * second, namespace={})
        (level, cell), times = np.divmod(np.array(monitor.i), _CELLS), np.array(monitor.t_)
    return [_Activity(cell[level == k], times[level == k]) for k in range(len(models))]


def _raster(ax: Axes, activity: _Activity) -> None:
    begin = _STIMULUS[0] - 0.5
    ax.axvspan(*_STIMULUS, color="0.93", lw=0)
    ax.axhspan(0, _STIMULATED, color=style.ORANGE, alpha=0.15, lw=0)
    excitatory = activity.cells < _EXCITATORY
    for chosen, colour in ((excitatory, style.RED), (~excitatory, "0.3")):
        shown = chosen & (activity.times > begin)
        ax.plot(activity.times[shown], activity.cells[shown], ".", color=colour, ms=1.5)
    ax.set(xlim=(begin, _END), ylim=(0, _CELLS), ylabel="cell")

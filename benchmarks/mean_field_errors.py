"""`python -m benchmarks.mean_field_errors` sets `EnergyMeanField` beside spiking brains in Brian2.

It prints tables of the errors, of which docs/models/energy-mean-field.md has the conclusions, and
draws that page's map. Each region has 100 cells, and is compared over the last two of three
seconds. No constant was fitted on these cases.
"""

import warnings
from collections.abc import Sequence
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from brian2 import Quantity, kHz, ms, mV, pA, pF, second

import connectomes
from brian_models import ELIF, MAdExp, Model
from brian_models.definition import traits
from brian_models.groups.synapses import KINDS
from neuroenergetics.brain import SpikingBrain
from neuroenergetics.reproductions.demo import NEURON
from neuroenergetics.style import style

CELLS = {
    "eLIF": {"default": ELIF(), "demo": NEURON}
    | {x: ELIF.preset(x) for x in ("fig3", "fig4", "fig5-1", "fig5-0.6")},
    "mAdExp": {"default": MAdExp()}
    | {x: MAdExp.preset(x) for x in ("RS", "AS", "IB", "RB", "DA", "IR", "ER", "fig7A")},
}
DRIVES = (-2.5, -1.5, -0.7, 0, 1, 2.5, 5, 10)
"""From threshold to the mean input: below it in standard deviations, above it in about mV."""
BACKGROUNDS = {0.1: 3 * kHz, 0.3: 1 * kHz, 1.0: 0.4 * kHz}
"""By the mV that one input gives a cell of 150 pF."""
_EX, _IN = 1 * ms, 3 * ms


def weight(synapses: str, size: float, tau: Quantity = _EX, force: Quantity = 55 * mV) -> Quantity:
    if synapses == "delta":
        return size * mV
    current = size * mV * 150 * pF / (tau * (np.e if synapses.endswith("alpha") else 1))
    return current / force if synapses.startswith("cond") else current


def brain(
    cells: Sequence[Model], drives: Sequence[float], synapses: str, size: float, **wiring: object
) -> SpikingBrain:
    """A region for each cell at each drive."""
    names = [name for name in cells[0].table if not name.startswith("tau_syn")]
    values = {x: np.repeat(Quantity([c.parameters[x] for c in cells]), len(drives)) for x in names}
    m = cells[0].replace(**values, tau_syn_ex=_EX, tau_syn_in=_IN)
    rate, x = BACKGROUNDS[size], np.tile(drives, len(cells))
    step = size * mV * (1 if synapses == "delta" else 150 * pF / m.C_m)
    sigma = step * np.sqrt(rate * m.C_m / m.g_L / 2)
    above = x * np.where(x < 0, sigma / mV + 0.5, 1 + sigma / mV / 2) * mV
    usual = {"coupling": 10, "w_ex": weight(synapses, 0.1)}
    usual["w_in"] = weight(synapses, 0.4, _IN, 30 * mV)
    return SpikingBrain(
        m.replace(I_e=m.g_L * (m.V_th - m.E_0 + above) - m.C_m * step * rate),
        connectomes.generated_brain(len(x)),
        cells=100,
        synapses=synapses,
        background=rate,
        w_background=weight(synapses, size),
        **usual | wiring,
    )


def run(brain: SpikingBrain, simulator: str) -> xr.Dataset:
    return brain.run(
        3 * second, simulator=simulator, strict=False, record=["epsilon", "V_m"], progress=False
    )


def spiking(brain: SpikingBrain) -> tuple[xr.Dataset, np.ndarray]:
    """The run, and the coefficient of variation of the intervals in each region."""
    result = run(brain, "brian2")
    spikes = result[["spike_time", "spike_cell"]].to_dataframe().query("spike_time > 1000")
    intervals = spikes.groupby("spike_cell").spike_time.diff().groupby(spikes.spike_cell // 100)
    return result, (intervals.std() / intervals.mean()).reindex(range(len(brain.network))).values


def errors(brain: SpikingBrain) -> pd.DataFrame:
    """For each region: the cells' rate and manner of firing, and the errors in tolerances."""
    result, cv = spiking(brain)
    cells, field = (x.sel(time=slice(1000, None)) for x in (result, run(brain, "mean-field")))
    rate = cells.rate.mean("time").values
    error = (field[["rate", "epsilon"]] - cells[["rate", "epsilon"]]).mean("time")
    tolerance = np.maximum(0.1 * rate, 1) * (2 if "w" in traits.system(brain.model).states else 1)
    # For 100 independent Poisson cells in bins of 10 ms, the rate's variance equals its mean.
    fano = cells.rate.var("time").values / np.maximum(rate, 1e-9)
    found = {"rate": rate, "error": error.rate.values / tolerance, "cv": cv, "fano": fano}
    return pd.DataFrame(found | {"energy": error.epsilon.values / (0.06 * brain.model.epsilon_0)})


def varied(cell: Model, rng: np.random.Generator) -> Model:
    """A relative of the cell: its sizes and times are up to 30% off, and two voltages 1 mV."""
    names = ("C_m", "g_L", "delta", "tau_e", "epsilon_c", "Delta_T", "a", "b", "tau_w")
    factors = {x: rng.uniform(0.7, 1.3) for x in names if x in cell.table}
    return cell.replace(
        **{x: cell.parameters[x] * factor for x, factor in factors.items()},
        **{x: cell.parameters[x] + rng.uniform(-1, 1) * mV for x in ("E_u", "E_f")},
    )


def regions(vary: bool) -> pd.DataFrame:
    """Those that fire at 1 to 100 Hz, for every cell and synapse.

    The presets meet every background, and the varied cells one for each kind of synapse.
    """
    rng = np.random.default_rng(1)

    def chosen(cells: dict[str, Model]) -> list[Model]:
        return [varied(cell, rng) if vary else cell for cell in cells.values()]

    tables = [
        errors(brain(chosen(cells), DRIVES, synapses, size)).assign(
            neuron=neuron, synapses=synapses, cell=np.repeat(list(cells), len(DRIVES))
        )
        for neuron, cells in CELLS.items()
        for k, synapses in enumerate(KINDS)
        for size in ([list(BACKGROUNDS)[k % 3]] if vary else BACKGROUNDS)
    ]
    table = pd.concat(tables, ignore_index=True).query("1 <= rate <= 100")
    kinds = {"bursting": table.cv > 1.2, "synchronous": table.fano > 3}
    return table.assign(state=np.select(list(kinds.values()), list(kinds), "asynchronous"))


def summary(table: pd.DataFrame, *by: str) -> pd.DataFrame:
    def within(x: pd.Series) -> str:
        return f"{np.mean(abs(x) <= 1):.0%}"

    return table.groupby(list(by)).agg(
        regions=("error", "size"),
        rate=("error", within),
        energy=("energy", within),
        median=("error", lambda x: round(abs(x).median(), 2)),
        worst=("error", lambda x: round(abs(x).max(), 1)),
    )


def scaled(cell: Model, size: float) -> Model:
    """The same cell, but so much smaller that an input moves it by `size` mV and not by one."""
    names = {"C_m", "g_L", "a", "b", "gamma", "I_KATP"} & cell.table.keys()
    factor = 150 * pF / cell.C_m / size
    return cell.replace(**{name: cell.parameters[name] * factor for name in names})


@style()
def error_map(path: Path) -> None:
    lif, adex = NEURON.replace(E_u=-50 * mV, delta=0.002), MAdExp.preset("RS", delta=0.005)
    sizes, resets = (0.1, 0.3, 1, 2, 4, 8), (-8, -4, -1, 1, 2.5, 4)
    excitation, inhibition = (0, 10, 20, 30, 40, 50, 60, 80), (0, 5, 10, 20, 40, 80)
    drives = (-1, 0, 1, 2, 3, 4, 6, 8)
    alone = {"coupling": 1, "w_ex": 0 * pA, "w_in": 0 * pA}
    local = {"local_ex": np.tile(excitation, 6), "local_in": np.repeat(inhibition, 8)}
    bursters = [adex.replace(V_reset=adex.V_th + x * mV, b=15 * pA, tau_w=100 * ms) for x in resets]
    by_size = drives, "drive", sizes, "one input (mV)"
    panels = {
        "eLIF: few large inputs": ([scaled(lif, x) for x in sizes], drives, 1.0, alone, by_size),
        "mAdExp: few large inputs": ([scaled(adex, x) for x in sizes], drives, 1.0, alone, by_size),
        "eLIF: local feedback and synchrony": (
            *([lif] * 6, [3] * 8, 0.3, local | {"coupling": 1, "w_ex": weight("psc_alpha", 0.3)}),
            (excitation, "local_ex", inhibition, "local_in"),
        ),
        "mAdExp: bursts": (
            *(bursters, drives, 0.3, alone),
            (drives, "drive", resets, "V_reset - V_th (mV)"),
        ),
    }
    figure, axes = plt.subplots(2, 2, figsize=(11, 7.5))
    for ax, (title, (cells, x, size, wiring, labels)) in zip(
        axes.flat, panels.items(), strict=True
    ):
        table = errors(brain(cells, x, "psc_alpha", size, **wiring))
        grid = table.error.values.reshape(len(cells), -1)
        picture = ax.imshow(
            grid, cmap=plt.get_cmap("RdBu_r", 5), vmin=-5, vmax=5, origin="lower", aspect="auto"
        )
        for (row, column), cell in zip(np.ndindex(grid.shape), table.itertuples(), strict=True):
            ink = "white" if abs(cell.error) > 3 else "black"
            text = f"{cell.rate:.0f}{'*' * (cell.fano > 3 and cell.rate > 1)}"
            ax.text(column, row, text, ha="center", va="center", size=10, color=ink)
        ax.set_xticks(range(len(x)), labels[0])
        ax.set_yticks(range(len(cells)), labels[2])
        ax.set(title=title, xlabel=labels[1], ylabel=labels[3])
    label = "error of the mean field's rate, in tolerances"
    figure.colorbar(picture, ax=axes, label=label, ticks=[-3, -1, 1, 3], extend="both", shrink=0.7)
    figure.savefig(path, dpi=90)


def main() -> None:
    warnings.filterwarnings("ignore", ".*starts without the energy")
    error_map(Path(__file__).parents[1] / "docs" / "models" / "energy-mean-field.png")
    for title, vary in (("Presets", False), ("Varied cells", True)):
        table = regions(vary)
        print(title, summary(table, "neuron", "state"), sep="\n")
        print(summary(table.query("state == 'asynchronous'"), "neuron", "synapses"))


if __name__ == "__main__":
    main()

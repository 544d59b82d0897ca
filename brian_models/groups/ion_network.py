"""The quantiles and the all-to-all coupling of ion-exchange cells, within each region."""

import numpy as np
from brian2 import NeuronGroup
from numpy.typing import NDArray
from scipy import stats

from brian_models.groups import pools
from brian_models.groups.naming import names_of

DISTRIBUTIONS = {"lorentzian": stats.cauchy(), "gaussian": stats.norm(0, 1 / np.sqrt(np.log(4)))}
"""Each has a half-width at half maximum of 1."""

_KICK = "V_m += (1 - (1 - J/pool_size)**fired)*(E_syn - V_m)"


def quantiles(n: int, distribution: str, cut: float) -> NDArray[np.float64]:
    """`n` ascending quantiles of what is left of a distribution within `cut` of its centre."""
    tail = DISTRIBUTIONS[distribution].sf(cut)
    return DISTRIBUTIONS[distribution].ppf(tail + (1 - 2 * tail) * (np.arange(n) + 0.5) / n)


def couple_by_spikes(cells: NeuronGroup, layout: pools.Layout) -> None:
    """Each spike moves the voltages of its region's N cells a share J/N of the way to E_syn."""
    pool = _pool(cells, layout, "fired : 1", on_pre="fired_post += 1")
    pools.share(cells, pool, layout, fired="fired", pool_size="n_cells")
    pool.run_regularly("fired = 0", when="before_synapses", name=f"{pool.name}_emptying")
    kick = names_of(cells).outward(_KICK)
    cells.run_regularly(kick, when="after_synapses", name=f"{cells.name}_kicks")


def couple_by_gates(cells: NeuronGroup, layout: pools.Layout) -> None:
    """Every cell reads the mean of its region's potassium gates."""
    pool = _pool(cells, layout, "n_mean : 1", model="n_mean_post = n_pre/n_cells_post : 1 (summed)")
    pools.share(cells, pool, layout, n_mean="n_mean")


def _pool(cells: NeuronGroup, layout: pools.Layout, variable: str, **synapses: str) -> NeuronGroup:
    name = f"{cells.name}_coupling"
    pool = pools.new_pool(layout.size, variable, clock=cells.clock, order=cells.order, name=name)
    cells.contained_objects.extend([pool, pools.gather(cells, pool, layout, **synapses)])
    return pool


COUPLINGS = {"spikes": couple_by_spikes, "gates": couple_by_gates}

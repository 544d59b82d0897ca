"""QIF neurons whose firing drains the ATP that keeps a potassium channel shut.

Eydam, Franović and Kang (2024), Eqs. 1-5.
"""

from collections.abc import Callable
from types import MappingProxyType
from typing import Any, NoReturn

import numpy as np
from brian2 import NeuronGroup
from numpy.typing import NDArray

from brian_models.definition import traits, units
from brian_models.definition.type_aliases import Time, Values
from brian_models.groups import kd_groups, pools
from brian_models.groups.pooling import Pooling
from brian_models.kd_mean_field import DOI, TABLE, KDMeanField
from brian_models.mathematics import lorentzian
from brian_models.model import Model
from brian_models.parameters import Option, require, require_length
from neuroenergetics_base.checks import checked_count


class _QIFPooling(Pooling):
    """The cells have a voltage `V`, and the population has the states of its mean field."""

    model: "KDQIF"
    is_tuned = True
    couples_cells = True
    rate = "r"
    measured = ("r", "v")

    @property
    def parameters(self) -> tuple[str, ...]:
        return traits.shared(self.model)

    @property
    def recordable(self) -> tuple[str, ...]:
        return self.model.pooled

    def subject(self, shared: Values) -> KDMeanField:
        return kd_groups.averaged(self.model).replace(**{**self.model.parameters, **shared})

    def regional_start(self, start: Values, layout: pools.Layout) -> dict[str, Any]:
        return traits.checked_state(kd_groups.averaged(self.model), start, len(layout.size))

    def group_keywords(self, seed: int, sample: Time) -> dict[str, object]:
        return {"seed": seed, "sample": sample}

    def started(
        self, layout: pools.Layout, start: Values, seed: int | None
    ) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """The `quantile` and `V` of each cell, and the `r`, `v` and `C` of each region."""
        given, states, V = self.regional_start(start, layout), [], []
        for k, (part, size) in enumerate(layout.parts(self.model)):
            own = {name: value[k] if np.ndim(value) else value for name, value in given.items()}
            states.append(part.rest() | traits.checked_state(part, own, 1))
            V.append(part.voltages(size, start=states[-1], seed=seed))
        quantile = layout.deal(lorentzian.quantiles(n, self.model.quantiles) for n in layout.size)
        state = {name: np.array([each[name] for each in states]) for name in self.model.pooled}
        return {"quantile": quantile, "V": layout.deal(V)}, state

    def cell_values(
        self, layout: pools.Layout, start: Values, seed: int | None
    ) -> dict[str, np.ndarray]:
        cells, state = self.started(layout, start, seed)
        regional = {**layout.shared, "C": state["C"], "S": state["r"]}
        return cells | {name: np.asarray(value)[layout.region] for name, value in regional.items()}

    def measure(self, voltages: np.ndarray) -> dict[str, float]:
        return dict(zip(self.measured, lorentzian.rate_and_voltage(voltages), strict=True))

    def moved(self, voltages: np.ndarray, old: Values, new: Values) -> np.ndarray:
        return new["v"] + (voltages - old["v"]) * new["r"] / old["r"]

    def moving_statement(
        self, cells: NeuronGroup, read: Callable[[str], str], forced: Callable[[str, str], str]
    ) -> str:
        if cells.pool.variables["v"].owner.clock.dt > cells.clock.dt * (1 + 1e-9):
            raise ValueError(
                "To set r or v, a protocol must know them at every step. Build the group with "
                f"sample={units.describe(cells.clock.dt).replace(' ', '*')}."
            )
        v, width = read("v"), read("width")
        new_r, new_v = forced("r", f"{width}/pi"), forced("v", v)
        V = f"{new_v} + (V - {v})*({new_r}*pi/{width})"
        return f"V = {V}" if self.model.form == "moebius" else f"theta = 2*arctan({V})"


class KDQIF(Model):
    """A population of quadratic integrate-and-fire cells, coupled all to all, with one ATP pool.

    Its state is that of its mean field: the rate `r`, the mean voltage `v` and the ATP level `C`.
    """

    table = TABLE
    choices = MappingProxyType(
        {
            "quantiles": Option(
                tuple(lorentzian.QUANTILE_OFFSETS),
                "Excitabilities that make up for the Lorentzian's missing tail, or the paper's",
            ),
            "form": Option(("moebius", "theta"), "Step the voltage, or the paper's phase (Eq. 5)"),
            "atp": Option(("shared", "own"), "One ATP pool for all cells, or one in each"),
        }
    )
    doi = DOI
    current = "I"
    positive = ("r", "C")
    _spiking = True
    voltage = "V"
    _coupled = True
    pooled = ("r", "v", "C")
    resource = "C"
    _slow_state = "C"
    _nest_sources = MappingProxyType({"delta": "kdqif"})
    _pooling = _QIFPooling

    @property
    def _shared(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("tau", "epsilon", "C_max") if self.atp == "shared" else ()

    @property
    def _synapse_kinds(self) -> tuple[str, ...]:
        return ("delta",) if self.form == "moebius" else ()

    @property
    def text(self) -> str:  # type: ignore[override]
        """The equations of a cell, in which `S` is the population's rate."""
        return kd_groups.equations(self)

    def _require_system(self) -> NoReturn:
        raise TypeError(
            "KDQIF is a spiking population, not a set of differential equations. Use its "
            "mean_field() here, or run it with group() or neuroenergetics.populations.simulate."
        )

    def mean_field(self) -> KDMeanField:
        """The limit of many cells with a shared pool. Parameters given per cell are averaged.

        Returns:
            The mean field, with the same parameters.
        """
        if self.atp == "own":
            raise ValueError(
                "No mean field describes cells with atp='own', not even qualitatively. For that of "
                "a shared pool, call replace(atp='shared').mean_field()."
            )
        return kd_groups.averaged(self)

    def rest(self) -> dict[str, Any]:
        """The `r`, `v` and `C` of the mean field's equilibrium of lowest rate.

        Returns:
            Their values, by name.
        """
        return kd_groups.averaged(self).rest()

    def _checked_state(self, state: Values, n: int) -> dict[str, Any]:
        """Some of `r`, `v` and `C`: one value each, however many cells there are."""
        checked = traits.checked_state(kd_groups.averaged(self), state, 1)
        for name in checked.keys() & self.positive:
            require(checked[name] > 0, f"{name} must be positive", **{name: checked[name]})
        return {name: float(np.squeeze(value)) for name, value in checked.items()}

    def excitabilities(self, n: int) -> NDArray[np.float64]:
        """The `eta` of each of `n` cells: quantiles of the Lorentzian, in ascending order.

        Args:
            n: The number of cells.

        Returns:
            One number for each.
        """
        checked_count("The number of cells", n)
        for name, value in self.parameters.items():
            require_length(name, value, n)
        return self.eta_bar + self.Delta * lorentzian.quantiles(n, self.quantiles)

    def voltages(
        self, n: int, *, start: Values | None = None, seed: int | None = 0
    ) -> NDArray[np.float64]:
        """The `V` of each of `n` cells with which the population is in the state `start`.

        Args:
            n: The number of cells.
            start: Values of `r`, `v` and `C` that replace those of `rest()`.
            seed: Chooses the cells' phases.

        Returns:
            One number for each cell, in the order of `excitabilities`.
        """
        checked_count("The number of cells", n)
        field, state = (
            kd_groups.averaged(self),
            self.rest() | traits.checked_state(self, start or {}, 1),
        )
        g = field.alpha * field.C_max / state["C"]
        centre = field.eta_bar + field.K * state["r"] + field.I - g**2 / 4
        spread = lorentzian.quantiles(n, self.quantiles)
        return lorentzian.voltages(spread, centre, field.Delta, state["r"], state["v"], seed)

    def step(self, n: int, *, method: str = "rk4") -> float:
        """A step that suits a population.

        Args:
            n: The number of its cells.
            method: Brian2's integration method, which matters only to the theta form.

        Returns:
            The step, in time units.
        """
        fastest = np.abs(self.excitabilities(n) + self.I).max()
        return kd_groups.suitable_step(self.form, fastest, method)

    def _step(self, n: int) -> float:
        return self.step(n)

    def group(  # type: ignore[override]
        self,
        n: int,
        /,
        *,
        start: Values | None = None,
        seed: int | None = 0,
        sample: Time = 0.1,
        layout: pools.Layout | None = None,
        **keywords: Any,
    ) -> NeuronGroup:
        """A Brian2 `NeuronGroup` of `n` coupled cells, at a cost that grows with `n`.

        `cells.pool` is a group of one that runs along with them. It has the population's `r`, `v`
        and `C`, and `tau`, `epsilon` and `C_max` if the ATP is shared. Synapses from other groups
        add to `V`.

        Args:
            n: The number of cells.
            start: Values of `r`, `v` and `C` that replace those of `rest()`.
            seed: Chooses the cells' phases at the start.
            sample: How often `pool.r` and `pool.v` are renewed; `r` is the mean over that time.
            layout: A brain's regions. Each then has its own quantiles, coupling and member of the
                pool, and `start` may have a value for each.
            **keywords: As for `Model.group`. Without `dt` or `clock`, the cells take `step(n)`,
                or Brian2's default clock if that is as fine. Too large a step is refused.

        Returns:
            The cells, in ascending order of excitability.
        """
        traits.require_stock(self, "the cells' exact step and their pool", kd_groups.WAY_OUT)
        layout = pools.Layout.of(n, layout)
        for name, value in self.parameters.items():
            require_length(name, value, n)
        cells, state = _QIFPooling(self).started(layout, start or {}, seed)
        return kd_groups.build(self, layout, cells, state, sample, keywords)

    def _check(self) -> None:
        for name in ("time_unit", *traits.shared(self)):
            if np.ndim(getattr(self, name)):
                advice = "" if name == "time_unit" else " For one per cell, pass atp='own'."
                raise ValueError(f"All cells share {name}, so it takes one value.{advice}")

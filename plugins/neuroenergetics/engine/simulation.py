"""One run of a model, alone or on a network."""

from collections.abc import Iterable

import networkx as nx
import xarray as xr

from brian_models import Model
from brian_models.definition.type_aliases import Speed, Time, Value, Values
from neuroenergetics.engine import reporting
from neuroenergetics.engine.bold import Bold
from neuroenergetics.engine.integration import integrate, threads_for
from neuroenergetics.engine.kernel_request import KernelRequest
from neuroenergetics.protocols import Protocol
from neuroenergetics.runs import SimulationError
from neuroenergetics.runs.progress import progress_bar
from neuroenergetics.runs.request import UNSET, Unset
from neuroenergetics.tissue import Tissue
from neuroenergetics_base.checks import refusing_tissue


@refusing_tissue
def simulate(
    model: Model,
    duration: Time,
    *,
    start: Values | xr.Dataset | None = None,
    record: str | Iterable[str] | Unset | None = UNSET,
    sample: Time | Unset = UNSET,
    dt: Time | Unset = UNSET,
    method: str | Unset | None = UNSET,
    protocol: Protocol | Unset | None = UNSET,
    noise: Values | Unset | None = UNSET,
    seed: int | None = None,
    network: nx.Graph | None = None,
    coupling: Value | Unset = UNSET,
    speed: Speed | Unset = UNSET,
    per_region: Values | Unset | None = UNSET,
    tissue: Tissue | Unset | None = UNSET,
    bold: str | Bold | Unset | None = UNSET,
    average: bool | Unset = UNSET,
    clip: str | Iterable[str] | Unset = UNSET,
    precision: str | Unset = UNSET,
    workers: int | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Integrate a model, alone or in each region of a network.

    Times are Brian2 quantities, or plain numbers of time units if the model is dimensionless.
    Values in `start`, `noise`, `coupling` and `per_region` may be one for all regions, an array,
    or a mapping such as `{"Thalamus": ..., "MOp_R": ...}`.

    Args:
        model: Any model, ours or your own.
        duration: How long to run. It is rounded to whole ticks.
        start: Values for some states, or an earlier result. That is continued exactly, with
            all that is not passed again as it was; pass None to switch something off. Only the
            network cannot be remembered.
        record: States, subexpressions, inputs, observables or "spikes". By default the states,
            with the observables and spikes of a model that has them.
        sample: The time between samples. By default every tick, thinned if that would be more
            than 200,000 samples or 5 million numbers.
        dt: A fixed step, which raises if it turns unstable. By default the steps halve and double
            to keep their error within a tolerance, around ticks of the model's own `dt`.
        method: "euler", "rk2", "heun" or "rk4"; by default the model's own.
        protocol: What is done to the model during the run; see `neuroenergetics.protocols`.
        noise: For some states, the strength of added white noise, such as `0.5*mV/ms**0.5`.
        seed: For noise and random starts. By default a fresh one, which the result keeps.
        network: A graph whose edges lead from source to target.
        coupling: The factor on all weights, 1 by default.
        speed: The conduction speed, which turns the edges' lengths into delays. Without it
            there are none.
        per_region: For some parameters, values that differ between regions.
        tissue: A grid of cells in place of regions. Arrays then have its shape, as masks do.
        bold: The variable that drives a BOLD signal, or a `Bold`. The result then has `BOLD`.
        average: Whether each sample is the mean since the sample before, so that coarse samples
            do not alias. BOLD and the counts of spikes stay as they are.
        clip: States, such as a noisy rate, that are set to zero whenever a step ends below it.
        precision: "float32" is about twice as fast, and takes each slope to seven digits.
        workers: How many threads share the run; by default as many cores as it gains from.
            The numbers are the same for any count.
        progress: Whether a run of more than two seconds shows a bar.

    Returns:
        A variable for each recorded name over `time` (in ms or time units) and, unless there is
        only a single population, `region`. The attributes say how it was made.

    Raises:
        SimulationError: With the name, region and time of a quantity that left its domain,
            or of a `dt` that turned unstable.

    Examples:
        >>> from brian2 import second
        >>> from brian_models import KDMeanField
        >>> ds = simulate(KDMeanField(), 10 * second, bold="r", sample=2 * second, average=True)
        >>> list(ds), ds.sizes["time"]
        (['r', 'v', 'C', 'BOLD'], 6)
    """
    request = KernelRequest(
        model,
        duration,
        start=start,
        record=record,
        sample=sample,
        dt=dt,
        method=method,
        protocol=protocol,
        noise=noise,
        seed=seed,
        network=network,
        coupling=coupling,
        speed=speed,
        per_region=per_region,
        tissue=tissue,
        bold=bold,
        average=average,
        clip=clip,
        precision=precision,
    )
    request.check()
    plan = request.plan()
    run = request.numbers(plan)
    with progress_bar(model.name, plan.timing.steps, progress) as bar:
        [trajectory] = integrate(plan, [run], bar.update, threads=threads_for(plan, workers))

    attrs = reporting.attributes(request, request.drawn[0])
    if trajectory.end:
        attrs |= request.checkpoint(plan, trajectory.end).attributes()
    result = reporting.dataset(request, trajectory.samples).assign_attrs(attrs)
    if failure := trajectory.failure:
        before = result.isel(time=plan.timing.sampled_steps < failure.step)
        raise SimulationError(reporting.explain(request, failure), before)
    return result

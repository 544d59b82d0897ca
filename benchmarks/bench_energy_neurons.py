"""eLIF and mAdExp in Brian2's C++ device, against the same cells under Brian2's own methods.

10,000 cells with shared parameters and a spread of currents, 0.1 ms, default compiler flags.
The peer has the bare equations with the authors' low cut, without our guards or energy floor.
The time is the CPU time of the run loop, thresholds and resets included, as Brian2 reports it.
The two programs run in turn, and the least of five times counts.
"""

import subprocess
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import brian2
import numpy as np
from brian2 import Network, NeuronGroup, ms, pA

from benchmarks.measure import Row
from brian_models import ELIF, MAdExp, Model

CELLS, STEPS = 10_000, 2000

ENERGY = "(1 - epsilon/(alpha*epsilon_0))**3 - (V_m - E_f)/(E_d - E_f)"
SHARED = "E_L = E_0 + (E_u - E_0)*(1 - epsilon/epsilon_0) : volt \n I_e : amp"
PLAIN_ELIF = {
    "model": f"""
        dV_m/dt = (g_L*(E_L - V_m) + I_e)/C_m : volt
        depsilon/dt = ({ENERGY})/tau_e : 1
        {SHARED}""",
    "threshold": "V_m >= V_th and epsilon > epsilon_c",
    "reset": "V_m = V_reset; epsilon -= delta",
}
PLAIN_MADEXP = {
    "model": f"""
        dV_m/dt = (g_L*(E_L - V_m) + I_spike - w + I_e)/C_m : volt
        I_spike = g_L*Delta_T*(epsilon - epsilon_c)/epsilon_0*exp((V_m - V_th)/Delta_T) : amp
        depsilon/dt = ({ENERGY} - w/gamma)/tau_e : 1
        dw/dt = (a*(V_m - E_L) - w + I_KATP*epsilon_c/(epsilon_c + 2*epsilon))/tau_w : amp
        {SHARED}""",
    "threshold": "V_m >= V_th + 5*Delta_T and epsilon > epsilon_c",
    "reset": "V_m = V_reset; w += b; epsilon -= delta",
}
NOISE = "20*pA*sqrt(ms)*xi"
NOISY_MADEXP = PLAIN_MADEXP | {"model": PLAIN_MADEXP["model"].replace("+ I_e", f"+ I_e + {NOISE}")}
ALPHA_ELIF = PLAIN_ELIF | {
    "model": f"""
        dV_m/dt = (g_L*(E_L - V_m) + I_e + I_ex + I_in)/C_m : volt (unless refractory)
        depsilon/dt = ({ENERGY})/tau_e : 1
        dI_ex/dt = (e*rise_ex - I_ex)/tau_syn_ex : amp
        dI_in/dt = (e*rise_in - I_in)/tau_syn_in : amp
        drise_ex/dt = -rise_ex/tau_syn_ex : amp
        drise_in/dt = -rise_in/tau_syn_in : amp
        {SHARED}""",
    "refractory": "t_ref",
}


def plain(model: Model, definition: dict[str, str], method: str) -> NeuronGroup:
    namespace = {name: value for name, value in model.parameters.items() if name != "I_e"}
    cells = NeuronGroup(CELLS, method=method, namespace=namespace, **definition)
    cells.set_states(model.rest())
    return cells


def compile_in(folder: str, build: Callable[[], NeuronGroup]) -> None:
    brian2.set_device("cpp_standalone", build_on_run=False)
    cells = build()
    cells.I_e = np.linspace(30, 60, CELLS) * pA
    Network(cells).run(STEPS * 0.1 * ms, namespace={})
    brian2.device.build(directory=folder, run=False)
    brian2.device.reinit()


def nanoseconds(folder: str) -> float:
    """Per cell and step."""
    command = ["./main", "--results_dir", "results/"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    seconds = float(Path(folder, "results", "last_run_info.txt").read_text().split()[0])
    return seconds / (CELLS * STEPS) * 1e9


def rows() -> Iterator[Row]:
    regular, leaky = MAdExp.preset("RS"), ELIF.preset("fig3")
    for name, model, keywords, definition, method, target in [
        ("MAdExp", regular, {}, PLAIN_MADEXP, "rk4", 12),
        ("MAdExp with white noise", regular, {"currents": NOISE}, NOISY_MADEXP, "heun", 1.5),
        ("ELIF", leaky, {}, PLAIN_ELIF, "rk4", 1),
        ("ELIF with alpha synapses", ELIF(), {"synapses": "psc_alpha"}, ALPHA_ELIF, "rk4", None),
    ]:
        with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
            compile_in(first, partial(model.group, CELLS, **keywords))
            compile_in(second, partial(plain, model, definition, method))
            ours, theirs = np.min([[nanoseconds(first), nanoseconds(second)] for _ in range(5)], 0)
        task, peer = f"{name} in Brian2 C++, 10,000 cells", f"the same equations, {method}"
        yield Row(task, peer, ours, theirs, "ns per cell and step", target)

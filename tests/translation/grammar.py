"""Draws valid neurons from Brian2's grammar, and runs them in plain Brian2.

A slope jumps only with states that come before its own, so no neuron slides along a jump, and
methods with other steps converge on the same spikes.
"""

import random
from contextlib import suppress
from dataclasses import dataclass, field, replace

import brian2
import numpy as np
from brian2.core.namespace import DEFAULT_UNITS
from brian2.parsing.sympytools import str_to_sympy

from brian_models import Model
from brian_models.definition import units

NAMES = (
    "when Dv v0 x0 e0 c x out input elapsed select exprel_ gamma beta S E O Q real vec "
    "values data label dims state step rate model double_ area celsius diam L V_m a_1 lambda_ "
    "nan less tau I_syn h y PI R default event"
)
UNITS = {
    "1": "1",
    "volt": "mV",
    "amp": "nA",
    "siemens": "usiemens",
    "second": "ms",
    "hertz": "Hz",
    "mmolar": "umolar",
    "amp/meter**2": "uamp/cm**2",
    "volt/second": "mV/ms",
}
"""For the unit of an equation, that of its usual values."""
SMOOTH = (
    "({x} + {y})", "({x} - {y})", "({x}*{y})", "(-{x})", "(+{x})", "({x}/(0.5 + {y}**2))",
    "sin({x})", "cos({x})", "tanh({x})", "arctan({x})", "tan(sin({x}))", "exp(-{x}**2)",
    "tan(pi/2 - (1.5 + sin({x})))", "sinh(cos({x}))", "cosh(sin({x}))", "arcsin(0.9*sin({x}))",
    "arccos(0.9*cos({x}))", "log(1.5 + sin({x}))", "log10(2 + {x}**2)", "log1p({x}**2)",
    "expm1(sin({x}))", "exprel(sin({x}))", "sqrt(1 + {x}**2)", "e**cos({x})", "2**-sin({x})",
    "(1.5 + cos({x}))**sin({y})", "(sin({x}) - 2)**3", "(sin({x}) - 2)**-2", "(2 + sin({x}))**-1.5",
    "(2 + cos({x}))**(1/3)", "({x}*1e-300*1e300)", "({x} + 1e-300)", "(7/2*{x})",
)  # fmt: skip
ROUGH = (
    "abs({x})", "sign({x})", "floor({x})", "ceil({x})", "int({x})", "int({c})", "(0.3*{k})",
    "({x} % 0.7)", "({x} % -1.3)", "({x} // 0.6)", "({x} % (1.5 + sin({y})))", "sqrt({x}**2)",
    "clip({x}, -0.3, 0.8)", "clip({x}, 0, inf)", "clip({x}, -inf, {y})", "({x}*int({c}))",
    "({x}/(1.5 + int({c})))", "(-2.0)**({k} % 3)", "(1 + abs({x}))**(int({c}) - 0.5)",
    "abs(1 - sqrt(2 + sin({x})))",
)  # fmt: skip
WHOLE = (
    "int({c})", "int(3*sin({x}))", "({k} + {l})", "({k} - {l})", "({k} // 2)", "({k} // -3)",
    "({k} % 3)", "({k} % -2)", "((49*{k}) // 49)", "(-7 // 2)", "(-7 % 3)",
)  # fmt: skip
CONDITIONS = (
    "({x} > {z})", "({x} < {z})", "({x} >= {y} + {z})", "({z} <= {x})", "({k} == {l})",
    "({k} != 1)", "(not {c})", "({c} and {d})", "({c} or {d})", "({c} and True)",
)  # fmt: skip
FEATURES = frozenset({"jumps", "t", "dt", "constant over dt", "temporaries", "awkward names"})


@dataclass(repr=False)
class Neuron:
    """The arguments of a `NeuronGroup`. Its voltage is `v`, and its input current `I`."""

    lines: list = field(default_factory=list)
    parameters: dict = field(default_factory=dict)
    start: dict = field(default_factory=dict)
    subexpressions: list = field(default_factory=list)
    spiking: dict = field(default_factory=dict)
    """Any `threshold`, `reset` and `refractory`."""

    @property
    def equations(self):
        return "\n".join(self.lines)

    def model(self, **keywords):
        keywords = {"start": self.start, **self.spiking, **self.parameters, **keywords}
        return Model.from_equations(self.equations, **keywords)

    def in_brian2(self, duration, dt, method="rk4", record=(), n=1):
        """Traces by name, time and cell, in working units, and the times of spikes in ms."""
        group = brian2.NeuronGroup(
            n, self.equations, method=method, dt=dt, namespace=self.parameters, **self.spiking
        )
        for name, value in self.start.items():
            group.variables[name].set_value(float(value))
        monitors = [brian2.StateMonitor(group, list(record), True)] if record else []
        monitors += [brian2.SpikeMonitor(group)] if self.spiking else []
        with np.errstate(divide="ignore"):
            brian2.Network(group, *monitors).run(duration, namespace={})
        traces = {
            name: monitors[0].variables[name].get_value() / units.scale(group.variables[name].dim)
            for name in record
        }
        return traces, np.array(monitors[-1].t / brian2.ms if self.spiking else [])

    def __repr__(self):
        return f"{self.equations}\n{self.spiking}\n{self.parameters}\n{self.start}"


def neuron(seed, *, without=(), spiking=True, noisy=False, extra=0, depth=2):
    """The neuron of a seed, which fires every few ms.

    Args:
        seed: Any integer. Consecutive ones go through the kinds of refractoriness.
        without: Those of `FEATURES` to leave out.
        spiking: Whether it has a threshold.
        noisy: Whether it has additive, multiplicative and shared white noise.
        extra: The number of further subexpressions, which nothing else reads.
        depth: How deeply operations nest.
    """
    for attempt in range(20):
        grammar = _Grammar(seed + 1_000_000 * attempt, FEATURES - set(without), depth)
        grammar.add_states(noisy)
        if spiking:
            grammar.add_spikes(seed)
        for _ in range(extra):
            grammar.add_subexpression(depth + 1, lasting=False)
        # Brian2 writes slopes out with SymPy, which refuses some, and brings a `cot` into others.
        with suppress(brian2.BrianObjectException):
            grammar.finished().in_brian2(0 * brian2.ms, brian2.ms, "heun" if noisy else "rk2")
            break
    return grammar.finished()


class _Grammar:
    def __init__(self, seed, features, depth):
        self.random, self.features, self.depth = random.Random(seed), features, depth
        self.neuron, self.count = Neuron(), 0
        self.names = NAMES.split() if "awkward names" in features else []
        self.random.shuffle(self.names)
        self.leaves = {"x": ["0.37", "2", "-1.3", "pi/7", ".5e1"], "k": ["1", "2"], "c": []}
        self.leaves["x"] += [self.parameter(), self.parameter()]
        self.moving = ["sin(t/(3.1*ms))"] if "t" in features else []
        self.driving = list(self.moving)
        if "dt" in features and self.random.random() < 0.5:
            self.leaves["x"].append("(dt/(0.13*ms))")
            self.leaves["k"] += ["(timestep(t, dt) % 5)"] if {"t", "jumps"} <= features else []

    def name(self):
        self.count += 1
        return self.names.pop() if self.names and self.count % 3 else f"q{self.count}"

    def unit(self):
        return self.random.choice(list(UNITS.items()))

    def value(self, unit):
        return self.random.uniform(0.2, 1.4) * eval(unit, dict(DEFAULT_UNITS))

    def parameter(self):
        name, (_, unit) = self.name(), self.unit()
        self.neuron.parameters[name] = self.value(unit)
        return f"({name}/({unit}))"

    def draw(self, kind, depth):
        """A plain number ("x"), an integer ("k") or a condition ("c")."""
        choose = self.random.choice
        if kind == "x" and depth <= 0:
            return choose(self.moving if self.moving and choose([0, 1, 1]) else self.leaves["x"])
        if depth <= 0 and self.leaves[kind] and choose([0, 1]):
            return choose(self.leaves[kind])
        rough = ROUGH * 2 if "jumps" in self.features else ()
        forms = {"x": SMOOTH + rough, "k": WHOLE, "c": CONDITIONS}[kind]
        form = choose(forms if depth > 0 else forms[:2])
        kinds = {"x": "x", "y": "x", "k": "k", "l": "k", "c": "c", "d": "c"}
        parts = {x: f"({self.draw(kinds[x], depth - 1)})" for x in kinds if f"{{{x}}}" in form}
        code = form.format(z=f"{self.random.uniform(-0.5, 1):.4f}", **parts)
        try:
            str_to_sympy(code)
        except SyntaxError:  # Brian2 takes some quotients for complex, and will not compare them.
            return self.draw(kind, depth)
        return code

    def bounded(self):
        return f"tanh({self.draw('x', self.depth)})"

    def add_subexpression(self, depth, lasting=True):
        name, kind = self.name(), self.random.choice("xxkc" if "jumps" in self.features else "x")
        code, leaf = self.draw(kind, depth), name
        declared = {"k": "integer", "c": "boolean"}.get(kind)
        if kind == "x":
            declared, unit = self.unit()
            code, leaf = f"({code})*{unit}", f"({name}/({unit}))"
        stepwise = "constant over dt" in self.features and self.random.random() < 0.3
        self.neuron.lines.append(f"{name} = {code} : {declared}" + stepwise * " (constant over dt)")
        self.neuron.subexpressions.append(name)
        if lasting:
            (self.moving if kind == "x" else self.leaves[kind]).append(leaf)

    def add_states(self, noisy):
        lines, start = self.neuron.lines, self.neuron.start
        for noise in ("0.3*xi_1", "0.4*{x}*xi_2", "0.2*xi_1"):
            name, (declared, unit) = self.name(), self.unit()
            leaf = f"({name}/({unit}))"
            slope = f"(2*{self.bounded()} - {leaf})/({self.random.uniform(2, 9):.2f}*ms)"
            slope += noisy * f" + {noise.format(x=leaf)}/sqrt(ms)"
            lines.append(f"d{name}/dt = ({slope})*{unit} : {declared}")
            start[name] = self.value(unit)
            self.moving.append(leaf)
            self.driving.append(leaf)
            self.add_subexpression(self.depth)
        held = self.random.choice(["", " (unless refractory)"])
        lines += [
            f"dv/dt = (I/(10*nS) + 5*mV*{self.bounded()} - w - v)/(4*ms) : volt{held}",
            "dw/dt = -w/(8*ms) : volt",
            "dpause/dt = (0.5*ms - pause)/(3*ms) : second",
        ]
        self.neuron.parameters["I"] = 300 * brian2.pA
        start |= {"v": self.value("mV"), "w": self.value("mV"), "pause": self.value("ms")}
        self.moving += ["(v/(10*mV))", "(w/mV)"]

    def add_spikes(self, seed):
        choose, lines = self.random.choice, self.neuron.lines
        level = f"(10 + tanh({choose(self.driving)}))*mV"
        lines.append(f"above = v > {level} : boolean")
        thresholds = ["v > 10*mV", f"v >= {level}", "above", "not (v < 11*mV or w > 50*mV)"]
        stepwise = "constant over dt" in self.features
        lines.append("before = v : volt" + stepwise * " (constant over dt)")
        lines.append("excess = v - w : volt")
        reset = [choose(["v = 0*mV", "v -= 9*mV", "v *= 0.1", f"v = {self.bounded()}*mV"])]
        reset += ["w += 0.2*before + 0.1*excess + mV", f"pause += (1.5 + {self.bounded()})*ms"]
        if "temporaries" in self.features:
            reset = ["kept = w/4", *reset, "w -= kept"]
        refractory = [
            None,
            1.23 * brian2.ms,
            "pause",
            "pause > 1.1*ms",
            "(1.7 + 1.5*sin(4*pause/ms))*ms",
            "w > 2.5*mV and pause > 0.8*ms",
        ][seed % 6]
        self.neuron.spiking = {
            "threshold": choose(thresholds),
            "reset": choose(["; ", "\n"]).join(reset),
            **({} if refractory is None else {"refractory": refractory}),
        }

    def finished(self):
        neuron = self.neuron
        code = " ".join([neuron.equations, *map(str, neuron.spiking.values())])
        used = brian2.utils.stringtools.get_identifiers(code)
        parameters = {x: value for x, value in neuron.parameters.items() if x in used}
        flag = "" if "refractory" in neuron.spiking else " (unless refractory)"
        lines = [line.removesuffix(flag) for line in neuron.lines]
        return replace(neuron, lines=lines, parameters=parameters)

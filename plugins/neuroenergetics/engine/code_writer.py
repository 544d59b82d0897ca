"""Writes a model's part of either kernel, in C++ or as NumPy functions."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy
from numpy.typing import ArrayLike

from brian_models.mathematics.lowering import lowered
from brian_models.mathematics.symbolic import System, symbol
from neuroenergetics.engine.printer import NUMPY_NAMES, HoistedConstants, KernelPrinter

ELAPSED = sympy.Dummy("elapsed", real=True)
"""The time since the last spike, for a function that has the extra argument `elapsed`."""
_ARGUMENTS = "const vec* x, const vec* c, const vec* input, vec t"
_LARGEST_INLINED = 1_000_000


@dataclass(frozen=True)
class _Function:
    signature: str
    """In C++."""
    arguments: str
    """In Python."""
    temporaries: Mapping[str, str]
    results: list[str]

    def cpp(self) -> str:
        """All is computed before anything is stored, so `out` may be one of the arguments."""
        lines = [f"const vec {name} = {code};" for code, name in self.temporaries.items()]
        store = "return {1};" if self.signature.startswith("mask") else "out[{0}] = {1};"
        lines += [store.format(*result) for result in enumerate(self.results)]
        return f"INLINE {self.signature} {{\n" + "".join(f"    {x}\n" for x in lines) + "}"

    def numpy(self) -> Callable[..., list[np.ndarray]]:
        lines = [f"def function({self.arguments}):"]
        lines += [f"{name} = {code}" for code, name in self.temporaries.items()]
        namespace = dict(NUMPY_NAMES)
        exec("\n    ".join([*lines, f"return [{', '.join(self.results)}]"]), namespace)
        return namespace["function"]


class CodeWriter:
    """Collects the functions of one kernel, which share their constants.

    It writes those that both kernels call: `slopes`, `threshold`, `reset`, and `prepare`, which
    computes the constants `c` from the parameters.
    """

    def __init__(self, system: System, parameters: Sequence[str]) -> None:
        self.system, self.parameters = system, parameters
        self.noises = sorted({xi for factors in system.noise.values() for xi in factors})
        self._legend = {"x": system.states, "input": system.sources, "xi": self.noises}
        self._names = {symbol("t"): "t", ELAPSED: "elapsed"}
        for array, names in self._legend.items():
            self._names |= _indexed(array, map(symbol, names))
        self._names |= _indexed("sigma", map(symbol, added_noise(system).values()))
        self._inlined: dict[sympy.Symbol, sympy.Basic] = {}
        self._named: dict[sympy.Symbol, sympy.Basic] = {}
        # Written out, the constants of subexpressions merge with those around them. But each link
        # of a chain can double the size.
        values = self._inlined if system.size <= _LARGEST_INLINED else self._named
        for name, value in system.subexpressions.items():
            values[symbol(name)] = self.inlined(value)
        self._constants = HoistedConstants(map(symbol, parameters), self._named)
        self._functions: dict[str, _Function] = {}

        self.numbers("slopes", map(self._slope, system.states), extra=", const vec* xi")
        self.condition("threshold", sympy.false if system.threshold is None else system.threshold)
        self.numbers("reset", _after_reset(system))

    def inlined(self, expression: sympy.Basic) -> sympy.Basic:
        """An expression of the system as it is printed."""
        return lowered(expression, KernelPrinter.functions, self._inlined)

    def numbers(self, name: str, expressions: Iterable[sympy.Basic], extra: str = "") -> None:
        """Add a function that stores the values of `expressions`."""
        printer = KernelPrinter(self._names, self._named, self._constants)
        results = [printer.number(self.inlined(x)) for x in expressions]
        signature = f"void {name}({_ARGUMENTS}{extra}, vec* out)"
        self._functions[name] = _Function(signature, "x, c, t", printer.temporaries, results)

    def condition(self, name: str, condition: sympy.Basic, extra: str = "") -> None:
        """Add a function that returns the mask of the lanes in which `condition` holds."""
        printer = KernelPrinter(self._names, self._named, self._constants)
        results = [printer.condition(self.inlined(condition))]
        signature = f"mask {name}({_ARGUMENTS}{extra})"
        self._functions[name] = _Function(signature, "x, c, t", printer.temporaries, results)

    def standalone(
        self, name: str, arguments: Iterable[sympy.Basic], inlined: Iterable[sympy.Basic]
    ) -> None:
        """Add a function of nothing but `arguments`."""
        printer = KernelPrinter(_indexed("given", arguments), self._named)
        results = [printer.number(x) for x in inlined]
        signature = f"void {name}(const vec* given, vec* out)"
        self._functions[name] = _Function(signature, "given", printer.temporaries, results)

    def cpp(self, header: str, **constants: ArrayLike) -> str:
        """The source of a kernel: `constants` and the functions, followed by a header of `cpp/`."""
        functions, states = self._finished(), self.system.states
        constants |= {
            "STATES": len(states),
            "PARAMETERS": len(self.parameters),
            "CONSTANTS": len(self._constants.expressions),
            "RESTS_IF_REFRACTORY": [name in self.system.held for name in states],
        }
        lines = [f"// {array}: {', '.join(names)}" for array, names in self._legend.items()]
        lines += ['#include "simd.h"', "", *(constexpr(*item) for item in constants.items())]
        parts = [function.cpp() for function in functions.values()]
        return "\n\n".join(["\n".join(lines), *parts, f'#include "{header}"\n'])

    def numpy(self) -> dict[str, Callable[..., list[np.ndarray]]]:
        """The functions by name, of `x, c, t`, for a system without inputs and noise."""
        return {name: function.numpy() for name, function in self._finished().items()}

    def _finished(self) -> dict[str, _Function]:
        self.standalone("prepare", map(symbol, self.parameters), self._constants.expressions)
        return self._functions

    def _slope(self, state: str) -> sympy.Expr:
        noise = self.system.noise.get(state, {})
        return self.system.quiet_slope(state) + sum(f * symbol(xi) for xi, f in noise.items())


def added_noise(system: System) -> dict[str, str]:
    """For each state, the name of the strength of `noise=`, in a function that has `sigma`."""
    return {state: f"_sigma_{state}" for state in system.states}


def _after_reset(system: System) -> list[sympy.Expr]:
    """Each state after a spike, in terms of those before it."""
    values: dict[sympy.Symbol, sympy.Expr] = {}
    for name, value in system.reset:
        if name not in system.states:
            raise ValueError(
                f"The reset changes {name}, which is not a state. Give it an equation, such as "
                f"d{name}/dt = 0/second, times its unit."
            )
        if system.depends_on(value) & {x.name for x in values}:
            value = system.expanded(value).xreplace(values)
        values[symbol(name)] = value
    return [values.get(x, x) for x in map(symbol, system.states)]


def _indexed(array: str, items: Iterable[sympy.Basic]) -> dict[sympy.Basic, str]:
    return {item: f"{array}[{i}]" for i, item in enumerate(items)}


def constexpr(name: str, value: ArrayLike) -> str:
    """The definition of a number or a table. C++ has no empty arrays."""
    array = np.asarray(value if np.size(value) else [0])
    kind, array = ("double", array) if array.dtype.kind == "f" else ("int", array.astype(int))
    shape = "".join(f"[{length}]" for length in array.shape)
    entries = str(array.tolist()).replace("[", "{").replace("]", "}")
    return f"constexpr {kind} {name}{shape} = {entries};"

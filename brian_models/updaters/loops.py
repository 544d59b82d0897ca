"""The loops of a group that has an updater of ours. In C++ they take its cells block by block.

A step is one long chain of operations, on which the processor would wait. So an updater may cut its
statements into stages, each of which becomes a short loop over the block. Thresholds are tested
in vectors too. Other targets take the same statements as they stand.

On each target, a cell goes through the statements again for as long as it has a `substep_pending`.
"""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from brian2 import DEFAULT_FUNCTIONS, Function, NeuronGroup, TimedArray, get_device
from brian2.codegen.runtime.cython_rt import CythonCodeObject
from brian2.codegen.runtime.numpy_rt import NumpyCodeObject
from brian2.devices.cpp_standalone.codeobject import CPPStandaloneCodeObject
from brian2.devices.cpp_standalone.device import CPPStandaloneDevice
from brian2.devices.device import RuntimeDevice

STAGE = "end of stage"
"""A comment that ends a stage. If `, next if x` follows, the next stage is skipped for a block in
which no cell has a positive `x`. All that it passes on must be zero for such a cell."""

_BLOCK = 128
_SUBSTEPS = "neuroenergetics_substeps"
_STAGE_END = re.compile(rf"// {STAGE}(?:, next if (\w+))?$", re.MULTILINE)
_DECLARATION = re.compile(r"^(?:const )?(\w+) (\w+)(?: =|;)", re.MULTILINE)
_LOAD = re.compile(r"^(?:const )?\w+ \w+ = _ptr\w+\[\w+\];$", re.MULTILINE)
_STORE = re.compile(r"^(_ptr\w+\[\w+\]) = (\w+);$", re.MULTILINE)
# GCC will not vectorise a loop over more than four or five arrays unless told that this is safe.
_INDEPENDENT = """#if defined(__clang__)
#pragma clang loop vectorize(assume_safety)
#elif defined(__GNUC__)
#pragma GCC ivdep
#endif
"""
_UNROLLED = "#pragma GCC unroll 2\n"
_SHORT = 2000
"""Stages of fewer characters are unrolled. A long one gains nothing, and is slow to compile."""


class OwnFunction(Function):
    """A function of ours, which neither reads nor changes anything while cells are stepped."""


def in_cpp() -> bool:
    """Whether the present device writes C++ for the processor, and not, say, for a GPU."""
    device = get_device()
    return (
        isinstance(device, CPPStandaloneDevice)
        and device.code_object_class() is CPPStandaloneCodeObject
    )


def install(group: NeuronGroup) -> None:
    """Give these loops to the step and the thresholds of a group, if it is run in C++."""
    if in_cpp():
        for runner in [group.state_updater, *group.thresholder.values()]:
            runner.codeobj_class = runner.codeobj_class or _CodeObject


def repeat(group: NeuronGroup) -> None:
    """Let a group's step go through its substeps in NumPy and Cython, as `install` does in C++."""
    if isinstance(get_device(), RuntimeDevice):
        group.state_updater.template = _SUBSTEPS
        # Brian2 would offer a user's Python functions to no subclass of its code objects.
        for templater in (NumpyCodeObject.templater, CythonCodeObject.templater):
            if _SUBSTEPS not in vars(templater):
                setattr(templater, _SUBSTEPS, templater.derive("brian_models.updaters").substeps)


def _staged(statements: str | list[str], variables: Mapping[str, Any]) -> str:
    """The loops that carry out Brian2's statements for one cell on a block of cells."""
    code = _text(statements)
    if not _cells_are_independent(code, variables):
        return _loop(code)
    types = {name: kind for kind, name in _DECLARATION.findall(code)}
    stores = {name: place for place, name in _STORE.findall(code)}
    # Brian2 only declares a variable that it writes before it reads. A later stage has to load it.
    for name, place in stores.items():
        code = code.replace(f"{types[name]} {name};", f"{types[name]} {name} = {place};")
    loads = _LOAD.findall(code)
    pieces = _STAGE_END.split(_STORE.sub("", _LOAD.sub("", code)))
    stages, gates = pieces[::2], [None, *pieces[1::2], None]

    loops: list[str] = []
    kept: dict[str, str] = {}
    spare: dict[str, list[str]] = defaultdict(list)  # Arrays are reused, to spare the stack.
    for k, stage in enumerate(stages):
        used, needed = _names(stage), _names(" ".join(stages[k + 1 :]))
        new = [name for _, name in _DECLARATION.findall(stage) if name in needed]
        old = [name for name in kept if name in used]
        written = re.findall(r"^\s*(\w+) \S?= ", stage, re.MULTILINE)
        for x in new:
            if not spare[types[x]]:
                loops.append(f"{types[x]} _all{x}[{_BLOCK}];")
                spare[types[x]].append(f"_all{x}[_k]")
            kept[x] = spare[types[x]].pop()
        lines = [*loads, *(f"{types[x]} {x} = {kept[x]};" for x in old), stage]
        lines += [f"{kept[x]} = {x};" for x in new + [x for x in old if x in written]]
        lines += [f"{place} = {x};" for x, place in stores.items() if x in written]
        if gate := gates[k + 1]:
            loops.append(f"int64_t _any{gate} = 0;")
            lines.append(f"_any{gate} += {gate} > 0;")
        loop = _INDEPENDENT + _UNROLLED * (len(stage) < _SHORT) + _loop("\n".join(lines))
        if gate := gates[k]:
            zeros = _loop("\n".join(f"{kept[x]} = 0;" for x in new))
            loop = f"if (_any{gate}) {{\n{loop}\n}} else {zeros}"
        loops.append(loop)
        for x in [x for x in kept if x not in needed]:
            spare[types[x]].append(kept.pop(x))
    return "\n".join(loops)


def _tested(statements: str | list[str], refractory: bool) -> str:
    """A loop that notes, and counts, the cells of a block that meet a threshold's condition."""
    code = _text(statements)
    if refractory:  # The template looks it up for those few. A one-byte array would slow this loop.
        code = re.sub(r"(?<= not_refractory = )_ptr\w+\[_idx\]", "true", code)
    counted = f"{code}\n_hits += _hit[_k] = _cond;"
    return f"int64_t _hit[{_BLOCK}], _hits = 0;\n{_loop(counted)}"


def _cells_are_independent(code: str, variables: Mapping[str, Any]) -> bool:
    """Whether no cell can see what the step does to another, in an array or through a function."""
    written = {place.partition("[")[0] for place, _ in _STORE.findall(code)}
    places = re.findall(r"(_ptr\w+)\[(\w+)\]", code)
    own_places = all(index == "_idx" for array, index in places if array in written)
    functions = {name: x for name, x in variables.items() if isinstance(x, Function)}
    return own_places and all(_is_pure(name, x, code) for name, x in functions.items())


def _is_pure(name: str, function: Function, code: str) -> bool:
    if function is DEFAULT_FUNCTIONS.get(name):  # The scalar statements may draw random numbers.
        return function.stateless or f"_{name}" not in _names(code)
    return isinstance(function, OwnFunction | TimedArray)


def _loop(code: str) -> str:
    lines = ["const int _idx = _first + _k;", "const size_t _vectorisation_idx = _idx;"]
    body = "".join(f"    {line}\n" for line in lines + code.splitlines() if line.strip())
    return f"for (int _k = 0; _k < _size; _k++)\n{{\n{body}}}"


def _text(statements: str | list[str]) -> str:
    return statements if isinstance(statements, str) else "\n".join(statements)


def _names(code: str) -> set[str]:
    return set(re.findall(r"\w+", code))


class _CodeObject(CPPStandaloneCodeObject):
    templater = CPPStandaloneCodeObject.templater.derive(
        "brian_models.updaters", env_globals={"block": _BLOCK, "staged": _staged, "tested": _tested}
    )

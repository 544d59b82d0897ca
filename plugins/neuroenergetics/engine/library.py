"""Compiles kernels, keeps them in the cache folder, and loads them."""

import ctypes
import re
import shlex
from functools import cache, partial
from itertools import takewhile
from pathlib import Path

import numpy as np

from neuroenergetics_base.cache import built, cache_folder, digest
from neuroenergetics_base.compiler import BuildError, Compiler, find_compiler, run_tool

HEADERS = Path(__file__).parent / "cpp"
# Only `fused` of cpp/simd.h fuses a product and a sum, so the compiler has no say in rounding.
_FLAGS = ("-std=c++17", "-O2", "-ffp-contract=off", "-fno-math-errno", "-fno-strict-aliasing")
# The first that a compiler accepts is used. Only GCC needs telling to interleave exponentials.
_TUNINGS = (("-march=native", "-fschedule-insns", "-fsched-pressure"), ("-march=native",), ())
_MOST_INTERLEAVED = 2000
"""Lines of source. Beyond them, interleaving runs out of registers and costs a third more."""
_ADVICE = "Set CXX to g++ 9 or clang++ 10, or a later one."
_SCALARS: dict[str, type] = {"int64": ctypes.c_int64, "double": ctypes.c_double}


def fields_of(header: str) -> list[tuple[str, type]]:
    """The fields of the one struct in a header of `cpp/`, for ctypes."""
    found = re.findall(r"^    (\w+\*?) (\w+);", (HEADERS / header).read_text(), re.MULTILINE)
    return [(name, _SCALARS.get(kind, ctypes.c_void_p)) for kind, name in found]


class Struct(ctypes.Structure):
    """A struct that a kernel takes. A pointer takes an array, which is then kept alive."""

    def set(self, **values: float | np.number | np.ndarray | None) -> None:
        for name, value in values.items():
            setattr(self, f"_{name}", value)
            setattr(self, name, value.ctypes.data if isinstance(value, np.ndarray) else value)


class Arguments(Struct):
    """The struct of `cpp/arguments.h`."""

    _fields_ = fields_of("arguments.h")


class Kernel:
    """A compiled model. Its functions release the GIL, so threads can run them in parallel."""

    def __init__(self, library: ctypes.CDLL) -> None:
        self.width: int = library.width()
        self.pack: int = library.pack()
        self.work_vectors: int = library.work_vectors()
        self.begin, self.advance = library.begin, library.advance
        self.begin.argtypes = [ctypes.POINTER(Arguments), ctypes.c_int64]
        self.advance.argtypes = [*self.begin.argtypes, ctypes.c_int64]
        self.serve = library.serve
        self.serve.argtypes = self.begin.argtypes
        self.advance.restype = ctypes.c_int64


def kernel_for(source: str) -> Kernel:
    """The kernel of a program for regions."""
    return _kernel(library_for(source))


_kernel = cache(Kernel)


def library_for(source: str) -> ctypes.CDLL:
    """The machine code of a source: from memory, from the cache folder, or newly compiled."""
    return _library(source, find_compiler(), cache_folder())


@cache
def _library(source: str, found: Compiler, _cache: Path) -> ctypes.CDLL:
    compiler, macros = _tuned(found, interleaves=source.count("\n") < _MOST_INTERLEAVED)
    headers = [path.read_text() for path in sorted(HEADERS.glob("*.h"))]
    name = digest(source, *headers, macros, *compiler.command)
    folder = built("kernels", name, partial(_compile, compiler, source))
    try:
        return ctypes.CDLL(str(folder / "kernel.so"))
    except OSError as error:
        raise BuildError(f"Cannot load a compiled model ({error}). Delete {folder}.") from error


def _compile(compiler: Compiler, source: str, folder: Path) -> None:
    (folder / "kernel.cpp").write_text(source, encoding="utf-8")
    arguments = ["-shared", "-fPIC", f"-I{HEADERS}", "kernel.cpp", "-o", "kernel.so"]
    command = [*compiler.command, *arguments]
    run_tool(command, folder, f"{shlex.join(command)} failed", _ADVICE)


@cache
def _tuned(found: Compiler, *, interleaves: bool) -> tuple[Compiler, str]:
    """The compiler with the best flags that it accepts, and its macros under those."""
    program = list(takewhile(lambda word: not word.startswith("-"), found.command))
    users_flags = found.command[len(program) :]  # They come last, and so win.
    for tuning in _TUNINGS[not interleaves :]:
        compiler = Compiler((*program, *_FLAGS, *tuning, *users_flags))
        if macros := compiler.macros():
            return compiler, macros
    raise BuildError(
        f"Simulating needs a C++ compiler, but {shlex.join(compiler.command)} does not run. "
        + _ADVICE
    )

"""What the benchmarks share. Each `bench_*.py` has a `rows()` that yields Rows."""

import importlib
import os
import resource
import shlex
import shutil
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from neuroenergetics_base.cache import cache_folder

MPI_PYTHON = "NEUROENERGETICS_MPI_PYTHON"
"""The variable that names a Python whose NEST has MPI."""

_COMPILER_FOR_AVX2 = """#!/bin/sh
for flag do
    shift
    case $flag in -march=native | -mtune=native) flag=${{flag%native}}haswell ;; esac
    set -- "$@" "$flag"
done
PATH={path} exec {compiler} "$@"
"""


@dataclass(frozen=True)
class Row:
    """Our cost and a peer's for one task, measured in the same run."""

    task: str
    peer: str
    ours: float
    theirs: float
    unit: str
    target: float | None = None
    """The least `speedup` that we aim for."""
    note: str = ""

    @property
    def speedup(self) -> float:
        return self.theirs / self.ours


def spawned_time() -> float:
    """The CPU seconds of the programs that this process has started and waited for."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def whole_time() -> float:
    """The CPU seconds of this process and of those programs."""
    return time.process_time() + spawned_time()


def cpu_seconds(
    work: Callable[[], object], repeats: int = 3, clock: Callable[[], float] = time.process_time
) -> float:
    """The least CPU time that `work` takes, by default in this process alone."""
    times = []
    for _ in range(repeats):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


def avx2_only(folder: Path) -> dict[str, str]:
    """The environment in which "this processor" is a Haswell, with compilers kept in `folder`.

    It reaches whatever is compiled here, and NumPy and Numba. Other wheels stay as they are.
    """
    path, chosen = os.environ["PATH"], os.environ.get("CXX")
    compilers = {
        name: name for name in ("g++", "c++", "clang++", "gcc", "cc") if shutil.which(name)
    }
    for name, compiler in (compilers | ({"chosen-c++": chosen} if chosen else {})).items():
        script = folder / name
        script.write_text(_COMPILER_FOR_AVX2.format(path=shlex.quote(path), compiler=compiler))
        script.chmod(0o755)
    wider = ("F", "CD", "_SKX", "_CLX", "_CNL", "_ICL", "_SPR")
    return ({"CXX": str(folder / "chosen-c++")} if chosen else {}) | {
        "PATH": f"{folder}{os.pathsep}{path}",
        "NEUROENERGETICS_CACHE": str(cache_folder() / "avx2"),
        "NPY_DISABLE_CPU_FEATURES": " ".join(f"AVX512{name}" for name in wider),
        "NUMBA_CPU_NAME": "haswell",
        "NUMBA_CPU_FEATURES": "",
        "OPENBLAS_CORETYPE": "Haswell",
    }


def on_ranks(ranks: int, *arguments: object) -> list[str]:
    """The command that runs the Python of `MPI_PYTHON` on so many ranks, of this machine only."""
    launch = """env OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
        OMP_WAIT_POLICY=passive mpirun --timeout 900 --mca mpi_yield_when_idle 1
        --oversubscribe --bind-to none --mca pml ob1 --mca btl self,vader
        --mca oob_tcp_if_include lo -n"""
    return [*launch.split(), str(ranks), os.environ[MPI_PYTHON], *map(str, arguments)]


def rows_of(name: str) -> list[Row]:
    """Run one benchmark, on one core unless it asks for more `CORES`."""
    os.dup2(2, 1)  # Simulators chatter on standard output, which is for the table.
    benchmark = importlib.import_module(f"benchmarks.bench_{name}")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-getattr(benchmark, "CORES", 1) :])
    return list(benchmark.rows())

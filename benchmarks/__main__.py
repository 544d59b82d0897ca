"""`python -m benchmarks [NAME ...]` runs `bench_NAME.py`, or all, and prints a Markdown table.

Each runs in a process of its own. With `--avx2`, ours and the peers are built for a processor that
has AVX2 and no wider vectors.
"""

import multiprocessing
import os
import sys
import tempfile
import traceback
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.measure import Row, avx2_only, rows_of

NAMES = sorted(
    path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py")
)


def line(row: Row) -> str:
    target = "" if row.target is None else f"{row.target:.3g}"
    if row.target is not None and row.speedup < row.target:
        target += " (missed)"
    costs = f"{figure(row.ours)} / {figure(row.theirs)} {row.unit}"
    return f"| {row.task} | {row.peer} | {costs} | {figure(row.speedup)} | {target} | {row.note} |"


def figure(number: float) -> str:
    return f"{float(f'{number:.3g}'):g}"


def main(arguments: list[str]) -> int:
    with tempfile.TemporaryDirectory() as folder:
        if "--avx2" in arguments:
            os.environ.update(avx2_only(Path(folder)))
        return table([name for name in arguments if name != "--avx2"])


def table(names: list[str]) -> int:
    if unknown := set(names) - set(NAMES):
        sys.exit(f"There is no benchmark {', '.join(unknown)}. Choose from: {', '.join(NAMES)}.")
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", PYNEST_QUIET="1")
    print("| task | peer | ours / peer | speed-up | target | note |\n|---|---|---|---|---|---|")
    status = 0
    for name in names or NAMES:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            try:
                print("\n".join(map(line, process.submit(rows_of, name).result())), flush=True)
            except Exception:
                traceback.print_exc()
                status = 1
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

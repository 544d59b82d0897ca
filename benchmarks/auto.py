"""The KD mean field at K = 15 in AUTO-07p, from Debian's packages `auto-07p` and `gfortran`.

AUTO's own program is called, without its Python front end. Each task starts from an equilibrium
of the paper, and gives AUTO the exact Jacobian.
"""

import subprocess
from pathlib import Path
from typing import NamedTuple

LIBRARY = Path("/usr/lib/auto-07p/lib")
_KINDS = {5: "LP", -21: "BT", -22: "CP", -31: "BT", -32: "GH"}
_CONSTANTS = {
    "NDIM": 3, "IPS": 1, "ILP": 1, "ISP": 2, "JAC": 1, "NMX": 2000, "NPR": 2000, "MXBF": 0,
    "NTST": 30, "NCOL": 4, "DS": 0.01, "DSMIN": 1e-6, "DSMAX": 0.1,
    "EPSL": 1e-7, "EPSU": 1e-7, "EPSS": 1e-5, "UZSTOP": {1: [-8, 0], 2: [1, 15]},
}  # fmt: skip


class Solution(NamedTuple):
    """A point that AUTO labels. `kind` is its code for a bifurcation, or empty."""

    kind: str
    eta_bar: float
    tau: float
    period: float


def build(folder: Path) -> None:
    """Compile the equations as AUTO's own commands do."""
    source = Path(__file__).with_name("kd_auto.f90")
    command = ["gfortran", "-O2", "-fopenmp", source, *LIBRARY.glob("*.o"), "-o", "kd"]
    subprocess.run(command, cwd=folder, check=True)


def diagram(folder: Path) -> list[Solution]:
    """The codimension-two points on the curves through the first fold and Hopf point."""
    _equilibria(folder, "eta_bar", {1: -2.7, 2: 2.9}, (0.14057721, -0.42831629, 0.7103918))
    found = [
        solution
        for start in ("LP1", "HB1")
        for step in (0.01, -0.01)
        for solution in _run(folder, IRS=start, ICP=[1, 2], ISW=2, ILP=0, DS=step)
    ]
    return [solution for solution in found if solution.kind]


def cycles(folder: Path, taus: list[float]) -> list[Solution]:
    """At `eta_bar = -1.6`, the cycles at `taus`, at their fold and at the lower Hopf point."""
    _equilibria(folder, "tau", {1: -1.6, 2: 8.15}, (0.18574832, 0.40009329, 0.3977964))
    return _run(folder, IRS="HB1", IPS=2, ICP=[2, 11], UZR={2: taus or [0]}, STOP=["LP2"])


def _equilibria(folder: Path, free: str, values: dict[int, float], state: tuple) -> None:
    """Follow an equilibrium, up in `eta_bar` or down in `tau`. Later runs start from its labels."""
    way = {"eta_bar": {"ICP": [1]}, "tau": {"ICP": [2], "DS": -0.01}}[free]
    _run(folder, IRS=0, PAR=values, U=dict(enumerate(state, 1)), **way)
    (folder / "fort.8").replace(folder / "fort.3")


def _run(folder: Path, **constants: object) -> list[Solution]:
    lines = (f"{name}={value!r}\n" for name, value in (_CONSTANTS | constants).items())
    (folder / "fort.2").write_text("".join(lines))
    subprocess.run(["./kd"], cwd=folder, check=True, capture_output=True)
    rows = (folder / "fort.8").read_text().splitlines()
    solutions = []
    while rows:  # A header gives the type, the number of rows and that of the parameters.
        header = [int(word) for word in rows[0].split()]
        block, rows = rows[1 : header[8] + 1], rows[header[8] + 1 :]
        values = [float(word) for word in " ".join(block).split()[-header[11] :]]
        solutions.append(Solution(_KINDS.get(header[2], ""), values[0], values[1], values[10]))
    return solutions

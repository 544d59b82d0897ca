"""Writes the tables of the docs that follow from the code: `make docs`.

They stand under each `<!-- verdicts: part -->`. The tables of parameters go into the reference.
"""

import re
import textwrap
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import brian_models
from brian_models.parameters import listing
from neuroenergetics.reproductions.expected import VERDICTS, expected, tally

_PAPERS = {
    "fardet": "[eLIF and mAdExp](models/elif-madexp.md)",
    "eydam": "[QIF cells and the ketogenic diet](models/kd-qif.md)",
    "bandyopadhyay": "[Ion exchange](models/ion-exchange.md)",
    "ranjan": "[Explosive synchronization](models/resource-kuramoto.md)",
}
_VERDICTS = re.compile(r"(<!-- verdicts: ([\w ]+) -->\n)(?:.+\n)*")


def _markdown(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return "".join(
        "| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |\n"
        for row in (header, ("---",) * len(header), *rows)
    )


def table(name: str) -> str:
    """The parameters and options of a model, under a line that names it."""
    model, rows = getattr(brian_models, name), []
    for symbol, default, allowed, meaning in listing(model.table, model.choices):
        if symbol in model.choices:
            default, allowed = f"`{default}`", ", ".join(f"`{x}`" for x in allowed.split(", "))
        rows.append((f"`{symbol}`", default, allowed, meaning))
    header = ("parameter", "default", "range", "meaning")
    return f"<!-- parameters: {name} -->\n" + _markdown(header, rows)


def _tally() -> str:
    claims = (claim for figure in expected().values() for claim in figure)
    return textwrap.fill(tally(claims), 100) + "\n"


def _papers() -> str:
    rows = []
    for name, paper in _PAPERS.items():
        claims = (x for key in expected() if key.startswith(f"{name}-") for x in expected()[key])
        counts = Counter(claim.verdict for claim in claims if not claim.ours)
        rows.append([f"`{name}`", paper, *(str(counts[verdict]) for verdict in VERDICTS)])
    return _markdown(("name", "paper", "hold", "do not", "no evidence"), rows)


def _misses(*, ours: bool) -> str:
    rows = [
        (f"`{name}`", claim.paper, claim.measured)
        for name, claims in expected().items()
        for claim in claims
        if claim.ours == ours and claim.verdict == "does not hold"
    ]
    return _markdown(("figure", "claim", "we measure"), rows)


_PARTS = {
    "tally": _tally,
    "papers": _papers,
    "misses of the papers": lambda: _misses(ours=False),
    "misses of our own": lambda: _misses(ours=True),
}


def with_tables(text: str) -> str:
    return _VERDICTS.sub(lambda place: place[1] + _PARTS[place[2]](), text)


if __name__ == "__main__":
    for page in Path(__file__).parent.rglob("*.md"):
        page.write_text(with_tables(page.read_text(encoding="utf-8")), encoding="utf-8")

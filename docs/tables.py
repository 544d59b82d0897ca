"""Writes the tables of the docs that follow from the code: `make docs`.

They stand under each `<!-- parameters: Model -->` and each `<!-- verdicts: part -->`.
`<!-- parameters: Model beyond Other -->` leaves out the rows that the two share.
"""

import re
import textwrap
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import brian_models
from brian_models.parameters import listing
from neuroenergetics.reproductions import runner
from neuroenergetics.reproductions.expected import VERDICTS, expected, tally

_PLACE = re.compile(r"<!-- parameters: ([\w ]+) -->\n(?:\|.*\n)*")
_VERDICTS = re.compile(r"(<!-- verdicts: ([\w ]+) -->\n)(?:.+\n)*")


def _markdown(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return "".join(
        "| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |\n"
        for row in (header, ("---",) * len(header), *rows)
    )


def table(name: str) -> str:
    model, *others = (getattr(brian_models, x) for x in name.split(" beyond "))
    shared = [row for other in others for row in listing(other.table, other.choices)]
    rows = []
    for symbol, default, allowed, meaning in listing(model.table, model.choices):
        if (symbol, default, allowed, meaning) in shared:
            continue
        if symbol in model.choices:
            default, allowed = f"`{default}`", ", ".join(f"`{x}`" for x in allowed.split(", "))
        rows.append((f"`{symbol}`", default, allowed, meaning))
    header = ("parameter", "default", "range", "meaning")
    return f"<!-- parameters: {name} -->\n" + _markdown(header, rows)


def _tally() -> str:
    claims = (claim for figure in expected().values() for claim in figure)
    return textwrap.fill(tally(claims), 100) + "\n"


def _figures() -> str:
    columns = [(False, verdict) for verdict in VERDICTS] + [(True, x) for x in VERDICTS[:2]]
    rows = []
    for figure in runner.find():
        counts = Counter((claim.ours, claim.verdict) for claim in expected()[figure.name])
        rows.append([f"`{figure.name}`", figure.title, *(str(counts[x] or "") for x in columns)])
    header = ("name", "shows", "hold", "do not", "no evidence", "ours: hold", "ours: do not")
    return _markdown(header, rows)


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
    "figures": _figures,
    "misses of the papers": lambda: _misses(ours=False),
    "misses of our own": lambda: _misses(ours=True),
}


def with_tables(text: str) -> str:
    text = _VERDICTS.sub(lambda place: place[1] + _PARTS[place[2]](), text)
    return _PLACE.sub(lambda place: table(place[1]), text)


if __name__ == "__main__":
    for page in Path(__file__).parent.rglob("*.md"):
        page.write_text(with_tables(page.read_text(encoding="utf-8")), encoding="utf-8")

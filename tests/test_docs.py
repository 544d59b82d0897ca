"""The README, the manual and the examples run as they are written."""

import io
import os
import re
import runpy
import subprocess
import sys
import tokenize
from decimal import Decimal
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))
FULL_FITS = "fitting.md", "resting-state.md"
PICTURES = runpy.run_path(ROOT / "docs" / "pictures.py")
code_of = PICTURES["code_of"]
NUMBER = re.compile(r"(?<![\w.])-?\d+(?:\.\d+)?(?:e[-+]?\d+)?")  # But not the 0 of E_0.
PRINT = re.compile(r"^( *)print\(")


def short(path):
    return str(path.relative_to(ROOT))


def run_script(script, folder, *arguments):
    environment = os.environ | {"MPLBACKEND": "Agg"}
    run = subprocess.run(
        [sys.executable, script, *arguments],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout[-2000:] + run.stderr[-4000:]
    return run.stdout


def comments_with_numbers(code):
    """Each such comment, by the index of its line."""
    tokens = tokenize.generate_tokens(io.StringIO(code).readline)
    comments = (token for token in tokens if token.type == tokenize.COMMENT)
    return {x.start[0] - 1: x.string for x in comments if NUMBER.search(x.string)}


def with_prints_kept(code):
    """Each `print` whose comment has a number writes to a file, named by the index of its line."""
    lines = code.splitlines()
    for i in comments_with_numbers(code):
        to_file = rf"\1(lambda *x: print(*x, file=open('{i}.printed', 'a'), flush=True))("
        lines[i] = PRINT.sub(to_file, lines[i])
    return "\n".join(lines)


def agrees(comment, printed):
    """Whether the comment's numbers were printed, in that order and to the digits that it has."""
    found = map(Decimal, NUMBER.findall(printed))
    return all(
        any(abs(x - stated) <= Decimal("0.5").scaleb(stated.as_tuple().exponent) for x in found)
        for stated in map(Decimal, NUMBER.findall(comment))
    )


@pytest.mark.parametrize(
    ("comment", "expected"),
    [
        ("# 504 spikes, and K_o2 is -69.6 mM", True),
        ("# -70", True),
        ("# 0.0012", True),
        ("# 505 spikes", False),
        ("# 69.6 mM", False),
        ("# -69.60 mM", False),
        ("# -69.6 mM, and 504 spikes", False),
    ],
)
def test_a_comment_is_compared_to_its_last_digit(comment, expected):
    assert agrees(comment, "504 [-69.58 1.23e-03]") == expected


@pytest.mark.slow
@pytest.mark.usefixtures("allen_folder", "recordings_folder")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=pytest.mark.release if page.name in FULL_FITS else ())
        for page in PAGES
        if code_of(page)
    ],
    ids=short,
)
def test_code_blocks_run(page, tmp_path):
    code = code_of(page)
    (tmp_path / "page.py").write_text(with_prints_kept(code))
    # Brian2 reads this file as it is imported. A page about another target chooses that itself.
    (tmp_path / "brian_preferences").write_text("codegen.target = 'numpy'")
    printed = run_script("page.py", tmp_path)
    for i, comment in comments_with_numbers(code).items():
        output = (tmp_path / f"{i}.printed").read_text()
        assert agrees(comment, output), f"{comment}, but it prints {output}"
    assert all((tmp_path / picture.name).exists() for picture in PICTURES["pictures_of"](page))
    if page == PICTURES["TUTORIAL"]:  # The mean field's prediction, which the text says holds.
        assert re.search(r"decline: (9|10)\d Hz\nAfter a recovery: 0 Hz", printed)


@pytest.mark.slow
@pytest.mark.usefixtures("allen_folder")
@pytest.mark.parametrize("example", EXAMPLES, ids=short)
def test_examples_run_quickly(example, tmp_path):
    assert '\nQUICK = "--quick" in sys.argv' in example.read_text("utf-8")
    run_script(example, tmp_path, "--quick")


@pytest.mark.release
@pytest.mark.usefixtures("allen_folder")
@pytest.mark.parametrize("example", EXAMPLES, ids=short)
def test_examples_run_at_full_size(example, tmp_path):
    run_script(example, tmp_path)


@pytest.fixture(scope="module")
def with_tables():
    return runpy.run_path(ROOT / "docs" / "tables.py")["with_tables"]


@pytest.mark.parametrize("page", PAGES, ids=short)
def test_links_lead_somewhere_and_tables_are_current(page, with_tables):
    text = page.read_text()
    prose = re.sub(r"```.*?```|`[^`]*`", "", text, flags=re.DOTALL)
    for link in re.findall(r"\]\((?!https?:|#)([^)#]+)", prose):
        assert (page.parent / link).exists(), link
    assert with_tables(text) == text, "Run `make docs`."


@pytest.mark.parametrize("page", PAGES, ids=short)
def test_only_a_print_has_numbers_in_its_comment(page):
    code = code_of(page)
    lines = [code.splitlines()[i] for i in comments_with_numbers(code)]
    assert [line for line in lines if not PRINT.match(line)] == []


def test_the_manual_can_be_read_in_an_evening():
    assert sum(len(page.read_text().split()) for page in PAGES) < 27_000


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [short(page) for page in PAGES[1:] if f"({short(page)})" not in readme] == []

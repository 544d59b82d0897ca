"""What Zensical does not check of the site: its menu, and the links to source files."""

import re
import runpy
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[1] / "docs"
SCRIPT = runpy.run_path(DOCS / "pages.py")


def test_the_menu_has_every_page_of_the_manual():
    listed = re.findall(r"\((\S+\.md)\)", "\n".join(SCRIPT["_menu"]([])))
    pages = {page.relative_to(DOCS).as_posix() for page in DOCS.rglob("*.md")}
    assert pages - set(listed) == set(), "Add them to the README's table under Manual."


def test_links_turn_to_the_site_or_to_text():
    text = "[a](../../README.md#limits), [b](../tutorial.md), [c](../../Makefile)"
    turned = "[a](../index.md#limits), [b](../tutorial.md), c (`Makefile`)"
    assert SCRIPT["_with_site_links"](text, "models/any.md") == turned


def test_a_link_to_a_missing_file_is_refused():
    with pytest.raises(FileNotFoundError, match=r"CONTRIBUTING\.md links to tests/gone\.py"):
        SCRIPT["_with_site_links"]("[a](tests/gone.py)", "contributing.md")

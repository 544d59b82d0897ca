"""Write the pages and the menu of the site into build/pages, from which Zensical builds it."""

import ast
import importlib
import inspect
import posixpath
import re
import runpy
import shutil
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

ROOT = Path(__file__).parents[1]
PACKAGES = ("brian_models", "nestml_models", "connectomes", "neuroenergetics")

_MODEL = "brian_models.model.Model"
_EXAMPLES = sorted((ROOT / "examples").glob("*.py"))
# The site's page for each file outside docs/ to which the manual links.
_OUTSIDE = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "contributing.md",
    "CHANGELOG.md": "changelog.md",
    "LICENSE": "licence.md",
    "CITATION.cff": "citation.md",
    "examples": "examples/index.md",
    **{f"examples/{path.name}": f"examples/{path.stem}.md" for path in _EXAMPLES},
}


def public() -> dict[str, dict[str, Any]]:
    """For each public module, its public functions, classes and constants by name."""
    found, waiting = {}, list(PACKAGES)
    while waiting:
        name = waiting.pop(0)
        with warnings.catch_warnings(action="ignore"):  # Those that Brian2 and TVB give on import.
            module = importlib.import_module(name)
            members = {member: getattr(module, member) for member in module.__all__}
        found[name] = {k: v for k, v in members.items() if not isinstance(v, ModuleType)}
        waiting += [v.__name__ for v in members.values() if isinstance(v, ModuleType)]
    return found


def write(folder: Path) -> None:
    """Fill `folder` anew with docs/, the README, the examples, the reference and the menu."""
    docs, modules = ROOT / "docs", public()
    pages = {x.relative_to(docs).as_posix(): x.read_text("utf-8") for x in docs.rglob("*.md")}
    pages |= {page: _outside(ROOT / path) for path, page in _OUTSIDE.items()}
    pages |= {f"reference/{x}.md": "\n".join(_reference(x, modules[x])) for x in modules}
    pages["reference/kinds.md"] = "# Kinds of value\n\n::: brian_models.definition.type_aliases\n"
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(docs, folder, ignore=shutil.ignore_patterns("*.py", "__pycache__"))
    for page, text in pages.items():
        (folder / page).parent.mkdir(exist_ok=True)
        (folder / page).write_text(_with_site_links(text, page), "utf-8")
    (folder / "SUMMARY.md").write_text("\n".join(_menu(modules)), "utf-8")


def _menu(modules: Iterable[str]) -> Iterator[str]:
    """The menu has the README's groups of pages."""
    groups = {}
    for line in (ROOT / "README.md").read_text("utf-8").partition("## Manual")[2].splitlines():
        pages = re.findall(r"\[([^]]+)\]\(([^)]+\.md)\)", line)
        if line.startswith("|") and pages:
            groups[line.split("|")[1].strip()] = {title: _page(path) for title, path in pages}
    examples = {path.name: f"examples/{path.stem}.md" for path in _EXAMPLES}
    groups["Examples"] = {"Overview": "examples/index.md", **examples}
    reference = {x.replace("neuroenergetics.", "ne."): f"reference/{x}.md" for x in modules}
    groups["Reference"] = {**reference, "Kinds of value": "reference/kinds.md"}
    about = {"Upgrading": "changelog.md", "Licence": "licence.md", "How to cite": "citation.md"}
    yield "- [Home](index.md)"
    for group, entries in {**groups, "About": about}.items():
        yield f"- {group}"
        yield from (f"    - [{title}]({page})" for title, page in entries.items())


def _with_site_links(markdown: str, here: str) -> str:
    """Links are written for the repository. Turn them to the site, or to text for source code."""
    source = next((path for path, name in _OUTSIDE.items() if name == here), f"docs/{here}")

    def turned(link: re.Match[str]) -> str:
        path = posixpath.normpath(posixpath.join(posixpath.dirname(source), link[2]))
        if not (ROOT / path).exists():  # Zensical checks only links to pages and pictures.
            raise FileNotFoundError(f"{source} links to {link[2]}, which does not exist.")
        if not (path in _OUTSIDE or path.startswith("docs/")):
            return f"{link[1]} (`{path}`)"
        relative = posixpath.relpath(_page(path), posixpath.dirname(here) or ".")
        return f"[{link[1]}]({relative}{link[3]})"

    return re.sub(r"(?<![\w\])}])\[([^]]*)\]\((?!https?:)([\w./-]+)(#[\w-]+|)\)", turned, markdown)


def _page(path: str) -> str:
    return _OUTSIDE.get(path, path.removeprefix("docs/"))


def _outside(path: Path) -> str:
    if path.is_dir():
        rows = (f"| [{x.name}](examples/{x.name}) | {_summary(x)} |\n" for x in _EXAMPLES)
        heading = (
            "# Examples\n\nWith `--quick`, each makes a small run that only shows that it works."
        )
        return f"{heading}\n\n| script | what it shows |\n|---|---|\n" + "".join(rows)
    text = path.read_text("utf-8")
    language = {".py": "python", ".cff": "yaml"}.get(path.suffix, "text")
    return text if path.suffix == ".md" else f"# {path.name}\n\n````{language}\n{text}````\n"


def _summary(script: Path) -> str:
    docstring = ast.get_docstring(ast.parse(script.read_text("utf-8"))) or ""
    return " ".join(docstring.partition("\n\n")[0].split())


def _reference(name: str, members: dict[str, Any]) -> Iterator[str]:
    table = runpy.run_path(str(ROOT / "docs" / "tables.py"))["table"]
    yield f"# {name}\n\n{inspect.getdoc(importlib.import_module(name))}\n"
    classes_first = name == "brian_models"
    in_order = sorted(members.items(), key=lambda x: inspect.isclass(x[1]) != classes_first)
    for member, value in in_order:
        if not (inspect.isclass(value) or inspect.isroutine(value)):
            continue
        is_model = name == "brian_models" and bool(getattr(value, "table", None))
        inherited = _own_methods(value) if is_model else "true"
        yield f"::: {value.__module__}.{value.__name__}"
        yield f"    options: {{heading_level: 2, inherited_members: {inherited}}}\n"
        if is_model:
            yield f"`{member}` also has all the methods of [Model](#{_MODEL}).\n"
            yield f"### Parameters of {member}\n\n" + table(member).partition("\n")[2]


def _own_methods(model: type) -> list[str]:
    """The methods from a model's hidden base classes. Those of all models stand under Model."""
    hidden = [vars(base) for base in model.__mro__[1:] if base.__name__.startswith("_")]
    return [x for base in hidden for x in base if inspect.isfunction(base[x]) and x[0] != "_"]


if __name__ == "__main__":
    write(ROOT / "build" / "pages")

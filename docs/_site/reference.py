"""A Sphinx extension that writes the reference from the definitions, so that each fact stands once."""

import argparse
import inspect
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from pkgutil import resolve_name

from sphinx.application import Sphinx

from sbart_dist import cli

DOCS = Path(__file__).parents[1]
CONFIGS = DOCS.parent / "conf"
GROUPS = ("model", "mcmc", "data", "cluster", "tracking", "experiment")


def public_names() -> dict[str, list[str]]:
    """The names that interface.md lists, by the module or class that holds them."""
    names: dict[str, list[str]] = {}
    for owner, listed in re.findall(
        r"^\| `([\w.]+)`[^|]*\|([^|]*)\|", (DOCS / "interface.md").read_text(), re.M
    ):
        names.setdefault(owner, []).extend(re.findall(r"`(\w+)`", listed))
    return names


def python_reference() -> Iterator[str]:
    names = public_names()
    for owner, listed in names.items():
        if inspect.isclass(found := resolve_name(owner)):
            members = ", ".join(name for name in listed if hasattr(found, name))
            yield f"## {found.__name__}"
            yield _autodoc(f"autoclass:: {owner}\n   :members: {members}")
            continue
        # A class with a row of its own has a section of its own.
        objects = {name: getattr(found, name) for name in listed if f"{owner}.{name}" not in names}
        yield f"## {owner}"
        for name, value in objects.items():
            if inspect.isclass(value):
                yield _autodoc(f"autoclass:: {owner}.{name}\n   :members:")
            elif callable(value):
                yield _autodoc(f"autofunction:: {owner}.{name}")


def command_reference() -> Iterator[str]:
    for name in cli._MODULES:
        parser = cli._command(name)[1]
        parser.formatter_class = lambda prog: argparse.HelpFormatter(prog, width=80)
        yield from (f"## {name}", f"```text\n{parser.format_help()}```")


def config_reference() -> Iterator[str]:
    yield from ("## Top-level keys", f"```yaml\n{(CONFIGS / 'config.yaml').read_text()}```")
    for group in GROUPS:
        yield f"## {group}"
        for file in sorted((CONFIGS / group).glob("*.yaml"), key=lambda file: (file.stem != "default", file)):
            yield from (f"### {group}={file.stem}", f"```yaml\n{file.read_text()}```")


def _autodoc(directive: str) -> str:
    return f"```{{eval-rst}}\n.. {directive}\n```"


_PARTS: dict[str, Callable[[], Iterator[str]]] = {
    "python": python_reference,
    "commands": command_reference,
    "config": config_reference,
}


def _fill_in(app: Sphinx, page: str, source: list[str]) -> None:
    """Replaces a comment such as <!-- reference: commands -->, which a Markdown viewer does not show."""
    source[0] = re.sub(r"<!-- reference: (\w+) -->", lambda part: "\n\n".join(_PARTS[part[1]]()), source[0])
    source[0] = re.sub(r"<!-- script: (\S+) -->", r"```{literalinclude} \1\n```", source[0])
    if page == "index":
        source[0] += "".join(_sidebar(source[0]))


def _sidebar(index: str) -> Iterator[str]:
    """The pages in the order, and under the headings, that the front page gives them."""
    for heading, text in re.findall(r"^## (.*?)\n(.*?)(?=^## |\Z)", index, re.M | re.S):
        pages = "\n".join(re.findall(r"^- \[.*?\]\((\S+)\.md\)", text, re.M))
        yield f"\n```{{toctree}}\n:hidden:\n:caption: {heading}\n\n{pages}\n```\n" if pages else ""


def setup(app: Sphinx) -> None:
    app.connect("source-read", _fill_in)

"""Every name in the tables of docs/interface.md exists, and is documented."""

import inspect
import re
from pathlib import Path
from pkgutil import resolve_name

import sbart_dist

PAGE = (Path(__file__).parents[2] / "docs" / "interface.md").read_text(encoding="utf-8")


def rows_of(heading):
    """For each row of the section's tables, the names in each cell."""
    section = PAGE.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    lines = [line for line in section.splitlines() if line.startswith("|") and "`" in line]
    assert lines
    return [[re.findall(r"`([^`]+)`", cell) for cell in line.split("|")[1:-1]] for line in lines]


def has_member(owner, name):
    """An instance's attribute counts if a class of ours sets or declares it."""
    if hasattr(owner, name):
        return True
    classes = [each for each in getattr(owner, "__mro__", []) if each.__module__.startswith("sbart_dist")]
    return any(
        re.search(rf"self\.{name}\b[^=\n(]* = |^    {name}: ", inspect.getsource(each), re.M)
        for each in classes
    )


def test_its_python_names_exist():
    lost = [
        f"{owner}.{name}"
        for [owner], names, _ in rows_of("Python")
        for name in names
        if not has_member(resolve_name(owner), name)
    ]
    assert lost == []
    assert not has_member(sbart_dist.SBARTDensity, "never_there_")


def test_every_public_call_describes_its_parameters():
    undescribed = []
    for [owner], names, _ in rows_of("Python"):
        for name in names:
            found = getattr(resolve_name(owner), name, None)
            if callable(found) and getattr(found, "__module__", "").startswith("sbart_dist"):
                text = inspect.getdoc(found) or ""
                takes = inspect.signature(found).parameters if inspect.isroutine(found) else ()
                described = text.partition("Parameters\n---")[2]
                lacking = [one for one in takes if one != "self" and not re.search(rf"\b{one}\b", described)]
                undescribed += [f"{owner}.{name}{lacking}"] * bool(lacking or not text)
    assert undescribed == []


def test_it_lists_all_that_the_package_and_its_plots_export():
    listed = {f"{owner}.{name}" for [owner], names, _ in rows_of("Python") for name in names}
    modules = ("sbart_dist", "sbart_dist.report")
    assert {
        f"{module}.{name}" for module in modules for name in resolve_name(module).__all__
    } - listed == set()

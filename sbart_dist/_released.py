"""Keeps every import path of a release working, wherever its names live now.

After a move, add the old module to _released.toml; `tests/released` fails until you do. The package's own code
never imports through these paths. Configs do, since a `_target_` string is part of its setting's seeds.
"""

import sys
import tomllib
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

_PREFIX = "sbart_dist."

_TABLES = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
_HOMES: dict[str, str] = _TABLES["modules"]
_RENAMED: dict[str, dict[str, str]] = _TABLES["names"]


def install_forwarders() -> None:
    sys.meta_path.insert(0, _Finder())


class _Finder(MetaPathFinder):
    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        if not name.startswith(_PREFIX) or name.removeprefix(_PREFIX) not in _HOMES:
            return None
        was_package = any(f"{_PREFIX}{old}".startswith(f"{name}.") for old in _HOMES)
        spec = PathFinder.find_spec(name, path) or ModuleSpec(name, None, is_package=was_package)
        spec.loader = _Forwarding(spec.loader)
        return spec


class _Forwarding(Loader):
    """Loads the module, if there still is one, and lets it look elsewhere for the names that it lacks."""

    def __init__(self, loader: Loader | None) -> None:
        self._loader = loader

    def exec_module(self, module: ModuleType) -> None:
        if self._loader is not None:
            self._loader.exec_module(module)
        vars(module)["__getattr__"] = lambda name: _look_up(module, name)


def _look_up(module: ModuleType, name: str) -> Any:
    old = module.__name__.removeprefix(_PREFIX)
    renamed = _RENAMED.get(old, {})
    homes = (vars(import_module(_PREFIX + home)) for home in _HOMES[old].split())
    if name == "__all__":
        return [each for home in homes for each in home if not each.startswith("_")] + list(renamed)
    # `from package import submodule` asks here first, and must not set off the homes' imports.
    is_submodule = PathFinder.find_spec(name, vars(module).get("__path__", [])) is not None
    if not name.startswith("__") and not is_submodule:
        for home in homes:
            if (new := renamed.get(name, name)) in home:
                return home[new]
    raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

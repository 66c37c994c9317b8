"""Where compiled kernels are kept, so that they never go stale and never stop a fit."""

import ast
import os
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from numba.core.codegen import get_host_cpu_features

from sbart_dist.source_digest import PACKAGE, digest_of


@cache
def cache_folder(sources: Path) -> Path:
    """A writable folder for the entry points in `sources`, named after all that their machine code depends on.

    numba alone misses edits to a callee in another file. It does tell CPUs apart, but two types that compile
    into one folder at once can leave one's index pointing at the other's code.
    """
    digest = digest_of(
        reachable_sources(sources.rglob("*.py")), f"{numba.__version__} {np.__version__} {_cpu()}"
    )
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache, "sbart-dist", digest)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        _warn_unwritable(folder, error.strerror)
        return Path(tempfile.mkdtemp(prefix="sbart-dist-"))
    return folder


def reachable_sources(files: Iterable[Path]) -> set[Path]:
    """The files, and every module of this package that they import, however indirectly."""
    found: set[Path] = set()
    waiting = list(files)
    while waiting:
        if (path := waiting.pop()) not in found:
            found.add(path)
            waiting += _imported_files(path)
    return found


def forgive_failed_saves(dispatcher: Any, folder: Path) -> None:
    """The kernel is compiled and usable by the time that numba saves it."""
    save = dispatcher._cache.save_overload

    def try_to_save(signature: Any, compiled: Any) -> None:
        try:
            save(signature, compiled)
        except OSError as error:
            _warn_unwritable(folder, error.strerror)

    dispatcher._cache.save_overload = try_to_save


def _imported_files(path: Path) -> Iterator[Path]:
    for statement in ast.parse(path.read_bytes()).body:
        if isinstance(statement, ast.ImportFrom):
            modules = [str(statement.module), *(f"{statement.module}.{a.name}" for a in statement.names)]
        else:
            modules = [a.name for a in statement.names] if isinstance(statement, ast.Import) else []
        for package, *parts in (module.split(".") for module in modules):
            if package == PACKAGE.name and (file := PACKAGE.joinpath(*parts).with_suffix(".py")).is_file():
                yield file


def _cpu() -> str:
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    return f"{name or llvm.get_host_cpu_name()} {get_host_cpu_features() if features is None else features}"


@cache
def _warn_unwritable(folder: Path, reason: str | None) -> None:
    warnings.warn(
        f"Compiled kernels cannot be saved in {folder} ({reason}), so each process compiles them again. "
        "Set NUMBA_CACHE_DIR to a folder that has room.",
        stacklevel=2,
    )

"""A worker or a notebook can outlive an edit to the user's module, and must not go on with the old one."""

import importlib
import linecache
import os
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from importlib.util import cache_from_source

import psutil

from sbart_dist.errors import InputError
from sbart_dist.targets.fingerprints import code_of
from sbart_dist.targets.interactive import is_interactive

_LOADED: dict[str, str] = {}  # each target's fingerprint, as this process last saw it
_SEEN: dict[str, tuple[str, int]] = {}  # each module's file, and when that had last changed
_CACHES: list[Callable[[], None]] = []


def clear_on_reload(*clear: Callable[[], None]) -> None:
    """Register caches that hold objects of the user's classes."""
    _CACHES.extend(clear)


def use_code(fingerprints: Mapping[str, str]) -> None:
    """Make sure that importing each target gives the code of that fingerprint."""
    for target, fingerprint in fingerprints.items():
        if _LOADED.get(target) == fingerprint:
            continue
        if is_interactive(target):  # it has been defined anew
            _LOADED[target] = fingerprint
            _clear_caches()
            continue
        importlib.invalidate_caches()
        if (code := code_of(target)) is None:  # shipped to this worker in some other way
            _LOADED[target] = fingerprint
            continue
        if code.fingerprint != fingerprint:
            raise InputError(
                f"the code of {target} is not what the study began with: was it edited meanwhile?"
            )
        if any(_is_outdated(module, file) for module, file in code.files.items()):
            _forget(code.files)
        _SEEN.update({module: _version(file) for module, file in code.files.items()})
        _LOADED[target] = fingerprint


def _version(file: str) -> tuple[str, int]:
    return file, os.stat(file).st_mtime_ns


def _is_outdated(module: str, file: str) -> bool:
    """Of a module that was imported before we looked, we only know whether it was edited since this process began."""
    if module not in sys.modules:
        return False
    if module in _SEEN:
        return _SEEN[module] != _version(file)
    return os.stat(file).st_mtime > psutil.Process().create_time()


def _forget(files: Mapping[str, str]) -> None:
    for module, file in files.items():
        sys.modules.pop(module, None)
        parent, _, name = module.rpartition(".")
        if parent in sys.modules:
            vars(sys.modules[parent]).pop(name, None)
        with suppress(OSError):  # Python compares its bytecode with the source only by second and size
            os.unlink(cache_from_source(file))
    linecache.clearcache()
    _clear_caches()


def _clear_caches() -> None:
    for clear in _CACHES:
        clear()

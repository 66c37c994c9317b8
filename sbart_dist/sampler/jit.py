"""Shared compiler options, and a kernel cache that cannot go stale."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from sbart_dist.sampler.pipeline import inner_pipeline

Function = TypeVar("Function", bound=Callable[..., Any])

# NaN and infinity keep their meaning, so that a broken proposal is rejected.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
_INNER_OPTIONS = {**_OPTIONS, "_nrt": False, "no_cpython_wrapper": True, "pipeline_class": inner_pipeline()}


def kernel(function: Function) -> Function:
    """Compile an inner routine. It may not allocate; in return it pays for no reference counting."""
    return cast(Function, numba.njit(forceinline=False, **_INNER_OPTIONS)(function))  # else inherited


def inlined(function: Function) -> Function:
    """Compile a small inner routine into each of its callers."""
    return cast(Function, numba.njit(forceinline=True, **_INNER_OPTIONS)(function))


def entry_point(function: Function) -> Function:
    """Compile a routine that Python calls, and cache it on disk. It may allocate."""
    previous = numba.config.CACHE_DIR
    folder = cache_folder(Path(function.__code__.co_filename).parent)
    numba.config.CACHE_DIR = str(folder)  # numba reads this as it decorates; other packages keep their own
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = previous


@cache
def cache_folder(sources: Path) -> Path:
    """A writable folder named after the sources: numba alone misses edits to a callee in another file."""
    digest = hashlib.sha256(f"{numba.__version__} {np.__version__}".encode())
    for path in sorted({*sources.glob("*.py"), Path(__file__)}):
        digest.update(path.read_bytes())
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache, "sbart-dist", digest.hexdigest()[:16])
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return Path(tempfile.mkdtemp(prefix="sbart-dist-"))
    return folder

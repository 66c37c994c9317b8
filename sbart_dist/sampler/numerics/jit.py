"""The three ways in which a routine is compiled."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from sbart_dist.sampler.numerics.cache import cache_folder, forgive_failed_saves
from sbart_dist.sampler.numerics.pipeline import inner_pipeline

Function = TypeVar("Function", bound=Callable[..., Any])

# NaN and infinity keep their meaning, so that a broken proposal is rejected.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
_INNER_OPTIONS = {**_OPTIONS, "_nrt": False, "no_cpython_wrapper": True, "pipeline_class": inner_pipeline()}

# numba compiles a callee anew for each literal that it is given. These make ordinary values of them.
plain_int = cast(Callable[[int], int], np.int64)
plain_bool = cast(Callable[[bool], bool], np.bool_)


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
        dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = previous
    forgive_failed_saves(dispatcher, folder)
    return cast(Function, dispatcher)

"""Checks that the baselines make on their settings and packages, before any work starts."""

from importlib.util import find_spec

import numpy as np

from sbart_dist.errors import InputError


def whole_number(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"model.{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def require_package(name: str) -> None:
    if find_spec(name) is None:
        raise InputError(
            f"this model needs the package {name}, which is not installed. "
            'It comes with the extra "peers": run pip install ".[peers]" in a clone of sbart-dist'
        )

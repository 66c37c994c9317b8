"""Checks that the baselines make on their settings and packages, before any work starts."""

from importlib.util import find_spec

import numpy as np

from sbart_dist.errors import InputError


def whole_number(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"model.{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def positive_number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < np.inf:
        raise InputError(f"model.{name} must be a positive number, not {value!r}")
    return float(value)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"model.{name} must be true or false, not {value!r}")
    return value


def one_of(name: str, value: str, options: tuple[str, ...]) -> str:
    if value not in options:
        raise InputError(f"model.{name} must be one of {', '.join(options)}, not {value!r}")
    return value


def require_package(name: str) -> None:
    if find_spec(name) is None:
        raise InputError(
            f"this model needs the package {name}, which is not installed. "
            'It comes with the extra "peers": run pip install ".[peers]" in a clone of sbart-dist'
        )

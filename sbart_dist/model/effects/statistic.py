"""What is asked of a distribution: its mean, quantiles, or its values on a grid."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from sbart_dist.errors import InputError
from sbart_dist.model.posterior import checked_levels

# For each kind, one of the `QUANTITIES`, the argument that gives its points, and their column in a table.
_KINDS = {
    "mean": ("mean", None, None),
    "quantile": ("quantile", "level", "level"),
    "exceedance": ("survival", "threshold", "threshold"),
    "density": ("density", "grid", "y"),
    "cdf": ("cdf", "grid", "y"),
    "survival": ("survival", "grid", "y"),
}


class Statistic(NamedTuple):
    quantity: str
    points: np.ndarray  # levels, or values of y; none for the mean
    column: str | None

    @classmethod
    def of(cls, kind: str, **arguments: ArrayLike | None) -> Self:
        """`arguments` are `level`, `threshold` and `grid`, of which a kind takes at most one."""
        if not isinstance(kind, str) or kind not in _KINDS:
            raise InputError(f"kind must be one of {', '.join(_KINDS)}, not {kind!r}")
        quantity, needed, column = _KINDS[kind]
        for name, value in arguments.items():
            if name != needed and value is not None:
                kinds = " or ".join(repr(other) for other, about in _KINDS.items() if about[1] == name)
                raise InputError(f"kind={kind!r} takes no {name}; that goes with kind={kinds}")
        if needed is None:
            return cls(quantity, np.empty(0), None)
        if arguments.get(needed) is None:
            raise InputError(f"kind={kind!r} needs a {needed}")
        points = _numbers(needed, arguments[needed])
        return cls(quantity, checked_levels(points, 1)[0] if kind == "quantile" else points, column)


def _numbers(name: str, given: ArrayLike | None) -> np.ndarray:
    try:
        points = np.atleast_1d(np.asarray(given, dtype=np.float64))
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim != 1 or not points.size or np.isnan(points).any():
        raise InputError(f"{name} must be a number or a list of numbers, not {given!r}")
    return points

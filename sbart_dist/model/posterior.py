"""Summaries of a posterior over conditional densities, built on three primitives that each method supplies."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from sbart_dist.errors import InputError

Quantity = Literal["density", "log_density", "cdf"]

_VALUES_PER_CHUNK = 2_000_000  # bounds the memory of any summary, whatever the number of rows
_PILOT_DRAWS = 16
_NODE_LEVELS = ndtr(np.linspace(-4.75, 4.75, 64))
_NODES = 128
_TINY = 1e-7  # the resolution of a single-precision distribution function


class Posterior(ABC):
    """Draws of f(y | x). Methods ending in `_draws` put the draw first; the rest describe the mean density."""

    n_draws: int
    # Moments clip y to this range: with heavy tails they need not exist otherwise.
    moment_range: tuple[float, float] = (-np.inf, np.inf)

    @abstractmethod
    def _encode(self, X: pd.DataFrame) -> Any:
        """The rows in the form that `_evaluate` and `_span` take."""

    @abstractmethod
    def _evaluate(
        self, rows: Any, y: np.ndarray, quantity: Quantity, draws: np.ndarray, average: bool
    ) -> np.ndarray:
        """The quantity at y (rows, points) for the indexed draws: (draws, rows, points).

        With `average`, that of the draws' mean density instead: (rows, points).
        """

    @abstractmethod
    def _span(self, rows: Any, draws: np.ndarray) -> np.ndarray:
        """Increasing y values (rows, a few hundred) that cover nearly all the mass of the indexed draws."""

    def density(self, X: pd.DataFrame, grid: ArrayLike) -> np.ndarray:
        """(rows, points), for a grid of shape (points,) or (rows, points)."""
        return self._on_grid(X, grid, "density", average=True)

    def density_draws(self, X: pd.DataFrame, grid: ArrayLike) -> np.ndarray:
        return self._on_grid(X, grid, "density", average=False)

    def cdf(self, X: pd.DataFrame, grid: ArrayLike) -> np.ndarray:
        return self._on_grid(X, grid, "cdf", average=True)

    def cdf_draws(self, X: pd.DataFrame, grid: ArrayLike) -> np.ndarray:
        return self._on_grid(X, grid, "cdf", average=False)

    def log_density(self, X: pd.DataFrame, y: ArrayLike) -> np.ndarray:
        """(rows,): the log of the mean density at each row's own y."""
        return self._on_grid(X, np.reshape(y, (-1, 1)), "log_density", average=True)[:, 0]

    def quantiles(self, X: pd.DataFrame, levels: ArrayLike) -> np.ndarray:
        """(rows, levels), for levels of shape (levels,) or (rows, levels)."""
        return self.summary(X, levels)[2]

    def quantile_draws(self, X: pd.DataFrame, levels: ArrayLike) -> np.ndarray:
        wanted = _checked_levels(levels, len(X))
        return self._from_cdf(X, lambda part, y, cdf: _invert(y, cdf, wanted[part]), average=False)

    def mean(self, X: pd.DataFrame) -> np.ndarray:
        return self.summary(X, [])[0]

    def mean_draws(self, X: pd.DataFrame) -> np.ndarray:
        return self._from_cdf(X, lambda _, y, cdf: self._moments(y, cdf), average=False)[..., 0]

    def summary(self, X: pd.DataFrame, levels: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Mean (rows,), standard deviation (rows,) and quantiles (rows, levels), in one pass."""
        wanted = _checked_levels(levels, len(X))

        def summarise(part: slice, y: np.ndarray, cdf: np.ndarray) -> np.ndarray:
            return np.hstack([self._moments(y, cdf), _invert(y, cdf, wanted[part])])

        table = self._from_cdf(X, summarise, average=True)
        return table[:, 0], table[:, 1], table[:, 2:]

    def _on_grid(self, X: pd.DataFrame, grid: ArrayLike, quantity: Quantity, average: bool) -> np.ndarray:
        y = _per_row(grid, len(X), "y values")
        every = np.arange(self.n_draws)
        result = np.empty(y.shape if average else (self.n_draws, *y.shape))
        for part, rows in self._chunks(X, y.shape[1] * (1 if average else self.n_draws)):
            result[..., part, :] = self._evaluate(rows, y[part], quantity, every, average)
        return result

    def _from_cdf(
        self, X: pd.DataFrame, reduce: Callable[[slice, np.ndarray, np.ndarray], np.ndarray], average: bool
    ) -> np.ndarray:
        every = np.arange(self.n_draws)
        parts = []
        for part, rows in self._chunks(X, _NODES * (1 if average else self.n_draws)):
            y = self._nodes(rows)
            parts.append(reduce(part, y, self._evaluate(rows, y, "cdf", every, average)))
        return np.concatenate(parts, axis=-2)

    def _chunks(self, X: pd.DataFrame, values_per_row: int) -> Iterator[tuple[slice, Any]]:
        if len(X) == 0:
            raise InputError("there are no rows to predict")
        size = int(np.clip(_VALUES_PER_CHUNK // max(values_per_row, 1), 1, 2048))
        for start in range(0, len(X), size):
            part = slice(start, start + size)
            yield part, self._encode(X.iloc[part])

    def _nodes(self, rows: Any) -> np.ndarray:
        """Where to tabulate each row's distribution function, judged from a few draws.

        Half the nodes sit at quantiles, to follow the tails; half are evenly spaced, to follow gaps between modes.
        """
        pilot = evenly_spaced(self.n_draws, _PILOT_DRAWS)
        span = self._span(rows, pilot)
        cdf = self._evaluate(rows, span, "cdf", pilot, True)
        at_levels = _invert(span, cdf, np.broadcast_to(_NODE_LEVELS, (len(span), len(_NODE_LEVELS))))
        even = np.linspace(at_levels[:, 14], at_levels[:, -15], _NODES - len(_NODE_LEVELS), axis=1)
        return np.sort(np.hstack([at_levels, even[:, 1:-1], span[:, [0, -1]]]), axis=1)

    def _moments(self, y: np.ndarray, cdf: np.ndarray) -> np.ndarray:
        y = np.clip(y, *self.moment_range)
        mass = np.diff(cdf, axis=-1)
        mass /= mass.sum(axis=-1, keepdims=True)
        middle = (y[:, 1:] + y[:, :-1]) / 2
        mean = (mass * middle).sum(axis=-1)
        variance = (mass * (middle - mean[..., None]) ** 2).sum(axis=-1)
        return np.stack([mean, np.sqrt(np.maximum(variance, 0))], axis=-1)


def evenly_spaced(count: int, most: int) -> np.ndarray:
    """At most `most` indices below `count`, spread evenly."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)


def _invert(y: np.ndarray, cdf: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Quantiles from a tabulated cdf (..., rows, nodes), interpolated in normal scores, where it is straighter."""
    scores = ndtri(np.clip(np.maximum.accumulate(cdf, axis=-1), _TINY, 1 - _TINY))
    wanted = ndtri(np.clip(levels, 2 * _TINY, 1 - 2 * _TINY))
    result = np.empty((*cdf.shape[:-1], levels.shape[1]))
    if result.size:
        for index in np.ndindex(cdf.shape[:-1]):
            result[index] = np.interp(wanted[index[-1]], scores[index], y[index[-1]])
    return result


def _per_row(values: ArrayLike, n_rows: int, what: str) -> np.ndarray:
    array = np.atleast_1d(np.asarray(values, dtype=np.float64))
    if array.ndim > 2 or (array.ndim == 2 and len(array) != n_rows):
        raise InputError(f"the {what} have shape {array.shape}, which does not fit {n_rows} rows")
    if np.isnan(array).any():
        raise InputError(f"the {what} hold a missing value")
    return np.broadcast_to(array, (n_rows, array.shape[-1]))


def _checked_levels(levels: ArrayLike, n_rows: int) -> np.ndarray:
    wanted = _per_row(levels, n_rows, "quantile levels")
    if ((wanted <= 0) | (wanted >= 1)).any():
        raise InputError("quantile levels must lie strictly between 0 and 1")
    return wanted

"""Summaries of a posterior over conditional densities, built on three primitives that each method supplies."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr

from sbart_dist.errors import InputError
from sbart_dist.model.tabulated import RESOLUTION, clipped_for_moments, invert, moments

Quantity = Literal["density", "log_density", "cdf"]

_VALUES_PER_CHUNK = 2_000_000  # bounds the memory of any summary, whatever the number of rows
_VALUES_PER_BATCH = 500_000
_PILOT_DRAWS = 16
_NODE_LEVELS = ndtr(np.linspace(-4.75, 4.75, 64))
_NODES = 128
_CRPS_LEVELS = (np.arange(1000) + 0.5) / 1000


class Posterior(ABC):
    """Draws of f(y | x). Methods ending in `_draws` put the draw first; the rest describe the mean density.

    Attributes
    ----------
    n_draws : int
        How many draws it holds, of all chains together.
    """

    n_draws: int
    # Moments clip y to this range, widened for a row whose bulk nears it: with heavy tails they need not exist.
    moment_range: tuple[float, float] = (-np.inf, np.inf)
    bulk_is_quartiles = False  # see `clipped_for_moments`
    has_jumps = False  # whether single values of y have a probability, as counts and point masses do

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
        """The posterior mean of f(y | x).

        Parameters
        ----------
        X : pandas.DataFrame of shape (rows, predictors)
            With the training columns.
        grid : array of shape (points,) or (rows, points)
            Values of y.

        Returns
        -------
        ndarray of shape (rows, points)
        """
        return self._on_grid(X, grid, "density", average=True)

    def density_draws(self, X: pd.DataFrame, grid: ArrayLike) -> np.ndarray:
        """Each draw's f(y | x).

        Parameters
        ----------
        X : pandas.DataFrame of shape (rows, predictors)
            With the training columns.
        grid : array of shape (points,) or (rows, points)
            Values of y.

        Returns
        -------
        ndarray of shape (draws, rows, points)
        """
        return self._on_grid(X, grid, "density", average=False)

    def log_density_draws(self, X: pd.DataFrame, grid: ArrayLike) -> np.ndarray:
        """Each draw's log f(y | x).

        Parameters
        ----------
        X : pandas.DataFrame of shape (rows, predictors)
            With the training columns.
        grid : array of shape (points,) or (rows, points)
            Values of y.

        Returns
        -------
        ndarray of shape (draws, rows, points)
        """
        return self._on_grid(X, grid, "log_density", average=False)

    def cdf(self, X: pd.DataFrame, grid: ArrayLike) -> np.ndarray:
        """The posterior mean of P(Y <= y | x).

        Parameters
        ----------
        X : pandas.DataFrame of shape (rows, predictors)
            With the training columns.
        grid : array of shape (points,) or (rows, points)
            Values of y.

        Returns
        -------
        ndarray of shape (rows, points)
        """
        return self._on_grid(X, grid, "cdf", average=True)

    def cdf_draws(self, X: pd.DataFrame, grid: ArrayLike) -> np.ndarray:
        """Each draw's P(Y <= y | x).

        Parameters
        ----------
        X : pandas.DataFrame of shape (rows, predictors)
            With the training columns.
        grid : array of shape (points,) or (rows, points)
            Values of y.

        Returns
        -------
        ndarray of shape (draws, rows, points)
        """
        return self._on_grid(X, grid, "cdf", average=False)

    def cdf_below(self, X: pd.DataFrame, grid: ArrayLike) -> np.ndarray:
        """P(Y < y), which is less than `cdf` at a value that has a probability."""
        return self.cdf(X, self._just_below(per_row(grid, len(X), "y values")))

    def probability(self, X: pd.DataFrame, values: ArrayLike, average: bool = True) -> np.ndarray:
        """P(Y = y): (rows, values), or (draws, rows, values)."""
        y = per_row(values, len(X), "y values")
        return self._between(X, y, y, average)

    def pit(
        self, X: pd.DataFrame, y: ArrayLike, uniform: ArrayLike, upper: ArrayLike | None = None
    ) -> np.ndarray:
        """F(y | x) for each row. `uniform` places it within a jump, or within a censored row's interval."""
        low, high = np.reshape(y, (-1, 1)), np.reshape(y if upper is None else upper, (-1, 1))
        below, above = self.cdf(X, np.hstack([self._just_below(low), high])).T
        return below + np.asarray(uniform) * (above - below)

    def crps(self, X: pd.DataFrame, y: ArrayLike) -> np.ndarray:
        """(rows,): the continuous ranked probability score, as twice the mean pinball loss of the quantiles."""
        error = np.reshape(y, (-1, 1)) - self.quantiles(X, _CRPS_LEVELS)
        return 2 * (error * (_CRPS_LEVELS - (error < 0))).mean(axis=1)

    def log_likelihood(
        self, X: pd.DataFrame, y: ArrayLike, upper: ArrayLike | None = None, average: bool = True
    ) -> np.ndarray:
        """As `log_density`, but the log of its interval's probability for a censored row. Or (draws, rows)."""
        low, high = np.reshape(y, (-1, 1)), np.reshape(y if upper is None else upper, (-1, 1))
        exact = (low == high)[:, 0]
        result = np.empty(low.shape if average else (self.n_draws, *low.shape))
        if exact.any():
            result[..., exact, :] = self._on_grid(X[exact], low[exact], "log_density", average)
        if not exact.all():
            probability = self._between(X[~exact], low[~exact], high[~exact], average)
            result[..., ~exact, :] = np.log(np.maximum(probability, RESOLUTION))
        return result[..., 0]

    def hazard(self, X: pd.DataFrame, times: ArrayLike, average: bool = True) -> np.ndarray:
        """f(t) / P(Y >= t): (rows, times), or (draws, rows, times). NaN where next to nothing survives."""
        t = per_row(times, len(X), "times")
        at_risk = 1 - self._on_grid(X, self._just_below(self._recorded(t)), "cdf", average)
        density = np.exp(self._on_grid(X, t, "log_density", average))
        is_resolved = (at_risk if average else at_risk.mean(axis=0)) > 100 * RESOLUTION
        return np.where(is_resolved, density / np.maximum(at_risk, RESOLUTION), np.nan)

    def log_density(self, X: pd.DataFrame, y: ArrayLike) -> np.ndarray:
        """The log of the mean density at each row's own y.

        Parameters
        ----------
        X : pandas.DataFrame of shape (rows, predictors)
            With the training columns.
        y : array of shape (rows,)
            Each row's outcome.

        Returns
        -------
        ndarray of shape (rows,)
        """
        return self._on_grid(X, np.reshape(y, (-1, 1)), "log_density", average=True)[:, 0]

    def quantiles(self, X: pd.DataFrame, levels: ArrayLike) -> np.ndarray:
        """Quantiles of the mean density.

        Parameters
        ----------
        X : pandas.DataFrame of shape (rows, predictors)
            With the training columns.
        levels : array of shape (levels,) or (rows, levels)
            Quantile levels, between 0 and 1.

        Returns
        -------
        ndarray of shape (rows, levels)
        """
        return self.summary(X, levels)[2]

    def quantile_draws(self, X: pd.DataFrame, levels: ArrayLike) -> np.ndarray:
        """Each draw's quantiles.

        Parameters
        ----------
        X : pandas.DataFrame of shape (rows, predictors)
            With the training columns.
        levels : array of shape (levels,) or (rows, levels)
            Quantile levels, between 0 and 1.

        Returns
        -------
        ndarray of shape (draws, rows, levels)
        """
        return self._summaries(X, levels, average=False)[..., 2:]

    def mean(self, X: pd.DataFrame) -> np.ndarray:
        """The mean of y under the mean density.

        Parameters
        ----------
        X : pandas.DataFrame of shape (rows, predictors)
            With the training columns.

        Returns
        -------
        ndarray of shape (rows,)
        """
        return self.summary(X, [])[0]

    def mean_draws(self, X: pd.DataFrame) -> np.ndarray:
        """Each draw's mean of y.

        Parameters
        ----------
        X : pandas.DataFrame of shape (rows, predictors)
            With the training columns.

        Returns
        -------
        ndarray of shape (draws, rows)
        """
        return self._summaries(X, [], average=False)[..., 0]

    def summary(self, X: pd.DataFrame, levels: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The moments and quantiles of the mean density, in one pass.

        Parameters
        ----------
        X : pandas.DataFrame of shape (rows, predictors)
            With the training columns.
        levels : array of shape (levels,) or (rows, levels)
            Quantile levels, between 0 and 1.

        Returns
        -------
        mean, sd : ndarray of shape (rows,)
        quantiles : ndarray of shape (rows, levels)
        """
        table = self._summaries(X, levels, average=True)
        return table[:, 0], table[:, 1], table[:, 2:]

    def sum_over_rows(
        self, X: pd.DataFrame, weights: np.ndarray, grid: np.ndarray, quantity: Quantity
    ) -> np.ndarray:
        """Each draw's weighted sum of the rows' densities or distribution functions: (draws, points)."""
        batches = self._by_draws(self._encode(X), per_row(grid, len(X), "y values"), quantity)
        return np.vstack([weights @ values for _, values in batches])

    def _by_draws(
        self, rows: Any, y: np.ndarray, quantity: Quantity
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """A few draws' indices at a time, and their values (draws, rows, points), which stay in the CPU's cache."""
        size = max(_VALUES_PER_BATCH // y.size, 1)
        for draws in np.split(np.arange(self.n_draws), range(size, self.n_draws, size)):
            yield draws, self._evaluate_anywhere(rows, y, quantity, draws, False)

    def _just_below(self, y: np.ndarray) -> np.ndarray:
        """Where the distribution function equals P(Y < y)."""
        return y

    def _recorded(self, y: np.ndarray) -> np.ndarray:
        """What y would be observed as."""
        return y

    def _between(self, X: pd.DataFrame, low: np.ndarray, high: np.ndarray, average: bool) -> np.ndarray:
        cdf = self._on_grid(X, np.hstack([self._just_below(low), high]), "cdf", average)
        return np.maximum(cdf[..., low.shape[1] :] - cdf[..., : low.shape[1]], 0)

    def _on_grid(self, X: pd.DataFrame, grid: ArrayLike, quantity: Quantity, average: bool) -> np.ndarray:
        y = per_row(grid, len(X), "y values")
        every = np.arange(self.n_draws)
        result = np.empty(y.shape if average else (self.n_draws, *y.shape))
        for part, rows in self._chunks(X, y.shape[1] * (1 if average else self.n_draws)):
            result[..., part, :] = self._evaluate_anywhere(rows, y[part], quantity, every, average)
        return result

    def _evaluate_anywhere(
        self, rows: Any, y: np.ndarray, quantity: Quantity, draws: np.ndarray, average: bool
    ) -> np.ndarray:
        """As `_evaluate`, but y may be infinite."""
        finite = np.isfinite(y)
        if finite.all():
            return self._evaluate(rows, y, quantity, draws, average)
        values = self._evaluate(rows, np.where(finite, y, 0), quantity, draws, average)
        return np.where(
            finite, values, y > 0 if quantity == "cdf" else 0 if quantity == "density" else -np.inf
        )

    def _summaries(self, X: pd.DataFrame, levels: ArrayLike, average: bool) -> np.ndarray:
        wanted = checked_levels(levels, len(X))
        chunks = self._chunks(X, (_NODES + wanted.shape[1]) * (1 if average else self.n_draws))
        return np.concatenate(
            [self._summarise(rows, wanted[part], average) for part, rows in chunks], axis=-2
        )

    def _summarise(self, rows: Any, levels: np.ndarray, average: bool) -> np.ndarray:
        """The mean, the standard deviation and the quantiles, along the last axis."""
        y = self._nodes(rows)
        cdf = self._evaluate(rows, y, "cdf", np.arange(self.n_draws), average)
        clipped = clipped_for_moments(y, cdf, self.moment_range, self.bulk_is_quartiles)
        spread = moments((clipped[:, 1:] + clipped[:, :-1]) / 2, np.diff(cdf, axis=-1))
        return np.concatenate([spread, invert(y, cdf, levels)], axis=-1)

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
        at_levels = invert(span, cdf, np.broadcast_to(_NODE_LEVELS, (len(span), len(_NODE_LEVELS))))
        even = np.linspace(at_levels[:, 14], at_levels[:, -15], _NODES - len(_NODE_LEVELS), axis=1)
        return np.sort(np.hstack([at_levels, even[:, 1:-1], span[:, [0, -1]]]), axis=1)


def evenly_spaced(count: int, most: int) -> np.ndarray:
    """At most `most` indices below `count`, spread evenly."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)


def per_row(values: ArrayLike, n_rows: int, what: str) -> np.ndarray:
    array = np.atleast_1d(np.asarray(values, dtype=np.float64))
    if array.ndim > 2 or (array.ndim == 2 and len(array) != n_rows):
        raise InputError(f"the {what} have shape {array.shape}, which does not fit {n_rows} rows")
    if np.isnan(array).any():
        raise InputError(f"the {what} hold a missing value")
    return np.broadcast_to(array, (n_rows, array.shape[-1]))


def checked_levels(levels: ArrayLike, n_rows: int) -> np.ndarray:
    wanted = per_row(levels, n_rows, "quantile levels")
    if ((wanted <= 0) | (wanted >= 1)).any():
        raise InputError("quantile levels must lie strictly between 0 and 1")
    return wanted

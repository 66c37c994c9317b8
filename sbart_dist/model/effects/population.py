"""Draws of a statistic of a population, whose distribution is the weighted average of its rows' distributions."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from sbart_dist.model.effects.statistic import Statistic
from sbart_dist.model.inversion import quantiles_of, tabulated_at
from sbart_dist.model.posterior import Posterior

PILOT_DRAWS = 8
_ROWS_PER_CHUNK = 256
_PILOT_ROWS = 500
_NODE_LEVELS = ndtr(np.linspace(-4.75, 4.75, 80))
_EVEN_NODES = 40
_OUTER_NODES = 4.0 ** np.arange(-2, 4)  # distances past the pilot's range, in units of that range

MapChunks = Callable[[Callable[[np.ndarray], Any], Iterable[np.ndarray]], Iterator[Any]]


def with_values(X: pd.DataFrame, values: Mapping[str, Any]) -> pd.DataFrame:
    """X with these predictors set in every row. It shares the other columns."""
    X = X.copy(deep=False)
    for name, value in values.items():
        X[name] = value
    return X


def chunks_of(rows: np.ndarray) -> list[np.ndarray]:
    return np.split(rows, range(_ROWS_PER_CHUNK, len(rows), _ROWS_PER_CHUNK))


@dataclass(frozen=True)
class Population:
    """The indexed `rows` of X, with `values` set. They are read in chunks, so memory does not grow with them."""

    X: pd.DataFrame
    weights: np.ndarray  # of every row of X
    rows: np.ndarray
    values: Mapping[str, Any]
    map_chunks: MapChunks = map

    def draws(self, statistic: Statistic, posterior: Posterior, pilot: Posterior) -> np.ndarray:
        """(draws, points), or (draws, 1) for the mean. `pilot` has a few of the draws."""
        if statistic.quantity == "mean":
            return self._average(lambda X, weights: posterior.mean_draws(X) @ weights)[:, None]
        if statistic.quantity == "quantile":
            nodes = self._nodes(pilot)
            cdf = self._on_grid(posterior, nodes, "cdf")
            return np.column_stack([quantiles_of(posterior, nodes, cdf, level) for level in statistic.points])
        if statistic.quantity == "survival":
            return np.clip(1 - self._on_grid(posterior, statistic.points, "cdf"), 0, 1)
        return self._on_grid(posterior, statistic.points, statistic.quantity)

    def _average(self, weighted_sum: Callable[[pd.DataFrame, np.ndarray], np.ndarray]) -> np.ndarray:
        def of_chunk(rows: np.ndarray) -> np.ndarray:
            return weighted_sum(with_values(self.X.iloc[rows], self.values), self.weights[rows])

        return sum(self.map_chunks(of_chunk, chunks_of(self.rows))) / self.weights[self.rows].sum()

    def _on_grid(self, posterior: Posterior, grid: np.ndarray, quantity: Any) -> np.ndarray:
        return self._average(lambda X, weights: posterior.sum_over_rows(X, weights, grid, quantity))

    def _nodes(self, pilot: Posterior) -> np.ndarray:
        """Where to tabulate the distribution function, judged from a few draws at a sample of the rows.

        Nodes at quantiles follow the tails, and evenly spaced ones the gaps between modes.
        """
        rows, weights = self.rows, self.weights[self.rows]
        if len(rows) > _PILOT_ROWS:
            rows = np.random.default_rng(0).choice(rows, _PILOT_ROWS, p=weights / weights.sum())
            weights = np.ones(_PILOT_ROWS)
        values = pilot.quantiles(with_values(self.X.iloc[rows], self.values), _NODE_LEVELS)
        masses = np.outer(weights, np.gradient(_NODE_LEVELS))
        inner = np.quantile(values, _NODE_LEVELS, weights=masses, method="inverted_cdf")
        low, high = np.interp([0.005, 0.995], _NODE_LEVELS, inner)
        even = np.linspace(low, high, _EVEN_NODES)
        distances = (np.ptp(inner) or 1.0) * _OUTER_NODES
        return np.unique(tabulated_at(pilot, np.r_[inner, even, inner[0] - distances, inner[-1] + distances]))

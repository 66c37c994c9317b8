"""What a metric is handed as its `fit`: the same five questions, whatever the method, and more of a sampler."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sbart_dist.data.sources import Dataset
from sbart_dist.model.checking.check import FitCheck, check_fit
from sbart_dist.model.effects.predictors import TrainingRows
from sbart_dist.model.fitted import FittedDensity
from sbart_dist.model.interface import Sampler
from sbart_dist.model.posterior import Posterior, checked_levels, per_row
from sbart_dist.model.preprocessing.table_encoding import Encoding
from sbart_dist.model.sbart import SBART
from sbart_dist.scoring import metrics
from sbart_dist.scoring.pooling import pooled_posterior
from sbart_dist.store.records import StoredChain

# Of the built-in metrics. A study keeps the one that it began with, so that it never pools two definitions.
EDITION = 2

_DRAWS_AT_ONCE = 500


class Fit(ABC):
    """One replication's estimate of f(y | x), as a metric receives it, whatever the method.

    Attributes
    ----------
    has_draws : bool
        Whether the method is a sampler. Its fit also has `posterior` and `thinned_to(draws)`; that of an
        estimator has `estimator`, the fitted object.
    seconds, cpu_seconds : float
        The wall time and the CPU time of the fit, summed over its chains.
    """

    has_draws: bool
    edition = EDITION
    seconds: float  # that the fit took, summed over its chains
    cpu_seconds: float

    def __init__(self, data: Dataset) -> None:
        self._data = data

    @abstractmethod
    def density(self, X: pd.DataFrame, grid: ArrayLike) -> np.ndarray:
        """The density of y given each row.

        Parameters
        ----------
        X : DataFrame, shape (rows, predictors)
            With the columns of the training data.
        grid : array-like, shape (points,) or (rows, points)
            Values of y, for all rows or for each.

        Returns
        -------
        ndarray, shape (rows, points)
        """

    @abstractmethod
    def cdf(self, X: pd.DataFrame, grid: ArrayLike) -> np.ndarray:
        """The probability that y is at most each value, given each row.

        Parameters
        ----------
        X : DataFrame, shape (rows, predictors)
            With the columns of the training data.
        grid : array-like, shape (points,) or (rows, points)
            Values of y, for all rows or for each.

        Returns
        -------
        ndarray, shape (rows, points)
        """

    @abstractmethod
    def log_density(self, X: pd.DataFrame, y: ArrayLike) -> np.ndarray:
        """The log density of each row's own y.

        Parameters
        ----------
        X : DataFrame, shape (rows, predictors)
            With the columns of the training data.
        y : array-like, shape (rows,)
            One value for each row.

        Returns
        -------
        ndarray, shape (rows,)
        """

    @abstractmethod
    def quantiles(self, X: pd.DataFrame, levels: ArrayLike) -> np.ndarray:
        """Quantiles of y given each row.

        Parameters
        ----------
        X : DataFrame, shape (rows, predictors)
            With the columns of the training data.
        levels : array-like, shape (levels,) or (rows, levels)
            Probabilities between 0 and 1.

        Returns
        -------
        ndarray, shape (rows, levels)
        """

    @abstractmethod
    def mean(self, X: pd.DataFrame) -> np.ndarray:
        """The mean of y given each row.

        Parameters
        ----------
        X : DataFrame, shape (rows, predictors)
            With the columns of the training data.

        Returns
        -------
        ndarray, shape (rows,)
        """

    @cached_property
    def test_density(self) -> np.ndarray:
        """The density at the held-out rows on the data's grid, (rows, points), computed once for all metrics."""
        return _read_only(self.density(self._data.X_test, self._data.grid))

    @cached_property
    def test_cdf(self) -> np.ndarray:
        """The distribution function at the held-out rows on the data's grid, (rows, points)."""
        return _read_only(
            metrics.cdf_table(self._data.X_test, self._data.grid, self.test_density, self._exact_cdf)
        )

    @cached_property
    def pit(self) -> np.ndarray:
        """The distribution function at each held-out y, (rows,). It is uniform if the method is calibrated."""
        return _read_only(metrics.at_own_y(self.test_cdf, self._data.grid, self._data.y_test))

    @property
    def _exact_cdf(self) -> metrics.Cdf | None:
        return self.cdf


class SampledFit(FittedDensity, Fit):
    """Evaluating a density costs far more than reading it, so all draws are used only at a few probes."""

    has_draws = True

    def __init__(self, sampler: Sampler, chains: Sequence[StoredChain], data: Dataset) -> None:
        super().__init__(data)
        self.chains, self._sampler = chains, sampler
        self.seconds = sum(chain.seconds for chain in chains)
        self.cpu_seconds = sum(chain.record.get("cpu_seconds", np.nan) for chain in chains)

    @cached_property
    def posterior(self) -> Posterior:
        """Of the evenly thinned draws whose mean density is the estimate."""
        return self.thinned_to(enough_draws(len(self.chains) * self.chains[0].iterations))

    @cached_property
    def pit(self) -> np.ndarray:
        """A count or a point mass is placed at random within its jump, which a grid cannot resolve."""
        if not self.posterior.has_jumps:
            return super().pit
        return _read_only(self.pit_of(self._data.X_test, self._data.y_test, None, np.random.default_rng(0)))

    @cached_property
    def rejected(self) -> list[np.ndarray]:
        """Each chain's trace of rejected points, warm-up included, if the sampler has such points."""
        traces = (chain.statistic("rejected", chain.iterations) for chain in self.chains)
        return [trace for trace in traces if trace is not None]

    @cached_property
    def training(self) -> TrainingRows:
        X = self._data.X.rename(columns=str)
        return TrainingRows(X, None, len(X), Encoding.fit(X))

    def check(self) -> FitCheck | None:
        """Against its training data. None for a sampler that is not SBART-DS."""
        if not isinstance(self._sampler, SBART):
            return None
        return check_fit(
            self, self._data.X, self._data.y, self._data.y_upper, settings=self._sampler.settings
        )

    def thinned_to(self, draws: int | None) -> Posterior:
        extent = self.chains[0].extent
        is_all = draws is None or draws >= len(self.chains) * len(extent.numbers)
        if is_all and "posterior" in vars(self) and self._is_unthinned:  # they have been read already
            return self.posterior
        return pooled_posterior(self._sampler, self.chains, extent.draws, draws)

    @property
    def coords(self) -> dict[str, np.ndarray]:
        return {"chain": np.arange(len(self.chains)), "draw": np.array(self.chains[0].extent.numbers)}

    def density_by_chain(self, X: pd.DataFrame, grid: np.ndarray) -> np.ndarray:
        """Of every stored draw: (chain, draw, rows, points)."""
        dtype = np.float64 if self._is_unthinned else np.float32
        draws = np.concatenate([part.density_draws(X, grid) for part in self._in_parts()], dtype=dtype)
        return draws.reshape(len(self.chains), -1, *draws.shape[1:])

    @property
    def _is_unthinned(self) -> bool:
        return self.posterior.n_draws == len(self.chains) * len(self.coords["draw"])

    def _in_parts(self) -> Iterator[Posterior]:
        """A few hundred draws at a time, so that a worker's memory does not grow with its chains."""
        numbers = self.coords["draw"]
        if self._is_unthinned:
            yield self.posterior
            return
        for chain in self.chains:
            for start in range(0, len(numbers), _DRAWS_AT_ONCE):
                yield self._sampler.posterior(
                    chain.context, chain.draws(numbers[start : start + _DRAWS_AT_ONCE])
                )


class EstimatedFit(Fit):
    """A method with no draws. What its table of held-out densities cannot answer goes to `fitted()`."""

    has_draws = False

    def __init__(
        self,
        unfitted: object,
        fitted: Callable[[], Any],
        table: np.ndarray | None,
        data: Dataset,
        seconds: tuple[float, float],
    ) -> None:
        super().__init__(data)
        self._unfitted, self._fitted = unfitted, fitted
        self.seconds, self.cpu_seconds = seconds
        self._table = None if table is None else table.astype(np.float64)

    @cached_property
    def estimator(self) -> Any:
        """The fitted object. In a finished study, asking for it fits it again."""
        return self._fitted()

    def density(self, X: pd.DataFrame, grid: ArrayLike) -> np.ndarray:
        points = np.asarray(grid, dtype=np.float64)
        rows = self._held_out_rows(X) if np.array_equal(points, self._data.grid) else None
        if self._table is not None and rows is not None:
            return self._table[rows]
        return _on_any_grid(self.estimator.predict_density, X, points)

    def cdf(self, X: pd.DataFrame, grid: ArrayLike) -> np.ndarray:
        points = np.asarray(grid, dtype=np.float64)
        if points.ndim == 2 and getattr(self._unfitted, "cdf_takes_rows", False):
            return np.asarray(self.estimator.predict_cdf(X.copy(), points.copy()))
        if hasattr(self._unfitted, "predict_cdf"):
            return _on_any_grid(self.estimator.predict_cdf, X, points)
        rows = zip(per_row(points, len(X), "y values"), self._cdf_table(X), strict=True)
        return np.array([np.interp(y, self._data.grid, cdf) for y, cdf in rows])

    def log_density(self, X: pd.DataFrame, y: ArrayLike) -> np.ndarray:
        if hasattr(self._unfitted, "log_density"):
            return np.asarray(self.estimator.log_density(X.copy(), np.array(y)))
        with np.errstate(divide="ignore"):  # past the grid, the density at its end stands in
            return np.log(metrics.at_own_y(self.density(X, self._data.grid), self._data.grid, np.asarray(y)))

    def quantiles(self, X: pd.DataFrame, levels: ArrayLike) -> np.ndarray:
        rows = zip(checked_levels(levels, len(X)), self._cdf_table(X), strict=True)
        return np.array([np.interp(at, cdf, self._data.grid) for at, cdf in rows])

    def mean(self, X: pd.DataFrame) -> np.ndarray:
        grid = self._data.grid
        density = self.density(X, grid)
        return np.trapezoid(grid * density, grid) / np.trapezoid(density, grid)

    @property
    def _exact_cdf(self) -> metrics.Cdf | None:
        return self.cdf if hasattr(self._unfitted, "predict_cdf") else None

    def _cdf_table(self, X: pd.DataFrame) -> np.ndarray:
        return metrics.cdf_table(X, self._data.grid, self.density(X, self._data.grid), self._exact_cdf)

    def _held_out_rows(self, X: pd.DataFrame) -> np.ndarray | None:
        held_out = self._data.X_test
        if X.equals(held_out):
            return np.arange(len(X))
        if not held_out.index.is_unique:
            return None
        rows = held_out.index.get_indexer(X.index)
        return rows if (rows >= 0).all() and X.equals(held_out.iloc[rows]) else None


def enough_draws(iterations: int) -> int:
    """For the mean density of chains that ran so many iterations in all. It keeps scoring cheap beside the fit."""
    return int(np.clip(iterations // 30, 100, 400))


def _on_any_grid(predict: Callable[..., Any], X: pd.DataFrame, points: np.ndarray) -> np.ndarray:
    """An estimator takes one increasing grid for all rows. It gets copies, as it may change its input."""
    if points.ndim == 2:
        rows = enumerate(per_row(points, len(X), "y values"))
        return np.vstack([_on_any_grid(predict, X.iloc[[row]], y) for row, y in rows])
    grid, places = np.unique(points, return_inverse=True)
    return np.asarray(predict(X.copy(), grid), dtype=np.float64)[:, places.ravel()]


def _read_only(array: np.ndarray) -> np.ndarray:
    """One metric must not be able to change what the next one sees."""
    array.flags.writeable = False
    return array

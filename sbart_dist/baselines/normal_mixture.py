"""What the peers share: our encoding of x, our transform of y, and a density that mixes normals on that scale."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import logsumexp, ndtr

from sbart_dist.baselines.options import one_of
from sbart_dist.errors import InputError
from sbart_dist.model.preprocessing.table_encoding import Encoding
from sbart_dist.model.preprocessing.y_transform import Response, prepare_response
from sbart_dist.model.sbart.settings import Settings

_LEAST_ROWS = 20


class NormalMixture(ABC):
    """An `Estimator` whose density of the transformed and standardised y is an even mixture of normals."""

    random_state: int = 0
    cdf_takes_rows = True

    def __init__(self, y_transform: str) -> None:
        self.y_transform = one_of("y_transform", y_transform, ("auto", "standardize", "none"))

    @abstractmethod
    def _fit(self, x: np.ndarray, y: np.ndarray, seed: int) -> None: ...

    @abstractmethod
    def _normals(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Means and standard deviations, each (rows, components)."""

    def fit(self, X: pd.DataFrame, y: np.ndarray) -> Self:
        """Fit the method.

        Parameters
        ----------
        X : DataFrame, shape (rows, predictors)
            The predictors.
        y : array, shape (rows,)
            The outcome.

        Returns
        -------
        self
            The fitted estimator.
        """
        y = np.asarray(y, dtype=np.float64)
        if len(y) < _LEAST_ROWS:
            raise InputError(f"{type(self).__name__} needs at least {_LEAST_ROWS} rows, not {len(y)}")
        self._encoding = Encoding.fit(X)
        if not self._encoding.columns or np.ptp(y) == 0:
            raise InputError(f"{type(self).__name__} needs y and at least one predictor to vary")
        design = self._encoding.transform(X)
        self._response, z = Response(), y
        if self.y_transform == "auto":
            self._response, z, _ = prepare_response(y, design.unit, Settings())
        is_raw = self.y_transform == "none"
        self._z_mean: float = 0.0 if is_raw else z.mean()
        self._z_sd: float = 1.0 if is_raw else z.std()
        self._latest: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
        self._fit(design.standard, (z - self._z_mean) / self._z_sd, self.random_state % 2**31)
        return self

    def predict_density(self, X: pd.DataFrame, grid: np.ndarray) -> np.ndarray:
        """The density of y on a grid.

        Parameters
        ----------
        X : DataFrame, shape (rows, predictors)
            The predictors.
        grid : array, shape (points,)
            Values of y.

        Returns
        -------
        array, shape (rows, points)
            f(y | x).
        """
        z, log_slope = self._standardised(grid)
        return np.array([np.exp(log_normal(z, *row)).mean(axis=0) for row in self._rows(X)]) * np.exp(
            log_slope
        )

    def predict_cdf(self, X: pd.DataFrame, grid: np.ndarray) -> np.ndarray:
        """The distribution function of y on a grid.

        Parameters
        ----------
        X : DataFrame, shape (rows, predictors)
            The predictors.
        grid : array, shape (points,) or (rows, points)
            Values of y, for all rows or for each.

        Returns
        -------
        array, shape (rows, points)
            P(Y <= y | x).
        """
        z = np.broadcast_to(self._standardised(grid)[0], (len(X), np.shape(grid)[-1]))
        rows = zip(z, self._rows(X), strict=True)
        return np.array([ndtr((points - mean) / sd).mean(axis=0) for points, (mean, sd) in rows])

    def log_density(self, X: pd.DataFrame, y: np.ndarray) -> np.ndarray:
        """The log density of each row's own y.

        Parameters
        ----------
        X : DataFrame, shape (rows, predictors)
            The predictors.
        y : array, shape (rows,)
            The outcome.

        Returns
        -------
        array, shape (rows,)
            log f(y | x).
        """
        z, log_slope = self._standardised(y)
        terms = np.array([log_normal(value, *row)[:, 0] for value, row in zip(z, self._rows(X), strict=True)])
        return logsumexp(terms, axis=1, b=1 / terms.shape[1]) + log_slope

    def _standardised(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """y as the peer sees it, and the log slope of that map."""
        z, log_slope = np.asarray(y, dtype=np.float64), np.zeros(np.shape(y))
        if self.y_transform == "auto":
            z, log_slope = self._response.forward(z)
        return (z - self._z_mean) / self._z_sd, log_slope - np.log(self._z_sd)

    def _rows(self, X: pd.DataFrame) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        x = self._encoding.transform(X).standard
        # Each metric asks about the same rows.
        if self._latest is None or not np.array_equal(self._latest[0], x):
            self._latest = (x, *self._normals(x))
        _, mean, sd = self._latest
        return zip(mean[..., None], sd[..., None], strict=True)


def held_out_fifth(rows: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).permutation(rows) % 5 == 0


def log_normal(y: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    return -(((y - mean) / sd) ** 2) / 2 - np.log(sd * np.sqrt(2 * np.pi))

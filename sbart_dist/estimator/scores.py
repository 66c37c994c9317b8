"""How well a fitted `SBARTDensity` predicts given values of y. A row whose y is missing scores NaN."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from sbart_dist.data.y_checks import checked_weights, interval_ends
from sbart_dist.errors import InputError
from sbart_dist.estimator.array_likes import as_series, optional_series
from sbart_dist.estimator.inputs import Fitted


class Scores(Fitted):
    def log_density(self, X: Any, y: ArrayLike, y_upper: ArrayLike | None = None) -> np.ndarray:
        """The log of the posterior mean density at each row's own y.

        For a count, a point mass or a censored row, it is the log of a probability.

        Parameters
        ----------
        X : data frame or array of shape (rows, predictors)
            The rows.
        y : array of shape (rows,)
            Each row's outcome.
        y_upper : array of shape (rows,), optional
            For censored rows: the value lies between y and this.

        Returns
        -------
        ndarray of shape (rows,)
            NaN where y is missing.
        """
        rows = self._rows(X)
        return self._fit.log_density(rows, *_ends(rows, y, y_upper))

    def score(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None, y_upper: ArrayLike | None = None
    ) -> float:
        """The mean `log_density` over the rows that have a y.

        Parameters
        ----------
        X : data frame or array of shape (rows, predictors)
            The rows.
        y : array of shape (rows,)
            Each row's outcome.
        sample_weight : array of shape (rows,), optional
            The rows' weights in the mean.
        y_upper : array of shape (rows,), optional
            For censored rows: the value lies between y and this.

        Returns
        -------
        float
            Higher is better.
        """
        scores = self.log_density(X, y, y_upper)
        known = ~np.isnan(scores)
        weights = checked_weights(optional_series(sample_weight, len(scores), "sample_weight"), known)
        counted = known & (weights > 0)
        if not counted.any():
            raise InputError("no row has a value of y to score")
        return float(np.average(scores[counted], weights=weights[counted]))

    def crps(self, X: Any, y: ArrayLike) -> np.ndarray:
        """The continuous ranked probability score of each row.

        Parameters
        ----------
        X : data frame or array of shape (rows, predictors)
            The rows.
        y : array of shape (rows,)
            Each row's outcome.

        Returns
        -------
        ndarray of shape (rows,)
            In y's unit. Lower is better.
        """
        rows = self._rows(X)
        return self._fit.crps(rows, _ends(rows, y, None)[0])

    def pit(
        self, X: Any, y: ArrayLike, y_upper: ArrayLike | None = None, random_state: Any = 0
    ) -> np.ndarray:
        """The probability integral transform F(y | x), which is uniform if the model is calibrated.

        Within a jump or a censored interval it is drawn at random.

        Parameters
        ----------
        X : data frame or array of shape (rows, predictors)
            The rows.
        y : array of shape (rows,)
            Each row's outcome.
        y_upper : array of shape (rows,), optional
            For censored rows: the value lies between y and this.
        random_state : int, generator or None
            The seed. None goes on in the stream that the model's own seed began.

        Returns
        -------
        ndarray of shape (rows,)
        """
        rows = self._rows(X)
        return self._fit.pit_of(rows, *_ends(rows, y, y_upper), self._generator(random_state))

    def log_likelihood(
        self, X: Any = None, y: ArrayLike | None = None, y_upper: ArrayLike | None = None
    ) -> xr.DataArray:
        """Each draw's `log_density`, of the rows that have a y. Weights do not enter into it.

        Parameters
        ----------
        X : data frame or array of shape (rows, predictors), optional
            By default the training rows and their y, if the fit holds them all.
        y : array of shape (rows,)
            Each row's outcome.
        y_upper : array of shape (rows,), optional
            For censored rows: the value lies between y and this.

        Returns
        -------
        xarray.DataArray of shape (chain, draw, row)
        """
        rows, low, high = self._scored_rows(X, y, y_upper)
        return self._fit.log_likelihood(rows, low, high)

    def to_arviz(
        self,
        X: Any = None,
        y: ArrayLike | None = None,
        y_upper: ArrayLike | None = None,
        random_state: Any = 0,
    ) -> Any:
        """The fit as ArviZ's `loo`, `compare`, `plot_ppc` and `loo_pit` take it. ArviZ must be installed.

        Parameters
        ----------
        X : data frame or array of shape (rows, predictors), optional
            By default the training rows and their y, if the fit holds them all.
        y : array of shape (rows,)
            Each row's outcome.
        y_upper : array of shape (rows,), optional
            For censored rows: the value lies between y and this.
        random_state : int, generator or None
            The seed. None goes on in the stream that the model's own seed began.

        Returns
        -------
        arviz.InferenceData, or xarray.DataTree from ArviZ 1.0 on
            `posterior` holds the scalar parameters. `log_likelihood` and `posterior_predictive` hold `y` by
            (chain, draw, row), and `observed_data` by row, with NaN for a censored row.
        """
        import arviz

        rows, low, high = self._scored_rows(X, y, y_upper)
        known = np.flatnonzero(~np.isnan(low))
        predictive = self._fit.posterior_predictive(rows.iloc[known], self._generator(random_state))
        # A censored row has no one value to compare a prediction with.
        observed = np.where(low == high, low, np.nan)[known]
        groups: dict[str, Any] = {
            "log_likelihood": self._fit.log_likelihood(rows, low, high).to_dataset(),
            "posterior_predictive": predictive.assign_coords(row=known).to_dataset(),
            "observed_data": xr.Dataset({"y": ("row", observed)}, {"row": known}),
        }
        # ArviZ judges the draws' efficiency by every variable, which padded trees and constants would spoil.
        scalars = [name for name, v in self._record.posterior.items() if v.ndim == 2 and v.std() > 0]
        groups["posterior"] = self._record.posterior[scalars]
        if arviz.__version__.startswith("0."):
            return arviz.InferenceData(**groups)
        return xr.DataTree.from_dict(groups)

    def _scored_rows(self, X: Any, y: Any, y_upper: Any) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
        """The rows, by default those of training, and the ends of each one's value."""
        check_is_fitted(self)
        if X is None:
            record = self._record
            if len(record.y) < record.rows:
                raise InputError(
                    f"the fit holds only {len(record.y):,} of its {record.rows:,} rows; pass X and y"
                )
            X, y, y_upper = record.X, record.y, record.y_upper
        rows = self._rows(X)
        low, high = _ends(rows, y, y_upper)
        if np.isnan(low).all():
            raise InputError("no row has a value of y to score")
        return rows, low, high


def _ends(rows: pd.DataFrame, y: Any, y_upper: Any) -> tuple[np.ndarray, np.ndarray]:
    return interval_ends(as_series(y, len(rows)), optional_series(y_upper, len(rows), "y_upper"))

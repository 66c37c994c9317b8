"""How well a fitted `SBARTDensity` predicts given values of y. A row whose y is missing scores NaN."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from sbart_dist.data.y_checks import checked_weights, interval_ends
from sbart_dist.errors import InputError
from sbart_dist.estimator.array_likes import as_series, optional_series
from sbart_dist.estimator.inputs import Fitted


class Scores(Fitted):
    def log_density(self, X: Any, y: ArrayLike, y_upper: ArrayLike | None = None) -> np.ndarray:
        """The log of the posterior mean density at each row's own y: (rows,).

        For a count, a point mass or a censored row, that of its probability.
        """
        rows = self._rows(X)
        return self._fit.log_density(rows, *_ends(rows, y, y_upper))

    def score(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None, y_upper: ArrayLike | None = None
    ) -> float:
        """The mean log density over the rows that have a y. Higher is better."""
        scores = self.log_density(X, y, y_upper)
        known = ~np.isnan(scores)
        weights = checked_weights(optional_series(sample_weight, len(scores), "sample_weight"), known)
        counted = known & (weights > 0)
        if not counted.any():
            raise InputError("no row has a value of y to score")
        return float(np.average(scores[counted], weights=weights[counted]))

    def crps(self, X: Any, y: ArrayLike) -> np.ndarray:
        """The continuous ranked probability score of each row, in y's unit: (rows,). Lower is better."""
        rows = self._rows(X)
        return self._fit.crps(rows, _ends(rows, y, None)[0])

    def pit(
        self, X: Any, y: ArrayLike, y_upper: ArrayLike | None = None, random_state: Any = 0
    ) -> np.ndarray:
        """F(y | x) of each row, drawn at random within a jump or a censored interval: uniform if calibrated."""
        rows = self._rows(X)
        return self._fit.pit_of(rows, *_ends(rows, y, y_upper), self._generator(random_state))

    def log_likelihood(
        self, X: Any = None, y: ArrayLike | None = None, y_upper: ArrayLike | None = None
    ) -> xr.DataArray:
        """Each draw's `log_density`, with dimensions (chain, draw, row), of the rows that have a y.

        By default, of the training rows. Weights do not enter into it.
        """
        fit, record = self._fit, self._record
        if X is None:
            if len(record.y) < record.rows:
                raise InputError(
                    f"the fit holds only {len(record.y):,} of its {record.rows:,} rows; pass X and y"
                )
            X, y, y_upper = record.X, record.y, record.y_upper
        rows = self._rows(X)
        ends = _ends(rows, y, y_upper)
        if np.isnan(ends[0]).all():
            raise InputError("no row has a value of y to score")
        return fit.log_likelihood(rows, *ends)

    def to_arviz(self, X: Any = None, y: ArrayLike | None = None, y_upper: ArrayLike | None = None) -> Any:
        """The draws and their `log_likelihood`, as `arviz.loo` and `arviz.compare` take them. Needs ArviZ."""
        import arviz

        groups: dict[str, Any] = {"log_likelihood": self.log_likelihood(X, y, y_upper).to_dataset()}
        # ArviZ judges the draws' efficiency by every variable, which padded trees and constants would spoil.
        scalars = [name for name, v in self._record.posterior.items() if v.ndim == 2 and v.std() > 0]
        groups["posterior"] = self._record.posterior[scalars]
        if arviz.__version__.startswith("0."):
            return arviz.InferenceData(**groups)
        return xr.DataTree.from_dict(groups)


def _ends(rows: pd.DataFrame, y: Any, y_upper: Any) -> tuple[np.ndarray, np.ndarray]:
    return interval_ends(as_series(y, len(rows)), optional_series(y_upper, len(rows), "y_upper"))

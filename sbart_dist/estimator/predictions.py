"""What a fitted `SBARTDensity` can say about new rows.

A `grid`, `levels` or `thresholds` is one sequence for all rows, or an array with a row for each.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from sbart_dist.data.y_checks import outcome_numbers
from sbart_dist.errors import InputError
from sbart_dist.estimator.array_likes import as_frame, as_series, has_names
from sbart_dist.estimator.fit_plan import posterior_of, seed_from, thread_count, whole_number
from sbart_dist.model.preprocessing.table_encoding import Encoding
from sbart_dist.model.sbart.posterior import SBARTPosterior
from sbart_dist.model.summaries import Band, central_levels, credible_band, highest_density_regions, over_rows
from sbart_dist.store import schema
from sbart_dist.store.fit import FitRecord


class Predictions:
    """The half of `SBARTDensity` that reads a fit."""

    summary_draws: int | None
    n_jobs: int | None
    random_state: Any
    _record: FitRecord
    _encoding: Encoding
    _posteriors: dict[int | None, SBARTPosterior]

    def predict(self, X: Any) -> np.ndarray:
        """The conditional mean: (rows,)."""
        return self._summary(self._rows(X), [])[:, 0]

    def predict_summary(self, X: Any, levels: ArrayLike = (0.05, 0.25, 0.5, 0.75, 0.95)) -> pd.DataFrame:
        """Mean, standard deviation and quantiles in one pass, in columns named mean, sd, q0.05, ..."""
        rows, shared = self._rows(X), np.ravel(levels)
        names = ["mean", "sd", *(f"q{level:.10g}" for level in shared)]
        return pd.DataFrame(self._summary(rows, shared), rows.index, names)

    def predict_quantiles(self, X: Any, levels: ArrayLike) -> np.ndarray:
        """(rows, levels)."""
        return self._summary(self._rows(X), levels)[:, 2:]

    def predict_interval(self, X: Any, coverage: float = 0.9) -> np.ndarray:
        """The equal-tailed interval that holds a new y with that probability: (rows, 2)."""
        return self._summary(self._rows(X), central_levels(coverage, "coverage"))[:, 2:]

    def predict_region(self, X: Any, coverage: float = 0.9) -> list[np.ndarray]:
        """The highest-density region of each row, as the ends of its one or more intervals: (k, 2)."""
        rows = self._rows(X)
        return highest_density_regions(self._posterior(self._summary_draws()), rows, coverage)

    def predict_density(self, X: Any, grid: ArrayLike) -> np.ndarray:
        """The posterior mean of f(y | x): (rows, grid)."""
        return over_rows(self._posterior().density, self._rows(X), grid, self._threads())

    def predict_cdf(self, X: Any, grid: ArrayLike) -> np.ndarray:
        """P(Y <= y | x): (rows, grid)."""
        return over_rows(self._posterior().cdf, self._rows(X), grid, self._threads())

    def predict_exceedance(self, X: Any, thresholds: ArrayLike) -> np.ndarray:
        """P(Y > threshold | x): (rows, thresholds), or (rows,) for a single number."""
        below = over_rows(self._posterior().cdf, self._rows(X), thresholds, self._threads())
        return np.clip(1 - (below if np.ndim(thresholds) else below[:, 0]), 0, 1)

    def log_density(self, X: Any, y: ArrayLike) -> np.ndarray:
        """The log of the posterior mean density at each row's own y, NaN if that is missing: (rows,)."""
        rows = self._rows(X)
        outcome = as_series(y, len(rows))
        values = outcome_numbers(outcome, str(outcome.name))
        known = np.isfinite(values)
        result = np.where(np.isnan(values), np.nan, -np.inf)
        if known.any():
            result[known] = over_rows(
                self._posterior().log_density, rows[known], values[known, None], self._threads()
            )
        return result

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """The mean log density over the rows that have a y. Higher is better."""
        scores = self.log_density(X, y)
        known = ~np.isnan(scores)
        if not known.any():
            raise InputError("no row has a value of y to score")
        weights = None if sample_weight is None else np.asarray(sample_weight)[known]
        return float(np.average(scores[known], weights=weights))

    def sample(self, X: Any, n_samples: int = 1, random_state: Any = None) -> np.ndarray:
        """Draws of y from each row's density: (rows, n_samples). The default seed is the model's."""
        rows = self._rows(X)
        generator = np.random.default_rng(
            seed_from(self.random_state if random_state is None else random_state)
        )
        shape = (len(rows), whole_number("n_samples", n_samples, 1))
        return self._summary(rows, generator.uniform(np.finfo(float).tiny, 1, shape))[:, 2:]

    def density_draws(self, X: Any, grid: ArrayLike) -> xr.DataArray:
        """Every draw of f(y | x), with dimensions (chain, draw, row, y)."""
        rows = self._rows(X)
        values = self._posterior().density_draws(rows, grid)
        coords = {dim: self._record.posterior[dim].to_numpy() for dim in (schema.CHAIN, schema.DRAW)}
        values = values.reshape(*map(len, coords.values()), *values.shape[1:])
        coords["row"] = np.arange(len(rows))
        if np.ndim(grid) < 2:
            coords["y"] = np.atleast_1d(np.asarray(grid, dtype=np.float64))
        return xr.DataArray(values, coords, (schema.CHAIN, schema.DRAW, "row", "y"), name="density")

    def density_band(self, X: Any, grid: ArrayLike, probability: float = 0.95) -> Band:
        """Pointwise credible limits (lower, upper) of f(y | x), each (rows, grid)."""
        return self._band(self._posterior().density_draws, self._rows(X), grid, probability)

    def mean_band(self, X: Any, probability: float = 0.95) -> Band:
        """Credible limits (lower, upper) of the conditional mean, each (rows,)."""
        posterior = self._posterior()
        return self._band(lambda rows, _: posterior.mean_draws(rows), self._rows(X), [], probability)

    def quantile_band(self, X: Any, levels: ArrayLike, probability: float = 0.95) -> Band:
        """Credible limits (lower, upper) of conditional quantiles, each (rows, levels)."""
        return self._band(self._posterior().quantile_draws, self._rows(X), levels, probability)

    def importance(self) -> pd.DataFrame:
        """By predictor: its `effect` on the density, in TV distance, and its mean number of uses by part."""
        return self._posterior().importance(self._record.X)

    @property
    def feature_importances_(self) -> np.ndarray:
        """Each predictor's share of the sum of all effects."""
        effects = self.importance()["effect"].to_numpy()
        return effects / (effects.sum() or 1.0)

    def _rows(self, X: Any) -> pd.DataFrame:
        """X under the training names: matched by name where both have names, and else by position."""
        check_is_fitted(self)
        rows, names = as_frame(X), self._encoding.predictors
        # A frame in the names that we gave to an array's columns, such as `training_data_`, goes by them.
        by_name = has_names(X) and (self._record.named_columns or set(rows.columns) <= set(names))
        if not by_name:
            if rows.shape[1] != len(names):
                raise InputError(
                    f"X has {rows.shape[1]} features, "
                    f"but SBARTDensity is expecting {len(names)} features as input"
                )
            rows = rows.set_axis(names, axis=1)
        if len(rows) == 0:
            raise InputError("there are no rows to predict")
        for surprise in self._encoding.surprises(rows):
            warnings.warn(surprise, stacklevel=3)
        return rows

    def _summary(self, rows: pd.DataFrame, levels: ArrayLike) -> np.ndarray:
        posterior = self._posterior(self._summary_draws())
        return over_rows(
            lambda *part: np.column_stack(posterior.summary(*part)), rows, levels, self._threads()
        )

    def _band(self, draws_of: Any, rows: pd.DataFrame, points: ArrayLike, probability: float) -> Band:
        return credible_band(draws_of, rows, points, probability, self._threads(), self._posterior().n_draws)

    def _posterior(self, most_draws: int | None = None) -> SBARTPosterior:
        check_is_fitted(self)
        if most_draws not in self._posteriors:
            self._posteriors[most_draws] = posterior_of(self._record, most_draws)
        return self._posteriors[most_draws]

    def _summary_draws(self) -> int | None:
        return None if self.summary_draws is None else whole_number("summary_draws", self.summary_draws, 1)

    def _threads(self) -> int:
        return thread_count(self.n_jobs)

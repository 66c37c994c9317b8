"""What a fitted `SBARTDensity` can say about new rows.

A `grid`, `levels` or `thresholds` is one sequence for all rows, or an array with a row for each. Bands use every draw.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from sbart_dist.estimator.fit_plan import whole_number
from sbart_dist.estimator.scores import Scores
from sbart_dist.model.summaries import Band, central_levels


class Predictions(Scores):
    """The half of `SBARTDensity` that reads a fit."""

    def predict(self, X: Any) -> np.ndarray:
        """The conditional mean: (rows,)."""
        return self._fit.mean(self._rows(X))

    def predict_summary(self, X: Any, levels: ArrayLike = (0.05, 0.25, 0.5, 0.75, 0.95)) -> pd.DataFrame:
        """Mean, standard deviation and quantiles in one pass, in columns named mean, sd, q0.05, ..."""
        rows, shared = self._rows(X), np.ravel(levels)
        names = ["mean", "sd", *(f"q{level:.10g}" for level in shared)]
        return pd.DataFrame(self._fit.summary(rows, shared), rows.index, names)

    def predict_quantiles(self, X: Any, levels: ArrayLike) -> np.ndarray:
        """(rows, levels)."""
        return self._fit.quantiles(self._rows(X), levels)

    def predict_interval(self, X: Any, coverage: float = 0.9) -> np.ndarray:
        """The equal-tailed interval that holds a new y with that probability: (rows, 2)."""
        return self._fit.quantiles(self._rows(X), central_levels(coverage, "coverage"))

    def predict_region(self, X: Any, coverage: float = 0.9) -> list[np.ndarray]:
        """The highest-density region of each row, as the ends of its one or more intervals: (k, 2)."""
        return self._fit.regions(self._rows(X), coverage)

    def predict_density(self, X: Any, grid: ArrayLike) -> np.ndarray:
        """The posterior mean of f(y | x): (rows, grid). A point mass is given to the grid's nearest point."""
        return self._fit.density(self._rows(X), grid)

    def predict_cdf(self, X: Any, grid: ArrayLike) -> np.ndarray:
        """P(Y <= y | x): (rows, grid)."""
        return self._fit.cdf(self._rows(X), grid)

    def predict_exceedance(self, X: Any, thresholds: ArrayLike) -> np.ndarray:
        """P(Y > threshold | x): (rows, thresholds), or (rows,) for a single number."""
        return _shaped_as(thresholds, self._fit.survival(self._rows(X), thresholds))

    def predict_probability(self, X: Any, values: ArrayLike) -> np.ndarray:
        """P(Y = value | x), of a count or a point mass: (rows, values), or (rows,) for a single number."""
        return _shaped_as(values, self._fit.probability(self._rows(X), values))

    def predict_survival(self, X: Any, times: ArrayLike) -> np.ndarray:
        """The survival curve P(Y > t | x): (rows, times), or (rows,) for a single number."""
        return _shaped_as(times, self._fit.survival(self._rows(X), times))

    def predict_hazard(self, X: Any, times: ArrayLike) -> np.ndarray:
        """f(t | x) / P(Y >= t | x), shaped as `predict_survival`. NaN where that probability is below 1e-5."""
        return _shaped_as(times, self._fit.hazard(self._rows(X), times))

    def sample(self, X: Any, n_samples: int = 1, random_state: Any = None) -> np.ndarray:
        """Draws of y for each row: (rows, n_samples). Successive calls differ, unless given the same seed."""
        rows = self._rows(X)
        shape = (len(rows), whole_number("n_samples", n_samples, 1))
        return self._fit.quantiles(
            rows, self._generator(random_state).uniform(np.finfo(float).tiny, 1, shape)
        )

    def density_draws(self, X: Any, grid: ArrayLike) -> xr.DataArray:
        """Every draw of f(y | x), with dimensions (chain, draw, row, y)."""
        return self._fit.draws_of("density", self._rows(X), grid)

    def density_band(self, X: Any, grid: ArrayLike, probability: float = 0.95) -> Band:
        """Pointwise credible limits (lower, upper) of f(y | x), each (rows, grid)."""
        return self._fit.band("density", self._rows(X), grid, probability)

    def mean_band(self, X: Any, probability: float = 0.95) -> Band:
        """Credible limits (lower, upper) of the conditional mean, each (rows,)."""
        return self._fit.band("mean", self._rows(X), [], probability)

    def quantile_band(self, X: Any, levels: ArrayLike, probability: float = 0.95) -> Band:
        """Credible limits (lower, upper) of conditional quantiles, each (rows, levels)."""
        return self._fit.band("quantile", self._rows(X), levels, probability)

    def probability_band(self, X: Any, values: ArrayLike, probability: float = 0.95) -> Band:
        """Credible limits (lower, upper) of P(Y = value | x), each (rows, values)."""
        return self._fit.band("probability", self._rows(X), values, probability)

    def survival_band(self, X: Any, times: ArrayLike, probability: float = 0.95) -> Band:
        """Pointwise credible limits (lower, upper) of P(Y > t | x), each (rows, times)."""
        return self._fit.band("survival", self._rows(X), times, probability)

    def hazard_band(self, X: Any, times: ArrayLike, probability: float = 0.95) -> Band:
        """Pointwise credible limits (lower, upper) of the hazard, each (rows, times)."""
        return self._fit.band("hazard", self._rows(X), times, probability)

    def outside_range(self, X: Any) -> np.ndarray:
        """For each row, whether a predictor lies outside its training range, so that the model extrapolates."""
        rows = self._rows(X, quiet=True)
        return self._encoding.outside(rows)

    def importance(self) -> pd.DataFrame:
        """By predictor: its `effect` on the density, in TV distance, and its mean number of uses by part."""
        posterior: Any = self._fit.thinned_to(None)
        return posterior.importance(self._record.X)

    @property
    def feature_importances_(self) -> np.ndarray:
        """Each predictor's share of the sum of all effects."""
        effects = self.importance()["effect"].to_numpy()
        return effects / (effects.sum() or 1.0)

    @property
    def has_jumps_(self) -> bool:
        """Whether single values of y have a probability: counts, rounded values or point masses."""
        return self._fit.posterior.has_jumps

    @property
    def point_masses_(self) -> list[float]:
        """The values that have a probability of their own, apart from ordinary counts and rounded values."""
        return getattr(self._fit.posterior, "point_masses", [])


def _shaped_as(points: ArrayLike, values: np.ndarray) -> np.ndarray:
    return values if np.ndim(points) else values[:, 0]

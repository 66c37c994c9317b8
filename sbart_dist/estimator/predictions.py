"""What a fitted `SBARTDensity` can say about new rows.

A `grid`, `levels` or `thresholds` is one sequence for all rows, or an array with a row for each.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sbart_dist.estimator.bands import Bands
from sbart_dist.estimator.fit_plan import whole_number
from sbart_dist.estimator.scores import Scores
from sbart_dist.model.summaries import central_levels, highest_density_regions, over_rows


class Predictions(Bands, Scores):
    """The half of `SBARTDensity` that reads a fit."""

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
        return highest_density_regions(self._for_summaries(), rows, coverage)

    def predict_density(self, X: Any, grid: ArrayLike) -> np.ndarray:
        """The posterior mean of f(y | x): (rows, grid). A point mass is given to the grid's nearest point."""
        return over_rows(self._posterior().density, self._rows(X), grid, self._threads())

    def predict_cdf(self, X: Any, grid: ArrayLike) -> np.ndarray:
        """P(Y <= y | x): (rows, grid)."""
        return over_rows(self._for_probabilities().cdf, self._rows(X), grid, self._threads())

    def predict_exceedance(self, X: Any, thresholds: ArrayLike) -> np.ndarray:
        """P(Y > threshold | x): (rows, thresholds), or (rows,) for a single number."""
        return np.clip(1 - self._at(self._for_probabilities().cdf, self._rows(X), thresholds), 0, 1)

    def predict_probability(self, X: Any, values: ArrayLike) -> np.ndarray:
        """P(Y = value | x), of a count or a point mass: (rows, values), or (rows,) for a single number."""
        return self._at(self._for_probabilities().probability, self._rows(X), values)

    def predict_survival(self, X: Any, times: ArrayLike) -> np.ndarray:
        """The survival curve P(Y > t | x): (rows, times), or (rows,) for a single number."""
        return np.clip(1 - self._at(self._for_probabilities().cdf, self._rows(X), times), 0, 1)

    def predict_hazard(self, X: Any, times: ArrayLike) -> np.ndarray:
        """f(t | x) / P(Y >= t | x), shaped as `predict_survival`. NaN where that chance is below 1e-5."""
        return self._at(self._for_probabilities().hazard, self._rows(X), times)

    def sample(self, X: Any, n_samples: int = 1, random_state: Any = None) -> np.ndarray:
        """Draws of y for each row: (rows, n_samples). Successive calls differ, unless given the same seed."""
        rows = self._rows(X)
        shape = (len(rows), whole_number("n_samples", n_samples, 1))
        return self._summary(rows, self._generator(random_state).uniform(np.finfo(float).tiny, 1, shape))[
            :, 2:
        ]

    def outside_range(self, X: Any) -> np.ndarray:
        """For each row, whether a predictor lies outside its training range, so that the model extrapolates."""
        rows = self._rows(X, quiet=True)
        return self._encoding.outside(rows)

    def importance(self) -> pd.DataFrame:
        """By predictor: its `effect` on the density, in TV distance, and its mean number of uses by part."""
        posterior: Any = self._posterior()
        return posterior.importance(self._record.X)

    @property
    def feature_importances_(self) -> np.ndarray:
        """Each predictor's share of the sum of all effects."""
        effects = self.importance()["effect"].to_numpy()
        return effects / (effects.sum() or 1.0)

    @property
    def has_jumps_(self) -> bool:
        """Whether single values of y have a probability: counts, rounded values or point masses."""
        return self._for_summaries().has_jumps

    @property
    def point_masses_(self) -> list[float]:
        """The values that have a probability of their own, apart from ordinary counts and rounded values."""
        return getattr(self._for_summaries(), "point_masses", [])

    def _summary(self, rows: pd.DataFrame, levels: ArrayLike) -> np.ndarray:
        posterior = self._for_summaries()
        return over_rows(
            lambda *part: np.column_stack(posterior.summary(*part)), rows, levels, self._threads()
        )

    def _at(self, compute: Any, rows: pd.DataFrame, points: ArrayLike) -> np.ndarray:
        values = over_rows(compute, rows, points, self._threads())
        return values if np.ndim(points) else values[:, 0]

"""What a fitted `SBARTDensity` can say about new rows."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sbart_dist.estimator.checking import warn_if_unsettled
from sbart_dist.estimator.fit_plan import whole_number
from sbart_dist.estimator.scores import Scores
from sbart_dist.estimator.uncertainty import Uncertainty
from sbart_dist.model.summaries import central_levels


class Predictions(Scores, Uncertainty):
    """The half of `SBARTDensity` that reads a fit."""

    def predict(self, X: Any) -> np.ndarray:
        """The conditional mean of y.

        Parameters
        ----------
        X : data frame or array of shape (rows, predictors)
            The rows.

        Returns
        -------
        ndarray of shape (rows,)
        """
        result = self._fit.mean(self._rows(X))
        warn_if_unsettled(self._record, mean=True)
        return result

    def predict_summary(self, X: Any, levels: ArrayLike = (0.05, 0.25, 0.5, 0.75, 0.95)) -> pd.DataFrame:
        """The mean, standard deviation and quantiles of y, in one pass.

        Parameters
        ----------
        X : data frame or array of shape (rows, predictors)
            The rows.
        levels : array of shape (levels,)
            Quantile levels, between 0 and 1.

        Returns
        -------
        pandas.DataFrame
            With the index of X, and the columns `mean`, `sd`, `q0.05` and so on.

        Examples
        --------
        >>> import numpy as np
        >>> from sbart_dist import SBARTDensity
        >>> rng = np.random.default_rng(0)
        >>> X = rng.random((200, 1))
        >>> model = SBARTDensity(chains=1, warmup=200, draws=100, thin=1).fit(X, rng.normal(3 * X[:, 0]))
        >>> list(model.predict_summary(X, [0.1, 0.9]))
        ['mean', 'sd', 'q0.1', 'q0.9']
        """
        rows, shared = self._rows(X), np.ravel(levels)
        names = ["mean", "sd", *(f"q{level:.10g}" for level in shared)]
        table = pd.DataFrame(self._fit.summary(rows, shared), rows.index, names)
        warn_if_unsettled(self._record, shared, mean=True)
        return table

    def predict_quantiles(self, X: Any, levels: ArrayLike) -> np.ndarray:
        """Conditional quantiles of y.

        Parameters
        ----------
        X : data frame or array of shape (rows, predictors)
            The rows.
        levels : array of shape (levels,) or (rows, levels)
            Quantile levels, between 0 and 1.

        Returns
        -------
        ndarray of shape (rows, levels)
        """
        result = self._fit.quantiles(self._rows(X), levels)
        warn_if_unsettled(self._record, levels)
        return result

    def predict_interval(self, X: Any, coverage: float = 0.9) -> np.ndarray:
        """The equal-tailed interval for a new y.

        Parameters
        ----------
        X : data frame or array of shape (rows, predictors)
            The rows.
        coverage : float
            The probability that it holds a new y.

        Returns
        -------
        ndarray of shape (rows, 2)
            Its lower and upper end.
        """
        levels = central_levels(coverage, "coverage")
        result = self._fit.quantiles(self._rows(X), levels)
        warn_if_unsettled(self._record, levels)
        return result

    def predict_region(self, X: Any, coverage: float = 0.9) -> list[np.ndarray]:
        """The smallest region for a new y, which is where the density is highest.

        Parameters
        ----------
        X : data frame or array of shape (rows, predictors)
            The rows.
        coverage : float
            The probability that it holds a new y.

        Returns
        -------
        list of ndarray of shape (intervals, 2)
            For each row, the ends of its one or more intervals.
        """
        return self._fit.regions(self._rows(X), coverage)

    def predict_density(self, X: Any, grid: ArrayLike) -> np.ndarray:
        """The posterior mean of f(y | x). A point mass is given to the grid's nearest point.

        Parameters
        ----------
        X : data frame or array of shape (rows, predictors)
            The rows.
        grid : array of shape (points,) or (rows, points)
            Values of y.

        Returns
        -------
        ndarray of shape (rows, points)

        Examples
        --------
        >>> import numpy as np
        >>> from sbart_dist import SBARTDensity
        >>> rng = np.random.default_rng(0)
        >>> X = rng.random((200, 1))
        >>> model = SBARTDensity(chains=1, warmup=200, draws=100, thin=1).fit(X, rng.normal(3 * X[:, 0]))
        >>> model.predict_density(X[:3], np.linspace(-3, 6, 50)).shape
        (3, 50)
        """
        return self._fit.density(self._rows(X), grid)

    def predict_cdf(self, X: Any, grid: ArrayLike) -> np.ndarray:
        """The distribution function P(Y <= y | x).

        Parameters
        ----------
        X : data frame or array of shape (rows, predictors)
            The rows.
        grid : array of shape (points,) or (rows, points)
            Values of y.

        Returns
        -------
        ndarray of shape (rows, points)
        """
        return self._fit.cdf(self._rows(X), grid)

    def predict_exceedance(self, X: Any, thresholds: ArrayLike) -> np.ndarray:
        """P(Y > threshold | x).

        Parameters
        ----------
        X : data frame or array of shape (rows, predictors)
            The rows.
        thresholds : float, or array of shape (points,) or (rows, points)
            Values of y.

        Returns
        -------
        ndarray of shape (rows, points)
            Or (rows,), for a single number.
        """
        return _shaped_as(thresholds, self._fit.survival(self._rows(X), thresholds))

    def predict_probability(self, X: Any, values: ArrayLike) -> np.ndarray:
        """P(Y = value | x), of a count or a point mass.

        Parameters
        ----------
        X : data frame or array of shape (rows, predictors)
            The rows.
        values : float, or array of shape (points,) or (rows, points)
            Values of y.

        Returns
        -------
        ndarray of shape (rows, points)
            Or (rows,), for a single number.
        """
        return _shaped_as(values, self._fit.probability(self._rows(X), values))

    def predict_survival(self, X: Any, times: ArrayLike) -> np.ndarray:
        """The survival curve P(Y > t | x).

        Parameters
        ----------
        X : data frame or array of shape (rows, predictors)
            The rows.
        times : float, or array of shape (points,) or (rows, points)
            Values of t.

        Returns
        -------
        ndarray of shape (rows, points)
            Or (rows,), for a single number.
        """
        return _shaped_as(times, self._fit.survival(self._rows(X), times))

    def predict_hazard(self, X: Any, times: ArrayLike) -> np.ndarray:
        """The hazard f(t | x) / P(Y >= t | x). It is NaN where that probability is below 1e-5.

        Parameters
        ----------
        X : data frame or array of shape (rows, predictors)
            The rows.
        times : float, or array of shape (points,) or (rows, points)
            Values of t.

        Returns
        -------
        ndarray of shape (rows, points)
            Or (rows,), for a single number.
        """
        return _shaped_as(times, self._fit.hazard(self._rows(X), times))

    def sample(self, X: Any, n_samples: int = 1, random_state: Any = None) -> np.ndarray:
        """New values of y. Successive calls differ, unless they are given the same seed.

        Parameters
        ----------
        X : data frame or array of shape (rows, predictors)
            The rows.
        n_samples : int
            How many for each row.
        random_state : int, generator or None
            The seed. None goes on in the stream that the model's own seed began.

        Returns
        -------
        ndarray of shape (rows, n_samples)
        """
        rows = self._rows(X)
        shape = (len(rows), whole_number("n_samples", n_samples, 1))
        return self._fit.quantiles(
            rows, self._generator(random_state).uniform(np.finfo(float).tiny, 1, shape)
        )

    def outside_range(self, X: Any) -> np.ndarray:
        """Whether a predictor lies outside its training range, so that the model extrapolates.

        Parameters
        ----------
        X : data frame or array of shape (rows, predictors)
            The rows.

        Returns
        -------
        ndarray of bool, of shape (rows,)
        """
        rows = self._rows(X, quiet=True)
        return self._encoding.outside(rows)

    def importance(self) -> pd.DataFrame:
        """How much each predictor matters to the density.

        Returns
        -------
        pandas.DataFrame
            A line for each predictor. Its `effect` is the mean TV distance that the density moves when it takes
            another row's value. The other columns count its uses in each part of the model, per draw.
        """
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

"""Kaplan-Meier, a Weibull regression and a random survival forest, as `Estimator`s of censored lifetimes."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np
import pandas as pd
from scipy import stats

from sbart_dist.baselines.options import positive_number, require_package, whole_number
from sbart_dist.errors import InputError
from sbart_dist.model.preprocessing.table_encoding import Encoding


class _Lifetimes(ABC):
    def fit(self, X: pd.DataFrame, y: np.ndarray, y_upper: np.ndarray | None = None) -> Self:
        is_event = np.ones(len(y), bool) if y_upper is None else y == y_upper
        if (y <= 0).any() or (y_upper is not None and np.isfinite(y_upper[~is_event]).any()):
            raise InputError(
                f"{type(self).__name__} takes positive times that are exact or censored on the right"
            )
        self._encoding = Encoding.fit(X)
        self._fit(self._numbers(X), y, is_event)
        return self

    @abstractmethod
    def _fit(self, x: np.ndarray, times: np.ndarray, is_event: np.ndarray) -> None: ...

    def _numbers(self, X: pd.DataFrame) -> np.ndarray:
        return self._encoding.transform(X).standard


class WeibullRegression(_Lifetimes):
    """lifelines' accelerated failure time model: the log of the scale is linear in x.

    Parameters
    ----------
    penalty : float
        The ridge penalty on the coefficients.
    """

    def __init__(self, penalty: float = 0.01) -> None:
        require_package("lifelines")
        self.penalty = positive_number("penalty", penalty)

    def predict_survival(self, X: pd.DataFrame, times: np.ndarray) -> np.ndarray:
        return self._distribution(X).sf(times)

    def predict_density(self, X: pd.DataFrame, grid: np.ndarray) -> np.ndarray:
        return self._distribution(X).pdf(np.where(grid == 0, -1, grid))  # it may be infinite at 0

    def _fit(self, x: np.ndarray, times: np.ndarray, is_event: np.ndarray) -> None:
        from lifelines import WeibullAFTFitter

        table = pd.DataFrame(x).add_prefix("x").assign(time=times, is_event=is_event)
        self._coefficients = WeibullAFTFitter(penalizer=self.penalty).fit(table, "time", "is_event").params_

    def _distribution(self, X: pd.DataFrame) -> "stats.rv_continuous":
        x, scale = (
            pd.DataFrame(self._numbers(X)).add_prefix("x").assign(Intercept=1.0),
            self._coefficients["lambda_"],
        )
        shape = np.exp(self._coefficients["rho_"]["Intercept"])
        return stats.weibull_min(shape, scale=np.exp(x[scale.index].to_numpy() @ scale.to_numpy())[:, None])


class _StepCurves(_Lifetimes):
    """A survival curve that steps down at the events. For a density, its steps are smoothed in log time."""

    _times: np.ndarray
    _events: int

    @abstractmethod
    def _curves(self, x: np.ndarray) -> np.ndarray:
        """Survival just after each of `_times`: (rows, times)."""

    def predict_survival(self, X: pd.DataFrame, times: np.ndarray) -> np.ndarray:
        curves = np.c_[np.ones(len(X)), self._curves(self._numbers(X))]
        return curves[:, np.searchsorted(self._times, times, side="right")]

    def predict_density(self, X: pd.DataFrame, grid: np.ndarray) -> np.ndarray:
        curves, last = self._curves(self._numbers(X)), self._times[-1]
        drops = -np.diff(curves, prepend=1)
        logs, share = np.log(self._times), drops.mean(axis=0) / drops.mean(axis=0).sum()
        quartiles = logs[np.searchsorted(np.cumsum(share), [0.25, 0.75])]
        width = 0.9 * max(np.ptp(quartiles) / 1.34, 0.05) * self._events**-0.2  # Silverman's rule
        kernels = stats.lognorm(width, scale=self._times[:, None]).pdf(grid)
        # Beyond the last time, the hazard is constant at its mean until then.
        rate = -np.log(np.clip(curves[:, -1:], 1e-12, 0.99)) / last
        return drops @ kernels + curves[:, -1:] * stats.expon(last, 1 / rate).pdf(grid)


class KaplanMeier(_StepCurves):
    """One curve for all rows."""

    def _fit(self, x: np.ndarray, times: np.ndarray, is_event: np.ndarray) -> None:
        curve = stats.ecdf(stats.CensoredData.right_censored(times, ~is_event)).sf
        self._times, self._curve, self._events = curve.quantiles, curve.probabilities, int(is_event.sum())

    def _curves(self, x: np.ndarray) -> np.ndarray:
        return np.tile(self._curve, (len(x), 1))


class SurvivalForest(_StepCurves):
    """scikit-survival's random survival forest, with the leaf size that has the best out-of-bag concordance.

    Parameters
    ----------
    trees : int
        The size of the forest.
    leaf_sizes : sequence of int
        The least numbers of rows in a leaf that are tried.
    """

    def __init__(self, trees: int = 300, leaf_sizes: tuple[int, ...] = (5, 15, 30)) -> None:
        require_package("sksurv")
        self.trees = whole_number("trees", trees)
        self.leaf_sizes = [whole_number("leaf_sizes", size) for size in leaf_sizes]
        self.random_state = 0

    def _fit(self, x: np.ndarray, times: np.ndarray, is_event: np.ndarray) -> None:
        from sksurv.ensemble import RandomSurvivalForest
        from sksurv.util import Surv

        forests = (
            RandomSurvivalForest(
                self.trees, min_samples_leaf=size, oob_score=True, random_state=self.random_state
            )
            for size in self.leaf_sizes
        )
        fitted = (forest.fit(x, Surv.from_arrays(is_event, times)) for forest in forests)
        self._forest = max(fitted, key=lambda forest: forest.oob_score_)
        self._times, self._events = self._forest.unique_times_, int(is_event.sum())

    def _curves(self, x: np.ndarray) -> np.ndarray:
        return np.minimum.accumulate(
            self._forest.predict_survival_function(x, return_array=True).clip(0, 1), axis=1
        )

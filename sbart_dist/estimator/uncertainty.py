"""How sure a fitted `SBARTDensity` is: its draws, credible bands, and averages and contrasts with intervals."""

from functools import partial
from typing import Any

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from sbart_dist.estimator.chain_threads import progress_bar
from sbart_dist.estimator.checking import unsettled, warn_if_unsettled
from sbart_dist.estimator.inputs import Fitted
from sbart_dist.model.effects.methods import Effects
from sbart_dist.model.effects.question import FitParts
from sbart_dist.model.summaries import Band


class Uncertainty(Fitted, Effects):
    def density_draws(self, X: Any, grid: ArrayLike) -> xr.DataArray:
        """Every draw of f(y | x).

        Parameters
        ----------
        X : data frame or array of shape (rows, predictors)
            The rows.
        grid : array of shape (points,) or (rows, points)
            Values of y.

        Returns
        -------
        xarray.DataArray of shape (chain, draw, row, y)
        """
        return self._fit.draws_of("density", self._rows(X), grid)

    def cdf_draws(self, X: Any, grid: ArrayLike) -> xr.DataArray:
        """Every draw of P(Y <= y | x).

        Parameters
        ----------
        X : data frame or array of shape (rows, predictors)
            The rows.
        grid : array of shape (points,) or (rows, points)
            Values of y.

        Returns
        -------
        xarray.DataArray of shape (chain, draw, row, y)
        """
        return self._fit.draws_of("cdf", self._rows(X), grid)

    def quantile_draws(self, X: Any, levels: ArrayLike) -> xr.DataArray:
        """Every draw of conditional quantiles.

        Parameters
        ----------
        X : data frame or array of shape (rows, predictors)
            The rows.
        levels : array of shape (levels,) or (rows, levels)
            Quantile levels, between 0 and 1.

        Returns
        -------
        xarray.DataArray of shape (chain, draw, row, level)
        """
        return self._fit.draws_of("quantile", self._rows(X), levels)

    def mean_draws(self, X: Any) -> xr.DataArray:
        """Every draw of the conditional mean.

        Parameters
        ----------
        X : data frame or array of shape (rows, predictors)
            The rows.

        Returns
        -------
        xarray.DataArray of shape (chain, draw, row)
        """
        return self._fit.draws_of("mean", self._rows(X))

    def density_band(self, X: Any, grid: ArrayLike, probability: float = 0.95) -> Band:
        """Pointwise credible limits of f(y | x).

        Parameters
        ----------
        X : data frame or array of shape (rows, predictors)
            The rows.
        grid : array of shape (points,) or (rows, points)
            Values of y.
        probability : float
            The posterior probability between the limits.

        Returns
        -------
        lower, upper : ndarray of shape (rows, points)
            Equal-tailed limits, from all the draws.
        """
        return self._fit.band("density", self._rows(X), grid, probability)

    def mean_band(self, X: Any, probability: float = 0.95) -> Band:
        """Credible limits of the conditional mean.

        Parameters
        ----------
        X : data frame or array of shape (rows, predictors)
            The rows.
        probability : float
            The posterior probability between the limits.

        Returns
        -------
        lower, upper : ndarray of shape (rows,)
            Equal-tailed limits, from all the draws.
        """
        result = self._fit.band("mean", self._rows(X), [], probability)
        warn_if_unsettled(self._record, mean=True)
        return result

    def quantile_band(self, X: Any, levels: ArrayLike, probability: float = 0.95) -> Band:
        """Credible limits of conditional quantiles.

        Parameters
        ----------
        X : data frame or array of shape (rows, predictors)
            The rows.
        levels : array of shape (levels,) or (rows, levels)
            Quantile levels, between 0 and 1.
        probability : float
            The posterior probability between the limits.

        Returns
        -------
        lower, upper : ndarray of shape (rows, levels)
            Equal-tailed limits, from all the draws.
        """
        result = self._fit.band("quantile", self._rows(X), levels, probability)
        warn_if_unsettled(self._record, levels)
        return result

    def probability_band(self, X: Any, values: ArrayLike, probability: float = 0.95) -> Band:
        """Credible limits of P(Y = value | x).

        Parameters
        ----------
        X : data frame or array of shape (rows, predictors)
            The rows.
        values : float, or array of shape (points,) or (rows, points)
            Values of y.
        probability : float
            The posterior probability between the limits.

        Returns
        -------
        lower, upper : ndarray of shape (rows, points)
            Equal-tailed limits, from all the draws.
        """
        return self._fit.band("probability", self._rows(X), values, probability)

    def survival_band(self, X: Any, times: ArrayLike, probability: float = 0.95) -> Band:
        """Pointwise credible limits of P(Y > t | x).

        Parameters
        ----------
        X : data frame or array of shape (rows, predictors)
            The rows.
        times : float, or array of shape (points,) or (rows, points)
            Values of t.
        probability : float
            The posterior probability between the limits.

        Returns
        -------
        lower, upper : ndarray of shape (rows, points)
            Equal-tailed limits, from all the draws.
        """
        return self._fit.band("survival", self._rows(X), times, probability)

    def hazard_band(self, X: Any, times: ArrayLike, probability: float = 0.95) -> Band:
        """Pointwise credible limits of the hazard.

        Parameters
        ----------
        X : data frame or array of shape (rows, predictors)
            The rows.
        times : float, or array of shape (points,) or (rows, points)
            Values of t.
        probability : float
            The posterior probability between the limits.

        Returns
        -------
        lower, upper : ndarray of shape (rows, points)
            Equal-tailed limits, from all the draws.
        """
        return self._fit.band("hazard", self._rows(X), times, probability)

    def _fit_and_rows(self, X: Any) -> tuple[FitParts, pd.DataFrame | None]:
        parts = self._fit._fit_and_rows(X)[0]._replace(
            progress_bar=partial(progress_bar, self.verbose), unsettled=partial(unsettled, self._record)
        )
        return parts, None if X is None else self._rows(X, quiet=True)

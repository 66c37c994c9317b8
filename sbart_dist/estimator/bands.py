"""How uncertain a fitted `SBARTDensity` is. All of these use every draw."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from sbart_dist.estimator.fitted import Fitted
from sbart_dist.model.summaries import Band, credible_band
from sbart_dist.store import schema


class Bands(Fitted):
    def density_draws(self, X: Any, grid: ArrayLike) -> xr.DataArray:
        """Every draw of f(y | x), with dimensions (chain, draw, row, y)."""
        rows = self._rows(X)
        draws = by_chain(self._posterior().density_draws(rows, grid), self._record.posterior, "y")
        if np.ndim(grid) < 2:
            draws = draws.assign_coords(y=np.atleast_1d(np.asarray(grid, dtype=np.float64)))
        return draws.rename("density")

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

    def probability_band(self, X: Any, values: ArrayLike, probability: float = 0.95) -> Band:
        """Credible limits (lower, upper) of P(Y = value | x), each (rows, values)."""
        posterior = self._posterior()
        return self._band(partial(posterior.probability, average=False), self._rows(X), values, probability)

    def survival_band(self, X: Any, times: ArrayLike, probability: float = 0.95) -> Band:
        """Pointwise credible limits (lower, upper) of P(Y > t | x), each (rows, times)."""
        posterior = self._posterior()
        return self._band(
            lambda *at: np.clip(1 - posterior.cdf_draws(*at), 0, 1), self._rows(X), times, probability
        )

    def hazard_band(self, X: Any, times: ArrayLike, probability: float = 0.95) -> Band:
        """Pointwise credible limits (lower, upper) of the hazard, each (rows, times)."""
        posterior = self._posterior()
        return self._band(partial(posterior.hazard, average=False), self._rows(X), times, probability)

    def _band(self, draws_of: Any, rows: pd.DataFrame, points: ArrayLike, probability: float) -> Band:
        return credible_band(draws_of, rows, points, probability, self._threads(), self._posterior().n_draws)


def by_chain(values: np.ndarray, posterior: xr.Dataset, *last: str) -> xr.DataArray:
    """Label values of shape (draws, rows, *last) with the chains and draws of the posterior."""
    coords = {dim: posterior[dim].to_numpy() for dim in (schema.CHAIN, schema.DRAW)}
    values = values.reshape(*map(len, coords.values()), *values.shape[1:])
    return xr.DataArray(values, coords | {"row": np.arange(values.shape[2])}, (*coords, "row", *last))

"""The questions that one asks of a sampler's fit, each answered once.

`SBARTDensity`, a metric's `fit` and a study's stored results only say where the draws are, and how many to use.
`X` is a frame with the training columns. A `grid`, `levels` or `values` is (points,), or (rows, points).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sbart_dist.model.effects.methods import Effects
from sbart_dist.model.effects.predictors import TrainingRows
from sbart_dist.model.effects.question import FitParts
from sbart_dist.model.inversion import predictive_draws
from sbart_dist.model.posterior import Posterior
from sbart_dist.model.quantities import QUANTITIES
from sbart_dist.model.summaries import Band, credible_band, highest_density_regions, over_rows

if TYPE_CHECKING:
    import xarray as xr


class FittedDensity(Effects, ABC):
    threads = 1

    @abstractmethod
    def thinned_to(self, draws: int | None) -> Posterior:
        """The posterior of about that many of the draws, evenly spaced; of all, for None."""

    @property
    @abstractmethod
    def posterior(self) -> Posterior:
        """Of the draws whose mean gives summaries. Evaluating them all would cost more than it gains."""

    @property
    @abstractmethod
    def coords(self) -> dict[str, np.ndarray]:
        """The numbers of the chains and of their draws, under "chain" and "draw"."""

    @property
    def training(self) -> TrainingRows:
        """What `average` and `contrast` check their arguments against, and their default population."""
        raise NotImplementedError

    def density(self, X: pd.DataFrame, grid: ArrayLike) -> np.ndarray:
        return over_rows(self._for_densities.density, X, grid, self.threads)

    def cdf(self, X: pd.DataFrame, grid: ArrayLike) -> np.ndarray:
        return over_rows(self._for_probabilities.cdf, X, grid, self.threads)

    def survival(self, X: pd.DataFrame, times: ArrayLike) -> np.ndarray:
        return np.clip(1 - self.cdf(X, times), 0, 1)

    def probability(self, X: pd.DataFrame, values: ArrayLike) -> np.ndarray:
        return over_rows(self._for_probabilities.probability, X, values, self.threads)

    def hazard(self, X: pd.DataFrame, times: ArrayLike) -> np.ndarray:
        return over_rows(self._for_probabilities.hazard, X, times, self.threads)

    def summary(self, X: pd.DataFrame, levels: ArrayLike) -> np.ndarray:
        """(rows, 2 + levels): the mean, the standard deviation and the quantiles."""
        summarise = self.posterior.summary
        return over_rows(lambda *part: np.column_stack(summarise(*part)), X, levels, self.threads)

    def mean(self, X: pd.DataFrame) -> np.ndarray:
        return self.summary(X, [])[:, 0]

    def quantiles(self, X: pd.DataFrame, levels: ArrayLike) -> np.ndarray:
        return self.summary(X, levels)[:, 2:]

    def regions(self, X: pd.DataFrame, coverage: float) -> list[np.ndarray]:
        return highest_density_regions(self.posterior, X, coverage)

    def log_density(self, X: pd.DataFrame, y: ArrayLike, upper: ArrayLike | None = None) -> np.ndarray:
        """(rows,). Here and below, a row's value lies between y and `upper`, and a missing y gives NaN."""
        return self._of_known(self._for_densities.log_likelihood, X, y, upper)

    def crps(self, X: pd.DataFrame, y: ArrayLike) -> np.ndarray:
        return self._of_known(self.posterior.crps, X, y)

    def pit_of(
        self, X: pd.DataFrame, y: ArrayLike, upper: ArrayLike | None, rng: np.random.Generator
    ) -> np.ndarray:
        """F(y | x), placed at random within a jump or a censored interval."""
        return self._of_known(self._for_probabilities.pit, X, y, rng.random(len(X)), upper)

    def log_likelihood(self, X: pd.DataFrame, y: np.ndarray, upper: np.ndarray) -> "xr.DataArray":
        """Each draw's `log_density`, (chain, draw, row), of the rows that have a y."""
        posterior, known = self.thinned_to(None), ~np.isnan(y)
        values = over_rows(
            lambda rows, ends: posterior.log_likelihood(rows, ends[:, 0], ends[:, 1], average=False).T,
            X[known],
            np.c_[y, upper][known],
            self.threads,
            posterior.n_draws,
        )
        return self._labelled(values.T, "y").assign_coords(row=np.flatnonzero(known))

    def posterior_predictive(self, X: pd.DataFrame, rng: np.random.Generator) -> "xr.DataArray":
        """A new y from each draw's density at each row: (chain, draw, row)."""
        posterior = self.thinned_to(None)
        uniform = rng.random((len(X), posterior.n_draws))
        values = over_rows(partial(predictive_draws, posterior), X, uniform, self.threads)
        return self._labelled(values.T, "y")

    def draws_of(self, quantity: str, X: pd.DataFrame, points: ArrayLike = ()) -> "xr.DataArray":
        """Every draw of one of the `QUANTITIES`: (chain, draw, row) and, if it has points, their dimension."""
        of_draws, dim = QUANTITIES[quantity]
        parts = [of_draws(posterior, X, points) for posterior in self._in_parts()]
        draws = self._labelled(np.concatenate(parts) if len(parts) > 1 else parts[0], quantity, dim)
        is_shared = dim is not None and np.ndim(points) < 2
        return draws.assign_coords({dim: np.atleast_1d(np.asarray(points, float))} if is_shared else {})

    def band(self, quantity: str, X: pd.DataFrame, points: ArrayLike, probability: float) -> Band:
        """Pointwise credible limits of one of the `QUANTITIES`, from all the draws."""
        posterior = self.thinned_to(None)
        of_draws = partial(QUANTITIES[quantity].of_draws, posterior)
        return credible_band(of_draws, X, points, probability, self.threads, posterior.n_draws)

    def _fit_and_rows(self, X: Any) -> tuple[FitParts, pd.DataFrame | None]:
        return FitParts(self.thinned_to, self.training, self.threads), X

    @property
    def _for_densities(self) -> Posterior:
        return self.posterior

    @property
    def _for_probabilities(self) -> Posterior:
        return self.posterior

    def _in_parts(self) -> Iterator[Posterior]:
        """All the draws, in order."""
        yield self.thinned_to(None)

    def _of_known(
        self, compute: Callable[..., np.ndarray], X: pd.DataFrame, *columns: ArrayLike | None
    ) -> np.ndarray:
        values = np.column_stack(
            [np.asarray(one, dtype=np.float64).ravel() for one in columns if one is not None]
        )
        known, result = ~np.isnan(values[:, 0]), np.full(len(X), np.nan)
        if known.any():
            result[known] = over_rows(
                lambda rows, at: compute(rows, *at.T), X[known], values[known], self.threads
            )
        return result

    def _labelled(self, values: np.ndarray, name: str, dim: str | None = None) -> "xr.DataArray":
        import xarray as xr

        coords = self.coords | {"row": np.arange(values.shape[1])}
        values = values.reshape(*map(len, coords.values()), *values.shape[2:])
        return xr.DataArray(values, coords, [*coords, *filter(None, [dim])], name)

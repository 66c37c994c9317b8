"""Data sets simulated from a fit at its own training rows, and those rows' leave-one-out PIT."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sbart_dist.model.outcomes.observations import Observations
from sbart_dist.model.posterior import Posterior

_REPLICATES, _IMPUTATIONS = 200, 15
_LEAST_LEVEL = 1e-9


class Replicates(NamedTuple):
    simulated: np.ndarray  # (replicates, rows)
    observed: np.ndarray  # (imputations, rows): y, with each censored value drawn within its interval
    mean: np.ndarray  # (rows,), as `predict` gives it
    pit: np.ndarray  # (rows,)


def replicate(
    posterior: Posterior, X: pd.DataFrame, rows: Observations, rng: np.random.Generator
) -> Replicates:
    """The rows' weights are those of one observation in the likelihood, which leaving it out removes."""
    low, high = rows.y[:, None], rows.upper[:, None]
    cdf = posterior.cdf_draws(X, np.hstack([posterior._just_below(low), high]))
    below, jump = cdf[..., 0], np.maximum(cdf[..., 1] - cdf[..., 0], 0)

    within = rng.random((1 if rows.exact.all() else _IMPUTATIONS, len(X)))
    levels = np.vstack([rng.random((_REPLICATES, len(X))), below.mean(axis=0) + within * jump.mean(axis=0)])
    mean, _, values = posterior.summary(X, np.clip(levels.T, _LEAST_LEVEL, 1 - _LEAST_LEVEL))
    observed = np.clip(values[:, _REPLICATES:], low, high)

    log_likelihood = posterior.log_likelihood(X, rows.y, rows.upper, average=False)
    ratios = _importance_ratios(rows.weight * np.maximum(log_likelihood, -1e6))
    pit = np.average(below + rng.random(len(X)) * jump, axis=0, weights=ratios)
    return Replicates(values[:, :_REPLICATES].T, observed.T, mean, pit)


def _importance_ratios(log_likelihood: np.ndarray) -> np.ndarray:
    """From the posterior to that without each row: (draws, rows). Truncated, so that no one draw decides."""
    ratios = np.exp(log_likelihood.min(axis=0) - log_likelihood)
    return np.minimum(ratios, np.sqrt(len(ratios)) * ratios.mean(axis=0))

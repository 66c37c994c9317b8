"""The log score of a rounded outcome: that of its interval's probability, so that a spike on it earns nothing."""

import numpy as np

from sbart_dist.data.sources import Dataset
from sbart_dist.model.outcomes.lattice import Lattice, find_lattice
from sbart_dist.scoring.fits import Fit

_LEAST_TIED = 0.05  # of the rows
_RESOLVED = 1e-4  # a smaller difference of single-precision distribution functions is too rough for a log


def log_scores(fit: Fit, data: Dataset) -> np.ndarray:
    """For each held-out row, its log density; if y is rounded, the log of the mean density over its interval."""
    X, y = data.X_test, data.y_test
    if (lattice := rounding_of(data)) is None:
        return fit.log_density(X, y)
    centre, step = lattice.nearest(y), lattice.step
    chance = np.diff(fit.cdf(X, centre[:, None] + step * np.array([-0.5, 0.5])), axis=1)[:, 0]
    scores = np.log(np.maximum(chance, _RESOLVED) / step)
    if (rare := chance < _RESOLVED).any():  # Gauss's two-point rule, whose nodes miss the rounded value
        sides = [fit.log_density(X, centre + side * step / 12**0.5)[rare] for side in (-1, 1)]
        scores[rare] = np.minimum(scores[rare], np.logaddexp(*sides) - np.log(2))
    return scores


def rounding_of(data: Dataset) -> Lattice | None:
    """From the data alone, so that every method is scored on the same intervals."""
    exact = data.y if data.y_upper is None else data.y[data.y == data.y_upper]
    values, counts = np.unique(np.r_[exact, data.y_test], return_counts=True)
    return find_lattice(values, counts) if counts[counts > 1].sum() >= _LEAST_TIED * counts.sum() else None

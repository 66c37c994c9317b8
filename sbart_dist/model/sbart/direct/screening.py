"""Where the splitting proportions start. From uniform ones the tilt fits noise, and is slow to let go of it."""

import numpy as np
from scipy.stats import rankdata

from sbart_dist.model.posterior import evenly_spaced
from sbart_dist.model.sbart.direct.parts.part import Training

_ROWS, _SLOPES = 2000, 10
_X_BINS, _Y_BINS = 4, 6
_EVEN_SHARE = 0.1


def starting_shares(rows: Training, predictor_of: np.ndarray) -> np.ndarray:
    """Mostly in proportion to the evidence that a predictor changes the distribution of y, beyond its slope."""
    some = evenly_spaced(len(rows.y), _ROWS)
    unit, linear, y = rows.features.unit[some], rows.features.linear[some], rows.y[some] - rows.y[some].mean()
    steepest = linear[:, np.argsort(-np.abs(y @ linear), kind="stable")[:_SLOPES]]
    residual = y - steepest @ np.linalg.lstsq(steepest, y)[0]
    in_y_bin = np.eye(_Y_BINS)[(rankdata(residual, "ordinal") - 1) * _Y_BINS // len(y)]
    x_bin = np.minimum(unit * _X_BINS, _X_BINS - 1).astype(int)
    counts = np.array([(x_bin == k).T @ in_y_bin for k in range(_X_BINS)])
    expected = counts.mean(axis=-1, keepdims=True)
    chi_squared = (np.square(counts - expected) / np.maximum(expected, 1)).sum(axis=(0, 2))
    by_chance = 2 * (_X_BINS - 1) * (_Y_BINS - 1)  # twice its mean
    evidence = np.bincount(predictor_of, np.maximum(chi_squared - by_chance, 0)) + 1e-9
    return (1 - _EVEN_SHARE) * evidence / evidence.sum() + _EVEN_SHARE / len(evidence)

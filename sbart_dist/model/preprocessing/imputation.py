"""Imputes a row's missing numbers from its known ones, by a Gaussian copula of the predictors."""

import numpy as np
from scipy.special import ndtr, ndtri

from sbart_dist.model.preprocessing.column_encoding import IMPUTATIONS

MOST_CORRELATED = 50  # numeric predictors; with more, each is taken on its own


def correlation_of(scores: np.ndarray) -> list[list[float]]:
    """Of normal scores (rows, predictors), shrunk a little, so that it can always be inverted."""
    rows, count = scores.shape
    centred = np.nan_to_num(scores - np.nanmean(scores, axis=0))
    centred /= np.maximum(np.linalg.norm(centred, axis=0), 1e-9)
    correlation = min(rows / (rows + count), 0.99) * centred.T @ centred
    np.fill_diagonal(correlation, 1)
    return correlation.round(4).tolist()


def conditional_choices(correlation: np.ndarray, scores: np.ndarray, independent: np.ndarray) -> np.ndarray:
    """Which quantile to impute at each NaN score: (copy, row, predictor), from `independent` (copy, predictor)."""
    noise = ndtri((independent + 0.5) / IMPUTATIONS)
    drawn = np.zeros((IMPUTATIONS, *scores.shape))
    patterns, pattern_of = np.unique(np.isnan(scores), axis=0, return_inverse=True)
    for number, unknown in enumerate(patterns):
        rows, known = np.flatnonzero(pattern_of.ravel() == number), ~unknown
        between = correlation[np.ix_(known, unknown)]
        slopes = np.linalg.solve(correlation[np.ix_(known, known)], between)
        spread = np.linalg.cholesky(correlation[np.ix_(unknown, unknown)] - between.T @ slopes)
        values = scores[np.ix_(rows, known)] @ slopes + (noise[:, unknown] @ spread.T)[:, None]
        drawn[:, rows[:, None], np.flatnonzero(unknown)] = values
    return np.minimum((ndtr(drawn) * IMPUTATIONS).astype(int), IMPUTATIONS - 1)

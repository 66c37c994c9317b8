"""Convergence diagnostics of Vehtari et al. (2021), for many quantities at once.

Draws have shape (chain, draw, ...). A quantity that is constant or not finite, or too few draws, gives NaN.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from scipy.special import betaincinv, ndtr, ndtri
from scipy.stats import rankdata

_LEAST_DRAWS = 4
_VALUES_AT_ONCE = 2**20  # ranking and transforming them takes about 100 bytes each


def rhat(draws: ArrayLike) -> np.ndarray:
    """Rank-normalised split R-hat: the larger of that of the draws and of their distances from the median."""
    return _diagnose(_rhat, draws)


def ess_bulk(draws: ArrayLike) -> np.ndarray:
    """Effective sample size of the rank-normalised split chains, by Geyer's initial monotone sequence."""
    return _diagnose(_ess_bulk, draws)


def mean_error(draws: ArrayLike) -> np.ndarray:
    """The Monte Carlo standard error of the mean."""
    return np.asarray(draws).std(axis=(0, 1), ddof=1) / np.sqrt(_diagnose(_ess, draws))


def quantile_error(draws: ArrayLike, level: float) -> np.ndarray:
    """That of a quantile, from how well the draws settle the probability that lies below it."""
    values = np.asarray(draws)
    ordered = np.sort(values.reshape(-1, *values.shape[2:]), axis=0)
    size = _diagnose(_ess, values <= np.quantile(ordered, level, axis=0))
    shares = np.array([betaincinv(size * level + 1, size * (1 - level) + 1, ndtr(z)) for z in (-1, 1)])
    low, high = np.take_along_axis(
        ordered, np.rint(np.nan_to_num(shares) * (len(ordered) - 1)).astype(int), 0
    )
    return np.where(np.isnan(size), np.nan, (high - low) / 2)


def _diagnose(diagnostic: Callable[[np.ndarray], np.ndarray], draws: ArrayLike) -> np.ndarray:
    """Apply it to the split chains of a few quantities at a time, which bounds its memory."""
    values = np.asarray(draws)
    chains, length, *shape = values.shape
    if length < _LEAST_DRAWS:
        return np.full(shape, np.nan)
    result = np.empty(math.prod(shape))
    values, step = values.reshape(chains, length, len(result)), max(_VALUES_AT_ONCE // (chains * length), 1)
    for start in range(0, len(result), step):
        halves = _split(values[:, :, start : start + step].astype(np.float64))
        with np.errstate(invalid="ignore", divide="ignore"):
            result[start : start + step] = np.where(_is_informative(halves), diagnostic(halves), np.nan)
    return result.reshape(shape)


def _rhat(halves: np.ndarray) -> np.ndarray:
    folded = np.abs(halves - np.median(halves, axis=(0, 1)))
    return np.fmax(_plain_rhat(_normal_scores(halves)), _plain_rhat(_normal_scores(folded)))


def _ess_bulk(halves: np.ndarray) -> np.ndarray:
    return _ess(_normal_scores(halves))


def _ess(halves: np.ndarray) -> np.ndarray:
    total = halves.shape[0] * halves.shape[1]
    time = _autocorrelation_time(_autocorrelation(halves))
    return total / np.maximum(time, 1 / np.log10(total))


def _split(values: np.ndarray) -> np.ndarray:
    half = values.shape[1] // 2
    return np.concatenate([values[:, :half], values[:, -half:]])


def _is_informative(values: np.ndarray) -> np.ndarray:
    return np.isfinite(values).all(axis=(0, 1)) & (values != values[0, 0]).any(axis=(0, 1))


def _normal_scores(values: np.ndarray) -> np.ndarray:
    total = values.shape[0] * values.shape[1]
    ranks = rankdata(values.reshape(total, *values.shape[2:]), axis=0)
    return ndtri((ranks - 3 / 8) / (total + 1 / 4)).reshape(values.shape)


def _variances(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variance within chains, and the estimate of the posterior's that counts their disagreement too."""
    length = values.shape[1]
    within = values.var(axis=1, ddof=1).mean(axis=0)
    return within, within * (length - 1) / length + values.mean(axis=1).var(axis=0, ddof=1)


def _plain_rhat(values: np.ndarray) -> np.ndarray:
    within, pooled = _variances(values)
    return np.sqrt(pooled / within)


def _autocorrelation(values: np.ndarray) -> np.ndarray:
    """(lag, ...), pooled over chains."""
    length = values.shape[1]
    size = fft.next_fast_len(2 * length, real=True)
    power = np.abs(fft.rfft(values - values.mean(axis=1, keepdims=True), size, axis=1)) ** 2
    covariance = fft.irfft(power.mean(axis=0), size, axis=0)[:length] / length
    within, pooled = _variances(values)
    correlation = 1 - (within - covariance) / pooled
    correlation[0] = 1
    return correlation


def _autocorrelation_time(correlation: np.ndarray) -> np.ndarray:
    """Sum neighbouring pairs of lags while they stay positive, never letting one exceed the one before."""
    n_pairs = max((len(correlation) - 1) // 2, 1)
    even = correlation[0 : 2 * n_pairs : 2]
    pairs = even + correlation[1 : 2 * n_pairs : 2]
    counted = np.logical_and.accumulate(pairs > 0, axis=0)
    counted[-1] = False
    next_even = np.take_along_axis(even, counted.sum(axis=0, keepdims=True), axis=0)[0]
    return 2 * (np.minimum.accumulate(pairs, axis=0) * counted).sum(axis=0) - 1 + np.maximum(next_even, 0)

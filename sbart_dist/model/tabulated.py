"""Moments and quantiles of a distribution that is known at a few hundred values."""

import numpy as np
from scipy.special import ndtri

RESOLUTION = 1e-7  # of a single-precision distribution function


def moments(values: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """The mean and standard deviation of values with these masses, along the last axis."""
    mass = mass + 1e-300  # far from the data, single precision may resolve no mass at all
    mass /= mass.sum(axis=-1, keepdims=True)
    mean = (mass * values).sum(axis=-1)
    unit = np.abs(values - mean[..., None]).max(axis=-1) + 1e-300  # the squares could overflow
    variance = (mass * ((values - mean[..., None]) / unit[..., None]) ** 2).sum(axis=-1)
    return np.stack([mean, unit * np.sqrt(variance)], axis=-1)


def invert(y: np.ndarray, cdf: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Quantiles from a tabulated cdf (..., rows, nodes), interpolated in normal scores, where it is straighter."""
    scores = ndtri(np.clip(np.maximum.accumulate(cdf, axis=-1), RESOLUTION, 1 - RESOLUTION))
    result = np.empty((*cdf.shape[:-1], levels.shape[-1]))
    wanted = np.broadcast_to(ndtri(np.clip(levels, 2 * RESOLUTION, 1 - 2 * RESOLUTION)), result.shape)
    if result.size:
        for index in np.ndindex(cdf.shape[:-1]):
            result[index] = np.interp(wanted[index], scores[index], y[index[-1]])
    return result

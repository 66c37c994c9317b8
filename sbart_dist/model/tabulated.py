"""Moments and quantiles of a distribution that is known at a few hundred values."""

import numpy as np
from scipy.special import ndtri

RESOLUTION = 1e-7  # of a single-precision distribution function


def moments(values: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """The mean and standard deviation of values with these masses, along the last axis."""
    mass = mass + 1e-300  # far from the data, single precision may resolve no mass at all
    centre = np.median(values, axis=-1)
    unit = np.abs(values - centre[..., None]).max(axis=-1) + 1e-300  # the squares could overflow
    scaled, total = (values - centre[..., None]) / unit[..., None], mass.sum(axis=-1)
    first, second = (np.einsum("...k,...k", mass, power) / total for power in (scaled, scaled**2))
    return np.stack([centre + unit * first, unit * np.sqrt(np.maximum(second - first**2, 0))], axis=-1)


def invert(y: np.ndarray, cdf: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Quantiles from a tabulated cdf (..., rows, nodes), interpolated in normal scores, where it is straighter."""
    result = np.empty((*cdf.shape[:-1], levels.shape[-1]))
    if result.size:
        scores = ndtri(np.clip(np.maximum.accumulate(cdf, axis=-1), RESOLUTION, 1 - RESOLUTION))
        wanted = np.broadcast_to(ndtri(np.clip(levels, 2 * RESOLUTION, 1 - 2 * RESOLUTION)), result.shape)
        for index in np.ndindex(cdf.shape[:-1]):
            result[index] = np.interp(wanted[index], scores[index], y[index[-1]])
    return result


def clipped_for_moments(
    y: np.ndarray, cdf: np.ndarray, limits: tuple[float, float], by_quartiles: bool
) -> np.ndarray:
    """Each row's increasing nodes, clipped to the limits. These are widened for a row whose bulk nears them.

    The bulk is between the quartiles, or else the middle half of the nodes, which a very heavy tail drags far out.
    """
    if by_quartiles:
        low, high = np.hsplit(invert(y, cdf.reshape(-1, *y.shape).mean(axis=0), np.array([0.25, 0.75])), 2)
        reach = 6 * (high - low)
    else:
        low, high = y[:, [y.shape[1] // 4]], y[:, [-y.shape[1] // 4]]
        reach = 2 * (high - low)
    return np.clip(y, np.minimum(limits[0], low - reach), np.maximum(limits[1], high + reach))

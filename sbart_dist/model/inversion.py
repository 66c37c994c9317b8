"""Each draw's quantiles from its tabulated distribution function, which may have jumps."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sbart_dist.model.outcomes.posterior import ObservedPosterior
from sbart_dist.model.posterior import Posterior
from sbart_dist.model.tabulated import RESOLUTION


def tabulated_at(posterior: Posterior, candidates: np.ndarray) -> np.ndarray:
    """Increasing nodes near the candidates (..., nodes) that y can take, and its point masses.

    Where y has jumps, each node comes after the value just below it.
    """
    if not isinstance(posterior, ObservedPosterior):
        return np.sort(candidates, axis=-1)
    masses = np.broadcast_to(posterior.point_masses, (*candidates.shape[:-1], len(posterior.point_masses)))
    nodes = np.concatenate([posterior.support.rounded(candidates), masses], axis=-1)
    return np.sort(np.concatenate([posterior.support.just_below(nodes), nodes], axis=-1), axis=-1)


def quantiles_of(posterior: Posterior, nodes: np.ndarray, cdf: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Where each table in `cdf` (..., nodes) first reaches its `level` (...)."""
    level = np.clip(level, 2 * RESOLUTION, 1 - 2 * RESOLUTION)[..., None]
    upper = (cdf < level).sum(axis=-1, keepdims=True).clip(1, cdf.shape[-1] - 1)
    nodes = np.broadcast_to(nodes, cdf.shape)
    low, high = (np.take_along_axis(nodes, index, -1) for index in (upper - 1, upper))
    # Interpolate in normal scores, where a distribution function is straighter.
    start, stop = (
        ndtri(np.take_along_axis(cdf, index, -1).clip(RESOLUTION, 1 - RESOLUTION))
        for index in (upper - 1, upper)
    )
    y = low + (high - low) * np.clip((ndtri(level) - start) / np.maximum(stop - start, 1e-12), 0, 1)
    if isinstance(posterior, ObservedPosterior):
        is_jump = low >= posterior.support.just_below(high)
        y = np.where(is_jump, high, posterior.support.rounded(y))
    return y[..., 0]


def predictive_draws(posterior: Posterior, X: pd.DataFrame, uniform: np.ndarray) -> np.ndarray:
    """A new y for each row and draw, at the levels `uniform` (rows, draws)."""
    rows = posterior._encode(X)
    nodes = tabulated_at(posterior, posterior._nodes(rows))
    return np.vstack(
        [
            quantiles_of(posterior, nodes, cdf, uniform.T[draws])
            for draws, cdf in posterior._by_draws(rows, nodes, "cdf")
        ]
    ).T

"""Credible bands, highest-density regions and other summaries that any `Posterior` can give."""

import numbers
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sbart_dist.errors import InputError
from sbart_dist.model.diagnostics import ess_bulk, mean_error, quantile_error, rhat
from sbart_dist.model.posterior import Posterior, evenly_spaced, per_row

_VALUES_PER_CHUNK = 4_000_000
_ROWS_PER_CHUNK = 1024
_REGION_NODES = 300
_DIAGNOSED_ROWS = 40
_DIAGNOSED_LEVELS = (0.2, 0.5, 0.8)


class Band(NamedTuple):
    """Pointwise, equal-tailed credible limits."""

    lower: np.ndarray
    upper: np.ndarray


def central_levels(probability: float, name: str) -> list[float]:
    """The quantile levels that hold `probability` between them."""
    if not isinstance(probability, numbers.Real) or not 0 < probability < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, not {probability!r}")
    return [(1 - float(probability)) / 2, (1 + float(probability)) / 2]


def over_rows(
    compute: Callable[[pd.DataFrame, np.ndarray], np.ndarray],
    X: pd.DataFrame,
    points: ArrayLike,
    threads: int,
    draws: int = 1,
) -> np.ndarray:
    """`compute(rows, their points)` by chunks of rows. `points` is (points,) or (rows, points)."""
    wanted = per_row(points, len(X), "values")
    size = int(np.clip(_VALUES_PER_CHUNK // (draws * max(wanted.shape[1], 1)), 1, _ROWS_PER_CHUNK))
    parts = [slice(start, start + size) for start in range(0, len(X), size)]
    if threads == 1 or len(parts) < 2:
        return np.concatenate([compute(X.iloc[part], wanted[part]) for part in parts or [slice(0)]])
    with ThreadPoolExecutor(threads) as pool:
        return np.concatenate(list(pool.map(lambda part: compute(X.iloc[part], wanted[part]), parts)))


def credible_band(
    draws_of: Callable[[pd.DataFrame, np.ndarray], np.ndarray],
    X: pd.DataFrame,
    points: ArrayLike,
    probability: float,
    threads: int,
    draws: int,
) -> Band:
    levels = central_levels(probability, "probability")

    def limits(rows: pd.DataFrame, at: np.ndarray) -> np.ndarray:
        return np.moveaxis(np.quantile(draws_of(rows, at), levels, axis=0), 0, -1)

    both = over_rows(limits, X, points, threads, draws)
    return Band(both[..., 0], both[..., 1])


def highest_density_regions(posterior: Posterior, X: pd.DataFrame, coverage: float) -> list[np.ndarray]:
    """For each row, the intervals (k, 2) where the mean density is above a height set by the coverage."""
    tail = central_levels(coverage, "coverage")[0] / 100
    regions = []
    for start in range(0, len(X), _ROWS_PER_CHUNK):
        rows = X.iloc[start : start + _ROWS_PER_CHUNK]
        # Quantiles resolve sharp modes, and even steps resolve the valleys between them.
        at_levels = posterior.quantiles(rows, np.linspace(tail, 1 - tail, _REGION_NODES))
        even = np.linspace(at_levels[:, 0], at_levels[:, -1], _REGION_NODES, axis=1)
        y = np.sort(np.hstack([at_levels, even[:, 1:-1]]), axis=1)
        tabulated = zip(y, posterior.density(rows, y), posterior.cdf(rows, y), strict=True)
        regions += [_region(*row, coverage) for row in tabulated]
    return regions


def _region(y: np.ndarray, density: np.ndarray, cdf: np.ndarray, coverage: float) -> np.ndarray:
    mass = np.diff(np.r_[0, (cdf[1:] + cdf[:-1]) / 2, 1])
    order = np.argsort(-density)
    height = np.interp(coverage, np.cumsum(mass[order]) - mass[order] / 2, density[order])
    inside = density >= height
    before = np.flatnonzero(inside[1:] != inside[:-1])
    share = (height - density[before]) / (density[before + 1] - density[before])
    crossings = y[before] + share * (y[before + 1] - y[before])
    return np.r_[y[:1][inside[:1]], crossings, y[-1:][inside[-1:]]].reshape(-1, 2)


def density_diagnostics(posterior: Posterior, X: pd.DataFrame, chains: int) -> dict[str, float]:
    """How well the chains settle f(y | x), at a few likely y for each of a few rows.

    `prediction_error` is the Monte Carlo error of the mean density, as a share of it. `band_error` is that of
    the ends of its 95% band, as a share of the band's width.
    """
    rows = X.iloc[evenly_spaced(len(X), _DIAGNOSED_ROWS)]
    draws = posterior.density_draws(rows, posterior.quantiles(rows, _DIAGNOSED_LEVELS))
    by_chain = draws.reshape(chains, len(draws) // chains, -1)
    rhats = rhat(by_chain)
    if np.isnan(rhats).all():
        return dict.fromkeys(["median_rhat", "worst_rhat", "ess", "prediction_error", "band_error"], np.nan)
    judged, ends = by_chain[..., ~np.isnan(rhats)], central_levels(0.95, "probability")
    lower, upper = np.quantile(judged, ends, axis=(0, 1))
    end_error = pd.Series(np.mean([quantile_error(judged, level) for level in ends], axis=0))
    return {
        "median_rhat": float(np.nanmedian(rhats)),
        "worst_rhat": float(np.nanmax(rhats)),
        "ess": float(np.nanmedian(ess_bulk(judged))),
        "prediction_error": float(np.mean(mean_error(judged) / judged.mean(axis=(0, 1)))),
        "band_error": float((end_error / (upper - lower)).median()),
    }

"""Scores of a density estimate that is tabulated on a grid. Densities have shape (rows, grid)."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from sbart_dist.data.sources import Dataset
from sbart_dist.model.diagnostics import ess_bulk, rhat

Cdf = Callable[[pd.DataFrame, np.ndarray], np.ndarray]

_BAND_LEVELS = (0.025, 0.975)
_BAND_FLOOR = 0.05  # of the peak: where bands are checked
_DIAGNOSTIC_FLOOR = 0.25  # of the peak: where convergence is judged
_PROBED_ROWS = 20
_PROBES_PER_ROW = 16


def accuracy(
    data: Dataset, density: np.ndarray, log_density: np.ndarray, cdf_at: Cdf | None = None
) -> tuple[dict[str, float], np.ndarray]:
    """The metrics of any method, and the probability integral transform of each held-out y.

    If the estimate has mass off the grid, `cdf_at` tells on which side.
    """
    cdf = _running_integral(density, data.grid)
    mass = cdf[:, -1].copy()
    cdf /= np.maximum(mass[:, None], np.finfo(float).tiny)
    if cdf_at is not None and mass.min() < 0.99:
        lowest, highest = np.asarray(cdf_at(data.X_test, data.grid[[0, -1]])).T[:, :, None]
        cdf = lowest + (highest - lowest) * cdf

    metrics = {}
    if data.truth is not None:
        # Both as in the paper, with no factor of a half.
        off_grid = np.maximum(np.trapezoid(data.truth, data.grid) - mass, 0)  # where the truth is next to 0
        metrics["tv"] = np.mean(np.trapezoid(np.abs(density - data.truth), data.grid) + off_grid)
        squared = np.trapezoid((np.sqrt(density) - np.sqrt(data.truth)) ** 2, data.grid)
        metrics["hellinger"] = np.sqrt(np.mean(squared + off_grid))
    pit = _at(cdf, data.grid, data.y_test)
    metrics["log_density"] = log_density.mean()
    metrics["crps"] = _crps(cdf, data.grid, data.y_test).mean()
    metrics["coverage_50"] = (np.abs(pit - 0.5) <= 0.25).mean()
    metrics["coverage_90"] = (np.abs(pit - 0.5) <= 0.45).mean()
    return {name: float(value) for name, value in metrics.items()}, pit


def log_density_from_grid(data: Dataset, density: np.ndarray) -> np.ndarray:
    """Past the grid, the density at its end stands in."""
    with np.errstate(divide="ignore"):
        return np.log(_at(density, data.grid, data.y_test))


def probes(reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A few rows (rows, 1) and, for each, grid positions (rows, probes) spread over its density's bulk."""
    rows = _midpoints(len(reference), min(len(reference), _PROBED_ROWS))
    bulk = [np.flatnonzero(row >= _BAND_FLOOR * row.max()) for row in reference[rows]]
    return rows[:, None], np.array([places[_midpoints(len(places), _PROBES_PER_ROW)] for places in bulk])


def band_coverage(draws: np.ndarray, truth: np.ndarray) -> float:
    """The share of probes whose 95% band, from draws (chain, draw, rows, probes), holds the truth."""
    lower, upper = np.quantile(draws, _BAND_LEVELS, axis=(0, 1))
    return float(((lower <= truth) & (truth <= upper)).mean())


def convergence(draws: np.ndarray, height: np.ndarray) -> dict[str, float]:
    """R-hat and bulk ESS of the density, at the probes whose `height`, as a share of the peak, is enough."""
    judged = draws[:, :, height >= min(_DIAGNOSTIC_FLOOR, height.max())]
    rhats, sizes = (values[~np.isnan(values)] for values in (rhat(judged), ess_bulk(judged)))
    if not (len(rhats) and len(sizes)):
        return dict.fromkeys(["rhat_median", "rhat_worst", "ess_median"], np.nan)
    return {
        "rhat_median": float(np.median(rhats)),
        "rhat_worst": float(rhats.max()),
        "ess_median": float(np.median(sizes)),
    }


def _crps(cdf: np.ndarray, grid: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The integral of (F - 1{t >= y})^2, which is that of F^2, plus that of 1 - 2F from y onwards."""
    onwards = _running_integral(1 - 2 * cdf, grid)
    beyond_grid = np.abs(y - np.clip(y, grid[0], grid[-1]))
    return np.trapezoid(cdf**2, grid) + onwards[:, -1] - _at(onwards, grid, y) + beyond_grid


def _running_integral(values: np.ndarray, grid: np.ndarray) -> np.ndarray:
    integral = np.zeros(values.shape)
    np.cumsum((values[:, 1:] + values[:, :-1]) / 2 * np.diff(grid), axis=1, out=integral[:, 1:])
    return integral


def _at(values: np.ndarray, grid: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Each row interpolated at its own y."""
    position = np.interp(y, grid, np.arange(len(grid)))
    left = np.minimum(position.astype(int), len(grid) - 2)
    rows, weight = np.arange(len(y)), position - left
    return (1 - weight) * values[rows, left] + weight * values[rows, left + 1]


def _midpoints(count: int, wanted: int) -> np.ndarray:
    return ((np.arange(wanted) + 0.5) * count / wanted).astype(int)

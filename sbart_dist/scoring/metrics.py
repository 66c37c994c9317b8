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
    """The metrics of any method, and the probability integral transform of each held-out y."""
    cdf = cdf_table(data.X_test, data.grid, density, cdf_at)
    pit = at_own_y(cdf, data.grid, data.y_test)
    scores = {"log_density": float(log_density.mean()), "crps": crps(data, cdf)}
    return distances(data, density) | scores | interval_coverage(pit), pit


def cdf_table(X: pd.DataFrame, grid: np.ndarray, density: np.ndarray, cdf_at: Cdf | None) -> np.ndarray:
    """If the estimate has mass off the grid, `cdf_at` tells on which side."""
    cdf = running_integral(density, grid)
    mass = cdf[:, -1].copy()
    cdf /= np.maximum(mass[:, None], np.finfo(float).tiny)
    if cdf_at is not None and mass.min() < 0.99:
        lowest, highest = np.asarray(cdf_at(X, grid[[0, -1]])).T[:, :, None]
        cdf = lowest + (highest - lowest) * cdf
    return cdf


def distances(data: Dataset, density: np.ndarray) -> dict[str, float]:
    """Both as in the paper, with no factor of a half."""
    if data.truth is None:
        return {}
    off_grid = np.maximum(np.trapezoid(data.truth - density, data.grid), 0)  # where the truth is next to 0
    absolute = np.trapezoid(np.abs(density - data.truth), data.grid)
    squared = np.trapezoid((np.sqrt(density) - np.sqrt(data.truth)) ** 2, data.grid)
    return {
        "tv": float(np.mean(absolute + off_grid)),
        "hellinger": float(np.sqrt(np.mean(squared + off_grid))),
    }


def interval_coverage(pit: np.ndarray) -> dict[str, float]:
    return {f"coverage_{level}": float((np.abs(pit - 0.5) <= level / 200).mean()) for level in (50, 90)}


def log_density_from_grid(data: Dataset, density: np.ndarray) -> np.ndarray:
    """Past the grid, the density at its end stands in."""
    with np.errstate(divide="ignore"):
        return np.log(at_own_y(density, data.grid, data.y_test))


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


def crps(data: Dataset, cdf: np.ndarray) -> float:
    """The integral of (F - 1{t >= y})^2, which is that of F^2, plus that of 1 - 2F from y onwards."""
    grid, y = data.grid, data.y_test
    onwards = running_integral(1 - 2 * cdf, grid)
    beyond_grid = np.abs(y - np.clip(y, grid[0], grid[-1]))
    return float(
        np.mean(np.trapezoid(cdf**2, grid) + onwards[:, -1] - at_own_y(onwards, grid, y) + beyond_grid)
    )


def refined(grid: np.ndarray, times: int) -> np.ndarray:
    """The grid with each step cut into that many."""
    return np.interp(np.arange((len(grid) - 1) * times + 1) / times, np.arange(len(grid)), grid)


def running_integral(values: np.ndarray, grid: np.ndarray) -> np.ndarray:
    integral = np.zeros(values.shape)
    np.cumsum((values[:, 1:] + values[:, :-1]) / 2 * np.diff(grid), axis=1, out=integral[:, 1:])
    return integral


def at_own_y(values: np.ndarray, grid: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Each row interpolated at its own y."""
    position = np.interp(y, grid, np.arange(len(grid)))
    left = np.minimum(position.astype(int), len(grid) - 2)
    rows, weight = np.arange(len(y)), position - left
    return (1 - weight) * values[rows, left] + weight * values[rows, left + 1]


def _midpoints(count: int, wanted: int) -> np.ndarray:
    return ((np.arange(wanted) + 0.5) * count / wanted).astype(int)

"""The scores of Izbicki and Rodrigues' benchmark (arXiv 2603.26611), computed on its grid as they compute them."""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from sbart_dist.data.sources import Dataset
from sbart_dist.scoring.fits import Fit, SampledFit

_LEAST_DENSITY = 1e-10


def scores(fit: Fit, data: Dataset) -> dict[str, float]:
    """`crps` and `log_lik` as published, and the share of held-out y within their central 90% intervals."""
    X, y = data.X_test, data.y_test[:, None]
    below = up_to = fit.cdf(X, y)
    cdf = None
    if isinstance(fit, SampledFit) and fit.posterior.has_jumps:  # no grid of densities can hold a point mass
        below, cdf = fit.posterior.cdf_below(X, y), fit.cdf(X, data.grid)
    covered = (up_to >= 0.05) & (below <= 0.95)
    return grid_scores(data, fit.test_density, cdf) | {"coverage_90": float(covered.mean())}


def grid_scores(data: Dataset, density: np.ndarray, cdf: np.ndarray | None = None) -> dict[str, float]:
    """From (test rows, grid) tables. Unless `cdf` is given, it is the integral of the renormalised density."""
    grid, y = data.grid, data.y_test
    mass = np.trapezoid(density, grid)[:, None]
    density = density / np.where(mass > 0, mass, 1)
    if cdf is None:
        cdf = cumulative_trapezoid(density, grid, initial=0)
    at_y = [np.interp(value, grid, row, left=0, right=0) for value, row in zip(y, density, strict=True)]
    return {
        "crps": float(np.trapezoid((cdf - (grid >= y[:, None])) ** 2, grid).mean()),
        "log_lik": float(np.log(np.maximum(at_y, _LEAST_DENSITY)).mean()),
    }

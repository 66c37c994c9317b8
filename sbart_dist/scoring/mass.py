"""Refuses a density that holds more than all the mass, as it would win on log density."""

import warnings

import numpy as np

from sbart_dist.data.sources import Dataset
from sbart_dist.errors import InputError
from sbart_dist.scoring.fits import Fit
from sbart_dist.scoring.metrics import refined

_MOST_MASS = 1.02
_LEAST_MEAN_MASS = 0.8
_CHECKED_ROWS = 5
_REFINEMENTS = (4, 16, 64)
_TOLERANCE = 0.005  # of the mass, from one refinement to the next


def check_mass(fit: Fit, data: Dataset) -> None:
    """A coarse grid can overstate a narrow peak, so a row with too much mass is integrated on finer ones."""
    mass = np.trapezoid(fit.test_density, data.grid)
    if mass.mean() < _LEAST_MEAN_MASS:
        warnings.warn("over a fifth of the density's mass is missing from the data's grid", stacklevel=2)
    rows = np.argsort(-mass)[:_CHECKED_ROWS]
    rows = rows[mass[rows] > _MOST_MASS]
    mass = mass[rows]
    for times in _REFINEMENTS:
        if not len(rows):
            return
        edges = refined(data.grid, times)
        finer = fit.density(data.X_test.iloc[rows], (edges[1:] + edges[:-1]) / 2) @ np.diff(edges)
        is_high = finer > _MOST_MASS
        if (is_wrong := is_high & (np.abs(finer - mass) < _TOLERANCE * finer)).any():
            raise InputError(f"the density must integrate to 1, but its mass is {finer[is_wrong].max():.2f}")
        rows, mass = rows[is_high], finer[is_high]


def check_log_density(fit: Fit, data: Dataset) -> None:
    """An estimator's own `log_density` must be of the density whose mass was checked."""
    X, y = data.X_test.iloc[:_CHECKED_ROWS], data.y_test[:_CHECKED_ROWS]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratio = np.exp(fit.log_density(X, y)) / fit.density(X, np.r_[y, data.grid])[:, : len(y)].diagonal()
    # One that normalises on its grid, or by simulation, differs a little in either direction.
    if len(y) == _CHECKED_ROWS and np.isfinite(ratio).all() and ratio.min() > 1.2:
        raise InputError(
            f"log_density is of a density with a mass of about {np.median(ratio):.2f}, "
            "where it must be the log of predict_density"
        )

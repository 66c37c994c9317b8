"""What plots of densities do about counts and point masses."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from sbart_dist.model.outcomes.posterior import ObservedPosterior
from sbart_dist.model.posterior import Posterior
from sbart_dist.report.plots.style import COLOURS

_MASS, _OBSERVED = COLOURS[2], "#666666"


class Masses(NamedTuple):
    values: list[float]
    chances: np.ndarray  # (draws, rows, values)

    def of(self, rows: Any) -> "Masses":
        return Masses(self.values, self.chances[:, rows])


def density_and_masses(
    posterior: Posterior, X: pd.DataFrame, grid: np.ndarray, smooth: bool = False
) -> tuple[np.ndarray, Masses]:
    """Draws of the density without the point masses, and of their probabilities. Counts give steps, unless `smooth`."""
    values = posterior.point_masses if isinstance(posterior, ObservedPosterior) else []
    masses = Masses(values, np.empty((posterior.n_draws, len(X), 0)))
    if not isinstance(posterior, ObservedPosterior) or (smooth and not values):
        return posterior.density_draws(X, grid), masses
    support, draws = posterior.support, np.exp(posterior.log_density_draws(X, grid))
    for value in values:
        draws[..., support.equal(support.rounded(grid) if support.is_coarse else grid, value)] = 0
    return draws, Masses(values, posterior.probability(X, values, average=False)) if values else masses


def bin_edges(posterior: Posterior | None, low: float, high: float, bins: int) -> np.ndarray:
    """On a lattice each bin holds the same number of whole cells, or the histogram would be a comb."""
    lattice = posterior.support.lattice if isinstance(posterior, ObservedPosterior) else None
    if lattice is None:
        return np.linspace(low, high, bins + 1)
    first, last = lattice.position(np.array([low, high])).round()
    cells = max((last - first) // bins, 1)
    return np.unique(lattice.value(np.arange(first, last + cells + 1, cells) - 0.5))


def draw_masses(
    axes: Axes, masses: Masses, observed: np.ndarray | None, colour: str = _MASS, line: int = 0
) -> dict[str, Artist]:
    """A stem's height is its probability as a share of the panel's, with its 95% band."""
    scale = axes.get_xaxis_transform()
    draws = masses.chances.mean(axis=1)
    means, (lower, upper) = draws.mean(axis=0), np.quantile(draws, [0.025, 0.975], axis=0)
    axes.vlines(masses.values, 0, means, transform=scale, color=colour, zorder=5)
    axes.vlines(masses.values, lower, upper, transform=scale, color=colour, alpha=0.3, linewidth=6, zorder=5)
    (dots,) = axes.plot(masses.values, means, "o", transform=scale, color=colour, zorder=6)
    legend: dict[str, Artist] = {"point mass": dots}
    for value, probability in zip(masses.values, means, strict=True):
        axes.annotate(
            f"{probability:.0%}",
            (value, probability),
            (6, -9 * line),  # several curves in a panel each have a line for their labels
            scale,
            "offset points",
            color=colour,
            fontsize=8,
            va="center",
        )
    if observed is not None:
        shares = [np.mean(observed == value) for value in masses.values]
        (crosses,) = axes.plot(masses.values, shares, "x", transform=scale, color=_OBSERVED, zorder=7)
        legend["its share of the data"] = crosses
    return legend

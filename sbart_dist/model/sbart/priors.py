"""The prior that a model's settings describe, with each base's own defaults filled in."""

from typing import NamedTuple

import numpy as np

from sbart_dist.model.sbart.settings import Settings
from sbart_dist.sampler.augmented import state as s
from sbart_dist.sampler.forest.records import (
    MAX_DEPTH,
    NODES,
)

_SLOPES = {
    "location_scale": (s.SPARSE_SLOPES, s.SPARSE_SLOPES),
    "sparse_linear": (s.SPARSE_SLOPES, s.NO_SLOPES),
    "linear": (s.ALL_SLOPES, s.NO_SLOPES),
    "forest": (s.NO_SLOPES, s.NO_SLOPES),
}
OFF = 1e-6  # a prior scale for a forest that switches it off
FLAT = 1e6  # a prior sd that no standardised data can tell from infinity


class SurfacePrior(NamedTuple):
    intercept_mean: float
    intercept_sd: float
    slope_sd: float
    slopes: int


def forest_sizes(settings: Settings) -> tuple[int, int, int]:
    location = settings.base_trees if settings.base in ("location_scale", "forest") else 0
    return settings.n_trees, location, (location + 1) // 2 if settings.base == "location_scale" else 0


def surface_priors(settings: Settings) -> tuple[SurfacePrior, SurfacePrior]:
    prior, flat, slopes = settings.prior, settings.base == "linear", _SLOPES[settings.base]
    return (
        SurfacePrior(
            0.0,
            prior.intercept_sd or (FLAT if flat else 1.0),
            prior.slope_sd or (FLAT if flat else 0.5),
            slopes[0],
        ),
        SurfacePrior(
            prior.log_sigma_mean,
            prior.log_sigma_sd or (FLAT if flat else 1.5),
            prior.scale_slope_sd,
            slopes[1],
        ),
    )


def sigma_mu_scales(settings: Settings) -> tuple[float, float, float]:
    prior = settings.prior
    return prior.sigma_mu_scale, prior.location_sigma_mu_scale or 1.0, prior.scale_sigma_mu_scale or 0.5


def exclusion_weight(settings: Settings, columns: int) -> float:
    """b in the Beta(1, b) prior on the share of columns that have a slope."""
    return max(columns / settings.prior.expected_slopes - 1, 1.0)


def split_probabilities(settings: Settings) -> np.ndarray:
    """For each node of a tree, the prior chance that it is a branch, given that it exists."""
    depth = np.log2(np.arange(1, NODES + 1)).astype(int)
    return settings.prior.split_alpha * (1.0 + depth) ** -settings.prior.split_beta * (depth < MAX_DEPTH)

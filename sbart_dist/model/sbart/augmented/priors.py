"""The prior on each base's location and scale, with its own defaults filled in."""

from typing import NamedTuple

from sbart_dist.model.sbart.settings import Settings
from sbart_dist.sampler.augmented import state as s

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
    settings = settings.augmented()
    location = settings.base_trees if settings.base in ("location_scale", "forest") else 0
    return settings.n_trees, location, (location + 1) // 2 if settings.base == "location_scale" else 0


def surface_priors(settings: Settings) -> tuple[SurfacePrior, SurfacePrior]:
    prior, flat, slopes = settings.prior, settings.base == "linear", _SLOPES[settings.augmented().base]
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

"""Translates between settings and stored draws on one side, and the sampler's records on the other."""

from typing import Any, NamedTuple

import numpy as np

from sbart_dist.model.interface import Schedule
from sbart_dist.model.settings import Settings
from sbart_dist.sampler import state as s
from sbart_dist.sampler.allocation import Sizes
from sbart_dist.sampler.warp import LEAST_TAIL

FORESTS = ("tilt", "location", "scale")
DIMS = {
    "gamma": (),
    "rho": (),
    "sigma_mu": ("forest",),
    "concentration": ("forest",),
    "split_share": ("forest", "predictor"),
    "frequency": ("tree",),
    "phase": ("tree",),
    "tau": ("tree",),
    "split_column": ("tree", "node"),
    "node_value": ("tree", "node"),
    "intercept": (),
    "coefficient": ("column",),
    "sigma": (),
    "scale_coefficient": ("column",),
    "tail": (),
    "skew": (),
}
LOCATION_SCALE_ONLY = ("scale_coefficient", "tail", "skew")

_LINKS = {"probit": s.PROBIT, "logit": s.LOGIT, "t": s.STUDENT}
_SPECTRA = {
    "squared_exponential": s.NORMAL_SPECTRUM,
    "matern": s.STUDENT_SPECTRUM,
    "exponential": s.STUDENT_SPECTRUM,
    "cauchy": s.LAPLACE_SPECTRUM,
}
_SLOPES = {
    "location_scale": (s.SPARSE_SLOPES, s.SPARSE_SLOPES),
    "sparse_linear": (s.SPARSE_SLOPES, s.NO_SLOPES),
    "linear": (s.ALL_SLOPES, s.NO_SLOPES),
    "forest": (s.NO_SLOPES, s.NO_SLOPES),
}
_HAMILTONIAN = ("location_scale", "probit", "squared_exponential", "random_walk")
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
    depth = np.log2(np.arange(1, s.NODES + 1)).astype(int)
    return settings.prior.split_alpha * (1.0 + depth) ** -settings.prior.split_beta * (depth < s.MAX_DEPTH)


def model_record(settings: Settings, schedule: Schedule, n_rows: int, columns: int) -> s.Model:
    model = np.zeros(1, s.MODEL)[0]
    values = {name: value for name, value in settings.prior if name in model.dtype.names} | {
        "exclusion_weight": exclusion_weight(settings, columns),
        "split_probability": split_probabilities(settings),
        "link": _LINKS[settings.link],
        "link_df": settings.link_df,
        "spectrum": _SPECTRA[settings.kernel],
        "spectrum_df": 1.0 if settings.kernel == "exponential" else settings.kernel_df,
        "stop_probability": settings.rejection_penalty / (n_rows + settings.rejection_penalty),
        "n_rows": n_rows,
        "max_points": settings.max_points or 100_000 + 100 * n_rows,
        "tilts_residual": settings.base == "location_scale",
        "walks_basis": settings.basis_moves == "random_walk",
        "hamiltonian": (settings.base, settings.link, settings.kernel, settings.basis_moves) == _HAMILTONIAN,
        "warmup": schedule.warmup,
        "greedy_for": schedule.warmup // 10,
        # With no forests, an early scale would settle on what the tilt describes better, and be slow to let go.
        "scale_from": schedule.warmup // (2 if sigma_mu_scales(settings)[1] <= OFF else 14),
        "tilt_from": schedule.warmup // 7,
        "sparse_from": schedule.warmup * 2 // 5,
    }
    for name, value in values.items():
        model[name] = value
    return model


def starting_parameters(settings: Settings, sizes: Sizes, seed: int) -> np.ndarray:
    """One record (as an array of length 1) holding the base model alone: every tree is a single leaf of 0."""
    rng, prior = np.random.default_rng(seed), settings.prior
    parameters = np.zeros(1, sizes.parameter_dtype())
    scalars, trees, forests, surfaces = (
        parameters[name][0:1] for name in ("scalars", "trees", "forests", "surfaces")
    )
    scalars["gamma"], scalars["rho"] = prior.gamma_mean, np.sqrt(prior.rho_shape / prior.rho_rate)
    scalars["tail"] = LEAST_TAIL + prior.tail_median
    trees["column"] = [s.LEAF] + [s.ABSENT] * (s.NODES - 1)
    trees["size"], trees["bandwidth"] = 1, prior.tau_mean
    trees["phase"] = np.pi / 4  # with no frequency, B = 1: right for the base's trees
    tilt = trees[0, : settings.n_trees]
    tilt["frequency"] = rng.normal(size=len(tilt)) / scalars["rho"]
    tilt["phase"] = rng.uniform(0, 2 * np.pi, len(tilt))
    forests["sigma_mu_scale"] = sigma_mu_scales(settings)
    forests["sigma_mu"] = forests["sigma_mu_scale"] / 2
    forests["concentration"] = max(sizes.predictors, 1)
    parameters["cumulative_share"] = np.arange(1, sizes.predictors + 1)
    for k, surface in enumerate(surface_priors(settings)):
        for name, value in surface._asdict().items():
            surfaces[name][0, k] = value
    return parameters


def as_draws(parameters: np.ndarray, sizes: Sizes) -> dict[str, Any]:
    """The variables of `DIMS` from an array of parameter records, over the predictors and columns in use."""
    scalars, trees, intercepts = (
        parameters["scalars"],
        parameters["trees"],
        parameters["surfaces"]["intercept"],
    )
    present = np.flatnonzero(sizes.trees)
    cumulative = parameters["cumulative_share"][:, present]
    draws = {
        **{name: scalars[name] for name in ("gamma", "rho", "tail", "skew")},
        **{name: parameters["forests"][name][:, present] for name in ("sigma_mu", "concentration")},
        "split_share": np.diff(cumulative, prepend=0.0) / cumulative[..., -1:],
        "frequency": trees["frequency"],
        "phase": trees["phase"],
        "tau": trees["bandwidth"],
        "node_value": np.where(trees["column"] == s.ABSENT, 0, trees["value"]),
        "intercept": intercepts[:, s.LOCATION],
        "sigma": np.exp(intercepts[:, s.SCALE]),
        "coefficient": parameters["slope"][:, s.LOCATION],
        "scale_coefficient": parameters["slope"][:, s.SCALE],
    }
    return {name: values.astype(np.float32) for name, values in draws.items()} | {
        "split_column": trees["column"].copy()
    }

"""Draws of a base and its tilt from the prior, in numpy that shares no code with the kernels."""

import numpy as np
import pandas as pd

from sbart_dist.errors import InputError
from sbart_dist.model.preprocessing.table_encoding import Encoding
from sbart_dist.model.sbart.augmented.priors import FLAT
from sbart_dist.model.sbart.augmented.records import starting_parameters
from sbart_dist.model.sbart.prior_tilts import draw_basis, draw_by_rejection, draw_forest, tree_outputs
from sbart_dist.model.sbart.priors import exclusion_weight, log_link
from sbart_dist.model.sbart.settings import Settings
from sbart_dist.sampler.augmented import state as s
from sbart_dist.sampler.augmented.allocation import Sizes
from sbart_dist.sampler.numerics.warp import LEAST_TAIL


def draw_with_outcomes(
    settings: Settings, sizes: Sizes, X: pd.DataFrame, draws: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Parameter records, and y (draws, rows), which is NaN where the penalty stopped a rejection loop."""
    encoding = Encoding.fit(X)
    predictor_of = np.unique(encoding.predictor_of_column, return_inverse=True)[1]
    parameters = _draw_parameters(settings, sizes, predictor_of, draws, rng)
    return parameters, _draw_outcomes(settings, sizes, parameters, *encoding.transform(X), rng)


def _draw_parameters(
    settings: Settings, sizes: Sizes, predictor_of: np.ndarray, draws: int, rng: np.random.Generator
) -> np.ndarray:
    prior = settings.prior
    parameters = np.repeat(starting_parameters(settings, sizes, seed=0), draws)
    scalars, forests, surfaces = parameters["scalars"], parameters["forests"], parameters["surfaces"]
    if (surfaces["intercept_sd"] == FLAT).any() or (surfaces["slope_sd"] == FLAT).any():
        raise InputError(
            "a flat prior has no draws: set prior.intercept_sd, prior.slope_sd and prior.log_sigma_sd"
        )
    scalars["tail"] = LEAST_TAIL + rng.lognormal(np.log(prior.tail_median), prior.tail_log_sd, draws)
    scalars["skew"] = rng.normal(0, prior.skew_sd, draws)

    surfaces["intercept"] = rng.normal(surfaces["intercept_mean"], surfaces["intercept_sd"])
    inclusion = np.select(
        [surfaces["slopes"] == s.SPARSE_SLOPES, surfaces["slopes"] == s.ALL_SLOPES],
        [rng.beta(1, exclusion_weight(settings, sizes.columns), surfaces.shape), 1.0],
    )
    shape = parameters["slope"].shape
    parameters["slope"] = rng.normal(0, surfaces["slope_sd"][..., None], shape) * (
        rng.random(shape) < inclusion[..., None]
    )

    for k, part in enumerate(sizes.forest_slices()):
        trees, shares = parameters["trees"][:, part], parameters["cumulative_share"][:, k]
        draw_forest(settings, trees, forests[:, k], shares, predictor_of, rng)
    draw_basis(settings, parameters["trees"][:, : settings.n_trees], scalars, rng)
    return parameters


def _draw_outcomes(
    settings: Settings,
    sizes: Sizes,
    parameters: np.ndarray,
    unit: np.ndarray,
    standard: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Proposition 2's rejection sampler: (draws, rows), NaN where a loop was stopped."""
    scalars, tilt = parameters["scalars"], parameters["trees"][:, : settings.n_trees]
    outputs = tree_outputs(parameters["trees"], unit)
    surfaces = parameters["surfaces"]["intercept"][..., None] + parameters["slope"] @ standard.T
    location, log_scale = (
        surfaces[:, k] + outputs[:, part].sum(axis=1) for k, part in enumerate(sizes.forest_slices()[1:])
    )
    scale = np.exp(np.clip(log_scale, -80, 80))

    def propose(draw: np.ndarray, row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        score = residual = rng.normal(size=len(draw))
        if settings.base == "location_scale":
            tail, skew = scalars["tail"][draw], scalars["skew"][draw]
            residual = (np.sinh(tail * score + skew) - np.sinh(skew)) / (tail * np.cosh(skew))
        proposal = location[draw, row] + scale[draw, row] * residual
        position = score if settings.base == "location_scale" else proposal
        basis = np.sqrt(2) * np.cos(tilt["frequency"][draw] * position[:, None] + tilt["phase"][draw])
        r = scalars["gamma"][draw] + (basis * outputs[draw, : settings.n_trees, row]).sum(axis=1)
        return proposal, log_link(settings, r)

    return draw_by_rejection(settings, location.shape, propose, rng)

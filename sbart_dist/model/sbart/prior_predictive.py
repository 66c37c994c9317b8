"""Draws from the prior, and data from those draws.

This is plain numpy and shares no code with the sampler's kernels, so it also serves to check them.
"""

from typing import Any, NamedTuple, assert_never

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit, softmax

from sbart_dist.errors import InputError
from sbart_dist.model.interface import Schedule
from sbart_dist.model.preprocessing.table_encoding import Encoding
from sbart_dist.model.sbart.chain import SBARTChain
from sbart_dist.model.sbart.posterior import SBARTPosterior, log_link
from sbart_dist.model.sbart.priors import FLAT, exclusion_weight, split_probabilities
from sbart_dist.model.sbart.records import starting_parameters
from sbart_dist.model.sbart.settings import Settings
from sbart_dist.sampler.augmented import state as s
from sbart_dist.sampler.augmented.allocation import Sizes
from sbart_dist.sampler.forest.records import (
    ABSENT,
    LEAF,
)
from sbart_dist.sampler.numerics.warp import LEAST_TAIL

_MOST_PROPOSALS = 5000  # for one row; a draw that needs more is dropped
_MOST_BATCHES = 200
_VALUES_PER_BATCH = 2_000_000


class PriorSample(NamedTuple):
    y: np.ndarray  # (draws, rows), on the standardised scale
    posterior: SBARTPosterior  # the densities that they came from
    draws: dict[str, np.ndarray]  # the parameters, as a chain would store them


def prior_density_draws(
    X: pd.DataFrame, grid: ArrayLike, draws: int, seed: int, **settings: Any
) -> np.ndarray:
    """Prior draws of f(y | x), for y on the standardised scale: (draws, rows, grid)."""
    return sample_prior(X, draws, seed, **settings).posterior.density_draws(X, grid)


def sample_prior(X: pd.DataFrame, draws: int, seed: int, **settings: Any) -> PriorSample:
    """Parameters from the prior, rejection penalty included, each with one y for every row of X."""
    model = Settings.checked(**settings | {"y_transform": "none", "lower": None, "upper": None})
    chain = SBARTChain(model, X, np.arange(len(X)), Schedule(), seed)
    parameters, y = _draw_jointly(model, chain.machine.sizes, X, draws, np.random.default_rng(seed))
    named = chain.named(parameters)
    context = chain.context | {"y_range": [float(y.min()), float(y.max())]}
    return PriorSample(y, SBARTPosterior(model, context, named), named)


def _draw_jointly(
    settings: Settings, sizes: Sizes, X: pd.DataFrame, draws: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Dropping each draw in which the penalty stops a rejection loop applies the penalty to the prior."""
    encoding = Encoding.fit(X)
    unit, standard = encoding.transform(X)
    predictor_of = np.unique(encoding.predictor_of_column, return_inverse=True)[1]
    batch = min(2 * draws + 8, max(_VALUES_PER_BATCH // (sum(sizes.trees) * len(X)), 1))
    kept: list[tuple[np.ndarray, np.ndarray]] = []
    for _ in range(_MOST_BATCHES * (1 + draws // batch)):
        parameters = _draw_parameters(settings, sizes, predictor_of, batch, rng)
        y = _draw_outcomes(settings, sizes, parameters, unit, standard, rng)
        complete = np.isfinite(y).all(axis=1)
        kept.append((parameters[complete], y[complete]))
        if sum(len(y) for _, y in kept) >= draws:
            parameters, y = (np.concatenate(parts)[:draws] for parts in zip(*kept, strict=True))
            return parameters, y
    raise InputError("almost no prior draw survives the rejection penalty; lower rejection_penalty")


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
    scalars["gamma"] = rng.normal(prior.gamma_mean, prior.gamma_sd, draws)
    scalars["rho"] = np.sqrt(rng.gamma(prior.rho_shape, 1 / prior.rho_rate, draws))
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

    forests["sigma_mu"] = forests["sigma_mu_scale"] * np.abs(rng.standard_cauchy(forests.shape))
    each = rng.gamma(prior.concentration_a, size=forests.shape) / rng.gamma(
        prior.concentration_b, size=forests.shape
    )
    forests["concentration"] = each * max(sizes.predictors, 1)
    if sizes.predictors:
        shape = parameters["cumulative_share"].shape
        log_gammas = (
            np.log(rng.gamma(each[..., None] + 1, size=shape)) + np.log(rng.random(shape)) / each[..., None]
        )
        parameters["cumulative_share"] = softmax(log_gammas, axis=-1).cumsum(axis=-1)
    for k, part in enumerate(sizes.forest_slices()):
        if sizes.trees[k]:
            leaf_sd = forests["sigma_mu"][:, k, None] / np.sqrt(sizes.trees[k])
            _grow(
                settings,
                parameters["trees"][:, part],
                parameters["cumulative_share"][:, k],
                predictor_of,
                leaf_sd,
                rng,
            )
    tilt = parameters["trees"][:, : settings.n_trees]
    tilt["frequency"] = draw_frequencies(settings, tilt.shape, rng) / scalars["rho"][:, None]
    tilt["phase"] = rng.uniform(0, 2 * np.pi, tilt.shape)
    return parameters


def draw_frequencies(settings: Settings, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """From the kernel's spectral density, for a length scale of 1."""
    if settings.kernel == "squared_exponential":
        return rng.normal(size=shape)
    if settings.kernel == "cauchy":
        return rng.laplace(size=shape)
    if settings.kernel == "matern":
        return rng.standard_t(settings.kernel_df, shape)
    if settings.kernel == "exponential":
        return rng.standard_t(1, shape)
    assert_never(settings.kernel)


def _grow(
    settings: Settings,
    trees: np.ndarray,
    cumulative_share: np.ndarray,
    predictor_of: np.ndarray,
    leaf_sd: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Fill in trees (draws, trees), a node at a time."""
    column, value, shape = trees["column"], trees["value"], trees.shape
    trees["bandwidth"] = rng.exponential(settings.prior.tau_mean, shape)
    trees["position"] = rng.random(trees["position"].shape)
    for node, probability in enumerate(split_probabilities(settings) * (len(predictor_of) > 0)):
        exists = column[..., (node - 1) // 2] >= 0 if node else np.ones(shape, bool)
        predictor = (cumulative_share[:, None, :-1] < rng.random(shape)[..., None]).sum(axis=-1)
        first, end = (np.searchsorted(predictor_of, predictor, side) for side in ("left", "right"))
        chosen = first + (rng.random(shape) * (end - first)).astype(int)
        splits = exists & (rng.random(shape) < probability)
        column[..., node] = np.select([splits, exists], [chosen, LEAF], ABSENT)
        low, high, child = np.zeros(shape), np.ones(shape), node
        while child:
            parent, is_right = divmod(child - 1, 2)
            cut = np.where(column[..., parent] == chosen, value[..., parent], np.nan)
            low, high = (np.fmax(low, cut), high) if is_right else (low, np.fmin(high, cut))
            child = parent
        value[..., node] = np.where(
            splits, low + (high - low) * trees["position"][..., node], rng.normal(0, leaf_sd, shape)
        )
        trees["size"][exists] = node + 1


def tree_outputs(trees: np.ndarray, unit: np.ndarray, node: int = 0) -> np.ndarray:
    """g(x) below a node, for any array of trees: (*trees.shape, rows)."""
    column, value = trees["column"][..., node], trees["value"][..., node, None].astype(float)
    outputs = np.repeat(value, len(unit), axis=-1)
    if (splits := column >= 0).any():
        branches = trees[splits]
        left = expit((value[splits] - unit.T[column[splits]]) / branches["bandwidth"][:, None])
        outputs[splits] = left * tree_outputs(branches, unit, 2 * node + 1)
        outputs[splits] += (1 - left) * tree_outputs(branches, unit, 2 * node + 2)
    return outputs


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
    y = np.full(location.shape, np.nan)
    draw, row = np.indices(y.shape).reshape(2, -1)
    for _ in range(_MOST_PROPOSALS):
        going = rng.random(len(draw)) >= settings.rejection_penalty / (len(unit) + settings.rejection_penalty)
        draw, row = draw[going], row[going]
        if len(draw) == 0:
            break
        score = residual = rng.normal(size=len(draw))
        if settings.base == "location_scale":
            tail, skew = scalars["tail"][draw], scalars["skew"][draw]
            residual = (np.sinh(tail * score + skew) - np.sinh(skew)) / (tail * np.cosh(skew))
        proposal = location[draw, row] + scale[draw, row] * residual
        position = score if settings.base == "location_scale" else proposal
        basis = np.sqrt(2) * np.cos(tilt["frequency"][draw] * position[:, None] + tilt["phase"][draw])
        r = scalars["gamma"][draw] + (basis * outputs[draw, : settings.n_trees, row]).sum(axis=1)
        accepted = np.log(rng.random(len(draw))) < log_link(settings, r)
        y[draw[accepted], row[accepted]] = proposal[accepted]
        draw, row = draw[~accepted], row[~accepted]
    return y

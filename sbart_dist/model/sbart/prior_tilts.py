"""Forests and basis functions from the prior, and outcomes from a tilted base.

This is plain numpy and shares no code with the samplers' kernels, so it also serves to check them.
"""

from collections.abc import Callable
from typing import assert_never

import numpy as np
from scipy.special import expit, softmax

from sbart_dist.model.sbart.priors import split_probabilities
from sbart_dist.model.sbart.settings import Settings
from sbart_dist.sampler.forest.records import ABSENT, LEAF

_MOST_PROPOSALS = 5000  # for one row; a draw that needs more is dropped


def draw_forest(
    settings: Settings,
    trees: np.ndarray,
    hyper: np.ndarray,
    cumulative_share: np.ndarray,
    predictor_of: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Fill in one forest of each draw."""
    prior, shape = settings.prior, cumulative_share.shape
    hyper["sigma_mu"] = hyper["sigma_mu_scale"] * np.abs(rng.standard_cauchy(len(hyper)))
    each = rng.gamma(prior.concentration_a, size=len(hyper)) / rng.gamma(
        prior.concentration_b, size=len(hyper)
    )
    hyper["concentration"] = each * max(shape[1], 1)
    if shape[1]:
        log_gammas = (
            np.log(rng.gamma(each[:, None] + 1, size=shape)) + np.log(rng.random(shape)) / each[:, None]
        )
        cumulative_share[:] = softmax(log_gammas, axis=-1).cumsum(axis=-1)
    if trees.size:
        leaf_sd = hyper["sigma_mu"][:, None] / np.sqrt(trees.shape[1])
        _grow(settings, trees, cumulative_share, predictor_of, leaf_sd, rng)


def draw_basis(settings: Settings, tilt: np.ndarray, scalars: np.ndarray, rng: np.random.Generator) -> None:
    """Fill in gamma, rho, and the frequency and phase of each of the tilt's trees."""
    prior = settings.prior
    scalars["gamma"] = rng.normal(prior.gamma_mean, prior.gamma_sd, len(scalars))
    scalars["rho"] = np.sqrt(rng.gamma(prior.rho_shape, 1 / prior.rho_rate, len(scalars)))
    tilt["frequency"] = draw_frequencies(settings, tilt.shape, rng) / scalars["rho"][:, None]
    tilt["phase"] = rng.uniform(0, 2 * np.pi, tilt.shape)


def draw_by_rejection(
    settings: Settings,
    shape: tuple[int, ...],
    propose: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]],
    rng: np.random.Generator,
) -> np.ndarray:
    """Proposition 2's sampler: (draws, rows), NaN where the penalty stopped a loop.

    `propose(draws, rows)` gives a y from the base for each pair, and the log of its chance of being accepted.
    """
    y = np.full(shape, np.nan)
    draw, row = np.indices(shape).reshape(2, -1)
    for _ in range(_MOST_PROPOSALS):
        going = rng.random(len(draw)) >= settings.rejection_penalty / (shape[1] + settings.rejection_penalty)
        draw, row = draw[going], row[going]
        if len(draw) == 0:
            break
        proposal, log_chance = propose(draw, row)
        accepted = np.log(rng.random(len(draw))) < log_chance
        y[draw[accepted], row[accepted]] = proposal[accepted]
        draw, row = draw[~accepted], row[~accepted]
    return y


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

"""Updates of what the trees of a forest share: sigma_mu, the splitting proportions s, and their concentration a."""

import math

import numpy as np

from sbart_dist.sampler.forest.records import LEAF, Forest, ForestHyper, Model
from sbart_dist.sampler.numerics.jit import kernel
from sbart_dist.sampler.numerics.rng import Random, accepts, gamma, log_gamma, random_step

_CONCENTRATION_STEPS = 2


@kernel
def log_half_cauchy_ratio(forest_hyper: ForestHyper, factor: float) -> float:
    """The change in sigma_mu's log prior density when it is multiplied by `factor`."""
    square = (forest_hyper.sigma_mu / forest_hyper.sigma_mu_scale) ** 2
    return math.log((1.0 + square) / (1.0 + square * factor * factor))


@kernel
def update_leaf_scale(rng: Random, forest: Forest) -> None:
    """Propose sigma_mu from its conditional under the prior 1 / sigma_mu, then correct to the half-Cauchy."""
    leaves, squares = 0, 0.0
    for tree in forest.trees:
        for node in range(tree.size):
            if tree.column[node] == LEAF:
                leaves += 1
                squares += np.float64(tree.value[node]) ** 2
    if squares > 0.0:
        factor = (
            1.0 / math.sqrt(gamma(rng, leaves / 2, len(forest.trees) * squares / 2)) / forest.hyper.sigma_mu
        )
        if accepts(rng, log_half_cauchy_ratio(forest.hyper, factor) + math.log(factor)):
            forest.hyper.sigma_mu *= factor


@kernel
def update_shares(
    rng: Random, model: Model, forest: Forest, predictor_of: np.ndarray, counts: np.ndarray
) -> None:
    """Update a with s integrated out, then draw s from its Dirichlet conditional."""
    n_predictors, shares = len(counts), forest.cumulative_share
    for j in range(n_predictors):
        counts[j] = 0
    for tree in forest.trees:
        for node in range(tree.size):
            if tree.column[node] >= 0:
                counts[predictor_of[tree.column[node]]] += 1

    current = _log_concentration_posterior(model, forest.hyper.concentration, counts)
    for _ in range(_CONCENTRATION_STEPS):
        concentration = forest.hyper.concentration * math.exp(random_step(rng, 0.5, 2.0))
        proposed = _log_concentration_posterior(model, concentration, counts)
        if accepts(rng, proposed - current):
            forest.hyper.concentration, current = concentration, proposed

    largest = -np.inf
    for j in range(n_predictors):
        shares[j] = log_gamma(rng, forest.hyper.concentration / n_predictors + counts[j])
        largest = max(largest, shares[j])
    running = 0.0
    for j in range(n_predictors):
        running += math.exp(max(shares[j] - largest, -700.0))
        shares[j] = running


@kernel
def _log_concentration_posterior(model: Model, concentration: float, counts: np.ndarray) -> float:
    """The density of log a: a beta prior on a / (a + P), times the Dirichlet-multinomial of the counts."""
    each = concentration / len(counts)
    result = model.concentration_a * math.log(each)
    result -= (model.concentration_a + model.concentration_b) * math.log1p(each)
    splits = 0
    for count in counts:
        if count > 0:
            result += math.lgamma(each + count) - math.lgamma(each)
            splits += count
    return result + math.lgamma(concentration) - math.lgamma(concentration + splits)

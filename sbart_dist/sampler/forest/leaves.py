"""A soft tree as a small Gaussian regression on its leaves' weights.

All that a tree needs to know of the data is two numbers a row, `w` and `u`, such that the log likelihood of its
output g is sum(u g - w g^2 / 2). With phi the leaf weights, Omega = phi' diag(w) phi and delta = phi' u.
"""

import math

import numpy as np

from sbart_dist.sampler.forest.records import LEAF, Fit, Predictors, Tree
from sbart_dist.sampler.numerics.elementary import logistic
from sbart_dist.sampler.numerics.jit import inlined, kernel
from sbart_dist.sampler.numerics.lanes import WIDTH, load, repeat, store, total

# Keeps Omega positive definite in spite of its single-precision sums.
_RIDGE = 1.0 + 1e-6


@kernel
def weigh_leaves(tree: Tree, predictors: Predictors, precision: float, fit: Fit, weights: np.ndarray) -> None:
    """Fill in each node's weight at each row, and make the leaves the features of `fit`."""
    width = weights.shape[1]
    sharpness = 1.0 / tree.bandwidth
    fit.count = 0
    for node in range(tree.size):
        column = np.int64(tree.column[node])
        if column == LEAF:
            add_feature(fit, node, precision, np.float64(tree.value[node]))
        elif column >= 0:
            if not predictors.is_ordered[column]:
                reorder(predictors.unit[column], predictors.order, predictors.ordered[column])
                predictors.is_ordered[column] = True
            cut = repeat(tree.value[node])
            for i in range(0, width, WIDTH):
                parent = load(weights, (node, i))
                left = parent * logistic(cut - load(predictors.ordered, (column, i)), sharpness)
                store(weights, (2 * node + 1, i), left)
                store(weights, (2 * node + 2, i), parent - left)


@kernel
def reorder(values: np.ndarray, order: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(order)):
        out[i] = values[order[i]]


@inlined
def add_feature(fit: Fit, feature: int, precision: float, value: float) -> None:
    fit.feature[fit.count] = feature
    fit.prior_precision[fit.count] = precision
    fit.values[fit.count] = value
    fit.count += 1


@kernel
def solve(fit: Fit, features: np.ndarray, collapsed: np.ndarray) -> float:
    """Factor the posterior precision Omega + lambda I. Returns the log marginal likelihood:

    log det(lambda I) / 2 - log det(Omega + lambda I) / 2 + delta' (Omega + lambda I)^-1 delta / 2.
    """
    determinant_ratio, fitted = 1.0, 0.0
    for a in range(fit.count):
        row = fit.feature[a]
        square_sum, score_sum = repeat(0.0), repeat(0.0)
        for i in range(0, features.shape[1], WIDTH):
            feature = load(features, (row, i))
            square_sum += feature * feature * load(collapsed, (0, i))
            score_sum += feature * load(collapsed, (1, i))
        diagonal, score = total(square_sum) * _RIDGE + fit.prior_precision[a], total(score_sum)
        for b in range(a):
            other, cross_sum = fit.feature[b], repeat(0.0)
            for i in range(0, features.shape[1], WIDTH):
                cross_sum += load(features, (row, i)) * load(collapsed, (0, i)) * load(features, (other, i))
            entry = total(cross_sum)
            for c in range(b):
                entry -= fit.cholesky[a, c] * fit.cholesky[b, c]
            entry /= fit.cholesky[b, b]
            fit.cholesky[a, b] = entry
            diagonal -= entry * entry
            score -= entry * fit.whitened[b]
        diagonal = max(diagonal, fit.prior_precision[a])
        fit.cholesky[a, a] = math.sqrt(diagonal)
        fit.whitened[a] = score / fit.cholesky[a, a]
        determinant_ratio *= math.sqrt(fit.prior_precision[a] / diagonal)
        fitted += fit.whitened[a] * fit.whitened[a]
    fit.log_evidence = math.log(determinant_ratio) + 0.5 * fitted
    return fit.log_evidence


@kernel
def values_from_noise(fit: Fit, noise: np.ndarray) -> None:
    """Turn standard normal noise into a posterior draw."""
    for a in range(fit.count - 1, -1, -1):
        value = fit.whitened[a] + noise[a]
        for b in range(a + 1, fit.count):
            value -= fit.cholesky[b, a] * fit.values[b]
        fit.values[a] = value / fit.cholesky[a, a]


@kernel
def noise_from_values(fit: Fit, noise: np.ndarray) -> None:
    """The inverse of `values_from_noise`."""
    for a in range(fit.count):
        noise[a] = -fit.whitened[a]
        for b in range(a, fit.count):
            noise[a] += fit.cholesky[b, a] * fit.values[b]


@inlined
def log_prior_over_proposal(fit: Fit, noise: np.ndarray) -> float:
    """For values that came from this noise, the log ratio of their prior density to their posterior one."""
    result = 0.0
    for a in range(fit.count):
        precision = fit.prior_precision[a]
        result += math.log(math.sqrt(precision) / fit.cholesky[a, a])
        result += 0.5 * (noise[a] * noise[a] - precision * fit.values[a] * fit.values[a])
    return result


@kernel
def combine(fit: Fit, features: np.ndarray, out: np.ndarray) -> None:
    """The features' weighted sum at each row: for a tree, its output g."""
    for i in range(0, len(out), WIDTH):
        store(out, i, repeat(0.0))
    for a in range(fit.count):
        row, value = fit.feature[a], repeat(fit.values[a])
        for i in range(0, len(out), WIDTH):
            store(out, i, load(out, i) + value * load(features, (row, i)))


@kernel
def set_leaves(tree: Tree, fit: Fit) -> None:
    for a in range(fit.count):
        tree.value[fit.feature[a]] = fit.values[a]


@kernel
def scale_leaves(trees: np.ndarray, factor: float) -> None:
    for tree in trees:
        for node in range(tree.size):
            if tree.column[node] == LEAF:
                tree.value[node] *= factor


@kernel
def add_multiple(start: np.ndarray, factor: float, values: np.ndarray, out: np.ndarray) -> None:
    """out = start + factor * values."""
    for i in range(0, len(out), WIDTH):
        store(out, i, load(start, i) + factor * load(values, i))

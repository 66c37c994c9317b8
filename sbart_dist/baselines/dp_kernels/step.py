"""One Gibbs iteration: labels, then each cluster's normal, then the base measure and the concentration."""

import math

import numpy as np

from sbart_dist.baselines.dp_kernels.clusters import condition_on_rows, count_rows, update_labels
from sbart_dist.baselines.dp_kernels.matrices import draw_wishart_factor, gram, pull, whiten
from sbart_dist.baselines.dp_kernels.state import (
    ALPHA_RATE,
    ALPHA_SHAPE,
    EXTRA_DF,
    KAPPA_RATE,
    KAPPA_SHAPE,
    Atoms,
    Base,
    Data,
    State,
    Tally,
)
from sbart_dist.sampler.numerics.jit import entry_point, kernel


@entry_point
def run(data: Data, state: State, clusters: np.ndarray, rng: np.random.Generator) -> None:
    """An iteration for each entry of `clusters`, which receives the number of clusters."""
    labels, base, tally, atoms, predictive = state
    slots, d = atoms.mean.shape
    log_weights, work, pooled = np.empty(slots), np.empty((d, d)), np.empty((d, d))
    precisions = predictive.precision  # free between sweeps
    count_rows(data.z, labels, tally)
    for iteration in range(len(clusters)):
        update_labels(data, state, log_weights, work, rng)
        occupied = 0
        for slot in range(slots):
            if tally.size[slot] > 0:
                _draw_atom(base, tally, atoms, slot, work[0], rng)
                gram(atoms.whitener[slot], precisions[slot])
                occupied += 1
        _pool(data.prior_precision, 1.0, precisions, tally.size, pooled)
        draw_wishart_factor(pooled, (d + EXTRA_DF) * (occupied + 1), rng)
        gram(pooled, base.scale)
        _pool(data.prior_precision, base.kappa[0], precisions, tally.size, pooled)
        _update_mean(base, atoms.mean, precisions, tally.size, pooled, work, rng)
        _update_kappa(base, atoms.mean, precisions, tally.size, work[0], rng)
        _update_alpha(base, occupied, len(labels), rng)
        _draw_atom(base, tally, atoms, slots - 1, work[0], rng)  # stands for the clusters not yet seen
        clusters[iteration] = occupied


@kernel
def _draw_atom(
    base: Base, tally: Tally, atoms: Atoms, slot: int, offset: np.ndarray, rng: np.random.Generator
) -> None:
    mean, whitener = atoms.mean[slot], atoms.whitener[slot]
    condition_on_rows(base, tally, slot, mean, whitener)
    draw_wishart_factor(whitener, len(mean) + EXTRA_DF + tally.size[slot], rng)
    for i in range(len(mean)):
        rest = rng.standard_normal() / math.sqrt(base.kappa[0] + tally.size[slot])
        for j in range(i):
            rest -= whitener[i, j] * offset[j]
        offset[i] = rest / whitener[i, i]
        mean[i] += offset[i]


@kernel
def _pool(
    prior: np.ndarray, weight: float, precisions: np.ndarray, size: np.ndarray, out: np.ndarray
) -> None:
    """The prior precision plus a multiple of the clusters' precisions, in the lower triangle."""
    for i in range(len(prior)):
        for j in range(i + 1):
            out[i, j] = prior[i, j]
    for slot in range(len(size)):
        if size[slot] > 0:
            for i in range(len(prior)):
                for j in range(i + 1):
                    out[i, j] += weight * precisions[slot, i, j]


@kernel
def _update_mean(
    base: Base,
    means: np.ndarray,
    precisions: np.ndarray,
    size: np.ndarray,
    pooled: np.ndarray,
    work: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """m = W'(W b + noise), where W'W inverts the pooled precision and b = kappa sum(precision mu)."""
    d, target = len(base.mean), work[0]
    for i in range(d):
        base.mean[i] = target[i] = 0.0
    for slot in range(len(size)):
        if size[slot] > 0:
            for i in range(d):
                for j in range(d):
                    target[i] += base.kappa[0] * precisions[slot, i, j] * means[slot, j]
    whiten(pooled)
    for i in range(d):
        whitened = rng.standard_normal()
        for j in range(i + 1):
            whitened += pooled[i, j] * target[j]
        for j in range(i + 1):
            base.mean[j] += pooled[i, j] * whitened


@kernel
def _update_kappa(
    base: Base,
    means: np.ndarray,
    precisions: np.ndarray,
    size: np.ndarray,
    work: np.ndarray,
    rng: np.random.Generator,
) -> None:
    shape, rate = KAPPA_SHAPE, KAPPA_RATE
    for slot in range(len(size)):
        if size[slot] > 0:
            shape += len(base.mean) / 2
            rate += pull(precisions[slot], means[slot], base.mean, work) / 2
    base.kappa[0] = rng.standard_gamma(shape) / rate


@kernel
def _update_alpha(base: Base, clusters: int, rows: int, rng: np.random.Generator) -> None:
    """Escobar and West's (1995) auxiliary variable."""
    first, second = rng.standard_gamma(base.alpha[0] + 1), rng.standard_gamma(float(rows))
    rate = ALPHA_RATE - math.log(first / (first + second))
    shape = ALPHA_SHAPE + clusters - 1
    if rng.random() * (shape + rows * rate) < shape:
        shape += 1
    base.alpha[0] = rng.standard_gamma(shape) / rate

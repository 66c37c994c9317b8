"""The prior on the basis functions B = sqrt(2) cos(omega t + b), and moves on them and their length scale."""

import math
from typing import Any

import numpy as np

from sbart_dist.sampler.forest.records import Model, Tree
from sbart_dist.sampler.numerics.elementary import TURN
from sbart_dist.sampler.numerics.jit import inlined, kernel
from sbart_dist.sampler.numerics.rng import Random, accepts, gamma, normal, random_step, uniform

NORMAL_SPECTRUM, STUDENT_SPECTRUM, LAPLACE_SPECTRUM = range(3)  # distributions of the frequencies

_PRIOR_DRAW_SHARE = 0.2
_RHO_STEPS = 3


@kernel
def propose_basis(
    rng: Random, model: Model, rho: float, tree: Tree, reach: float
) -> tuple[float, float, float]:
    """A frequency, a phase, and the log ratio of priors and proposals. `reach` scales the random walk."""
    if not model.walks_basis or uniform(rng) < _PRIOR_DRAW_SHARE:
        return draw_spectrum(rng, model) / rho, TURN * uniform(rng), 0.0
    scale = reach * math.exp(2.0 * uniform(rng))
    frequency, phase = tree.frequency + scale * normal(rng), (tree.phase + scale * normal(rng)) % TURN
    return (
        frequency,
        phase,
        _log_spectrum(model, frequency * rho) - _log_spectrum(model, tree.frequency * rho),
    )


@kernel
def draw_spectrum(rng: Random, model: Model) -> float:
    """A frequency for a length scale of 1."""
    if model.spectrum == NORMAL_SPECTRUM:
        return normal(rng)
    if model.spectrum == LAPLACE_SPECTRUM:
        return math.log(uniform(rng) / uniform(rng))
    if model.spectrum == STUDENT_SPECTRUM:
        return normal(rng) / math.sqrt(max(gamma(rng, model.spectrum_df / 2, model.spectrum_df / 2), 1e-12))
    raise ValueError("the sampler has no spectrum for this kernel")


@inlined
def _log_spectrum(model: Model, x: float) -> float:
    if model.spectrum == NORMAL_SPECTRUM:
        return -0.5 * x * x
    if model.spectrum == LAPLACE_SPECTRUM:
        return -abs(x)
    if model.spectrum == STUDENT_SPECTRUM:
        return -0.5 * (model.spectrum_df + 1.0) * math.log1p(x * x / model.spectrum_df)
    raise ValueError("the sampler has no spectrum for this kernel")


@kernel
def update_length_scale(rng: Random, model: Model, scalars: Any, trees: np.ndarray) -> None:
    """rho, whose square has a gamma prior: conjugate for normal frequencies, else Metropolis on log rho."""
    shape = model.rho_shape + len(trees) / 2
    if model.spectrum == NORMAL_SPECTRUM:
        rate = model.rho_rate
        for tree in trees:
            rate += tree.frequency * tree.frequency / 2
        scalars.rho = math.sqrt(gamma(rng, shape, rate))
        return
    for _ in range(_RHO_STEPS):
        log_factor = random_step(rng, 1.0, 3.0) / math.sqrt(shape)
        old, new = scalars.rho, scalars.rho * math.exp(log_factor)
        log_ratio = 2.0 * shape * log_factor - model.rho_rate * (new * new - old * old)
        for tree in trees:
            log_ratio += _log_spectrum(model, tree.frequency * new) - _log_spectrum(
                model, tree.frequency * old
            )
        if accepts(rng, log_ratio):
            scalars.rho = new

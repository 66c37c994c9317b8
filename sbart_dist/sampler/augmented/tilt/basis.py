"""The random basis functions B(y) = sqrt(2) cos(omega y + b): their prior, proposals, and sums over points."""

import math

import numpy as np

from sbart_dist.sampler.augmented.state import (
    LAPLACE_SPECTRUM,
    NORMAL_SPECTRUM,
    STUDENT_SPECTRUM,
    Points,
    Scalars,
)
from sbart_dist.sampler.forest.records import Model, Tree
from sbart_dist.sampler.numerics.elementary import SQRT2, TURN, cos_turns
from sbart_dist.sampler.numerics.jit import inlined, kernel
from sbart_dist.sampler.numerics.lanes import WIDTH, load, repeat, store
from sbart_dist.sampler.numerics.rng import Random, accepts, gamma, normal, random_step, uniform

_PRIOR_DRAW_SHARE = 0.2
_RHO_STEPS = 3


@kernel
def collapse(points: Points, frequency: float, phase: float, collapsed: np.ndarray) -> None:
    """Each row's w = sum(lambda B^2) and u = sum(lambda B R), after which no tree move sees the points."""
    rate, offset = repeat(frequency / TURN), repeat(phase / TURN)
    for group in range(len(points.start) - 1):
        w, u = repeat(0.0), repeat(0.0)
        for slot in range(points.start[group], points.start[group + 1], WIDTH):
            wave = cos_turns(load(points.position, slot) * rate + offset)
            weighted = wave * load(points.precision, slot)
            w += weighted * wave
            u += weighted * load(points.residual, slot)
        store(collapsed, (0, group * WIDTH), w * 2.0)
        store(collapsed, (1, group * WIDTH), u * SQRT2)


@kernel
def release_term(points: Points, tree: Tree, output: np.ndarray, collapsed: np.ndarray) -> None:
    """Add B(y) g(x) back to the residuals, and `collapse` them in the same pass."""
    rate, offset = repeat(tree.frequency / TURN), repeat(tree.phase / TURN)
    for group in range(len(points.start) - 1):
        amplitude, w, u = load(output, group * WIDTH) * SQRT2, repeat(0.0), repeat(0.0)
        for slot in range(points.start[group], points.start[group + 1], WIDTH):
            wave = cos_turns(load(points.position, slot) * rate + offset)
            residual = load(points.residual, slot) + amplitude * wave
            store(points.residual, slot, residual)
            weighted = wave * load(points.precision, slot)
            w += weighted * wave
            u += weighted * residual
        store(collapsed, (0, group * WIDTH), w * 2.0)
        store(collapsed, (1, group * WIDTH), u * SQRT2)


@kernel
def subtract_term(points: Points, tree: Tree, output: np.ndarray) -> None:
    """Take B(y) g(x) from the residuals."""
    rate, offset = repeat(tree.frequency / TURN), repeat(tree.phase / TURN)
    for group in range(len(points.start) - 1):
        amplitude = load(output, group * WIDTH) * SQRT2
        for slot in range(points.start[group], points.start[group + 1], WIDTH):
            wave = cos_turns(load(points.position, slot) * rate + offset)
            store(points.residual, slot, load(points.residual, slot) - amplitude * wave)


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
def update_length_scale(rng: Random, model: Model, scalars: Scalars, trees: np.ndarray) -> None:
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

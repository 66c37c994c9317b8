"""Moves on the intercept gamma and the scale of r, given the points. Backfitting alone changes these slowly."""

import math

from sbart_dist.sampler.augmented.state import PROBIT, STUDENT, State
from sbart_dist.sampler.forest.hyperparameters import log_half_cauchy_ratio
from sbart_dist.sampler.forest.leaves import add_multiple, scale_leaves
from sbart_dist.sampler.numerics.jit import kernel
from sbart_dist.sampler.numerics.lanes import WIDTH, load, repeat, store, total
from sbart_dist.sampler.numerics.rng import accepts, gamma, normal


@kernel
def update_level_and_size(state: State, n_points: int) -> None:
    """Regress Z on the forest's sum F = r - gamma, to redraw gamma and a factor on all leaves and sigma_mu."""
    rng, model, scalars, points, hyper = state.rng, state.model, state.scalars, state.points, state.tilt.hyper
    slots = range(0, points.start[-1], WIDTH)
    level = scalars.gamma
    s_1 = s_f = s_ff = s_e = s_ef = s_ee = repeat(0.0)
    for slot in slots:
        precision, residual = load(points.precision, slot), load(points.residual, slot)
        forest = load(points.latent, slot) - residual - level
        s_1 += precision
        s_f += precision * forest
        s_ff += precision * forest * forest
        s_e += precision * residual
        s_ef += precision * residual * forest
        s_ee += precision * residual * residual

    # The factor's change, with gamma integrated out; then gamma's change given it.
    level_precision = total(s_1) + 1.0 / model.gamma_sd**2
    level_score = total(s_e) + (model.gamma_mean - level) / model.gamma_sd**2
    size_precision = total(s_ff) - total(s_f) ** 2 / level_precision
    size_score = total(s_ef) - total(s_f) * level_score / level_precision
    log_factor = 2.0 * normal(rng) / math.sqrt(max(size_precision, 0.0) + 4.0)
    growth = math.expm1(log_factor)
    # The step's width depends on the size, so the reverse move has another width.
    widening = (max(size_precision, 0.0) * (1.0 + growth) ** 2 + 4.0) / (max(size_precision, 0.0) + 4.0)
    log_ratio = (
        0.5 * math.log(widening) - (widening - 1.0) * log_factor**2 * (max(size_precision, 0.0) + 4.0) / 8
    )
    log_ratio += growth * (size_score - 0.5 * growth * size_precision)
    if not accepts(rng, log_ratio + log_half_cauchy_ratio(hyper, 1.0 + growth) + log_factor):
        growth = 0.0
    shift = (level_score - growth * total(s_f)) / level_precision + normal(rng) / math.sqrt(level_precision)
    scalars.gamma += shift
    hyper.sigma_mu *= 1.0 + growth

    # Parameter expansion: only the signs of Z are observed, so Z and r may be rescaled together.
    expansion = 1.0
    if model.link == PROBIT or model.link == STUDENT:
        squares = total(s_ee) - 2.0 * (
            shift * total(s_e) + growth * total(s_ef) - shift * growth * total(s_f)
        )
        squares += shift * shift * total(s_1) + growth * growth * total(s_ff)
        factor = math.sqrt(gamma(rng, n_points / 2 + 1.0, squares / 2))
        log_ratio = (scalars.gamma - model.gamma_mean) ** 2 - (factor * scalars.gamma - model.gamma_mean) ** 2
        if accepts(rng, log_ratio / (2 * model.gamma_sd**2) + log_half_cauchy_ratio(hyper, factor)):
            expansion = factor
    scalars.gamma *= expansion
    hyper.sigma_mu *= expansion

    for slot in slots:
        latent, residual = load(points.latent, slot), load(points.residual, slot)
        store(points.residual, slot, (residual - shift - growth * (latent - residual - level)) * expansion)
        store(points.latent, slot, latent * expansion)
    scale_leaves(state.tilt.trees, (1.0 + growth) * expansion)
    for m in range(len(state.tilt.trees)):
        output = state.rows.outputs[m]
        add_multiple(output, (1.0 + growth) * expansion - 1.0, output, output)

"""The base model's log likelihood given the points, with its score and curvature at each row.

When r acts on y, all of a row's points are normal draws from the base, summed up by their count, mean and
scatter. When r acts on the normal score, rejected points say nothing of the base. Only the observed one does,
through the base density and through its latent Z, which depends on where the base puts y.
"""

import numpy as np

from sbart_dist.sampler.augmented.state import LOCATION, SCALE, Expansion, Points, Rows, Scalars, State
from sbart_dist.sampler.forest.records import Model
from sbart_dist.sampler.numerics.elementary import SQRT2, TURN, cos_turns, exp, log, rough_sin_turns
from sbart_dist.sampler.numerics.jit import inlined, kernel
from sbart_dist.sampler.numerics.lanes import WIDTH, load, maximum, minimum, prefetch, repeat, store, total
from sbart_dist.sampler.numerics.warp import make_warp, normal_score

_COUNT, _MEAN, _SCATTER = range(3)
_LATENT, _PRECISION = range(2)
_LARGE = 1e30


@kernel
def gather_evidence(model: Model, trees: np.ndarray, points: Points, expansion: Expansion) -> None:
    statistics = expansion.statistics
    for m in range(len(trees)):
        expansion.turns[0, m], expansion.turns[1, m] = trees[m].frequency / TURN, trees[m].phase / TURN
    for group in range(len(points.start) - 1):
        i, first = group * WIDTH, points.start[group]
        if model.tilts_residual:
            store(statistics, (_LATENT, i), load(points.latent, first))
            store(statistics, (_PRECISION, i), load(points.precision, first))
            continue
        observed = load(points.position, first)
        count = gaps = squares = repeat(0.0)
        for slot in range(first, points.start[group + 1], WIDTH):
            used = minimum(load(points.precision, slot) * _LARGE * _LARGE, 1.0)
            gap = (load(points.position, slot) - observed) * used
            count += used
            gaps += gap
            squares += gap * gap
        mean_gap = gaps / maximum(count, 1.0)
        store(statistics, (_COUNT, i), count)
        store(statistics, (_MEAN, i), observed + mean_gap)
        store(statistics, (_SCATTER, i), squares - gaps * mean_gap)


@kernel
def expand(state: State) -> float:
    """Fill slot 1 of the expansion at the proposed surfaces. Returns the gain in log likelihood over slot 0."""
    expansion = state.expansion
    if state.model.tilts_residual:
        expansion.log_likelihood[1] = _expand_tilted(state.scalars, state.rows, expansion)
    else:
        expansion.log_likelihood[1] = _expand_normal(expansion)
    return expansion.log_likelihood[1] - expansion.log_likelihood[0]


@kernel
def adopt(state: State) -> None:
    """Make the proposed surfaces the current ones."""
    rows, expansion = state.rows, state.expansion
    expansion.log_likelihood[0] = expansion.log_likelihood[1]
    for surface in range(2):
        for i in range(0, len(rows.present), WIDTH):
            store(rows.surfaces, (surface, i), load(expansion.proposed, (surface, i)))
            store(expansion.score, (0, surface, i), load(expansion.score, (1, surface, i)))
            store(expansion.curvature, (0, surface, i), load(expansion.curvature, (1, surface, i)))


@inlined
def _expand_normal(expansion: Expansion) -> float:
    statistics, result = expansion.statistics, 0.0
    for i in range(0, statistics.shape[1], WIDTH):
        count, log_scale = load(statistics, (_COUNT, i)), load(expansion.proposed, (SCALE, i))
        precision = exp(-2.0 * log_scale)
        gap = load(statistics, (_MEAN, i)) - load(expansion.proposed, (LOCATION, i))
        squares = (count * gap * gap + load(statistics, (_SCATTER, i))) * precision
        result -= total(0.5 * squares + count * log_scale)
        store(expansion.score, (1, LOCATION, i), count * precision * gap)
        store(expansion.curvature, (1, LOCATION, i), count * precision)
        store(expansion.score, (1, SCALE, i), squares - count)
        store(expansion.curvature, (1, SCALE, i), squares + count)
    return result


@kernel
def _expand_tilted(scalars: Scalars, rows: Rows, expansion: Expansion) -> float:
    warp, turns, result = make_warp(scalars.tail, scalars.skew), expansion.turns, 0.0
    for i in range(0, len(rows.present), WIDTH):
        present, log_scale = load(rows.present, i), load(expansion.proposed, (SCALE, i))
        inverse_scale = exp(0.0 - log_scale) * present
        residual = (load(rows.ordered_y, i) - load(expansion.proposed, (LOCATION, i))) * inverse_scale
        score, slope, log_slope_gradient = normal_score(warp, residual)
        tilt = tilt_slope = repeat(0.0)
        for m in range(turns.shape[1]):
            angle, output = score * turns[0, m] + turns[1, m], load(rows.outputs, (m, i))
            prefetch(rows.outputs, (m, i + 2 * WIDTH))  # too many arrays for the hardware prefetcher
            tilt += output * cos_turns(angle)
            tilt_slope += output * turns[0, m] * rough_sin_turns(angle)
        tilt_slope *= -SQRT2 * TURN
        precision = load(expansion.statistics, (_PRECISION, i))
        latent_error = load(expansion.statistics, (_LATENT, i)) - scalars.gamma - SQRT2 * tilt
        result += total(
            (log(slope) - log_scale - 0.5 * (score * score + precision * latent_error * latent_error))
            * present
        )

        # The derivative in the residual, and the Gauss-Newton approximation of the second one.
        gradient = (precision * latent_error * tilt_slope - score) * slope + log_slope_gradient
        information = (1.0 + precision * tilt_slope * tilt_slope) * slope * slope
        store(expansion.score, (1, LOCATION, i), 0.0 - gradient * inverse_scale)
        store(expansion.curvature, (1, LOCATION, i), information * inverse_scale * inverse_scale)
        store(expansion.score, (1, SCALE, i), 0.0 - gradient * residual - present)
        store(expansion.curvature, (1, SCALE, i), information * residual * residual + present)
    return result

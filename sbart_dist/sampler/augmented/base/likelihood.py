"""The base model's log likelihood given the points, with its score and curvature at each row.

When r acts on y, all of a row's points are normal draws from the base, and the evidence is their count, mean and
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
    evidence = expansion.evidence
    for m in range(len(trees)):
        expansion.waves[0, m], expansion.waves[1, m] = trees[m].frequency / TURN, trees[m].phase / TURN
    for group in range(len(points.start) - 1):
        i, first = group * WIDTH, points.start[group]
        if model.tilts_residual:
            store(evidence, (_LATENT, i), load(points.latent, first))
            store(evidence, (_PRECISION, i), load(points.precision, first))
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
        store(evidence, (_COUNT, i), count)
        store(evidence, (_MEAN, i), observed + mean_gap)
        store(evidence, (_SCATTER, i), squares - gaps * mean_gap)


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
    evidence, result = expansion.evidence, 0.0
    for i in range(0, evidence.shape[1], WIDTH):
        count, log_scale = load(evidence, (_COUNT, i)), load(expansion.proposed, (SCALE, i))
        precision = exp(-2.0 * log_scale)
        gap = load(evidence, (_MEAN, i)) - load(expansion.proposed, (LOCATION, i))
        squares = (count * gap * gap + load(evidence, (_SCATTER, i))) * precision
        result -= total(0.5 * squares + count * log_scale)
        store(expansion.score, (1, LOCATION, i), count * precision * gap)
        store(expansion.curvature, (1, LOCATION, i), count * precision)
        store(expansion.score, (1, SCALE, i), squares - count)
        store(expansion.curvature, (1, SCALE, i), squares + count)
    return result


@kernel
def _expand_tilted(scalars: Scalars, rows: Rows, expansion: Expansion) -> float:
    warp, waves, result = make_warp(scalars.tail, scalars.skew), expansion.waves, 0.0
    for i in range(0, len(rows.present), WIDTH):
        present, log_scale = load(rows.present, i), load(expansion.proposed, (SCALE, i))
        inverse_scale = exp(0.0 - log_scale) * present
        residual = (load(rows.ordered_y, i) - load(expansion.proposed, (LOCATION, i))) * inverse_scale
        score, slope, bend = normal_score(warp, residual)
        tilt = tilt_slope = repeat(0.0)
        for m in range(waves.shape[1]):
            turns, output = score * waves[0, m] + waves[1, m], load(rows.outputs, (m, i))
            prefetch(rows.outputs, (m, i + 2 * WIDTH))  # more streams than a CPU follows by itself
            tilt += output * cos_turns(turns)
            tilt_slope += output * waves[0, m] * rough_sin_turns(turns)
        tilt_slope *= -SQRT2 * TURN
        precision = load(expansion.evidence, (_PRECISION, i))
        miss = load(expansion.evidence, (_LATENT, i)) - scalars.gamma - SQRT2 * tilt
        result += total((log(slope) - log_scale - 0.5 * (score * score + precision * miss * miss)) * present)

        # The derivative in the residual, and Gauss and Newton's stand-in for the second one.
        gradient = (precision * miss * tilt_slope - score) * slope + bend
        information = (1.0 + precision * tilt_slope * tilt_slope) * slope * slope
        store(expansion.score, (1, LOCATION, i), 0.0 - gradient * inverse_scale)
        store(expansion.curvature, (1, LOCATION, i), information * inverse_scale * inverse_scale)
        store(expansion.score, (1, SCALE, i), 0.0 - gradient * residual - present)
        store(expansion.curvature, (1, SCALE, i), information * residual * residual + present)
    return result

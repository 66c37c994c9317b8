"""Steps 1, 3 and 4 of Algorithm 1: the rejected points and every point's latent Z.

Rows are then sorted by their number of points, so that sixteen neighbours hold nearly equally many. With one row
to a lane, a sum over each row's points needs no gathering or scattering.
"""

import math

import numpy as np

from sbart_dist.sampler.augmented.state import LOCATION, SCALE, Drawn, Points, Rows, Scalars
from sbart_dist.sampler.augmented.tilt.links import accepted_latent, try_proposal
from sbart_dist.sampler.forest.leaves import reorder
from sbart_dist.sampler.forest.records import Model, Predictors
from sbart_dist.sampler.numerics.elementary import SQRT2, TURN, cos_turns, exp
from sbart_dist.sampler.numerics.jit import inlined, kernel
from sbart_dist.sampler.numerics.lanes import WIDTH, item, load, prefetch, repeat, store, total
from sbart_dist.sampler.numerics.rng import Random, normal, uniform
from sbart_dist.sampler.numerics.warp import make_warp, normal_score


@kernel
def draw_points(
    rng: Random, model: Model, scalars: Scalars, trees: np.ndarray, rows: Rows, drawn: Drawn
) -> bool:
    """Run each row's rejection loop. False if the points exceed `max_points`."""
    terms, listed = drawn.terms, drawn.points
    for m in range(len(trees)):
        terms[0, m], terms[1, m] = trees[m].frequency / TURN, trees[m].phase / TURN
    _place_observed(model, scalars, rows, drawn.observed)
    count = 0
    until_stop = _proposals_until_stop(rng, model)
    for i in range(model.n_rows):
        for m in range(len(trees)):
            terms[2, m] = item(rows.outputs, (m, i))
        for m in range(i % WIDTH, len(trees), WIDTH):
            prefetch(rows.outputs, (m, i + WIDTH))
        centre, spread = 0.0, 1.0
        if not model.tilts_residual:
            centre, spread = rows.surfaces[LOCATION, i], math.exp(rows.surfaces[SCALE, i])
        drawn.first[i] = count
        position: float = np.float64(drawn.observed[i])
        r = scalars.gamma + _tilt_at(terms, position)
        latent, precision = accepted_latent(rng, model, r)
        while True:
            if count == model.max_points:
                return False
            listed[count, 0], listed[count, 1] = position, latent
            listed[count, 2], listed[count, 3] = latent - r, precision
            count += 1
            if until_stop < 1.0:
                until_stop = _proposals_until_stop(rng, model)
                break
            until_stop -= 1.0
            position = centre + spread * normal(rng)
            r = scalars.gamma + _tilt_at(terms, position)
            latent, precision = try_proposal(rng, model, r)
            if latent >= 0.0:
                break
    drawn.first[model.n_rows] = count
    return True


@kernel
def _proposals_until_stop(rng: Random, model: Model) -> float:
    """The rejection penalty stops a loop before each proposal with a fixed chance; the wait is geometric."""
    if model.stop_probability == 0.0:
        return np.inf
    return math.log(uniform(rng)) / math.log1p(-model.stop_probability)


@inlined
def _tilt_at(terms: np.ndarray, position: float) -> float:
    terms_sum = repeat(0.0)
    for m in range(0, terms.shape[1], WIDTH):
        terms_sum += load(terms, (2, m)) * cos_turns(load(terms, (0, m)) * position + load(terms, (1, m)))
    return SQRT2 * total(terms_sum)


@inlined
def _place_observed(model: Model, scalars: Scalars, rows: Rows, out: np.ndarray) -> None:
    warp = make_warp(scalars.tail, scalars.skew)
    for i in range(0, len(out), WIDTH):
        position = load(rows.ordered_y, i)
        if model.tilts_residual:
            residual = (position - load(rows.surfaces, (LOCATION, i))) / exp(load(rows.surfaces, (SCALE, i)))
            position = normal_score(warp, residual)[0]
        store(out, i, position)


@kernel
def arrange_points(drawn: Drawn, predictors: Predictors, rows: Rows, points: Points) -> bool:
    """Re-order the rows and lay their points out in lanes. False if they do not fit.

    `rows.surfaces` and `rows.outputs` are left in the old order, for the updates that follow to rewrite.
    """
    first, n_rows = drawn.first, len(drawn.first) - 1
    _rank_by_count(first, drawn.histogram, drawn.ranked)
    end = 0
    for group in range(len(points.start) - 1):
        start = end
        members = range(group * WIDTH, min((group + 1) * WIDTH, n_rows))
        end += WIDTH
        for place in members:
            row = drawn.ranked[place]
            end = max(end, start + WIDTH * (first[row + 1] - first[row]))
            prefetch(drawn.points, (first[drawn.ranked[min(place + WIDTH, n_rows - 1)]], 0))
        if end > len(points.position):
            return False
        points.start[group + 1] = end
        for slot in range(start, end, WIDTH):
            for values in (points.position, points.latent, points.residual, points.precision):
                store(values, slot, repeat(0.0))
        for place in members:
            row, slot = drawn.ranked[place], start + place % WIDTH
            for k in range(first[row], first[row + 1]):
                points.position[slot], points.latent[slot] = drawn.points[k, 0], drawn.points[k, 1]
                points.residual[slot], points.precision[slot] = drawn.points[k, 2], drawn.points[k, 3]
                slot += WIDTH
            drawn.ranked[place] = predictors.order[row]
    for place in range(n_rows):
        predictors.order[place] = drawn.ranked[place]
    for column in range(len(predictors.is_ordered)):
        predictors.is_ordered[column] = False
    reorder(rows.y, predictors.order, rows.ordered_y)
    return True


@inlined
def _rank_by_count(first: np.ndarray, histogram: np.ndarray, ranked: np.ndarray) -> None:
    """A counting sort of the rows. The rare counts past the end of the histogram tie."""
    most = len(histogram) - 1
    for count in range(most + 1):
        histogram[count] = 0
    for row in range(len(first) - 1):
        histogram[min(first[row + 1] - first[row], most)] += 1
    for count in range(most):
        histogram[count + 1] += histogram[count]
    for row in range(len(first) - 1):
        count = min(first[row + 1] - first[row], most)
        histogram[count] -= 1
        ranked[histogram[count]] = row

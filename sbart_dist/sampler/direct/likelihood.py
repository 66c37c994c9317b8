"""The log posterior of the base given the tilt's heights, and its gradient. The tilt's normaliser does not enter it."""

import numpy as np

from sbart_dist.sampler.direct.base.network import backward, forward
from sbart_dist.sampler.direct.base.noise import Noise, back_through_score, noise_at, score_of
from sbart_dist.sampler.direct.base.scales import finish_gradient, set_weights
from sbart_dist.sampler.direct.state import LOCATION, SCALE, SKEW, SLOPED, SURFACES, TAIL, TILE, State
from sbart_dist.sampler.direct.tilt.splines import CELLS, KNOTS, spline
from sbart_dist.sampler.numerics.elementary import log, normal_cdf
from sbart_dist.sampler.numerics.jit import inlined, kernel, plain_int
from sbart_dist.sampler.numerics.lanes import (
    WIDTH,
    Lanes,
    absolute,
    copysign,
    load,
    maximum,
    repeat,
    store,
    total,
)
from sbart_dist.sampler.numerics.products import PAIR, add_to

_LEAST_MASS = 1e-26  # of an interval; `normal_cdf` reaches no further
_LEAST_HALF_WIDTH = 0.004  # in cells: over a narrower interval, the splines' mean would be lost to rounding
_FLUSH = 1e-9  # adding and subtracting this zeroes a derivative that would go subnormal, and slow


@kernel
def base_log_posterior(state: State, wants_gradient: bool) -> float:
    """Of all the base's parameters. It leaves the offsets in line with them.

    Every weight of a network can shift all rows at once, which is by far the stiffest direction. So the outputs are
    centred on the first tile, whose gradient then depends on all the others, and which therefore comes last.
    """
    vectors, rows = state.vectors, state.rows
    weights, end = vectors.weights, len(state.tables.observed) * PAIR
    set_weights(vectors, plain_int(0))
    forward(state.network, weights, plain_int(0), min(TILE, end))
    _centre(state, min(TILE, end))
    result = 0.0
    for start in range((end - 1) // TILE * TILE, -1, -TILE):
        length, network = min(TILE, end - start), state.later_tiles if start else state.network
        if start:
            forward(network, weights, start, length)
        _copy(network.outputs, plain_int(0), rows.offsets, start, length)
        result += _observe(state, start, start + length)
        if wants_gradient:
            _copy(rows.scores, start, network.outputs, plain_int(0), length)
            if start == 0:
                _back_through_centres(state, length)
            backward(network, weights, vectors.by_weights, start, length)
    state.scalars.log_likelihood = result
    return result + finish_gradient(vectors, plain_int(0))


@kernel
def _centre(state: State, length: int) -> None:
    network, weight = state.network, state.rows.weight
    for surface in range(network.layout.effects - network.layout.centres):
        sums = repeat(0.0)
        for i in range(0, length, WIDTH):
            sums += load(network.outputs, (surface, i)) * load(weight, i)
        centre = total(sums) / -state.model.first_tile_weight
        state.vectors.weights[network.layout.centres + surface] = centre
        for i in range(0, length, WIDTH):
            add_to(network.outputs, (surface, i), repeat(centre))


@kernel
def _back_through_centres(state: State, length: int) -> None:
    network, rows = state.network, state.rows
    for surface in range(network.layout.effects - network.layout.centres):
        sums = repeat(0.0)
        for i in range(0, len(rows.weight), WIDTH):
            sums += load(rows.scores, (surface, i))
        share = total(sums) / -state.model.first_tile_weight
        for i in range(0, length, WIDTH):
            add_to(network.outputs, (surface, i), share * load(rows.weight, i))


@kernel
def linear_log_posterior(state: State) -> float:
    """Of the intercepts and slopes alone."""
    first = state.network.layout.intercepts
    set_weights(state.vectors, first)
    return _observe(state, plain_int(0), len(state.tables.observed) * PAIR) + finish_gradient(
        state.vectors, first
    )


@kernel
def list_slopes(state: State) -> None:
    included, position = state.rows.included, state.vectors.position[state.network.layout.slopes :]
    included[0] = 0
    for slope in range(SLOPED * len(state.rows.linear)):
        if position[slope] != 0.0:
            included[0] += 1
            included[included[0]] = slope


@kernel
def _copy(source: np.ndarray, start: int, out: np.ndarray, out_start: int, length: int) -> None:
    for surface in range(SURFACES):
        for i in range(0, length, WIDTH):
            store(out, (surface, out_start + i), load(source, (surface, start + i)))


@kernel
def _observe(state: State, start: int, stop: int) -> float:
    """The rows' log likelihood. Fills in their scores and splines, and adds to the linear terms' gradient."""
    rows, layout, columns = state.rows, state.network.layout, len(state.rows.linear)
    weights, by_weights, included = state.vectors.weights, state.vectors.by_weights, rows.included
    surfaces, intercepts = rows.scores, state.candidates.noise  # each row's scores replace its surfaces
    for surface in range(SURFACES):
        intercepts[surface] = state.model.intercept_mean[surface] + weights[layout.intercepts + surface]
    _copy(rows.offsets, start, surfaces, start, stop - start)
    for slope in included[1 : 1 + included[0]]:
        surface, column, value = slope // columns, slope % columns, repeat(weights[layout.slopes + slope])
        for i in range(start, stop, WIDTH):
            add_to(surfaces, (surface, i), value * load(rows.linear, (column, i)))

    result, by_location = 0.0, repeat(0.0)
    by_scale = by_skew = by_tail = by_location
    for i in range(start, stop, WIDTH):
        noise = noise_at(surfaces, i, intercepts)
        if i < state.model.first_interval:
            log_likelihood, by = _exact(state, noise, i)
        else:
            log_likelihood, by = _interval(state, noise, i)
        result += total(log_likelihood * load(rows.weight, i))
        by_location, by_scale = by_location + by[LOCATION], by_scale + by[SCALE]
        by_skew, by_tail = by_skew + by[SKEW], by_tail + by[TAIL]
        store(rows.scores, (LOCATION, i), by[LOCATION])
        store(rows.scores, (SCALE, i), by[SCALE] * noise.limiting[0])
        store(rows.scores, (SKEW, i), by[SKEW] * noise.limiting[1])
        store(rows.scores, (TAIL, i), by[TAIL] * noise.limiting[2])

    for surface, by_intercept in enumerate((by_location, by_scale, by_skew, by_tail)):
        by_weights[layout.intercepts + surface] += total(by_intercept)
    for slope in included[1 : 1 + included[0]]:
        surface, column, by_slope = slope // columns, slope % columns, repeat(0.0)
        for i in range(start, stop, WIDTH):
            by_slope += load(rows.scores, (surface, i)) * load(rows.linear, (column, i))
        by_weights[layout.slopes + slope] += total(by_slope)
    return result


@inlined
def _exact(state: State, noise: Noise, i: int) -> tuple[Lanes, tuple[Lanes, ...]]:
    """The log density but for its normaliser, and its weighted derivatives in the four surfaces."""
    tables, slot, pair, lane = state.tables, state.scalars.slot, i // PAIR, i % PAIR
    score, weight = score_of(noise, load(state.rows.y, (0, i))), load(state.rows.weight, i)
    below, bell = normal_cdf(score.u)
    place, tilt, rise = below * CELLS, repeat(0.0), repeat(0.0)
    for knot in range(KNOTS):
        value, slope, _ = spline(place, knot)
        height = load(tables.height, (slot, pair, knot, lane))
        store(tables.observed, (pair, knot, lane), value)
        tilt, rise = tilt + value * height, rise + slope * height
    by_u = (rise / tilt * bell * CELLS - score.u) * weight
    log_density = log(tilt * score.slope) - noise.log_scale - 0.5 * score.u * score.u
    return log_density, back_through_score(noise, score, by_u, weight)


@inlined
def _interval(state: State, noise: Noise, i: int) -> tuple[Lanes, tuple[Lanes, ...]]:
    """Likewise for the interval's probability: its mass under the base, times the tilt's mean over it."""
    tables, slot, pair, lane = state.tables, state.scalars.slot, i // PAIR, i % PAIR
    low, high = score_of(noise, load(state.rows.y, (0, i))), score_of(noise, load(state.rows.y, (1, i)))
    side = copysign(1.0, 0.0 - low.u - high.u)  # the nearer tail keeps its precision
    (low_tail, low_bell), (high_tail, high_bell) = normal_cdf(side * low.u), normal_cdf(side * high.u)
    mass = absolute(high_tail - low_tail) + _LEAST_MASS
    middle = (0.5 + 0.5 * side * (low_tail + high_tail - 1.0)) * CELLS
    half = maximum(mass * (CELLS / 2), _LEAST_HALF_WIDTH)
    per_width = 0.5 / half
    tilt = low_tilt = high_tilt = repeat(0.0)
    for knot in range(KNOTS):
        (at_low, _, to_low), (at_high, _, to_high) = spline(middle - half, knot), spline(middle + half, knot)
        height, mean = load(tables.height, (slot, pair, knot, lane)), absolute(to_high - to_low) * per_width
        store(tables.observed, (pair, knot, lane), mean)
        tilt, low_tilt, high_tilt = (
            tilt + mean * height,
            low_tilt + at_low * height,
            high_tilt + at_high * height,
        )
    weight, zero = load(state.rows.weight, i) / tilt, repeat(0.0)
    a = back_through_score(noise, low, (_FLUSH - low_bell / mass * low_tilt * weight) - _FLUSH, zero)
    b = back_through_score(noise, high, (high_bell / mass * high_tilt * weight + _FLUSH) - _FLUSH, zero)
    return log(mass) + log(tilt), (a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3])

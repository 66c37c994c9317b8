"""The log posterior of the base given the tilt's heights, and its gradient. The tilt's normaliser does not enter it."""

import numpy as np

from sbart_dist.sampler.direct.base import parts
from sbart_dist.sampler.direct.base.mixture import back_through_mixture, log_mixed, mixed
from sbart_dist.sampler.direct.base.noise import Noise, back_through_score, noise_at, score_of
from sbart_dist.sampler.direct.base.scales import finish_gradient, set_weights
from sbart_dist.sampler.direct.state import LOCATION, SCALE, SKEW, SURFACES, TAIL, TILE, State
from sbart_dist.sampler.direct.tilt.splines import CELLS, KNOTS, spline
from sbart_dist.sampler.numerics.elementary import log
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
from sbart_dist.sampler.numerics.products import PAIR, add_to, clear

_LEAST_MASS = 1e-26  # of an interval; `normal_cdf` reaches no further
_LEAST_HALF_WIDTH = 0.004  # in cells: over a narrower interval, the splines' mean would be lost to rounding
_FLUSH = 1e-9  # adding and subtracting this zeroes a derivative that would go subnormal, and slow


@kernel
def base_log_posterior(state: State, wants_gradient: bool) -> float:
    """Of all the base's parameters. It leaves the offsets in line with them.

    Every weight of a network can shift all rows at once, which is by far the stiffest direction. So the offsets are
    centred on the first tile, whose gradient then depends on all the others, and which therefore comes last.
    """
    base, end = state.base, len(state.tables.observed) * PAIR
    set_weights(state.vectors, plain_int(0))
    _sum_cached(state, plain_int(0), min(TILE, end))
    _centre(state, min(TILE, end))
    result = 0.0
    for start in range((end - 1) // TILE * TILE, -1, -TILE):
        length = min(TILE, end - start)
        if start:
            _sum_cached(state, start, length)
        result += _observe(state, start, length)
        if wants_gradient:
            _copy(base.scores.varying, base.by_offsets.varying, start, length)
            if start == 0:
                _back_through_centres(state, length)
            parts.backward(base.cached, base.by_offsets, start, length)
    state.scalars.log_likelihood = result
    return result + finish_gradient(state.vectors, plain_int(0))


@kernel
def linear_log_posterior(state: State) -> float:
    """Of the linear parts alone."""
    set_weights(state.vectors, state.model.first_linear)
    log_likelihood = _observe(state, plain_int(0), len(state.tables.observed) * PAIR)
    return log_likelihood + finish_gradient(state.vectors, state.model.first_linear)


@kernel
def _sum_cached(state: State, start: int, length: int) -> None:
    for surface in range(SURFACES):
        clear(state.base.offsets.varying[surface, start : start + length])
    parts.forward(state.base.cached, state.base.offsets, start, length)


@kernel
def _centre(state: State, length: int) -> None:
    centres, offsets = state.base.centres, state.base.offsets.varying
    for surface in range(len(centres)):
        sums = repeat(0.0)
        for i in range(0, length, WIDTH):
            sums += load(offsets, (surface, i)) * load(state.rows.weight, i)
        centres[surface] = total(sums) / -state.model.first_tile_weight
        for i in range(0, length, WIDTH):
            add_to(offsets, (surface, i), repeat(centres[surface]))


@kernel
def _back_through_centres(state: State, length: int) -> None:
    base, weight = state.base, state.rows.weight
    for surface in range(len(base.centres)):
        sums = repeat(0.0)
        for i in range(0, len(weight), WIDTH):
            sums += load(base.scores.varying, (surface, i))
        share = total(sums) / -state.model.first_tile_weight
        for i in range(0, length, WIDTH):
            add_to(base.by_offsets.varying, (surface, i), share * load(weight, i))


@kernel
def _copy(source: np.ndarray, out: np.ndarray, start: int, length: int) -> None:
    for surface in range(SURFACES):
        for i in range(start, start + length, WIDTH):
            store(out, (surface, i), load(source, (surface, i)))


@kernel
def _observe(state: State, start: int, length: int) -> float:
    """The rows' log likelihood. Fills in their scores and splines, and adds to the linear parts' gradient."""
    base, scores = state.base, state.base.scores
    _copy(base.offsets.varying, scores.varying, start, length)
    parts.forward(base.linear, scores, start, length)

    result, by_location = 0.0, repeat(0.0)
    by_scale = by_skew = by_tail = by_location
    for i in range(start, start + length, WIDTH):
        noise = noise_at(scores.varying, i, scores.intercepts)
        if i < state.model.first_interval:
            log_likelihood, by = _exact(state, noise, i)
        else:
            log_likelihood, by = _interval(state, noise, i)
        result += total(log_likelihood * load(state.rows.weight, i))
        by_location, by_scale = by_location + by[LOCATION], by_scale + by[SCALE]
        by_skew, by_tail = by_skew + by[SKEW], by_tail + by[TAIL]
        store(scores.varying, (LOCATION, i), by[LOCATION])
        store(scores.varying, (SCALE, i), by[SCALE] * noise.limiting[0])
        store(scores.varying, (SKEW, i), by[SKEW] * noise.limiting[1])
        store(scores.varying, (TAIL, i), by[TAIL] * noise.limiting[2])

    for surface, by_intercept in enumerate((by_location, by_scale, by_skew, by_tail)):
        scores.intercepts[surface] = total(by_intercept)
    parts.backward(base.linear, scores, start, length)
    return result


@inlined
def _exact(state: State, noise: Noise, i: int) -> tuple[Lanes, tuple[Lanes, ...]]:
    """The log density but for its normaliser, and its weighted derivatives in the four surfaces."""
    tables, slot, pair, lane = state.tables, state.scalars.slot, i // PAIR, i % PAIR
    score, weight = score_of(noise, load(state.rows.y, (0, i))), load(state.rows.weight, i)
    base = mixed(state.base.scores.mixture, score.u, repeat(1.0))
    place, tilt, rise = base.tail * CELLS, repeat(0.0), repeat(0.0)
    for knot in range(KNOTS):
        value, slope, _ = spline(place, knot)
        height = load(tables.height, (slot, pair, knot, lane))
        store(tables.observed, (pair, knot, lane), value)
        tilt, rise = tilt + value * height, rise + slope * height
    log_density = log(tilt * score.slope) - noise.log_scale
    if state.base.scores.mixture.shape[1]:
        by_tail, by_density = rise / tilt * CELLS * weight, weight / base.density
        back_through_mixture(state.base.scores, score.u, repeat(1.0), by_tail, by_density)
        by_u = by_tail * base.density + by_density * base.derivative
        log_density += log_mixed(base, score.u)
    else:
        by_u = (rise / tilt * base.density * CELLS - score.u) * weight
        log_density -= 0.5 * score.u * score.u
    return log_density, back_through_score(noise, score, by_u, weight)


@inlined
def _interval(state: State, noise: Noise, i: int) -> tuple[Lanes, tuple[Lanes, ...]]:
    """Likewise for the interval's probability: its mass under the base, times the tilt's mean over it."""
    tables, slot, pair, lane = state.tables, state.scalars.slot, i // PAIR, i % PAIR
    low, high = score_of(noise, load(state.rows.y, (0, i))), score_of(noise, load(state.rows.y, (1, i)))
    side = copysign(1.0, 0.0 - low.u - high.u)  # the nearer tail keeps its precision
    low_tail, low_bell, _ = mixed(state.base.scores.mixture, low.u, side)
    high_tail, high_bell, _ = mixed(state.base.scores.mixture, high.u, side)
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
    back_through_mixture(state.base.scores, low.u, side, 0.0 - side * low_tilt * weight / mass, zero)
    back_through_mixture(state.base.scores, high.u, side, side * high_tilt * weight / mass, zero)
    a = back_through_score(noise, low, (_FLUSH - low_bell / mass * low_tilt * weight) - _FLUSH, zero)
    b = back_through_score(noise, high, (high_bell / mass * high_tilt * weight + _FLUSH) - _FLUSH, zero)
    return log(mass) + log(tilt), (a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3])

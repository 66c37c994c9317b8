"""Step sizes and masses. They are learned in warm-up, and afterwards with gains whose sum is finite."""

import math

from sbart_dist.sampler.direct.state import BASE_MOVE, FIRST_LEAF, SCALE, SKEW, SLOPED, SURFACES, TAIL, State
from sbart_dist.sampler.numerics.jit import kernel
from sbart_dist.sampler.numerics.lanes import WIDTH, item, load, sqrt, store

_LEAST_INFORMATION = 0.01
_MOST_SCALE_INFORMATION = 8.0  # for a row; it is 2 under normal noise
_TARGET_ACCEPTANCE = (0.8, 0.75)
_LEAF_EASE = 0.5  # many leaves can move r in the same way, so together they are stiffer than each alone


@kernel
def tune_step(state: State, move: int, log_ratio: float) -> float:
    """Returns the acceptance probability."""
    chance = math.exp(min(log_ratio, 0.0))
    gain = _fading(state) * 1.5 / math.sqrt(_age(state, move) + 4.0)
    state.scalars.log_step[move] += gain * (chance - _TARGET_ACCEPTANCE[move])
    return chance


@kernel
def learn_masses(state: State, move: int, end: int) -> None:
    """The mean squared gradient is the mean curvature. It is pooled over parameters that are alike."""
    vectors, tilt = state.vectors, state.network.layout.tilt
    gain = _fading(state) * 3.0 / (_age(state, move) + 6.0)
    if move == BASE_MOVE:
        for pool in range(len(vectors.pools)):
            _learn_pool(state, vectors.pools[pool, 0], vectors.pools[pool, 1], gain)
    else:
        for scalar in range(tilt, tilt + FIRST_LEAF):
            _learn_pool(state, scalar, scalar + 1, gain)
        _learn_pool(state, tilt + FIRST_LEAF, end, gain)


@kernel
def set_ease(state: State, first: int, end: int) -> None:
    """A coordinate's mass is its prior precision, 1, plus the information in its weight at the present scale."""
    vectors, layout, included = state.vectors, state.network.layout, state.rows.included
    ease, information, columns = vectors.ease, vectors.information, len(state.rows.linear)
    for k in range(layout.tilt + FIRST_LEAF, end):
        information[k] = information[layout.tilt + FIRST_LEAF]
    if state.scalars.iteration < state.model.tilt_from:
        # While the location improves the scale lags, and its steady gradient would pass for curvature.
        most = _MOST_SCALE_INFORMATION * state.model.total_weight
        information[layout.intercepts + SCALE] = min(information[layout.intercepts + SCALE], most)
    for k in range(first, end, WIDTH):
        sd = load(vectors.sd, k)
        store(ease, k, 1.0 / sqrt(1.0 + sd * sd * load(information, k)))
    for k in range(max(first, layout.scales), layout.intercepts):
        ease[k] = 0.0
    for k in range(layout.tilt + FIRST_LEAF, end):
        ease[k] *= _LEAF_EASE
    if state.scalars.iteration < state.model.shape_from:
        for k in range(max(first, layout.output + (layout.warps - layout.output) // SURFACES), layout.warps):
            ease[k] = 0.0
    if state.scalars.iteration < state.model.tails_from:
        ease[layout.intercepts + SKEW] = ease[layout.intercepts + TAIL] = 0.0
    for k in range(end, -(-end // WIDTH) * WIDTH):
        ease[k] = 0.0
    for k in range(layout.slopes, layout.slopes + SLOPED * columns):
        ease[k] = 0.0
    for slope in included[1 : 1 + included[0]]:  # a slope is pinned as tightly as its intercept
        index, intercept = layout.slopes + slope, layout.intercepts + slope // columns
        ease[index] = min(ease[intercept] * vectors.sd[intercept] / vectors.sd[index], 1.0)


@kernel
def _learn_pool(state: State, start: int, stop: int, gain: float) -> None:
    vectors, squares = state.vectors, 0.0
    gradient = vectors.by_weights if start < state.network.layout.tilt else vectors.gradient
    for k in range(start, stop):
        squares += item(gradient, k) * item(gradient, k)
    mean = float(vectors.information[start])
    if math.isfinite(squares):  # one wild gradient must not freeze a coordinate for long
        mean = max(mean + gain * (min(squares / (stop - start), 20.0 * mean) - mean), _LEAST_INFORMATION)
    for k in range(start, stop):
        vectors.information[k] = mean


@kernel
def _age(state: State, move: int) -> float:
    """About how many such moves the chain has made since the last change of stage."""
    model, iteration = state.model, state.scalars.iteration
    since = iteration - model.tilt_from if iteration >= model.tilt_from else iteration
    if move != BASE_MOVE:
        return since / model.joint_every
    return since + (20.0 if iteration >= model.tilt_from else 0.0)


@kernel
def _fading(state: State) -> float:
    iteration, warmup = state.scalars.iteration, state.model.warmup
    return 1.0 if iteration < warmup else 0.5 * (warmup / (iteration + 1.0)) ** 0.6

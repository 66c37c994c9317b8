"""Step sizes and masses. They are learned in warm-up, and afterwards with gains whose sum is finite."""

import math

from sbart_dist.sampler.direct.state import BASE_MOVE, FIRST_LEAF, SLOPED, State
from sbart_dist.sampler.numerics.jit import kernel
from sbart_dist.sampler.numerics.lanes import WIDTH, item, load, sqrt, store

_TARGET_ACCEPTANCE = (0.88, 0.75)


@kernel
def tune_step(state: State, move: int, log_ratio: float) -> float:
    """Returns the acceptance probability."""
    chance = math.exp(min(log_ratio, 0.0))
    gain = _fading(state) * 1.5 / math.sqrt(_age(state, move) + 4.0)
    state.scalars.log_step[move] += gain * (chance - state.model.knob[7 + move])
    return chance


@kernel
def learn_masses(state: State, move: int, end: int) -> None:
    """A coordinate's mass is its mean squared gradient, which is its mean curvature, pooled over its like."""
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
    vectors, layout, included = state.vectors, state.network.layout, state.rows.included
    ease, mass, columns = vectors.ease, vectors.mass, len(state.rows.linear)
    for k in range(layout.tilt + FIRST_LEAF, end):
        mass[k] = mass[layout.tilt + FIRST_LEAF]
    for k in range(first, end, WIDTH):
        store(ease, k, 1.0 / sqrt(load(mass, k)))
    for k in range(max(first, layout.scales), layout.intercepts):
        ease[k] *= state.model.knob[9]
    for k in range(layout.tilt + FIRST_LEAF, end):
        ease[k] *= state.model.knob[10]
    if first == 0:
        for k in range(layout.intercepts, layout.slopes):
            ease[k] *= state.model.knob[11]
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
    for k in range(start, stop):
        squares += item(vectors.gradient, k) * item(vectors.gradient, k)
    mass = float(vectors.mass[start])
    if math.isfinite(squares):  # one wild gradient must not freeze a coordinate for long
        mass = max(mass + gain * (min(squares / (stop - start), 20.0 * mass) - mass), 1.0)
    for k in range(start, stop):
        vectors.mass[k] = mass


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

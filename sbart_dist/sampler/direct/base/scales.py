"""From standard normal coordinates to weights, through the learned scales of their groups, and back."""

import math

import numpy as np

from sbart_dist.sampler.direct.state import State, Vectors
from sbart_dist.sampler.numerics.jit import kernel
from sbart_dist.sampler.numerics.lanes import WIDTH, item, load, repeat, store, total
from sbart_dist.sampler.numerics.rng import accepts, normal

_RECENTRING_STEPS = 2


@kernel
def set_weights(vectors: Vectors, first: int) -> None:
    """Those from `first` on. The groups all lie before the linear parts."""
    position = vectors.position
    for group in vectors.groups if first == 0 else vectors.groups[:0]:
        own, shared = position[group.scale[0]], position[group.scale[1]]
        own_log, shared_log = min(own, own * group.upper[0]), min(shared, shared * group.upper[1])
        factor = np.float32(math.exp(group.sd[0] * own_log + group.sd[1] * shared_log))
        for k in range(group.start, group.stop):
            vectors.sd[np.uint64(k)] = item(vectors.unit_sd, k) * factor
    for k in range(first, len(vectors.weights), WIDTH):
        store(vectors.weights, k, load(position, k) * load(vectors.sd, k))
        store(vectors.by_weights, k, repeat(0.0))


@kernel
def finish_gradient(vectors: Vectors, first: int) -> float:
    """Turn `by_weights` into the log posterior's gradient, from `first` on. Returns those coordinates' log prior.

    The scales stay put along a trajectory, so their entries hold only the prior's part.
    """
    squares = repeat(0.0)
    for k in range(first, len(vectors.weights), WIDTH):
        position = load(vectors.position, k)
        store(vectors.gradient, k, load(vectors.by_weights, k) * load(vectors.sd, k) - position)
        squares += position * position
    return -0.5 * total(squares)


@kernel
def recentre_scales(state: State) -> None:
    """Move each scale with its weights held fixed, which the likelihood cannot see.

    `stretch_groups` holds the coordinates fixed instead, and each way is slow where the other is quick.
    """
    vectors, position = state.vectors, state.vectors.position
    for scale in range(state.model.first_scale, state.model.first_linear):
        count, squares, sd, upper = 0, 0.0, 0.0, 1.0
        for group in vectors.groups:
            if group.scale[0] == scale or group.scale[1] == scale:
                which = 0 if group.scale[0] == scale else 1
                sd, upper = group.sd[which], group.upper[which]
                count += group.stop - group.start
                for k in range(group.start, group.stop):
                    squares += item(position, k) * item(position, k)
        shrink = 1.0
        for _ in range(_RECENTRING_STEPS if count else 0):
            step = 2.0 * normal(state.rng) / math.sqrt(1.0 + 2.0 * count * sd * sd)
            lost = (1.0 - upper) * (max(position[scale] + step, 0.0) - max(position[scale], 0.0))
            factor = math.exp(-sd * (step - lost))
            log_ratio = -step * (position[scale] + step / 2 + count * sd) + count * sd * lost
            if accepts(state.rng, log_ratio - 0.5 * squares * shrink * shrink * (factor * factor - 1.0)):
                position[scale] += step
                shrink *= factor
        for group in vectors.groups:
            if group.scale[0] == scale or group.scale[1] == scale:
                for k in range(group.start, group.stop):
                    position[np.uint64(k)] *= shrink

"""The two Hamiltonian moves: of the whole base, and of the tilt together with the base's linear terms.

A network needs trajectories of hundreds of steps. The base's move makes a few in each iteration, and keeps most of its
momentum for the next (Horowitz, 1991). A rejection reverses that momentum, so the uniform that decides it drifts
slowly, which gathers rejections into bursts with long free runs between them (Neal, 2020).
"""

import math

import numpy as np

from sbart_dist.sampler.direct.likelihood import base_log_posterior
from sbart_dist.sampler.direct.state import BASE_MOVE, JOINT_MOVE, State
from sbart_dist.sampler.direct.tilt.joint import joint_log_posterior, unpack
from sbart_dist.sampler.numerics.jit import kernel, plain_bool, plain_int
from sbart_dist.sampler.numerics.lanes import WIDTH, load, store
from sbart_dist.sampler.numerics.rng import accepts, below, normal, random_step, uniform

_REFRESHED = 0.1  # of the momentum's variance, in each iteration
_DRIFT = 0.03
_JITTER = (0.2, 0.5)  # how far each move's log step may fall short, at random
# A fall in log posterior, beyond one for each coordinate, from which no trajectory returns.
_DIVERGED = 1000.0
_GREEDY_TOLERANCE = 3.0  # of errors in the energy


@kernel
def move_base(state: State, current: float) -> float:
    """`current` is the log posterior here, whose gradient must be in place. Returns the acceptance probability."""
    scalars, move, first, end = state.scalars, plain_int(BASE_MOVE), plain_int(0), state.model.first_tilt
    log_ratio = _leapfrog(state, move, first, end, current, _REFRESHED if state.model.n_scales else 1.0)
    scalars.acceptance_uniform = (scalars.acceptance_uniform + 1.0 + _DRIFT) % 2.0 - 1.0
    if math.log(abs(scalars.acceptance_uniform)) < log_ratio:
        scalars.acceptance_uniform *= math.exp(-min(log_ratio, 30.0))
    elif not (state.tuning.is_greedy and log_ratio > -_GREEDY_TOLERANCE):
        _reject(state, move, first, end)
    return math.exp(min(log_ratio, 0.0))


@kernel
def move_jointly(state: State, current: float, end: int) -> float:
    """Likewise, for a tilt that is packed up to the coordinate `end`."""
    move, first = plain_int(JOINT_MOVE), state.model.first_linear
    log_ratio = _leapfrog(state, move, first, end, current, 1.0)
    if math.log(uniform(state.rng)) < log_ratio:
        unpack(state)
    else:
        _reject(state, move, first, end)
    return math.exp(min(log_ratio, 0.0))


@kernel
def stretch_groups(state: State) -> None:
    """Random walks on single scales, which take their weights along. The offsets are then out of date."""
    position, rng = state.vectors.position, state.rng
    current = base_log_posterior(state, plain_bool(False))
    for _ in range(state.tuning.stretches):
        scale = state.model.first_scale + below(rng, state.model.n_scales)
        before = position[scale]
        position[scale] += random_step(rng, 0.1, 1.5)
        proposed = base_log_posterior(state, plain_bool(False))
        if accepts(rng, proposed - current):
            current = proposed
        else:
            position[scale] = before


@kernel
def _log_posterior(state: State, move: int) -> float:
    return base_log_posterior(state, plain_bool(True)) if move == BASE_MOVE else joint_log_posterior(state)


@kernel
def _leapfrog(state: State, move: int, first: int, end: int, before: float, refreshed: float) -> float:
    """Move the coordinates from `first` to `end`. Returns the log acceptance ratio. Momenta are whitened."""
    vectors, after = state.vectors, before
    position, gradient, momentum = vectors.position, vectors.gradient, vectors.momentum[move]
    kinetic, kept, fresh = 0.0, math.sqrt(1.0 - refreshed), math.sqrt(refreshed)
    for k in range(first, end):
        momentum[k] = kept * momentum[k] + fresh * normal(state.rng)
        vectors.start[0, k], vectors.start[1, k] = position[k], momentum[k]
        kinetic += 0.5 * float(momentum[k]) ** 2

    step = math.exp(state.scalars.log_step[move] - _JITTER[move] * uniform(state.rng))
    for leap in range(state.tuning.leaps[move]):
        for k in range(first, end, WIDTH):
            stride = load(vectors.inverse_mass_sqrt, k) * step
            kicked = load(momentum, k) + stride * load(gradient, k) * (1.0 if leap else 0.5)
            store(momentum, k, kicked)
            store(position, k, load(position, k) + stride * kicked)
        after = _log_posterior(state, move)
        if not after > before - _DIVERGED - (end - first):
            return -np.inf
    for k in range(first, end):
        momentum[k] += 0.5 * step * vectors.inverse_mass_sqrt[k] * gradient[k]
        kinetic -= 0.5 * float(momentum[k]) ** 2
    return after - before + kinetic if math.isfinite(after + kinetic) else -np.inf


@kernel
def _reject(state: State, move: int, first: int, end: int) -> None:
    vectors = state.vectors
    for k in range(first, end):
        vectors.position[k], vectors.momentum[move, k] = vectors.start[0, k], -vectors.start[1, k]
    for k in range(end, -(-end // WIDTH) * WIDTH):  # a divergence spoils the rest of the last lanes too
        vectors.position[k] = vectors.momentum[move, k] = 0.0
    _log_posterior(state, move)

"""Stages, step sizes and masses. The last two are learned in warm-up, and afterwards with gains whose sum is finite."""

import math
from typing import NamedTuple

import numpy as np

from sbart_dist.sampler.direct.state import BASE_MOVE, FIRST_LEAF, JOINT_MOVE, State
from sbart_dist.sampler.numerics.jit import kernel, plain_int
from sbart_dist.sampler.numerics.lanes import WIDTH, item, load, sqrt, store

_LEAST_INFORMATION = 0.01
_TARGET_ACCEPTANCE = (0.8, 0.75)
_LEAF_STEP = 0.5  # many leaves can move r in the same way, so together they are stiffer than each alone
_PREDICTORS_PER_SHARE_UPDATE = 100  # drawing s costs O(P), so wide tables draw it less often


class Due(NamedTuple):
    """The moves of an iteration, beside those that every iteration makes."""

    recentring: bool
    stretching: bool
    tilt: bool
    shares: bool
    joint: bool


@kernel
def begin_iteration(state: State) -> Due:
    plan, tuning, iteration = state.warmup.plan, state.tuning, state.scalars.iteration
    for k, first_iteration in enumerate(state.warmup.free_from):
        state.vectors.is_free[k] = iteration >= first_iteration
    tuning.is_greedy, tuning.first_tree = iteration < plan.greedy_for, iteration * tuning.tree_visits
    moves_scales = state.model.n_scales > 0 and iteration >= plan.scales_from
    predictors = len(state.candidates.counts)
    shares_every = 1 + predictors // _PREDICTORS_PER_SHARE_UPDATE
    return Due(
        recentring=moves_scales and iteration % 2 == 0,
        stretching=moves_scales and iteration % 2 == 1,
        tilt=iteration >= plan.tilt_from,
        shares=predictors > 0 and iteration >= plan.sparse_from and iteration % shares_every == 0,
        joint=iteration % plan.joint_every == 0,
    )


@kernel
def adapt_step(state: State, move: int, acceptance: float) -> None:
    gain = _fading(state) * 1.5 / math.sqrt(_age(state, move) + 4.0)
    state.scalars.log_step[move] += gain * (acceptance - _TARGET_ACCEPTANCE[move])


@kernel
def adapt_base_masses(state: State) -> None:
    """The mean squared gradient is the mean curvature. It is pooled over parameters that are alike."""
    gain, is_early = (
        _mass_gain(state, plain_int(BASE_MOVE)),
        state.scalars.iteration < state.warmup.plan.tilt_from,
    )
    for pool in state.warmup.pools:
        if pool.leader < 0:
            most = pool.most_information * state.model.total_weight if is_early else np.inf
            _learn(state, state.vectors.by_weights, pool.start, pool.stop, gain, most)
    _set_masses(state, plain_int(0), state.model.first_tilt)


@kernel
def adapt_tilt_masses(state: State, end: int) -> None:
    gain, gradient = _mass_gain(state, plain_int(JOINT_MOVE)), state.vectors.gradient
    first_leaf = state.model.first_tilt + FIRST_LEAF
    for scalar in range(state.model.first_tilt, first_leaf):
        _learn(state, gradient, scalar, scalar + 1, gain, np.inf)
    _learn(state, gradient, first_leaf, end, gain, np.inf)
    _set_masses(state, state.model.first_linear, end)
    for k in range(first_leaf, end):
        state.vectors.inverse_mass_sqrt[k] *= _LEAF_STEP


@kernel
def _set_masses(state: State, first: int, end: int) -> None:
    """A coordinate's mass is its prior precision, 1, plus the information in its weight at the present scale."""
    vectors, steps = state.vectors, state.vectors.inverse_mass_sqrt
    for k in range(first, end, WIDTH):
        sd = load(vectors.sd, k)
        store(steps, k, load(vectors.is_free, k) / sqrt(1.0 + sd * sd * load(state.warmup.information, k)))
    for k in range(end, -(-end // WIDTH) * WIDTH):
        steps[k] = 0.0
    for pool in state.warmup.pools:
        if pool.leader >= first:
            for k in range(pool.start, pool.stop):
                step = min(steps[pool.leader] * vectors.sd[pool.leader] / vectors.sd[k], 1.0)
                steps[k] = step if vectors.position[k] != 0.0 else 0.0


@kernel
def _learn(state: State, gradient: np.ndarray, start: int, stop: int, gain: float, most: float) -> None:
    information, squares = state.warmup.information, 0.0
    for k in range(start, stop):
        squares += item(gradient, k) * item(gradient, k)
    mean = float(information[start])
    if math.isfinite(squares):  # one wild gradient must not freeze a coordinate for long
        mean = max(mean + gain * (min(squares / (stop - start), 20.0 * mean) - mean), _LEAST_INFORMATION)
    for k in range(start, stop):
        information[k] = min(mean, most)


@kernel
def _mass_gain(state: State, move: int) -> float:
    return _fading(state) * 3.0 / (_age(state, move) + 6.0)


@kernel
def _age(state: State, move: int) -> float:
    """About how many such moves the chain has made since the tilt began, or else since the start."""
    plan, iteration = state.warmup.plan, state.scalars.iteration
    since = iteration - plan.tilt_from if iteration >= plan.tilt_from else iteration
    if move != BASE_MOVE:
        return since / plan.joint_every
    return since + (20.0 if iteration >= plan.tilt_from else 0.0)


@kernel
def _fading(state: State) -> float:
    iteration, warmup = state.scalars.iteration, state.warmup.plan.warmup
    return 1.0 if iteration < warmup else 0.5 * (warmup / (iteration + 1.0)) ** 0.6

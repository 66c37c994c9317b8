"""The log posterior with the rejected points and latent Z integrated out, and its gradient.

Row i contributes h(y) Phi(r) / (Z + epsilon (1 - Z)), where Z is the chance that a proposal is accepted and epsilon
that of the rejection penalty's stop. Because r acts on the normal score, Z is a sum over a grid that all rows share.
Sixteen rows at a time go forward to their likelihood and back to their gradient, so that they stay in cache.
"""

import math

import numpy as np

from sbart_dist.sampler.augmented.joint.coordinates import (
    FIRST_COEFFICIENT,
    GAMMA,
    LOG_RHO,
    LOG_SIGMA_MU,
    LOG_TAIL,
    SKEW,
)
from sbart_dist.sampler.augmented.state import (
    FINE,
    GRADIENT,
    LOCATION,
    POSITION,
    SCALE,
    Grid,
    Marginal,
    State,
)
from sbart_dist.sampler.forest.records import Model
from sbart_dist.sampler.numerics.elementary import (
    SQRT2,
    TURN,
    cos_turns,
    exp,
    log,
    normal_cdf,
    rough_sin_turns,
)
from sbart_dist.sampler.numerics.jit import inlined, kernel
from sbart_dist.sampler.numerics.lanes import WIDTH, Lanes, item, load, prefetch, repeat, store, total
from sbart_dist.sampler.numerics.warp import LEAST_TAIL, make_warp, normal_score

_OUTPUT, _COS, _SCORE = range(3)
_FLOOR = 1e-15  # keeps products from going subnormal, and slow


@kernel
def log_posterior(state: State, resolution: int) -> float:
    """At the trajectory's position. On the coarse and medium grids it also sets the trajectory's gradient."""
    model, rows, marginal = state.model, state.rows, state.marginal
    position, gradient = state.trajectory.vectors[POSITION], state.trajectory.vectors[GRADIENT]
    grid = marginal.grids[resolution]
    n_trees, n_features = marginal.turns.shape[1], marginal.first[3]
    offset, sums, totals = FIRST_COEFFICIENT, marginal.sums, marginal.totals
    rho, leaf_sd = math.exp(position[LOG_RHO]), math.exp(position[LOG_SIGMA_MU]) / math.sqrt(n_trees)
    warp = make_warp(LEAST_TAIL + math.exp(position[LOG_TAIL]), position[SKEW])
    _tabulate_cosines(marginal, grid, rho)
    for a in range(n_features):
        marginal.coefficient[a] = position[offset + a] * (SQRT2 * leaf_sd if a < marginal.first[1] else 1.0)
    for index in range(offset + n_features):
        store(totals, (index, 0), repeat(0.0))

    result = 0.0
    for group in range(len(marginal.features)):
        present = load(rows.present, group * WIDTH)
        _sum_features(marginal, group)
        location = load(sums, (_OUTPUT, n_trees, 0)) + load(marginal.offsets, (LOCATION, group * WIDTH))
        log_scale = load(sums, (_OUTPUT, n_trees + 1, 0)) + load(marginal.offsets, (SCALE, group * WIDTH))
        inverse_scale = exp(0.0 - log_scale) * present
        residual = (load(rows.ordered_y, group * WIDTH) - location) * inverse_scale
        score, slope, log_slope_gradient = normal_score(warp, residual)
        r, r_slope = _tilt_at_observed(marginal, group, score)
        link, link_slope = normal_cdf(r + position[GAMMA])
        accepted, by_gamma, by_stretch = _acceptance(marginal, grid, position[GAMMA])
        normaliser = accepted * (1.0 - model.stop_probability) + model.stop_probability
        result += total((log(link / normaliser) + log(slope) - log_scale - 0.5 * score * score) * present)
        if resolution == FINE:
            continue

        by_r, by_accepted = present * link_slope / link, present * (model.stop_probability - 1.0) / normaliser
        by_score = by_r * r_slope - score * present
        by_residual = by_score * slope + log_slope_gradient * present
        _add(totals, GAMMA, by_r + by_accepted * by_gamma)
        _add(totals, LOG_RHO, 0.0 - by_r * r_slope * score - by_accepted * by_stretch)
        _add(totals, LOG_TAIL, by_residual * residual - by_score * score)
        inner_by_skew = residual * (warp.sinh / warp.cosh) + 1.0 / warp.tail
        _add(
            totals,
            SKEW,
            by_residual * inner_by_skew - by_score / warp.tail + present * (warp.sinh / warp.cosh),
        )
        store(sums, (_SCORE, n_trees, 0), 0.0 - by_residual * inverse_scale)
        store(sums, (_SCORE, n_trees + 1, 0), 0.0 - by_residual * residual - present)
        _backward_tilt(marginal, len(grid.score), by_r, by_accepted)
        _backward_features(marginal, group)

    for index in range(offset + n_features):
        gradient[index] = total(load(totals, (index, 0)))
    gradient[LOG_TAIL] *= 1.0 - LEAST_TAIL / warp.tail
    for index in range(offset, offset + marginal.first[1]):
        gradient[index] *= SQRT2 * leaf_sd
        gradient[LOG_SIGMA_MU] += gradient[index] * position[index]
    return result + _add_prior(model, state.tilt.hyper.sigma_mu_scale, marginal, position, gradient)


@inlined
def _add(array: np.ndarray, index: int, lanes: Lanes) -> None:
    store(array, (index, 0), load(array, (index, 0)) + lanes)


@kernel
def _sum_features(marginal: Marginal, group: int) -> None:
    first = 0
    for term, end in enumerate(marginal.term_end):
        output = repeat(0.0)
        for a in range(first, end):
            output += item(marginal.coefficient, a) * load(marginal.features, (group, a, 0))
        store(marginal.sums, (_OUTPUT, term, 0), output)
        first = end


@kernel
def _backward_features(marginal: Marginal, group: int) -> None:
    first = 0
    for term, end in enumerate(marginal.term_end):
        score = load(marginal.sums, (_SCORE, term, 0))
        for a in range(first, end):
            _add(marginal.totals, FIRST_COEFFICIENT + a, score * load(marginal.features, (group, a, 0)))
        first = end


@inlined
def _tabulate_cosines(marginal: Marginal, grid: Grid, rho: float) -> None:
    for m in range(marginal.turns.shape[1]):
        frequency, phase = marginal.basis[0, m] / (rho * TURN), marginal.basis[1, m] / TURN
        marginal.turns[0, m], marginal.turns[1, m] = frequency, phase
        for node in range(0, len(grid.score), WIDTH):
            store(marginal.cosines, (m, node), cos_turns(load(grid.score, node) * frequency + phase))


@kernel
def _tilt_at_observed(marginal: Marginal, group: int, score: Lanes) -> tuple[Lanes, Lanes]:
    """r - gamma, and its derivative in the score. It also prefetches the next group's features."""
    r = r_slope = repeat(0.0)
    for m in range(marginal.turns.shape[1]):
        for a in range(3):
            prefetch(marginal.features, (group + 1, 3 * m + a, 0))
        turns, output = (
            score * marginal.turns[0, m] + marginal.turns[1, m],
            load(marginal.sums, (_OUTPUT, m, 0)),
        )
        cos = cos_turns(turns)
        store(marginal.sums, (_COS, m, 0), cos)
        r += output * cos
        r_slope += output * rough_sin_turns(turns) * marginal.turns[0, m]
    return r, r_slope * -TURN


@kernel
def _acceptance(marginal: Marginal, grid: Grid, gamma: float) -> tuple[Lanes, Lanes, Lanes]:
    """Z, and its derivatives in gamma and in the log frequencies. Those in each node's r are left in `heights`."""
    cosines, heights = marginal.cosines, marginal.heights
    for node in range(0, len(grid.score), 4):  # four sums at once keep the multipliers busy
        a = b = c = d = repeat(gamma)
        for m in range(marginal.turns.shape[1]):
            output = load(marginal.sums, (_OUTPUT, m, 0))
            a += output * item(cosines, (m, node))
            b += output * item(cosines, (m, node + 1))
            c += output * item(cosines, (m, node + 2))
            d += output * item(cosines, (m, node + 3))
        store(heights, (node, 0), a)
        store(heights, (node + 1, 0), b)
        store(heights, (node + 2, 0), c)
        store(heights, (node + 3, 0), d)
    accepted = by_gamma = second_moment = repeat(0.0)
    for node in range(len(grid.score)):
        link, link_slope = normal_cdf(load(heights, (node, 0)))
        mass, height = (link + _FLOOR) * grid.weight[node], (link_slope + _FLOOR) * grid.weight[node]
        store(heights, (node, 0), height)
        accepted += mass
        by_gamma += height
        second_moment += mass * (grid.score[node] * grid.score[node])
    return accepted, by_gamma, second_moment - accepted  # the last comes from integrating by parts


@kernel
def _backward_tilt(marginal: Marginal, nodes: int, by_r: Lanes, by_accepted: Lanes) -> None:
    cosines, heights, sums = marginal.cosines, marginal.heights, marginal.sums
    for m in range(0, marginal.turns.shape[1], 4):  # the cosines are padded with zeros
        a = b = c = d = repeat(0.0)
        for node in range(nodes):
            height = load(heights, (node, 0))
            a += height * item(cosines, (m, node))
            b += height * item(cosines, (m + 1, node))
            c += height * item(cosines, (m + 2, node))
            d += height * item(cosines, (m + 3, node))
        for k, by_output in enumerate((a, b, c, d)):
            if m + k < marginal.turns.shape[1]:
                store(sums, (_SCORE, m + k, 0), by_r * load(sums, (_COS, m + k, 0)) + by_accepted * by_output)


@inlined
def _add_prior(
    model: Model, sigma_mu_scale: float, marginal: Marginal, position: np.ndarray, gradient: np.ndarray
) -> float:
    square = math.exp(2.0 * position[LOG_SIGMA_MU]) / sigma_mu_scale**2
    rho_penalty = model.rho_rate * math.exp(2.0 * position[LOG_RHO])
    result = (
        position[LOG_SIGMA_MU] - math.log1p(square) + 2.0 * model.rho_shape * position[LOG_RHO] - rho_penalty
    )
    gradient[LOG_SIGMA_MU] += (1.0 - square) / (1.0 + square)
    gradient[LOG_RHO] += 2.0 * (model.rho_shape - rho_penalty)
    for index, mean, sd in (
        (GAMMA, model.gamma_mean, model.gamma_sd),
        (LOG_TAIL, math.log(model.tail_median), model.tail_log_sd),
        (SKEW, 0.0, model.skew_sd),
    ):
        result += _add_normal(position, gradient, index, mean, 1.0 / (sd * sd))
    for a in range(marginal.first[3]):
        result += _add_normal(position, gradient, FIRST_COEFFICIENT + a, 0.0, marginal.prior_precision[a])
    return result


@inlined
def _add_normal(
    position: np.ndarray, gradient: np.ndarray, index: int, mean: float, precision: float
) -> float:
    gap = position[index] - mean
    gradient[index] -= precision * gap
    return -0.5 * precision * gap * gap

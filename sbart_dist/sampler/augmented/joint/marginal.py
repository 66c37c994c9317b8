"""The log posterior with the points integrated out, and its gradient, where r acts on the normal score.

Row i contributes h(y) Phi(r) / (Z + epsilon (1 - Z)), where Z is the chance that a proposal is accepted and epsilon
that of the rejection penalty's stop. Because r acts on the normal score, Z is a sum over a grid that all rows share.
Sixteen rows at a time go forward to their likelihood and back to their gradient, so that they stay in cache.
"""

import math

from sbart_dist.sampler.augmented.joint.coordinates import GAMMA, LOG_RHO, LOG_TAIL, SKEW
from sbart_dist.sampler.augmented.joint.passes import (
    COS,
    LINK_FLOOR,
    OUTPUT,
    SCORE,
    add_lanes,
    add_prior,
    backward_features,
    collect_gradient,
    forward_features,
    integrate_tables,
    set_coefficients,
    tilt_on_grid,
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
from sbart_dist.sampler.numerics.elementary import TURN, cos_turns, exp, log, normal_cdf, rough_sin_turns
from sbart_dist.sampler.numerics.jit import inlined, kernel, plain_int
from sbart_dist.sampler.numerics.lanes import WIDTH, Lanes, load, prefetch, repeat, store, total
from sbart_dist.sampler.numerics.warp import LEAST_TAIL, make_warp, normal_score


@kernel
def log_posterior(state: State, resolution: int) -> float:
    """At the trajectory's position. On the coarse and medium grids it also sets the trajectory's gradient."""
    model, rows, marginal = state.model, state.rows, state.marginal
    position, gradient = state.trajectory.vectors[POSITION], state.trajectory.vectors[GRADIENT]
    grid = marginal.grids[resolution]
    n_trees, sums, totals = marginal.turns.shape[1], marginal.sums, marginal.totals
    warp = make_warp(LEAST_TAIL + math.exp(position[LOG_TAIL]), position[SKEW])
    _tabulate_cosines(marginal, grid, math.exp(position[LOG_RHO]))
    set_coefficients(marginal, position)

    result = 0.0
    for group in range(len(marginal.features)):
        present = load(rows.present, group * WIDTH)
        forward_features(marginal, group)
        location = load(sums, (OUTPUT, n_trees, 0)) + load(marginal.offsets, (LOCATION, group * WIDTH))
        log_scale = load(sums, (OUTPUT, n_trees + 1, 0)) + load(marginal.offsets, (SCALE, group * WIDTH))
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
        add_lanes(totals, GAMMA, by_r + by_accepted * by_gamma)
        add_lanes(totals, LOG_RHO, 0.0 - by_r * r_slope * score - by_accepted * by_stretch)
        add_lanes(totals, LOG_TAIL, by_residual * residual - by_score * score)
        inner_by_skew = residual * (warp.sinh / warp.cosh) + 1.0 / warp.tail
        add_lanes(
            totals,
            SKEW,
            by_residual * inner_by_skew - by_score / warp.tail + present * (warp.sinh / warp.cosh),
        )
        store(sums, (SCORE, n_trees, 0), 0.0 - by_residual * inverse_scale)
        store(sums, (SCORE, n_trees + 1, 0), 0.0 - by_residual * residual - present)
        integrate_tables(marginal, plain_int(1), len(grid.score))
        for m in range(n_trees):
            by_output = load(marginal.integrals, (0, m, 0))
            store(sums, (SCORE, m, 0), by_r * load(sums, (COS, m, 0)) + by_accepted * by_output)
        backward_features(marginal, group)

    collect_gradient(marginal, position, gradient)
    gradient[LOG_TAIL] *= 1.0 - LEAST_TAIL / warp.tail
    return result + add_prior(model, state.tilt.hyper.sigma_mu_scale, marginal, position, gradient)


@inlined
def _tabulate_cosines(marginal: Marginal, grid: Grid, rho: float) -> None:
    for m in range(marginal.turns.shape[1]):
        frequency, phase = marginal.basis[0, m] / (rho * TURN), marginal.basis[1, m] / TURN
        marginal.turns[0, m], marginal.turns[1, m] = frequency, phase
        for node in range(0, len(grid.score), WIDTH):
            store(marginal.tables, (0, m, node), cos_turns(load(grid.score, node) * frequency + phase))


@kernel
def _tilt_at_observed(marginal: Marginal, group: int, score: Lanes) -> tuple[Lanes, Lanes]:
    """r - gamma, and its derivative in the score. It also prefetches the next group's features."""
    r = r_slope = repeat(0.0)
    for m in range(marginal.turns.shape[1]):
        for a in range(3):
            prefetch(marginal.features, (group + 1, 3 * m + a, 0))
        turns, output = (
            score * marginal.turns[0, m] + marginal.turns[1, m],
            load(marginal.sums, (OUTPUT, m, 0)),
        )
        cos = cos_turns(turns)
        store(marginal.sums, (COS, m, 0), cos)
        r += output * cos
        r_slope += output * rough_sin_turns(turns) * marginal.turns[0, m]
    return r, r_slope * -TURN


@kernel
def _acceptance(marginal: Marginal, grid: Grid, gamma: float) -> tuple[Lanes, Lanes, Lanes]:
    """Z, and its derivatives in gamma and in the log frequencies. Those in each node's r are left in `heights`."""
    heights = marginal.heights
    tilt_on_grid(marginal, len(grid.score), gamma)
    accepted = by_gamma = second_moment = repeat(0.0)
    for node in range(len(grid.score)):
        link, link_slope = normal_cdf(load(heights, (node, 0)))
        mass, height = (link + LINK_FLOOR) * grid.weight[node], (link_slope + LINK_FLOOR) * grid.weight[node]
        store(heights, (node, 0), height)
        accepted += mass
        by_gamma += height
        second_moment += mass * (grid.score[node] * grid.score[node])
    return accepted, by_gamma, second_moment - accepted  # the last comes from integrating by parts

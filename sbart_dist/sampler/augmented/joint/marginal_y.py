"""The log posterior with the points integrated out, and its gradient, where r acts on y itself.

Row i contributes h(y) Phi(r) / (Z + epsilon (1 - Z)), as in `marginal`. Here Z is a trapezoid sum over a grid of y
that all rows share, each with the weights of its own normal base. The grid depends on the position alone, so the move
stays reversible. Each tree's frequency and phase are coordinates too.
"""

import math
from typing import NamedTuple

import numpy as np

from sbart_dist.sampler.augmented.joint.coordinates import (
    FIRST_COEFFICIENT,
    GAMMA,
    LOG_RHO,
    first_basis_coordinate,
)
from sbart_dist.sampler.augmented.joint.passes import (
    COS,
    LINK_FLOOR,
    OUTPUT,
    SCORE,
    SIN,
    add_lanes,
    add_normal_prior,
    add_prior,
    backward_features,
    collect_gradient,
    forward_features,
    integrate_tables,
    set_coefficients,
    sum_of_features,
    tilt_on_grid,
)
from sbart_dist.sampler.augmented.state import FINE, GRADIENT, LOCATION, POSITION, SCALE, Marginal, State
from sbart_dist.sampler.numerics.elementary import TURN, exp, log, normal_cdf, sin_and_cos_turns
from sbart_dist.sampler.numerics.jit import inlined, kernel, plain_int
from sbart_dist.sampler.numerics.lanes import WIDTH, Lanes, item, largest, load, maximum, repeat, store, total

# How many sigmas the grid extends past the rows' locations, and its nodes per unit of the integrand's width.
_COARSE_RULE, _FINE_RULE = (4.0, 0.9), (6.5, 1.5)
_LANE_NUMBERS = np.arange(WIDTH, dtype=np.float32)


class _Nodes(NamedTuple):
    size: int
    low: float
    spacing: float


@kernel
def log_posterior_on_y(state: State, resolution: int) -> float:
    """At the trajectory's position; NaN if that needs too many nodes. A coarse grid also sets the gradient."""
    model, rows, marginal = state.model, state.rows, state.marginal
    position, gradient = state.trajectory.vectors[POSITION], state.trajectory.vectors[GRADIENT]
    n_trees, sums, totals = marginal.turns.shape[1], marginal.sums, marginal.totals
    first_basis, rho = first_basis_coordinate(marginal), math.exp(position[LOG_RHO])
    set_coefficients(marginal, position)
    for m in range(n_trees):
        marginal.turns[0, m] = position[first_basis + m] / (rho * TURN)
        marginal.turns[1, m] = position[first_basis + n_trees + m] / TURN
    log_sigma = marginal.offsets[SCALE, 0] + position[FIRST_COEFFICIENT + marginal.first[2]]
    sigma = math.exp(log_sigma)
    nodes = _place_nodes(marginal, rows.present, sigma, resolution)
    if nodes.size == 0:
        return np.nan
    _tabulate(marginal, nodes)

    result = 0.0
    for group in range(len(marginal.features)):
        present, y = load(rows.present, group * WIDTH), load(rows.ordered_y, group * WIDTH)
        forward_features(marginal, group)
        location = load(sums, (OUTPUT, n_trees, 0)) + load(marginal.offsets, (LOCATION, group * WIDTH))
        residual = (y - location) * (1.0 / sigma) * present
        link, link_slope = normal_cdf(_tilt_at_observed(marginal, y) + position[GAMMA])
        tilt_on_grid(marginal, nodes.size, position[GAMMA])
        accepted, by_gamma, by_location, by_log_sigma = _acceptance(marginal.heights, nodes, location, sigma)
        normaliser = accepted * (1.0 - model.stop_probability) + model.stop_probability
        result += total((log(link / normaliser) - log_sigma - 0.5 * residual * residual) * present)
        if resolution == FINE:
            continue

        by_r, by_accepted = present * link_slope / link, present * (model.stop_probability - 1.0) / normaliser
        add_lanes(totals, GAMMA, by_r + by_accepted * by_gamma)
        store(sums, (SCORE, n_trees, 0), (residual + by_accepted * by_location) * (1.0 / sigma))
        store(sums, (SCORE, n_trees + 1, 0), residual * residual - present + by_accepted * by_log_sigma)
        integrate_tables(marginal, plain_int(3), nodes.size)
        _backward_tilt(marginal, y, by_r, by_accepted)
        backward_features(marginal, group)

    collect_gradient(marginal, position, gradient)
    for index in range(first_basis, first_basis + n_trees):
        gradient[index] /= rho
        gradient[LOG_RHO] -= gradient[index] * position[index]
        result += add_normal_prior(position, gradient, index, 0.0, 1.0)
    return result + add_prior(model, state.tilt.hyper.sigma_mu_scale, marginal, position, gradient)


@kernel
def _place_nodes(marginal: Marginal, present: np.ndarray, sigma: float, resolution: int) -> _Nodes:
    """Nodes that cover every row's base, closely enough for sigma, the slope of r and its highest frequency."""
    highest = lowest = repeat(-1e30)
    for group in range(len(marginal.features)):
        location = sum_of_features(marginal, group, marginal.first[1], marginal.first[2])
        location += load(marginal.offsets, (LOCATION, group * WIDTH))
        padding = (1.0 - load(present, group * WIDTH)) * 1e30
        highest, lowest = maximum(highest, location - padding), maximum(lowest, 0.0 - location - padding)
    first, squared_slope, top_frequency = 0, 0.0, 0.0
    for m in range(marginal.turns.shape[1]):
        frequency, end = TURN * abs(marginal.turns[0, m]), marginal.term_end[m]
        for a in range(first, end):
            squared_slope += (frequency * marginal.coefficient[a]) ** 2 / (2 * (end - first))
        first, top_frequency = end, max(top_frequency, frequency)
    margin, density = _FINE_RULE if resolution == FINE else _COARSE_RULE
    low, high = -largest(lowest) - margin * sigma, largest(highest) + margin * sigma
    wanted = (high - low) * density * math.sqrt(2.0 / sigma**2 + squared_slope + top_frequency**2 / 16)
    if not 0.0 < wanted < len(marginal.heights):
        return _Nodes(0, 0.0, 0.0)
    size = 4 * math.ceil(wanted / 4)
    return _Nodes(size, low, (high - low) / (size - 1))


@inlined
def _tabulate(marginal: Marginal, nodes: _Nodes) -> None:
    """Each tree's cosine at the nodes, and minus its derivatives in the phase and in the frequency."""
    for m in range(marginal.turns.shape[1]):
        for node in range(0, nodes.size, WIDTH):
            y = (load(_LANE_NUMBERS, 0) + node) * nodes.spacing + nodes.low
            sin, cos = sin_and_cos_turns(y * marginal.turns[0, m] + marginal.turns[1, m])
            store(marginal.tables, (0, m, node), cos)
            store(marginal.tables, (1, m, node), sin)
            store(marginal.tables, (2, m, node), sin * y)


@kernel
def _tilt_at_observed(marginal: Marginal, y: Lanes) -> Lanes:
    """r - gamma."""
    r = repeat(0.0)
    for m in range(marginal.turns.shape[1]):
        sin, cos = sin_and_cos_turns(y * item(marginal.turns, (0, m)) + item(marginal.turns, (1, m)))
        store(marginal.sums, (COS, m, 0), cos)
        store(marginal.sums, (SIN, m, 0), sin)
        r += load(marginal.sums, (OUTPUT, m, 0)) * cos
    return r


@kernel
def _acceptance(
    heights: np.ndarray, nodes: _Nodes, location: Lanes, sigma: float
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Z, and its derivatives in gamma, location / sigma and log sigma. Those in each r replace r in `heights`."""
    step = nodes.spacing / sigma
    first_score, log_factor = (nodes.low - location) * (1.0 / sigma), math.log(step / math.sqrt(TURN))
    accepted = by_gamma = first_moment = second_moment = repeat(0.0)
    for node in range(nodes.size):
        score = first_score + node * step
        weight = exp(maximum(log_factor - 0.5 * score * score, -30.0))
        link, link_slope = normal_cdf(load(heights, (node, 0)))
        mass, height = (link + LINK_FLOOR) * weight, (link_slope + LINK_FLOOR) * weight
        store(heights, (node, 0), height)
        accepted += mass
        by_gamma += height
        first_moment += mass * score
        second_moment += mass * score * score
    return accepted, by_gamma, first_moment, second_moment - accepted


@kernel
def _backward_tilt(marginal: Marginal, y: Lanes, by_r: Lanes, by_accepted: Lanes) -> None:
    """Each tree's SCORE, and the derivatives in its frequency and phase."""
    sums, integrals, n_trees = marginal.sums, marginal.integrals, marginal.turns.shape[1]
    first_basis = first_basis_coordinate(marginal)
    for m in range(n_trees):
        store(sums, (SCORE, m, 0), by_r * load(sums, (COS, m, 0)) + by_accepted * load(integrals, (0, m, 0)))
        factor, observed = 0.0 - load(sums, (OUTPUT, m, 0)), by_r * load(sums, (SIN, m, 0))
        by_phase = observed + by_accepted * load(integrals, (1, m, 0))
        by_frequency = observed * y + by_accepted * load(integrals, (2, m, 0))
        add_lanes(marginal.totals, first_basis + m, factor * by_frequency)
        add_lanes(marginal.totals, first_basis + n_trees + m, factor * by_phase)

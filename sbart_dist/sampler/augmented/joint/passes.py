"""The parts of a marginal log posterior and its gradient that do not depend on what r acts on.

A term is one tree of the tilt, or one surface of the base. Each pass handles one group of sixteen rows.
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
from sbart_dist.sampler.augmented.state import Marginal
from sbart_dist.sampler.forest.records import Model
from sbart_dist.sampler.numerics.elementary import SQRT2
from sbart_dist.sampler.numerics.jit import inlined, kernel
from sbart_dist.sampler.numerics.lanes import Lanes, item, load, repeat, store, total

OUTPUT, SCORE, COS, SIN = range(4)  # the rows of `Marginal.sums`
LINK_FLOOR = 1e-15  # keeps products from going subnormal, and slow


@inlined
def add_lanes(array: np.ndarray, index: int, lanes: Lanes) -> None:
    store(array, (index, 0), load(array, (index, 0)) + lanes)


@inlined
def _leaf_factor(marginal: Marginal, position: np.ndarray) -> float:
    """From the coordinate of a leaf of the tilt to its amplitude, sqrt(2) mu."""
    return SQRT2 * (math.exp(position[LOG_SIGMA_MU]) / math.sqrt(marginal.turns.shape[1]))


@kernel
def set_coefficients(marginal: Marginal, position: np.ndarray) -> None:
    """Read the features' coefficients off the position, and clear the gradient."""
    factor = _leaf_factor(marginal, position)
    for a in range(marginal.first[3]):
        marginal.coefficient[a] = position[FIRST_COEFFICIENT + a] * (factor if a < marginal.first[1] else 1.0)
    for index in range(marginal.size[0]):
        store(marginal.totals, (index, 0), repeat(0.0))


@kernel
def collect_gradient(marginal: Marginal, position: np.ndarray, gradient: np.ndarray) -> None:
    """Add up the lanes of the likelihood's gradient, and undo `set_coefficients` by the chain rule."""
    factor = _leaf_factor(marginal, position)
    for index in range(marginal.size[0]):
        gradient[index] = total(load(marginal.totals, (index, 0)))
    for index in range(FIRST_COEFFICIENT, FIRST_COEFFICIENT + marginal.first[1]):
        gradient[index] *= factor
        gradient[LOG_SIGMA_MU] += gradient[index] * position[index]


@inlined
def sum_of_features(marginal: Marginal, group: int, first: int, end: int) -> Lanes:
    output = repeat(0.0)
    for a in range(first, end):
        output += item(marginal.coefficient, a) * load(marginal.features, (group, a, 0))
    return output


@kernel
def forward_features(marginal: Marginal, group: int) -> None:
    """Each term's OUTPUT."""
    first = 0
    for term, end in enumerate(marginal.term_end):
        store(marginal.sums, (OUTPUT, term, 0), sum_of_features(marginal, group, first, end))
        first = end


@kernel
def backward_features(marginal: Marginal, group: int) -> None:
    """From each term's SCORE, the derivative in its output, to those in its coefficients."""
    first = 0
    for term, end in enumerate(marginal.term_end):
        score = load(marginal.sums, (SCORE, term, 0))
        for a in range(first, end):
            add_lanes(marginal.totals, FIRST_COEFFICIENT + a, score * load(marginal.features, (group, a, 0)))
        first = end


@kernel
def tilt_on_grid(marginal: Marginal, nodes: int, gamma: float) -> None:
    """r at each node, into `heights`."""
    cosines, heights = marginal.tables[0], marginal.heights
    for node in range(0, nodes, 4):  # four sums at once keep the multipliers busy
        a = b = c = d = repeat(gamma)
        for m in range(marginal.turns.shape[1]):
            output = load(marginal.sums, (OUTPUT, m, 0))
            a += output * item(cosines, (m, node))
            b += output * item(cosines, (m, node + 1))
            c += output * item(cosines, (m, node + 2))
            d += output * item(cosines, (m, node + 3))
        store(heights, (node, 0), a)
        store(heights, (node + 1, 0), b)
        store(heights, (node + 2, 0), c)
        store(heights, (node + 3, 0), d)


@kernel
def integrate_tables(marginal: Marginal, tables: int, nodes: int) -> None:
    """For the first few `tables`, sum each tree's row against `heights`, into `integrals`."""
    for k in range(tables):
        table = marginal.tables[k]
        for m in range(0, marginal.turns.shape[1], 4):  # the tables are padded with zeros
            a = b = c = d = repeat(0.0)
            for node in range(nodes):
                height = load(marginal.heights, (node, 0))
                a += height * item(table, (m, node))
                b += height * item(table, (m + 1, node))
                c += height * item(table, (m + 2, node))
                d += height * item(table, (m + 3, node))
            store(marginal.integrals, (k, m, 0), a)
            store(marginal.integrals, (k, m + 1, 0), b)
            store(marginal.integrals, (k, m + 2, 0), c)
            store(marginal.integrals, (k, m + 3, 0), d)


@kernel
def add_prior(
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
        result += add_normal_prior(position, gradient, index, mean, 1.0 / (sd * sd))
    for a in range(marginal.first[3]):
        result += add_normal_prior(
            position, gradient, FIRST_COEFFICIENT + a, 0.0, marginal.prior_precision[a]
        )
    return result


@inlined
def add_normal_prior(
    position: np.ndarray, gradient: np.ndarray, index: int, mean: float, precision: float
) -> float:
    gap = position[index] - mean
    gradient[index] -= precision * gap
    return -0.5 * precision * gap * gap

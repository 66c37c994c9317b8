"""A mixture of normals for the score u, in place of the standard normal. It draws modes too narrow for the tilt.

The part's weights are the components' means, log sds and log odds, less their prior means. `forward` turns them into a
table for the likelihood, which adds up the derivatives in that table for `backward`.
"""

import math
from typing import NamedTuple

import numpy as np

from sbart_dist.sampler.direct.state import Coordinates, Surfaces
from sbart_dist.sampler.numerics.elementary import TURN, log, normal_cdf
from sbart_dist.sampler.numerics.jit import inlined, kernel
from sbart_dist.sampler.numerics.lanes import Lanes, item, load, maximum, total
from sbart_dist.sampler.numerics.products import add_to, clear

MEAN, SD, SHARE = range(3)  # the rows of a table
LEAST_SD = 0.001  # or a component could collapse on tied values
NORMAL_SHARE = 0.001  # stays with the standard normal, which so gives the far tails their shape
_FAR_EXPONENT, _FAR_BELL = 64.0, 1e-27  # where `normal_cdf` stops falling


class Mixture(NamedTuple):
    own: Coordinates
    prior_means: np.ndarray  # (3, components)


class Mixed(NamedTuple):
    tail: Lanes  # P(side U < side u)
    density: Lanes
    derivative: Lanes  # of the density


@kernel
def forward(mixture: Mixture, surfaces: Surfaces, start: int, length: int) -> None:
    table, means, weights = surfaces.mixture, mixture.prior_means, mixture.own.weights
    count, odds = table.shape[1], 0.0
    for k in range(count):
        table[MEAN, k] = means[MEAN, k] + weights[k]
        table[SD, k] = LEAST_SD + math.exp(means[SD, k] + weights[SD * count + k])
        table[SHARE, k] = math.exp(weights[SHARE * count + k])
        odds += table[SHARE, k]
    for k in range(count):
        table[SHARE, k] *= (1.0 - NORMAL_SHARE) / odds
        for row in range(len(table)):
            clear(surfaces.by_mixture[row, k])


@kernel
def backward(mixture: Mixture, by_surfaces: Surfaces, start: int, length: int) -> None:
    table, sums, gradient = by_surfaces.mixture, by_surfaces.by_mixture, mixture.own.by_weights
    count, by_all = table.shape[1], 0.0
    for k in range(count):
        by_all += total(load(sums, (SHARE, k, 0))) * table[SHARE, k] / (1.0 - NORMAL_SHARE)
    for k in range(count):
        gradient[k] += total(load(sums, (MEAN, k, 0)))
        gradient[SD * count + k] += total(load(sums, (SD, k, 0))) * (table[SD, k] - LEAST_SD)
        gradient[SHARE * count + k] += (total(load(sums, (SHARE, k, 0))) - by_all) * table[SHARE, k]


@inlined
def mixed(table: np.ndarray, u: Lanes, side: Lanes) -> Mixed:
    """The distribution at u. `side` is 1 or -1, and an empty table stands for the standard normal."""
    tail, density = normal_cdf(side * u)
    if table.shape[1]:
        tail, density = tail * NORMAL_SHARE, density * NORMAL_SHARE
    derivative = 0.0 - u * density
    for k in range(table.shape[1]):
        z, own_tail, own_density = _component(table, k, u, side)
        share = item(table, (SHARE, k))
        tail, density = tail + share * own_tail, density + share * own_density
        derivative -= own_density * z * (share / table[SD, k])
    return Mixed(tail, density, derivative)


@inlined
def log_mixed(at: Mixed, u: Lanes) -> Lanes:
    """The log density, with the constant under which the standard normal's is -u^2 / 2."""
    return log(at.density * math.sqrt(TURN)) - maximum(0.5 * u * u - _FAR_EXPONENT, 0.0)


@inlined
def back_through_mixture(
    surfaces: Surfaces, u: Lanes, side: Lanes, by_tail: Lanes, by_density: Lanes
) -> None:
    """Add to the derivatives in the table, from those in what `mixed` gave."""
    table, sums = surfaces.mixture, surfaces.by_mixture
    for k in range(table.shape[1]):
        z, tail, density = _component(table, k, u, side)
        weighted, per_sd = density * item(table, (SHARE, k)), by_density * (1.0 / table[SD, k])
        by_mean = per_sd * z - by_tail * side
        add_to(sums, (MEAN, k, 0), weighted * by_mean)
        add_to(sums, (SD, k, 0), weighted * (by_mean * z - per_sd))
        add_to(sums, (SHARE, k, 0), by_density * density + by_tail * tail)


@inlined
def _component(table: np.ndarray, k: int, u: Lanes, side: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The standardised u, the tail and the density, which is 0 far out."""
    inverse_sd = 1.0 / table[SD, k]
    z = (u - item(table, (MEAN, k))) * inverse_sd
    tail, bell = normal_cdf(side * z)
    return z, tail, maximum(bell - _FAR_BELL, 0.0) * inverse_sd

"""Densities and distribution functions of stored draws, for sixteen rows at a time. Both are in closed form."""

import math
from typing import NamedTuple

import numpy as np

from sbart_dist.sampler.direct.base import parts
from sbart_dist.sampler.direct.base.mixture import log_mixed, mixed
from sbart_dist.sampler.direct.base.noise import Noise, noise_at, score_of
from sbart_dist.sampler.direct.state import TILE, Surfaces
from sbart_dist.sampler.direct.tilt.links import link
from sbart_dist.sampler.direct.tilt.splines import CELLS, KNOTS
from sbart_dist.sampler.direct.tilt.tables import tabulate_wave
from sbart_dist.sampler.forest.outputs import Trees, add_tree
from sbart_dist.sampler.numerics.elementary import TURN, cell_of, exp, log
from sbart_dist.sampler.numerics.jit import entry_point, kernel, plain_bool, plain_int
from sbart_dist.sampler.numerics.lanes import WIDTH, load, look_up, maximum, minimum, repeat, store
from sbart_dist.sampler.numerics.products import PAIR, add_to, by_input, clear, multiply
from sbart_dist.sampler.numerics.reference import by_reference

DENSITY, LOG_DENSITY, CDF = range(3)
_TERMS = 4  # of the distribution function's cubic in a cell
_LANE_NUMBERS = np.arange(WIDTH, dtype=np.float32)
_LOG_PEAK = -0.5 * math.log(TURN)


class Tilts(NamedTuple):
    trees: Trees
    gamma: np.ndarray  # (draws,)
    frequency: np.ndarray  # (draws, trees)
    phase: np.ndarray  # (draws, trees)
    link_table: np.ndarray


class Scratch(NamedTuple):
    node_weights: np.ndarray  # (NODES, width)
    outputs: np.ndarray  # (trees, width)
    waves: np.ndarray  # (trees * KNOTS,)
    r: np.ndarray  # (KNOTS, width)
    cubics: np.ndarray  # (_TERMS, CELLS * WIDTH)

    @classmethod
    def shapes(cls, nodes: int, trees: int, width: int) -> list[tuple[int, ...]]:
        return [(nodes, width), (trees, width), (trees * KNOTS,), (KNOTS, width), (_TERMS, CELLS * WIDTH)]


@entry_point
def add_parts(
    records: tuple, own: np.ndarray, weights: np.ndarray, empty: Surfaces, surfaces: np.ndarray
) -> None:
    """Add the parts' terms to `surfaces` (draws, SURFACES, width). They read each draw's `weights` from `own`."""
    reference, end = by_reference(records), surfaces.shape[2] // PAIR * PAIR
    for draw in range(len(weights)):
        for k in range(len(own)):
            own[k] = weights[draw, k]
        out = by_reference(Surfaces(surfaces[draw], empty.intercepts, empty.mixture, empty.by_mixture))
        for start in range(0, end, TILE):
            parts.forward(reference, out, start, min(TILE, end - start))


@entry_point
def evaluate(
    tilts: Tilts,
    draws: np.ndarray,
    unit: np.ndarray,
    surfaces: np.ndarray,
    intercepts: np.ndarray,
    mixtures: np.ndarray,
    y: np.ndarray,
    quantity: int,
    scratch: Scratch,
    out: np.ndarray,
) -> None:
    """Add each draw's values at y (groups of rows, points, WIDTH) to `out` (draws or 1, the same)."""
    for k in range(len(draws)):
        _tabulate_r(by_reference(tilts), draws[k], unit, by_reference(scratch))
        for group in range(len(y)):
            _fit_cubics(tilts.link_table, tilts.gamma[draws[k]], scratch.r, group * WIDTH, scratch.cubics)
            sums = out[min(k, len(out) - 1), group]
            noise = noise_at(surfaces[k], group * WIDTH, intercepts[draws[k]])
            _at_points(noise, mixtures[draws[k]], scratch.cubics, y[group], quantity, sums)


@kernel
def _tabulate_r(tilts: Tilts, draw: int, unit: np.ndarray, scratch: Scratch) -> None:
    """r - gamma."""
    trees = Trees(tilts.trees.column, tilts.trees.value, tilts.trees.bandwidth)
    for m in range(len(scratch.outputs)):
        clear(scratch.outputs[m])
        add_tree(trees, draw, m, unit, scratch.node_weights, scratch.outputs[m])
        tabulate_wave(tilts.frequency[draw, m], tilts.phase[draw, m], scratch.waves[m * KNOTS :])
    matrix = by_input(plain_int(0), plain_int(KNOTS), len(scratch.outputs))
    multiply(
        scratch.waves, matrix, scratch.outputs, scratch.r, unit.shape[1] // PAIR * PAIR, plain_bool(False)
    )


@kernel
def _fit_cubics(link_table: np.ndarray, gamma: float, r: np.ndarray, i: int, cubics: np.ndarray) -> None:
    """In each cell: the distribution function at its start, and the weights of its three splines."""
    left, middle = link(link_table, load(r, (0, i)) + gamma)[0], link(link_table, load(r, (1, i)) + gamma)[0]
    below = repeat(0.0)
    for cell in range(CELLS):
        right = link(link_table, load(r, (cell + 2, i)) + gamma)[0]
        for term, value in enumerate((below, left, middle, right)):
            store(cubics, (term, cell * WIDTH), value)
        below += (left + 4.0 * middle + right) * (1 / 6)
        left, middle = middle, right
    normalise = 1.0 / below
    for term in range(_TERMS):
        for at in range(0, CELLS * WIDTH, WIDTH):
            store(cubics, (term, at), load(cubics, (term, at)) * normalise)


@kernel
def _at_points(
    noise: Noise, mixture: np.ndarray, cubics: np.ndarray, y: np.ndarray, quantity: int, out: np.ndarray
) -> None:
    for point in range(len(y)):
        score = score_of(noise, load(y, (point, 0)))
        base = mixed(mixture, score.u, repeat(1.0))
        cell, t = cell_of(base.tail * CELLS, CELLS)
        at, rest = cell * WIDTH + load(_LANE_NUMBERS, 0), 1.0 - t
        left, middle, right = look_up(cubics[1], at), look_up(cubics[2], at), look_up(cubics[3], at)
        if quantity == CDF:
            rise = 0.5 * (left + middle) + t * (
                0.5 * (middle - left) + t * (left - 2.0 * middle + right) * (1 / 6)
            )
            value = minimum(look_up(cubics[0], at) + t * rise, 1.0)
        else:
            tilt = 0.5 * (left * rest * rest + right * t * t) + middle * (0.5 + t * rest)
            value = log(tilt * score.slope * CELLS) - noise.log_scale
            if mixture.shape[1]:
                value += log_mixed(base, score.u) + _LOG_PEAK
            else:
                value = value - 0.5 * score.u * score.u + _LOG_PEAK
            if quantity == DENSITY:
                value = exp(value) * minimum(maximum(value + 80.0, 0.0), 1.0)  # 0 where exp is clipped
        add_to(out, (point, 0), value)

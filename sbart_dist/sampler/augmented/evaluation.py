"""Densities and distribution functions of stored draws.

Under the base model the normal score u is standard normal, so each row's normalising constant is a trapezoid sum
over one grid of u. The rule converges geometrically for smooth integrands; high frequencies get a finer grid.
"""

import math
from typing import NamedTuple

import numpy as np

from sbart_dist.sampler.forest.outputs import Trees, add_tree
from sbart_dist.sampler.forest.records import NODES
from sbart_dist.sampler.numerics.elementary import SQRT2, cell_of, cos_turns, exp, log
from sbart_dist.sampler.numerics.jit import entry_point, inlined, kernel
from sbart_dist.sampler.numerics.lanes import (
    WIDTH,
    Lanes,
    largest,
    load,
    look_up,
    maximum,
    minimum,
    repeat,
    store,
    total,
)
from sbart_dist.sampler.numerics.warp import make_warp, normal_score

DENSITY, LOG_DENSITY, CDF = range(3)
SCORE_LIMIT = 7.0
LINK_GRID = np.linspace(-40.0, 40.0, 2**13 + 1)  # where `Tilts.log_link` is tabulated
GRID_STEP = 4 * WIDTH  # the number of quadrature nodes is a multiple of this
_LINK_LIMIT = float(LINK_GRID[-1])
_LINK_CELLS = len(LINK_GRID) - 1
_LANE_NUMBERS = np.arange(WIDTH, dtype=np.float32)


class Tilts(NamedTuple):
    """All but the trees of each draw. The tilt's trees come first in `Trees`."""

    gamma: np.ndarray  # (draws,)
    frequency: np.ndarray  # (draws, tilt trees), in turns
    phase: np.ndarray  # (draws, tilt trees), in turns
    tail: np.ndarray  # (draws,)
    skew: np.ndarray  # (draws,)
    nodes: np.ndarray  # (draws,): the size of the quadrature grid
    log_link: np.ndarray
    tilts_residual: bool


class _Row(NamedTuple):
    """One draw at one x."""

    gamma: float
    frequency: np.ndarray
    phase: np.ndarray
    amplitude: np.ndarray  # sqrt(2) g_m(x)
    location: float
    log_scale: float


@entry_point
def forest_sums(trees: Trees, first: int, last: int, draws: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """The sum of the trees from `first` up to `last`: (draws, width)."""
    sums = np.zeros((len(draws), unit.shape[1]), np.float32)
    weights = np.empty((NODES, unit.shape[1]), np.float32)
    for k in range(len(draws)):
        for m in range(first, last):
            add_tree(trees, draws[k], m, unit, weights, sums[k])
    return sums


@entry_point
def evaluate(
    trees: Trees,
    tilts: Tilts,
    draws: np.ndarray,
    unit: np.ndarray,
    surfaces: np.ndarray,
    y: np.ndarray,
    quantity: int,
    out: np.ndarray,
) -> None:
    """Add each draw's values at y (rows, whole lanes) to `out` (draws or 1, rows, points).

    `surfaces` (2, draws, rows) holds the base's location and log scale.
    """
    n_trees, most_nodes = tilts.frequency.shape[1], 0
    for draw in draws:
        most_nodes = max(most_nodes, tilts.nodes[draw])
    weights = np.empty((NODES, unit.shape[1]), np.float32)
    outputs = np.empty((n_trees, unit.shape[1]), np.float32)
    amplitude = np.empty(n_trees, np.float32)
    cosines = np.empty((n_trees, most_nodes + WIDTH), np.float32)
    table, cumulative = np.empty(most_nodes, np.float32), np.empty(most_nodes, np.float32)
    values = np.empty(y.shape[1], np.float32)
    for k in range(len(draws)):
        draw = draws[k]
        nodes, frequency, phase = tilts.nodes[draw], tilts.frequency[draw], tilts.phase[draw]
        for m in range(n_trees):
            for i in range(0, unit.shape[1], WIDTH):
                store(outputs, (m, i), repeat(0.0))
            add_tree(trees, draw, m, unit, weights, outputs[m])
            for node in range(0, nodes, WIDTH):
                store(cosines, (m, node), cos_turns(_scores(node, nodes) * frequency[m] + phase[m]))
        for i in range(len(y)):
            for m in range(n_trees):
                amplitude[m] = SQRT2 * outputs[m, i]
            row = _Row(tilts.gamma[draw], frequency, phase, amplitude, surfaces[0, k, i], surfaces[1, k, i])
            log_constant = _tabulate(row, tilts, cosines, table[:nodes])
            if quantity == CDF:
                _accumulate(table[:nodes], cumulative)
            _at_points(row, tilts, draw, log_constant, table[:nodes], cumulative, y[i], quantity, values)
            sums = out[min(k, len(out) - 1), i]
            for point in range(len(sums)):
                sums[point] += values[point]


@inlined
def _scores(node: int, nodes: int) -> Lanes:
    return (load(_LANE_NUMBERS, 0) + node) * (2 * SCORE_LIMIT / (nodes - 1)) - SCORE_LIMIT


@inlined
def _tilt(row: _Row, position: Lanes) -> Lanes:
    r = repeat(row.gamma)
    for m in range(len(row.amplitude)):
        r += row.amplitude[m] * cos_turns(position * row.frequency[m] + row.phase[m])
    return r


@inlined
def _log_link(table: np.ndarray, r: Lanes) -> Lanes:
    cell, fraction = cell_of((r + _LINK_LIMIT) * (_LINK_CELLS / (2 * _LINK_LIMIT)), _LINK_CELLS)
    low = look_up(table, cell)
    return low + fraction * (look_up(table, cell + 1.0) - low)


@kernel
def _tabulate(row: _Row, tilts: Tilts, cosines: np.ndarray, table: np.ndarray) -> float:
    """Fill the table with each node's probability. Returns the log of the integral of exp(-u^2 / 2) Phi(r)."""
    nodes = len(table)
    if tilts.tilts_residual:  # every row shares the cosines, so r is a matrix product
        for node in range(0, nodes, GRID_STEP):
            a = b = c = d = repeat(row.gamma)
            for m in range(len(row.amplitude)):
                a += row.amplitude[m] * load(cosines, (m, node))
                b += row.amplitude[m] * load(cosines, (m, node + WIDTH))
                c += row.amplitude[m] * load(cosines, (m, node + 2 * WIDTH))
                d += row.amplitude[m] * load(cosines, (m, node + 3 * WIDTH))
            for part, r in enumerate((a, b, c, d)):
                store(table, node + part * WIDTH, r)
    else:
        for node in range(0, nodes, WIDTH):
            store(table, node, _tilt(row, _scores(node, nodes) * math.exp(row.log_scale) + row.location))
    peaks = repeat(-np.inf)
    for node in range(0, nodes, WIDTH):
        score = _scores(node, nodes)
        log_height = _log_link(tilts.log_link, load(table, node)) - 0.5 * score * score
        store(table, node, log_height)
        peaks = maximum(peaks, log_height)
    peak, heights = largest(peaks), repeat(0.0)
    for node in range(0, nodes, WIDTH):
        height = exp(maximum(load(table, node) - peak, -60.0))
        store(table, node, height)
        heights += height
    mass = total(heights)
    for node in range(0, nodes, WIDTH):
        store(table, node, load(table, node) * (1.0 / mass))
    return peak + math.log(mass * 2 * SCORE_LIMIT / (nodes - 1))


@kernel
def _accumulate(table: np.ndarray, cumulative: np.ndarray) -> None:
    """The distribution function at the nodes: trapezoids, with Euler and Maclaurin's end correction."""
    before = np.float64(table[0])
    for node in range(1, len(table) - 1):
        cumulative[node] = before + 0.5 * table[node] - (table[node + 1] - table[node - 1]) * (1 / 24)
        before += table[node]
    cumulative[0], cumulative[len(table) - 1] = 0.0, 1.0


@kernel
def _at_points(
    row: _Row,
    tilts: Tilts,
    draw: int,
    log_constant: float,
    table: np.ndarray,
    cumulative: np.ndarray,
    y: np.ndarray,
    quantity: int,
    out: np.ndarray,
) -> None:
    warp, inverse_scale = make_warp(tilts.tail[draw], tilts.skew[draw]), math.exp(-row.log_scale)
    cells = len(table) - 1
    for point in range(0, len(y), WIDTH):
        position = load(y, point)
        score, slope = minimum(maximum((position - row.location) * inverse_scale, -1e15), 1e15), repeat(1.0)
        if tilts.tilts_residual:
            score, slope, _ = normal_score(warp, score)
            position = score
        if quantity == CDF:  # cubic Hermite interpolation
            cell, t = cell_of((score + SCORE_LIMIT) * (cells / (2 * SCORE_LIMIT)), cells)
            low, rest = look_up(cumulative, cell), 1.0 - t
            value = low + (look_up(cumulative, cell + 1.0) - low) * t * t * (3.0 - 2.0 * t)
            value += t * rest * (rest * look_up(table, cell) - t * look_up(table, cell + 1.0))
            value = minimum(maximum(value, 0.0), 1.0)
        else:
            value = _log_link(tilts.log_link, _tilt(row, position)) - 0.5 * score * score
            value += log(slope) - (row.log_scale + log_constant)
            if quantity == DENSITY:
                value = exp(value) * minimum(maximum(value + 80.0, 0.0), 1.0)  # 0 where exp is clipped
        store(out, point, value)

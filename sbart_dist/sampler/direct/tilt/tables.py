"""The tilt of every row, at every node.

Row i contributes A / (Z + epsilon (1 - Z)) times its base density. A is the tilt at its y, Z the tilt's mean under the
base, and epsilon comes from the rejection penalty.
"""

import numpy as np

from sbart_dist.sampler.direct.state import State, Tables
from sbart_dist.sampler.direct.tilt.links import link
from sbart_dist.sampler.direct.tilt.splines import KNOTS, MASSES, SCORES
from sbart_dist.sampler.numerics.elementary import SQRT2, TURN, cos_turns, log
from sbart_dist.sampler.numerics.jit import kernel
from sbart_dist.sampler.numerics.lanes import WIDTH, load, repeat, store, total
from sbart_dist.sampler.numerics.products import PAIR

AT_Y, NORMALISER = range(2)


@kernel
def tabulate_wave(frequency: float, phase: float, out: np.ndarray) -> None:
    for knot in range(0, KNOTS, WIDTH):
        store(out, knot, SQRT2 * cos_turns(load(SCORES, knot) * (frequency / TURN) + phase / TURN))


@kernel
def apply_link(tables: Tables, slot: int, pair: int) -> None:
    for knot in range(KNOTS):
        for lane in range(0, PAIR, WIDTH):
            height, slope = link(tables.link_table, load(tables.r, (slot, pair, knot, lane)))
            store(tables.height, (slot, pair, knot, lane), height)
            store(tables.slope, (slot, pair, knot, lane), slope)


@kernel
def sum_heights(state: State, slot: int, pair: int) -> tuple[float, float]:
    """Fill in a pair's sums. Returns its rows' weighted totals of log A and of the log normaliser."""
    tables, stop = state.tables, state.model.stop_probability
    log_at_y = log_normaliser = repeat(0.0)
    for lane in range(0, PAIR, WIDTH):
        at_y, normaliser, i = repeat(0.0), repeat(0.0), pair * PAIR + lane
        for knot in range(KNOTS):
            height = load(tables.height, (slot, pair, knot, lane))
            at_y += height * load(tables.observed, (pair, knot, lane))
            normaliser += height * MASSES[knot]
        normaliser = normaliser * (1.0 - stop) + stop
        store(tables.sums, (slot, AT_Y, i), 1.0 / at_y)
        store(tables.sums, (slot, NORMALISER, i), 1.0 / normaliser)
        log_at_y += load(state.rows.weight, i) * log(at_y)
        log_normaliser += load(state.rows.weight, i) * log(normaliser)
    return total(log_at_y), total(log_normaliser)


@kernel
def log_normalisers(state: State) -> float:
    result = 0.0
    for pair in range(len(state.tables.observed)):
        result += sum_heights(state, state.scalars.slot, pair)[1]
    return result


@kernel
def move_to_first_slot(state: State) -> None:
    """That is where a snapshot finds r. The other tables are worked out from it."""
    r = state.tables.r
    for pair in range(r.shape[1]):
        for knot in range(KNOTS):
            for lane in range(0, PAIR, WIDTH):
                store(r, (0, pair, knot, lane), load(r, (state.scalars.slot, pair, knot, lane)))
    state.scalars.slot = 0


@kernel
def expected_rejections(state: State) -> int:
    """How many points the paper's sampler would reject, on average, for this tilt."""
    rejections = repeat(0.0)
    for i in range(0, len(state.tables.observed) * PAIR, WIDTH):
        rejections += load(state.rows.weight, i) * (
            load(state.tables.sums, (state.scalars.slot, NORMALISER, i)) - 1.0
        )
    return int(min(max(total(rejections), 0.0), 1e15) + 0.5)

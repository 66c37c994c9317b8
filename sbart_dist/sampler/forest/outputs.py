"""The outputs of stored trees at new rows."""

from typing import NamedTuple

import numpy as np

from sbart_dist.sampler.forest.records import LEAF, NODES
from sbart_dist.sampler.numerics.elementary import logistic
from sbart_dist.sampler.numerics.jit import kernel
from sbart_dist.sampler.numerics.lanes import WIDTH, load, repeat, store


class Trees(NamedTuple):
    column: np.ndarray  # (draws, trees, NODES)
    value: np.ndarray  # (draws, trees, NODES)
    bandwidth: np.ndarray  # (draws, trees)


@kernel
def add_tree(trees: Trees, draw: int, m: int, unit: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    sharpness = 1.0 / trees.bandwidth[draw, m]
    for i in range(0, len(out), WIDTH):
        store(weights, (0, i), repeat(1.0))
    for node in range(NODES):
        column, value = np.int64(trees.column[draw, m, node]), repeat(trees.value[draw, m, node])
        if column == LEAF:
            for i in range(0, len(out), WIDTH):
                store(out, i, load(out, i) + value * load(weights, (node, i)))
        elif column >= 0:
            for i in range(0, len(out), WIDTH):
                parent = load(weights, (node, i))
                left = parent * logistic(value - load(unit, (column, i)), sharpness)
                store(weights, (2 * node + 1, i), left)
                store(weights, (2 * node + 2, i), parent - left)

"""The prior on soft trees, and proposals for changing one.

A cut is held as a fraction of its node's box. Those fractions are independent uniforms under the prior, so a move
on an inner rule needs no correction for its descendants: their cuts just follow their boxes.
"""

import math
from typing import cast

import numpy as np

from sbart_dist.sampler.forest.records import ABSENT, LEAF, MAX_LEAVES, NODES, Model, Tree
from sbart_dist.sampler.numerics.jit import inlined, kernel
from sbart_dist.sampler.numerics.rng import Random, below, normal, random_step, uniform

_FIRST_DEEPEST = MAX_LEAVES - 1


@kernel
def propose_tree(
    rng: Random, model: Model, cumulative_share: np.ndarray, first_column: np.ndarray, tree: Tree
) -> float:
    """Change the tree in place. Returns the log ratio of priors and proposals; -inf if no move was made."""
    choice = uniform(rng)
    if len(cumulative_share) == 0 or choice < 0.15:
        return _move_bandwidth(rng, model, tree)
    if choice < 0.40:
        log_ratio = _birth(rng, model, cumulative_share, first_column, tree)
    elif choice < 0.65:
        log_ratio = _death(rng, model, tree)
    elif choice < 0.70:
        log_ratio = _draw_from_prior(rng, model, cumulative_share, first_column, tree)
    elif tree.column[0] == LEAF:
        log_ratio = -np.inf
    else:
        log_ratio = 0.0
        branch = _pick(rng, tree, _BRANCHES)
        if choice < 0.85:  # CHANGE
            _draw_rule(rng, cumulative_share, first_column, tree, branch)
        else:  # slide the cut, wrapping round its box
            tree.position[branch] = (tree.position[branch] + random_step(rng, 0.03, 0.3)) % 1.0
    _place_cuts(tree)
    return log_ratio


@kernel
def _move_bandwidth(rng: Random, model: Model, tree: Tree) -> float:
    log_factor = 0.8 * normal(rng)
    before = tree.bandwidth
    tree.bandwidth *= math.exp(log_factor)
    return log_factor - (tree.bandwidth - before) / model.tau_mean


@inlined
def _birth(
    rng: Random, model: Model, cumulative_share: np.ndarray, first_column: np.ndarray, tree: Tree
) -> float:
    leaves = _count(tree, _LEAVES)
    node = _pick(rng, tree, _LEAVES)
    if node >= _FIRST_DEEPEST:
        return -np.inf
    _draw_rule(rng, cumulative_share, first_column, tree, node)
    tree.column[2 * node + 1] = tree.column[2 * node + 2] = LEAF
    tree.size = max(tree.size, 2 * node + 3)
    return math.log(_split_odds(model, node) * leaves / _count(tree, _TWIGS))


@inlined
def _death(rng: Random, model: Model, tree: Tree) -> float:
    twigs = _count(tree, _TWIGS)
    if twigs == 0:
        return -np.inf
    node = _pick(rng, tree, _TWIGS)
    tree.column[node] = LEAF
    tree.column[2 * node + 1] = tree.column[2 * node + 2] = ABSENT
    return -math.log(_split_odds(model, node) * _count(tree, _LEAVES) / twigs)


@inlined
def _draw_from_prior(
    rng: Random, model: Model, cumulative_share: np.ndarray, first_column: np.ndarray, tree: Tree
) -> float:
    for node in range(NODES):
        if node > 0 and tree.column[(node - 1) // 2] < 0:
            tree.column[node] = ABSENT
        elif uniform(rng) < model.split_probability[node]:
            _draw_rule(rng, cumulative_share, first_column, tree, node)
        else:
            tree.column[node] = LEAF
    tree.size = NODES
    return 0.0


@kernel
def _draw_rule(
    rng: Random, cumulative_share: np.ndarray, first_column: np.ndarray, tree: Tree, node: int
) -> None:
    low, high = 0, len(cumulative_share) - 1
    target = uniform(rng) * cumulative_share[high]
    while low < high:
        middle = (low + high) // 2
        if cumulative_share[middle] < target:
            low = middle + 1
        else:
            high = middle
    tree.column[node] = first_column[low] + below(rng, first_column[low + 1] - first_column[low])
    tree.position[node] = uniform(rng)


@kernel
def _place_cuts(tree: Tree) -> None:
    while tree.column[tree.size - 1] == ABSENT:
        tree.size -= 1
    for node in range(tree.size):
        if tree.column[node] < 0:
            continue
        low, high, child = 0.0, 1.0, node
        while child > 0:
            parent = (child - 1) // 2
            if tree.column[parent] == tree.column[node]:
                if child % 2 == 1:
                    high = min(high, tree.value[parent])
                else:
                    low = max(low, tree.value[parent])
            child = parent
        tree.value[node] = low + (high - low) * tree.position[node]


@kernel
def _split_odds(model: Model, node: int) -> float:
    """The prior odds of a branch with two leaves against a leaf."""
    here, child = model.split_probability[node], model.split_probability[2 * node + 1]
    return here * (1.0 - child) * (1.0 - child) / (1.0 - here)


# Kinds of node; a twig is a branch with two leaves. Not plain ints, for each of which numba compiles anew.
_LEAVES, _BRANCHES, _TWIGS = cast(list[int], np.arange(3))


@kernel
def _is_kind(tree: Tree, node: int, kind: int) -> bool:
    if kind == _LEAVES:
        return tree.column[node] == LEAF
    if tree.column[node] < 0:
        return False
    return kind == _BRANCHES or (tree.column[2 * node + 1] == LEAF and tree.column[2 * node + 2] == LEAF)


@kernel
def _count(tree: Tree, kind: int) -> int:
    count = 0
    for node in range(tree.size):
        count += _is_kind(tree, node, kind)
    return count


@kernel
def _pick(rng: Random, tree: Tree, kind: int) -> int:
    skip = below(rng, _count(tree, kind))
    node = -1
    while skip >= 0:
        node += 1
        skip -= _is_kind(tree, node, kind)
    return node

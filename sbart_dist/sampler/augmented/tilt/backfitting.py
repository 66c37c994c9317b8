"""Algorithm 2: one backfitting update of each tree of r, with its basis function and its leaves."""

import math

import numpy as np

from sbart_dist.sampler.augmented.state import State, Stats
from sbart_dist.sampler.augmented.tilt.basis import collapse, release_term, subtract_term
from sbart_dist.sampler.forest.leaves import combine, set_leaves, solve, values_from_noise, weigh_leaves
from sbart_dist.sampler.forest.spectrum import propose_basis
from sbart_dist.sampler.forest.trees import propose_tree
from sbart_dist.sampler.numerics.jit import inlined, kernel
from sbart_dist.sampler.numerics.rng import accepts, normal

# Once the points are collapsed a move costs O(N), so each tree gets several.
_TREE_MOVES, _BASIS_MOVES = 5, 2


@kernel
def update_tilt_trees(state: State, stats: Stats) -> None:
    forest, points, candidates = state.tilt, state.points, state.candidates
    trees, features, fits = candidates.trees, candidates.features, candidates.fits
    precision = len(forest.trees) / forest.hyper.sigma_mu**2
    for m in range(len(forest.trees)):
        output = state.rows.outputs[m]
        trees[0] = forest.trees[m]
        weigh_leaves(trees[0], state.predictors, precision, fits[0], features[0])
        combine(fits[0], features[0], output)
        release_term(points, trees[0], output, candidates.collapsed[0])

        slot = _move_tree(state, precision, stats)
        _move_basis(state, slot, precision, stats)

        for a in range(fits[slot].count):
            candidates.noise[a] = normal(state.rng)
        values_from_noise(fits[slot], candidates.noise)
        set_leaves(trees[slot], fits[slot])
        combine(fits[slot], features[slot], output)
        subtract_term(points, trees[slot], output)
        forest.trees[m] = trees[slot]
    stats.tree_acceptance /= len(forest.trees) * _TREE_MOVES
    stats.basis_acceptance /= len(forest.trees) * _BASIS_MOVES


@inlined
def _move_tree(state: State, precision: float, stats: Stats) -> int:
    """Metropolis-Hastings on the rules and bandwidth, leaves integrated out. Returns the slot of the result."""
    trees, features, fits = state.candidates.trees, state.candidates.features, state.candidates.fits
    collapsed, shares = state.candidates.collapsed[0], state.tilt.cumulative_share
    slot = 0
    solve(fits[slot], features[slot], collapsed)
    for _ in range(_TREE_MOVES):
        other = 1 - slot
        trees[other] = trees[slot]
        log_ratio = propose_tree(state.rng, state.model, shares, state.predictors.first_column, trees[other])
        if log_ratio > -np.inf:
            weigh_leaves(trees[other], state.predictors, precision, fits[other], features[other])
            log_ratio += solve(fits[other], features[other], collapsed) - fits[slot].log_evidence
            if accepts(state.rng, log_ratio):
                slot = other
                stats.tree_acceptance += 1.0
    return slot


@inlined
def _move_basis(state: State, slot: int, precision: float, stats: Stats) -> None:
    """Likewise on the frequency and phase. Leaves the slot's fit solved for the result."""
    tree, fit = state.candidates.trees[slot], state.candidates.fits[slot]
    features, collapsed = state.candidates.features[slot], state.candidates.collapsed
    # The more points, and the larger the leaves, the more tightly the phase is held.
    step_size = 0.5 / math.sqrt(1.0 + (stats.rejected + state.model.n_rows) / precision)
    current, log_evidence, accepted = 0, fit.log_evidence, True
    for _ in range(_BASIS_MOVES):
        frequency, phase, log_ratio = propose_basis(
            state.rng, state.model, state.scalars.rho, tree, step_size
        )
        collapse(state.points, frequency, phase, collapsed[1 - current])
        accepted = accepts(state.rng, log_ratio + solve(fit, features, collapsed[1 - current]) - log_evidence)
        if accepted:
            tree.frequency, tree.phase, current, log_evidence = (
                frequency,
                phase,
                1 - current,
                fit.log_evidence,
            )
            stats.basis_acceptance += 1.0
    if not accepted:
        solve(fit, features, collapsed[current])

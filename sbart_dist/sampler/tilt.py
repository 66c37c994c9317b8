"""Algorithm 2: one backfitting update of a tree of r, with its basis function and its leaves."""

import math

import numpy as np

from sbart_dist.sampler.basis import add_term, collapse, propose_basis
from sbart_dist.sampler.jit import kernel
from sbart_dist.sampler.leaves import (
    combine,
    set_leaves,
    solve,
    values_from_noise,
    weigh_leaves,
)
from sbart_dist.sampler.rng import accepts, normal
from sbart_dist.sampler.state import State, Stats
from sbart_dist.sampler.trees import propose_tree

_SPARE = 2


@kernel
def update_tilt_trees(state: State, stats: Stats) -> None:
    rng, model, forest, points = state.rng, state.model, state.tilt, state.points
    trees, features, fits = state.candidates.trees, state.candidates.features, state.candidates.fits
    collapsed, noise = state.candidates.collapsed, state.candidates.noise
    TREE_MOVES, BASIS_MOVES, RELAX = int(model.tune[0]), int(model.tune[1]), model.tune[2]
    n_trees = len(forest.trees)
    precision = n_trees / forest.hyper.sigma_mu**2
    reach = model.tune[3] / math.sqrt(1.0 + (stats.rejected + model.n_rows) / precision)
    for m in range(n_trees):
        output = state.rows.outputs[m]
        slot = basis = 0  # which candidate tree, and which collapsed statistics, are current
        trees[slot] = forest.trees[m]
        weigh_leaves(trees[slot], state.predictors, precision, fits[slot], features[slot])
        combine(fits[slot], features[slot], output)
        add_term(points, trees[slot], output, 1.0)
        collapse(points, trees[slot].frequency, trees[slot].phase, collapsed[basis])
        log_evidence = solve(fits[slot], features[slot], collapsed[basis])

        for _ in range(TREE_MOVES):
            other = 1 - slot
            trees[other] = trees[slot]
            log_ratio = propose_tree(
                rng, model, forest.cumulative_share, state.predictors.first_column, trees[other]
            )
            if log_ratio > -np.inf:
                weigh_leaves(trees[other], state.predictors, precision, fits[other], features[other])
                proposed = solve(fits[other], features[other], collapsed[basis])
                if accepts(rng, log_ratio + proposed - log_evidence):
                    slot, log_evidence = other, proposed
                    stats.tree_acceptance += 1.0 / (n_trees * TREE_MOVES)

        tree, fit = trees[slot], fits[slot]
        stale = False
        for _ in range(BASIS_MOVES):
            frequency, phase, log_ratio = propose_basis(rng, model, state.scalars.rho, tree, reach)
            collapse(points, frequency, phase, collapsed[1 - basis])
            proposed = solve(fit, features[slot], collapsed[1 - basis])
            stale = not accepts(rng, log_ratio + proposed - log_evidence)
            if not stale:
                tree.frequency, tree.phase, basis, log_evidence = frequency, phase, 1 - basis, proposed
                stats.basis_acceptance += 1.0 / (n_trees * BASIS_MOVES)
        if stale:
            solve(fit, features[slot], collapsed[basis])

        for a in range(fit.count):
            noise[a] = normal(rng)
        values_from_noise(fit, noise)
        set_leaves(tree, fit)
        combine(fit, features[slot], output)
        add_term(points, tree, output, -1.0)
        forest.trees[m] = tree

"""Moves on one term B(u) g(x) of r at a time: its tree or its basis function, together with its leaves.

Fisher scoring gives each row the (w, u) of `leaves`, so a term can be proposed as if it were conjugate. The exact
likelihood then corrects the proposal, and is only computed for those that pass the first test (delayed acceptance).
"""

import math

import numpy as np

from sbart_dist.sampler.direct.state import State, Stats
from sbart_dist.sampler.direct.tilt.splines import KNOTS, MASSES
from sbart_dist.sampler.direct.tilt.tables import AT_Y, NORMALISER, apply_link, sum_heights, tabulate_wave
from sbart_dist.sampler.forest.leaves import (
    combine,
    log_prior_over_proposal,
    noise_from_values,
    set_leaves,
    solve,
    values_from_noise,
    weigh_leaves,
)
from sbart_dist.sampler.forest.records import Tree
from sbart_dist.sampler.forest.spectrum import propose_basis
from sbart_dist.sampler.forest.trees import propose_tree
from sbart_dist.sampler.numerics.jit import kernel, plain_int
from sbart_dist.sampler.numerics.lanes import WIDTH, item, load, maximum, repeat, store
from sbart_dist.sampler.numerics.products import PAIR
from sbart_dist.sampler.numerics.rng import accepts, normal, uniform

_MOVES_PER_VISIT = 4
_BASIS_SHARE = 0.25
_SPARE = 2


@kernel
def update_terms(state: State, stats: Stats) -> None:
    """Visit the next few trees in turn."""
    scalars, candidates, trees = state.scalars, state.candidates, state.tilt.trees
    log_likelihood, basis_moves, tree_moves = 0.0, 0, 0
    for pair in range(len(state.tables.observed)):
        log_at_y, log_normaliser = sum_heights(state, scalars.slot, pair)
        log_likelihood += log_at_y - log_normaliser
    for visit in range(state.tuning.tree_visits):
        m = (state.tuning.first_tree + visit) % len(trees)
        candidates.trees[scalars.slot] = trees[m]
        _weigh(state, scalars.slot)
        combine(
            candidates.fits[scalars.slot], candidates.features[scalars.slot], candidates.outputs[scalars.slot]
        )
        _collapse(state, scalars.slot, scalars.slot, scalars.slot)
        for _ in range(_MOVES_PER_VISIT):
            moves_basis, slot = uniform(state.rng) < _BASIS_SHARE, scalars.slot
            log_likelihood = _try_term(state, moves_basis, log_likelihood)
            if moves_basis:
                basis_moves, stats.basis_acceptance = (
                    basis_moves + 1,
                    stats.basis_acceptance + (slot != scalars.slot),
                )
            else:
                tree_moves, stats.tree_acceptance = (
                    tree_moves + 1,
                    stats.tree_acceptance + (slot != scalars.slot),
                )
        trees[m] = candidates.trees[scalars.slot]
    stats.tree_acceptance /= max(tree_moves, 1)
    stats.basis_acceptance /= max(basis_moves, 1)


@kernel
def _try_term(state: State, moves_basis: bool, log_likelihood: float) -> float:
    """Accepting flips the slot. Returns the tilt's log likelihood afterwards."""
    rng, candidates, old = state.rng, state.candidates, state.scalars.slot
    fits, features, collapsed, noise = (
        candidates.fits,
        candidates.features,
        candidates.collapsed,
        candidates.noise,
    )
    new, spare = 1 - old, plain_int(_SPARE)
    candidates.trees[new] = candidates.trees[old]
    log_odds = _propose(state, candidates.trees[new], moves_basis)
    if log_odds == -np.inf:
        return log_likelihood
    _weigh(state, new)
    if moves_basis:
        _collapse(state, old, new, spare)
    forward = log_odds + solve(fits[new], features[new], collapsed[spare if moves_basis else old])
    forward -= solve(fits[old], features[old], collapsed[old])
    if not accepts(rng, forward):
        return log_likelihood

    for a in range(fits[new].count):
        noise[a] = normal(rng)
    values_from_noise(fits[new], noise)
    log_ratio = log_odds - min(forward, 0.0) + log_prior_over_proposal(fits[new], noise)
    combine(fits[new], features[new], candidates.outputs[new])
    proposed = _swap_term(state, old)

    _collapse(state, new, new, new)
    if moves_basis:
        _collapse(state, new, old, spare)
    backward = solve(fits[old], features[old], collapsed[spare if moves_basis else new]) - log_odds
    backward -= solve(fits[new], features[new], collapsed[new])
    noise_from_values(fits[old], noise)
    log_ratio += proposed - log_likelihood + min(backward, 0.0) - log_prior_over_proposal(fits[old], noise)
    if not accepts(rng, log_ratio):
        return log_likelihood
    set_leaves(candidates.trees[new], fits[new])
    state.scalars.slot = new
    return proposed


@kernel
def _propose(state: State, tree: Tree, moves_basis: bool) -> float:
    rng, model, forest = state.rng, state.model, state.tilt
    if not moves_basis:
        return propose_tree(rng, model, forest.cumulative_share, state.predictors.first_column, tree)
    # The more rows, and the larger the leaves, the more tightly the phase is held.
    reach = 1.0 / math.sqrt(1.0 + model.total_weight * forest.hyper.sigma_mu**2 / len(forest.trees))
    tree.frequency, tree.phase, log_odds = propose_basis(rng, model, state.scalars.rho, tree, reach)
    return log_odds


@kernel
def _weigh(state: State, slot: int) -> None:
    candidates, precision = state.candidates, len(state.tilt.trees) / state.tilt.hyper.sigma_mu**2
    tree = candidates.trees[slot]
    weigh_leaves(tree, state.predictors, precision, candidates.fits[slot], candidates.features[slot])
    tabulate_wave(tree.frequency, tree.phase, candidates.waves[slot])


@kernel
def _swap_term(state: State, old: int) -> float:
    """Fill the other slot's tables, with its term in place of this slot's. Returns their log likelihood."""
    tables, outputs, waves = state.tables, state.candidates.outputs, state.candidates.waves
    new, result = 1 - old, 0.0
    for pair in range(len(tables.observed)):
        for lane in range(0, PAIR, WIDTH):
            taken, added = load(outputs, (old, pair * PAIR + lane)), load(outputs, (new, pair * PAIR + lane))
            for knot in range(KNOTS):
                r = load(tables.r, (old, pair, knot, lane)) - taken * item(waves, (old, knot))
                store(tables.r, (new, pair, knot, lane), r + added * item(waves, (new, knot)))
        apply_link(tables, new, pair)
        log_at_y, log_normaliser = sum_heights(state, new, pair)
        result += log_at_y - log_normaliser
    return result


@kernel
def _collapse(state: State, around: int, wanted: int, into: int) -> None:
    """The (w, u) for a term with the wave of slot `wanted`, if it replaces the term of the tables in `around`."""
    tables, candidates = state.tables, state.candidates
    for i in range(0, len(tables.observed) * PAIR, WIDTH):
        pair, lane = i // PAIR, i % PAIR
        at_y = mean = held_mean = square = product = repeat(0.0)
        for knot in range(KNOTS):
            wave, held = item(candidates.waves, (wanted, knot)), item(candidates.waves, (around, knot))
            slope = load(tables.slope, (around, pair, knot, lane))
            at_y += slope * wave * load(tables.observed, (pair, knot, lane))
            weighted = slope * MASSES[knot]
            information = weighted * wave * slope / load(tables.height, (around, pair, knot, lane))
            mean, held_mean = mean + weighted * wave, held_mean + weighted * held
            square, product = square + information * wave, product + information * held
        weight, normalise = load(state.rows.weight, i), load(tables.sums, (around, NORMALISER, i))
        mean *= normalise
        covariance = (product - mean * held_mean) * normalise
        score = at_y * load(tables.sums, (around, AT_Y, i)) - mean
        store(candidates.collapsed, (into, 0, i), weight * maximum(square * normalise - mean * mean, 0.0))
        store(
            candidates.collapsed,
            (into, 1, i),
            weight * (score + covariance * load(candidates.outputs, (around, i))),
        )

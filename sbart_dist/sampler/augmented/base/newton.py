"""One Metropolis-Hastings move for any small part of a base surface: a tree, a slope, a block of slopes.

The likelihood's second-order expansion gives the (w, u) of `leaves`, so the part can be proposed as if it were
conjugate. The exact likelihood then corrects the proposal, and is only evaluated for those that pass the first
test (delayed acceptance: Christen and Fox, 2005). Under a normal likelihood nothing is left to correct.
"""

import numpy as np

from sbart_dist.sampler.augmented.base.likelihood import adopt, expand
from sbart_dist.sampler.augmented.state import SCALE, State
from sbart_dist.sampler.forest.leaves import (
    add_multiple,
    combine,
    log_prior_over_proposal,
    noise_from_values,
    solve,
    values_from_noise,
)
from sbart_dist.sampler.numerics.jit import kernel
from sbart_dist.sampler.numerics.lanes import WIDTH, load, store
from sbart_dist.sampler.numerics.rng import accepts, normal


@kernel
def try_part(state: State, surface: int, log_odds: float) -> bool:
    """Try to replace the features in candidate slot 0 by those in slot 1, whose values are drawn here.

    `log_odds` is the log ratio of priors and proposals for that change of features.
    """
    rng, candidates, expansion = state.rng, state.candidates, state.expansion
    features, fits, collapsed, noise = (
        candidates.features,
        candidates.fits,
        candidates.collapsed[0],
        candidates.noise,
    )
    old, new = expansion.parts[0], expansion.parts[1]
    combine(fits[0], features[0], old)
    _linearise(expansion.score[0, surface], expansion.curvature[0, surface], old, collapsed)
    forward = log_odds + solve(fits[1], features[1], collapsed) - solve(fits[0], features[0], collapsed)
    if not accepts(rng, forward):
        return False
    for a in range(fits[1].count):
        noise[a] = normal(rng)
    values_from_noise(fits[1], noise)
    log_ratio = log_odds - min(forward, 0.0) + log_prior_over_proposal(fits[1], noise)
    combine(fits[1], features[1], new)
    add_multiple(new, -1.0, old, old)
    propose_shift(state, surface, 1.0, old)
    gain = expand(state)

    _linearise(expansion.score[1, surface], expansion.curvature[1, surface], new, collapsed)
    backward = solve(fits[0], features[0], collapsed) - solve(fits[1], features[1], collapsed) - log_odds
    noise_from_values(fits[0], noise)
    log_ratio += gain + min(backward, 0.0) - log_prior_over_proposal(fits[0], noise)
    # Far from the mode the reverse move is improbable, so early in warm-up any gain is accepted.
    age = state.scalars.iteration - (state.model.scale_from if surface == SCALE else 0)
    if accepts(rng, log_ratio) or (gain > 0.0 and age < state.model.greedy_for):
        adopt(state)
        return True
    return False


@kernel
def propose_shift(state: State, surface: int, factor: float, change: np.ndarray) -> None:
    for each in range(2):
        weight = factor if each == surface else 0.0
        add_multiple(state.rows.surfaces[each], weight, change, state.expansion.proposed[each])


@kernel
def _linearise(score: np.ndarray, curvature: np.ndarray, part: np.ndarray, collapsed: np.ndarray) -> None:
    for i in range(0, len(part), WIDTH):
        w = load(curvature, i)
        store(collapsed, (0, i), w)
        store(collapsed, (1, i), load(score, i) + w * load(part, i))

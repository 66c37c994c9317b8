"""One iteration, and the loop that Python calls."""

import numpy as np

from sbart_dist.sampler.direct.base.scales import recentre_scales
from sbart_dist.sampler.direct.base.slopes import toggle_slopes
from sbart_dist.sampler.direct.hamiltonian import move_base, move_jointly, stretch_group
from sbart_dist.sampler.direct.likelihood import list_slopes
from sbart_dist.sampler.direct.state import State, Stats
from sbart_dist.sampler.direct.tilt.backfitting import update_terms
from sbart_dist.sampler.direct.tilt.joint import joint_log_posterior, pack
from sbart_dist.sampler.direct.tilt.tables import (
    apply_link,
    expected_rejections,
    log_normalisers,
    move_to_first_slot,
)
from sbart_dist.sampler.forest.hyperparameters import update_leaf_scale, update_shares
from sbart_dist.sampler.forest.spectrum import update_length_scale
from sbart_dist.sampler.numerics.jit import entry_point, kernel
from sbart_dist.sampler.numerics.reference import by_reference

_PREDICTORS_PER_SHARE_UPDATE = 100  # drawing s costs O(P), so wide tables draw it less often


@kernel
def step(state: State, stats: Stats) -> None:
    """Warm-up has stages: the location and sigma settle, then the tails, the rest of the base, and the tilt.

    A part that starts early takes on the job of one that is still learning, does it worse, and keeps it. The weights'
    scales would switch off a network that has found nothing yet, and s would lock on to the wrong predictors.
    """
    rng, model, scalars, counts = state.rng, state.model, state.scalars, state.candidates.counts
    if model.n_scales and scalars.iteration >= model.shape_from:
        if scalars.iteration % 2 == 0:
            recentre_scales(state)
        else:
            stretch_group(state)
    stats.base_acceptance = move_base(state)
    stats.log_likelihood = scalars.log_likelihood - log_normalisers(state)
    toggle_slopes(state)

    if scalars.iteration >= model.tilt_from:
        update_terms(state, stats)
        update_length_scale(rng, model, scalars, state.tilt.trees)
        update_leaf_scale(rng, state.tilt)
        shares_due = scalars.iteration % (1 + len(counts) // _PREDICTORS_PER_SHARE_UPDATE) == 0
        if shares_due and scalars.iteration >= model.sparse_from and len(counts):
            update_shares(rng, model, state.tilt, state.predictors.predictor_of, counts)
        if scalars.iteration % model.joint_every == 0:
            scalars.joint_acceptance = move_jointly(state)
        stats.rejected, stats.joint_acceptance = expected_rejections(state), scalars.joint_acceptance
    scalars.iteration += 1


@entry_point
def run(state: State, parameters: np.ndarray, keep: np.ndarray, kept: np.ndarray, stats: np.ndarray) -> None:
    """Run one iteration for each entry of `keep`; where it is true, copy `parameters` to the next row of `kept`."""
    row, reference = 0, by_reference(state)
    _derive(reference)
    for iteration in range(len(keep)):
        step(reference, stats[iteration])
        if keep[iteration]:
            for word in range(len(parameters)):
                kept[row, word] = parameters[word]
            row += 1
    move_to_first_slot(reference)


@kernel
def _derive(state: State) -> None:
    """Work out what a snapshot leaves out. It does hold r, whose rounding errors depend on its history."""
    list_slopes(state)
    if state.scalars.iteration == 0:
        pack(state)
        joint_log_posterior(state)
    for pair in range(len(state.tables.observed)):
        apply_link(state.tables, state.scalars.slot, pair)

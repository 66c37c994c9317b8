"""Algorithm 1, and the loop that Python calls."""

import numpy as np

from sbart_dist.sampler.augmented.base.updates import refresh_rows, update_base
from sbart_dist.sampler.augmented.joint.hamiltonian import learn_geometry, move_jointly
from sbart_dist.sampler.augmented.state import State, Stats
from sbart_dist.sampler.augmented.tilt.augmentation import arrange_points, draw_points
from sbart_dist.sampler.augmented.tilt.backfitting import update_tilt_trees
from sbart_dist.sampler.augmented.tilt.level import update_level_and_size
from sbart_dist.sampler.forest.hyperparameters import update_leaf_scale, update_shares
from sbart_dist.sampler.forest.spectrum import update_length_scale
from sbart_dist.sampler.numerics.jit import entry_point, kernel
from sbart_dist.sampler.numerics.reference import by_reference

_PREDICTORS_PER_SHARE_UPDATE = 100  # drawing s costs O(P), so wide tables draw it less often


@kernel
def step(state: State, stats: Stats) -> bool:
    """One iteration. False if the rejected points exceed `max_points`.

    Warm-up has stages: the base is fitted before the tilt starts, and s stays uniform until the trees have had
    time to find the predictors that matter.
    """
    rng, model, scalars = state.rng, state.model, state.scalars
    if scalars.iteration == 0:
        refresh_rows(state)
    if not (
        draw_points(rng, model, scalars, state.tilt.trees, state.rows, state.drawn)
        and arrange_points(state.drawn, state.predictors, state.rows, state.points)
    ):
        return False
    n_points = state.drawn.first[model.n_rows]
    stats.rejected = n_points - model.n_rows

    if scalars.iteration >= model.tilt_from:
        update_tilt_trees(state, stats)
        update_level_and_size(state, n_points)
        update_length_scale(rng, model, scalars, state.tilt.trees)
    update_base(state)

    counts = state.candidates.counts
    shares_due = scalars.iteration % (1 + len(counts) // _PREDICTORS_PER_SHARE_UPDATE) == 0
    for forest in (state.tilt, state.base[0].forest, state.base[1].forest):
        if scalars.iteration >= model.tilt_from:
            update_leaf_scale(rng, forest)
        if shares_due and scalars.iteration >= model.sparse_from and len(counts) and len(forest.trees):
            update_shares(rng, model, forest, state.predictors.predictor_of, counts)
    if model.hamiltonian:
        learn_geometry(state)
        if scalars.iteration >= model.tilt_from and scalars.iteration % model.joint_move_every == 0:
            scalars.joint_acceptance = move_jointly(state)
        stats.joint_acceptance = scalars.joint_acceptance
    scalars.iteration += 1
    return True


@entry_point
def run(state: State, parameters: np.ndarray, keep: np.ndarray, kept: np.ndarray, stats: np.ndarray) -> bool:
    """Run one iteration for each entry of `keep`; where it is true, copy `parameters` to the next row of `kept`."""
    row, reference = 0, by_reference(state)
    for iteration in range(len(keep)):
        if not step(reference, stats[iteration]):
            return False
        if keep[iteration]:
            for word in range(len(parameters)):
                kept[row, word] = parameters[word]
            row += 1
    return True

"""One iteration, and the loop that Python calls. The moves do the sampling, and `warmup` tunes them."""

import numpy as np

from sbart_dist.sampler.direct import warmup
from sbart_dist.sampler.direct.base import parts
from sbart_dist.sampler.direct.base.scales import recentre_scales
from sbart_dist.sampler.direct.hamiltonian import move_base, move_jointly, stretch_groups
from sbart_dist.sampler.direct.likelihood import base_log_posterior
from sbart_dist.sampler.direct.state import BASE_MOVE, JOINT_MOVE, State, Stats
from sbart_dist.sampler.direct.tilt.backfitting import update_terms
from sbart_dist.sampler.direct.tilt.joint import joint_log_posterior, pack, stretch_waves
from sbart_dist.sampler.direct.tilt.tables import (
    apply_link,
    expected_rejections,
    log_normalisers,
    move_to_first_slot,
)
from sbart_dist.sampler.forest.hyperparameters import update_leaf_scale, update_shares
from sbart_dist.sampler.forest.spectrum import update_length_scale
from sbart_dist.sampler.numerics.jit import entry_point, kernel, plain_bool, plain_int
from sbart_dist.sampler.numerics.reference import by_reference


@kernel
def step(state: State, stats: Stats) -> None:
    due = warmup.begin_iteration(state)
    if due.recentring:
        recentre_scales(state)
    if due.stretching:
        stretch_groups(state)
    _update_base(state, stats)
    parts.move(state.base.linear, state)
    parts.move(state.base.cached, state)
    if due.tilt:
        update_terms(state, stats)
        update_length_scale(state.rng, state.model, state.scalars, state.tilt.trees)
        update_leaf_scale(state.rng, state.tilt)
        if due.shares:
            predictor_of = state.predictors.predictor_of
            update_shares(state.rng, state.model, state.tilt, predictor_of, state.candidates.counts)
        if due.joint:
            _update_jointly(state)
        stats.rejected, stats.joint_acceptance = expected_rejections(state), state.scalars.joint_acceptance
    state.scalars.iteration += 1


@kernel
def _update_base(state: State, stats: Stats) -> None:
    current = base_log_posterior(state, plain_bool(True))
    warmup.adapt_base_masses(state)
    stats.base_acceptance = move_base(state, current)
    warmup.adapt_step(state, plain_int(BASE_MOVE), stats.base_acceptance)
    stats.log_likelihood = state.scalars.log_likelihood - log_normalisers(state)


@kernel
def _update_jointly(state: State) -> None:
    end = pack(state)
    current = joint_log_posterior(state)
    warmup.adapt_tilt_masses(state, end)
    state.scalars.joint_acceptance = move_jointly(state, current, end)
    warmup.adapt_step(state, plain_int(JOINT_MOVE), state.scalars.joint_acceptance)
    stretch_waves(state)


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
    parts.refresh(state.base.cached)
    parts.refresh(state.base.linear)
    if state.scalars.iteration == 0:
        pack(state)
        joint_log_posterior(state)
    for pair in range(len(state.tables.observed)):
        apply_link(state.tables, state.scalars.slot, pair)

"""Step 2 of Algorithm 1: the base model. Every base is a choice of parts for its location and its log scale."""

import math

import numpy as np

from sbart_dist.sampler.augmented.base.likelihood import adopt, expand, gather_evidence
from sbart_dist.sampler.augmented.base.newton import propose_shift, try_part
from sbart_dist.sampler.augmented.state import ALL_SLOPES, SCALE, SPARSE_SLOPES, State
from sbart_dist.sampler.forest.hyperparameters import log_half_cauchy_ratio
from sbart_dist.sampler.forest.leaves import (
    add_feature,
    add_multiple,
    combine,
    reorder,
    scale_leaves,
    set_leaves,
    weigh_leaves,
)
from sbart_dist.sampler.forest.records import MAX_LEAVES
from sbart_dist.sampler.forest.trees import propose_tree
from sbart_dist.sampler.numerics.jit import kernel
from sbart_dist.sampler.numerics.lanes import WIDTH, repeat, store
from sbart_dist.sampler.numerics.rng import accepts, below, random_step, uniform
from sbart_dist.sampler.numerics.warp import LEAST_TAIL

_TOGGLES, _COLUMNS_PER_EXTRA_TOGGLE = 3, 50
_ROOT = 0  # the feature that is 1 everywhere


@kernel
def update_base(state: State) -> None:
    model, scalars = state.model, state.scalars
    gather_evidence(model, state.tilt.trees, state.points, state.expansion)
    _evaluate_surfaces(state)
    expand(state)
    adopt(state)
    # The Hamiltonian move updates the slopes and the shape too, and more cheaply.
    is_due = not model.hamiltonian or scalars.iteration < model.tilt_from or scalars.iteration % 4 == 1
    for surface in range(2):
        # The scale is held fixed at first, or it would absorb structure that belongs to the location.
        varies = surface != SCALE or scalars.iteration >= model.scale_from
        if varies and len(state.base[surface].forest.trees):
            _rescale_forest(state, surface)
            _update_trees(state, surface)
        if varies and state.base[surface].hyper.slopes == SPARSE_SLOPES:
            _toggle_slopes(state, surface)
        if is_due:
            _update_slopes(state, surface)
    if is_due and model.tilts_residual:
        _update_shape(state)


@kernel
def refresh_rows(state: State) -> None:
    """Bring the tilt's outputs and the surfaces in line with the parameters."""
    fit, weights = state.candidates.fits[0], state.candidates.features[0]
    for m in range(len(state.tilt.trees)):
        weigh_leaves(state.tilt.trees[m], state.predictors, 1.0, fit, weights)
        combine(fit, weights, state.rows.outputs[m])
    _evaluate_surfaces(state)
    adopt(state)


@kernel
def _evaluate_surfaces(state: State) -> None:
    """Compute the surfaces at the rows, into `expansion.proposed`, and their forests alone."""
    fit, features, part = state.candidates.fits[0], state.candidates.features[0], state.expansion.parts[0]
    for surface in range(2):
        hyper, slope, forest = (
            state.base[surface].hyper,
            state.base[surface].slope,
            state.base[surface].forest,
        )
        forest_sum, out = state.expansion.forests[surface], state.expansion.proposed[surface]
        for i in range(0, len(out), WIDTH):
            store(forest_sum, i, repeat(0.0))
            store(out, i, repeat(hyper.intercept))
        for tree in forest.trees:
            weigh_leaves(tree, state.predictors, 1.0, fit, features)
            combine(fit, features, part)
            add_multiple(forest_sum, 1.0, part, forest_sum)
        add_multiple(out, 1.0, forest_sum, out)
        for column in range(len(slope)):
            if slope[column] != 0.0:
                reorder(state.rows.standard[column], state.predictors.order, part)
                add_multiple(out, slope[column], part, out)


@kernel
def _update_trees(state: State, surface: int) -> None:
    forest, predictors = state.base[surface].forest, state.predictors
    trees, features, fits = state.candidates.trees, state.candidates.features, state.candidates.fits
    precision = len(forest.trees) / forest.hyper.sigma_mu**2
    # A negligible forest gets fewer moves. That is valid because these moves do not change sigma_mu.
    share = min(max(forest.hyper.sigma_mu * math.sqrt(state.model.n_rows) / 4, 0.1), 1.0)
    for _ in range(math.ceil(share * len(forest.trees))):
        m = below(state.rng, len(forest.trees))
        trees[1] = forest.trees[m]
        log_odds = propose_tree(
            state.rng, state.model, forest.cumulative_share, predictors.first_column, trees[1]
        )
        if log_odds > -np.inf:
            weigh_leaves(forest.trees[m], predictors, precision, fits[0], features[0])
            weigh_leaves(trees[1], predictors, precision, fits[1], features[1])
            if try_part(state, surface, log_odds):
                set_leaves(trees[1], fits[1])
                forest.trees[m] = trees[1]


@kernel
def _rescale_forest(state: State, surface: int) -> None:
    """Rescale sigma_mu and the leaves together, so that a forest that has shrunk to zero can grow again."""
    forest = state.base[surface].forest
    log_factor = random_step(state.rng, 0.05, 1.5)
    factor = math.exp(log_factor)
    propose_shift(state, surface, factor - 1.0, state.expansion.forests[surface])
    gain = expand(state)
    if accepts(state.rng, gain + log_half_cauchy_ratio(forest.hyper, factor) + log_factor):
        adopt(state)
        scale_leaves(forest.trees, factor)
        forest.hyper.sigma_mu *= factor


@kernel
def _toggle_slopes(state: State, surface: int) -> None:
    """Move columns into or out of the linear term, under a beta-binomial prior on which are in."""
    hyper, slope = state.base[surface].hyper, state.base[surface].slope
    features, fits = state.candidates.features, state.candidates.fits
    included = 0
    for value in slope:
        included += value != 0.0
    before_tilt = state.scalars.iteration < state.model.tilt_from
    toggles = (_TOGGLES + len(slope) // _COLUMNS_PER_EXTRA_TOGGLE) * (4 if before_tilt else 1)
    for _ in range(min(len(slope), toggles)):
        column = below(state.rng, len(slope))
        is_in = int(slope[column] != 0.0)
        others = included - is_in
        log_odds = math.log((others + 1.0) / (len(slope) - 1.0 - others + state.model.exclusion_weight))
        fits[0].count = fits[1].count = 0
        reorder(state.rows.standard[column], state.predictors.order, features[1 - is_in, 1])
        add_feature(fits[1 - is_in], 1, 1.0 / hyper.slope_sd**2, slope[column])
        if try_part(state, surface, -log_odds if is_in else log_odds):
            slope[column] = 0.0 if is_in else fits[1].values[0]
            included = others + 1 - is_in


@kernel
def _update_slopes(state: State, surface: int) -> None:
    """Redraw the intercept with the included slopes, in random blocks if there are many."""
    hyper, slope = state.base[surface].hyper, state.base[surface].slope
    features, fits, columns = state.candidates.features, state.candidates.fits, state.expansion.columns
    included = 0
    for column in range(len(slope)):
        if slope[column] != 0.0 or hyper.slopes == ALL_SLOPES:
            swap = below(state.rng, included + 1)
            columns[included], columns[swap] = columns[swap], column
            included += 1
    for first in range(0, max(included, 1), MAX_LEAVES - 1):
        block = columns[first : min(first + MAX_LEAVES - 1, included)]
        for slot in range(2):
            fits[slot].count = 0
            for a in range(len(block)):
                reorder(state.rows.standard[block[a]], state.predictors.order, features[slot, a + 1])
                add_feature(fits[slot], a + 1, 1.0 / hyper.slope_sd**2, slope[block[a]])
            add_feature(
                fits[slot], _ROOT, 1.0 / hyper.intercept_sd**2, hyper.intercept - hyper.intercept_mean
            )
        if try_part(state, surface, 0.0):
            for a in range(len(block)):
                slope[block[a]] = fits[1].values[a]
            hyper.intercept = hyper.intercept_mean + fits[1].values[len(block)]


@kernel
def _update_shape(state: State) -> None:
    """Random walks on the log tail weight and on the skew, by turns."""
    rng, model, scalars = state.rng, state.model, state.scalars
    tail, skew = scalars.tail, scalars.skew
    step = random_step(rng, 1.0 / math.sqrt(model.n_rows), 1.5)
    if uniform(rng) < 0.5:
        before = math.log((tail - LEAST_TAIL) / model.tail_median)
        scalars.tail = LEAST_TAIL + model.tail_median * math.exp(before + step)
        log_ratio = -step * (before + step / 2) / model.tail_log_sd**2
    else:
        scalars.skew += step
        log_ratio = -step * (skew + step / 2) / model.skew_sd**2
    propose_shift(state, 0, 0.0, state.rows.present)
    if accepts(rng, log_ratio + expand(state)):
        adopt(state)
    else:
        scalars.tail, scalars.skew = tail, skew

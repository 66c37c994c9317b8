"""All continuous parameters as one vector, for the Hamiltonian move. The trees' rules stay as they are.

The vector holds five scalars and then the coefficients of all features: leaves, included slopes and intercepts.
Where r acts on y, each tree's frequency times rho follows, and then each tree's phase.
A surface with more features than there is room for moves its intercept, and as many slopes and trees as fit.
The tilt's leaves scale with sigma_mu and its frequencies with 1 / rho (a non-centred parametrisation).
"""

import math

import numpy as np

from sbart_dist.sampler.augmented.state import Marginal, State
from sbart_dist.sampler.forest.leaves import add_multiple, combine, reorder, weigh_leaves
from sbart_dist.sampler.forest.records import LEAF
from sbart_dist.sampler.numerics.elementary import TURN
from sbart_dist.sampler.numerics.jit import inlined, kernel
from sbart_dist.sampler.numerics.lanes import WIDTH, load, repeat, store
from sbart_dist.sampler.numerics.warp import LEAST_TAIL

GAMMA, LOG_SIGMA_MU, LOG_RHO, LOG_TAIL, SKEW, FIRST_COEFFICIENT = range(6)
_TREES, _COLUMNS = range(2)


@kernel
def pack(state: State, position: np.ndarray) -> bool:
    """Fill in the vector and the features. False if the tilt alone overflows their room."""
    scalars, marginal, n_trees = state.scalars, state.marginal, len(state.tilt.trees)
    fit, weights = state.candidates.fits[0], state.candidates.features[0]
    position[GAMMA], position[SKEW] = scalars.gamma, scalars.skew
    position[LOG_SIGMA_MU], position[LOG_RHO] = math.log(state.tilt.hyper.sigma_mu), math.log(scalars.rho)
    position[LOG_TAIL] = math.log(scalars.tail - LEAST_TAIL)
    values, count = position[FIRST_COEFFICIENT:], 0
    for part, forest in enumerate((state.tilt, state.base[0].forest, state.base[1].forest)):
        marginal.first[part] = count
        leaf_sd = forest.hyper.sigma_mu / math.sqrt(len(forest.trees))
        if part > 0:
            later_intercepts = 2 - part
            room = min(
                len(marginal.coefficient) - count - later_intercepts, state.trajectory.cholesky.shape[1]
            )
            _choose_moving(state, part - 1, room)
            for i in range(0, len(state.rows.present), WIDTH):
                store(marginal.offsets, (part - 1, i), repeat(state.base[part - 1].hyper.intercept_mean))
        for m in range(len(forest.trees)):
            tree = forest.trees[m]
            weigh_leaves(tree, state.predictors, 1.0, fit, weights)
            if part > 0 and m >= marginal.moving[part - 1, _TREES]:
                combine(fit, weights, state.expansion.parts[0])
                offsets = marginal.offsets[part - 1]
                add_multiple(offsets, 1.0, state.expansion.parts[0], offsets)
                continue
            term, unit = n_trees + part - 1, 1.0
            if part == 0:
                term, unit = m, leaf_sd
                marginal.basis[0, m], marginal.basis[1, m] = tree.frequency * scalars.rho, tree.phase
            for a in range(fit.count):
                feature = weights[fit.feature[a]]
                count = _append(marginal, values, count, feature, term, fit.values[a] / unit, leaf_sd / unit)
        if part > 0:
            hyper, slope = state.base[part - 1].hyper, state.base[part - 1].slope
            term = n_trees + part - 1
            for column in range(len(slope)):
                if slope[column] != 0.0:
                    reorder(state.rows.standard[column], state.predictors.order, weights[1])
                    if column < marginal.moving[part - 1, _COLUMNS]:
                        count = _append(
                            marginal, values, count, weights[1], term, slope[column], hyper.slope_sd
                        )
                    else:
                        offsets = marginal.offsets[part - 1]
                        add_multiple(offsets, slope[column], weights[1], offsets)
            centred = hyper.intercept - hyper.intercept_mean
            count = _append(marginal, values, count, state.rows.present, term, centred, hyper.intercept_sd)
    marginal.first[3] = count
    if count > len(marginal.coefficient):
        return False
    marginal.size[0] = first_basis = first_basis_coordinate(marginal)
    if not state.model.tilts_residual:
        marginal.size[0] += 2 * n_trees
        for m in range(n_trees):
            position[first_basis + m] = marginal.basis[0, m]
            position[first_basis + n_trees + m] = marginal.basis[1, m]
    return True


@inlined
def first_basis_coordinate(marginal: Marginal) -> int:
    return FIRST_COEFFICIENT + marginal.first[3]


@kernel
def _choose_moving(state: State, surface: int, room: int) -> None:
    """The choice depends only on what the move holds fixed, so the reverse move makes the same one."""
    slope, forest, moving = state.base[surface].slope, state.base[surface].forest, state.marginal.moving
    moving[surface, _TREES] = moving[surface, _COLUMNS] = 0
    room -= 1  # for the intercept
    for column in range(len(slope)):
        room -= slope[column] != 0.0
        moving[surface, _COLUMNS] += room >= 0
    if forest.hyper.sigma_mu**2 * state.model.n_rows >= 1.0:  # else it has no effect on the likelihood
        for tree in forest.trees:
            for node in range(tree.size):
                room -= tree.column[node] == LEAF
            moving[surface, _TREES] += room >= 0


@kernel
def _append(
    marginal: Marginal,
    values: np.ndarray,
    count: int,
    feature: np.ndarray,
    term: int,
    value: float,
    sd: float,
) -> int:
    if count < len(marginal.coefficient):
        marginal.term_end[term], marginal.prior_precision[count], values[count] = (
            count + 1,
            1.0 / sd**2,
            value,
        )
        for group in range(len(marginal.features)):
            store(marginal.features, (group, count, 0), load(feature, group * WIDTH))
    return count + 1


@kernel
def unpack(state: State, position: np.ndarray) -> None:
    scalars, n_trees = state.scalars, len(state.tilt.trees)
    scalars.gamma, scalars.skew = position[GAMMA], position[SKEW]
    state.tilt.hyper.sigma_mu, scalars.rho = math.exp(position[LOG_SIGMA_MU]), math.exp(position[LOG_RHO])
    scalars.tail = LEAST_TAIL + math.exp(position[LOG_TAIL])
    index, first_basis = FIRST_COEFFICIENT, first_basis_coordinate(state.marginal)
    for part, forest in enumerate((state.tilt, state.base[0].forest, state.base[1].forest)):
        unit = forest.hyper.sigma_mu / math.sqrt(n_trees) if part == 0 else 1.0
        for m in range(n_trees if part == 0 else state.marginal.moving[part - 1, _TREES]):
            tree = forest.trees[m]
            if part == 0 and state.model.tilts_residual:
                tree.frequency = state.marginal.basis[0, m] / scalars.rho
            elif part == 0:
                tree.frequency = position[first_basis + m] / scalars.rho
                tree.phase = position[first_basis + n_trees + m] % TURN
            for node in range(tree.size):
                if tree.column[node] == LEAF:
                    tree.value[node] = position[index] * unit
                    index += 1
        if part > 0:
            hyper, slope = state.base[part - 1].hyper, state.base[part - 1].slope
            for column in range(state.marginal.moving[part - 1, _COLUMNS]):
                if slope[column] != 0.0:
                    slope[column] = position[index]
                    index += 1
            hyper.intercept = hyper.intercept_mean + position[index]
            index += 1

"""The log posterior of all the tilt's leaves, gamma and sigma_mu, together with the base's linear parts.

The leaves scale with sigma_mu, so that they do not hold it back. Rules and basis functions stay as they are.
"""

import math

from sbart_dist.sampler.direct.likelihood import linear_log_posterior
from sbart_dist.sampler.direct.state import FIRST_LEAF, GAMMA, LOG_SIGMA_MU, State
from sbart_dist.sampler.direct.tilt.splines import KNOTS, MASSES
from sbart_dist.sampler.direct.tilt.tables import AT_Y, NORMALISER, apply_link, sum_heights, tabulate_wave
from sbart_dist.sampler.forest.leaves import weigh_leaves
from sbart_dist.sampler.forest.records import LEAF
from sbart_dist.sampler.numerics.jit import kernel, plain_bool, plain_int
from sbart_dist.sampler.numerics.lanes import WIDTH, item, load, repeat, store, total
from sbart_dist.sampler.numerics.products import PAIR, add_to, by_input, clear, multiply, transposed
from sbart_dist.sampler.numerics.rng import accepts, random_step


@kernel
def pack(state: State) -> int:
    """Fill in the tilt's coordinates, features and waves. Returns where its coordinates end."""
    leaves, forest, position = state.leaves, state.tilt, state.vectors.position[state.model.first_tilt :]
    fit, weights = state.candidates.fits[0], state.candidates.features[0]
    position[GAMMA], position[LOG_SIGMA_MU] = state.scalars.gamma, math.log(forest.hyper.sigma_mu)
    count = 0
    for m in range(len(forest.trees)):
        weigh_leaves(forest.trees[m], state.predictors, 1.0, fit, weights)
        for a in range(fit.count):
            position[FIRST_LEAF + count] = (
                fit.values[a] * math.sqrt(len(forest.trees)) / forest.hyper.sigma_mu
            )
            for i in range(0, len(leaves.features) * PAIR, WIDTH):
                store(leaves.features, (i // PAIR, count, i % PAIR), load(weights, (fit.feature[a], i)))
            count += 1
        leaves.ends[m] = count
    _tabulate_waves(state, 1.0)
    return state.model.first_tilt + FIRST_LEAF + count


@kernel
def unpack(state: State) -> None:
    forest, position = state.tilt, state.vectors.position[state.model.first_tilt :]
    state.scalars.gamma, forest.hyper.sigma_mu = position[GAMMA], math.exp(position[LOG_SIGMA_MU])
    index = FIRST_LEAF
    for tree in forest.trees:
        for node in range(tree.size):
            if tree.column[node] == LEAF:
                tree.value[node] = position[index] * forest.hyper.sigma_mu / math.sqrt(len(forest.trees))
                index += 1


@kernel
def joint_log_posterior(state: State) -> float:
    """At the packed position, with its gradient. It leaves the current tables in line with that position."""
    model, leaves, first = state.model, state.leaves, state.model.first_tilt
    position, gradient = state.vectors.position[first:], state.vectors.gradient[first:]
    _tabulate(state, state.scalars.slot)
    result, by_gamma, n_leaves = linear_log_posterior(state), 0.0, leaves.ends[-1]
    for a in range(n_leaves):
        clear(leaves.totals[a])
    for pair in range(len(leaves.features)):
        result -= sum_heights(state, state.scalars.slot, pair)[1]
        by_gamma += _back_through_pair(state, pair)

    gap = (position[GAMMA] - model.gamma_mean) / model.gamma_sd
    square = math.exp(2.0 * position[LOG_SIGMA_MU]) / state.tilt.hyper.sigma_mu_scale**2
    result += position[LOG_SIGMA_MU] - math.log1p(square) - 0.5 * gap * gap
    by_log_sigma_mu, leaf_sd = (1.0 - square) / (1.0 + square), _leaf_sd(state)
    for a in range(n_leaves):
        leaf, by_leaf = float(position[FIRST_LEAF + a]), total(load(leaves.totals, (a, 0))) * leaf_sd
        gradient[FIRST_LEAF + a] = by_leaf - leaf
        by_log_sigma_mu += by_leaf * leaf
        result -= 0.5 * leaf * leaf
    gradient[GAMMA], gradient[LOG_SIGMA_MU] = by_gamma - gap / model.gamma_sd, by_log_sigma_mu
    return result


@kernel
def stretch_waves(state: State) -> None:
    """Rescale rho and all frequencies together. The tilt must be packed, and its tables current."""
    model, scalars, spare = state.model, state.scalars, 1 - state.scalars.slot
    log_factor = random_step(state.rng, 0.5 / math.sqrt(model.total_weight), 0.7)
    factor = math.exp(log_factor)
    _tabulate_waves(state, factor)
    _tabulate(state, spare)
    log_ratio = 2.0 * model.rho_shape * log_factor - model.rho_rate * scalars.rho**2 * (factor * factor - 1.0)
    for pair in range(len(state.leaves.features)):
        new, old = sum_heights(state, spare, pair), sum_heights(state, scalars.slot, pair)
        log_ratio += (new[0] - new[1]) - (old[0] - old[1])
    if accepts(state.rng, log_ratio):
        scalars.slot, scalars.rho = spare, scalars.rho * factor
        for tree in state.tilt.trees:
            tree.frequency /= factor


@kernel
def _leaf_sd(state: State) -> float:
    log_sigma_mu = float(state.vectors.position[state.model.first_tilt + LOG_SIGMA_MU])
    return math.exp(log_sigma_mu) / math.sqrt(len(state.tilt.trees))


@kernel
def _tabulate_waves(state: State, stretch: float) -> None:
    for m, tree in enumerate(state.tilt.trees):
        tabulate_wave(tree.frequency / stretch, tree.phase, state.leaves.waves[m * KNOTS :])


@kernel
def _tabulate(state: State, slot: int) -> None:
    leaves, tables, position = state.leaves, state.tables, state.vectors.position[state.model.first_tilt :]
    leaf_sd, matrix = _leaf_sd(state), by_input(plain_int(0), plain_int(KNOTS), len(leaves.ends))
    for a in range(leaves.ends[-1]):
        leaves.values[a] = position[FIRST_LEAF + a] * leaf_sd
    for pair in range(len(leaves.features)):
        first = 0
        for m, end in enumerate(leaves.ends):
            left = right = repeat(0.0)
            for a in range(first, end):
                left += item(leaves.values, a) * load(leaves.features, (pair, a, 0))
                right += item(leaves.values, a) * load(leaves.features, (pair, a, WIDTH))
            store(leaves.outputs, (m, 0), left)
            store(leaves.outputs, (m, WIDTH), right)
            first = end
        for knot in range(KNOTS):
            for lane in range(0, PAIR, WIDTH):
                store(tables.r, (slot, pair, knot, lane), repeat(position[GAMMA]))
        multiply(
            leaves.waves, matrix, leaves.outputs, tables.r[slot, pair], plain_int(PAIR), plain_bool(True)
        )
        apply_link(tables, slot, pair)


@kernel
def _back_through_pair(state: State, pair: int) -> float:
    """Add to the leaves' totals. Returns the derivative in gamma."""
    leaves, tables, slot = state.leaves, state.tables, state.scalars.slot
    by_gamma = repeat(0.0)
    for lane in range(0, PAIR, WIDTH):
        i = pair * PAIR + lane
        by_at_y = load(state.rows.weight, i) * load(tables.sums, (slot, AT_Y, i))
        by_mean = load(state.rows.weight, i) * load(tables.sums, (slot, NORMALISER, i))
        by_mean *= 1.0 - state.model.stop_probability
        for knot in range(KNOTS):
            by_height = by_at_y * load(tables.observed, (pair, knot, lane)) - by_mean * MASSES[knot]
            by_r = by_height * load(tables.slope, (slot, pair, knot, lane))
            store(leaves.by_r, (knot, lane), by_r)
            by_gamma += by_r
    matrix = transposed(by_input(plain_int(0), plain_int(KNOTS), len(leaves.outputs)))
    multiply(leaves.waves, matrix, leaves.by_r, leaves.outputs, plain_int(PAIR), plain_bool(False))
    first = 0
    for m, end in enumerate(leaves.ends):
        left, right = load(leaves.outputs, (m, 0)), load(leaves.outputs, (m, WIDTH))
        for a in range(first, end):
            by_leaf = left * load(leaves.features, (pair, a, 0)) + right * load(
                leaves.features, (pair, a, WIDTH)
            )
            add_to(leaves.totals, (a, 0), by_leaf)
        first = end
    return total(by_gamma)

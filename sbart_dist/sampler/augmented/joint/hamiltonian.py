"""A Hamiltonian move of all continuous parameters at once, with the points integrated out.

Many different bases and tilts give nearly the same density. Given the points, each part is nearly determined by the
others, so Gibbs sampling moves slowly along these ridges. A trajectory follows them.
"""

import math

import numpy as np

from sbart_dist.sampler.augmented.base.updates import refresh_rows
from sbart_dist.sampler.augmented.joint.coordinates import (
    FIRST_COEFFICIENT,
    LOG_RHO,
    LOG_SIGMA_MU,
    first_basis_coordinate,
    pack,
    unpack,
)
from sbart_dist.sampler.augmented.joint.marginal import log_posterior
from sbart_dist.sampler.augmented.joint.marginal_y import log_posterior_on_y
from sbart_dist.sampler.augmented.state import (
    COARSE,
    FINE,
    GRADIENT,
    MEDIUM,
    MOMENTUM,
    POSITION,
    WORK,
    Marginal,
    State,
    Trajectory,
)
from sbart_dist.sampler.numerics.jit import inlined, kernel
from sbart_dist.sampler.numerics.lanes import WIDTH, load, repeat, total
from sbart_dist.sampler.numerics.rng import normal, uniform

# Masses make each coordinate's fastest oscillation about as fast as that of the tilt's leaves, whose mass is 1.
_SCALAR_MASSES = np.array([1.0, 2.0, 7.0, 1.5, 1.5])
_FREQUENCY_MASS = 3.0  # phases have mass 1
_CURVATURE_SHARE = 0.5  # the curvature is measured given Z, which overstates it
_TARGET_ACCEPTANCE = 0.75
# Limits on sigma_mu / rho, the prior's typical slope of r: for the coarse grid's gradients, and the fine grid's values.
_STEEP, _STEEPEST = 4.0, 9.0
_HIGHEST_FREQUENCY = 20.0  # the fine grid has just over two nodes to a period at this frequency


@kernel
def learn_geometry(state: State) -> None:
    """During warm-up, average each row's curvature in the base's surfaces, and how steep r is."""
    scalars, average, curvature = state.scalars, state.trajectory.curvature, state.expansion.curvature[0]
    if scalars.iteration <= state.model.warmup:
        weight = 4.0 / (scalars.iteration + 4.0)
        scalars.steepness += weight * (state.tilt.hyper.sigma_mu / scalars.rho - scalars.steepness)
        for surface in range(2):
            for place, row in enumerate(state.predictors.order):
                average[surface, row] += weight * (curvature[surface, place] - average[surface, row])


@kernel
def move_jointly(state: State) -> float:
    """Returns the acceptance probability. The points are stale afterwards."""
    model, scalars, position = state.model, state.scalars, state.trajectory.vectors[POSITION]
    start = _log_posterior(state, FINE) if pack(state, position) else np.nan
    if math.isnan(start):
        return 0.0
    log_ratio = _follow_trajectory(state, start)
    acceptance = math.exp(min(log_ratio, 0.0)) if math.isfinite(log_ratio) else 0.0
    if scalars.iteration < model.warmup:
        scalars.log_step += (
            (acceptance - _TARGET_ACCEPTANCE) * 2.0 / math.sqrt(16.0 + scalars.iteration - model.tilt_from)
        )
    if uniform(state.rng) < acceptance:
        unpack(state, position)
        refresh_rows(state)
    return acceptance


@inlined
def _follow_trajectory(state: State, start: float) -> float:
    """Move the packed position, whose log posterior is `start`. Returns the log acceptance ratio."""
    rng, model, marginal, trajectory = state.rng, state.model, state.marginal, state.trajectory
    stiffness = 1.0 + model.stiffness_per_row * model.n_rows
    for surface in range(2):
        _factor_mass(marginal, trajectory, state.predictors.order, surface, stiffness / _CURVATURE_SHARE)
    momentum, log_ratio = trajectory.vectors[MOMENTUM], -start
    for index in range(marginal.size[0]):
        momentum[index] = normal(rng)
        log_ratio += 0.5 * momentum[index] * momentum[index]

    step = math.exp(state.scalars.log_step - uniform(rng)) / math.sqrt(stiffness)
    for index in range(model.leapfrog_steps + 1):
        if math.isnan(_log_posterior(state, MEDIUM if state.scalars.steepness > _STEEP else COARSE)):
            return np.nan
        kick = step / 2 if index == 0 or index == model.leapfrog_steps else step
        _leapfrog(marginal, trajectory, kick, step if index < model.leapfrog_steps else 0.0)
    log_ratio += _log_posterior(state, FINE)
    for index in range(marginal.size[0]):
        log_ratio -= 0.5 * momentum[index] * momentum[index]
    return log_ratio


@kernel
def _log_posterior(state: State, resolution: int) -> float:
    """NaN where no grid is accurate enough. The reverse move would meet the same NaN, so refusing is valid."""
    if not state.model.tilts_residual:
        return log_posterior_on_y(state, resolution)
    if resolution == FINE and grid_is_too_coarse(state.marginal, state.trajectory.vectors[POSITION]):
        return np.nan
    return log_posterior(state, resolution)


@kernel
def grid_is_too_coarse(marginal: Marginal, position: np.ndarray) -> bool:
    """Whether r is too steep, or a frequency too high, for the fine grid."""
    rho = math.exp(position[LOG_RHO])
    for m in range(marginal.basis.shape[1]):
        if not abs(marginal.basis[0, m]) < _HIGHEST_FREQUENCY * rho:
            return True
    return not math.exp(position[LOG_SIGMA_MU]) < _STEEPEST * rho


@kernel
def _factor_mass(
    marginal: Marginal, trajectory: Trajectory, order: np.ndarray, surface: int, stiffness: float
) -> None:
    """A surface's mass matrix is its prior precision plus a share of its likelihood's curvature."""
    features, cholesky, weighted = marginal.features, trajectory.cholesky[surface], trajectory.weighted
    first = marginal.first[surface + 1]
    for place, row in enumerate(order):
        weighted[place] = trajectory.curvature[surface, row]
    for a in range(marginal.first[surface + 2] - first):
        for b in range(a + 1):
            cross = repeat(0.0)
            for group in range(len(features)):
                product = load(features, (group, first + a, 0)) * load(features, (group, first + b, 0))
                cross += product * load(weighted, group * WIDTH)
            entry = total(cross) / stiffness
            if a == b:
                entry = entry * (1.0 + 1e-5) + marginal.prior_precision[first + a]
            for c in range(b):
                entry -= cholesky[a, c] * cholesky[b, c]
            cholesky[a, b] = math.sqrt(entry) if a == b else entry / cholesky[b, b]


@kernel
def _leapfrog(marginal: Marginal, trajectory: Trajectory, kick: float, drift: float) -> None:
    """Kick the momentum by the gradient, then drift. Momenta are whitened by the mass matrix."""
    vectors, offset = trajectory.vectors, FIRST_COEFFICIENT
    position, momentum, gradient, work = (
        vectors[POSITION],
        vectors[MOMENTUM],
        vectors[GRADIENT],
        vectors[WORK],
    )
    for index in range(offset + marginal.first[1]):
        inverse_mass_sqrt = 1.0 / math.sqrt(_SCALAR_MASSES[index]) if index < offset else 1.0
        momentum[index] += kick * inverse_mass_sqrt * gradient[index]
        position[index] += drift * inverse_mass_sqrt * momentum[index]
    first_phase = first_basis_coordinate(marginal) + marginal.turns.shape[1]
    for index in range(first_basis_coordinate(marginal), marginal.size[0]):
        inverse_mass_sqrt = 1.0 / math.sqrt(_FREQUENCY_MASS) if index < first_phase else 1.0
        momentum[index] += kick * inverse_mass_sqrt * gradient[index]
        position[index] += drift * inverse_mass_sqrt * momentum[index]
    for surface in range(2):
        cholesky, first = trajectory.cholesky[surface], offset + marginal.first[surface + 1]
        count = marginal.first[surface + 2] - marginal.first[surface + 1]
        for a in range(count):
            remainder = gradient[first + a]
            for b in range(a):
                remainder -= cholesky[a, b] * work[b]
            work[a] = remainder / cholesky[a, a]
            momentum[first + a] += kick * work[a]
        for a in range(count):
            work[a] = momentum[first + a]
        for a in range(count - 1, -1, -1):
            velocity = work[a] / cholesky[a, a]
            position[first + a] += drift * velocity
            for b in range(a):
                work[b] -= cholesky[a, b] * velocity

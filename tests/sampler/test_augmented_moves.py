"""A move that is never accepted keeps the joint distribution too, so these tests see that each one moves."""

from collections import Counter
from itertools import pairwise

import numba
import numpy as np
import pytest

from sbart_dist.model.interface import Schedule
from sbart_dist.model.sbart.augmented.engine import AugmentedEngine, Problem
from sbart_dist.model.sbart.settings import Settings
from sbart_dist.sampler.augmented.joint.coordinates import FIRST_COEFFICIENT, GAMMA, LOG_SIGMA_MU, pack
from sbart_dist.sampler.augmented.joint.hamiltonian import grid_is_too_coarse
from sbart_dist.sampler.augmented.joint.marginal import log_posterior
from sbart_dist.sampler.augmented.state import FINE, GRADIENT, MEDIUM, POSITION
from sbart_dist.sampler.augmented.tilt.level import update_level_and_size
from sbart_dist.sampler.forest.records import LEAF
from sbart_dist.sampler.numerics.reference import by_reference

ROWS, WARMUP = 37, 200


def warm_engine(columns=3, **settings):
    rng = np.random.default_rng(0)
    unit = rng.random((ROWS, columns))
    y = np.sin(5 * unit[:, 0]) + unit[:, 1] + 0.6 * (0.3 + unit[:, 2]) * rng.gamma(2, size=ROWS)
    problem = Problem((y - y.mean()) / y.std(), unit, (unit - 0.5) * 12**0.5, np.arange(columns))
    settings = Settings(**{"base": "location_scale", "n_trees": 18, "base_trees": 4} | settings)
    engine = AugmentedEngine(settings, problem, Schedule(WARMUP), seed=0)
    engine.iterate(np.zeros(WARMUP, bool))
    return engine


@numba.njit
def probe(state, repack, resolution):
    """The log posterior at the trajectory's position, and whether the guard forbids a move from there."""
    reference = by_reference(state)
    position = reference.trajectory.vectors[POSITION]
    if repack:
        pack(reference, position)
    return log_posterior(reference, resolution), grid_is_too_coarse(reference.marginal, position)


@pytest.mark.parametrize(("sigma_mu", "tolerance"), [(0.9, 0.06), (0.01, 0.003)], ids=["tilted", "flat"])
def test_the_hamiltonian_gradient_equals_finite_differences(sigma_mu, tolerance):
    """The tilt's slope in the score comes from a rough sine. What does not pass through it must be exact."""
    state = warm_engine(rejection_penalty=3).state
    state.tilt.trees["frequency"] *= state.scalars["rho"] / 0.7
    state.scalars["rho"], state.scalars["skew"], state.scalars["tail"] = 0.7, 0.6, 0.5
    state.tilt.trees["value"][state.tilt.trees["column"] == LEAF] *= sigma_mu / state.tilt.hyper["sigma_mu"]
    state.tilt.hyper["sigma_mu"] = sigma_mu
    for surface in state.base:
        surface.slope[:2], surface.forest.hyper["sigma_mu"] = (0.2, -0.1), 0.5
    probe(state, True, MEDIUM)
    assert (np.diff(state.marginal.first) > 4).all()  # leaves of every forest take part
    size, step = FIRST_COEFFICIENT + state.marginal.first[3], 5e-3
    position, gradient = state.trajectory.vectors[POSITION], state.trajectory.vectors[GRADIENT, :size].copy()
    differences = np.zeros(size)
    for index, value in enumerate(position[:size].copy()):
        for sign in (1, -1):
            position[index] = value + sign * step
            differences[index] += sign * probe(state, False, FINE)[0] / (2 * step)
        position[index] = value
    np.testing.assert_allclose(gradient, differences, rtol=tolerance, atol=max(0.01, 3 * tolerance))
    exact = np.r_[GAMMA, LOG_SIGMA_MU, FIRST_COEFFICIENT + np.arange(state.marginal.first[1])]
    np.testing.assert_allclose(gradient[exact], differences[exact], rtol=0.003, atol=0.005)


@pytest.mark.parametrize(
    ("sigma_mu", "rho", "frequency", "forbidden"),
    [(0.3, 0.05, 19.0, False), (0.3, 0.05, -45.0, True), (0.5, 0.05, 19.0, True)],
)
def test_the_guard_bounds_both_slope_and_frequency(sigma_mu, rho, frequency, forbidden):
    state = warm_engine().state
    state.tilt.hyper["sigma_mu"], state.scalars["rho"] = sigma_mu, rho
    state.tilt.trees["frequency"] = np.linspace(0, frequency, len(state.tilt.trees))
    assert probe(state, True, FINE)[1] == forbidden


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"base_trees": 150, "prior": {"location_sigma_mu_scale": 5}},
        {"prior": {"split_beta": 0.0}},
    ],
    ids=["ordinary", "over 200 leaves in a surface", "deep trees"],
)
def test_the_hamiltonian_move_is_accepted(settings):
    _, stats = warm_engine(**settings).iterate(np.zeros(120, bool))
    assert stats["joint_acceptance"].mean() > 0.3


def tree_move(old, new):
    """The kind of the one move that led from one tree to the other, if any did."""
    changed = np.flatnonzero(old["column"] != new["column"])
    growth = (new["column"] == LEAF).sum() - (old["column"] == LEAF).sum()
    if old["bandwidth"] != new["bandwidth"]:
        return "bandwidth"
    if len(changed) == 3 and abs(growth) == 1:
        return "birth" if growth > 0 else "death"
    if len(changed):
        return "change" if len(changed) == 1 else "prior"
    return "slide" if (old["position"] != new["position"])[old["column"] >= 0].any() else None


@pytest.fixture(scope="module")
def gibbs_run():
    """With no Hamiltonian move and one tree to a base forest, each change has only one possible cause."""
    return warm_engine(kernel="matern", base_trees=1).iterate(np.ones(12_000, bool))


@pytest.mark.parametrize("surface", [0, 1], ids=["location", "scale"])
def test_every_move_of_a_base_surface_is_accepted(gibbs_run, surface):
    seen = Counter()
    for old, new in pairwise(gibbs_run[0]):
        trees = [each["trees"][surface - 2] for each in (old, new)]
        seen[move := tree_move(*trees)] += 1
        if move is None:
            leaves = trees[0]["column"] == LEAF
            factors = trees[1]["value"][leaves] / trees[0]["value"][leaves]
            growth = new["forests"]["sigma_mu"][surface + 1] / old["forests"]["sigma_mu"][surface + 1]
            seen["stretch"] += leaves.sum() > 1 and np.ptp(factors) < 1e-5 and factors[0] != 1
            seen["sigma_mu"] += (factors == 1).all() and growth != 1
        was_in, is_in = old["slope"][surface] != 0, new["slope"][surface] != 0
        seen["slope in"] += (is_in & ~was_in).any()
        seen["slope out"] += (was_in & ~is_in).any()
        seen["intercept"] += old["surfaces"]["intercept"][surface] != new["surfaces"]["intercept"][surface]
    moves = "birth, death, change, prior, slide, bandwidth, stretch, sigma_mu, slope in, slope out, intercept"
    assert [move for move in moves.split(", ") if seen[move] < 5] == []
    assert seen["slide"] > 0.5 * seen["change"] + 100  # a CHANGE that keeps its column looks like a slide


def test_every_move_of_the_shape_and_the_hyperparameters_is_accepted(gibbs_run):
    kept, _ = gibbs_run
    traces = {name: kept["scalars"][name] for name in ("tail", "skew", "rho")}
    traces["concentration"] = kept["forests"]["concentration"].T
    assert [name for name, trace in traces.items() if (np.diff(trace) != 0).mean(axis=-1).min() < 0.05] == []


def test_the_tilts_trees_and_both_moves_of_its_basis_are_accepted(gibbs_run):
    runs = {"walk": gibbs_run, "prior": warm_engine(basis_moves="prior").iterate(np.ones(300, bool))}
    short_steps = {}
    for name, (kept, stats) in runs.items():
        assert min(stats["tree_acceptance"].mean(), stats["basis_acceptance"].mean()) > 0.05
        steps = np.abs(np.diff(kept["trees"]["phase"][:, :18], axis=0))
        short_steps[name] = np.mean(steps[steps > 0] < 0.5)
    assert short_steps["walk"] > 1.5 * short_steps["prior"]


@numba.njit
def move_level(state, n_points):
    update_level_and_size(by_reference(state), n_points)


def test_the_tilts_size_and_the_parameter_expansion_are_accepted():
    engine, accepted = warm_engine(basis_moves="prior"), []
    state = engine.state
    for _ in range(100):
        n_points = ROWS + engine.iterate(np.zeros(1, bool))[1]["rejected"][0]
        latent, sigma_mu = state.points.latent[0], state.tilt.hyper["sigma_mu"]
        move_level(state, n_points)
        expansion = state.points.latent[0] / latent
        accepted.append(
            [abs(f - 1) > 1e-5 for f in (expansion, state.tilt.hyper["sigma_mu"] / sigma_mu / expansion)]
        )
    assert (np.mean(accepted, axis=0) > 0.1).all()

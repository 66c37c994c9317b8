"""`model=paper_sparse`: its marginal posterior, its Hamiltonian move and the centre of its prior on sigma."""

import numba
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sbart_dist.data.simulations import Dunson
from sbart_dist.model.diagnostics import ess_bulk
from sbart_dist.model.interface import Schedule
from sbart_dist.model.sbart import SBART
from sbart_dist.model.sbart.augmented.advice import flat_prior_cause
from sbart_dist.model.sbart.prior_tilts import tree_outputs
from sbart_dist.sampler.augmented.joint.coordinates import LOG_RHO, pack, unpack
from sbart_dist.sampler.augmented.joint.marginal_y import log_posterior_on_y
from sbart_dist.sampler.augmented.state import COARSE, FINE, GRADIENT, POSITION
from sbart_dist.sampler.forest.records import LEAF
from sbart_dist.sampler.numerics.reference import by_reference
from sbart_dist.sampler.numerics.warp import LEAST_TAIL
from sbart_dist.study.planning.sweep import expand

DATA = Dunson(n=41, p=3).load(0, seed=0)


def start(schedule, X=DATA.X, y=DATA.y, **settings):
    settings = {
        "base": "sparse_linear",
        "basis_moves": "hamiltonian",
        "y_transform": "standardize",
    } | settings
    return SBART(**settings).start(X, y, schedule, seed=0)


@numba.njit
def probe(state, repack, resolution):
    """The log posterior at the trajectory's position, which also becomes the state's parameters."""
    reference = by_reference(state)
    position = reference.trajectory.vectors[POSITION]
    if repack:
        pack(reference, position)
    unpack(reference, position)
    return log_posterior_on_y(reference, resolution)


def direct_log_posterior(engine):
    """From the model's definition, in double precision, as a density of the move's coordinates."""
    state, rows, trees = engine.state, len(DATA.y), engine.state.tilt.trees
    scalars, sigma_mu, (location, scale) = state.scalars, state.tilt.hyper["sigma_mu"], state.base
    outputs = tree_outputs(trees[None], state.predictors.unit[:, :rows].T.astype(float))[0]
    mean = location.hyper["intercept"] + location.slope @ state.rows.standard[:, :rows]

    def height(y):  # (rows, points)
        basis = np.sqrt(2) * np.cos(trees["frequency"] * y[..., None] + trees["phase"])
        link = stats.norm.cdf(scalars["gamma"] + np.einsum("ipm,mi->ip", basis, outputs))
        return stats.norm.pdf(y, mean[:, None], np.exp(scale.hyper["intercept"])) * link

    grid = mean[:, None] + np.exp(scale.hyper["intercept"]) * np.linspace(-8, 8, 801)
    accepted, stop = np.trapezoid(height(grid), grid), state.model["stop_probability"]
    leaves = trees["value"][trees["column"] == LEAF] * np.sqrt(len(trees)) / sigma_mu
    normals = [
        *leaves,
        *trees["frequency"] * scalars["rho"],
        *location.slope / 0.5,
        location.hyper["intercept"],
        (scale.hyper["intercept"] + 0.5) / 1.5,
        scalars["gamma"] - 1,
        scalars["skew"],
        np.log((scalars["tail"] - LEAST_TAIL) / 0.15),
    ]
    return (
        np.log(height(state.rows.y[:rows, None])[:, 0] / (accepted + stop * (1 - accepted))).sum()
        + stats.norm.logpdf(normals).sum()
        + stats.halfcauchy.logpdf(sigma_mu, scale=1.5)
        + stats.expon.logpdf(scalars["rho"] ** 2, scale=4 / np.pi**2)
        + np.log(sigma_mu * scalars["rho"] ** 2)
    )


@pytest.fixture
def engine():
    chain = start(Schedule(300, 1, 1), n_trees=18)
    chain.advance(300)
    chain.engine.state.base[0].slope[:2] = 0.6, -0.1
    probe(chain.engine.state, True, FINE)
    return chain.engine


def test_the_marginal_posterior_follows_the_models_definition(engine):
    state, rng = engine.state, np.random.default_rng(0)
    position, values = state.trajectory.vectors[POSITION], []
    for _ in range(8):
        position += 0.08 * rng.normal(size=len(position))
        values.append([probe(state, False, FINE), direct_log_posterior(engine)])
    ours, direct = np.transpose(values)
    assert np.ptp(direct) > 1 and np.ptp(ours - direct) < 2e-3


def test_the_coarse_grids_gradient_is_near_the_fine_grids_finite_differences(engine):
    state, step = engine.state, 4e-3
    probe(state, False, COARSE)
    position, size = state.trajectory.vectors[POSITION], state.marginal.size[0]
    gradient, differences = state.trajectory.vectors[GRADIENT, :size].copy(), np.zeros(size)
    for index, value in enumerate(position[:size].copy()):
        for sign in (1, -1):
            position[index] = value + sign * step
            differences[index] += sign * probe(state, False, FINE) / (2 * step)
        position[index] = value
    tolerance = np.where(np.arange(size) == LOG_RHO, 0.2, 0.05)  # rho adds up the errors of all frequencies
    np.testing.assert_array_less(np.abs(gradient - differences), tolerance)


def test_the_move_leaves_the_posterior_as_gibbs_sampling_alone_finds_it():
    X, grid, summaries = DATA.X_test[::40], np.linspace(-0.2, 1, 7), []
    for moves in ("hamiltonian", "random_walk"):
        chain = start(Schedule(1000, 4000, 12), n_trees=5, basis_moves=moves, rejection_penalty=1)
        block = chain.advance(10**6)
        assert (block.stats["joint_acceptance"][1000:].mean() > 0.5) == (moves == "hamiltonian")
        density = (
            SBART(base="sparse_linear", n_trees=5)
            .posterior(chain.context, block.draws)
            .density_draws(X, grid)
        )
        scales = np.log([block.draws["sigma"], block.draws["rho"], block.draws["sigma_mu"][:, 0]]).T
        values = np.column_stack([density.reshape(len(density), -1), scales])
        summaries.append((values.mean(axis=0), values.var(axis=0) / ess_bulk(values[None])))
    (with_move, variance), (without, other_variance) = summaries
    assert np.abs((with_move - without) / np.sqrt(variance + other_variance)).max() < 4


def test_a_run_in_parts_equals_the_run_in_one():
    whole, first, second = (start(Schedule(60, 40, 1), n_trees=6) for _ in range(3))
    first.advance(47)
    second.restore(first.snapshot())
    np.testing.assert_equal(second.advance(53).draws, whole.advance(100).draws)


@pytest.mark.parametrize("noise", [0.002, 0.3])
def test_sigmas_prior_is_centred_on_the_residual_sd_even_with_more_predictors_than_rows(noise):
    """With so little noise the move's grid would be too large, and the chain goes on without it."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(100, 150)))
    y = X[7].to_numpy() + noise * (errors := rng.normal(size=100))
    chain = start(Schedule(200, 50, 1), X, y, n_trees=5, prior={"calibrate_sigma": True, "log_sigma_sd": 0.1})
    expected = noise * errors.std() / y.std()
    assert np.exp(chain.engine.state.base[1].hyper["intercept_mean"]) == pytest.approx(expected, rel=0.1)
    assert np.median(chain.advance(250).draws["sigma"]) == pytest.approx(expected, rel=0.2)


def test_only_the_flat_prior_gets_its_own_advice():
    models = [point.config["model"] for point in expand(["model=paper,paper_sparse,default,linear"]).points]
    advice, *others = (flat_prior_cause(model) for model in models)
    assert "flat prior" in advice and "model=paper_sparse" in advice and not any(others)
    assert not flat_prior_cause({"base": "linear", "prior": {"slope_sd": 0.5}})

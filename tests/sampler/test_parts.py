"""Single kernels against closed forms."""

import numba
import numpy as np
import pytest
from scipy import stats

from sbart_dist.model.interface import Schedule
from sbart_dist.model.sbart.augmented.engine import AugmentedEngine, Problem
from sbart_dist.model.sbart.augmented.posterior import log_link
from sbart_dist.model.sbart.prior_tilts import draw_frequencies, tree_outputs
from sbart_dist.model.sbart.settings import Settings
from sbart_dist.sampler.augmented.tilt.links import accepted_latent
from sbart_dist.sampler.forest.leaves import solve, weigh_leaves
from sbart_dist.sampler.forest.records import LEAF
from sbart_dist.sampler.forest.spectrum import draw_spectrum
from sbart_dist.sampler.forest.trees import propose_tree
from sbart_dist.sampler.numerics.rng import accepts

ROWS = 40


def small_engine(**settings):
    rng = np.random.default_rng(0)
    unit = rng.random((ROWS, 3))
    problem = Problem(rng.normal(size=ROWS), unit, unit - 0.5, np.arange(3))
    return AugmentedEngine(
        Settings(n_trees=1, base="location_scale", **settings), problem, Schedule(), seed=3
    ), unit


@numba.njit
def walk_without_data(rng, model, shares, first_column, trees, thin):
    """Fills trees[1:] with every thin-th state of the chain that starts at trees[0]."""
    for k in range(1, len(trees)):
        trees[k] = trees[0]
        for _ in range(thin):
            if accepts(rng, propose_tree(rng, model, shares, first_column, trees[k])):
                trees[0] = trees[k]
            trees[k] = trees[0]


def prior_walk(engine, count, thin=100):
    state = engine.state
    trees = np.repeat(state.tilt.trees, count + 1)
    shares = np.cumsum([0.6, 0.3, 0.1])
    walk_without_data(state.rng, state.model, shares, state.predictors.first_column, trees, thin)
    return trees[1:]


def leaf_count_probabilities(depth=0):
    if depth == 4:
        return np.array([0.0, 1.0])
    split, below = 0.95 / (1 + depth) ** 2, leaf_count_probabilities(depth + 1)
    probabilities = split * np.convolve(below, below)
    probabilities[1] += 1 - split
    return probabilities


def test_tree_moves_without_data_recover_the_prior():
    trees = prior_walk(small_engine()[0], 20_000, thin=300)
    leaves = np.bincount(np.minimum((trees["column"] == LEAF).sum(axis=1), 6))[1:]
    expected = leaf_count_probabilities()[1:6]
    assert stats.chisquare(leaves, len(trees) * np.r_[expected, 1 - expected.sum()]).pvalue > 1e-3
    split = trees[trees["column"][:, 0] >= 0]
    assert (
        stats.chisquare(np.bincount(split["column"][:, 0]), len(split) * np.array([0.6, 0.3, 0.1])).pvalue
        > 1e-3
    )
    assert stats.kstest(trees["bandwidth"], stats.expon(scale=0.1).cdf).pvalue > 1e-3
    nested = split[split["column"][:, 1] == split["column"][:, 0]]
    assert stats.kstest(nested["value"][:, 1] / nested["value"][:, 0], "uniform").pvalue > 1e-3


@numba.njit
def log_evidence(tree, predictors, precision, fit, weights, collapsed):
    weigh_leaves(tree, predictors, precision, fit, weights)
    return solve(fit, weights, collapsed)


def test_marginal_likelihood_equals_the_dense_gaussian_formula():
    engine, unit = small_engine(prior={"split_beta": 1.0})
    rng, scratch, leaf_precision = np.random.default_rng(1), engine.state.candidates, 2.5
    row = np.r_[np.arange(ROWS), rng.integers(ROWS, size=60)]  # some rows have rejected points
    basis, residual, precision = rng.normal(size=100), rng.normal(size=100), rng.gamma(3, size=100)
    scratch.collapsed[0, 0, :ROWS] = np.bincount(row, precision * basis**2)
    scratch.collapsed[0, 1, :ROWS] = np.bincount(row, precision * basis * residual)
    without_tree = stats.multivariate_normal(cov=np.diag(1 / precision)).logpdf(residual)
    for tree in prior_walk(engine, 12):
        leaves = np.flatnonzero(tree["column"] == LEAF)
        indicators = np.repeat(tree, len(leaves))
        indicators["value"][:, leaves] = np.eye(len(leaves))
        design = basis[:, None] * tree_outputs(indicators, unit).T[row]
        dense = stats.multivariate_normal(cov=np.diag(1 / precision) + design @ design.T / leaf_precision)
        found = log_evidence(
            tree,
            engine.state.predictors,
            leaf_precision,
            scratch.fits[0],
            scratch.features[0],
            scratch.collapsed[0],
        )
        assert found == pytest.approx(dense.logpdf(residual) - without_tree, abs=2e-4)


@numba.njit
def many_frequencies(rng, model, count):
    return np.array([draw_spectrum(rng, model) for _ in range(count)])


@pytest.mark.parametrize(
    ("kernel", "closed_form"),
    [
        ("squared_exponential", lambda d: np.exp(-(d**2) / 2)),
        ("matern", lambda d: (1 + np.sqrt(3) * d) * np.exp(-np.sqrt(3) * d)),  # kernel_df=3 is smoothness 3/2
        ("exponential", lambda d: np.exp(-d)),
        ("cauchy", lambda d: 1 / (1 + d**2)),
    ],
)
def test_random_features_have_the_kernel_as_covariance(kernel, closed_form):
    state, count, rng = small_engine(kernel=kernel)[0].state, 100_000, np.random.default_rng(0)
    distance = np.array([0, 0.3, 1, 2.5])
    for frequency in (
        many_frequencies(state.rng, state.model, count),
        draw_frequencies(Settings(base="location_scale", kernel=kernel), (count,), rng),
    ):
        features = np.sqrt(2) * np.cos(
            np.outer(frequency, 0.7 + distance) + rng.uniform(0, 2 * np.pi, (count, 1))
        )
        products = features[:, :1] * features
        assert (
            abs(products.mean(axis=0) - closed_form(distance)) < 4 * products.std(axis=0) / count**0.5
        ).all()


@numba.njit
def many_latents(rng, model, r, count):
    out = np.empty((2, count))
    for i in range(count):
        out[0, i], out[1, i] = accepted_latent(rng, model, r)
    return out


@pytest.mark.parametrize("r", [-6.0, -0.8, 1.0])
@pytest.mark.parametrize("df", [None, 1.0, 4.0, 100.0])
def test_latents_are_truncated_draws_of_the_link(df, r):
    state = small_engine(**({"link": "t", "link_df": df} if df else {}))[0].state
    noise = stats.t(df) if df else stats.norm
    latent, _ = many_latents(state.rng, state.model, r, 20_000)
    assert stats.kstest(noise.sf(latent - r) / noise.sf(-r), "uniform").pvalue > 1e-4


@pytest.mark.parametrize("part", ["link", "spectrum"])
def test_kernels_refuse_a_link_or_spectrum_that_they_do_not_know(part):
    engine = small_engine()[0]
    engine.state.model[part], engine.state.model["tilt_from"] = 99, 0
    with pytest.raises(ValueError, match="the sampler has no"):
        engine.iterate(np.zeros(5, bool))


def test_numpy_code_refuses_a_link_or_kernel_that_it_does_not_know():
    unchecked = Settings.model_construct(link="cloglog", kernel="periodic")
    with pytest.raises(AssertionError, match="cloglog"):
        log_link(unchecked, np.zeros(1))
    with pytest.raises(AssertionError, match="periodic"):
        draw_frequencies(unchecked, (1,), np.random.default_rng(0))


@pytest.mark.parametrize("r", [0.01, -2.0, 9.0])
def test_logit_precisions_have_the_polya_gamma_laplace_transform(r):
    state = small_engine(link="logit")[0].state
    _, precision = many_latents(state.rng, state.model, r, 100_000)
    for t in (0.5, 10.0):
        values = np.exp(-t * precision)
        exact = np.cosh(r / 2) / np.cosh(np.sqrt(r**2 / 4 + t / 2))
        assert abs(values.mean() - exact) < 4 * values.std() / len(values) ** 0.5

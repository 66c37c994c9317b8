import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sbart_dist.model.interface import Schedule
from sbart_dist.model.sbart.direct.chain import DirectChain
from sbart_dist.model.sbart.direct.posterior import DirectPosterior
from sbart_dist.model.sbart.settings import Settings
from sbart_dist.sampler.direct.likelihood import base_log_posterior
from sbart_dist.sampler.direct.state import TILE
from sbart_dist.sampler.direct.tilt.joint import joint_log_posterior, pack
from sbart_dist.sampler.numerics.jit import entry_point
from sbart_dist.sampler.numerics.reference import by_reference

ROWS = TILE + 100  # the second tile's gradient must reach the first, through the centring


@entry_point
def log_posterior(state, is_joint, packs):
    reference = by_reference(state)
    end = pack(reference) if packs else 0
    return joint_log_posterior(reference) if is_joint else base_log_posterior(reference, not is_joint), end


@pytest.fixture(scope="module", params=[False, True], ids=["normal", "mixture"])
def mixed(request):
    """A chain on exact, rounded and censored rows with weights, and a factor."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {"a": rng.random(ROWS), "b": rng.random(ROWS), "c": pd.Categorical(np.arange(ROWS) % 15)}
    )
    y = 3 * X["a"].to_numpy() + 2 * (rng.random(ROWS) < X["b"].to_numpy()) + rng.normal(0, 0.6, ROWS)
    kind, weight = np.arange(ROWS) % 4, rng.uniform(0.1, 0.5, ROWS)
    low = np.select([kind == 1, kind == 2], [np.floor(y), y - 1], y)
    high = np.select([kind == 1, kind == 2], [np.floor(y) + 1, np.inf], y)
    prior = {"tilt_beside_network": 1}
    settings = Settings(
        n_trees=18, network=True, mixture=request.param, network_units=8, rejection_penalty=0, prior=prior
    )
    chain = DirectChain(settings, X, low, Schedule(100, 20, 1), 0, high, weight)
    block = chain.advance(120)
    return chain, block, DirectPosterior(settings, chain.context, block.draws), X, low, high, weight


@pytest.mark.parametrize(
    "part",
    [
        "first",
        "first_bias",
        "second",
        "second_bias",
        "output",
        "warps",
        "effects",
        "intercepts",
        "mixture",
        "tilt",
    ],
)
def test_gradients_match_finite_differences(mixed, part):
    state, rng = mixed[0].engine.state, np.random.default_rng(1)
    vectors, is_joint = state.vectors, part == "tilt"
    tilt = slice(state.model["first_tilt"], log_posterior(state, True, True)[1])
    place = tilt if is_joint else mixed[0].engine.base.weights.places[part]
    if place.start == place.stop:
        pytest.skip("this form lacks the part")
    log_posterior(state, is_joint, False)
    gradient, here = vectors.gradient[place].copy(), vectors.position[place].copy()
    # Along the gradient, reweighted at random, so that the slope stands clear of single precision's noise.
    direction = gradient * rng.uniform(0.2, 1, len(here))
    direction *= min(0.1 / (direction @ gradient), 0.02 / np.abs(direction).max())
    ends = []
    for sign in (1, -1, 0):
        vectors.position[place] = here + sign * direction
        ends.append(log_posterior(state, is_joint, False)[0])
    assert (ends[0] - ends[1]) / 2 == pytest.approx(gradient @ direction, rel=0.03)


def test_the_samplers_likelihood_is_that_of_the_stored_densities(mixed):
    chain, _, posterior, X, low, high, weight = mixed
    engine, response, exact = chain.engine, posterior._response, low == high
    engine.state.warmup.plan["tilt_from"] = 10**6  # a draw is then kept just as its likelihood is recorded
    kept, recorded = engine.iterate(np.ones(120, bool))
    draws = chain.named(kept)
    same_slopes = (np.diff(np.c_[draws["coefficient"], draws["scale_coefficient"]] != 0, axis=0) == 0).all(
        axis=1
    )
    posterior = DirectPosterior(Settings(n_trees=18, network_units=8), chain.context, draws)
    density = (
        posterior.density_draws(X[exact], low[exact, None])[..., 0] * response.spread * np.sqrt(2 * np.pi)
    )
    mass = np.diff(posterior.cdf_draws(X[~exact], np.c_[low, high][~exact]))[..., 0]
    expected = np.log(density) @ weight[exact] + np.log(mass) @ weight[~exact]
    assert same_slopes.sum() > 10
    np.testing.assert_allclose(
        recorded["log_likelihood"][1:][same_slopes], expected[1:][same_slopes], atol=0.02
    )


def test_a_censored_normal_mean_matches_quadrature():
    """With all else pinned, the intercept's posterior is one integral."""
    rng = np.random.default_rng(0)
    y, weight = rng.normal(0.5, 1, 30), rng.uniform(0.2, 2, 30)
    low, high = np.minimum(np.floor(y), 1), np.where(y > 1, np.inf, np.floor(y) + 1)
    pinned = {
        "log_sigma_mean": 0,
        "log_sigma_sd": 1e-4,
        "skew_sd": 1e-4,
        "tail_median": 1e-3,
        "tail_log_sd": 1e-4,
    }
    settings = Settings(n_trees=1, y_transform="none", mixture=False, prior=pinned | {"sigma_mu_scale": 1e-6})
    chain = DirectChain(settings, pd.DataFrame(index=range(30)), low, Schedule(300, 4000, 2), 0, high, weight)
    draws = chain.advance(10**4).draws["intercept"]

    grid = np.linspace(-2, 3, 2001)
    density = stats.norm.pdf(grid) * np.prod(
        (stats.norm.cdf(high - grid[:, None]) - stats.norm.cdf(low - grid[:, None])) ** weight, axis=1
    )
    mean = np.average(grid, weights=density)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=density))
    assert draws.mean() == pytest.approx(mean, abs=4 * sd / np.sqrt(2000))
    assert draws.std() == pytest.approx(sd, rel=4 / np.sqrt(2 * 2000))


def test_chains_start_apart():
    X, y = pd.DataFrame({"a": np.linspace(0, 1, 50)}), np.sin(np.arange(50.0))
    engines = [
        DirectChain(Settings(network=True, mixture=False), X, y, Schedule(), seed).engine
        for seed in range(20)
    ]
    positions, places = np.array([e.state.vectors.position for e in engines]), engines[0].base.weights.places
    assert np.median(positions[:, places["first"]].std(axis=0)) > 0.7
    assert positions[:, places["location"]].std() > 0.15
    assert np.std([engine.state.scalars["gamma"] for engine in engines]) > 0.25

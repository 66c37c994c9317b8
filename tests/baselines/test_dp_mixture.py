import io
import json
import os
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import gammaln, multigammaln, softmax

from sbart_dist.baselines.dp_kernels.state import initial_state, make_data
from sbart_dist.baselines.dp_kernels.step import run
from sbart_dist.baselines.dp_mixture import DPMixture
from sbart_dist.data.files import SimulatedFiles
from sbart_dist.data.simulations import Dunson
from sbart_dist.errors import InputError
from sbart_dist.model.interface import Schedule
from sbart_dist.model.preprocessing.table_encoding import Encoding


def fit(X, y, schedule):
    chain = DPMixture().start(X, y, schedule, seed=1)
    draws = chain.advance(schedule.iterations).draws
    return DPMixture().posterior(json.loads(json.dumps(chain.context, allow_nan=False)), draws), draws


def partitions(rows):
    if not rows:
        yield []
    for size in range(len(rows)):
        for others in combinations(rows[1:], size):
            for rest in partitions([row for row in rows[1:] if row not in others]):
                yield [(rows[0], *others), *rest]


def features(clusters, together, alpha, kappa, mean, scale):
    return [clusters, together, alpha, kappa, mean[..., 0], scale[..., 0, 0], scale[..., 1, 0]]


def importance_sample(z, half_covariance, max_clusters, rng, size=100_000):
    """Posterior means and their errors, from prior draws of the base measure and a sum over partitions."""
    d, df = z.shape[1], z.shape[1] + 2
    alpha, kappa = rng.gamma(10, 1, size), rng.gamma(6.01 / 2, 2 / 2.01, size)
    mean = rng.multivariate_normal(np.zeros(d), half_covariance, size)
    scale = stats.wishart(df, half_covariance).rvs(size, random_state=rng)

    def log_marginal(points):
        n, centred, gap = len(points), points - points.mean(axis=0), points.mean(axis=0) - mean
        updated = scale + centred.T @ centred + np.einsum("s,si,sj->sij", kappa * n / (kappa + n), gap, gap)
        determinants = df * np.linalg.slogdet(scale)[1] - (df + n) * np.linalg.slogdet(updated)[1]
        gammas = multigammaln((df + n) / 2, d) - multigammaln(df / 2, d)
        return determinants / 2 + gammas + d / 2 * np.log(kappa / (kappa + n))

    allowed = [p for p in partitions(list(range(len(z)))) if len(p) <= max_clusters]
    terms = {c: np.log(alpha) + gammaln(len(c)) + log_marginal(z[list(c)]) for c in set().union(*allowed)}
    log_joint = np.array([sum(terms[c] for c in p) for p in allowed])
    joint = softmax(log_joint + gammaln(alpha) - gammaln(alpha + len(z)))
    weight = joint.sum(axis=0)
    clusters, together = np.array([(len(p), 1 in p[0]) for p in allowed]).T @ joint / weight
    values = np.array(features(clusters, together, alpha, kappa, mean, scale))
    expected = values @ weight
    return expected, np.sqrt((values - expected[:, None]) ** 2 @ weight**2)


@pytest.mark.parametrize(("d", "max_clusters"), [(2, 4), (5, 2)])
def test_the_chain_agrees_with_importance_sampling_on_four_rows(d, max_clusters):
    rng = np.random.default_rng(3)
    z = rng.normal(size=(4, d)) * 0.7
    z[1] = z[0] + 0.2
    half_covariance = (np.eye(d) + 0.4) / 4
    expected, error = importance_sample(z, half_covariance, max_clusters, rng, size=40_000)

    data = make_data(z, half_covariance)
    state, clusters, trace = initial_state(data, max_clusters + 1), np.zeros(3, np.int64), []
    for _ in range(20_000):
        run(data, state, clusters, rng)
        alpha, kappa, mean, scale = (array.copy() for array in state.base)
        trace.append(features(clusters[-1], state.labels[0] == state.labels[1], *alpha, *kappa, mean, scale))
    batches = np.reshape(trace, (50, 400, -1)).mean(axis=1)
    scores = (batches.mean(axis=0) - expected) / np.hypot(stats.sem(batches), error)
    assert np.abs(scores).max() < 4.5, scores


def test_the_density_is_the_joint_mixture_conditioned_on_x():
    data = Dunson(n=200, p=2, n_test=3).load(0, seed=1)
    posterior, draws = fit(data.X, data.y, Schedule(200, 1, 1))
    x = Encoding.fit(data.X).transform(data.X_test).standard
    grid = np.linspace(-8, 9, 4001)
    points = np.array([[(*row, y) for y in (grid - data.y.mean()) / data.y.std()] for row in x])
    joint = np.zeros(points.shape[:2])
    for weight, mean, packed in zip(draws["weight"][0], draws["mean"][0], draws["whitener"][0], strict=True):
        if weight > 0:
            whitener = np.zeros((3, 3))
            whitener[np.tril_indices(3)] = packed
            joint += weight * stats.multivariate_normal(mean, np.linalg.inv(whitener.T @ whitener)).pdf(
                points
            )
    expected = joint / np.trapezoid(joint, grid)[:, None]
    np.testing.assert_allclose(posterior.density(data.X_test, grid), expected, atol=1e-4)


def test_the_posteriors_summaries_agree_with_each_other():
    data = Dunson(n=200, p=2, n_test=5).load(0, seed=1)
    posterior, _ = fit(data.X, 1e6 * data.y, Schedule(200, 40, 2))
    X, y, grid = data.X_test, 1e6 * data.y_test, 1e6 * np.linspace(-4, 5, 2001)
    density = posterior.density(X, grid)
    np.testing.assert_allclose(posterior.density_draws(X, grid).mean(axis=0), density, atol=1e-15)
    np.testing.assert_allclose(posterior.log_density(X, y), np.log(posterior.density(X, y[:, None])[:, 0]))
    np.testing.assert_allclose(posterior.mean(X), np.trapezoid(density * grid, grid), atol=3e3)
    levels = np.tile([0.01, 0.5, 0.9], (5, 1))
    np.testing.assert_allclose(posterior.cdf(X, posterior.quantiles(X, levels)), levels, atol=2e-3)
    assert np.isfinite(posterior.log_density(X, y + 1e12)).all()


def test_a_run_in_restored_parts_equals_the_run_in_one():
    data, schedule = Dunson(n=80, p=2).load(0, seed=1), Schedule(10, 12, 3)
    whole = DPMixture().start(data.X, data.y, schedule, seed=7).advance(1000)
    chain, parts = DPMixture().start(data.X, data.y, schedule, seed=7), []
    for length in (4, 9, 0, 11, 1000):
        parts.append(chain.advance(length))
        np.savez(saved := io.BytesIO(), **chain.snapshot())
        chain = DPMixture().start(data.X, data.y, schedule, seed=7)
        chain.restore(np.load(io.BytesIO(saved.getvalue())))
    for group, arrays in enumerate(whole):
        for name, array in arrays.items():
            np.testing.assert_array_equal(np.concatenate([part[group][name] for part in parts]), array)


def test_tied_missing_and_collinear_columns_do_not_collapse_a_cluster():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"group": rng.choice(list("abc"), 300), "u": rng.random(300), "v": rng.random(300)})
    X["sum"] = X["u"] + X["v"]
    X["gappy"] = X["u"].where(X["v"] > 0.2)
    y = np.round(6 * (X["group"] == "a") + rng.normal(0, 1.5, 300)).to_numpy()
    posterior, _ = fit(X, y, Schedule(600, 50, 2))
    assert np.abs(posterior.mean(X) - 6 * (X["group"] == "a")).mean() < 1


def test_more_columns_than_rows_are_refused():
    data = Dunson(n=20, p=30).load(0, seed=1)
    with pytest.raises(InputError, match="30 columns and 20 rows"):
        fit(data.X, data.y, Schedule())


@pytest.mark.skipif(not os.environ.get("SBART_DATA"), reason="SBART_DATA does not name the benchmark data")
@pytest.mark.parametrize(("p", "dpcdensity_tv"), [(5, 0.311), (20, 0.497)])
def test_it_is_within_a_tenth_of_dpcdensity(p, dpcdensity_tv):
    distances = []
    for replication in range(5):
        data = SimulatedFiles("dunson", p).load(replication, seed=0)
        density = fit(data.X, data.y, Schedule(400, 50, 8))[0].density(data.X_test, data.grid)
        distances.append(np.trapezoid(np.abs(density - data.truth), data.grid).mean())
    assert np.mean(distances) < 1.1 * dpcdensity_tv

"""Fits to outcomes and rows as they really come, each against its known answer."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sbart_dist import InputError, SBARTDensity
from sbart_dist.report import plot_densities
from sbart_dist.report.plots.survival import plot_survival

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

N = 500
X = np.random.default_rng(0).random((N, 2))
ENDS = np.array([[0.15, 0.5], [0.85, 0.5]])


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def quick(**settings):
    return SBARTDensity(**{"n_trees": 10, "chains": 1, "warmup": 150, "draws": 100, "thin": 1} | settings)


@pytest.mark.parametrize(("rate", "settings"), [(0.9, {}), (0.15, {"lower": 0})])
def test_counts_are_predicted_as_counts_despite_an_imputed_mean(rng, rate, settings):
    y = rng.poisson(rate, N).astype(float)
    y[0] = y.mean()
    model = quick(**settings).fit(X, y)
    chances = model.predict_probability(X[:60], [0, 1, 2]).mean(axis=0)
    np.testing.assert_allclose(chances, [np.mean(y == k) for k in range(3)], atol=0.04)
    assert model.predict_exceedance(X[:60], 0).mean() == pytest.approx(1 - chances[0])
    assert model.predict(X[:60]).mean() == pytest.approx(y.mean(), rel=0.15)
    samples = model.sample(X[:60], 50)
    assert samples.min() == 0 and (samples % 1 == 0).all() and model.point_masses_ == []


def test_the_chance_of_no_cost_has_predictors_of_its_own(rng, tmp_path):
    cost = np.where(rng.random(N) < 0.3 + 0.6 * X[:, 0], 0, rng.lognormal(5 + 2 * X[:, 1], 0.5))
    quick(draws=60).fit(X, cost).save(tmp_path)
    model = SBARTDensity.load(tmp_path).set_params(warm_start=True, draws=100).fit(X, cost)
    assert model.posterior_.identical(quick().fit(X, cost).posterior_)
    zero = 0.3 + 0.6 * ENDS[:, 0]
    np.testing.assert_allclose(model.predict_probability(ENDS, 0), zero, atol=0.12)
    np.testing.assert_allclose(model.predict(ENDS), (1 - zero) * np.exp(6.125), rtol=0.4)
    lower, upper = model.probability_band(ENDS, [0])
    assert lower[1] > upper[0] and model.predict_cdf(ENDS, [-1e-9]).max() == 0
    assert model.importance()["effect"].min() > 0.05
    labels = [
        text.get_text()
        for text in plot_densities(model, X=pd.DataFrame(ENDS, columns=["x0", "x1"])).axes[1].texts
    ]
    assert labels == [f"{model.predict_probability(ENDS, 0)[1]:.0%}"]


def test_top_coded_values_and_heaps_get_their_probability(rng):
    income = np.minimum(rng.normal(50 + 30 * X[:, 0], 10), 75.5)
    model = quick().fit(X, income)
    np.testing.assert_allclose(
        model.predict_probability(ENDS, 75.5), stats.norm.sf(75.5, 50 + 30 * ENDS[:, 0], 10), atol=0.08
    )
    assert model.point_masses_ == [75.5] and model.sample(ENDS, 200).max() == 75.5

    hours = np.where(rng.random(N) < 0.2 + 0.5 * X[:, 0], 40, rng.normal(35, 8, N).round())
    chances = quick().fit(X, hours).predict_probability(ENDS, [39, 40])
    np.testing.assert_allclose(chances[:, 1], 0.23 + 0.48 * ENDS[:, 0], atol=0.12)
    np.testing.assert_allclose(chances[:, 0] / (1 - chances[:, 1]), 0.046, atol=0.02)


def test_censored_lifetimes_give_the_true_survival_and_hazard(rng):
    life, end = rng.weibull(2, N) * (1 + X[:, 0]), rng.uniform(0, 2.5, N)
    y, upper = np.minimum(life, end), np.where(life <= end, life, np.inf)
    model = quick().fit(X, y, y_upper=upper)
    times, scale = np.array([0.5, 1.0, 1.4]), 1 + ENDS[:, :1]
    np.testing.assert_allclose(
        model.predict_survival(ENDS, times), np.exp(-((times / scale) ** 2)), atol=0.09
    )
    hazard = model.predict_hazard(ENDS, times)
    np.testing.assert_allclose(hazard, 2 * times / scale**2, rtol=0.45)
    for curve, (low, high) in (
        (hazard, model.hazard_band(ENDS, times)),
        (model.predict_survival(ENDS, times), model.survival_band(ENDS, times)),
    ):
        assert ((low < curve) & (curve < high)).all()
    assert stats.kstest(model.pit(X, y, upper), "uniform").pvalue > 0.01
    assert len(plot_survival(model).axes[0].lines) == 6


def test_weights_shift_the_fit_whatever_their_scale(rng):
    y = rng.normal(size=N)
    weight = np.where(y > 0, 3.3, 1.1)
    means = [quick().fit(X, y, sample_weight=scale * weight).predict(X[:60]).mean() for scale in (1, 1024)]
    np.testing.assert_allclose(means, np.average(y, weights=weight), atol=0.08)


def test_repeated_rows_score_as_the_rows_themselves_do(rng):
    y = 2 * X[:, 0] + rng.normal(0, 0.5, N)
    for rows in (np.arange(200).repeat(2), rng.integers(200, size=200)):
        assert quick().fit(X[rows], y[rows]).score(X[200:], y[200:]) > -0.9  # the truth has -0.73


@pytest.mark.parametrize(
    ("settings", "keywords", "message"),
    [
        ({}, {"y_upper": X[:, 0] - 1}, "'y_upper' is below 'y'"),
        ({}, {"y_upper": np.full(N, np.nan)}, "'y_upper' is missing"),
        ({}, {"y_upper": np.inf}, "censored on the same side in every row"),
        ({}, {"y_upper": [1, 2]}, "y_upper has 2"),
        ({}, {"sample_weight": X[:, 1] - 0.5}, "'sample_weight' is negative"),
        ({}, {"sample_weight": np.zeros(N)}, "is zero in every row"),
        ({"base": "linear"}, {"y_upper": X[:, 0] + 1}, "censoring needs base=network"),
        ({"base": "linear"}, {"sample_weight": X[:, 1]}, "weighting rows needs base=network"),
        ({"y_step": 0}, {}, "y_step"),
    ],
)
def test_bad_intervals_and_weights_are_refused(settings, keywords, message):
    with pytest.raises(InputError, match=message):
        quick(**settings).fit(X, X[:, 0], **keywords)


@pytest.fixture(scope="module")
def sites():
    """y is 4 dose, plus an effect of sd 2 for each site, plus noise of sd 0.5. Every 50th is masked."""
    rng = np.random.default_rng(2)
    effect, site = rng.normal(0, 2, 20), rng.integers(20, size=N)
    frame = pd.DataFrame({"dose": X[:, 0], "site": pd.array([f"{code:04}" for code in site], "string")})
    y = 4 * X[:, 0] + effect[site] + rng.normal(0, 0.5, N)
    y[::50] = -9999
    with (
        pytest.warns(UserWarning, match="'site' holds digits as text"),
        pytest.warns(match="Dropped 10 of 500"),
    ):
        return quick().fit(frame, np.ma.masked_equal(y, -9999)), effect


def test_what_a_row_leaves_unknown_is_averaged_over(sites):
    model, effect = sites
    new = pd.DataFrame({"dose": [0.5, 0.5, np.nan], "site": ["0003", "unseen", "0003"]})
    with pytest.warns(UserWarning, match="Column"):
        summary, alone = model.predict_summary(new), model.predict_summary(new[1:2])
    np.testing.assert_allclose(summary["mean"], 2 + np.array([effect[3], effect.mean(), effect[3]]), atol=0.3)
    np.testing.assert_allclose(summary["sd"], np.hypot(0.5, [0, effect.std(), 4 / 12**0.5]), rtol=0.2)
    np.testing.assert_allclose(alone.iloc[0], summary.iloc[1], rtol=1e-5)


def test_far_rows_are_flagged_and_their_summaries_agree(sites):
    new = pd.DataFrame({"dose": [0.5, 5, 999, -1e9], "site": "0003"})
    assert sites[0].outside_range(new).tolist() == [False, True, True, True]
    with pytest.warns(UserWarning, match="'dose' has values outside its training range"):
        rows = sites[0].predict_summary(new)
    assert np.isfinite(rows).all(axis=None) and rows["mean"].between(rows["q0.05"], rows["q0.95"]).all()
    assert (rows["sd"] > (rows["q0.95"] - rows["q0.05"]) / 6.4).all()  # Chebyshev's bound


def test_scores_agree_with_samples_and_with_arviz(sites):
    model, (frame, y) = sites[0], sites[0].training_data_
    draws = model.sample(frame[:5], 20_000)
    crps = (
        np.abs(draws - y.to_numpy()[:5, None]).mean(axis=1) - np.abs(draws - draws[:, ::-1]).mean(axis=1) / 2
    )
    np.testing.assert_allclose(model.crps(frame[:5], y[:5]), crps, atol=0.015)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz

        loo = arviz.loo(model.to_arviz())
    assert loo["elpd_loo"] + loo["p_loo"] == pytest.approx(model.log_density(frame, y).sum(), abs=0.01)
    assert 10 < loo["p_loo"] < 60  # 20 sites, a slope and a spread


def test_a_wild_outcome_and_a_missing_code_are_pointed_out(rng):
    y, age = 20 + 10 * X[:, 0] + rng.normal(size=N), np.r_[-999, rng.integers(18, 80, N - 1)]
    with pytest.warns(UserWarning) as caught:
        model = quick().fit(np.c_[X[:, 0], age], np.r_[1e9, y[1:]])
    said = " ".join(str(warning.message) for warning in caught)
    assert "1000000000" in said and "'x1' holds -999" in said
    with pytest.warns(UserWarning, match="fitted without feature names"):
        means = model.predict(pd.DataFrame({"dose": [0.1, 0.9], "age": 40}))
    np.testing.assert_allclose(means, [21, 29], atol=0.7)


@pytest.mark.parametrize("seed", range(2))
def test_very_little_noise_is_resolved_with_light_tails(seed, rng):
    X, sd = rng.random((400, 3)), 1e-3
    y = X @ [1, 2, 3] + rng.normal(0, sd, len(X))
    model = quick(warmup=500, random_state=seed).fit(X[:300], y[:300])
    assert model.crps(X[300:], y[300:]).mean() < 1.5 * sd / np.sqrt(np.pi)  # the truth's, times 1.5

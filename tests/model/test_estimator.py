"""What a fitted estimator says, checked against a known truth and against its own density."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import cumulative_trapezoid, trapezoid
from sklearn.exceptions import ConvergenceWarning

from sbart_dist import InputError, SBARTDensity

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

TINY = {"n_trees": 5, "base_trees": 3, "chains": 2, "warmup": 20, "draws": 10, "thin": 1}
NEW = pd.DataFrame({"dose": [0.2, 0.8], "group": ["split", "single"], "noise": 0.5}, index=["p", "q"])
GRID = np.linspace(-8, 12, 2001)


@pytest.fixture(scope="module")
def data():
    """y is 3 dose plus noise, and in the group "split" it lies 1.5 above or below that."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {"dose": rng.random(400), "group": rng.choice(["single", "split"], 400), "noise": rng.random(400)}
    )
    y = 3 * X["dose"] + (X["group"] == "split") * rng.choice([-1.5, 1.5], 400) + rng.normal(0, 0.4, 400)
    return X, y.rename("effect")


@pytest.fixture(scope="module")
def model(data):
    return SBARTDensity(20, chains=2, warmup=500, draws=100, thin=3).fit(*data)


def test_the_density_is_near_the_truth_and_every_summary_agrees_with_it(model):
    density = model.predict_density(NEW, GRID)
    truth = [stats.norm([[-0.9], [2.1]], 0.4).pdf(GRID).mean(axis=0), stats.norm(2.4, 0.4).pdf(GRID)]
    assert trapezoid(np.abs(density - truth), GRID).max() < 0.45  # one normal for the split group gives 0.9
    cdf = model.predict_cdf(NEW, GRID)
    np.testing.assert_allclose(cumulative_trapezoid(density, GRID, initial=0), cdf, atol=5e-3)
    np.testing.assert_allclose(model.predict_exceedance(NEW, GRID[900]), 1 - cdf[:, 900], atol=1e-6)
    np.testing.assert_allclose(
        model.log_density(NEW, GRID[[900, 1000]]), np.log(density[[0, 1], [900, 1000]]), atol=1e-3
    )

    summary = model.predict_summary(NEW, [0.05, 0.95])
    mean = trapezoid(density * GRID, GRID)
    assert summary.index.tolist() == ["p", "q"] and list(summary) == ["mean", "sd", "q0.05", "q0.95"]
    np.testing.assert_allclose(model.predict(NEW), mean, atol=0.01)
    np.testing.assert_allclose(summary["sd"] ** 2, trapezoid(density * GRID**2, GRID) - mean**2, rtol=0.05)
    np.testing.assert_allclose(model.predict_interval(NEW), summary[["q0.05", "q0.95"]])
    quantiles = model.predict_quantiles(NEW, [0.1, 0.5, 0.9])
    np.testing.assert_allclose(model.predict_cdf(NEW, quantiles), [[0.1, 0.5, 0.9]] * 2, atol=3e-3)


def test_a_highest_density_region_follows_the_modes(model):
    regions = model.predict_region(NEW, 0.8)
    assert [len(region) for region in regions] == [2, 1]
    for k, region in enumerate(regions):
        row, ends = NEW.iloc[[k]], region.ravel()
        assert np.diff(model.predict_cdf(row, ends).reshape(-1, 2)).sum() == pytest.approx(0.8, abs=0.005)
        heights = model.predict_density(row, ends)
        np.testing.assert_allclose(heights, heights.mean(), rtol=0.02)


def test_samples_follow_the_distribution_and_the_seed(model):
    samples = model.sample(NEW, 2000, random_state=1)
    for uniform in model.predict_cdf(NEW, samples):
        assert stats.kstest(uniform, "uniform").pvalue > 1e-3
    np.testing.assert_array_equal(model.sample(NEW, 3, random_state=2), model.sample(NEW, 3, random_state=2))
    programs = [SBARTDensity.from_record(model.record_) for _ in range(2)]
    first, again = (np.array([each.sample(NEW, 3), each.sample(NEW, 3)]) for each in programs)
    assert (first == again).all() and (first[0] != first[1]).all()
    assert not np.array_equal(model.sample(NEW, 3), model.sample(NEW, 3, random_state=1))


def test_bands_are_quantiles_of_the_draws(model):
    draws = model.density_draws(NEW, GRID)
    assert dict(draws.sizes) == {"chain": 2, "draw": 100, "row": 2, "y": len(GRID)}
    flat = draws.to_numpy().reshape(200, 2, -1)
    np.testing.assert_allclose(flat.mean(axis=0), model.predict_density(NEW, GRID), atol=1e-6)
    np.testing.assert_allclose(model.density_band(NEW, GRID, 0.8), np.quantile(flat, [0.1, 0.9], axis=0))
    means = trapezoid(flat * GRID, GRID)
    np.testing.assert_allclose(model.mean_band(NEW, 0.8), np.quantile(means, [0.1, 0.9], axis=0), atol=0.02)
    quartiles = GRID[(cumulative_trapezoid(flat, GRID, initial=0) < 0.25).sum(axis=-1)][..., None]
    expected = np.quantile(quartiles, [0.1, 0.9], axis=0)
    np.testing.assert_allclose(model.quantile_band(NEW, [0.25], 0.8), expected, atol=0.02)


def test_importance_is_by_the_user_s_names(model):
    effect = model.importance()["effect"]
    assert effect.index.tolist() == model.feature_names_in_.tolist() == ["dose", "group", "noise"]
    assert min(effect["dose"], effect["group"]) > 3 * effect["noise"]
    assert model.feature_importances_.argmin() == 2
    assert model.feature_importances_.sum() == pytest.approx(1)


def test_arviz_reads_the_posterior(model):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz

    summary = arviz.summary(model.posterior_, var_names=["gamma", "coefficient"], round_to=8)
    assert summary.loc["gamma", "mean"] == pytest.approx(float(model.posterior_["gamma"].mean()), abs=1e-5)
    assert "coefficient[dose]" in summary.index


def test_a_row_s_answer_depends_on_nothing_but_the_row(data):
    X, y = data
    model = SBARTDensity(**TINY, summary_draws=7).fit(X, y)
    many = pd.concat([X] * 3).iloc[:, ::-1].assign(unrelated="text")
    alone = model.predict_quantiles(X.iloc[[399]], [0.1, 0.9])
    together = model.set_params(n_jobs=2).predict_quantiles(many, [0.1, 0.9])
    np.testing.assert_allclose(together[399::400], np.repeat(alone, 3, axis=0), rtol=1e-7)
    assert not np.allclose(model.set_params(summary_draws=None).predict_quantiles(X[399:], [0.1, 0.9]), alone)


def test_the_seed_alone_decides_the_draws(data):
    def gamma(**changes):
        return SBARTDensity(**TINY | changes).fit(*data).posterior_["gamma"].to_numpy()

    first = gamma()
    np.testing.assert_array_equal(gamma(n_jobs=2, chains=3)[:2], first)
    assert not np.array_equal(first[0], first[1]) and not np.array_equal(gamma(random_state=1), first)


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_rescaling_y_rescales_the_answer(data, factor):
    X, y = data
    plain, scaled = (SBARTDensity(**TINY).fit(X, values) for values in (y, y * factor))
    np.testing.assert_allclose(scaled.predict_summary(NEW) / factor, plain.predict_summary(NEW), rtol=1e-4)
    assert scaled.score(X, y * factor) == pytest.approx(plain.score(X, y) - np.log(factor))


def test_bounds_hold_all_the_mass(data):
    X, y = data
    model = SBARTDensity(**TINY, lower=0, upper=1).fit(X, stats.rankdata(y) / len(y))
    assert model.predict_cdf(NEW, [0, 1]).tolist() == [[0, 1]] * 2
    assert not model.predict_density(NEW, [-0.01, 1.01]).any()
    values = np.r_[model.sample(NEW, 500).ravel(), np.concatenate(model.predict_region(NEW, 0.99)).ravel()]
    assert values.min() >= 0 and values.max() <= 1
    with pytest.raises(InputError, match="'effect' is below lower=0"):
        model.fit(X, y)


def test_an_untidy_table_is_fitted_with_a_warning_for_all_that_is_left_out(data):
    X, y = data
    X = X.assign(dose=X["dose"].mask(X.index % 7 == 0), site="Bern", id=X.index)
    with pytest.warns(UserWarning) as caught:
        model = SBARTDensity(**TINY).fit(X, y.mask(X.index < 3))
    said = " ".join(str(warning.message) for warning in caught)
    assert "3 of 400 rows" in said and "'site' is ignored" in said and "'id' is ignored" in said
    assert np.isfinite(model.score(X, y.mask(X.index < 3)))
    with pytest.warns(UserWarning, match="'group' has levels.*'other'"):
        assert np.isfinite(model.predict(NEW.assign(group="other", dose=np.nan))).all()


def test_without_a_usable_predictor_the_density_is_marginal(data):
    with pytest.warns(UserWarning):
        model = SBARTDensity(**TINY).fit(np.ones((400, 1)), data[1])
    np.testing.assert_allclose(model.predict([[1.0], [2.0]]), data[1].mean(), atol=0.4)


def test_chains_that_are_too_short_say_what_to_change(data):
    with pytest.warns(ConvergenceWarning) as caught:
        SBARTDensity(**TINY).fit(*data)
    assert any("Multiply warmup and thin by" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    "bad",
    [
        {"n_trees": 0},
        {"link": "probbit"},
        {"prior": {"gama_sd": 1}},
        {"chains": 0},
        {"thin": 1.5},
        {"n_jobs": 0},
    ],
)
def test_a_bad_setting_is_refused_by_name(data, bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        SBARTDensity(**bad).fit(*data)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda model: model.predict_quantiles(NEW, [50]), "between 0 and 1"),
        (lambda model: model.predict_interval(NEW, 95), "coverage"),
        (lambda model: model.predict_density(NEW, np.ones((3, 2))), "shape"),
        (lambda model: model.log_density(NEW, [1.0]), "2 rows but y has 1"),
        (lambda model: model.predict(NEW[:0]), "no rows"),
        (lambda model: model.predict(NEW.drop(columns="dose")), "'dose'"),
    ],
)
def test_a_bad_question_is_refused(model, ask, message):
    with pytest.raises(InputError, match=message):
        ask(model)

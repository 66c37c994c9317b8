"""A fit's check against its training data: it catches what the first rules got wrong, and passes sound fits."""

import warnings

import numpy as np
import pandas as pd
import pytest
from ordinary_outcomes import differences, make_outcome
from scipy import stats

from sbart_dist import MisfitWarning, SBARTDensity
from sbart_dist.report.plots.check import plot_check

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning", "error::sbart_dist.MisfitWarning"
)

N = 800
X = np.random.default_rng(0).random((N, 2))


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def quick(**settings):
    short = {"n_trees": 10, "network": False, "chains": 1, "warmup": 200, "draws": 30, "thin": 3}
    return SBARTDensity(**short | settings)


def test_a_fee_among_mostly_zero_costs_is_found_and_its_loss_is_caught(rng, tmp_path):
    kind = rng.random(N)
    cost = np.select([kind < 0.88, kind < 0.92], [0, 499.99], rng.lognormal(6.5, 0.7, N))
    with pytest.warns(MisfitWarning, match=r"share at 499.99 .* Try point_masses=\[0,499.99\]"):
        first = quick(outcome_rules=1).fit(X, cost)
    first.save(tmp_path)
    pd.testing.assert_frame_equal(SBARTDensity.load(tmp_path).check(), first.check())
    assert len(plot_check(first).axes[0].texts) == len(first.check())

    assert quick().fit(X, cost).point_masses_ == [0, 499.99]
    with pytest.warns(MisfitWarning):
        missed = quick(point_masses=[0]).fit(X, cost)
    assert missed.predict(X).mean() == pytest.approx(cost.mean(), abs=3 * cost.std() / N**0.5)
    assert missed.predict_quantiles(X[:1], [0.995])[0, 0] < 2 * cost.max()


def test_the_mean_stays_sane_when_a_spike_is_not_a_tie(rng):
    y = np.where(rng.random(N) < 0.4, rng.normal(500, 0.01, N), rng.lognormal(6.5, 0.7, N))
    with pytest.warns(MisfitWarning, match="nearly coincide"):
        model = quick().fit(X, y)
    assert model.predict(X).mean() == pytest.approx(y.mean(), rel=0.5)


def test_a_pareto_tail_is_right_and_a_far_quantile_comes_with_a_warning(rng):
    y = stats.pareto(2).rvs(N, random_state=rng)
    for settings in ({}, {"lower": 0}):
        model = quick(**settings).fit(X, y)
        with pytest.warns(UserWarning, match="can settle quantiles only from"):
            quantiles = model.predict_quantiles([[0.5, 0.5]], [0.5, 0.999])[0]
        assert quantiles[0] == pytest.approx(2**0.5, rel=0.1) and 31.6 / 3 < quantiles[1] < 31.6 * 3


def test_a_mean_that_censoring_hides_is_called_unsettled(rng):
    life = rng.exponential(1, N)
    model = quick().fit(X, np.minimum(life, 0.7), y_upper=np.where(life < 0.7, life, np.inf))
    assert model.check().loc["mean", "verdict"] == "unsettled"
    with pytest.warns(UserWarning, match="cannot settle the mean.* above 0.7"):
        model.predict(X[:1])


def test_values_under_a_detection_limit_are_positive(rng):
    level = np.exp(2 * X[:, 0] + rng.normal(0, 0.8, N))
    rows = {"y": np.where(level < 2.5, -np.inf, level), "y_upper": np.maximum(level, 2.5)}
    assert quick().fit(X, **rows).predict_cdf(X, [0]).max() == 0
    with pytest.warns(MisfitWarning, match="try lower=0"):
        quick(outcome_rules=1).fit(X, **rows)


def test_the_check_is_of_the_weighted_rows(rng):
    y = rng.normal(size=N)
    weight = np.where(y > 0, 300, 100)
    table = quick().fit(X, y, weight, weight_kind="survey").check()
    assert table.loc["mean", "observed"] == pytest.approx(np.average(y, weights=weight))
    effective = weight.sum() ** 2 / (weight**2).sum()
    width = table.loc["mean", "upper"] - table.loc["mean", "lower"]
    assert width == pytest.approx(2 * 2.58 * table.loc["sd", "observed"] / effective**0.5, rel=0.3)


def test_a_table_of_counts_is_checked_as_its_observations(rng):
    dose = np.arange(6.0)
    died = rng.binomial(80, stats.norm.cdf(dose - 3, scale=2))
    model = quick().fit(dose.repeat(2)[:, None], [1, 0] * 6, np.c_[died, 80 - died].ravel())
    share = model.check().loc["share at 1"]
    assert share["observed"] == pytest.approx(died.sum() / 480) and share["upper"] - share["lower"] < 0.15


def test_a_rare_flag_has_its_share_of_the_importance(rng):
    table = pd.DataFrame({"a": rng.normal(size=N), "flag": np.arange(N) % 80 == 7})
    effect = quick().fit(table, table["a"] + 10 * table["flag"] + rng.normal(size=N)).importance()["effect"]
    assert effect["flag"] == pytest.approx(2 * (2 * 0.0125 * 0.9875), rel=0.2)  # densities with no overlap


@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(k, marks=pytest.mark.slow) for k in range(12, 300))]
)
def test_a_fit_to_an_ordinary_outcome_is_near_its_sample_or_warns(seed):
    outcome = make_outcome(seed, sizes=(200, 400) if seed < 12 else (200, 500, 1000))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = quick().fit(outcome.X, outcome.low, outcome.weight, outcome.high)
        found = differences(model, outcome)
    assert not found or any(warning.category is MisfitWarning for warning in caught), outcome.parts

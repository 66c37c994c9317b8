"""`average` and `contrast`, against what the rows' own draws give when averaged by hand."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning

from sbart_dist import InputError, SBARTDensity

ROWS = 200
RNG = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "z": RNG.integers(2, size=ROWS),
        "age": RNG.random(ROWS),
        "level": RNG.choice(["low", "high"], ROWS),
        "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(RNG.integers(365, size=ROWS), "D"),
    }
)
Y = RNG.normal(2 * X.z + 3 * X.age, 0.5)
SOME = X[:30]
OUTCOMES = {
    "continuous": (Y, {}),
    "counts": (RNG.poisson(np.exp(Y / 3)), {}),
    "point mass": (np.where(RNG.random(ROWS) < 0.4, 0, np.exp(Y / 3)), {}),
    "censored": (np.minimum(Y, 4), {"y_upper": np.where(Y > 4, np.inf, Y)}),
}


def fit(X, y, settings=None, **arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        model = SBARTDensity(10, chains=2, warmup=150, draws=20, thin=2, **settings or {})
        return model.fit(X, y, **arguments)


@pytest.fixture(scope="module")
def model():
    return fit(X, Y)


@pytest.fixture(scope="module", params=[*OUTCOMES, "paper"])
def any_model(request, model):
    if request.param == "paper":
        return fit(X, Y, {"base": "linear"})
    y, arguments = OUTCOMES[request.param]
    return model if request.param == "continuous" else fit(X, y, **arguments)


def pooled(draws):
    return draws.to_numpy().reshape(-1, *draws.shape[2:])


def test_each_kind_is_of_the_weighted_average_of_the_rows_distributions(any_model):
    weights, rows, grid = np.arange(30.0), SOME.assign(z=1), np.linspace(0, 6, 9)
    cdf = np.average(pooled(any_model.cdf_draws(rows, grid)), 1, weights)
    expected = {
        "mean": ({}, np.average(pooled(any_model.mean_draws(rows)), 1, weights)[:, None]),
        "density": ({"grid": grid}, np.average(pooled(any_model.density_draws(rows, grid)), 1, weights)),
        "cdf": ({"grid": grid}, cdf),
        "survival": ({"grid": grid}, 1 - cdf),
        "exceedance": ({"threshold": grid[3]}, 1 - cdf[:, [3]]),
    }
    for kind, (points, values) in expected.items():
        table, draws = any_model.average(
            SOME, {"z": 1}, kind=kind, sample_weight=weights, return_draws=True, **points
        )
        np.testing.assert_allclose(draws, values, atol=1e-5)
        np.testing.assert_allclose(table.estimate, values.mean(axis=0), atol=1e-5)


def test_a_quantile_is_where_the_averaged_distribution_function_reaches_its_level(any_model):
    levels = np.array([0.02, 0.3, 0.5, 0.9])
    draws = any_model.average(SOME, kind="quantile", level=levels, return_draws=True)[1].to_numpy()
    for draw in (0, 17, 39):
        at = pooled(any_model.cdf_draws(SOME, draws[draw]))[draw].mean(axis=0)
        below = pooled(any_model.cdf_draws(SOME, draws[draw] - 1e-3))[draw].mean(axis=0)
        assert (below < levels + 0.002).all() and (levels - 0.002 < at).all()
    if any_model.point_masses_ == [0] and any_model.training_data_[1].mod(1).any():
        assert (draws[:, 0] == 0).all()
    if not any_model.training_data_[1].mod(1).any():
        assert not (draws % 1).any()


def test_predictive_draws_follow_each_draws_distribution(any_model):
    pytest.importorskip("arviz")
    new = any_model.to_arviz().posterior_predictive.y
    thresholds = np.quantile(any_model.training_data_[1], [0.2, 0.5, 0.8])
    chances = any_model.cdf_draws(X, thresholds)
    errors = (new.to_numpy()[..., None] <= thresholds) - chances.to_numpy()
    assert np.abs(errors.mean(axis=(0, 1, 2))).max() < 4 * 0.5 / np.sqrt(new.size)
    assert np.mean(errors**2) == pytest.approx(float((chances * (1 - chances)).mean()), rel=0.1)


def test_arviz_checks_run(model):
    arviz = pytest.importorskip("arviz")
    data = model.to_arviz()
    np.testing.assert_array_equal(data.observed_data.y, Y)
    assert abs(np.mean(arviz.loo_pit(data, y="y")) - 0.5) < 0.1


def test_a_contrast_finds_the_effect_and_compares_within_draws(model):
    table, draws = model.contrast(X, "z", (0, 1), interval=0.999, return_draws=True)
    assert list(table) == ["contrast", "estimate", "lower", "upper"]
    assert table.lower[0] < 2 < table.upper[0] < table.lower[0] + 1
    both = model.average(at={"z": [0, 1]}, return_draws=True)[1].to_numpy()
    np.testing.assert_allclose(draws[:, 0], both[:, 1] - both[:, 0])
    ratio = model.contrast(X.drop(columns="z"), "z", (0, 1), ratio=True)
    assert ratio.estimate[0] == pytest.approx(np.median(both[:, 1] / both[:, 0]))


def test_every_line_is_the_answer_to_its_labels(model):
    rows = SOME.assign(site=["a", "b", None] * 10)
    asked = {"kind": "quantile", "level": [0.2, 0.8]}
    table = model.contrast(rows, "age", (0.2, 0.5, 0.7), at={"level": ["low", "high"]}, by="site", **asked)
    assert list(table)[:4] == ["site", "level (at)", "contrast", "level"] and len(table) == 3 * 2 * 2 * 2
    line = table[
        table.site.isna() & (table["level (at)"] == "high") & (table.contrast == "age=0.7 - age=0.2")
    ]
    alone = model.contrast(rows[2::3].assign(level="high"), "age", (0.2, 0.7), **asked)
    np.testing.assert_allclose(line[["estimate", "lower", "upper"]], alone[["estimate", "lower", "upper"]])


def test_per_row_gives_each_rows_own_effect_on_any_number_of_threads(model):
    rows = pd.concat([X, X]).set_axis(range(1000, 1400))
    table = model.set_params(n_jobs=2).contrast(rows, "z", (0, 1), per_row=True)
    model.set_params(n_jobs=1)
    effects = pooled(model.mean_draws(rows.assign(z=1)) - model.mean_draws(rows.assign(z=0)))
    assert list(table.row) == list(rows.index)
    np.testing.assert_allclose(table.estimate, effects.mean(axis=0), atol=1e-5)


def test_dates_may_be_text_or_timestamps(model):
    text = model.contrast(SOME, "day", ("2020-03-01", "2020-09-01"))
    pd.testing.assert_frame_equal(
        text, model.contrast(SOME, "day", pd.to_datetime(["2020-03-01", "2020-09-01"]))
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"at": {"sex": 1}}, "no predictor 'sex'; the predictors are 'z', 'age'"),
        ({"at": {"level": "top"}}, "no level 'top'; its levels are .*'low'"),
        ({"at": {"age": "old"}}, "takes a finite number"),
        ({"at": {"age": np.nan}}, "cannot be set to missing"),
        ({"by": "sex"}, "the columns are 'z'"),
        ({"kind": "quantile"}, "needs a level"),
        ({"level": 0.9}, "goes with kind='quantile'"),
        ({"sample_weight": -np.ones(ROWS)}, "not negative"),
        ({"interval": 95}, "between 0 and 1"),
    ],
)
def test_bad_arguments_are_named(model, arguments, message):
    with pytest.raises(InputError, match=message):
        model.average(**arguments)


def test_extrapolation_is_warned_of(model):
    with pytest.warns(UserWarning, match="age=3 is outside the training range"):
        model.average(SOME, {"age": 3})
    apart = X.assign(z=(np.abs(X.age - 0.5) < 0.25).astype(int))
    with pytest.warns(UserWarning, match="z=0 and at z=1 hardly overlap"):
        fit(apart, Y).contrast(SOME, "z", (0, 1))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model.contrast(SOME, "z", (0, 1))


def test_the_default_population_is_the_weighted_training_rows_that_the_fit_holds(monkeypatch):
    monkeypatch.setattr("sbart_dist.estimator.fitting._KEPT_ROWS", 100)
    model = fit(X, Y, sample_weight=np.where(X.z, 1.9, 0.1))
    with pytest.warns(UserWarning, match="holds 100 evenly spaced rows of its 200"):
        estimate = model.average().estimate[0]
    assert estimate == pytest.approx(Y[X.z == 1].mean(), abs=0.4)


def test_memory_does_not_grow_with_the_rows(model):
    def peak(copies):
        rows = pd.concat([X] * copies)
        tracemalloc.start()
        model.average(rows, {"z": 1}, kind="quantile", level=0.5)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(30) < 1.5 * peak(3)

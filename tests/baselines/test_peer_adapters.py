import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import BaseEstimator
from sklearn.linear_model import QuantileRegressor as LinearQuantile

from sbart_dist.baselines.catboost_peers import CatBoost, CatBoostQuantiles
from sbart_dist.baselines.linear import LinearNormal
from sbart_dist.baselines.peers import NGBoost, QuantileForest, Stochtree
from sbart_dist.baselines.quantiles import QuantileRegressor
from sbart_dist.data.hard_simulations import Prices
from sbart_dist.errors import InputError

SMALL = {
    "stochtree": lambda: Stochtree(mean_trees=20, variance_trees=5, warmup=60, draws=40),
    "quantile_forest": lambda: QuantileForest(n_trees=10),
    "ngboost": lambda: NGBoost(max_rounds=100),
    "catboost": lambda: CatBoost(max_rounds=150),
    "catboost.quantiles": lambda: CatBoostQuantiles(quantiles=8, max_rounds=100),
    "sklearn.quantiles": lambda: QuantileRegressor(
        LinearQuantile(alpha=0), "quantile", "each_copy", quantiles=8
    ),
    "sklearn.linear": LinearNormal,
}


def messy_rows(rows, seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"town": rng.choice(["a", "b", None], rows), "noise": rng.random(rows)})
    X.loc[::7, "noise"] = np.nan
    return X, 5000 + 600 * (X["town"] == "a").to_numpy() + rng.normal(0, 100, rows)


@pytest.mark.parametrize("package", SMALL)
def test_a_peer_learns_a_density_from_categorical_and_missing_predictors(package):
    pytest.importorskip(package.split(".")[0])
    (X, y), (X_test, y_test) = messy_rows(200, seed=0), messy_rows(60, seed=1)
    model, twin = SMALL[package](), SMALL[package]()
    model.random_state = twin.random_state = 2**62 + 1
    log_density = model.fit(X, y).log_density(X_test, y_test)
    assert log_density.mean() > stats.norm(y.mean(), y.std()).logpdf(y_test).mean() + 0.6
    np.testing.assert_array_equal(twin.fit(X, y).log_density(X_test, y_test), log_density)

    grid = np.linspace(3000, 8000, 501)
    density = model.predict_density(X_test, grid)
    np.testing.assert_allclose(np.trapezoid(density, grid), 1, atol=1e-3)
    below = np.trapezoid(density[:, :201], grid[:201])
    np.testing.assert_allclose(model.predict_cdf(X_test, grid)[:, 200], below, atol=5e-3)
    np.testing.assert_allclose(np.log(model.predict_density(X_test[:1], y_test[:1])), log_density[0])


@pytest.mark.parametrize("package", ["stochtree", "quantile_forest", "ngboost", "catboost"])
def test_a_missing_package_names_the_extra(package, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(InputError, match=rf"{package}.*\[peers\]"):
        SMALL[package]()


def test_a_peer_gets_our_transform_of_y_and_a_density_on_the_scale_of_y():
    pytest.importorskip("catboost")
    data = Prices(n=300, p=3, n_test=100).load(0, 0)
    ours, plain = (
        CatBoost(max_rounds=200, y_transform=each).fit(data.X, data.y) for each in ("auto", "standardize")
    )
    gain = ours.log_density(data.X_test, data.y_test) - plain.log_density(data.X_test, data.y_test)
    assert gain.mean() > 0.5
    mass = np.trapezoid(ours.predict_density(data.X_test, data.grid), data.grid)
    ends = ours.predict_cdf(data.X_test, np.tile(data.grid[[0, -1]], (100, 1)))
    np.testing.assert_allclose(mass, ends[:, 1] - ends[:, 0], atol=2e-3)


@pytest.mark.parametrize("package", ["ngboost", "catboost"])
def test_the_rows_that_stopped_the_boosting_are_fitted_too(package, monkeypatch):
    module = pytest.importorskip(package)
    booster = module.NGBRegressor if package == "ngboost" else module.CatBoostRegressor
    fit, rows = booster.fit, []
    monkeypatch.setattr(
        booster, "fit", lambda self, x, *more, **named: rows.append(len(x)) or fit(self, x, *more, **named)
    )
    SMALL[package]().fit(*messy_rows(50, seed=0))
    assert rows == [40, 50]


class Oracle(BaseEstimator):
    """Normal quantiles, 300 times as wide in one group as in the other, in each convention that packages use."""

    def __init__(self, alphas=None):
        self.alphas = alphas

    def fit(self, x, y):
        groups = [y[(x[:, 0] > 0) == high] for high in (False, True)]
        self.normals_ = np.array([(group.mean(), group.std()) for group in groups])

    def predict(self, x, quantiles=None, output_type="table"):
        mean, sd = self.normals_[(x[:, 0] > 0).astype(int)].T
        table = stats.norm.ppf(quantiles or self.alphas, mean[:, None], sd[:, None])
        return {"table": table, "list": list(table.T), "mean": mean}[output_type]


def two_widths():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"wide": np.arange(400) % 2})
    sd = np.where(X.wide, 3.0, 0.01)
    return X, rng.normal(0, sd), sd


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"predict_options": {"output_type": "list"}},
        {"levels_name": "alphas", "levels_go_to": "constructor"},
    ],
)
def test_the_adapter_turns_true_quantiles_into_the_true_density(options):
    X, y, sd = two_widths()
    model = QuantileRegressor(Oracle(), quantiles=40, **options).fit(X, y)
    gap = model.log_density(X[:40], y[:40]) - stats.norm.logpdf(y, 0, sd)[:40]  # as many rows as levels
    assert abs(gap[::2].mean()) < 0.1 and abs(gap[1::2].mean()) < 0.1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regressor": "tabpfn"}, "needs fit, predict"),
        ({"levels_go_to": "fit"}, "levels_go_to must be one of"),
        ({"levels_go_to": "each_copy", "levels_name": "level"}, "levels_name=level"),
        ({"predict_options": {"output_type": "mean"}}, r"predicted shape \(80,\)"),
        ({"y_transform": "log"}, "y_transform must be one of"),
    ],
)
def test_the_adapter_names_what_is_wrong(options, message):
    with pytest.raises(InputError, match=message):
        QuantileRegressor(**{"regressor": Oracle()} | options).fit(*two_widths()[:2])

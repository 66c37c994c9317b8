import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sbart_dist.baselines.peers import NGBoost, QuantileForest, Stochtree
from sbart_dist.errors import InputError

SMALL = {
    "stochtree": lambda: Stochtree(mean_trees=20, variance_trees=5, warmup=60, draws=40),
    "quantile_forest": lambda: QuantileForest(n_trees=10),
    "ngboost": lambda: NGBoost(max_rounds=150),
}


def messy_rows(rows, seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"town": rng.choice(["a", "b", None], rows), "noise": rng.random(rows)})
    X.loc[::7, "noise"] = np.nan
    return X, 5000 + 600 * (X["town"] == "a").to_numpy() + rng.normal(0, 100, rows)


@pytest.mark.parametrize("package", SMALL)
def test_a_peer_learns_a_density_from_categorical_and_missing_predictors(package):
    pytest.importorskip(package)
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


@pytest.mark.parametrize("package", SMALL)
def test_a_missing_package_names_the_extra(package, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(InputError, match=rf"{package}.*\[peers\]"):
        SMALL[package]()

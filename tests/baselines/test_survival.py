"""The censored simulations, and the survival methods on them."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import cumulative_trapezoid, trapezoid

from sbart_dist import InputError
from sbart_dist.baselines.survival import KaplanMeier, SurvivalForest, WeibullRegression
from sbart_dist.data.censored_simulations import Bathtub, WearOut


def true_survival(data):
    return 1 - cumulative_trapezoid(data.truth, data.grid, initial=0)


@pytest.mark.parametrize("simulation", [WearOut, Bathtub])
def test_censored_rows_bracket_lifetimes_that_follow_the_true_density(simulation):
    data = simulation(n=4000, n_test=1000).load(0, seed=1)
    assert 0.2 < np.isinf(data.y_upper).mean() < 0.5
    np.testing.assert_allclose(true_survival(data)[:, -1], 0, atol=2e-3)
    levels = [np.interp(y, data.grid, row) for y, row in zip(data.y_test, true_survival(data), strict=True)]
    assert stats.kstest(levels, "uniform").pvalue > 1e-3
    curve = KaplanMeier().fit(data.X, data.y, data.y_upper).predict_survival(data.X_test[:1], data.grid[:100])
    np.testing.assert_allclose(curve[0], true_survival(data).mean(axis=0)[:100], atol=0.035)

    visited, exact = (
        simulation(n=4000, **how).load(0, seed=1) for how in ({"visit_gap": 1}, {"follow_up": 1e12})
    )
    assert ((visited.y < exact.y) & (exact.y < visited.y_upper)).all()
    with pytest.raises(InputError, match="censored on the right"):
        KaplanMeier().fit(visited.X, visited.y, visited.y_upper)


def test_methods_that_see_x_beat_kaplan_meier():
    pytest.importorskip("sksurv"), pytest.importorskip("lifelines")
    data, errors = WearOut(n=400, p=2, n_test=50).load(0, seed=1), []
    for method in (WeibullRegression(), SurvivalForest(30, [15]), KaplanMeier()):
        method.fit(data.X, data.y, data.y_upper)
        errors.append(
            np.abs(method.predict_survival(data.X_test, data.grid) - true_survival(data))[:, :100].mean()
        )
        np.testing.assert_allclose(
            trapezoid(method.predict_density(data.X_test, data.grid), data.grid), 1, atol=0.06
        )
    assert errors == sorted(errors) and errors[0] < 0.03

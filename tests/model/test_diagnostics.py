import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

from sbart_dist.model.convergence import advice_after, convergence_advice
from sbart_dist.model.diagnostics import ess_bulk, mean_error, quantile_error, rhat


def autoregressive(chains, draws, correlations):
    noise = np.random.default_rng(0).normal(size=(len(correlations), chains, draws))
    return np.stack([lfilter([1], [1, -r], e) for r, e in zip(correlations, noise, strict=True)], axis=-1)


@pytest.mark.parametrize(("chains", "length"), [(2, 9), (4, 101), (3, 400)])
def test_diagnostics_equal_arviz(chains, length):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz

    draws = autoregressive(chains, length, [-0.6, 0, 0.5, 0.9, 0.999, 0, 0])
    draws[0, :, 5] *= 5
    draws[..., 6] = draws[..., 6].round()
    dataset = arviz.convert_to_dataset(draws)
    np.testing.assert_allclose(rhat(draws), arviz.rhat(dataset)["x"])
    np.testing.assert_allclose(ess_bulk(draws), arviz.ess(dataset)["x"])


def test_one_chain_is_compared_with_itself():
    steady = autoregressive(1, 2000, [0.0])
    assert rhat(steady) < 1.01 < 1.2 < rhat(steady + np.linspace(0, 5, 2000)[:, None])


@pytest.mark.filterwarnings("error")
def test_what_cannot_be_judged_is_nan():
    draws = autoregressive(2, 50, [0, 0, 0, 0]).reshape(2, 50, 2, 2)
    draws[..., 0, 0], draws[1, 3, 1, 1] = 1.0, np.nan
    for diagnostic in (rhat, ess_bulk):
        assert np.isnan(diagnostic(draws)).tolist() == [[True, False], [False, True]]
        assert np.isnan(diagnostic(draws[:, :3])).all()


def test_advice_says_what_to_change():
    assert convergence_advice(1.005, 1.03, 800) == []
    assert "mcmc.warmup" in convergence_advice(1.2, 1.6, 800)[0]
    assert "a few places" in convergence_advice(1.01, 1.4, 800)[0]
    assert "mcmc.draws by 4" in convergence_advice(1.01, 1.03, 30)[0]
    assert "cannot be judged" in convergence_advice(np.nan, np.nan, np.nan)[0]


@pytest.mark.parametrize("correlation", [0.0, 0.9])
def test_monte_carlo_errors_match_the_spread_over_independent_runs(correlation):
    runs = autoregressive(4, 1000, [correlation] * 400)
    tolerance = 0.15  # four standard errors of an sd from 400 runs
    assert mean_error(runs).mean() == pytest.approx(runs.mean(axis=(0, 1)).std(), rel=tolerance)
    ends = np.quantile(runs, 0.975, axis=(0, 1))
    assert quantile_error(runs, 0.975).mean() == pytest.approx(ends.std(), rel=tolerance)


def test_the_warning_says_which_of_predictions_and_bands_can_be_trusted():
    good = {"median_rhat": 1.01, "worst_rhat": 1.05, "ess": 400, "prediction_error": 0.01, "band_error": 0.04}
    assert advice_after("budget", good) == []
    for fault in ({"median_rhat": 1.06}, {"worst_rhat": 1.3}, {"ess": 90}, {"band_error": 0.2}):
        (warning,) = advice_after("budget", good | fault, iterations=1500)
        assert warning.startswith("Predictions can be trusted") and "max_iterations to 6000" in warning
        (warning,) = advice_after("budget", good | fault | {"prediction_error": 0.2})
        assert warning.startswith("Predictions and credible bands are both rough")


def test_a_models_own_cause_replaces_the_advice_to_run_longer():
    (warning,) = advice_after(
        "fixed", {"median_rhat": 1.2, "worst_rhat": 2, "ess": 20}, cause="Its prior is flat."
    )
    assert warning.endswith("Its prior is flat.") and "mcmc." not in warning

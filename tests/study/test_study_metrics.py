import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from sbart_dist.data.sources import Dataset
from sbart_dist.scoring import metrics

GRID = np.sinh(np.linspace(-3, 3, 801))  # uneven


def standard_normal(y):
    X = pd.DataFrame({"x": np.zeros(len(y))})
    return Dataset(X, y, X, y, GRID, np.tile(norm.pdf(GRID), (len(y), 1)))


def test_metrics_of_a_shifted_normal_match_their_closed_forms():
    shift, y = 0.5, norm.ppf((np.arange(1000) + 0.5) / 1000)
    data, density = standard_normal(y), np.tile(norm.pdf(GRID, shift), (len(y), 1))
    scores, pit = metrics.accuracy(data, density, metrics.log_density_from_grid(data, density))

    z = y - shift
    expected = {
        "tv": 2 * (2 * norm.cdf(shift / 2) - 1),
        "hellinger": np.sqrt(2 - 2 * np.exp(-(shift**2) / 8)),
        "log_density": norm.logpdf(z).mean(),
        "crps": np.mean(z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - 1 / np.sqrt(np.pi)),
        "coverage_50": np.diff(norm.cdf(shift + norm.ppf([0.25, 0.75])))[0],
        "coverage_90": np.diff(norm.cdf(shift + norm.ppf([0.05, 0.95])))[0],
    }
    assert scores == pytest.approx(expected, abs=1e-3)
    np.testing.assert_allclose(pit, norm.cdf(z), atol=1e-4)


def test_crps_counts_the_distance_past_the_grid():
    data = standard_normal(np.array([50.0, -50.0]))
    scores, pit = metrics.accuracy(data, data.truth, np.zeros(2))
    assert scores["crps"] == pytest.approx(50 - 1 / np.sqrt(np.pi), abs=1e-3)
    assert pit.tolist() == [1, 0]


def test_mass_off_the_grid_counts():
    data, sd = standard_normal(np.array([-1.0, 1.0])), 20
    density = np.tile(norm.pdf(GRID, 5, sd), (2, 1))
    scores, pit = metrics.accuracy(
        data, density, np.zeros(2), lambda X, y: np.tile(norm.cdf(y, 5, sd), (2, 1))
    )
    wide = np.linspace(-200, 200, 40001)
    assert scores["tv"] == pytest.approx(
        np.trapezoid(abs(norm.pdf(wide, 5, sd) - norm.pdf(wide)), wide), abs=1e-3
    )
    np.testing.assert_allclose(pit, norm.cdf(data.y_test, 5, sd), atol=1e-4)


def test_probes_span_each_rows_own_bulk():
    reference = norm.pdf(GRID, np.linspace(-3, 3, 100)[:, None], 0.5)
    rows, places = metrics.probes(reference)
    height = reference[rows, places] / reference[rows].max(axis=-1)
    assert (height >= 0.05).all() and (height.min(axis=1) < 0.12).all() and (height.max(axis=1) > 0.95).all()


def test_bands_of_a_calibrated_posterior_cover_95_percent():
    rng = np.random.default_rng(0)
    coverage = metrics.band_coverage(rng.normal(size=(2, 500, 50, 40)), rng.normal(size=(50, 40)))
    assert coverage == pytest.approx(0.95, abs=4 * np.sqrt(0.95 * 0.05 / 2000))


def test_convergence_is_judged_only_where_the_density_is_high():
    draws = np.random.default_rng(0).normal(size=(4, 200, 1, 2))
    draws[0, :, 0, 0] += 5
    assert metrics.convergence(draws, np.array([[0.1, 1.0]]))["rhat_worst"] < 1.02
    assert metrics.convergence(draws, np.array([[0.3, 1.0]]))["rhat_worst"] > 1.3

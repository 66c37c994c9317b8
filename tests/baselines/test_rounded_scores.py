"""A rounded outcome is scored by the probability of its interval, whatever the method."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sbart_dist.data.sources import Dataset
from sbart_dist.scoring.rounding import log_scores

TRUTH = stats.norm(0, 1.5)


class Smooth:
    def cdf(self, X, y):
        return TRUTH.cdf(y)

    def log_density(self, X, y):
        return TRUTH.logpdf(y)


class Spiked:
    """Gives each whole number the same probability as `Smooth` does, in a spike."""

    whole = np.arange(-12, 13)
    chances = TRUTH.cdf(whole + 0.5) - TRUTH.cdf(whole - 0.5)

    def cdf(self, X, y):
        return stats.norm.cdf(y[..., None], self.whole, 0.01) @ self.chances

    def log_density(self, X, y):
        return np.log(stats.norm.pdf(y[..., None], self.whole, 0.01) @ self.chances + 1e-300)


def data_with(step, *far):
    y = np.r_[TRUTH.rvs(300, random_state=0), far]
    y, X = step * np.round(y / step) if step else y, pd.DataFrame({"x": np.zeros(len(y))})
    return Dataset(X, y, X, y, np.linspace(-9, 9, 50))


@pytest.mark.parametrize("step", [1, 0.1])
def test_the_score_is_the_log_of_the_intervals_mean_density(step):
    data = data_with(step, -8)
    exact = np.log((TRUTH.cdf(data.y + step / 2) - TRUTH.cdf(data.y - step / 2)) / step)
    scores = log_scores(Smooth(), data)
    np.testing.assert_allclose(scores[:-1], exact[:-1], atol=1e-5)
    assert scores[-1] == pytest.approx(exact[-1], abs=0.03)


def test_a_spike_earns_nothing():
    data = data_with(1, -8)
    assert Spiked().log_density(data.X, data.y).mean() > Smooth().log_density(data.X, data.y).mean() + 3
    assert (log_scores(Spiked(), data) <= log_scores(Smooth(), data) + 1e-9).all()


def test_a_continuous_outcome_keeps_its_log_density():
    data = data_with(None)
    np.testing.assert_array_equal(log_scores(Smooth(), data), TRUTH.logpdf(data.y))

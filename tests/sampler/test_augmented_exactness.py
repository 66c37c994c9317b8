"""Densities integrate to 1 whatever their frequencies, and the run's length does not change the model."""

import numpy as np
import pandas as pd
import pytest

from sbart_dist.model.interface import Schedule
from sbart_dist.model.sbart import SBART
from sbart_dist.model.sbart.prior_predictive import sample_prior

STANDARD_NORMAL = {"intercept_sd": 1e-6, "slope_sd": 1e-6, "log_sigma_mean": 0, "log_sigma_sd": 1e-6}


@pytest.mark.parametrize("trees", [3, 50])
def test_the_exponential_kernel_has_an_accurate_normaliser(trees):
    X = pd.DataFrame({"x": [0.2, 0.5, 0.9]})
    sample = sample_prior(
        X, 300, 0, base="linear", kernel="exponential", n_trees=trees, prior=STANDARD_NORMAL
    )
    usual = sample.draws["sigma_mu"][:, 0] < 10  # beyond, r is a step function with any kernel
    grid = np.linspace(-5.5, 5.5, 30_011)
    mass = np.trapezoid(sample.posterior.density_draws(X[:1], grid)[usual, 0], grid)
    assert np.abs(mass - 1).max() < 3e-3


def test_the_pilot_ignores_the_warmup_unless_asked_for_the_rule_of_format_1():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.random((300, 20)))
    y = 1.6 * np.sin(14 * X[0].to_numpy()) + rng.normal(size=300)

    def choice(warmup, **settings):
        model = SBART(base="location_scale", y_transform="standardize", **settings)
        return model.start(X, y, Schedule(warmup), seed=0).context["notes"]

    assert choice(0) == choice(1500) == choice(1500, pilot_iterations=None)
    assert choice(0, pilot_iterations=None) == choice(1500, pilot_iterations=20) != choice(1500)

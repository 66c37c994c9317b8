import json

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from sbart_dist import InputError
from sbart_dist.model.interface import Schedule
from sbart_dist.model.preprocessing.table_encoding import Encoding
from sbart_dist.model.sbart import SBART
from sbart_dist.model.sbart.prior_predictive import prior_density_draws, sample_prior

SHORT = Schedule(warmup=150, draws=20, thin=3)
MODELS = {
    "default": {},
    "network-t": {"network": True, "link": "t", "kernel": "exponential"},
    "mixture-curves": {"network": True, "mixture": True, "network_inputs": 1},
    "location-scale": {"base": "location_scale"},
    "paper": {"base": "linear", "basis_moves": "prior", "y_transform": "standardize"},
    "logit-matern": {"link": "logit", "kernel": "matern", "base": "sparse_linear"},
    "t-cauchy": {"link": "t", "kernel": "cauchy", "base": "forest"},
    "bounded": {"lower": 900.0, "upper": 1200.0},
}


def two_modes(rows=150):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {"a": rng.random(rows), "b": rng.random(rows), "c": pd.Categorical(rng.choice(list("uvw"), rows))}
    )
    return X, 1000 + 40 * (rng.random(rows) < X["a"].to_numpy()) + 8 * rng.normal(size=rows)


def fitted(X, y, schedule=SHORT, **settings):
    model = SBART(**{"n_trees": 12, "base_trees": 6} | settings)
    chain = model.start(X, y, schedule, seed=1)
    context = json.loads(json.dumps(chain.context, allow_nan=False))
    return model.posterior(context, chain.advance(schedule.iterations).draws), context["notes"]


@pytest.mark.parametrize("settings", MODELS.values(), ids=MODELS)
def test_a_run_in_parts_equals_the_run_in_one(settings):
    model, data = SBART(n_trees=12, base_trees=6, **settings), two_modes()
    whole = model.start(*data, SHORT, seed=4).advance(10_000)
    parts, snapshot = [], None
    for length in (1, 37, 0, 113, 31, 1000):
        chain = model.start(*data, SHORT, seed=4)
        if snapshot:
            chain.restore(snapshot)
        parts.append(chain.advance(length))
        snapshot = chain.snapshot()
    assert len(whole.draws["gamma"]) == SHORT.draws
    for k, group in enumerate(whole):
        for name, values in group.items():
            assert np.array_equal(np.concatenate([part[k][name] for part in parts]), values), name


@pytest.mark.parametrize("settings", MODELS.values(), ids=MODELS)
def test_summaries_agree_with_quadrature_on_the_scale_of_y(settings):
    X, y = two_modes()
    posterior, _ = fitted(X, y, **settings)
    X, grid = X[:3], np.linspace(700, 1400, 7001)
    below, up_to_end = np.moveaxis(posterior.cdf_draws(X, grid[[0, -1]]), -1, 0)
    off_grid = below + 1 - up_to_end  # a draw with heavy tails has a little
    np.testing.assert_allclose(np.trapezoid(posterior.density_draws(X, grid), grid) + off_grid, 1, atol=2e-3)
    density = posterior.density(X, grid)
    cdf = integrate.cumulative_trapezoid(density, grid, initial=0)
    np.testing.assert_allclose(posterior.cdf(X, grid), cdf, atol=1e-3)
    np.testing.assert_allclose(
        posterior.log_density(X, [grid[3100]] * 3), np.log(density[:, 3100]), atol=1e-4
    )

    levels = [0.01, 0.3, 0.5, 0.95]
    mean, sd, quantiles = posterior.summary(X, levels)
    # Quantiles are interpolated in a table of the distribution function, which is coarsest between the modes.
    np.testing.assert_allclose(posterior.cdf(X, quantiles), [levels] * 3, atol=3e-3)
    np.testing.assert_allclose(mean, np.trapezoid(density * grid, grid) / cdf[:, -1], atol=0.1)
    np.testing.assert_allclose(sd**2, np.trapezoid(density * (grid - mean[:, None]) ** 2, grid), rtol=0.02)
    np.testing.assert_allclose(posterior.mean_draws(X).mean(axis=0), mean, atol=0.01)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"mixture": True, "network_inputs": 1},
        {"base": "location_scale"},
        {"base": "forest", "link": "t"},
        {"link": "logit", "kernel": "cauchy"},
    ],
)
def test_densities_describe_what_the_rejection_sampler_draws(settings):
    X = two_modes(12)[0]
    prior = {"location_sigma_mu_scale": 0.2, "scale_sigma_mu_scale": 0.02, "tail_log_sd": 0.5}
    sample = sample_prior(X, 400, seed=0, n_trees=5, base_trees=3, prior=prior, **settings)
    at_own_y = np.einsum("drd->dr", sample.posterior.cdf_draws(X, sample.y.T))
    assert stats.kstest(at_own_y.ravel(), "uniform").pvalue > 1e-3


def test_the_prior_shrinks_to_the_base_model_with_sigma_mu():
    X, grid = two_modes(10)[0], np.linspace(-3, 3, 31)
    standard_normal = {"intercept_sd": 1e-6, "slope_sd": 1e-6, "log_sigma_mean": 0, "log_sigma_sd": 1e-6}

    def distance(scale):
        draws = prior_density_draws(
            X, grid, 50, 0, base="linear", prior=standard_normal | {"sigma_mu_scale": scale}
        )
        return np.median(np.abs(draws - stats.norm.pdf(grid)).max(axis=-1))

    assert distance(1e-4) < 1e-3
    assert distance(1.5) > 0.05


def test_with_no_tilt_the_flat_linear_base_is_least_squares():
    X, y = two_modes()
    model = SBART(
        n_trees=1, base="linear", y_transform="standardize", prior={"gamma_mean": 30, "sigma_mu_scale": 1e-6}
    )
    slopes = model.start(X, y, Schedule(100, 4000, 1), seed=0).advance(4100).draws["coefficient"] * y.std()
    design = np.c_[Encoding.fit(X).transform(X).standard, np.ones(len(y))]
    estimate, squares, *_ = np.linalg.lstsq(design, y)
    sd = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * squares / (len(y) - 7))[:-1]
    assert (abs(slopes.mean(axis=0) - estimate[:-1]) < 4 * sd / np.sqrt(4000)).all()
    np.testing.assert_allclose(slopes.std(axis=0), sd, rtol=4 / np.sqrt(2 * 4000))


def test_the_default_finds_two_modes():
    X, y = two_modes(400)
    posterior, _ = fitted(X, y, Schedule(500, 100, 2), n_trees=50)
    left, gap, right = posterior.density(X[:1].assign(a=0.5), [1000, 1020, 1040])[0]
    assert min(left, right) > 3 * gap


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_rescaling_y_rescales_the_answer(factor):
    X, y = two_modes()
    y = np.exp((y - 1000) / 15)
    plain, scaled = (fitted(X, y * each)[0].quantiles(X[:5], [0.1, 0.9]) for each in (1, factor))
    np.testing.assert_allclose(scaled / factor, plain, rtol=1e-5)


def test_choices_are_made_from_the_data_and_reported():
    X, _ = two_modes(300)
    noise, a = np.random.default_rng(1).normal(size=300), X["a"].to_numpy()

    def notes(y):
        return " ".join(SBART(base="location_scale").start(X, y, Schedule(), seed=0).context["notes"])

    assert "forests are flexible" in notes(5 * np.sin(6 * a) + noise)
    assert "asinh" in notes(np.exp(4 * a + noise))
    assert "nearly linear, so the base model's forests are off" in notes(20 + 2 * a + noise)


def test_a_base_that_takes_no_intervals_spreads_ties():
    X, y = two_modes()
    assert "rounded" in fitted(X, np.round(y, -1), base="sparse_linear")[1][0]


def test_bounds_hold_all_the_mass_even_with_values_on_them():
    X, y = two_modes()
    posterior, _ = fitted(X, np.clip(y, 990, 1050), lower=990, upper=1050)
    assert (posterior.density(X[:4], [989.9, 1050.1]) == 0).all()
    assert (posterior.cdf(X[:4], [989.999, 1050]) == [0, 1]).all()
    assert np.isfinite(posterior.log_density(X[:2], [990, 1050])).all()


@pytest.mark.parametrize("kind", ["outlier", "exact", "no predictors", "wide"])
def test_awkward_data_gets_finite_answers(kind):
    X, y = two_modes(60)
    if kind == "outlier":
        y[0] = 1e15
    elif kind == "exact":
        y = 3 * X["a"].to_numpy()
    else:
        X = pd.DataFrame(np.random.default_rng(0).random((60, 300)) * (kind == "wide"))
    posterior, _ = fitted(X, y)
    assert np.isfinite(posterior.log_density(X, y)).all()
    assert np.median(np.abs(posterior.quantiles(X, [0.5])[:, 0] - y)) < 2 * stats.iqr(y)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"base": "linear", "max_points": 151}, "raise rejection_penalty or max_points"),
        ({"lower": 1000}, "values below lower=1000"),
        ({"lower": 2, "upper": 1}, "must be below upper"),
        ({"link": "cloglog"}, "link='cloglog'"),
        ({"prior": {"gama_sd": 1}}, "prior.gama_sd is not a setting"),
    ],
)
def test_errors_name_their_cause(settings, message):
    with pytest.raises(InputError, match=message):
        fitted(*two_modes(), **settings)


def test_the_flat_base_refuses_more_columns_than_rows():
    with pytest.raises(InputError, match="sparse_linear"):
        fitted(pd.DataFrame(np.random.default_rng(0).random((20, 30))), np.arange(20.0), base="linear")

"""Which values a sample of y is found to take, and the distribution that follows from a known latent one."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import trapezoid

from sbart_dist import InputError
from sbart_dist.model.outcomes.detection import find_support
from sbart_dist.model.outcomes.first_weights import evidence_factor
from sbart_dist.model.outcomes.lattice import Lattice
from sbart_dist.model.outcomes.observations import Observations
from sbart_dist.model.outcomes.posterior import ObservedPosterior
from sbart_dist.model.outcomes.support import Support
from sbart_dist.model.posterior import Posterior
from sbart_dist.model.sbart.settings import Settings

RNG = np.random.default_rng(0)
N = 600
X = RNG.random((N, 2))
NORMAL = 3 * X[:, 0] + RNG.normal(size=N)
COSTS = np.exp(5 + NORMAL / 2)
COUNTS = RNG.poisson(0.9, N).astype(float)
COIN = RNG.random(N)


def support_of(y, upper=None, **settings):
    return find_support(Observations.of(y, upper, None), lambda: X, Settings(**settings))


def with_stray(y, value, rows=1):
    return np.r_[np.full(rows, value), y[rows:]]


@pytest.mark.parametrize(
    ("y", "step", "lowest", "highest", "hurdles"),
    [
        (NORMAL, None, None, None, ()),
        (NORMAL.round(4), None, None, None, ()),
        (NORMAL[: N // 2].repeat(2), None, None, None, ()),
        (NORMAL[RNG.integers(N, size=N)], None, None, None, ()),
        (np.argsort(NORMAL) / N, None, None, None, ()),
        (np.where(COIN < 0.99, 0, COSTS), None, 0, None, ()),
        (COUNTS, 1, 0, None, ()),
        (RNG.poisson(0.05, N), 1, 0, None, ()),
        (RNG.zipf(2, N), 1, 1, None, ()),
        (with_stray(COUNTS, COUNTS.mean()), 1, 0, None, ()),
        (with_stray(COUNTS, 1.5), 1, 0, None, ()),
        (with_stray(COUNTS, 0.8731, rows=60), 1, 0, None, (0.8731,)),
        (with_stray(10 * NORMAL.round() + 100, 117), 10, 0, None, ()),
        (NORMAL.round(1).astype(np.float32), 0.1, None, None, ()),
        ((3 * NORMAL).round() / 3, 1 / 3, None, None, ()),
        (NORMAL.round() + 0.5, 1, None, None, ()),
        (RNG.integers(1, 6, N), 1, 1, 5, ()),
        (np.where(COIN < 0.6, 0, COSTS), None, None, None, (0,)),
        (np.where(COIN < 0.6, 0, COSTS.round()), 1, 1, None, (0,)),
        (np.where(COIN < 0.4, 0, RNG.poisson(5, N)), 1, 1, None, (0,)),
        (np.where(COIN < 0.4, 40, (30 + 5 * NORMAL).round()), 1, 0, None, (40,)),
        (np.minimum(COSTS, 700.5), None, None, 700.5, ()),
        (np.maximum(NORMAL, 0.25), None, 0.25, None, ()),
        (
            np.select([COIN < 0.2, X[:, 1] > 0.9], [0, 1], stats.norm.cdf(NORMAL / 3)),
            None,
            None,
            None,
            (0, 1),
        ),
    ],
)
def test_a_sample_s_support_is_found(y, step, lowest, highest, hurdles):
    support = support_of(y)
    assert (support.lattice and support.lattice.step) == pytest.approx(step)
    assert (support.lowest, support.highest, support.hurdles) == (lowest, highest, hurdles)
    assert Support.from_dict(json.loads(json.dumps(support.to_dict(), allow_nan=False))) == support
    rows = Observations.of(y, None, None)
    latent = rows[~rows.at_any(support, support.hurdles)].latent(support)
    inside = np.clip(latent.middle, np.nextafter(latent.y, latent.upper), latent.upper - 1e-9 * ~latent.exact)
    expected = support.rounded(rows.y[~rows.at_any(support, support.hurdles)])
    np.testing.assert_allclose(support.observed(inside + 1e-10), expected, atol=1e-6)


def test_a_few_uneven_values_are_listed():
    assert support_of(np.log1p(COUNTS)).lattice.listed == tuple(np.unique(np.log1p(COUNTS)))


def test_settings_overrule_what_is_found():
    assert support_of(COUNTS, y_step=None, point_masses=[]).is_continuous
    assert support_of(NORMAL, y_step=0.5).lattice == Lattice(0.5, pytest.approx(0, abs=0.25))
    assert support_of(COUNTS, point_masses=[1]).hurdles == (1,)
    assert support_of(COUNTS, upper=None, lower=-2).lowest == 0
    with pytest.raises(InputError, match="never equals"):
        support_of(NORMAL, point_masses=[7])


def test_each_mass_is_judged_among_the_rows_that_those_before_it_leave():
    y = np.select([COIN < 0.88, COIN < 0.91], [0, 500], COSTS)
    assert support_of(y).hurdles == (0, 500) and support_of(y, outcome_rules=1).hurdles == (0,)


def test_a_cap_is_found_among_censored_rows():
    y = np.minimum(COSTS, 700.5)
    assert support_of(np.where(COIN < 0.2, y / 2, y), np.where(COIN < 0.2, np.inf, y)).highest == 700.5
    rating = np.ceil(5 * X[:, 0])
    assert support_of(rating, np.where((COIN < 0.2) & (rating < 5), np.inf, rating)).highest == 5
    assert support_of(rating, np.where(COIN < 0.2, np.inf, rating)).highest is None


def test_zeros_are_a_hurdle_beside_censored_rows_unless_these_could_be_zero():
    y = np.where(COIN < 0.3, 0, COSTS)
    assert support_of(y, np.where(y > 800, np.inf, y)).hurdles == (0,)
    assert support_of(np.where(y > 800, -np.inf, y), y).hurdles == ()


@pytest.mark.parametrize(
    ("x", "y", "weight", "observations"),
    [
        (X, NORMAL, None, N),
        (X.repeat(2, axis=0), NORMAL.repeat(2), None, N),
        (X.repeat(2, axis=0), COUNTS.repeat(2), None, N),
        (X, COUNTS, np.full(N, 5000), N),
        (X, NORMAL, 1 + 2 * (np.arange(N) % 2), 0.8 * N),
        (X.round(), COUNTS, None, N),
        (np.c_[[0, 0, 1, 1]], np.array([0.0, 1, 0, 1]), np.array([70, 30, 20, 80]), 200),
    ],
)
def test_the_first_rules_weigh_copies_as_they_did(x, y, weight, observations):
    rows = Observations.of(y, None, weight)
    assert evidence_factor(pd.DataFrame(x), rows, y % 1 != 0) * rows.weight.sum() == pytest.approx(
        observations
    )


class Normal(Posterior):
    """Two draws of a normal whose mean is a column, give or take a tenth of its sd."""

    n_draws = 2

    def __init__(self, column, sd):
        self._column, self._sd = column, sd

    def draw(self, rows, rng, size):
        return rng.normal(
            self._encode(rows) + self._sd * rng.choice([-0.1, 0.1], (len(rows), size)), self._sd
        )

    def _encode(self, rows):
        return rows[[self._column]].to_numpy()

    def _evaluate(self, rows, y, quantity, draws, average):
        normal = stats.norm(rows + self._sd * np.array([-0.1, 0.1])[draws, None, None], self._sd)
        values = normal.cdf(y) if quantity == "cdf" else normal.pdf(y)
        values = values.mean(axis=0) if average else values
        return np.log(values + 1e-300) if quantity == "log_density" else values

    def _span(self, rows, draws):
        return rows + self._sd * np.linspace(-7, 7, 200)


ROWS = pd.DataFrame({"latent": [0.7, 3.2], "first": [0.3, -1.0], "second": [-0.5, 0.2]})
SUPPORTS = {
    "counts": Support(Lattice(), True, lowest=0),
    "tenths": Support(Lattice(0.1), True),
    "scale": Support(Lattice(listed=(0, 1, 2.5, 5)), True, lowest=0, highest=5),
    "heaps": Support(Lattice(), True, lowest=1, hurdles=(3, 0)),
    "imputed": Support(Lattice(), True, lowest=0, hurdles=(1.3,)),
    "capped": Support(lowest=-0.5, highest=4, hurdles=(2,)),
    "fine": Support(Lattice(0.01), False, highest=4.005),
}


@pytest.mark.parametrize("name", SUPPORTS)
def test_every_summary_is_that_of_the_simulated_observations(name):
    support, rng, size = SUPPORTS[name], np.random.default_rng(1), 100_000
    latent, hurdles = Normal("latent", 1.5), [Normal(column, 1) for column in ("first", "second")]
    posterior = ObservedPosterior(support, latent, hurdles[: len(support.hurdles)])
    y = support.observed(latent.draw(ROWS, rng, size))
    for hurdle, value in reversed(list(zip(hurdles, support.hurdles, strict=False))):
        y = np.where(hurdle.draw(ROWS, rng, size) > 0, value, y)
    error = 4 * 0.5 / np.sqrt(size)

    at = np.array([-1, -0.5, 0, 0.3, 1, 1.3, 2, 2.5, 3, 4, 4.005, 5])
    np.testing.assert_allclose(posterior.cdf(ROWS, at), (y[..., None] <= at).mean(axis=1), atol=error)
    chances = posterior.probability(ROWS, at)
    np.testing.assert_allclose(chances, (y[..., None] == at).mean(axis=1), atol=error)
    np.testing.assert_allclose(
        posterior.probability(ROWS, at, average=False).mean(axis=0), chances, atol=5e-3
    )

    levels = np.linspace(0.01, 0.99, 50)
    mean, sd, quantiles = posterior.summary(ROWS, levels)
    np.testing.assert_allclose([mean, sd], [y.mean(axis=1), y.std(axis=1)], atol=4 * error)
    np.testing.assert_allclose(posterior.mean_draws(ROWS).mean(axis=0), mean, atol=0.01)
    slack = 1e-9 if name in ("counts", "scale", "heaps", "imputed") else 1e-3
    assert (posterior.cdf_below(ROWS, quantiles) <= levels + slack).all()
    assert (posterior.cdf(ROWS, quantiles) >= levels - slack).all()
    assert support.lattice is None or np.isin(quantiles, y).all()

    for grid in (np.linspace(-8, 12, 4001), np.linspace(-8, 12, 77)):
        np.testing.assert_allclose(trapezoid(posterior.density(ROWS, grid), grid), 1, atol=40 / len(grid) / 5)
    crps = np.abs(y - 1).mean(axis=1) - np.abs(y - y[:, ::-1]).mean(axis=1) / 2
    np.testing.assert_allclose(posterior.crps(ROWS, [1, 1]), crps, atol=3 * error)
    pit = posterior.pit(ROWS.iloc[[0] * 2000], y[0, :2000], rng.random(2000))
    assert stats.kstest(pit, "uniform").pvalue > 1e-3


def test_a_count_s_likelihood_and_hazard_are_probabilities():
    posterior = ObservedPosterior(
        SUPPORTS["heaps"], Normal("latent", 1.5), [Normal("first", 1), Normal("second", 1)]
    )
    chances = posterior.probability(ROWS, np.arange(20))
    for count in range(5):
        np.testing.assert_allclose(np.exp(posterior.log_density(ROWS, [count] * 2)), chances[:, count])
    np.testing.assert_allclose(
        np.exp(posterior.log_likelihood(ROWS, [2, 1], [np.inf, 3])),
        [chances[0, 2:].sum(), chances[1, 1:4].sum()],
    )
    np.testing.assert_allclose(posterior.hazard(ROWS, [2])[:, 0], chances[:, 2] / chances[:, 2:].sum(axis=1))
    assert posterior.log_density(ROWS, [-1, 9]).tolist() == [
        -np.inf,
        pytest.approx(np.log(chances[1, 9]), abs=0.01),
    ]

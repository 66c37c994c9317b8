import numpy as np
import pytest
from scipy import stats
from scipy.integrate import cumulative_trapezoid

from sbart_dist.data.hard_simulations import Modes, Outliers, Prices, Rounded, Skew
from sbart_dist.data.simulations import Dunson, Friedman, Linear, Orlandi
from sbart_dist.errors import InputError

CONTINUOUS = [Dunson, Orlandi, Friedman, Linear, Prices, Outliers, Skew, Modes]


def true_cdf(data, y):
    cdf = cumulative_trapezoid(data.truth, data.grid, initial=0)
    return np.array([np.interp(value, data.grid, row) for value, row in zip(y, cdf, strict=True)])


@pytest.mark.parametrize("simulation", [*CONTINUOUS, Rounded])
def test_the_grid_holds_the_mass_at_every_x(simulation):
    data = simulation(p=6).load(0, seed=1)
    np.testing.assert_allclose(np.trapezoid(data.truth, data.grid), 1, atol=2e-3)


@pytest.mark.parametrize("simulation", CONTINUOUS)
def test_samples_follow_the_true_density(simulation):
    data = simulation(p=6, n_test=4000, grid_points=601).load(0, seed=1)
    levels = true_cdf(data, data.y_test)
    for half in np.split(levels, 2):  # low and high x1, lest opposite errors cancel
        assert stats.kstest(half, "uniform").pvalue > 1e-4


def test_rounded_values_come_from_the_density_before_rounding():
    data = Rounded(n_test=4000).load(0, seed=1)
    assert (data.y_test == np.round(data.y_test)).all()
    levels = np.random.default_rng(0).uniform(*(true_cdf(data, data.y_test + end) for end in (-0.5, 0.5)))
    assert stats.kstest(levels, "uniform").pvalue > 1e-4


def test_data_depend_only_on_seed_and_replication_and_a_larger_p_only_adds_noise():
    small, large = Dunson(p=2).load(3, seed=1), Dunson(p=9).load(3, seed=1)
    assert small.X.equals(large.X[["x1", "x2"]])
    np.testing.assert_array_equal(small.y, large.y)
    for replication, seed in ((4, 1), (3, 2)):
        assert not np.isin(Dunson(p=2).load(replication, seed).y, small.y).any()


@pytest.mark.parametrize("settings", [{"p": 5}, {"n": 1}, {"n": 2.5}, {"n_test": True}, {"p": "ten"}])
def test_bad_sizes_are_refused_by_name(settings):
    with pytest.raises(InputError, match=f"data.{next(iter(settings))} must"):
        Friedman(**{"p": 6, **settings})


def test_a_users_density_of_the_wrong_shape_is_refused():
    class Transposed(Dunson):
        def density(self, x, y):
            return super().density(x, y).T

    with pytest.raises(InputError, match=r"true density has shape \(301, 200\)"):
        Transposed().load(0, seed=1)

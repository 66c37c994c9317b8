import numpy as np
import pandas as pd
import pytest

from sbart_dist.data.y_checks import checked_outcome
from sbart_dist.errors import InputError

RNG = np.random.default_rng(0)
COSTS = RNG.lognormal(7, 1, 2000)
CHANCE = RNG.random(2000)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (np.full(20, 2.5), "is constant"),
        (np.r_[COSTS, np.inf], "is infinite in 1 of 2,001 rows.*row 2000"),
        ([*COSTS, "lots"], "is not a number.*'lots'"),
        (pd.date_range("2020", periods=20), "dates"),
        (np.r_[COSTS[:9], [np.nan] * 50], "too few rows"),
        (COSTS * 1e200, "rescale"),
        (np.r_[COSTS, -1], "is below lower=0"),
        (np.where(CHANCE < 0.4, 0, COSTS), r"point mass: \d\d% of its values are exactly 0"),
        (np.where(CHANCE < 0.4, 0, COSTS.round()), "point mass"),
    ],
)
def test_an_unusable_outcome_is_refused_by_name(y, message):
    with pytest.raises(InputError, match=message) as error:
        checked_outcome(y, "cost", lower=0)
    assert "'cost'" in str(error.value)


@pytest.mark.parametrize(
    "y",
    [
        COSTS,
        COSTS.round(-3),
        RNG.poisson(1.5, 2000),
        np.where(CHANCE < 0.5, 0, RNG.negative_binomial(1, 0.1, 2000)),
        RNG.zipf(2, 2000),
        1e-12 * COSTS,
        1e9 + COSTS,
    ],
)
def test_counts_and_rounded_values_pass_without_remark(y):
    assert checked_outcome(y).notes == []


def test_a_small_point_mass_is_noted():
    (note,) = checked_outcome(np.minimum(COSTS, 5000), "cost").notes
    assert "exactly 5000" in note


def test_rows_without_a_value_are_dropped_and_counted():
    values, kept, (note,) = checked_outcome(pd.array([None, *range(12), None], dtype="Int64"))
    assert values.tolist() == list(range(12)) and kept.tolist() == [False, *[True] * 12, False]
    assert "2 of 14 rows" in note

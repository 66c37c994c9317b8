"""How many observations a table's rows count as, given their weights and copies. Nothing is fitted."""

import numpy as np
import pandas as pd
import pytest

from sbart_dist.model.outcomes.observations import Observations
from sbart_dist.model.outcomes.weights import AMBIGUOUS_WEIGHTS, weigh

RNG = np.random.default_rng(0)
N = 600
X = RNG.random((N, 2))
NORMAL = 3 * X[:, 0] + RNG.normal(size=N)
COUNTS = RNG.poisson(np.exp(2 * X[:, 0])).astype(float)
SEX = RNG.integers(2, size=12_000)
DOSE = np.arange(8).repeat(50)


def weighting(x, y, weight=None, kind="auto"):
    return weigh(pd.DataFrame(x), Observations.of(y, None, weight), kind)


def size(*table):
    return weighting(*table).weight.sum()


@pytest.mark.parametrize(
    ("x", "y"),
    [
        (X, NORMAL),
        (X.round(), COUNTS),
        (X.round(1), COUNTS),
        (SEX, RNG.normal(3400 + 100 * SEX, 500).round()),
        (SEX, (28.35 * RNG.normal(120, 18, len(SEX)).round()).round()),  # ounces, written in grams
        (DOSE, RNG.random(400) < np.clip(DOSE - 3.02, 0, 1)),
        (DOSE, DOSE > 3),
        (X.round(), np.where(RNG.random(N) < 0.7, 0, np.exp(NORMAL))),
    ],
)
def test_ties_by_chance_count_in_full(x, y):
    assert size(x, y) == pytest.approx(len(y), rel=0.02)


@pytest.mark.parametrize(("x", "y"), [(X, NORMAL), (X, COUNTS), (X.round(), NORMAL)])
@pytest.mark.parametrize("times", [2, 5])
def test_a_table_counts_once_however_often_it_is_repeated(x, y, times):
    assert size(x.repeat(times, axis=0), y.repeat(times)) == pytest.approx(N)
    assert size(x.repeat(times, axis=0), y.repeat(times), None, "frequency") == N * times


@pytest.mark.parametrize("y", [NORMAL, COUNTS])
@pytest.mark.parametrize("copies", [1, 5, 40, 1000])
def test_copies_of_one_row_neither_outweigh_nor_discount_the_others(y, copies):
    rows = np.r_[np.arange(N), np.zeros(copies, int)]
    weight = weighting(X[rows], y[rows]).weight
    assert weight[rows > 0].sum() > 0.95 * N and weight[rows == 0].sum() < 6


def test_one_more_event_changes_little():
    x = np.arange(100).repeat(50)
    for events in range(1, 9):
        assert size(x, np.isin(np.arange(5000), 600 * np.arange(events))) == pytest.approx(5000, rel=0.02)


def test_a_point_mass_of_one_category_keeps_its_weight():
    plan = RNG.integers(3, size=N)
    y = np.where((plan == 0) & (RNG.random(N) < 0.7), 500, np.exp(NORMAL))
    assert np.ptp(weighting(plan, y).weight) == 0


@pytest.mark.parametrize("least", [1, 10, 11, 50])
def test_whole_weights_are_survey_weights_unless_the_rows_are_a_table_of_counts(least):
    weight = np.r_[least, RNG.integers(50, 150, N - 1)]
    found = weighting(X.round(1), COUNTS, weight)
    assert found.weight.sum() == pytest.approx(weight.sum() ** 2 / (weight**2).sum(), rel=0.02)
    assert AMBIGUOUS_WEIGHTS in found.notes
    assert AMBIGUOUS_WEIGHTS not in weighting(X.round(1), COUNTS, weight, "survey").notes
    assert size(X.round(1), COUNTS, weight, "frequency") == weight.sum()


def test_a_table_of_counts_stands_for_its_observations():
    cells, counts = np.unique(np.c_[(3 * X).round(), COUNTS], axis=0, return_counts=True)
    assert size(cells[:, :2], cells[:, 2], counts) == N
    assert size(cells[:, :2], cells[:, 2], counts, "survey") < len(cells)
    assert size(np.arange(5).repeat(2), np.arange(10) % 2, np.full(10, 40)) == 400

import json

import numpy as np
import pandas as pd
import pytest

from sbart_dist.errors import InputError
from sbart_dist.model.preprocessing import table_encoding as module
from sbart_dist.model.preprocessing.table_encoding import Encoding

ROWS = 120


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "income": rng.lognormal(10, 2, ROWS),
            "age": pd.array(np.where(np.arange(ROWS) % 4, rng.integers(20, 60, ROWS), None), dtype="Int64"),
            "city": np.repeat(["Oslo", "Bern", "Lima", None], [60, 30, 20, 10]),
            "size": pd.Categorical(rng.choice(["S", "M", "L"], ROWS), ["S", "M", "L"], ordered=True),
            "sold": pd.Timestamp("2020-01-01", tz="CET") + pd.to_timedelta(rng.integers(0, 999, ROWS), "D"),
            "owner": rng.random(ROWS) < 0.05,
        }
    )


def assert_same(first, second):
    np.testing.assert_allclose(first.unit, second.unit, atol=1e-9)
    np.testing.assert_allclose(first.standard, second.standard, atol=1e-9)


def test_columns_are_named_scaled_and_traced_to_their_predictors(table):
    encoding = Encoding.fit(table)
    unit, standard = encoding.transform(table)
    assert encoding.columns[:6] == [
        "income",
        "age",
        "age is missing",
        "city=Bern",
        "city=Lima",
        "city is missing",
    ]
    assert encoding.predictor_of_column.tolist() == [0, 1, 1, 2, 2, 2, 3, 4, 5]
    assert (unit.min(axis=0) == 0).all() and (unit.max(axis=0) == 1).all()
    np.testing.assert_allclose(standard.mean(axis=0), 0, atol=1e-9)
    np.testing.assert_allclose(standard.std(axis=0), 1)
    assert np.abs(np.sort(unit[:, 0]) - np.linspace(0, 1, ROWS)).max() < 1 / 8
    assert (np.diff(pd.Series(unit[:, 6]).groupby(table["size"], observed=True).mean()) > 0).all()


def test_a_row_is_encoded_alike_alone_reordered_and_after_json(table):
    encoding = Encoding.fit(table)
    whole = encoding.transform(table)
    restored = Encoding.from_dict(json.loads(json.dumps(encoding.to_dict(), allow_nan=False)))
    assert_same(restored.transform(table.iloc[:, ::-1].assign(extra="x")), whole)
    assert_same(encoding.transform(encoding.plain(table)), whole)
    for row in (0, 77, 119):
        alone = encoding.transform(pd.DataFrame([table.iloc[row].to_dict()]))
        np.testing.assert_array_equal(alone.unit[0], whole.unit[row])


@pytest.mark.parametrize("factor", [1e-200, 1e200])
def test_a_predictor_s_unit_does_not_matter(table, factor):
    X = table[["income"]]
    assert_same(Encoding.fit(X * factor).transform(X * factor), Encoding.fit(X).transform(X))


def test_useless_columns_are_ignored_with_the_reason_and_not_needed_later(table):
    useless = {
        "constant": 3.0,
        "empty": np.nan,
        "cents": 100 * table["income"],
        "name": [f"person {k}" for k in range(ROWS)],
        "customer_id": np.arange(ROWS),
    }
    encoding = Encoding.fit(table.assign(**useless, year=np.arange(ROWS) + 1900))
    reasons = ["constant", "empty", "duplicates 'income'", "identifier", "identifier"]
    for name, reason, note in zip(useless, reasons, encoding.ignored, strict=True):
        assert repr(name) in note and reason in note
    assert encoding.transform(table.assign(year=2000)).unit.shape == (ROWS, 10)


def test_unseen_levels_and_new_gaps_get_typical_values_and_a_note(table):
    encoding = Encoding.fit(table)
    new = table.head(1).assign(city="Rome", income=np.nan)
    unit, standard = encoding.transform(new)
    assert unit[0, 0] == pytest.approx(0.5, abs=0.02)
    np.testing.assert_allclose(standard[0, 3:6], 0, atol=1e-12)
    gap, unseen = encoding.surprises(new)
    assert "'income'" in gap and "'Rome'" in unseen
    assert encoding.surprises(table) == []


def test_integer_levels_match_their_floats_and_their_text():
    encoding = Encoding.fit(pd.DataFrame({"code": pd.Categorical([1, 1, 1, 2, 2, 3, 3])}))
    for values in ([3, 2], [3.0, 2.0], ["3", "2"]):
        assert encoding.transform(pd.DataFrame({"code": values})).unit.tolist() == [[0, 1], [1, 0]]


def test_many_levels_are_pooled_and_too_many_refused(monkeypatch):
    X = pd.DataFrame({"shop": [f"shop {k % 300}" for k in range(900)]})
    assert len(Encoding.fit(X).columns) == 100
    monkeypatch.setattr(module, "MAX_LEVELS", 299)
    with pytest.raises(InputError, match="'shop' has 300 levels"):
        Encoding.fit(X)


def test_numbers_held_as_text_stay_numbers():
    assert Encoding.fit(pd.DataFrame({"x": ["1.5", "2", "10", "2"]})).columns == ["x"]
    for values in (["1.5", "2", "?", "4"], ["?"] * 9 + ["1.5", "2", "4"], ["1,5", "2,5", "3,25", "1,5"]):
        with pytest.raises(InputError, match="'x' is mostly numbers"):
            Encoding.fit(pd.DataFrame({"x": values}))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda X: X.assign(income=np.inf), "'income' holds an infinite value"),
        (lambda X: X.assign(income="lots"), "'income' holds 'lots'"),
        (lambda X: X.assign(income=X["sold"]), "'income' holds"),
        (lambda X: X.assign(sold=45000), "'sold' holds '45000'"),
        (lambda X: X.drop(columns="city"), "lacks predictors of the model: 'city'"),
        (lambda X: pd.concat([X, X["age"]], axis=1), "more than one column is named 'age'"),
    ],
)
def test_rows_that_cannot_be_encoded_are_refused_by_column(table, change, message):
    with pytest.raises(InputError, match=message):
        Encoding.fit(table).transform(change(table))


def test_stand_ins_for_a_gap_follow_the_row_s_other_numbers():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        rng.multivariate_normal([0, 0, 0], [[1, 0.9, 0], [0.9, 1, 0], [0, 0, 1]], 2000)
    ).add_prefix("x")
    new = pd.DataFrame({"x0": [np.nan, 1, np.nan], "x1": [1, 1, np.nan], "x2": [0, np.nan, 0]})
    filled = Encoding.fit(X).imputed_copies(new).to_numpy().reshape(-1, 3, 3)
    np.testing.assert_allclose(filled.mean(axis=0), [[0.9, 1, 0], [1, 1, 0], [0, 0, 0]], atol=0.1)
    np.testing.assert_allclose(filled.std(axis=0), [[0.44, 0, 0], [0, 0, 1], [1, 1, 0]], atol=0.12)
    assert np.corrcoef(filled[:, 2, :2].T)[0, 1] > 0.8


def test_digits_that_are_padded_or_declared_as_text_are_codes():
    for column in (pd.array(["12", "7", "12", "7"], "string"), ["012", "7", "012", "7"]):
        assert Encoding.fit(pd.DataFrame({"x": column})).columns == ["x=7"]


def test_many_columns_out_of_range_share_one_note():
    table = pd.DataFrame(np.random.default_rng(0).random((ROWS, 30))).add_prefix("x")
    encoding = Encoding.fit(table)
    [one], [many] = encoding.surprises(table.assign(x7=5.0)), encoding.surprises(table + 5)
    assert "'x7'" in one and "More than 3 columns" in many

"""The flags for censoring and weights, and what `predict` adds for counts and far rows."""

import io

import numpy as np
import pandas as pd
import pytest

from sbart_dist import SBARTDensity
from sbart_dist.cli import main

TINY = ["model.n_trees=3", "mcmc.chains=1", "mcmc.warmup=100", "mcmc.draws=50", "mcmc.thin=1"]
RNG = np.random.default_rng(0)
LIFE, END = RNG.geometric(0.3, 600), RNG.integers(1, 5, 600)
TABLE = pd.DataFrame({"x": RNG.random(600), "month": np.minimum(LIFE, END), "died": LIFE <= END, "w": 2.5})


def fit(table, folder, *flags):
    table.to_csv(folder / "t.csv", index=False)
    return main(["fit", f"{folder}/t.csv", "--target", "month", "--output", f"{folder}/fit", *flags, *TINY])


def test_a_row_without_an_event_outlives_its_month(tmp_path, capsys):
    assert fit(TABLE, tmp_path, "--event", "died", "--weight", "w") == 0
    assert f"{(~TABLE['died']).sum()} of 600 rows are censored" in capsys.readouterr().out
    model = SBARTDensity.load(tmp_path / "fit")
    assert model.feature_names_in_.tolist() == ["x"]
    np.testing.assert_allclose(model.predict_hazard(TABLE[:50], [1, 2, 3]).mean(axis=0), 0.3, atol=0.08)

    (tmp_path / "new.csv").write_text("x\n0.5\n7\n")
    assert main(["predict", f"{tmp_path}/fit", f"{tmp_path}/new.csv", "--at", "1", "--above", "1"]) == 0
    printed = capsys.readouterr()
    found = pd.read_csv(io.StringIO(printed.out))
    assert found["outside_range"].tolist() == [0, 1] and "outside its training range" in printed.err
    np.testing.assert_allclose(found["p_at_1"] + found["p_above_1"], 1)


def test_an_empty_end_is_unbounded(tmp_path):
    table = pd.DataFrame({"x": TABLE["x"], "month": LIFE - 0.5, "until": LIFE + 0.7})[:40]
    table.loc[0, "month"] = table.loc[1, "until"] = table.loc[2, ["month", "until"]] = np.nan
    assert fit(table, tmp_path, "--upper", "until") == 0
    record = SBARTDensity.load(tmp_path / "fit").record_
    assert (record.y[0], record.y_upper[1], record.rows) == (-np.inf, np.inf, 39)


@pytest.mark.parametrize(
    ("table", "flags", "message"),
    [
        (TABLE.assign(died=TABLE["died"] + 1), ["--event", "died"], "must be 1 where the event was seen"),
        (
            TABLE.assign(w=-1),
            ["--weight", "w"],
            "'w' is negative in 600 of 600 rows; the first is '-1.0', at line 2",
        ),
        (TABLE, ["--upper", "x"], "'x' is below 'month'"),
        (TABLE, ["--weight", "month"], "must name different columns"),
    ],
)
def test_bad_columns_are_refused(tmp_path, capsys, table, flags, message):
    assert fit(table, tmp_path, *flags) == 2 and message in capsys.readouterr().err


def test_a_target_with_detection_limits_is_censored_and_positive(tmp_path, capsys):
    level = np.exp(2 * TABLE["x"] + RNG.normal(0, 0.8, 600)).round(3)[:200]
    cells = np.select([level < 2, level >= 12], ["<2", ">= 12"], level.astype(str))
    assert fit(pd.DataFrame({"x": TABLE["x"][:200], "month": cells}), tmp_path) == 0
    model = SBARTDensity.load(tmp_path / "fit")
    assert (np.isneginf(model.record_.y) == (level < 2)).all()
    assert (np.isposinf(model.record_.y_upper) == (level >= 12)).all()
    assert model.predict_cdf(TABLE[:50], [0]).max() == 0
    assert "leave-one-out PIT" in capsys.readouterr().out


def test_the_kind_of_weight_is_saved_and_a_misfit_is_printed_with_its_override(tmp_path, capsys):
    cost = np.where(TABLE["died"], 0, RNG.lognormal(5, 1, 600))
    table = pd.DataFrame({"x": TABLE["x"], "month": cost, "w": 2})[:200]
    assert fit(table, tmp_path, "--weight", "w", "--weight-kind", "frequency", "model.point_masses=[]") == 0
    printed = capsys.readouterr().out
    assert "Warning: The fit does not match" in printed and "Try model.point_masses=[0]." in printed
    assert SBARTDensity.load(tmp_path / "fit").weight_kind == "frequency"

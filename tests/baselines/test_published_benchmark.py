"""The protocol of `experiment=tables`, against closed forms and against the published linear baseline."""

import os

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sbart_dist import InputError
from sbart_dist.baselines.linear import LinearNormal
from sbart_dist.data.benchmark_tables import BenchmarkTable, published_scores
from sbart_dist.data.sources import Dataset
from sbart_dist.scoring.benchmark import grid_scores


def held_out(y, grid):
    X = pd.DataFrame({"x": np.zeros(len(y))})
    return Dataset(X, np.array(y), X, np.array(y), grid)


def test_the_scores_of_a_normal_density_have_their_closed_forms():
    y, grid = np.array([-1.3, 0.2, 2.0]), np.linspace(-8, 8, 4001)
    scores = grid_scores(held_out(y, grid), np.tile(7 * stats.norm.pdf(grid), (3, 1)))  # to be renormalised
    crps = y * (2 * stats.norm.cdf(y) - 1) + 2 * stats.norm.pdf(y) - np.pi**-0.5
    assert scores == pytest.approx({"crps": crps.mean(), "log_lik": stats.norm.logpdf(y).mean()}, abs=2e-3)


def test_a_y_off_the_grid_gets_the_floor():
    scores = grid_scores(held_out([1.5], np.linspace(0, 1, 200)), np.ones((1, 200)))
    assert scores == pytest.approx({"crps": 1 / 3, "log_lik": np.log(1e-10)}, abs=1e-4)


@pytest.mark.skipif(not os.environ.get("SBART_DATA"), reason="SBART_DATA does not name the benchmark data")
@pytest.mark.parametrize("name", ["Kin8nm", "Diamonds", "HealthInsurance"])
def test_the_linear_method_reproduces_the_published_column(name):
    published, scores = published_scores().xs((1000, name), level=("n", "dataset")), []
    for split in range(published.reps["CRPS"]):
        data = BenchmarkTable(name).load(split, seed=split)
        scores.append(
            grid_scores(data, LinearNormal().fit(data.X, data.y).predict_density(data.X_test, data.grid))
        )
    expected = published.linear.rename(str.lower).to_dict()
    assert pd.DataFrame(scores).mean().to_dict() == pytest.approx(expected, abs=6e-5)


@pytest.mark.parametrize(
    ("name", "n", "message"),
    [("short", 50, "short has only 20 rows"), ("unnamed", 10, "named y"), ("absent", 10, "there is no file")],
)
def test_a_table_that_cannot_serve_is_refused(tmp_path, name, n, message):
    (tmp_path / "tables").mkdir()
    for stem, outcome in (("short", "y"), ("unnamed", "price")):
        pd.DataFrame({outcome: range(20), "x": range(20)}).to_csv(
            tmp_path / f"tables/{stem}.csv.gz", index=False
        )
    with pytest.raises(InputError, match=message):
        BenchmarkTable(name, n, str(tmp_path)).load(0, 0)

import os

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from scipy import stats

from sbart_dist.data.files import SimulatedFiles, benchmark_file
from sbart_dist.data.folds import Table, covering_grid
from sbart_dist.data.meps import Meps, read_meps
from sbart_dist.data.simulations import Linear
from sbart_dist.errors import InputError


def test_the_benchmark_data_is_found_above_the_working_directory_or_by_its_own_folder(tmp_path, monkeypatch):
    file = tmp_path / "shared/data/real/survey.csv"
    for folder in (file.parent, tmp_path / "clone"):
        folder.mkdir(parents=True)
    file.touch()
    monkeypatch.delenv("SBART_DATA", raising=False)
    monkeypatch.chdir(tmp_path / "clone")
    for folder in (None, str(file.parent), str(file.parents[1])):
        assert benchmark_file(folder, "real/survey.csv").samefile(file)
    with pytest.raises(InputError, match="there is no file"):  # a folder that was named is never passed over
        benchmark_file(str(tmp_path), "real/survey.csv")


def test_replication_r_reads_file_r(tmp_path, monkeypatch):
    (tmp_path / "simulated").mkdir()
    saved = Linear(n=30, p=2, n_test=7).load(0, seed=5)
    saved.X.assign(y=saved.y).to_csv(tmp_path / "simulated/linear_p2_r1_train.csv", index=False)
    saved.X_test.to_csv(tmp_path / "simulated/linear_p2_r1_test.csv", index=False)
    monkeypatch.delenv("SBART_DATA", raising=False)
    with pytest.raises(InputError, match=r"set data\.folder or SBART_DATA"):
        SimulatedFiles("linear", p=2).load(1, seed=0)

    monkeypatch.setenv("SBART_DATA", str(tmp_path))
    data = SimulatedFiles("linear", p=2).load(1, seed=0)
    for name in ("X", "y", "X_test", "truth"):
        np.testing.assert_allclose(getattr(data, name), getattr(saved, name), atol=1e-12)
    with pytest.raises(InputError, match=r"no file .*linear_p2_r2_train\.csv"):
        SimulatedFiles("linear", p=2).load(2, seed=0)


@pytest.fixture
def table(tmp_path):
    frame = pd.DataFrame({"Price": np.arange(30.0), "size": np.arange(30) * 2, "town": list("abc") * 10})
    frame.loc[6, "Price"] = np.nan
    frame.to_csv(tmp_path / "houses.csv", index=False)
    return tmp_path / "houses.csv"


def test_row_i_is_in_fold_i_mod_k_even_after_a_row_with_no_y(table):
    data = Table(table, "price").load(1, seed=0)
    assert data.y_test.tolist() == [1, 11, 16, 21, 26]
    assert sorted([*data.y, *data.y_test]) == [i for i in range(30) if i != 6]
    assert list(data.X) == ["size", "town"]
    np.testing.assert_array_equal(data.X["size"], 2 * data.y)


def test_one_fold_fits_every_row_on_the_chosen_predictors(table):
    data = Table(table, "price", predictors=["TOWN"], folds=1).load(0, seed=0)
    assert data.X.shape == data.X_test.shape == (29, 1)


@pytest.mark.parametrize(
    ("target", "replication", "message"),
    [("price", 5, "may not exceed data.folds=5"), ("town", 0, "not a number"), ("prize", 0, "prize")],
)
def test_a_bad_fold_or_target_is_refused(table, target, replication, message):
    with pytest.raises(InputError, match=message):
        Table(table, target).load(replication, seed=0)


@pytest.mark.parametrize("distribution", [stats.norm(1e9, 3), stats.lognorm(2.5), stats.cauchy(0, 1e-9)])
def test_the_grid_integrates_skewed_and_heavy_tailed_densities(distribution):
    grid = covering_grid(distribution.rvs(2000, random_state=0), 401)
    assert np.trapezoid(distribution.pdf(grid), grid) == pytest.approx(1, abs=0.01)


@pytest.fixture
def hc181():
    """Made up, in the layout of the 2015 file. Only the first four rows qualify."""
    rows = [
        (2, 25, 21.5, 99.0, 1, 1),
        (2, 35, 30.1, -12.5, 2, 4),
        (2, 30, 24.0, 0.0, 4, 6),
        (2, 31, 27.0, -1.0, 6, 2),
        (1, 30, 25.0, 200.0, 1, 3),
        (2, 24, 25.0, 200.0, 1, 3),
        (2, 36, 25.0, 200.0, 1, 3),
        (2, -1, 25.0, 200.0, 1, 3),
        (2, 30, -9.0, 200.0, 1, 3),
        (2, 30, 25.0, 200.0, 1, -8),
    ]
    columns = ["SEX", "AGE15X", "BMINDX53", "POVLEV15", "RACEV1X", "HIDEG"]
    return pd.DataFrame(rows, columns=columns).assign(PANEL=19)


WRITERS = {
    "h181.csv": lambda frame, path: frame.to_csv(path, index=False),
    "h181.ssp": lambda frame, path: pyreadstat.write_xport(frame, str(path), file_format_version=5),
    "h181.dta": lambda frame, path: frame.to_stata(
        path,
        write_index=False,
        value_labels={"SEX": {1: "1 MALE", 2: "2 FEMALE"}, "BMINDX53": {-9: "-9 NOT ASCERTAINED"}},
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_the_2015_layout_gives_complete_cases_of_women_aged_25_to_35(hc181, tmp_path, name):
    WRITERS[name](hc181, tmp_path / name)
    women = read_meps(tmp_path / name)
    assert women["bmi"].tolist() == pytest.approx([21.5, 30.1, 24.0, 27.0])
    assert women["log_income"].tolist() == pytest.approx([np.log(100), 0, 0, 0])
    assert women["edu"].tolist() == [10, 16, 17, 12]
    assert women["race"].tolist() == ["White", "Black", "Asian", "Multi"]


def test_a_2015_file_that_lacks_a_column_is_refused(hc181, tmp_path):
    hc181.drop(columns="HIDEG").to_csv(tmp_path / "h181.csv", index=False)
    with pytest.raises(InputError, match="HIDEG"):
        read_meps(tmp_path / "h181.csv")


@pytest.mark.skipif(not os.environ.get("SBART_DATA"), reason="SBART_DATA does not name the benchmark data")
def test_the_2011_extract():
    data = Meps().load(0, seed=0)
    assert (len(data.y), len(data.y_test)) == (1519, 380)
    assert list(data.X) == ["edu", "log_income", "age", "race"]

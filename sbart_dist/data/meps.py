"""The paper's application: body mass index of women aged 25 to 35 in the Medical Expenditure Panel Survey.

The survey is run and published by the US Agency for Healthcare Research and Quality.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from sbart_dist.data.files import benchmark_file
from sbart_dist.data.folds import fold_of
from sbart_dist.data.sources import Dataset, whole_number
from sbart_dist.data.tables import find_column, read_table
from sbart_dist.errors import InputError

_EXTRACT_COLUMNS = ["bmi", "edu", "log_income", "age", "race"]
_HC181_COLUMNS = ["SEX", "AGE15X", "BMINDX53", "POVLEV15", "RACEV1X", "HIDEG"]
_FEMALE = 2
_RACES = {1: "White", 2: "Black", 3: "Indig", 4: "Asian", 6: "Multi"}
# Typical years of school, so that `edu` means the same in both layouts. In order: no degree, GED,
# high school, bachelor's, master's, doctorate (the extract stops at 17), another degree.
_YEARS_OF_DEGREE = {1: 10, 2: 12, 3: 12, 4: 16, 5: 17, 6: 17, 7: 14}


class Meps:
    """The survey as a data source. Replication r holds out fold r.

    Parameters
    ----------
    path : str, optional
        The 2015 file HC-181, or a file with the columns bmi, edu, log_income, age and race. By default it is the
        2011 extract, real/meps2011_women.csv.
    folder : str, optional
        The folder of that extract. By default it is SBART_DATA, or else the nearest `data` or `shared/data` at or
        above the working directory.
    folds : int
        The number of folds. With 1, all rows are fitted and the same rows are scored.
    grid_points : int
        The size of the grid of BMI on which densities are scored.
    """

    def __init__(
        self, path: str | None = None, folder: str | None = None, folds: int = 5, grid_points: int = 401
    ) -> None:
        self.path, self.folder = path, folder
        self.folds = whole_number("folds", folds, least=1)
        self.grid_points = whole_number("grid_points", grid_points, least=8)

    def load(self, replication: int, seed: int) -> Dataset:
        women = read_meps(self.path or benchmark_file(self.folder, "real/meps2011_women.csv"))
        return fold_of(women.drop(columns="bmi"), women["bmi"], replication, self.folds, self.grid_points)


def read_meps(path: str | Path) -> pd.DataFrame:
    """bmi, edu, log_income, age and race, from a file with those columns or from the 2015 file HC-181."""
    table = read_table(path)
    if any(str(name).upper() in _HC181_COLUMNS[1:] for name in table.columns):
        return _women_of_hc181(_select(table, _HC181_COLUMNS))
    return _select(table, _EXTRACT_COLUMNS)


def _select(table: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    return pd.DataFrame({name: table[find_column(table.columns, name)] for name in names})


def _women_of_hc181(survey: pd.DataFrame) -> pd.DataFrame:
    """Complete cases only. A negative code means missing, but a family's income can really be negative."""
    codes = survey.apply(_codes)
    women = pd.DataFrame(
        {
            "bmi": codes["BMINDX53"].where(codes["BMINDX53"] > 0),
            "edu": codes["HIDEG"].map(_YEARS_OF_DEGREE).astype(np.float64),
            "log_income": np.log1p(codes["POVLEV15"].clip(lower=0)),
            "age": codes["AGE15X"],
            "race": codes["RACEV1X"].map(_RACES),
        }
    )
    women = women[(codes["SEX"] == _FEMALE) & codes["AGE15X"].between(25, 35)].dropna()
    if women.empty:
        raise InputError("the file holds no woman aged 25 to 35 with BMI, degree, income and race recorded")
    return women.astype({"race": "category"})


def _codes(column: pd.Series) -> pd.Series:
    """The Stata release labels its values, as in "2 FEMALE"; the code comes first."""
    if column.dtype.kind in "iuf":
        return column.astype(np.float64)
    codes = column.astype(str).str.extract(r"^\s*(-?\d+(?:\.\d+)?)", expand=False).astype(np.float64)
    unread = column[codes.isna() & column.notna()]
    if len(unread):
        raise InputError(f"column {column.name!r} holds {unread.iloc[0]!r}, which is not a survey code")
    return codes

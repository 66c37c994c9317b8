"""Real data, scored by cross-validation: replication r holds out fold r."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sbart_dist.data.sources import Dataset, whole_number
from sbart_dist.data.tables import find_column, read_table
from sbart_dist.data.y_checks import checked_outcome
from sbart_dist.errors import InputError


class Table:
    """A user's file. `read` holds options of `read_table`; `predictors` defaults to every other column."""

    def __init__(
        self,
        path: str,
        target: str,
        predictors: Sequence[str] | None = None,
        folds: int = 5,
        grid_points: int = 401,
        read: Mapping[str, Any] | None = None,
    ) -> None:
        if isinstance(predictors, str):
            predictors = [predictors]
        self.path, self.target, self.predictors = str(path), str(target), predictors
        self.folds = whole_number("folds", folds, least=1)
        self.grid_points = whole_number("grid_points", grid_points, least=8)
        self.read = dict(read or {})

    def load(self, replication: int, seed: int) -> Dataset:
        columns = None if self.predictors is None else [self.target, *map(str, self.predictors)]
        table = read_table(self.path, **{"columns": columns, **self.read})
        target = find_column(table.columns, self.target)
        X = table.drop(columns=target)
        return fold_of(X, table[target], replication, self.folds, self.grid_points)


def fold_of(X: pd.DataFrame, outcome: pd.Series, fold: int, folds: int, grid_points: int) -> Dataset:
    """Row i is in fold i mod `folds`; rows with no y are left out. A single fold fits and scores all rows."""
    if fold >= folds:
        raise InputError(f"each replication is one fold, so replications may not exceed data.folds={folds}")
    values, known, _ = checked_outcome(outcome, str(outcome.name), allow_masses=True)
    y = np.full(len(known), np.nan)
    y[known] = values
    in_fold = np.arange(len(y)) % folds == fold
    test, train = known & in_fold, known & (~in_fold | (folds == 1))
    if not test.any() or train.sum() < 2:
        raise InputError(f"{known.sum()} rows have a value of {outcome.name!r}: too few for {folds} folds")
    return Dataset(X[train], y[train], X[test], y[test], covering_grid(values, grid_points))


def covering_grid(y: np.ndarray, points: int) -> np.ndarray:
    """A grid that reaches past the data and is finest where they are, so that it suits skewed y too.

    It is evenly spaced in an average of scales: y, rank, and log-like ones about the median and each end.
    """
    values, counts = np.unique(y, return_counts=True)
    rank = (np.cumsum(counts) - counts / 2) / len(y)
    low, high = values[0], values[-1]
    near_low, lower, median, upper, near_high = np.interp([0.02, 0.25, 0.5, 0.75, 0.98], rank, values)
    anchors = [
        (low, max(near_low, values[1]) - low),
        (median, upper - lower),
        (high, high - min(near_high, values[-2])),
    ]
    ends = np.array([low - (high - low) / 3, high + (high - low) / 3])
    fine = values
    for centre, width in anchors:
        first, last = np.arcsinh((ends - centre) / width)
        fine = np.union1d(fine, centre + width * np.sinh(np.linspace(first, last, 4 * points)))
    scales = [fine, np.interp(fine, values, rank)]
    scales += [np.arcsinh((fine - centre) / width) for centre, width in anchors]
    position = np.mean([(scale - scale[0]) / (scale[-1] - scale[0]) for scale in scales], axis=0)
    return np.unique(np.interp(np.linspace(0, 1, points), position, fine))

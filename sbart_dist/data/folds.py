"""Real data, scored by cross-validation: replication r holds out fold r."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sbart_dist.data.sources import Dataset, whole_number
from sbart_dist.data.tables import find_column, read_table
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
        table = read_table(self.path, **self.read)
        target = find_column(table.columns, self.target)
        X = table.drop(columns=target)
        if self.predictors is not None:
            X = X[[find_column(X.columns, str(name)) for name in self.predictors]]
        return fold_of(X, table[target], replication, self.folds, self.grid_points)


def fold_of(X: pd.DataFrame, outcome: pd.Series, fold: int, folds: int, grid_points: int) -> Dataset:
    """Row i is in fold i mod `folds`; rows with no y are left out. A single fold fits and scores all rows."""
    if fold >= folds:
        raise InputError(f"each replication is one fold, so replications may not exceed data.folds={folds}")
    y = _numbers(outcome)
    known = ~np.isnan(y)
    in_fold = np.arange(len(y)) % folds == fold
    test, train = known & in_fold, known & (~in_fold | (folds == 1))
    if not test.any() or train.sum() < 2:
        raise InputError(f"{known.sum()} rows have a value of {outcome.name!r}: too few for {folds} folds")
    return Dataset(X[train], y[train], X[test], y[test], covering_grid(y[known], grid_points))


def covering_grid(y: np.ndarray, points: int) -> np.ndarray:
    """A grid that reaches past the data and is finest where they are, so that it suits skewed y too.

    It is evenly spaced in the average of three scales: y itself, an inverse sinh about the median, and rank.
    """
    values, counts = np.unique(y, return_counts=True)
    margin = (values[-1] - values[0]) / 3
    rank = (np.cumsum(counts) - counts / 2) / len(y)
    lower, centre, upper = np.interp([0.25, 0.5, 0.75], rank, values)
    spread = upper - lower
    ends = np.arcsinh((np.array([values[0] - margin, values[-1] + margin]) - centre) / spread)
    fine = np.union1d(centre + spread * np.sinh(np.linspace(*ends, 8 * points)), values)
    scales = [fine, np.arcsinh((fine - centre) / spread), np.interp(fine, values, rank)]
    position = np.mean([(scale - scale[0]) / (scale[-1] - scale[0]) for scale in scales], axis=0)
    return np.unique(np.interp(np.linspace(0, 1, points), position, fine))


def _numbers(outcome: pd.Series) -> np.ndarray:
    if outcome.dtype.kind not in "iuf":
        raise InputError(f"the target {outcome.name!r} must hold numbers")
    y = outcome.to_numpy(dtype=np.float64)
    if np.isinf(y).any():
        row = outcome.index[np.isinf(y).argmax()]
        raise InputError(f"the target {outcome.name!r} holds an infinite value, at row {row}")
    if outcome.nunique() < 2:
        raise InputError(f"the target {outcome.name!r} does not vary, so it has no density")
    return y

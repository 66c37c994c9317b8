"""Weights and repeated rows, which are one thing: a weight of w is w copies of its row.

Identical rows that chance cannot explain are treated as duplicates. All weights are then scaled by one factor,
so that their sum is Kish's effective sample size.
"""

import numpy as np
import pandas as pd

from sbart_dist.model.outcomes.observations import Observations

_MOST_COPIES = 1000
_FEW_SETTINGS = 20  # with so few different x, rows are expected to share them


def as_copies(X: pd.DataFrame, rows: Observations) -> tuple[pd.DataFrame, Observations]:
    """While that is cheap, whole weights become copies, in one order: weights and repeats then give one fit."""
    if (rows.weight % 1).any() or rows.weight.sum() > _MOST_COPIES:
        return X, rows
    copies = np.repeat(np.arange(len(X)), rows.weight.astype(int))
    keys = _keys(X, rows)[copies]
    if len(np.unique(keys, axis=0)) < len(copies):
        copies = copies[np.lexsort(keys.T)]
    return X.iloc[copies], Observations.of(rows.y[copies], rows.upper[copies], None)


def evidence_factor(X: pd.DataFrame, rows: Observations, is_point: np.ndarray) -> float:
    """What to multiply the weights by. `is_point` marks the values of y that cannot recur by chance."""
    keys = _keys(X, rows)
    group = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    groups, settings = group.max() + 1, len(np.unique(keys[:, 0]))
    # Where rows share their x but differ in y, they may well share a count too.
    is_shared = groups > 1.05 * settings or settings < _FEW_SETTINGS
    judged = is_point if is_shared else np.ones(len(group), bool)
    if judged.any():
        return _kish(np.bincount(group[judged], rows.weight[judged]))
    is_tally = not (rows.weight % 1).any() and (rows.weight.min() <= 10 or groups == len(group))
    return 1.0 if is_tally else _kish(rows.weight)


def _kish(weights: np.ndarray) -> float:
    relative = weights / weights.max()
    return float(relative.sum() / (relative**2).sum() / weights.max())


def _keys(X: pd.DataFrame, rows: Observations) -> np.ndarray:
    hashes = (
        pd.util.hash_pandas_object(X, index=False).to_numpy(np.float64) if X.shape[1] else np.zeros(len(X))
    )
    return np.c_[hashes, rows.y, rows.upper]

"""Identical rows: which of them are ties by chance, and which are copies of one observation.

Two rows tie by chance only if both their x and their y can recur. Each is judged by degrees, from 0 to 1, so a
small change in the data makes a small change in the answer.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sbart_dist.model.outcomes.lattice import find_lattice
from sbart_dist.model.outcomes.observations import Observations

_BENEFIT_OF_DOUBT = 4  # a quarter of the evidence that independent rows would give is taken as all of it
_MOST_COPIES = 2  # times the mean number; an observation that was copied more often gains no more weight


class Copies(NamedTuple):
    """Both have a value for each row."""

    number: np.ndarray  # how many rows stand for the same observation as this one
    kept: np.ndarray  # the share of its weight that the row keeps


def row_keys(X: pd.DataFrame, rows: Observations) -> np.ndarray:
    """(rows, 3): a hash of x, and the two ends of y."""
    hashes = pd.util.hash_pandas_object(X, index=False).to_numpy(np.float64) if X.shape[1] else 0
    return np.column_stack(np.broadcast_arrays(hashes, rows.y, rows.upper))


class Cells:
    """A table's distinct rows, sorted by x and then by y."""

    def __init__(self, X: pd.DataFrame, rows: Observations) -> None:
        keys, first, of_row, self.size = np.unique(
            row_keys(X, rows), axis=0, return_index=True, return_inverse=True, return_counts=True
        )
        self.of_row, self.value = of_row.ravel(), rows.middle[first]
        self.x = np.unique(keys[:, 0], return_inverse=True)[1]
        self.y = np.unique(keys[:, 1:], axis=0, return_inverse=True)[1].ravel()
        self.rows_at_x = np.bincount(self.x, self.size)

    def chance_of_same_y(self) -> float:
        """For two rows with different x."""
        same = (np.bincount(self.y, self.size) ** 2).sum() - (self.size**2).sum()
        return float(same / max(self.size.sum() ** 2 - (self.rows_at_x**2).sum(), 1))


def find_copies(cells: Cells) -> Copies:
    if (cells.size == 1).all():
        return Copies(*np.ones((2, len(cells.size))))
    x_recurs = _x_recurs(cells)
    observations = 1 + (cells.size - 1) * x_recurs * _y_recurs(cells)
    found = cells.size / observations
    number = np.minimum(found, _MOST_COPIES * cells.size.sum() / observations.sum())
    # Where x recurs, a very common y is a point mass, and must keep its weight.
    kept = 1 - (1 - x_recurs) * (1 - number / found)
    return Copies(number[cells.of_row], kept[cells.of_row])


def _x_recurs(cells: Cells) -> np.ndarray:
    """Rows that share x are separate observations if they differ in y, at this x or in the table as a whole.

    So are those of a designed experiment, which has more rows at each x than it has different x.
    """
    at_x, expected = cells.rows_at_x, max(1 - cells.chance_of_same_y(), 1e-12)
    differing = (at_x**2 - np.bincount(cells.x, cells.size**2)) / np.maximum(at_x * (at_x - 1), 1)
    by_y = _BENEFIT_OF_DOUBT * np.maximum(differing, differing.mean()) / expected
    by_design = at_x.mean() / len(at_x) - 1
    return np.minimum(np.maximum(by_y, by_design), 1)[cells.x]


def _y_recurs(cells: Cells) -> np.ndarray:
    """A value can recur if it does so at another x, or if y is rounded and its neighbours are a step away."""
    values, counts = np.unique(cells.value, return_counts=True)
    lattice = find_lattice(values, counts)
    gaps = np.where(np.diff(cells.x) == 0, np.abs(np.diff(cells.value)), np.inf)
    nearest = np.maximum(np.minimum(np.r_[np.inf, gaps], np.r_[gaps, np.inf]), 1e-300)
    by_rounding = np.minimum(_BENEFIT_OF_DOUBT * lattice.step, nearest) / nearest if lattice else 0.0
    return np.where(np.bincount(cells.y)[cells.y] > 1, 1.0, by_rounding)

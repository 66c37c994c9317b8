"""How much each training row counts, given its weight and its copies."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sbart_dist.model.outcomes.copies import Cells, find_copies, row_keys
from sbart_dist.model.outcomes.observations import Observations

_MOST_EXPANDED = 1000
_LEAST_MISSING_TIES = (3, 0.1)  # in all, and for each row, to show that identical rows have been merged

AMBIGUOUS_WEIGHTS = (
    "The weights are whole numbers, but the rows do not form a table of counts. They are taken as survey "
    "weights, which give the wider bands. If a weight is a number of observations, give "
    "weight_kind='frequency' (--weight-kind frequency)."
)


class Weighting(NamedTuple):
    weight: np.ndarray  # in the likelihood; the sum is the effective number of observations
    counts: np.ndarray  # how many observations each row is, as evidence of ties in y
    notes: list[str]


def weigh(X: pd.DataFrame, rows: Observations, kind: str) -> Weighting:
    """Frequencies stay as they are. Other weights are scaled to sum to Kish's effective sample size."""
    if kind == "frequency":
        return Weighting(rows.weight, rows.weight, [])
    cells, is_weighted = Cells(X, rows), bool((rows.weight != 1).any())
    could_be_counts = kind == "auto" and is_weighted and not (rows.weight % 1).any()
    if could_be_counts and _is_table_of_counts(cells):
        note = f"The rows form a table of counts, so they stand for {rows.weight.sum():,.0f} observations."
        return Weighting(rows.weight, rows.weight, [note])
    copies = find_copies(cells)
    relative = rows.weight / rows.weight.max() * copies.kept
    weight = relative * relative.sum() / (relative**2 * copies.number).sum()
    notes = [AMBIGUOUS_WEIGHTS] * could_be_counts + _describe_size(weight, is_weighted)
    return Weighting(weight, copies.kept / copies.number, notes)


def _describe_size(weight: np.ndarray, is_weighted: bool) -> list[str]:
    if abs(weight.mean() - 1) <= 0.02:
        return []
    size = f"the {len(weight):,} rows count as {weight.sum():,.0f} observations"
    if is_weighted:
        return [f"Given their weights, {size}."]
    return [
        f"More rows are identical than chance would give, so {size}. If each is an observation of its own, "
        "give weight_kind='frequency' (--weight-kind frequency)."
    ]


def expansion(X: pd.DataFrame, rows: Observations) -> np.ndarray | None:
    """Row indices that repeat each row by its whole weight, or None if there would be many.

    They come in one order, so weights and repeated rows give the same draws, as scikit-learn expects.
    """
    if (rows.weight % 1).any() or rows.weight.sum() > _MOST_EXPANDED:
        return None
    indices = np.repeat(np.arange(len(X)), rows.weight.astype(int))
    keys = row_keys(X, rows)[indices]
    return indices[np.lexsort(keys.T)] if len(np.unique(keys, axis=0)) < len(indices) else indices


def _is_table_of_counts(cells: Cells) -> bool:
    """No two rows are identical, though among single observations many would be."""
    pairs = (cells.rows_at_x * (cells.rows_at_x - 1) / 2).sum()
    expected_ties = -pairs * np.log1p(-cells.chance_of_same_y())
    least, share = _LEAST_MISSING_TIES
    return bool((cells.size == 1).all() and expected_ties > max(least, share * len(cells.size)))

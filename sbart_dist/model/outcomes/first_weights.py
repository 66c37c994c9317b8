"""How release 0.1.0 weighed rows (`outcome_rules=1`), so that a study or fit that it began can be finished."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sbart_dist.model.outcomes.copies import row_keys
from sbart_dist.model.outcomes.observations import Observations
from sbart_dist.model.outcomes.support import Support
from sbart_dist.model.outcomes.weights import expansion

_FEW_SETTINGS = 20  # with so few different x, rows are expected to share them


def as_copies(X: pd.DataFrame, rows: Observations) -> tuple[pd.DataFrame, Observations]:
    if (indices := expansion(X, rows)) is None:
        return X, rows
    return X.iloc[indices], Observations.of(rows.y[indices], rows.upper[indices], None)


def tie_counts(weight: np.ndarray) -> np.ndarray:
    """How many observations each row is, as evidence of ties."""
    is_frequency = (weight % 1 == 0).all() and weight.min() <= 10
    return weight if is_frequency or len(weight) < 50 else np.ones(len(weight))


def scaled(X: pd.DataFrame, rows: Observations, support: Support) -> Observations:
    is_point = rows.latent(support).exact & ~rows.at_any(support, support.hurdles)
    return replace(rows, weight=rows.weight * evidence_factor(X, rows, is_point))


def describe_size(weight: np.ndarray) -> list[str]:
    note = f"Given their weights and repeats, the rows count as {weight.sum():,.0f} observations."
    return [note] * bool(abs(weight.mean() - 1) > 0.02)


def evidence_factor(X: pd.DataFrame, rows: Observations, is_point: np.ndarray) -> float:
    """What to multiply the weights by. `is_point` marks the values of y that cannot recur by chance."""
    keys = row_keys(X, rows)
    group = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    groups, settings = group.max() + 1, len(np.unique(keys[:, 0]))
    is_shared = groups > 1.05 * settings or settings < _FEW_SETTINGS
    judged = is_point if is_shared else np.ones(len(group), bool)
    if judged.any():
        return _kish(np.bincount(group[judged], rows.weight[judged]))
    is_tally = not (rows.weight % 1).any() and (rows.weight.min() <= 10 or groups == len(group))
    return 1.0 if is_tally else _kish(rows.weight)


def _kish(weights: np.ndarray) -> float:
    relative = weights / weights.max()
    return float(relative.sum() / (relative**2).sum() / weights.max())

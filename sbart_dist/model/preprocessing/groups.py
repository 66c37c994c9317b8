"""Notices rows that come in groups, such as sites or subjects, which no column names.

The model would take what is peculiar to each group for an effect of its traits, and be too sure at a new group.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import ndtri
from scipy.stats import chi2, f, rankdata

from sbart_dist.model.posterior import evenly_spaced

_MOST_ROWS, _MOST_COLUMNS, _MOST_TRIES = 20_000, 50, 3
_GROUPS = (6, 500)  # the least and most that are looked for
_LEAST_SIZE = 3  # of a typical group
_SPLITTING = 1.3  # a trait multiplies the number of groups by no more than this
_LEAST_VARIANCE = 0.25  # of the groups' own effects, over that of the noise
_SIGNIFICANCE = 0.001


def unnamed_group_notes(X: pd.DataFrame, y: np.ndarray) -> list[str]:
    """X has float, datetime and category columns."""
    some = evenly_spaced(len(X), _MOST_ROWS)
    X, scores = X.iloc[some], ndtri(rankdata(y[some]) / (len(some) + 1))
    for traits, group in _groupings(X):
        if _has_own_effects(X[traits], scores, group):
            named = ", ".join(map(repr, traits[:4])) + ", ..." * (len(traits) > 4)
            return [
                f"The rows fall into {group.max() + 1:,} groups that share their values of {named}, and y differs "
                "between the groups by more than those explain. If they are sites or subjects, add a categorical "
                "column that names the group. Without it, intervals at a new one are too narrow."
            ]
    return []


def _groupings(X: pd.DataFrame) -> Iterator[tuple[list[str], np.ndarray]]:
    """Sets of numeric columns that are constant within the same groups, and each row's group."""
    codes = {str(name): pd.factorize(column, use_na_sentinel=False)[0] for name, column in X.items()}
    counts = {name: int(code.max()) + 1 for name, code in codes.items()}
    most = min(len(X) / _LEAST_SIZE, _GROUPS[1])
    repeated = sorted((name for name in codes if counts[name] <= most), key=lambda name: -counts[name])
    repeated, tried = repeated[:_MOST_COLUMNS], 0
    while repeated and counts[repeated[0]] >= _GROUPS[0] and tried < _MOST_TRIES:
        members, group = repeated[:1], codes[repeated[0]]
        for name in repeated[1:]:
            finer = pd.factorize(group * counts[name] + codes[name])[0]
            if finer.max() < min(_SPLITTING * counts[members[0]], most):
                members, group = [*members, name], finer
        repeated = [name for name in repeated if name not in members]
        traits = [name for name in members if X[name].dtype != "category"]
        is_named = any(_SPLITTING * counts[name] > group.max() for name in members if name not in traits)
        if not is_named and (len(traits) > 1 or (traits and not _is_evenly_spaced(X[traits[0]]))):
            tried += 1
            yield traits, group


def _is_evenly_spaced(column: pd.Series) -> bool:
    """As ages and hours are. Their values repeat because they are rounded."""
    gaps = np.diff(np.unique(_as_numbers(column.dropna())))
    return bool(np.median(gaps) < 1.5 * gaps.min())


def _has_own_effects(traits: pd.DataFrame, y: np.ndarray, group: np.ndarray) -> bool:
    """Whether the other groups predict a group's mean far worse than the noise within it allows."""
    size = np.bincount(group)
    if np.median(size) < _LEAST_SIZE:
        return False
    means = pd.DataFrame(np.c_[y, _standardised(traits)]).groupby(group).mean().to_numpy()
    freedom = len(y) - len(size)
    noise = ((y - means[group, 0]) ** 2).sum() / freedom
    # A median, since even a smooth trend is hard to predict at its ends.
    observed = np.median(_leave_one_out_errors(means[:, 1:], means[:, 0]) ** 2) / chi2.median(1)
    expected = noise / np.median(size)
    by_chance = f.isf(_SIGNIFICANCE, len(size) / 3, freedom)  # a median is a third as efficient as a mean
    return bool(observed > max(by_chance * expected, expected + _LEAST_VARIANCE * noise))


def _leave_one_out_errors(traits: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Of the best of some kernel ridge regressions, from nearly linear to very local."""
    distances, linear = cdist(traits, traits, "sqeuclidean") / traits.shape[1], 1 + traits @ traits.T
    errors = []
    for width in (4, 1, 0.25, 0.03):
        values, vectors = np.linalg.eigh(linear + np.exp(-distances / width))
        for ridge in (1e-4, 1e-2, 1, 10):
            shrink = 1 / (values + ridge)
            errors.append(vectors @ (shrink * (vectors.T @ y)) / (vectors**2 @ shrink))
    return min(errors, key=lambda each: np.abs(each).mean())


def _as_numbers(column: pd.Series) -> np.ndarray:
    return (
        (column - column.min()).dt.total_seconds().to_numpy()
        if column.dtype.kind == "M"
        else column.to_numpy()
    )


def _standardised(X: pd.DataFrame) -> np.ndarray:
    """Of numeric columns, with 0 for a missing value."""
    values = pd.DataFrame({name: _as_numbers(column) for name, column in X.items()}, range(len(X)))
    return ((values - values.mean()) / values.std()).fillna(0).to_numpy(float)

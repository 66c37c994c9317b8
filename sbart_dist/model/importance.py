"""How far the density moves when one predictor takes another row's value."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sbart_dist.model.posterior import evenly_spaced

if TYPE_CHECKING:
    from sbart_dist.model.sbart.posterior import TiltedPosterior

_DRAWS = 64
_PAIRS, _CANDIDATE_PAIRS = 32, 20_000
_MOST_ROWS = 5000
_MOST_OWN_PAIRS = 50  # predictors; encoding a wide table's rows anew for each would take long


def effects(posterior: "TiltedPosterior", X: pd.DataFrame, uses: np.ndarray) -> np.ndarray:
    """The mean TV distance over all pairs of rows, for each predictor.

    A predictor gets pairs of rows that are chosen for it. Those with the fewest `uses` share one choice.
    """
    X, owner = X.iloc[evenly_spaced(len(X), _MOST_ROWS)], posterior._encoding.predictor_of_column
    standard, draws = posterior._encoding.transform(X).standard, evenly_spaced(posterior.n_draws, _DRAWS)
    ranked = sorted(np.unique(owner), key=lambda predictor: -uses[predictor])
    groups = [[predictor] for predictor in ranked[:_MOST_OWN_PAIRS]] + [ranked[_MOST_OWN_PAIRS:]]
    partner = np.roll(np.arange(2 * _PAIRS), _PAIRS)
    result = np.zeros(len(uses))
    for group in filter(None, groups):
        pairs, weights = _differing_pairs(standard[:, np.isin(owner, group[:_MOST_OWN_PAIRS])])
        table = X.iloc[pairs.ravel()]
        rows = posterior._encode(table)
        y = posterior._nodes(rows)
        cdf = posterior._evaluate(rows, y, "cdf", draws, average=True)
        for predictor in group:
            swapped = posterior._swapped(table, rows, predictor, partner)
            change = posterior._evaluate(swapped, y, "cdf", draws, average=True) - cdf
            distances = np.abs(np.diff(change, prepend=0, append=0)).sum(axis=1)
            result[predictor] = distances.reshape(2, -1).mean(axis=0) @ weights
    return result


def _differing_pairs(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Row indices (2, pairs), drawn in proportion to how much the rows differ, and the weights that undo that.

    An even sample would seldom hold a rare value, however large its effect.
    """
    candidates = np.random.default_rng(0).integers(len(columns), size=(2, _CANDIDATE_PAIRS))
    sizes = np.sqrt(sum((column[candidates[0]] - column[candidates[1]]) ** 2 for column in columns.T))
    order = np.argsort(sizes, kind="stable")
    chosen = order[np.searchsorted(sizes[order].cumsum(), (np.arange(_PAIRS) + 0.5) / _PAIRS * sizes.sum())]
    return candidates[:, chosen], sizes.mean() / np.maximum(sizes[chosen], 1e-300) / _PAIRS

"""Predictions for rows with an unseen level, or with a missing value in a column that was complete in training."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sbart_dist.model.posterior import Posterior, Quantity, evenly_spaced
from sbart_dist.model.preprocessing.column_encoding import IMPUTATIONS
from sbart_dist.model.preprocessing.table_encoding import Encoding

_SPAN_POINTS = 256


class _Rows(NamedTuple):
    is_unknown: np.ndarray
    known: Any
    imputed: list[Any]  # of the other rows, one for each imputation


class ImputingPosterior(Posterior):
    """Such a row gets the average of its imputed copies' densities. Other rows go to the inner posterior."""

    def __init__(self, inner: Posterior, encoding: Encoding) -> None:
        self._inner, self._encoding = inner, encoding
        self.n_draws, self.moment_range = inner.n_draws, inner.moment_range

    def __getattr__(self, name: str) -> Any:
        """What else the method offers, such as `importance`."""
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._inner, name)

    def _encode(self, X: pd.DataFrame) -> _Rows:
        unknown = self._encoding.unknown(X)
        if not unknown.any():
            return _Rows(unknown, self._inner._encode(X), [])
        copies, count = self._encoding.imputed_copies(X[unknown]), unknown.sum()
        imputed = [self._inner._encode(copies.iloc[k * count : (k + 1) * count]) for k in range(IMPUTATIONS)]
        return _Rows(unknown, None if unknown.all() else self._inner._encode(X[~unknown]), imputed)

    def _evaluate(
        self, rows: _Rows, y: np.ndarray, quantity: Quantity, draws: np.ndarray, average: bool
    ) -> np.ndarray:
        def mixture() -> np.ndarray:
            total: Any = -np.inf if quantity == "log_density" else 0.0
            for k, copy in enumerate(rows.imputed):
                # For the mean density each copy takes a share of the draws, so the cost stays the same.
                own = _draws_of_copy(draws, k) if average else draws
                values = self._inner._evaluate(copy, y[rows.is_unknown], quantity, own, average)
                total = np.logaddexp(total, values) if quantity == "log_density" else total + values
            return total - np.log(IMPUTATIONS) if quantity == "log_density" else total / IMPUTATIONS

        known = partial(self._inner._evaluate, rows.known, y[~rows.is_unknown], quantity, draws, average)
        return _merged(rows, known, mixture)

    def _span(self, rows: _Rows, draws: np.ndarray) -> np.ndarray:
        """Only for rows that are all imputed: `_nodes` asks the inner posterior about the others."""
        spans = [self._inner._span(each, _draws_of_copy(draws, k)) for k, each in enumerate(rows.imputed)]
        values = np.sort(np.hstack(spans), axis=1)
        return values[:, evenly_spaced(values.shape[1], _SPAN_POINTS)]

    def _nodes(self, rows: _Rows) -> np.ndarray:
        others = _Rows(np.ones(rows.is_unknown.sum(), bool), None, rows.imputed)
        return _merged(rows, lambda: self._inner._nodes(rows.known), lambda: Posterior._nodes(self, others))


def _draws_of_copy(draws: np.ndarray, copy: int) -> np.ndarray:
    return draws[copy % len(draws) :: IMPUTATIONS]


def _merged(
    rows: _Rows, of_known: Callable[[], np.ndarray], of_unknown: Callable[[], np.ndarray]
) -> np.ndarray:
    """Both kinds of rows in their own order, along the last axis but one."""
    if not rows.imputed:
        return of_known()
    mixed = of_unknown()
    result = np.empty((*mixed.shape[:-2], len(rows.is_unknown), mixed.shape[-1]))
    result[..., rows.is_unknown, :] = mixed
    if rows.known is not None:
        result[..., ~rows.is_unknown, :] = of_known()
    return result

"""One call of `average` or `contrast`: its rows and values checked, and its draws computed."""

import itertools
import numbers
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sbart_dist.errors import InputError
from sbart_dist.model.effects.overlap import overlap_warnings
from sbart_dist.model.effects.population import PILOT_DRAWS, MapChunks, Population, chunks_of, with_values
from sbart_dist.model.effects.predictors import (
    TrainingRows,
    checked_values,
    listed,
    predictor_named,
    range_warnings,
)
from sbart_dist.model.effects.statistic import Statistic
from sbart_dist.model.posterior import Posterior
from sbart_dist.model.quantities import QUANTITIES

ProgressBar = Callable[[], AbstractContextManager[Callable[[int, int, str], None]]]


class FitParts(NamedTuple):
    """What a question needs of a fit."""

    thinned_to: Callable[[int | None], Posterior]
    training: TrainingRows
    threads: int = 1
    progress_bar: ProgressBar = lambda: nullcontext(lambda done, total, text: None)
    unsettled: Callable[[ArrayLike, bool], list[str]] = lambda levels, mean: []  # why the data cannot say


class Block(NamedTuple):
    """The answer for one group or, under `per_row`, for some rows."""

    rows: np.ndarray  # positions in X: of each row, or of the group's first
    draws: np.ndarray  # (draws, rows, combinations of values, points)


class Question:
    def __init__(
        self,
        fit: FitParts,
        X: pd.DataFrame | None,
        at: Mapping[Any, Any],
        by: Any,
        per_row: bool,
        sample_weight: ArrayLike | None,
    ) -> None:
        self._fit, self.per_row, self._is_training = fit, per_row, X is None
        training = fit.training
        self.X = _with_text_names(training.X if X is None else X)
        given = training.weights if X is None and sample_weight is None else sample_weight
        self._weights = _checked_weights(given, len(self.X))
        self._predictors = [predictor_named(training.encoding, name) for name in at]
        self.at = {p.name: checked_values(p, v) for p, v in zip(self._predictors, at.values(), strict=True)}
        self.combinations = [
            dict(zip(self.at, one, strict=True)) for one in itertools.product(*self.at.values())
        ]
        names = [] if by is None else by if pd.api.types.is_list_like(by) else [by]
        self.by = list(dict.fromkeys(map(str, names)))
        for name in self.by:
            if name not in self.X:
                raise InputError(f"there is no column {name!r} to group by; the columns are {listed(self.X)}")

    def warnings(self, statistic: Statistic) -> Iterator[str]:
        """Raises if X lacks a predictor, or holds what cannot be read as one."""
        training = self._fit.training
        levels = statistic.points if statistic.quantity == "quantile" else ()
        yield from self._fit.unsettled(levels, statistic.quantity == "mean")
        if self._is_training and len(self.X) < training.total:
            yield (
                f"The fit holds {len(self.X):,} evenly spaced rows of its {training.total:,}, "
                "and the answer is for those. Pass the whole table to use every row."
            )
        # The values that are set get warnings of their own, so here they take those of a training row.
        unchanged = {name: training.X[name].iloc[0] for name in self.at}
        yield from training.encoding.surprises(with_values(self.X, unchanged))
        for predictor, values in zip(self._predictors, self.at.values(), strict=True):
            yield from range_warnings(predictor, values)
            yield from overlap_warnings(training, predictor, values)

    def blocks(self, statistic: Statistic, draws: int | None) -> Iterator[Block]:
        if draws is not None and (not isinstance(draws, numbers.Integral) or draws < 2):
            raise InputError(f"draws must be a whole number of at least 2, or None for all, not {draws!r}")
        posterior = self._fit.thinned_to(draws)
        counted = np.flatnonzero((self._weights > 0) | self.per_row)
        total, done = len(counted) * (1 if self.per_row else len(self.combinations)), 0
        with self._fit.progress_bar() as show, ThreadPoolExecutor(self._fit.threads) as pool:

            def map_chunks(
                compute: Callable[[np.ndarray], Any], chunks: Iterable[np.ndarray]
            ) -> Iterator[Any]:
                """A chunk for each thread at a time, so that results never pile up and Ctrl-C acts soon."""
                nonlocal done
                remaining = iter(chunks)
                while batch := list(itertools.islice(remaining, self._fit.threads)):
                    yield from pool.map(compute, batch)
                    done += sum(map(len, batch))
                    show(done, total, f"Computing the {statistic.quantity}")

            if self.per_row:
                yield from map_chunks(partial(self._of_rows, statistic, posterior), chunks_of(counted))
            else:
                pilot = self._fit.thinned_to(PILOT_DRAWS)
                for rows in self._groups(counted):
                    yield self._of_group(statistic, posterior, pilot, rows, map_chunks)

    def _groups(self, rows: np.ndarray) -> Iterator[np.ndarray]:
        if not self.by:
            yield rows
            return
        grouped = self.X[self.by].iloc[rows].groupby(self.by, observed=True, dropna=False)
        for _, group in pd.Series(rows).groupby(grouped.ngroup().to_numpy()):
            yield group.to_numpy()

    def _of_group(
        self,
        statistic: Statistic,
        posterior: Posterior,
        pilot: Posterior,
        rows: np.ndarray,
        map_chunks: MapChunks,
    ) -> Block:
        populations = (Population(self.X, self._weights, rows, one, map_chunks) for one in self.combinations)
        draws = np.stack([one.draws(statistic, posterior, pilot) for one in populations], axis=1)
        return Block(rows[:1], draws[:, None])

    def _of_rows(self, statistic: Statistic, posterior: Posterior, rows: np.ndarray) -> Block:
        of_draws, X = QUANTITIES[statistic.quantity].of_draws, self.X.iloc[rows]
        draws = [of_draws(posterior, with_values(X, one), statistic.points) for one in self.combinations]
        return Block(rows, np.stack([np.atleast_3d(one) for one in draws], axis=2))


def _with_text_names(X: pd.DataFrame) -> pd.DataFrame:
    if not isinstance(X, pd.DataFrame) or len(X) == 0:
        raise InputError("X must be a pandas data frame with at least one row")
    X = X.copy(deep=False)
    X.columns = pd.Index(map(str, X.columns))
    return X


def _checked_weights(given: ArrayLike | None, rows: int) -> np.ndarray:
    try:
        weights = np.ones(rows) if given is None else np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError("the weights must be numbers") from None
    if weights.shape != (rows,):
        raise InputError(f"there are {rows:,} rows, but the weights have shape {weights.shape}")
    if not np.isfinite(weights).all() or (weights < 0).any() or not weights.any():
        raise InputError("the weights must be present, finite and not negative, and some must be positive")
    return weights / weights.max()

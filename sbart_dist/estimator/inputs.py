"""What every question to a fitted `SBARTDensity` starts from: its draws, and the rows as it knows them."""

import warnings
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from sbart_dist.errors import InputError
from sbart_dist.estimator.array_likes import as_frame, has_names
from sbart_dist.estimator.fit_plan import posterior_of, seed_from, thread_count, whole_number
from sbart_dist.model.effects.predictors import TrainingRows
from sbart_dist.model.fitted import FittedDensity
from sbart_dist.model.posterior import Posterior
from sbart_dist.model.preprocessing.table_encoding import Encoding
from sbart_dist.store import schema
from sbart_dist.store.fits.saved import FitRecord


class RecordedFit(FittedDensity):
    """Densities come from all the draws, and summaries and probabilities from `summary_draws` of them."""

    summary_draws: int | None = None

    def __init__(self, record: FitRecord) -> None:
        self._record = record
        self._posterior_of = cache(partial(posterior_of, record))

    def thinned_to(self, draws: int | None) -> Posterior:
        return self._posterior_of(draws)

    @property
    def posterior(self) -> Posterior:
        return self.thinned_to(self.summary_draws)

    @property
    def coords(self) -> dict[str, np.ndarray]:
        return {dim: self._record.posterior[dim].to_numpy() for dim in (schema.CHAIN, schema.DRAW)}

    @property
    def training(self) -> TrainingRows:
        record = self._record
        return TrainingRows(record.X, record.weight, record.rows, Encoding.from_dict(record.encoding))

    @property
    def _for_densities(self) -> Posterior:
        return self.thinned_to(None)

    @property
    def _for_probabilities(self) -> Posterior:
        """A fit of format 1 took these from all its draws, and still does."""
        return self.posterior if "outcome" in self._record.context else self.thinned_to(None)


class Fitted:
    summary_draws: int | None
    n_jobs: int | None
    random_state: Any
    verbose: bool
    _record: FitRecord
    _encoding: Encoding
    _recorded_fit: RecordedFit | None = None  # made on first use, and not pickled
    _streams: dict[int, np.random.Generator]

    def _rows(self, X: Any, quiet: bool = False) -> pd.DataFrame:
        """X under the training names: matched by name where both have names, and else by position."""
        check_is_fitted(self)
        rows, names = as_frame(X), self._encoding.predictors
        # A frame in the names that we gave to an array's columns, such as `training_data_`, goes by them.
        by_name = has_names(X) and (self._record.named_columns or set(rows.columns) <= set(names))
        if not by_name:
            if rows.shape[1] != len(names):
                raise InputError(
                    f"X has {rows.shape[1]} features, but SBARTDensity is expecting {len(names)} features as input"
                )
            if has_names(X) and list(rows.columns) != [str(k) for k in range(len(names))]:
                message = "X has feature names, but SBARTDensity was fitted without feature names"
                warnings.warn(f"{message}, so its columns are matched by position.", stacklevel=3)
            rows = rows.set_axis(names, axis=1)
        if len(rows) == 0:
            raise InputError("there are no rows to predict")
        for message in [] if quiet else self._encoding.surprises(rows):
            warnings.warn(message, stacklevel=3)
        return rows

    @property
    def _fit(self) -> RecordedFit:
        """It follows `summary_draws` and `n_jobs`, which may be set after fitting."""
        check_is_fitted(self)
        self._recorded_fit = fit = self._recorded_fit or RecordedFit(self._record)
        fit.summary_draws, fit.threads = self._summary_draws(), thread_count(self.n_jobs)
        return fit

    def _summary_draws(self) -> int | None:
        return None if self.summary_draws is None else whole_number("summary_draws", self.summary_draws, 1)

    def _generator(self, random_state: Any) -> np.random.Generator:
        """Without a seed of its own, a call goes on in the stream that the model's seed began."""
        given = self.random_state if random_state is None else random_state
        generator = np.random.default_rng(seed := seed_from(given))
        is_stream = random_state is None and isinstance(given, int | np.integer)
        return self._streams.setdefault(seed, generator) if is_stream else generator

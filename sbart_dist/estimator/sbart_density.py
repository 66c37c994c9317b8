"""SBART-DS as a scikit-learn estimator. docs/estimator.md is its manual."""

import os
import warnings
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sbart_dist.estimator.array_likes import as_frame, as_series, has_names
from sbart_dist.estimator.fit_plan import FitPlan, Training, fit_record
from sbart_dist.estimator.predictions import Predictions
from sbart_dist.model.diagnostics import convergence_advice
from sbart_dist.model.interface import Schedule
from sbart_dist.model.preprocessing.table_encoding import Encoding
from sbart_dist.model.sbart.settings import Settings
from sbart_dist.store.fit import FitRecord, read_fit, write_fit

_MODEL = Settings()
_RUN = Schedule()


class SBARTDensity(Predictions, RegressorMixin, BaseEstimator):
    """Bayesian regression for the whole density of y given x, by a soft tree ensemble.

    X is an array or a pandas or polars frame, with numbers, categories, dates and missing values.

    Parameters
    ----------
    n_trees, link, link_df, kernel, kernel_df, base, base_trees, rejection_penalty, basis_moves, y_transform
        The model, as described in docs/model.md.
    lower, upper : float, optional
        Bounds on y. The fitted density has no mass outside them.
    max_points : int, optional
        The cap on the points that an iteration augments the data to.
    prior : dict, optional
        Hyperparameters that differ from the defaults.
    chains, warmup, draws, thin : int
        Each chain runs `warmup + draws * thin` iterations and keeps `draws` of them.
    summary_draws : int or None
        How many evenly spaced draws give means, quantiles, intervals, regions and samples. None uses all.
    n_jobs : int
        Threads for the chains and for prediction; -1 is one for each core. It does not change the results.
    random_state : int, generator or None
    verbose : bool
        Whether `fit` shows a progress bar.

    Attributes
    ----------
    posterior_ : xarray.Dataset
        The draws, by chain and draw, as ArviZ takes them.
    sample_stats_ : xarray.Dataset
        Statistics of every iteration, warm-up included.
    diagnostics_ : dict
        `median_rhat`, `worst_rhat` and `ess` of the density.
    notes_ : list of str
        What the fit left out and what it chose.
    training_data_ : (pandas.DataFrame, pandas.Series)
        Up to 5,000 evenly spaced training rows.
    n_features_in_, feature_names_in_, feature_importances_
        As elsewhere in scikit-learn.
    """

    def __init__(
        self,
        n_trees: int = _MODEL.n_trees,
        *,
        link: str = _MODEL.link,
        link_df: float = _MODEL.link_df,
        kernel: str = _MODEL.kernel,
        kernel_df: float = _MODEL.kernel_df,
        base: str = _MODEL.base,
        base_trees: int = _MODEL.base_trees,
        rejection_penalty: float = _MODEL.rejection_penalty,
        basis_moves: str = _MODEL.basis_moves,
        y_transform: str = _MODEL.y_transform,
        lower: float | None = _MODEL.lower,
        upper: float | None = _MODEL.upper,
        max_points: int | None = _MODEL.max_points,
        prior: Mapping[str, float] | None = None,
        chains: int = 4,
        warmup: int = _RUN.warmup,
        draws: int = _RUN.draws,
        thin: int = _RUN.thin,
        summary_draws: int | None = 200,
        n_jobs: int | None = 1,
        random_state: Any = 0,
        verbose: bool = False,
    ) -> None:
        self.n_trees = n_trees
        self.link = link
        self.link_df = link_df
        self.kernel = kernel
        self.kernel_df = kernel_df
        self.base = base
        self.base_trees = base_trees
        self.rejection_penalty = rejection_penalty
        self.basis_moves = basis_moves
        self.y_transform = y_transform
        self.lower = lower
        self.upper = upper
        self.max_points = max_points
        self.prior = prior
        self.chains = chains
        self.warmup = warmup
        self.draws = draws
        self.thin = thin
        self.summary_draws = summary_draws
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: ArrayLike) -> Self:
        """Run the chains. Warns of rows and columns that are left out, and of chains that disagree."""
        plan = FitPlan.of(self.get_params())
        frame = as_frame(X)
        training = Training.of(frame, as_series(y, len(frame)), plan.sampler.settings)
        for caution in training.cautions:
            warnings.warn(caution, stacklevel=2)
        self._adopt(fit_record(plan, training, has_names(X)))
        for advice in convergence_advice(**self.diagnostics_):
            warnings.warn(advice.replace("mcmc.", ""), ConvergenceWarning, stacklevel=2)
        return self

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a new or empty folder, or over an earlier fit. It includes `training_data_`."""
        check_is_fitted(self)
        self._record.parameters["summary_draws"] = self._summary_draws()
        write_fit(path, self._record)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Open what `save` or `sbart-dist fit` wrote. No code in the folder is run."""
        return cls.from_record(read_fit(path))

    @classmethod
    def from_record(cls, record: FitRecord) -> Self:
        """The fitted estimator whose `record_` this is."""
        model = cls(**record.parameters)
        model._adopt(record)
        return model

    @property
    def record_(self) -> FitRecord:
        """All that `save` writes."""
        return self._record

    def _adopt(self, record: FitRecord) -> None:
        self._record = record
        self._encoding = Encoding.from_dict(record.encoding)
        self._posteriors = {}
        self.posterior_ = record.posterior
        self.sample_stats_ = record.sample_stats
        self.diagnostics_ = {name: np.nan if v is None else v for name, v in record.diagnostics.items()}
        self.notes_ = record.notes
        self.training_data_ = (record.X, record.y)
        self.n_features_in_ = len(self._encoding.predictors)
        if record.named_columns:
            self.feature_names_in_ = np.array(self._encoding.predictors, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        return state | {"_posteriors": {}} if "_posteriors" in state else state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.regressor_tags.poor_score = True  # the score is a log density, not comparable with R squared
        return tags

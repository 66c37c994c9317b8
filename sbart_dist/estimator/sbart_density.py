"""SBART-DS as a scikit-learn estimator. docs/estimator.md is its manual."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sbart_dist.estimator.array_likes import as_frame, as_series, has_names, optional_series
from sbart_dist.estimator.checking import check_of, with_check
from sbart_dist.estimator.earlier_releases import with_later_settings
from sbart_dist.estimator.fit_plan import FitPlan
from sbart_dist.estimator.fitted import RecordedFit
from sbart_dist.estimator.fitting import Fitting, why_chains_start_again
from sbart_dist.estimator.predictions import Predictions
from sbart_dist.estimator.progress import FitProgress
from sbart_dist.estimator.training import Training
from sbart_dist.model.checking.check import MisfitWarning
from sbart_dist.model.convergence import advice_after
from sbart_dist.model.interface import Schedule
from sbart_dist.model.lengths import Lengths
from sbart_dist.model.preprocessing.table_encoding import Encoding
from sbart_dist.model.sbart.augmented.advice import flat_prior_cause
from sbart_dist.model.sbart.settings import Settings
from sbart_dist.store.fits.saved import FitRecord, read_fit, write_fit

_MODEL = Settings()
_RUN = Lengths()


class SBARTDensity(Predictions, RegressorMixin, BaseEstimator):
    """Bayesian regression for the whole density of y given x, by a soft tree ensemble.

    X is an array or a pandas or polars frame, with numbers, categories, dates and missing values.

    Parameters
    ----------
    n_trees, link, link_df, kernel, kernel_df, base, base_trees, rejection_penalty, basis_moves, y_transform
        The model, as described in docs/model.md.
    network, mixture : "auto" or bool
        Whether the default base has a network, and a mixture for its errors. "auto" lets a pilot run choose.
    network_units, network_inputs, pilot_iterations : int
        The network's hidden units, the most columns that it takes, and the length of the pilot.
    base_rules : {1, 2}
        1 gives the default base the prior, pilot and warm-up of release 0.1.0.
    lower, upper : float, optional
        Bounds on y. The fitted density has no mass outside them.
    y_step : "auto", float or None
        The distance between the values of a counted or rounded y. None takes y as continuous.
    point_masses : "auto" or list of float
        The values of y that have a chance of their own, such as a cost of 0.
    weight_kind : {"auto", "survey", "frequency"}
        What `sample_weight` is; see `fit`. "frequency" also counts every repeated row in full.
    outcome_rules : {1, 2}
        1 finds point masses, bounds and y's transform, and weighs rows, as release 0.1.0 did.
    max_points : int, optional
        The cap on the points that an iteration augments the data to.
    prior : dict, optional
        Hyperparameters that differ from the defaults.
    chains, warmup, draws, thin : int
        Each chain runs `warmup + draws * thin` iterations and keeps `draws` of them. With `warmup` and
        `thin` both "auto" and at least 1,000 draws, they grow until the targets hold or the budget ends.
    target_rhat, target_ess, max_iterations
        Without targets, chains stop once there is nothing to warn of. With one, they stop by the density's median
        R-hat and ESS instead. `max_iterations` is the budget of a chain (None: by the number of rows).
    warm_start : bool
        Whether `fit` continues the chains of the last fit, as after raising `draws`.
    summary_draws : int or None
        How many evenly spaced draws give means, quantiles, probabilities and samples. None uses all.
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
        `median_rhat`, `worst_rhat` and `ess` of the density, and the Monte Carlo errors `prediction_error`
        (as a share of the density) and `band_error` (as a share of a 95% band's width).
    schedule_ : Schedule
        The `warmup`, `draws` and `thin` that were run.
    stop_reason_ : str
        "converged" or "budget" for automatic lengths, "fixed" for given ones, or "interrupted".
    notes_ : list of str
        What the fit left out, what it chose, and what its `check` found.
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
        network: bool | str = _MODEL.network,
        network_units: int = _MODEL.network_units,
        network_inputs: int = _MODEL.network_inputs,
        mixture: bool | str = _MODEL.mixture,
        base_rules: int = _MODEL.base_rules,
        base_trees: int = _MODEL.base_trees,
        rejection_penalty: float = _MODEL.rejection_penalty,
        basis_moves: str = _MODEL.basis_moves,
        y_transform: str = _MODEL.y_transform,
        lower: float | None = _MODEL.lower,
        upper: float | None = _MODEL.upper,
        y_step: float | str | None = _MODEL.y_step,
        point_masses: Sequence[float] | str = _MODEL.point_masses,
        weight_kind: str = _MODEL.weight_kind,
        outcome_rules: int = _MODEL.outcome_rules,
        max_points: int | None = _MODEL.max_points,
        pilot_iterations: int | None = _MODEL.pilot_iterations,
        prior: Mapping[str, float] | None = None,
        chains: int = 4,
        warmup: int | str = _RUN.warmup,
        draws: int = _RUN.draws,
        thin: int | str = _RUN.thin,
        target_rhat: float | None = _RUN.target_rhat,
        target_ess: float | None = _RUN.target_ess,
        max_iterations: int | None = _RUN.max_iterations,
        warm_start: bool = False,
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
        self.network = network
        self.network_units = network_units
        self.network_inputs = network_inputs
        self.mixture = mixture
        self.base_rules = base_rules
        self.base_trees = base_trees
        self.rejection_penalty = rejection_penalty
        self.basis_moves = basis_moves
        self.y_transform = y_transform
        self.lower = lower
        self.upper = upper
        self.y_step = y_step
        self.point_masses = point_masses
        self.weight_kind = weight_kind
        self.outcome_rules = outcome_rules
        self.max_points = max_points
        self.pilot_iterations = pilot_iterations
        self.prior = prior
        self.chains = chains
        self.warmup = warmup
        self.draws = draws
        self.thin = thin
        self.target_rhat = target_rhat
        self.target_ess = target_ess
        self.max_iterations = max_iterations
        self.warm_start = warm_start
        self.summary_draws = summary_draws
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        y_upper: ArrayLike | None = None,
        weight_kind: str = "auto",
    ) -> Self:
        """Run the chains, and check the result against the data.

        It warns of rows and columns that are left out, of chains that disagree, and of a clear misfit. After
        Ctrl-C the estimator predicts from the draws so far, and the same call goes on from there.

        Parameters
        ----------
        X : array or frame of shape (rows, predictors)
        y : array of shape (rows,)
            A row whose y is missing is left out.
        sample_weight : array of shape (rows,), optional
            A row of weight 0 is left out.
        y_upper : array of shape (rows,), optional
            For censoring: a row's value lies between y and `y_upper`. They are equal if it is exact, and
            either may be infinite.
        weight_kind : {"auto", "survey", "frequency"}
            Survey weights say only how much a row counts beside the others. A frequency is a number of
            observations, and narrows the bands. "auto" follows the estimator's own `weight_kind`.

        Returns
        -------
        SBARTDensity
            The estimator itself, fitted.
        """
        given = {} if isinstance(weight_kind, str) and weight_kind == "auto" else {"weight_kind": weight_kind}
        plan = FitPlan.of(self.get_params() | given)
        frame = as_frame(X)
        upper = optional_series(y_upper, len(frame), "y_upper")
        weight = optional_series(sample_weight, len(frame), "sample_weight")
        training = Training.of(frame, as_series(y, len(frame)), plan.sampler.settings, upper, weight)
        for caution in training.cautions:
            warnings.warn(caution, stacklevel=2)
        fitting = Fitting(plan, training, has_names(X))
        self._continue_earlier_chains(fitting)
        try:
            self._adopt(with_check(fitting.run()))
        except KeyboardInterrupt:
            self._interrupted = fitting.progress
            if record := fitting.record_so_far():
                self._adopt(record)
            raise
        self.__dict__.pop("_interrupted", None)
        for advice in self._convergence_advice():
            warnings.warn(advice.replace("mcmc.", ""), ConvergenceWarning, stacklevel=2)
        if misfit := check_of(self._record).warning:
            warnings.warn(misfit, MisfitWarning, stacklevel=2)
        return self

    def check(self) -> pd.DataFrame:
        """Compare the training data with data sets simulated from the fit at the same rows.

        Returns
        -------
        pandas.DataFrame
            A line for each statistic: the mean, the sd, tail quantiles, extremes, the share of each common value
            and of values that y cannot take, and the leave-one-out PIT's distance from uniform. The columns are
            its `observed` and `predicted` value, the `lower` and `upper` end of its 99% predictive interval, and
            the `verdict`: "ok", "off" (outside the interval, by little), "misfit" (which `fit` warns of) or
            "unsettled" (the data cannot settle the mean).

        Examples
        --------
        >>> rng = np.random.default_rng(0)
        >>> X = rng.random((200, 1))
        >>> model = SBARTDensity(chains=1, warmup=100, draws=50, thin=1).fit(X, rng.normal(3 * X[:, 0]))
        >>> model.check().loc["mean", "verdict"]
        'ok'
        """
        check_is_fitted(self)
        return check_of(self._record).table

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a folder. It includes `training_data_`.

        Parameters
        ----------
        path : str or path
            A new or empty folder, or an earlier fit to replace.
        """
        check_is_fitted(self)
        self._record.parameters["summary_draws"] = self._summary_draws()
        write_fit(path, self._record)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Open what `save` or `sbart-dist fit` wrote. No code in the folder is run.

        Parameters
        ----------
        path : str or path
            The fit's folder.

        Returns
        -------
        SBARTDensity
            The fitted estimator, with the settings that it was fitted with.
        """
        return cls.from_record(read_fit(path))

    @classmethod
    def from_record(cls, record: FitRecord) -> Self:
        """The fitted estimator whose `record_` this is."""
        model = cls(**with_later_settings(record.parameters))
        model._adopt(record)
        return model

    @property
    def record_(self) -> FitRecord:
        """All that `save` writes."""
        return self._record

    def _convergence_advice(self) -> list[str]:
        cause = flat_prior_cause(self._record.parameters)
        return advice_after(self.stop_reason_, self.diagnostics_, self.schedule_.iterations, cause)

    def _continue_earlier_chains(self, fitting: Fitting) -> None:
        if fitting.continue_from(getattr(self, "_interrupted", None)) or not (
            self.warm_start and hasattr(self, "_record")
        ):
            return
        earlier = FitProgress.from_record(self._record)
        if not fitting.continue_from(earlier):
            warnings.warn(why_chains_start_again(earlier), stacklevel=3)

    def _adopt(self, record: FitRecord) -> None:
        self._record = record
        self._encoding = Encoding.from_dict(record.encoding)
        self._recorded_fit, self._streams = RecordedFit(record), {}
        self.posterior_ = record.posterior
        self.sample_stats_ = record.sample_stats
        self.diagnostics_ = {name: np.nan if v is None else v for name, v in record.diagnostics.items()}
        lengths = record.run.get("schedule", record.parameters)
        self.schedule_ = Schedule(lengths["warmup"], lengths["draws"], lengths["thin"])
        self.stop_reason_ = record.run.get("stop_reason", "fixed")
        self.notes_ = record.notes
        self.training_data_ = (record.X, record.y)
        self.n_features_in_ = len(self._encoding.predictors)
        if record.named_columns:
            self.feature_names_in_ = np.array(self._encoding.predictors, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "_recorded_fit"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An earlier release's pickle lacks the later keywords and attributes. Its chains keep their model."""
        if "_record" in state or "_interrupted" in state:
            state = with_later_settings(state)
        super().__setstate__(vars(SBARTDensity()) | state)
        if "_record" in state and "_streams" not in state:
            self._adopt(FitRecord(**vars(self._record)))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.regressor_tags.poor_score = True  # the score is a log density, not comparable with R squared
        return tags

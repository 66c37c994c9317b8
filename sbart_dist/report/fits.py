"""One view of a fit for the plots, be it a study's replication or an `SBARTDensity`."""

from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from sbart_dist.data.folds import covering_grid
from sbart_dist.data.sources import Dataset
from sbart_dist.errors import InputError
from sbart_dist.model.effects.predictors import TrainingRows
from sbart_dist.model.fitted import FittedDensity
from sbart_dist.model.outcomes.observations import Observations
from sbart_dist.model.posterior import Posterior, evenly_spaced
from sbart_dist.report.plots.style import NothingToPlotError
from sbart_dist.results.study import SettingResults

if TYPE_CHECKING:
    from sbart_dist.estimator.sbart_density import SBARTDensity

Fit: TypeAlias = "ReplicationFit | EstimatorFit"
Subject: TypeAlias = "SettingResults | SBARTDensity | Fit"

_DRAWS = 400
_MAX_POOLED_REPLICATIONS = 100
_MAX_PIT_ROWS = 1000


def fit_of(subject: Subject, replication: int | None = None) -> Fit:
    if isinstance(subject, ReplicationFit | EstimatorFit):
        return subject
    if isinstance(subject, SettingResults):
        return ReplicationFit(subject, replication)
    if hasattr(subject, "training_data_"):
        if replication is not None:
            raise InputError("an SBARTDensity has no replications")
        return EstimatorFit(subject)
    raise InputError(f"give a study.setting(...) or a fitted SBARTDensity, not {subject!r}")


class ReplicationFit:
    """By default the first finished replication, with the calibration of many."""

    def __init__(self, setting: SettingResults, replication: int | None) -> None:
        finished = list(setting.scores)
        if not finished:
            raise NothingToPlotError(f"{setting.label} has no finished replication")
        if replication is not None and replication not in finished:
            raise InputError(f"{setting.label} has no finished replication {replication}")
        self._setting = setting
        self._pooled = finished[:_MAX_POOLED_REPLICATIONS] if replication is None else [replication]
        self.replication = self._pooled[0]
        self.has_draws, self.rejected_kind = setting.chains > 0, setting.rejected_kind
        self.is_held_out = setting.value("data.folds") != 1
        self.outcome = str(setting.value("data.target", "bmi" if setting.value("data") == "meps" else "y"))
        self.warmup: int = setting.schedule(self.replication).get("warmup", 0)

    @cached_property
    def data(self) -> Dataset:
        return self._setting.data(self.replication)

    @cached_property
    def posterior(self) -> Posterior:
        return self._sampled.posterior(self.replication, _DRAWS)

    @cached_property
    def model(self) -> FittedDensity:
        return self._sampled.fit(self.replication)

    @property
    def training(self) -> TrainingRows:
        return self.model.training

    @property
    def draws(self) -> xr.Dataset:
        return self._sampled.draws.sel(replication=self.replication)

    @property
    def stats(self) -> xr.Dataset:
        stats = self._sampled.groups.get("sample_stats")
        return xr.Dataset() if stats is None else stats.sel(replication=self.replication)

    @cached_property
    def stored_density(self) -> np.ndarray:
        """What a method with no draws predicted for the held-out rows."""
        density = self._setting.predictions.density.sel(replication=self.replication).to_numpy()
        return density[: len(self.data.X_test), : len(self.data.grid)]

    def pit(self) -> np.ndarray:
        return np.concatenate([self._setting.pit(replication) for replication in self._pooled])

    def check(self) -> pd.DataFrame:
        return self._sampled.check(self.replication)

    @property
    def _sampled(self) -> SettingResults:
        if not self.has_draws:
            raise NothingToPlotError(f"{self._setting.label} is a method with no chains")
        return self._setting


class EstimatorFit:
    """Nothing was held out, so the training rows stand in."""

    has_draws, is_held_out = True, False

    def __init__(self, model: "SBARTDensity") -> None:
        X, y = model.training_data_
        values, upper = y.to_numpy(float), model.record_.y_upper
        finite = Observations.of(values, upper, None).middle
        self.data = Dataset(X, values, X, finite, covering_grid(finite, 301), y_upper=upper)
        self.outcome = "y" if y.name is None else str(y.name)
        self.rejected_kind = "expectation" if model.record_.parameters.get("base") == "network" else "count"
        self.posterior: Posterior = model._fit.thinned_to(_DRAWS)
        self.model, self.training, self.check = model, model._fit.training, model.check
        self.draws, self.stats, self.warmup = model.posterior_, model.sample_stats_, model.schedule_.warmup

    def pit(self) -> np.ndarray:
        data, rows = self.data, evenly_spaced(len(self.data.y), _MAX_PIT_ROWS)
        upper = None if data.y_upper is None else data.y_upper[rows]
        uniform = np.random.default_rng(0).random(len(rows))
        return self.posterior.pit(data.X.iloc[rows], data.y[rows], uniform, upper)


def representatives(rows: np.ndarray, count: int = 30) -> np.ndarray:
    """The middle one of each of at most `count` equal parts."""
    return np.array([part[len(part) // 2] for part in np.array_split(rows, min(len(rows), count))])


def effects_of(fit: Fit) -> pd.Series:
    """Each predictor's effect on the density, the largest first."""
    if not hasattr(fit.posterior, "importance"):
        raise NothingToPlotError("this method does not measure the importance of predictors")
    return fit.posterior.importance(fit.data.X)["effect"].sort_values(ascending=False, kind="stable")

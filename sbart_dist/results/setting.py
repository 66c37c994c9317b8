"""One setting of a stored study: its draws and scores, and the data and posteriors behind them."""

from collections import Counter
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sbart_dist.errors import InputError
from sbart_dist.results.caveats import caveats_of
from sbart_dist.results.own_code import OwnCode
from sbart_dist.results.stored_scores import StoredScores
from sbart_dist.store import schema
from sbart_dist.store.folder import Folder
from sbart_dist.store.manifest import Manifest, Setting, Unit
from sbart_dist.store.provenance import PROVENANCE, distinct
from sbart_dist.store.records import CHAINS, SCORES, Record, StoredChain, record_name, recorded

if TYPE_CHECKING:
    import xarray as xr

    from sbart_dist.data.sources import Dataset
    from sbart_dist.model.posterior import Posterior
    from sbart_dist.results.rerun import Rerun
    from sbart_dist.scoring.fits import SampledFit


class SettingResults:
    """One setting of a stored study: one choice of the swept values, with all its replications.

    Get one from `Study.setting` or `Study.settings`.

    Attributes
    ----------
    name : str
        Its group in the store, which never changes.
    label : str
        Its swept values as text, such as ``"data.p=5 model=paper"``.
    values : dict
        The same, by key.
    config : dict
        Its resolved ``data``, ``model``, ``mcmc`` and ``seed``.
    replications, chains : int
        How many it has when it is finished. A method that draws no samples has 0 chains.
    """

    def __init__(self, folder: Folder, manifest: Manifest, setting: Setting, trust: bool) -> None:
        self.name = setting.name
        self.label = manifest.label(setting)
        self.values = {key: setting.value(key) for key in manifest.swept}
        self.config, self.choices = setting.config, setting.choices
        self.replications, self.chains = setting.replications, setting.chains
        self.implied = setting.implied
        self._folder, self._setting, self._manifest = folder, setting, manifest
        self._code = OwnCode(folder, manifest, setting, trust)

    def __repr__(self) -> str:
        return f"<Setting {self.label}: {self.replications} replications of {self.chains} chains>"

    def value(self, key: str, default: Any = None) -> Any:
        """One value of its config.

        Parameters
        ----------
        key : str
            A key such as ``"model.link"``, or a group such as ``"model"``, which gives the chosen option.
        default : optional
            What to return if the setting has no such key.

        Returns
        -------
        object
            The value.
        """
        return self.choices[key] if key in self.choices else self._setting.value(key, default)

    @property
    def scores(self) -> dict[int, dict[str, float]]:
        """The metrics of each finished replication, as ``{replication: {metric: value}}``."""
        return self._stored.values

    @property
    def failed(self) -> set[int]:
        """The replications in which a task has failed. One whose only failure is a metric's has its other scores."""
        return self._stored.failed

    @property
    def stale(self) -> dict[int, str]:
        """The replications whose scores are not of what the study now asks for, each with what it came from."""
        return self._stored.stale

    @property
    def caveats(self) -> list[str]:
        """`Study.caveats` for this setting alone, without reading its data again."""
        return caveats_of([self])

    @property
    def task_warnings(self) -> dict[int, Counter[str]]:
        """For each replication whose tasks raised warnings, how often they raised each."""
        return self._stored.warnings

    @property
    def machines(self) -> Counter[str]:
        """In how many replications each machine had a part."""
        return self._stored.machines

    @property
    def estimand_names(self) -> list[str]:
        return [name for name, about in self._setting.metrics.items() if about["is_estimand"]]

    @property
    def rejected_kind(self) -> str | None:
        """Whether its `rejected` is a "count" or, as the default's sampler rejects nothing, an "expectation"."""
        if f"{schema.SAMPLE_STATS}/rejected" not in self._setting.layout.variables:
            return None
        base = self.value("model.base", (self.implied or {}).get("base"))
        return "expectation" if base == "network" else "count"

    @property
    def data_identity(self) -> tuple[int, str]:
        """The same for settings, of any study, whose replications have the same rows."""
        return self.config["seed"], self._setting.data_digest

    @property
    def edited_code(self) -> list[str]:
        """The user's classes and functions that have changed since they gave its results."""
        return self._code.edited

    @property
    def warnings(self) -> list[str]:
        """Sentences on chains that have not converged and fits that do not match their data, with advice."""
        return [*self._convergence_advice, *self._misfit_advice]

    @property
    def _misfit_advice(self) -> list[str]:
        if not self._stored.checks:
            return []
        from sbart_dist.model.checking.check import misfit_advice

        return misfit_advice(self._stored.checks)

    @property
    def _convergence_advice(self) -> list[str]:
        from sbart_dist.model.sbart.augmented.advice import flat_prior_cause
        from sbart_dist.results.convergence import advice_for

        cause = flat_prior_cause(self.config["model"])
        return advice_for(list(self.scores.values()), cause) if self.chains and self.scores else []

    @cached_property
    def groups(self) -> dict[str, "xr.Dataset"]:
        """Its lazy datasets, by ArviZ's names. All of an unfinished chain is NaN."""
        from sbart_dist.store.zarr_arrays.lazy import open_groups

        self._check_kept()
        return open_groups(self._folder, self._setting, self._finished)

    def to_arviz(self, replication: int) -> "xr.Dataset":
        """One replication's draws in memory, as ArviZ's functions take them.

        Parameters
        ----------
        replication : int
            Its number, from 0.

        Returns
        -------
        xarray.Dataset
            With dimensions (chain, draw, ...).
        """
        self._record(replication)
        return self.draws.sel(replication=replication, drop=True).compute()

    def schedule(self, replication: int) -> dict[str, int]:
        """The lengths of a replication's chains, which under ``mcmc=auto`` differ between replications.

        Parameters
        ----------
        replication : int
            Its number, from 0.

        Returns
        -------
        dict
            Its ``warmup``, ``draws`` and ``thin``.
        """
        return self._record(replication).get("schedule", self.config.get("mcmc", {}))

    @property
    def draws(self) -> "xr.Dataset":
        """Its draws, lazily, with dimensions (replication, chain, draw, ...)."""
        return self._group(schema.POSTERIOR)

    @property
    def stats(self) -> "xr.Dataset":
        """The sampler's statistics, lazily, with dimensions (replication, chain, iteration), warm-up included."""
        return self._group(schema.SAMPLE_STATS)

    @property
    def predictions(self) -> "xr.Dataset":
        """An estimator's held-out `density` (replication, row, point), at `y` (replication, point)."""
        return self._group(schema.PREDICTIONS)

    def pit(self, replication: int) -> np.ndarray:
        """The predicted distribution function at each held-out y: uniform, if the method is calibrated.

        Parameters
        ----------
        replication : int
            Its number, from 0.

        Returns
        -------
        numpy.ndarray of shape (held-out rows,)
            Values from 0 to 1.
        """
        return np.array(self._record(replication)["pit"])

    def notes(self, replication: int) -> list[str]:
        """What the sampler chose for a replication, such as a transform of y.

        Parameters
        ----------
        replication : int
            Its number, from 0.

        Returns
        -------
        list of str
            Sentences.
        """
        return self._record(replication)["notes"]

    def check(self, replication: int = 0) -> pd.DataFrame:
        """Compare a replication's training data with data that its fit simulates.

        Parameters
        ----------
        replication : int
            Its number, from 0.

        Returns
        -------
        pandas.DataFrame
            A row for each statistic, as from `SBARTDensity.check`.
        """
        from sbart_dist.model.checking.check import FitCheck, check_fit
        from sbart_dist.model.sbart import SBART
        from sbart_dist.targets.methods import sampler_of

        if stored := self._record(replication).get("check"):
            return FitCheck.from_dict(stored).table
        fit, data = self.fit(replication), self.data(replication)
        sampler = sampler_of(self._setting)
        settings = sampler.settings if isinstance(sampler, SBART) else None
        return check_fit(fit, data.X, data.y, data.y_upper, settings=settings).table

    def data(self, replication: int) -> "Dataset":
        """A replication's data, simulated or read again. It is refused if it has changed since it was fitted.

        Parameters
        ----------
        replication : int
            Its number, from 0.

        Returns
        -------
        Dataset
            Its ``X``, ``y``, ``X_test``, ``y_test``, ``grid`` and, for a simulation, ``truth``.
        """
        from sbart_dist.targets.datasets import dataset_of, forget_datasets
        from sbart_dist.targets.digests import data_digest

        self._code.check("data")
        record = self._folder.read_json(record_name(SCORES, Unit(self._setting.name, replication))) or {}
        fitted = record.get(PROVENANCE, {}).get("data", self._setting.data_digest if replication == 0 else "")
        for _ in range(2):  # this process may still hold the rows from before a correction
            data = dataset_of(self._setting, replication, self._code.folders[0])
            if not fitted or data_digest(data) in distinct([fitted]):
                return data
            forget_datasets()
        raise InputError(f"the data of {self.label} has changed since it was fitted")

    def rerun(self, replication: int) -> "Rerun":
        """Run one replication again in this process, with its own seeds, and store nothing.

        It uses your code as it now stands and catches no error, so `breakpoint()` and `%debug` work.

        Parameters
        ----------
        replication : int
            Its number. It need not have finished.

        Returns
        -------
        dict
            Its metrics by name, with the attributes `fit` and `data`. Your own metrics are among them if
            the study was opened with ``trust=True``.
        """
        from sbart_dist.results.rerun import rerun

        return rerun(self._setting, replication, self._code)

    def posterior(self, replication: int, draws: int | None = None) -> "Posterior":
        """The posterior of a replication's finished chains, in memory.

        Parameters
        ----------
        replication : int
            Its number, from 0.
        draws : int, optional
            Thin it evenly to about this many draws.

        Returns
        -------
        Posterior
            It gives densities, quantiles and means at any rows.
        """
        from sbart_dist.scoring.pooling import pooled_posterior
        from sbart_dist.targets.methods import sampler_of

        chains = self._stored_chains(replication)
        return pooled_posterior(sampler_of(self._setting), chains, self.config["mcmc"]["draws"], draws)

    def fit(self, replication: int = 0) -> "SampledFit":
        """A replication's fit, as a metric is handed it.

        Parameters
        ----------
        replication : int
            Which one.

        Returns
        -------
        SampledFit
            It has `average` and `contrast`, with the arguments of `SBARTDensity`'s.
        """
        from sbart_dist.scoring.fits import SampledFit
        from sbart_dist.targets.methods import sampler_of

        chains = self._stored_chains(replication)
        return SampledFit(sampler_of(self._setting), chains, self.data(replication))

    def average(self, *arguments: Any, replication: int = 0, **options: Any) -> Any:
        """A feature of the distribution of y in a population, by one replication's fit.

        Parameters
        ----------
        *arguments, **options
            As for `SBARTDensity.average`, which also describes the table that is returned.
        replication : int
            Which one.
        """
        return self.fit(replication).average(*arguments, **options)

    def contrast(self, *arguments: Any, replication: int = 0, **options: Any) -> Any:
        """How an `average` changes with a predictor, by one replication's fit.

        Parameters
        ----------
        *arguments, **options
            As for `SBARTDensity.contrast`, which also describes the table that is returned.
        replication : int
            Which one.
        """
        return self.fit(replication).contrast(*arguments, **options)

    def cdf_draws(self, X: pd.DataFrame, grid: ArrayLike) -> "xr.DataArray":
        """The distribution function of every draw, lazily.

        Parameters
        ----------
        X : pandas.DataFrame
            The rows to evaluate at, with the predictors' names as columns.
        grid : array-like of shape (y,)
            The values of y, shared by all rows.

        Returns
        -------
        xarray.DataArray
            With dimensions (replication, chain, draw, row, y).
        """
        return self._lazily("cdf", X, grid)

    def density_draws(self, X: pd.DataFrame, grid: ArrayLike) -> "xr.DataArray":
        """The density of every draw, lazily.

        Parameters
        ----------
        X : pandas.DataFrame
            The rows to evaluate at, with the predictors' names as columns.
        grid : array-like of shape (y,)
            The values of y, shared by all rows.

        Returns
        -------
        xarray.DataArray
            With dimensions (replication, chain, draw, row, y).
        """
        return self._lazily("density", X, grid)

    def quantile_draws(self, X: pd.DataFrame, levels: ArrayLike) -> "xr.DataArray":
        """Quantiles of every draw, lazily.

        Parameters
        ----------
        X : pandas.DataFrame
            The rows to evaluate at, with the predictors' names as columns.
        levels : array-like of shape (level,)
            Between 0 and 1.

        Returns
        -------
        xarray.DataArray
            With dimensions (replication, chain, draw, row, level).
        """
        return self._lazily("quantile", X, levels)

    def mean_draws(self, X: pd.DataFrame) -> "xr.DataArray":
        """The mean of y in every draw, lazily.

        Parameters
        ----------
        X : pandas.DataFrame
            The rows to evaluate at, with the predictors' names as columns.

        Returns
        -------
        xarray.DataArray
            With dimensions (replication, chain, draw, row).
        """
        return self._lazily("mean", X, ())

    @cached_property
    def _stored(self) -> StoredScores:
        return StoredScores(self._folder, self._setting)

    @cached_property
    def _finished(self) -> list[Unit]:
        units = recorded(self._folder, CHAINS if self.chains else SCORES, self._setting.name)
        # The driver may have extended the study since it was opened.
        return [
            u for u in units if u.replication < self.replications and (u.chain or 0) < max(self.chains, 1)
        ]

    def _stored_chains(self, replication: int) -> list[StoredChain]:
        self._check_sampler()
        units = [unit for unit in self._finished if unit.replication == replication]
        if not units:
            raise InputError(f"{self.label} has no finished chain in replication {replication}")
        return [StoredChain(self._folder, self._setting, unit) for unit in units]

    def _lazily(self, quantity: str, X: pd.DataFrame, points: ArrayLike) -> "xr.DataArray":
        from sbart_dist.results.lazy_draws import evaluate_lazily

        self._check_sampler()
        return evaluate_lazily(self._folder, self._setting, self._finished, quantity, X, points)

    def _group(self, name: str) -> "xr.Dataset":
        if name not in self.groups:
            held = " and ".join(self.groups) or "nothing yet"
            raise InputError(f"{self.label} has no {name} group: it holds {held}")
        return self.groups[name]

    def _record(self, replication: int) -> Record:
        record = self._folder.read_json(record_name(SCORES, Unit(self._setting.name, replication)))
        if record is None:
            raise InputError(f"{self.label} has no finished replication {replication}")
        return record

    def _check_sampler(self) -> None:
        if not self.chains:
            raise InputError(f"{self.label} is an estimator with no draws: use its predictions")
        self._check_kept()
        self._code.check("model")

    def _check_kept(self) -> None:
        if not self._setting.keep_every:
            raise draws_are_gone(self.label)


def draws_are_gone(label: str) -> InputError:
    return InputError(f"the draws and predictions of {label} are gone: it keeps only metrics (keep=metrics)")

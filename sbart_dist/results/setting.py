"""One setting of a stored study: its draws and scores, and the data and posteriors behind them."""

from collections import Counter
from functools import cached_property
from typing import TYPE_CHECKING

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


class SettingResults:
    def __init__(self, folder: Folder, manifest: Manifest, setting: Setting, trust: bool) -> None:
        self.name = setting.name
        self.label = manifest.label(setting)
        self.values = {key: setting.value(key) for key in manifest.swept}
        self.config, self.choices, self.value = setting.config, setting.choices, setting.value
        self.replications, self.chains = setting.replications, setting.chains
        self.implied = setting.implied
        self._folder, self._setting, self._manifest = folder, setting, manifest
        self._code = OwnCode(folder, manifest, setting, trust)

    def __repr__(self) -> str:
        return f"<Setting {self.label}: {self.replications} replications of {self.chains} chains>"

    @property
    def scores(self) -> dict[int, dict[str, float]]:
        """The metrics of each finished replication."""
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
        """What is wrong with its chains, if any replication's have not converged, and what to change."""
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
        """One replication's draws in memory, (chain, draw, ...), as ArviZ's functions take them."""
        self._record(replication)
        return self.draws.sel(replication=replication, drop=True).compute()

    def schedule(self, replication: int) -> dict[str, int]:
        """The `warmup`, `draws` and `thin` of its chains, which under `mcmc=auto` differ between replications."""
        return self._record(replication).get("schedule", self.config.get("mcmc", {}))

    @property
    def draws(self) -> "xr.Dataset":
        """(replication, chain, draw, ...)."""
        return self._group(schema.POSTERIOR)

    @property
    def stats(self) -> "xr.Dataset":
        """(replication, chain, iteration), warm-up included."""
        return self._group(schema.SAMPLE_STATS)

    @property
    def predictions(self) -> "xr.Dataset":
        """An estimator's held-out `density` (replication, row, point), at `y` (replication, point)."""
        return self._group(schema.PREDICTIONS)

    def pit(self, replication: int) -> np.ndarray:
        """The predicted distribution function at each held-out y: uniform, if the method is calibrated."""
        return np.array(self._record(replication)["pit"])

    def notes(self, replication: int) -> list[str]:
        """What the sampler chose for this replication, in sentences."""
        return self._record(replication)["notes"]

    def data(self, replication: int) -> "Dataset":
        """The replication's rows, grid and true density, made or read again."""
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
        """From the replication's finished chains, in memory; thinned evenly to about `draws`, if given."""
        from sbart_dist.scoring.pooling import pooled_posterior
        from sbart_dist.targets.methods import sampler_of

        self._check_sampler()
        units = [unit for unit in self._finished if unit.replication == replication]
        if not units:
            raise InputError(f"{self.label} has no finished chain in replication {replication}")
        chains = [StoredChain(self._folder, self._setting, unit) for unit in units]
        return pooled_posterior(sampler_of(self._setting), chains, self.config["mcmc"]["draws"], draws)

    def density_draws(self, X: pd.DataFrame, grid: ArrayLike) -> "xr.DataArray":
        """Lazy (replication, chain, draw, row, y)."""
        return self._lazily("density", X, grid)

    def quantile_draws(self, X: pd.DataFrame, levels: ArrayLike) -> "xr.DataArray":
        """Lazy (replication, chain, draw, row, level)."""
        return self._lazily("quantile", X, levels)

    def mean_draws(self, X: pd.DataFrame) -> "xr.DataArray":
        """Lazy (replication, chain, draw, row)."""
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

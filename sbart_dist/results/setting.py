"""One setting of a stored study: its draws and scores, and the data and posteriors behind them."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sbart_dist.errors import InputError
from sbart_dist.store import schema
from sbart_dist.store.folder import Folder
from sbart_dist.store.manifest import Manifest, Setting, Unit
from sbart_dist.store.records import (
    CHAINS,
    SCORES,
    Record,
    StoredChain,
    metrics_of,
    read_records,
    record_name,
    recorded,
)

if TYPE_CHECKING:
    import xarray as xr

    from sbart_dist.data.sources import Dataset
    from sbart_dist.model.posterior import Posterior


class SettingResults:
    def __init__(self, folder: Folder, manifest: Manifest, setting: Setting, trust: bool) -> None:
        self.name = setting.name
        self.label = setting.label(manifest.swept) or setting.name
        self.values = {key: setting.value(key) for key in manifest.swept}
        self.config, self.choices, self.value = setting.config, setting.choices, setting.value
        self.replications, self.chains = setting.replications, setting.chains
        self._folder, self._setting, self._trust = folder, setting, trust
        self._working_folder = manifest.working_folder

    def __repr__(self) -> str:
        return f"<Setting {self.label}: {self.replications} replications of {self.chains} chains>"

    @cached_property
    def scores(self) -> dict[int, dict[str, float]]:
        """The metrics of each finished replication."""
        records = read_records(self._folder, SCORES, self.name)
        return {unit.replication: metrics_of(record) for unit, record in records}

    @property
    def warnings(self) -> list[str]:
        """The advice for the median replication or, if that is fine, for any whose chains disagree."""
        from sbart_dist.model.diagnostics import MEDIAN_RHAT_LIMIT, convergence_advice

        if not (self.chains and self.scores):
            return []
        table = pd.DataFrame(self.scores.values())[["rhat_median", "rhat_worst", "ess_median"]]
        advice = convergence_advice(*table.dropna().median())
        if not advice and len(stuck := table[table.rhat_median > MEDIAN_RHAT_LIMIT]):
            share = f"This concerns {len(stuck)} of the {len(table)} replications."
            return [*convergence_advice(*stuck.median()), share]
        return advice

    @cached_property
    def groups(self) -> dict[str, "xr.Dataset"]:
        """Its lazy datasets, by ArviZ's names. All of an unfinished chain is NaN."""
        from sbart_dist.store.lazy import open_groups

        return open_groups(self._folder, self._setting, self._finished)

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
        from sbart_dist.targets.datasets import dataset_of

        self._check_targets("data")
        return dataset_of(self._setting, replication, self._working_folder)

    def posterior(self, replication: int, draws: int | None = None) -> "Posterior":
        """From the replication's finished chains, in memory; thinned evenly to about `draws`, if given."""
        from sbart_dist.results.pooling import pooled_posterior
        from sbart_dist.targets.methods import sampler_of

        self._check_sampler()
        units = [unit for unit in self._finished if unit.replication == replication]
        if not units:
            raise InputError(f"{self.label} has no finished chain in replication {replication}")
        chains = [StoredChain(self._folder, self._setting, unit) for unit in units]
        return pooled_posterior(sampler_of(self._setting), chains, self.config["mcmc"]["draws"], draws)

    def density_draws(self, X: pd.DataFrame, grid: ArrayLike) -> "xr.DataArray":
        """Lazy (replication, chain, draw, row, y)."""
        return self._lazily("density_draws", X, {"y": np.atleast_1d(np.asarray(grid, dtype=np.float64))})

    def quantile_draws(self, X: pd.DataFrame, levels: ArrayLike) -> "xr.DataArray":
        """Lazy (replication, chain, draw, row, level)."""
        return self._lazily(
            "quantile_draws", X, {"level": np.atleast_1d(np.asarray(levels, dtype=np.float64))}
        )

    def mean_draws(self, X: pd.DataFrame) -> "xr.DataArray":
        """Lazy (replication, chain, draw, row)."""
        return self._lazily("mean_draws", X, {})

    @cached_property
    def _finished(self) -> list[Unit]:
        units = recorded(self._folder, CHAINS if self.chains else SCORES, self.name)
        # The driver may have extended the study since it was opened.
        return [
            u for u in units if u.replication < self.replications and (u.chain or 0) < max(self.chains, 1)
        ]

    def _lazily(self, method: str, X: pd.DataFrame, points: dict[str, np.ndarray]) -> "xr.DataArray":
        from sbart_dist.results.lazy_draws import evaluate_lazily

        self._check_sampler()
        return evaluate_lazily(self._folder, self._setting, self._finished, method, X, points)

    def _group(self, name: str) -> "xr.Dataset":
        if name not in self.groups:
            held = " and ".join(self.groups) or "nothing yet"
            raise InputError(f"{self.label} has no {name} group: it holds {held}")
        return self.groups[name]

    def _record(self, replication: int) -> Record:
        record = self._folder.read_json(record_name(SCORES, Unit(self.name, replication)))
        if record is None:
            raise InputError(f"{self.label} has no finished replication {replication}")
        return record

    def _check_sampler(self) -> None:
        if not self.chains:
            raise InputError(f"{self.label} is an estimator with no draws: use its predictions")
        self._check_targets("model")

    def _check_targets(self, section: str) -> None:
        """A store from elsewhere must not be able to call just any function."""
        from hydra.utils import get_object

        from sbart_dist.data.sources import Source
        from sbart_dist.model.interface import Sampler
        from sbart_dist.targets.importing import allow_imports_from

        if self._trust:
            return allow_imports_from(self._working_folder)
        for target in _targets(self.config[section]):
            try:
                found = None if "${" in target else get_object(target)
            except (ImportError, ValueError):
                found = None
            if not (isinstance(found, type) and issubclass(found, Source | Sampler)):
                raise InputError(
                    f"the store's {section} config calls {target}, which is not a source or a sampler "
                    "that can be imported here. If you trust the store, open it with trust=True"
                )


def _targets(config: Any) -> Iterator[str]:
    if isinstance(config, dict):
        if "_target_" in config:
            yield str(config["_target_"])
        config = list(config.values())
    if isinstance(config, list):
        for item in config:
            yield from _targets(item)

"""A stored study, for analysis. Nothing is read until it is asked for, and draws stay lazy."""

import os
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sbart_dist.errors import InputError
from sbart_dist.results.setting import SettingResults
from sbart_dist.results.status import Status, read_status
from sbart_dist.store.folder import Folder, open_folder
from sbart_dist.store.manifest import Manifest

if TYPE_CHECKING:
    import xarray as xr

__all__ = ["SettingResults", "Study", "open_study"]

METRICS = (
    *("tv", "hellinger", "log_density", "crps", "coverage_50", "coverage_90", "band_coverage"),
    *("rhat_median", "rhat_worst", "ess_median", "rejected_mean", "fit_seconds", "score_seconds"),
)


def open_study(path: str | os.PathLike[str], trust: bool = False) -> "Study":
    """Open the output of `sbart-dist run`, finished or not.

    Rebuilding data or a posterior calls the `_target_` that the store names. Unless you `trust` the store,
    that must be the class of a data source or a sampler.
    """
    return Study(open_folder(path), trust)


class Study:
    """Each table is read once, when first used: open a running study again to see its newer results."""

    def __init__(self, folder: Folder, trust: bool = False) -> None:
        manifest = Manifest.read(folder)
        self.folder = folder
        self.path = folder.location
        self.id, self.name, self.experiment = manifest.id, manifest.name, manifest.experiment
        self.swept = manifest.swept
        self.settings = [SettingResults(folder, manifest, setting, trust) for setting in manifest.settings]

    def __repr__(self) -> str:
        return f"<Study {self.path}: {len(self.settings)} settings, swept over {self.swept}>"

    @cached_property
    def metrics(self) -> pd.DataFrame:
        """A row for each setting and finished replication. A metric that does not apply is NaN."""
        rows = [
            {"setting": setting.name, **setting.values, "replication": replication, **scores}
            for setting in self.settings
            for replication, scores in setting.scores.items()
        ]
        table = pd.DataFrame(rows, columns=["setting", *self.swept, "replication", *METRICS])
        return table.astype({"replication": int} | dict.fromkeys(METRICS, float))

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each setting: each metric's mean over replications, and its standard error, `..._se`."""
        names = pd.Index([setting.name for setting in self.settings], name="setting")
        table = pd.DataFrame([setting.values for setting in self.settings], index=names, columns=self.swept)
        grouped = self.metrics.groupby("setting")[list(METRICS)]
        table["replications"] = grouped.size().reindex(names, fill_value=0)
        with np.errstate(invalid="ignore"):
            means, errors = grouped.mean(), grouped.sem()
        for metric in METRICS:
            table[metric], table[f"{metric}_se"] = means[metric], errors[metric]
        table["tv_q25"], table["tv_q75"] = (
            self.metrics.groupby("setting").tv.quantile(q) for q in (0.25, 0.75)
        )
        return table

    @cached_property
    def tree(self) -> "xr.DataTree":
        """All draws, lazily, as /SETTING/posterior and /SETTING/sample_stats, or /SETTING/predictions."""
        import xarray as xr

        from sbart_dist.store.schema import version_attributes

        nodes = {"/": xr.Dataset(attrs=version_attributes() | {"swept": self.swept})}
        for setting in self.settings:
            nodes[setting.name] = xr.Dataset(attrs={"swept": setting.label})
            nodes |= {f"{setting.name}/{name}": group for name, group in setting.groups.items()}
        return xr.DataTree.from_dict(nodes)

    @property
    def warnings(self) -> dict[str, list[str]]:
        """For each setting whose chains have not converged, by label: what is wrong, and what to change."""
        return {setting.label: advice for setting in self.settings if (advice := setting.warnings)}

    def status(self) -> Status:
        return read_status(self.folder)

    def setting(self, where: Mapping[str, Any] | str | None = None) -> SettingResults:
        """The one setting that has these values, such as {"data.p": 5}, or this name."""
        if isinstance(where, str):
            found = [setting for setting in self.settings if where in (setting.name, setting.label)]
        else:
            wanted = (where or {}).items()
            found = [one for one in self.settings if all(one.value(key) == value for key, value in wanted)]
        if len(found) != 1:
            labels = [setting.label for setting in found or self.settings]
            listed = "; ".join(labels[:10]) + ("; ..." if len(labels) > 10 else "")
            raise InputError(f"{len(found) or 'no'} settings match {where or {}}. Name one of: {listed}")
        return found[0]

    def select(self, where: Mapping[str, Any] | str | None = None) -> "xr.Dataset":
        """One setting's draws, lazily, with dimensions (replication, chain, draw, ...)."""
        return self.setting(where).draws

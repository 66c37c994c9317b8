"""A stored study, for analysis. Nothing is read until it is asked for, and draws stay lazy."""

import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any
from warnings import warn

import numpy as np
import pandas as pd

from sbart_dist.errors import InputError
from sbart_dist.results.caveats import caveats_of, data_caveats
from sbart_dist.results.setting import SettingResults, draws_are_gone
from sbart_dist.results.status import Status, read_status
from sbart_dist.results.swept_values import groupable
from sbart_dist.scoring.columns import ESTIMAND_PARTS, METRICS, REJECTED_KIND, RESERVED, WARNINGS
from sbart_dist.store.folder import Folder, open_folder
from sbart_dist.store.manifest import HISTORY, Manifest

if TYPE_CHECKING:
    import xarray as xr

__all__ = ["METRICS", "SettingResults", "Study", "open_study"]

Location = str | os.PathLike[str]


def open_study(path: Location | Sequence[Location], *others: Location | bool, trust: bool = False) -> "Study":
    """Open the output of ``sbart-dist run``, finished or not. No draws are read.

    Parameters
    ----------
    path : path or sequence of paths
        The study's folder, or ``s3://bucket/prefix``.
    *others : path
        More studies. Together they open as one that also sweeps over ``study``.
    trust : bool
        Rebuilding data or a posterior calls the ``_target_`` that the store names. Without trust that must be
        an importable class of a data source or a method. With it, the study's own folders are searched too.

    Returns
    -------
    Study
        When its scores are first read, it warns if they are stale or of edited code: see `Study.caveats`.

    Examples
    --------
    >>> from sbart_dist import run_study
    >>> _ = run_study("model=linear", "cluster.workers=1", "tracking=none", output="linear")
    >>> open_study("linear").metrics["replication"].tolist()
    [0, 1, 2]
    """
    paths = [path] if isinstance(path, str | os.PathLike) else list(path)
    paths += [other for other in others if not isinstance(other, bool)]
    studies = [Study(open_folder(one), trust or True in others) for one in paths]  # trust may come second
    from sbart_dist.results.several import SeveralStudies

    study = studies[0] if len(studies) == 1 else SeveralStudies(studies)
    study._must_warn = True
    return study


class Study:
    """A stored study, as `open_study` returns it.

    Each table is read once, when it is first used: open a running study again to see its newer results.

    Attributes
    ----------
    swept : list of str
        The keys in which its settings differ.
    settings : list of SettingResults
        One for each choice of their values.
    """

    _must_warn = False  # of the caveats, when the scores are first read

    def __init__(self, folder: Folder, trust: bool = False) -> None:
        manifest = Manifest.read(folder).for_display()
        self.folder = folder
        self.path = folder.location
        self.id, self.name, self.experiment = manifest.id, manifest.name, manifest.experiment
        self.swept = manifest.swept
        self.settings = [SettingResults(folder, manifest, setting, trust) for setting in manifest.settings]

    def __repr__(self) -> str:
        return f"<Study {self.path}: {len(self.settings)} settings, swept over {self.swept}>"

    @cached_property
    def metric_names(self) -> list[str]:
        """The built-in metrics, and then the others that some replication has."""
        self._warn_once()
        found = (name for setting in self.settings for scores in setting.scores.values() for name in scores)
        return list(dict.fromkeys([*METRICS, *dict.fromkeys(found)]))

    @cached_property
    def metrics(self) -> pd.DataFrame:
        """A row for each setting and finished replication. A metric that does not apply is NaN."""
        rows = [
            {"setting": setting.name, **setting.values, "replication": replication, **scores}
            for setting in self.settings
            for replication, scores in setting.scores.items()
        ]
        table = pd.DataFrame(rows, columns=["setting", *self.swept, "replication", *self.metric_names])
        table = table.astype({"replication": int} | dict.fromkeys(self.metric_names, float))
        return groupable(table.fillna({WARNINGS: 0}) if WARNINGS in table else table, self.swept)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each setting, with each metric's mean over replications.

        `NAME_se` is the mean's standard error, and `NAME_n` counts the values behind it. `replications` counts those
        that have scores, `stale` those of them that await redoing, and `failed` those in which a task has failed.
        """
        names = pd.Index([setting.name for setting in self.settings], name="setting")
        table = pd.DataFrame([setting.values for setting in self.settings], index=names, columns=self.swept)
        grouped = self.metrics.groupby("setting")[self.metric_names]
        columns: dict[str, Any] = {"replications": grouped.size().reindex(names, fill_value=0)}
        with np.errstate(invalid="ignore"):
            means, errors = grouped.mean(), grouped.sem()
        for metric in self.metric_names:
            columns[metric], columns[f"{metric}_se"] = means[metric], errors[metric]
        columns |= {f"tv_q{q}": self.metrics.groupby("setting").tv.quantile(q / 100) for q in (25, 75)}
        columns[REJECTED_KIND] = [setting.rejected_kind for setting in self.settings]
        counts: dict[str, Any] = {f"{metric}_n": count for metric, count in self._counts.items()}
        counts["failed"] = [len(setting.failed) for setting in self.settings]
        counts["stale"] = [len(setting.stale) for setting in self.settings]
        columns |= {
            name: count for name, count in counts.items() if name not in columns
        }  # a metric keeps its name
        return groupable(pd.concat([table, pd.DataFrame(columns, index=names)], axis=1), self.swept)

    @cached_property
    def caveats(self) -> list[str]:
        """Sentences that say how its results differ from those of a fresh run, or from each other.

        They name stale scores, edited code, changed data, accepted edits, mixed versions of a library, metrics of
        thinned draws, and names with two definitions. Data that is not simulated is read again for this.
        """
        return [*self._recorded_caveats, *data_caveats(self.settings)]

    @cached_property
    def estimands(self) -> pd.DataFrame:
        """A row for each setting and estimand: how well it is estimated, with Monte Carlo errors in `..._se`."""
        from sbart_dist.results.estimands import performance_table

        self._warn_once()
        return groupable(performance_table(self.settings, self.swept), self.swept)

    @cached_property
    def scores(self) -> "xr.Dataset":
        """The metrics, with the swept keys and `replication` as dimensions."""
        from sbart_dist.results.cube import score_cube

        return score_cube(self)

    @cached_property
    def draws(self) -> "xr.Dataset":
        """All draws, lazily, with a dimension for each swept key, then replication, chain, draw and so on."""
        from sbart_dist.results.cube import draw_cube

        return draw_cube(self)

    @cached_property
    def tree(self) -> "xr.DataTree":
        """All draws, lazily, as /SETTING/posterior and /SETTING/sample_stats, or /SETTING/predictions."""
        import xarray as xr

        from sbart_dist.store.schema import version_attributes

        kept = [setting for setting in self.settings if setting._setting.keep_every]
        if self.settings and not kept:
            raise draws_are_gone(self.name)
        nodes = {"/": xr.Dataset(attrs=version_attributes() | {"swept": self.swept})}
        for setting in kept:
            nodes[setting.name] = xr.Dataset(attrs={"swept": setting.label})
            nodes |= {f"{setting.name}/{name}": group for name, group in setting.groups.items()}
        return xr.DataTree.from_dict(nodes)

    def map(self, function: Callable[..., Any], cluster: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """Call a function on every finished replication, on a cluster. Nothing is stored.

        Parameters
        ----------
        function : callable
            It is called as ``function(fit, data)``, like a metric, and may return anything.
        cluster : mapping, optional
            A ``cluster`` config, such as ``{"kind": "local", "workers": 4}``. By default, the study's last one.

        Returns
        -------
        pandas.DataFrame
            A row for each replication, with the result in the column ``value``, or a column for each key of a dict.
        """
        from sbart_dist.results.mapping import map_replications

        return groupable(map_replications(self.settings, self.swept, function, cluster), self.swept)

    @property
    def task_warnings(self) -> pd.DataFrame:
        """A row for each setting and warning: its `count`, and in how many `replications` it arose."""
        rows = []
        for setting in self.settings:
            raised = setting.task_warnings.values()
            spread = Counter(text for counts in raised for text in counts)
            rows += [
                (setting.name, text, count, spread[text])
                for text, count in sum(raised, Counter()).most_common()
            ]
        return pd.DataFrame(rows, columns=["setting", "warning", "count", "replications"])

    @property
    def history(self) -> list[dict[str, Any]]:
        """Each command that ran on it, with its folders, git commit, machine and library versions."""
        return self.folder.read_json(HISTORY) or []

    @property
    def machines(self) -> Counter[str]:
        """In how many replications each worker's machine had a part."""
        return sum((setting.machines for setting in self.settings), Counter())

    @property
    def warnings(self) -> dict[str, list[str]]:
        """`SettingResults.warnings` of each setting that has some, by its label."""
        return {setting.label: advice for setting in self.settings if (advice := setting.warnings)}

    def status(self) -> Status:
        """Count the tasks that are done, running, failed and waiting, as the folder now shows them.

        Returns
        -------
        Status
            Its ``is_complete`` says whether all is done, and ``failures`` has the message of each failed task.
        """
        return read_status(self.folder)

    def setting(self, where: Mapping[str, Any] | str | None = None) -> SettingResults:
        """Find one setting.

        Parameters
        ----------
        where : mapping or str, optional
            Values that the setting has, such as ``{"data.p": 5}``, or its name or label. A study of one setting
            needs none.

        Returns
        -------
        SettingResults
            The only one that matches; otherwise `InputError` lists the choices.
        """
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
        """One setting's draws, lazily.

        Parameters
        ----------
        where : mapping or str, optional
            Values that the setting has, such as ``{"data.p": 5}``, or its name or label. A study of one setting
            needs none.

        Returns
        -------
        xarray.Dataset
            With dimensions (replication, chain, draw, ...).
        """
        return self.setting(where).draws

    @cached_property
    def _counts(self) -> pd.DataFrame:
        """Of the values of each metric in each setting."""
        counts = self.metrics.groupby("setting")[self.metric_names].count()
        return counts.reindex([setting.name for setting in self.settings], fill_value=0)

    @cached_property
    def _recorded_caveats(self) -> list[str]:
        """Those that need no data to be read. Whoever asks for them will show them, so no warning follows."""
        self._must_warn = False
        return caveats_of(self.settings)

    def _warn_once(self) -> None:
        for caveat in self._recorded_caveats if self._must_warn else ():
            warn(f"{self.name}: {caveat}", stacklevel=2)


def own_metrics(study: Study) -> list[str]:
    """The columns of the user's metrics, without the parts of estimands."""
    estimands = {name for setting in study.settings for name in setting.estimand_names}
    parts = {f"{name}_{part}" for name in estimands for part in ESTIMAND_PARTS}
    return [name for name in study.metric_names if name not in RESERVED | parts]

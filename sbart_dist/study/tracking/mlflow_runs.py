"""A study's nested MLflow runs: the study, its settings, and their replications.

Each step sends only what MLflow lacks, so any of them can be cut short and repeated.
"""

import math
import re
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sbart_dist._version import __version__
from sbart_dist.results.status import read_status
from sbart_dist.results.study import SettingResults, Study
from sbart_dist.store.manifest import Unit
from sbart_dist.store.records import SCORES, Record, metrics_of, read_records, record_name
from sbart_dist.study.planning.sweep import flatten
from sbart_dist.study.tracking.attachments import write_attachments
from sbart_dist.study.tracking.mlflow_client import connect, experiment_id
from sbart_dist.targets.digests import digest

_STUDY_TAG = "sbart_dist.study"
_PLACE_TAG = "sbart_dist.place"
_ATTACHED_TAG = "sbart_dist.attached"
_STUDY_PLACE = "/"
_TRACE = "rejected"


@dataclass
class _Run:
    """What MLflow is known to hold of one run."""

    id: str
    name: str
    status: str = "RUNNING"
    params: set[str] = field(default_factory=set)
    metrics: dict[str, float] = field(default_factory=dict)
    attached: str | None = None


class StudyRuns:
    def __init__(self, study: Study, uri: str, experiment: str, on_progress: Callable[[], None]) -> None:
        self._study, self._on_progress = study, on_progress
        self._settings = {setting.name: setting for setting in study.settings}
        # A setting that only ever failed can give its name to another.
        self._places = {one.name: f"{one.name}#{digest(one.config)[:8]}" for one in study.settings}
        self._client = connect(uri)
        self._experiment_id = experiment_id(self._client, uri, experiment)
        on_progress()
        self._runs = dict(self._existing_runs())
        self._parent = self._run(_STUDY_PLACE, study.name, "study", parent=None)
        self._log(self._parent, {"output": study.path, "experiment": study.experiment}, {})

    def log_stored(self) -> None:
        for name in self._settings:
            for unit, record in read_records(self._study.folder, SCORES, name):
                self._log_record(unit, record)

    def log_replication(self, unit: Unit) -> None:
        self._log_record(unit, self._study.folder.read_json(record_name(SCORES, unit)))

    def finish(self) -> None:
        """Log the replications that are left, then the summaries, and close the runs."""
        self.log_stored()
        study, status = Study(self._study.folder), read_status(self._study.folder)
        for setting, progress in zip(study.settings, status.settings, strict=True):
            run = self._setting_run(setting)
            summary = study.summary.loc[setting.name].drop(study.swept).astype(float).to_dict()
            self._log(run, {}, summary)
            self._attach(run, study, setting, f"{progress.done} {setting.label}")
            self._close(run, "FAILED" if progress.failed else "KILLED" if progress.waiting else "FINISHED")
        self._attach(self._parent, study, None, str(sum(progress.done for progress in status.settings)))
        self._close(
            self._parent, "FAILED" if status.failures else "FINISHED" if status.is_complete else "KILLED"
        )

    def _existing_runs(self) -> Iterator[tuple[str, _Run]]:
        query, token = f"tags.`{_STUDY_TAG}` = '{self._study.id}'", None
        while True:
            page = self._client.search_runs([self._experiment_id], query, max_results=500, page_token=token)
            self._on_progress()
            for run in page:
                info, data = run.info, run.data
                attached = data.tags.get(_ATTACHED_TAG)
                known = _Run(
                    info.run_id, info.run_name, info.status, set(data.params), data.metrics, attached
                )
                yield data.tags[_PLACE_TAG], known
            if not (token := page.token):
                return

    def _setting_run(self, setting: SettingResults) -> _Run:
        run = self._run(self._places[setting.name], setting.label, "setting", self._parent)
        self._log(run, setting.choices | flatten(setting.config) | setting.values, {})
        return run

    def _log_record(self, unit: Unit, record: Record) -> None:
        setting = self._settings[unit.setting]
        parent = self._runs.get(self._places[setting.name]) or self._setting_run(setting)
        metrics = metrics_of(record)
        started = record["finished"] - metrics["fit_seconds"] - metrics["score_seconds"]
        run = self._run(unit.place, f"{setting.label} r{unit.replication}", "replication", parent, started)
        self._log(run, setting.values | {"replication": unit.replication}, metrics, record["rejected_trace"])
        self._close(run, "FINISHED", record["finished"])

    def _run(
        self, place: str, name: str, level: str, parent: _Run | None, started: float | None = None
    ) -> _Run:
        name = name[:240]
        if place not in self._runs:
            tags = {_STUDY_TAG: self._study.id, _PLACE_TAG: place, "level": level, "study": self._study.name}
            tags |= {"mlflow.parentRunId": parent.id} if parent else {"sbart_dist.version": __version__}
            created = self._client.create_run(self._experiment_id, _milliseconds(started), tags, name)
            self._runs[place] = _Run(created.info.run_id, name)
        run = self._runs[place]
        if run.name != name:  # the study has come to sweep over more keys
            self._client.update_run(run.id, name=name)
            run.name = name
        return run

    def _log(
        self, run: _Run, params: Mapping[str, Any], metrics: Mapping[str, float], trace: Sequence[Any] = ()
    ) -> None:
        from mlflow.entities import Metric, Param

        now = _milliseconds(None)
        named = {re.sub(r"[^\w.\- ]", "_", key): value for key, value in params.items() if value is not None}
        new_params = [Param(key, str(value)[:500]) for key, value in named.items() if key not in run.params]
        changed = {key: value for key, value in metrics.items() if math.isfinite(value)}
        changed = {key: value for key, value in changed.items() if run.metrics.get(key) != value}
        points = [Metric(key, value, now, self._next_step(run, key)) for key, value in changed.items()]
        if trace and _TRACE not in run.metrics:
            points += [Metric(_TRACE, value, now, iteration) for iteration, value in trace]
            changed[_TRACE] = trace[-1][1]
        if points or new_params:
            self._client.log_batch(run.id, points, new_params)
        run.params.update(named)
        run.metrics.update(changed)
        self._on_progress()

    def _next_step(self, run: _Run, key: str) -> int:
        """A value that more chains or replications have changed goes one step after the old one."""
        return len(self._client.get_metric_history(run.id, key)) if key in run.metrics else 0

    def _attach(self, run: _Run, study: Study, setting: SettingResults | None, state: str) -> None:
        if run.attached != state:
            with tempfile.TemporaryDirectory() as folder:
                write_attachments(study, setting, Path(folder))
                self._on_progress()
                self._client.log_artifacts(run.id, folder)
            self._client.set_tag(run.id, _ATTACHED_TAG, state)
            run.attached = state

    def _close(self, run: _Run, status: str, ended: float | None = None) -> None:
        if run.status != status:
            self._client.set_terminated(run.id, status, _milliseconds(ended))
            run.status = status


def _milliseconds(seconds: float | None) -> int:
    return round(1000 * (time.time() if seconds is None else seconds))

"""A study's nested MLflow runs: the study, its settings, and their replications.

Each step sends only what MLflow lacks, so any of them can be cut short and repeated.
"""

import itertools
import tempfile
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path

from sbart_dist._version import __version__
from sbart_dist.results.status import read_status
from sbart_dist.results.study import SettingResults, Study
from sbart_dist.store.manifest import Unit
from sbart_dist.store.records import SCORES, Record, metrics_of, read_records, record_name
from sbart_dist.study.planning.sweep import flatten
from sbart_dist.study.tracking import sqlite_store
from sbart_dist.study.tracking.attachments import write_attachments
from sbart_dist.study.tracking.mlflow_client import connect, describe_error, experiment_id, sqlite_file
from sbart_dist.study.tracking.rate_limits import RetryingClient
from sbart_dist.study.tracking.run_log import (
    LABEL_TAG,
    TRACE,
    Run,
    RunLog,
    as_metrics,
    as_params,
    as_run,
    milliseconds,
)
from sbart_dist.study.tracking.run_names import run_name
from sbart_dist.targets.digests import digest

_STUDY_TAG = "sbart_dist.study"
_PLACE_TAG = "sbart_dist.place"
_ATTACHED_TAG = "sbart_dist.attached"
_STUDY_PLACE = "/"
_RUNS_AT_ONCE = 500
_MOST_FAILED_UPLOADS = 3


class StudyRuns:
    def __init__(
        self,
        study: Study,
        uri: str,
        experiment: str,
        on_progress: Callable[[], None],
        wait: Callable[[float], None] = time.sleep,
    ) -> None:
        """`wait` is called with the length in seconds of each pause that the server asks for."""
        self._study, self._on_progress = study, on_progress
        self._settings = {setting.name: setting for setting in study.settings}
        self._numbers = {name: number for number, name in enumerate(self._settings, 1)}
        # A setting that only ever failed can give its name to another.
        self._places = {one.name: f"{one.name}#{digest(one.config)[:8]}" for one in study.settings}
        self._client = RetryingClient(connect(uri), wait)
        self._experiment_id = experiment_id(self._client, uri, experiment)
        self._log = RunLog(self._client, self._experiment_id, on_progress)
        self._file = file if (file := sqlite_file(uri)) and sqlite_store.has_known_schema(file) else None
        on_progress()
        self._runs: dict[str, Run] = {}
        self._replications: dict[str, tuple[str, int]] = {}  # only an id and a hash, to save memory
        for run in self._existing_runs():
            if run.tags.get("level") == "replication":
                self._replications[run.tags[_PLACE_TAG]] = run.id, _state(run.name, run.status, run.metrics)
            else:
                self._runs[run.tags[_PLACE_TAG]] = run
        self._parent = self._run(_STUDY_PLACE, study.name, study.name, "study", parent=None)
        self._log.log(self._parent, {"output": study.path, "experiment": study.experiment}, {})

    def log_stored(self) -> None:
        for name in self._settings:
            self._log_records(read_records(self._study.folder, SCORES, name))

    def log_replication(self, *units: Unit) -> None:
        self._log_records((unit, self._study.folder.read_json(record_name(SCORES, unit))) for unit in units)

    def finish(self) -> str | None:
        """Log what is left, close the runs, then attach files. Returns the reason if a file is left out."""
        self.log_stored()
        study, status = Study(self._study.folder), read_status(self._study.folder)
        attachments: list[tuple[Run, SettingResults | None, str]] = []
        for setting, progress in zip(study.settings, status.settings, strict=True):
            run = self._setting_run(setting)
            self._log.log(run, {}, study.summary.loc[setting.name].drop(study.swept).astype(float).to_dict())
            self._log.close(
                run, "FAILED" if progress.failed else "KILLED" if progress.waiting else "FINISHED"
            )
            attachments.append((run, setting, f"{progress.done} {digest([setting.label, run.metrics])[:8]}"))
        ending = "FAILED" if status.failures else "FINISHED" if status.is_complete else "KILLED"
        self._log.close(self._parent, ending)
        attachments.append((self._parent, None, digest([state for *_, state in attachments])[:8]))
        problems = filter(None, (self._attach(study, *attachment) for attachment in attachments))
        if failed := list(itertools.islice(problems, _MOST_FAILED_UPLOADS)):
            return f"it has all the metrics, but not all the plots and files ({failed[0]})"
        return None

    def forget(self, names: Collection[str]) -> None:
        """Delete these settings' runs, and those of their replications."""
        for place in [place for place in self._replications if place.partition("/")[0] in names]:
            self._client.delete_run(self._replications.pop(place)[0])
        for place in [place for place in self._runs if place.rpartition("#")[0] in names]:
            self._client.delete_run(self._runs.pop(place).id)

    def _existing_runs(self) -> Iterator[Run]:
        if self._file is not None:
            yield from sqlite_store.runs_tagged(self._file, self._experiment_id, _STUDY_TAG, self._study.id)
            return
        query, token = f"tags.`{_STUDY_TAG}` = '{self._study.id}'", None
        while True:
            page = self._client.search_runs([self._experiment_id], query, max_results=500, page_token=token)
            self._on_progress()
            yield from map(as_run, page)
            if not (token := page.token):
                return

    def _setting_run(self, setting: SettingResults) -> Run:
        name = run_name(self._numbers[setting.name], setting.values)
        run = self._run(self._places[setting.name], name, setting.label, "setting", self._parent)
        self._log.log(run, setting.choices | flatten(setting.config) | setting.values, {})
        return run

    def _run(self, place: str, name: str, label: str, level: str, parent: Run | None) -> Run:
        if place not in self._runs:
            self._runs[place] = self._log.create(name[:240], self._tags(place, label, level, parent))
        self._log.rename(self._runs[place], name[:240], label[:500])
        return self._runs[place]

    def _tags(self, place: str, label: str, level: str, parent: Run | None) -> dict[str, str]:
        tags = {_STUDY_TAG: self._study.id, _PLACE_TAG: place, "level": level, "study": self._study.name}
        tags[LABEL_TAG] = label[:500]
        return tags | ({"mlflow.parentRunId": parent.id} if parent else {"sbart_dist.version": __version__})

    def _log_records(self, records: Iterable[tuple[Unit, Record]]) -> None:
        fresh: dict[str, tuple[sqlite_store.FinishedRun, int]] = {}
        for unit, record in records:
            setting, scores = self._settings[unit.setting], metrics_of(record)
            name = run_name(self._numbers[unit.setting], setting.values, unit.replication)
            metrics = as_metrics(scores)
            run_id, held = self._replications.get(unit.place, (None, None))
            if held == (state := _state(name, "FINISHED", metrics)):
                continue
            parent = self._runs.get(self._places[setting.name]) or self._setting_run(setting)
            tags = self._tags(unit.place, f"{setting.label} r{unit.replication}", "replication", parent)
            params, trace = setting.values | {"replication": unit.replication}, record["rejected_trace"]
            ended = record["finished"]
            started = ended - scores["fit_seconds"] - scores["score_seconds"]
            if run_id is None and self._file is not None:
                points = [(key, value, 0) for key, value in metrics.items()]
                points += [(TRACE, value, iteration) for iteration, value in trace]
                times = milliseconds(started), milliseconds(ended)
                fresh[unit.place] = (
                    sqlite_store.FinishedRun(name, *times, tags, as_params(params), points),
                    state,
                )
                if len(fresh) == _RUNS_AT_ONCE:
                    self._insert(fresh)
                continue
            run = as_run(self._client.get_run(run_id)) if run_id else self._log.create(name, tags, started)
            self._log.rename(run, name, tags[LABEL_TAG])
            self._log.log(run, params, scores, trace)
            self._log.close(run, "FINISHED", ended)
            self._replications[unit.place] = run.id, state
        self._insert(fresh)

    def _insert(self, fresh: dict[str, tuple[sqlite_store.FinishedRun, int]]) -> None:
        if fresh and self._file is not None:
            artifacts = self._client.get_experiment(self._experiment_id).artifact_location
            runs, states = zip(*fresh.values(), strict=True)
            ids = sqlite_store.insert_runs(self._file, self._experiment_id, artifacts, runs)
            self._replications.update(zip(fresh, zip(ids, states, strict=True), strict=True))
            fresh.clear()
        self._on_progress()

    def _attach(self, study: Study, run: Run, setting: SettingResults | None, state: str) -> str | None:
        if run.tags.get(_ATTACHED_TAG) == state:
            return None
        with tempfile.TemporaryDirectory() as folder:
            write_attachments(study, setting, Path(folder))
            self._on_progress()
            try:
                self._client.log_artifacts(run.id, folder)
            except Exception as error:  # each kind of artifact store has errors of its own
                return describe_error(error)
        self._log.tag(run, _ATTACHED_TAG, state)
        return None


def forget_settings(study: Study, names: Collection[str], uri: str, experiment: str) -> None:
    """Call it while the study still has them. A database that does not exist is not created."""
    if (file := sqlite_file(uri)) is None or file.exists():
        StudyRuns(study, uri, experiment, lambda: None).forget(names)


def _state(name: str, status: str, metrics: dict[str, float]) -> int:
    return hash((name, status, frozenset(item for item in metrics.items() if item[0] != TRACE)))

"""Makes MLflow's runs of a study match its store.

MLflow can add a metric or a parameter to a run, but not change or remove one. So a run that lacks something is
added to, and one that holds something out of date is replaced. Any step can be cut short and repeated.
"""

import hashlib
import itertools
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from typing import NamedTuple

from sbart_dist.results.study import SettingResults, Study
from sbart_dist.study.tracking import sqlite_store
from sbart_dist.study.tracking.attachments import upload_attachments
from sbart_dist.study.tracking.comparison_view import save_view
from sbart_dist.study.tracking.expected_runs import (
    OPTIONAL_TAGS,
    STUDY_PLACE,
    ExpectedRuns,
    is_own_tag,
    setting_statuses,
    with_trace_and_times,
)
from sbart_dist.study.tracking.mlflow_client import connect, describe_error, experiment_id, sqlite_file
from sbart_dist.study.tracking.rate_limits import RetryingClient
from sbart_dist.study.tracking.run_log import DIGEST_TAG, LABEL_TAG, PLACE_TAG, RUNNING, TRACE, Run, RunLog

_ATTACHED_TAG = "sbart_dist.attached"
_NOTE_TAG = "mlflow.note.content"
_RUNS_AT_ONCE = 500
_MOST_FAILED_UPLOADS = 3


class _Held(NamedTuple):
    """A run in MLflow. A large study has too many to keep more of each in memory."""

    id: str
    digest: str | None  # None if it may be half written


class StudyRuns:
    def __init__(
        self,
        study: Study,
        uri: str,
        experiment: str,
        on_progress: Callable[[], None] = lambda: None,
        wait: Callable[[float], None] = time.sleep,
    ) -> None:
        """Reads what MLflow holds. `wait` is called with the seconds of each pause that a server asks for."""
        self._folder, self._uri, self._on_progress = study.folder, uri, on_progress
        self._client = RetryingClient(connect(uri), wait)
        self.experiment_id = experiment_id(self._client, uri, experiment)
        self._log: RunLog | sqlite_store.SqliteRunLog = RunLog(self._client, self.experiment_id, on_progress)
        if (file := sqlite_file(uri)) and sqlite_store.has_known_schema(file):
            self._log = sqlite_store.SqliteRunLog(file, self.experiment_id)
        on_progress()
        self._held = defaultdict[str, list[_Held]](list)
        for run in self._log.find(study.id):
            place = run.tags[PLACE_TAG].partition("#")[0]  # release 0.1.0 added "#" and the config's digest
            self._held[place].append(
                _Held(run.id, None if run.status == RUNNING else run.tags.get(DIGEST_TAG))
            )

    @property
    def is_empty(self) -> bool:
        return not self._held

    def update(self, study: Study, statuses: dict[str, str]) -> None:
        """Make the runs show this study, with these statuses of its settings."""
        expected = ExpectedRuns(study, statuses)
        places = self._match([expected.of_study()])
        save_view(self._client, self.experiment_id, study)
        places |= self._match(expected.of_setting(one, self._id(STUDY_PLACE)) for one in expected.settings)
        for setting in expected.settings:
            places |= self._match(expected.of_replications(setting, self._id(setting.name)), setting)
        self._delete(self._held.keys() - places)

    def finish(self) -> str | None:
        """Update the runs from the store, then attach their files. Returns the reason if a file is left out."""
        study = Study(self._folder)
        self.update(study, setting_statuses(study))
        runs = list(self._log.read([self._id(setting.name) for setting in study.settings]))
        contents = [_digest(run.tags[LABEL_TAG], sorted(run.metrics.items())) for run in runs]
        (own,) = self._log.read([self._id(STUDY_PLACE)])
        attachments = [*zip(runs, study.settings, contents, strict=True), (own, None, _digest(contents))]
        problems = filter(None, (self._attach(study, *attachment) for attachment in attachments))
        if failed := list(itertools.islice(problems, _MOST_FAILED_UPLOADS)):
            return f"it has all the metrics, but not all the plots and files ({failed[0]})"
        return None

    def forget(self, names: Collection[str]) -> None:
        """Delete these settings' runs, and those of their replications."""
        self._delete([place for place in self._held if place.partition("/")[0] in names])

    def _id(self, place: str) -> str:
        return self._held[place][0].id

    def _match(self, runs: Iterable[Run], setting: SettingResults | None = None) -> set[str]:
        """Write those of the runs that MLflow does not hold as they are. Returns the places of all."""
        places, changed = set(), []
        for run in runs:
            places.add(place := run.tags[PLACE_TAG])
            digest = run.tags[DIGEST_TAG] = _digest(run.name, run.status, run.tags, run.params, run.metrics)
            if [held.digest for held in self._held.get(place, ())] != [digest]:
                changed.append(run if setting is None else with_trace_and_times(run, setting))
            if len(changed) == _RUNS_AT_ONCE:
                self._write(changed)
                changed = []
        self._write(changed)
        return places

    def _write(self, runs: list[Run]) -> None:
        """A place has several runs after a replacement was cut short, or after release 0.1.0 lengthened its chains."""
        if runs:
            held = [self._held[run.tags[PLACE_TAG]] for run in runs]
            old = {run.id: run for run in self._log.read([one.id for group in held for one in group])}
            changes = [
                _change(run, [old[one.id] for one in group]) for run, group in zip(runs, held, strict=True)
            ]
            self._log.write(changes)
            self._log.delete(sorted(old.keys() - {change.id for change in changes}))
            for change in changes:
                self._held[change.tags[PLACE_TAG]] = [_Held(change.id, change.tags[DIGEST_TAG])]
        self._on_progress()

    def _delete(self, places: Iterable[str]) -> None:
        self._log.delete([held.id for place in places for held in self._held.pop(place)])

    def _attach(self, study: Study, run: Run, setting: SettingResults | None, contents: str) -> str | None:
        if run.tags.get(_ATTACHED_TAG) == contents:
            return None
        self._on_progress()
        try:
            upload_attachments(study, setting, self._client.get_run(run.id).info.artifact_uri, self._uri)
        except InterruptedError:
            raise
        except Exception as error:  # each kind of artifact store has errors of its own
            return describe_error(error)
        self._client.set_tag(run.id, _ATTACHED_TAG, contents)
        return None


def forget_settings(study: Study, names: Collection[str], uri: str, experiment: str) -> None:
    """Delete these settings' runs. A database that does not exist is not created."""
    if (file := sqlite_file(uri)) is None or file.exists():
        StudyRuns(study, uri, experiment).forget(names)


def _change(expected: Run, held: list[Run]) -> Run:
    """What to add to one of the held runs, or else a new run. Either gets the user's tags from all of them."""
    tags = {key: value for run in held for key, value in run.tags.items() if not is_own_tag(key)}
    if notes := dict.fromkeys(run.tags[_NOTE_TAG] for run in held if _NOTE_TAG in run.tags):
        tags[_NOTE_TAG] = "\n\n".join(notes)
    change = replace(expected, tags=tags | expected.tags)
    if (kept := next((run for run in held if _is_part_of(run, expected)), None)) is not None:
        change.id, change.trace = kept.id, () if TRACE in kept.metrics else expected.trace
        change.params = {key: value for key, value in expected.params.items() if key not in kept.params}
        change.metrics = {key: value for key, value in expected.metrics.items() if key not in kept.metrics}
        change.removed_tags = sorted(OPTIONAL_TAGS & kept.tags.keys() - expected.tags.keys())
    return change


def _is_part_of(held: Run, expected: Run) -> bool:
    return (
        not held.has_steps
        and held.params.items() <= expected.params.items()
        and all(key == TRACE or expected.metrics.get(key) == value for key, value in held.metrics.items())
    )


def _digest(*parts: object) -> str:
    return hashlib.blake2b(repr(parts).encode(errors="replace"), digest_size=8).hexdigest()

"""Tracking that can neither stall nor fail a study: a thread keeps MLflow up to date with the store."""

import threading
import time
from typing import Self

from sbart_dist.results.study import Study
from sbart_dist.store.folder import Folder
from sbart_dist.store.manifest import Manifest, Unit
from sbart_dist.study.tracking.comparison_view import is_server
from sbart_dist.study.tracking.expected_runs import FINISHED, setting_statuses
from sbart_dist.study.tracking.mlflow_client import describe_error, import_mlflow
from sbart_dist.study.tracking.mlflow_runs import StudyRuns
from sbart_dist.study.tracking.rate_limits import http_status
from sbart_dist.study.tracking.run_log import RUNNING

__all__ = ["BackgroundTracker", "describe_error"]

_RETRY_SECONDS = 20.0
# An update reads all the study's scores, so a large study is updated less often.
_LEAST_PAUSE_SECONDS, _SHARE_OF_A_CORE = 5.0, 0.02
# How long the end of a study waits with no sign of progress:
_FILE_TIMEOUT = 120.0
_SERVER_TIMEOUT = 20.0
_UNRESPONSIVE_SERVER_TIMEOUT = 5.0  # one that has not answered yet, or not since it failed


class BackgroundTracker:
    """After an error it waits, then compares MLflow with the store again."""

    def __init__(self, folder: Folder, uri: str, experiment: str) -> None:
        self._folder, self._uri, self._experiment = folder, uri, experiment
        self._running: set[str] = set()  # the settings that this command works on
        self._experiment_id: str | None = None
        self._has_news = threading.Event()
        self._ending, self._abandoned = threading.Event(), threading.Event()
        self._problem: str | None = None
        self._has_answered, self._stall_reason = False, "it does not answer"
        self._last_progress: float | None = None  # None while MLflow is being imported
        self._thread = threading.Thread(target=self._work, name="mlflow", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._abandoned.set()
        self._end()

    def add(self, unit: Unit) -> None:
        self._running.add(unit.setting)
        self._has_news.set()

    def finish(self) -> str | None:
        """Wait while the thread makes progress. Returns the reason if MLflow is left incomplete."""
        self._end()
        started = time.monotonic()
        while self._thread.is_alive():
            self._thread.join(0.05)
            if self._last_progress and time.monotonic() - max(self._last_progress, started) > self._timeout():
                return self._problem or self._stall_reason
        if self._experiment_id is not None:  # the link to the study's view needs it
            manifest = Manifest.read(self._folder)
            manifest.tracking["experiment_id"] = self._experiment_id
            manifest.write(self._folder)
        return self._problem

    def _end(self) -> None:
        self._ending.set()
        self._has_news.set()

    def _timeout(self) -> float:
        if self._uri.startswith("sqlite:"):
            return _FILE_TIMEOUT
        is_unresponsive = self._problem or (is_server(self._uri) and not self._has_answered)
        return _UNRESPONSIVE_SERVER_TIMEOUT if is_unresponsive else _SERVER_TIMEOUT

    def _work(self) -> None:
        while not self._abandoned.is_set():
            is_last_try = self._ending.is_set()
            try:
                return self._copy()
            except Exception as error:
                self._problem, (_, retry_after) = describe_error(error), http_status(error)
            if is_last_try:
                return
            self._ending.wait(max(_RETRY_SECONDS, retry_after or 0))

    def _copy(self) -> None:
        import_mlflow()
        self._last_progress = self._last_progress or time.monotonic()
        study = Study(self._folder)
        runs = StudyRuns(study, self._uri, self._experiment, self._note_progress, self._wait)
        if not self._ending.is_set():
            self._running.update(
                name for name, status in setting_statuses(study).items() if status != FINISHED
            )
        while not self._ending.is_set():
            started, study = time.thread_time(), Study(self._folder)
            names = (setting.name for setting in study.settings)
            runs.update(study, {name: RUNNING if name in self._running else FINISHED for name in names})
            self._ending.wait(max(_LEAST_PAUSE_SECONDS, (time.thread_time() - started) / _SHARE_OF_A_CORE))
            self._has_news.wait()
            self._has_news.clear()
        self._problem = runs.finish()
        self._experiment_id = runs.experiment_id

    def _wait(self, seconds: float) -> None:
        self._stall_reason = f"it asks for a pause of {seconds:.0f} s (HTTP 429)"
        self._has_answered = True
        if self._abandoned.wait(seconds):
            raise InterruptedError("the driver has stopped")
        self._stall_reason = "it does not answer"

    def _note_progress(self) -> None:
        if self._abandoned.is_set():
            raise InterruptedError("the driver has stopped")
        self._last_progress, self._problem, self._has_answered = time.monotonic(), None, True

"""Tracking that can neither stall nor fail a study: a thread copies results from the store to MLflow."""

import queue
import threading
import time
from typing import Self

from sbart_dist.results.study import Study
from sbart_dist.store.folder import Folder
from sbart_dist.store.manifest import Unit
from sbart_dist.study.tracking.mlflow_client import describe_error, import_mlflow
from sbart_dist.study.tracking.mlflow_runs import StudyRuns
from sbart_dist.study.tracking.rate_limits import http_status

__all__ = ["BackgroundTracker", "describe_error"]

_RETRY_SECONDS = 20.0
_BATCH_SECONDS = 5.0  # runs are far cheaper to log many at once
# How long the end of a study waits with no sign of progress:
_FILE_TIMEOUT = 120.0
_SERVER_TIMEOUT = 20.0
_UNRESPONSIVE_SERVER_TIMEOUT = 5.0  # one that has not answered yet, or not since it failed


class BackgroundTracker:
    """After an error it waits, then compares MLflow with the store again."""

    def __init__(self, folder: Folder, uri: str, experiment: str) -> None:
        self._folder, self._uri, self._experiment = folder, uri, experiment
        self._scored: queue.SimpleQueue[Unit | None] = queue.SimpleQueue()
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
        self._scored.put(unit)

    def finish(self) -> str | None:
        """Wait while the thread makes progress. Returns the reason if MLflow is left incomplete."""
        self._end()
        started = time.monotonic()
        while self._thread.is_alive():
            self._thread.join(0.05)
            if self._last_progress and time.monotonic() - max(self._last_progress, started) > self._timeout():
                return self._problem or self._stall_reason
        return self._problem

    def _end(self) -> None:
        self._ending.set()
        self._scored.put(None)

    def _timeout(self) -> float:
        if self._uri.startswith("sqlite:"):
            return _FILE_TIMEOUT
        is_unresponsive = self._problem or (self._uri.startswith("http") and not self._has_answered)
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
        runs = StudyRuns(Study(self._folder), self._uri, self._experiment, self._note_progress, self._wait)
        runs.log_stored()
        while not self._ending.is_set():
            if (first := self._scored.get()) is None or self._ending.wait(_BATCH_SECONDS):
                break
            others = [self._scored.get() for _ in range(self._scored.qsize())]
            runs.log_replication(first, *filter(None, others))
        self._problem = runs.finish()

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

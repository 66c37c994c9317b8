"""Tracking that can neither stall nor fail a study: a thread copies results from the store to MLflow."""

import queue
import threading
import time
from typing import Self

from sbart_dist.results.study import Study
from sbart_dist.store.credentials import redact
from sbart_dist.store.folder import Folder
from sbart_dist.store.manifest import Unit
from sbart_dist.study.tracking.mlflow_client import import_mlflow
from sbart_dist.study.tracking.mlflow_runs import StudyRuns

_RETRY_SECONDS = 20.0
# How long the end of a study waits with no sign of progress:
_PATIENCE_WITH_FILE = 120.0
_PATIENCE_WITH_SERVER = 20.0
_PATIENCE_WITH_SILENT_SERVER = 5.0  # one that has not answered yet, or not since it failed


def describe_error(error: Exception) -> str:
    reason = " ".join(redact(str(error)).split())
    if "Connection refused" in reason:
        return "the connection was refused"
    return f"{type(error).__name__}: {reason[:300]}"


class BackgroundTracker:
    """After any error it waits, and starts afresh from what MLflow and the store hold."""

    def __init__(self, folder: Folder, uri: str, experiment: str) -> None:
        self._folder, self._uri, self._experiment = folder, uri, experiment
        self._scored: queue.SimpleQueue[Unit | None] = queue.SimpleQueue()
        self._ending, self._abandoned = threading.Event(), threading.Event()
        self._problem: str | None = None
        self._has_answered = False
        self._last_sign: float | None = None  # None until MLflow is imported, which waits on no server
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
        """Wait for as long as it makes progress. Gives the reason, if MLflow is left incomplete."""
        self._end()
        asked = time.monotonic()
        while self._thread.is_alive():
            self._thread.join(0.05)
            if self._last_sign and time.monotonic() - max(self._last_sign, asked) > self._patience():
                return self._problem or "it does not answer"
        return self._problem

    def _end(self) -> None:
        self._ending.set()
        self._scored.put(None)

    def _patience(self) -> float:
        if self._uri.startswith("sqlite:"):
            return _PATIENCE_WITH_FILE
        is_silent = self._problem or (self._uri.startswith("http") and not self._has_answered)
        return _PATIENCE_WITH_SILENT_SERVER if is_silent else _PATIENCE_WITH_SERVER

    def _work(self) -> None:
        while not self._abandoned.is_set():
            is_last_try = self._ending.is_set()
            try:
                return self._copy()
            except Exception as error:
                self._problem = describe_error(error)
            if is_last_try:
                return
            self._ending.wait(_RETRY_SECONDS)

    def _copy(self) -> None:
        import_mlflow()
        self._last_sign = self._last_sign or time.monotonic()
        runs = StudyRuns(Study(self._folder), self._uri, self._experiment, self._note_progress)
        runs.log_stored()
        while not self._ending.is_set() and (unit := self._scored.get()) is not None:
            runs.log_replication(unit)
        runs.finish()

    def _note_progress(self) -> None:
        if self._abandoned.is_set():
            raise InterruptedError("the driver has stopped")
        self._last_sign, self._problem, self._has_answered = time.monotonic(), None, True

"""Bringing MLflow up to date in the foreground, for the commands that run no study."""

import errno
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from sbart_dist.errors import InputError
from sbart_dist.results.study import Study
from sbart_dist.store.credentials import redact
from sbart_dist.store.folder import Folder
from sbart_dist.store.lock import DriverLock, live_driver
from sbart_dist.study.tracking.mlflow_client import describe_error
from sbart_dist.study.tracking.mlflow_runs import StudyRuns
from sbart_dist.study.tracking.rate_limits import LONGEST_WAIT, http_status

_MOST_TRIES = 4
_BUSY = (502, 503, 504)

Warn = Callable[[str], None]


def sync_study(folder: Folder, uri: str, experiment: str, warn: Warn) -> str | None:
    """Lock the study and make MLflow match it. Returns the experiment's id, or None after a warning."""
    with ExitStack() as stack:
        _lock(folder, stack, warn)
        return _sync(folder, uri, experiment, warn)


@contextmanager
def mirrored(folder: Folder, uri: str, experiment: str, warn: Warn) -> Iterator[None]:
    """Around a change to a study that is locked already. It is refused if MLflow cannot be reached."""
    try:
        is_tracked = not StudyRuns(Study(folder), uri, experiment).is_empty
    except Exception as error:
        raise InputError(
            f"MLflow failed ({describe_error(error)}), so the folder is as it was. Try again, or add --skip-mlflow"
        ) from None
    yield
    if is_tracked and _sync(folder, uri, experiment, warn) is None:
        warn(f"to update MLflow later: sbart-dist sync {folder.location}")


def _lock(folder: Folder, stack: ExitStack, warn: Warn) -> None:
    """Without the lock, this command and a running driver would both create the same runs."""
    try:
        stack.enter_context(DriverLock(folder))
    except OSError as error:
        if not isinstance(error, PermissionError) and error.errno != errno.EROFS:
            raise InputError(f"cannot lock {folder.location}: {error}") from None
        if live_driver(folder) is not None:
            raise InputError(f"a driver is at work on {folder.location}; wait for it") from None
        warn(
            f"{folder.location} is read-only, so it is read without a lock. Run no other sync of it meanwhile."
        )


def _sync(folder: Folder, uri: str, experiment: str, warn: Warn) -> str | None:
    """A request that failed on a busy server may have taken effect, so each try reads MLflow again."""

    def wait(seconds: float) -> None:
        if seconds >= 5:
            warn(f"the server is busy; waiting {seconds:.0f} s")
        time.sleep(seconds)

    for tries in range(1, _MOST_TRIES + 1):
        try:
            runs = StudyRuns(Study(folder), uri, experiment, wait=wait)
            if left_out := runs.finish():
                warn(f"{left_out}. The next sync tries those again.")
            return runs.experiment_id
        except Exception as error:
            status, seconds = http_status(error)
            if status not in _BUSY or (seconds or 0) > LONGEST_WAIT or tries == _MOST_TRIES:
                warn(f"MLflow at {redact(uri)} failed: {describe_error(error)}")
                break
        wait(2 ** (tries - 1) if seconds is None else seconds)
    return None

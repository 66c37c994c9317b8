"""sbart-dist sync: copy a study's results to MLflow."""

import argparse
import errno
import os
import sys
import time
from contextlib import ExitStack
from typing import TYPE_CHECKING

from sbart_dist.errors import InputError

if TYPE_CHECKING:
    from sbart_dist.results.study import Study
    from sbart_dist.store.folder import Folder

_MOST_TRIES = 4
_BUSY = (502, 503, 504)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Only what MLflow lacks is sent, so it is safe to repeat."
    parser.add_argument("output", metavar="DIR", help="the study's output")
    parser.add_argument("--uri", help="MLflow's address (default: MLFLOW_TRACKING_URI, or the study's own)")
    parser.add_argument("--experiment", metavar="NAME", help="MLflow's experiment (default: the study's own)")


def run(args: argparse.Namespace) -> int:
    from sbart_dist.results.study import Study
    from sbart_dist.store.credentials import redact
    from sbart_dist.store.folder import open_folder
    from sbart_dist.store.manifest import Manifest
    from sbart_dist.study.tracking.mlflow_client import describe_error, stored_uri, tracking_uri

    folder = open_folder(args.output)
    manifest = Manifest.read(folder)
    if not (given := args.uri or os.environ.get("MLFLOW_TRACKING_URI") or stored_uri(manifest, folder)):
        raise InputError(
            f"the study's database was {manifest.tracking['uri']}, and that folder is gone. "
            "Name one with --uri, as in --uri mlflow.db"
        )
    uri = tracking_uri(given)
    with ExitStack() as stack:
        _lock(folder, stack)
        study = Study(folder)
        try:
            left_out = _send(study, uri, args.experiment or manifest.tracking["experiment"])
        except Exception as error:
            _warn(f"MLflow at {redact(uri)} failed: {describe_error(error)}")
            return 1
    print(f"MLflow at {redact(uri)} holds all {len(study.metrics):,} finished replications of {study.name}.")
    if left_out:
        _warn(f"{left_out}. The next sync tries those again.")
    return 0


def _lock(folder: "Folder", stack: ExitStack) -> None:
    """Without the lock, this command and a running driver would both create the same runs."""
    from sbart_dist.store.lock import DriverLock, live_driver

    try:
        stack.enter_context(DriverLock(folder))
    except OSError as error:
        if not isinstance(error, PermissionError) and error.errno != errno.EROFS:
            raise InputError(f"cannot lock {folder.location}: {error}") from None
        if live_driver(folder) is not None:
            raise InputError(f"a driver is at work on {folder.location}; wait for it") from None
        _warn(
            f"{folder.location} is read-only, so it is read without a lock. Run no other sync of it meanwhile."
        )


def _send(study: "Study", uri: str, experiment: str) -> str | None:
    """A request that failed on a busy server may have taken effect, so each try reads MLflow again."""
    from sbart_dist.study.tracking.mlflow_runs import StudyRuns
    from sbart_dist.study.tracking.rate_limits import http_status

    for tries in range(_MOST_TRIES - 1):
        try:
            return StudyRuns(study, uri, experiment, lambda: None, _wait).finish()
        except Exception as error:
            status, seconds = http_status(error)
            if status not in _BUSY or (seconds or 0) > 600:
                raise
        _wait(2**tries if seconds is None else seconds)
    return StudyRuns(study, uri, experiment, lambda: None, _wait).finish()


def _wait(seconds: float) -> None:
    if seconds >= 5:
        _warn(f"the server is busy; waiting {seconds:.0f} s")
    time.sleep(seconds)


def _warn(message: str) -> None:
    print(f"sbart-dist sync: {message}", file=sys.stderr)

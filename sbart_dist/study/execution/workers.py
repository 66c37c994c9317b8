"""What a worker must be and know before it runs a study's tasks, and how it talks to the driver."""

import socket
import threading
import time
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from distributed import Client, get_worker

from sbart_dist.clusters.job_pool import pool_of
from sbart_dist.clusters.same_code import Reply, guarded, sealed
from sbart_dist.errors import InputError
from sbart_dist.store.credentials import redact
from sbart_dist.store.folder import Folder, open_folder
from sbart_dist.store.lock import LEASE
from sbart_dist.store.manifest import Unit
from sbart_dist.targets.importing import allow_imports_from

_REPORTS = threading.local()  # how often the running task may report, and when it next may


class DriverInfo(NamedTuple):
    """What every task must know of the driver that sent it."""

    output: str
    token: str  # of the driver's lease
    working_folder: str
    import_folders: tuple[str, ...]
    checkpoint_seconds: float


class UnfitWorkerError(Exception):
    """This worker cannot do any of the study's work."""


def check_workers(client: Client, driver: DriverInfo) -> None:
    """Refuse a cluster with no fit worker, or one with other code. Later workers check themselves."""
    check, call = guarded(), sealed(_unfitness, driver)
    # A task comes first because an adaptive cluster starts no worker until it has one.
    first = Reply.of(client.submit(check, call, pure=False).result())
    if (pool := pool_of(client)) is not None:
        while problem := first.other_code or first.value:  # the pool gives up after a few
            pool.retire(first.worker, problem)
            time.sleep(0.5)
            first = Reply.of(client.submit(check, call, pure=False).result())
        return
    for pause in (0, 1):  # an error of the file system may pass
        time.sleep(pause)
        answers = client.run(check, call, on_error="ignore").values()
        replies = [Reply.of(answer) for answer in answers] or [first]
        if problems := {reply.other_code for reply in replies if reply.other_code}:
            break
        if None in (problems := {reply.value for reply in replies}):
            return
    raise InputError("; ".join(sorted(problems)[:3]))


def _unfitness(driver: DriverInfo) -> str | None:
    try:
        prepare(driver)
    except UnfitWorkerError as error:
        return str(error)
    return None


@lru_cache(maxsize=4)
def prepare(driver: DriverInfo) -> Folder:
    """The study's folder, once this worker has proved fit."""
    worker = f"the worker on {socket.gethostname()}"
    try:
        folder = open_folder(driver.output)
        if (folder.read_json(LEASE) or {}).get("token") != driver.token:
            raise FileNotFoundError("the driver's files are not there")
        with folder.writing() as create, create(probe := f"tmp/{driver.token}.0"):
            pass
        folder.remove(probe)
    except Exception as error:
        raise UnfitWorkerError(
            redact(f"{worker} cannot use the output {driver.output} ({error}). ")
            + "Choose an output that all workers share, on a shared file system or on S3"
        ) from None
    for path in driver.import_folders:
        allow_imports_from(path)
    return folder


def pace_reports(seconds: float) -> None:
    """The next report is sent, and after it one in so many seconds: each costs the driver time."""
    _REPORTS.seconds, _REPORTS.due = seconds, 0.0


def report_progress(driver: DriverInfo, unit: Unit, fraction: float) -> None:
    if (now := time.monotonic()) >= getattr(_REPORTS, "due", 0.0):
        _REPORTS.due = now + getattr(_REPORTS, "seconds", 0.0)
        with suppress(ValueError):  # not on a worker
            worker = get_worker()
            worker.log_event(driver.token, [worker.get_current_task(), *unit, fraction])

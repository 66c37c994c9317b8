"""What a worker must be and know before it runs a study's tasks, and how it talks to the driver."""

import fcntl
import socket
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from distributed import Client, get_worker

from sbart_dist._version import __version__
from sbart_dist.errors import InputError
from sbart_dist.model.interface import Sampler
from sbart_dist.store.credentials import redact
from sbart_dist.store.folder import Folder, open_folder
from sbart_dist.store.lock import LEASE
from sbart_dist.store.manifest import Unit
from sbart_dist.targets.importing import allow_imports_from

_COMPILED: set[type] = set()


class Job(NamedTuple):
    """What every task of one run of the driver shares."""

    output: str
    token: str  # of the driver's lease
    version: str
    working_folder: str
    import_folders: tuple[str, ...]
    checkpoint_seconds: float


class UnfitWorkerError(Exception):
    """This worker cannot do any of the study's work."""


def check_workers(client: Client, job: Job) -> None:
    """Refuse a cluster with an unfit worker. Those that join later check themselves, in `prepare`."""
    check = _portable_check(tuple(job))
    # A task comes first because an adaptive cluster starts no worker until it has one.
    problems = {client.submit(check, key=f"check-{job.token}").result()}
    problems.update(client.run(check, on_error="ignore").values())
    if found := sorted(problem for problem in problems if problem):
        raise InputError("; ".join(found[:3]))


@lru_cache(maxsize=4)
def prepare(job: Job) -> Folder:
    """The study's folder, once this worker has proved fit."""
    worker = f"the worker on {socket.gethostname()}"
    if job.version != __version__:
        raise UnfitWorkerError(f"{worker} runs sbart-dist {__version__}, but the driver runs {job.version}")
    try:
        folder = open_folder(job.output)
        if (folder.read_json(LEASE) or {}).get("token") != job.token:
            raise FileNotFoundError("the driver's files are not there")
        with folder.writing() as create, create(probe := f"tmp/{job.token}.0"):
            pass
        folder.remove(probe)
    except Exception as error:
        raise UnfitWorkerError(
            redact(f"{worker} cannot use the output {job.output} ({error}). ")
            + "Choose an output that all workers share, on a shared file system or on S3"
        ) from None
    for path in job.import_folders:
        allow_imports_from(path)
    return folder


def compile_once(sampler: Sampler) -> None:
    """One worker of a machine fills its kernel cache. The others wait for that, and then read it together."""
    if type(sampler) in _COMPILED:
        return
    from sbart_dist.sampler.numerics import cache

    path = cache.cache_folder(Path(cache.__file__).parent) / f"{type(sampler).__name__}.lock"
    with ExitStack() as stack:
        with suppress(OSError):  # the disk may be full, and some cluster file systems have no locks
            lock = stack.enter_context(open(path, "a+b"))
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                fcntl.flock(lock, fcntl.LOCK_SH)
        sampler.compile()
    _COMPILED.add(type(sampler))


def report_progress(job: Job, unit: Unit, fraction: float) -> None:
    with suppress(ValueError):  # not on a worker
        get_worker().log_event(job.token, [*unit, fraction])


def is_abandoned() -> bool:
    """Whether the running task's worker is retiring, or its driver has died and so cancelled it."""
    try:
        worker = get_worker()
    except ValueError:
        return False
    task = worker.state.tasks.get(worker.get_current_task())
    return worker.status.name.startswith("clos") or (task is not None and task.state == "cancelled")


def _portable_check(fields: tuple) -> Callable[[], str | None]:
    """A closure travels by value, so it runs even where this package is missing or has other modules."""
    version = Job(*fields).version

    def check() -> str | None:
        import importlib
        import socket

        worker = f"the worker on {socket.gethostname()}"
        try:
            found = importlib.import_module("sbart_dist").__version__
            if found != version:
                return f"{worker} runs sbart-dist {found}, but the driver runs {version}"
            here = importlib.import_module("sbart_dist.study.execution.workers")
        except ImportError as error:
            return f"{worker} cannot import sbart-dist {version}: {error}"
        try:
            here.prepare(here.Job(*fields))
        except here.UnfitWorkerError as error:
            return str(error)
        return None

    return check

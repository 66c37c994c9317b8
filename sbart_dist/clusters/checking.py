"""Tries a cluster with one worker, before a study depends on it."""

import os
import socket
import sys
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import psutil

from sbart_dist.clusters.clients import check_cluster
from sbart_dist.clusters.job_queues import JobQueue
from sbart_dist.clusters.queue_commands import QueueCommands, left_among
from sbart_dist.clusters.queue_errors import QueueError
from sbart_dist.clusters.same_code import Reply, guarded, sealed
from sbart_dist.errors import InputError
from sbart_dist.store.credentials import redact
from sbart_dist.store.folder import SCRATCH, Folder, open_folder
from sbart_dist.store.lag import wait_for

if TYPE_CHECKING:
    from distributed import Client

_TRIAL_MINUTES = 10  # a short job starts sooner


class Finding(NamedTuple):
    question: str
    is_ok: bool
    details: str


class _NoWorkerError(Exception):
    """Its argument is the finding that says why."""


def try_cluster(config: Mapping[str, Any], output: str, timeout: float) -> Iterator[Finding]:
    """Each finding as it is made. After a failure, those that depend on it are left out."""
    cluster, folder = check_cluster(config), open_folder(output)
    queue = cluster if isinstance(cluster, JobQueue) else None
    one_worker = cluster.model_copy(update={"workers": 1} if cluster.kind == "local" else {})
    try:
        with _probe_file(folder) as probe, _one_job(queue, timeout) if queue else one_worker.open() as client:
            yield from _question_worker(client, folder, probe, queue, timeout)
    except _NoWorkerError as error:
        yield error.args[0]


def _question_worker(
    client: "Client", folder: Folder, probe: str, queue: JobQueue | None, timeout: float
) -> Iterator[Finding]:
    def ask(*call: Any) -> Reply:
        future = client.submit(guarded(), sealed(*call), pure=False)
        return Reply.of(future.result(timeout=timeout + folder.lag))

    reach, code = "A worker reaches the driver", "It imports the same code"
    try:
        reply = ask(socket.gethostname)
    except TimeoutError:
        yield Finding(reach, False, f"no worker of {client.scheduler.address} answered")
        return
    yield Finding(reach, True, f"from {reply.value or reply.worker} to {client.scheduler.address}")
    if reply.other_code:
        advice = f"Install the package where all hosts see the same files; this one runs {sys.executable}"
        yield Finding(code, False, f"{reply.other_code}. {advice}")
        return
    yield Finding(code, True, "")

    problem = ask(_use_folder, folder.location, probe).value
    if problem is None and not wait_for(lambda: folder.exists(f"{probe}1"), folder.lag):
        problem = "the driver does not see what it writes there"
    advice = f": {problem}. Set output to a folder on a shared file system, or on S3" if problem else ""
    yield Finding("It shares the output folder", problem is None, folder.location + advice)
    if queue is not None and not ask(_can_submit, queue.kind).value:
        print("Note: the worker's host cannot submit jobs, so --detach will not work.", file=sys.stderr)


@contextmanager
def _one_job(queue: JobQueue, timeout: float) -> Iterator["Client"]:
    from distributed import Client

    small = {"workers": 1, "cores": 1, "walltime_minutes": min(queue.walltime_minutes, _TRIAL_MINUTES)}
    with queue.model_copy(update=small).cluster() as cluster:
        pool, backoff = cluster.pool, cluster.pool.submitter.backoff
        backoff.is_trial = True
        print(f"Waiting for {queue.kind.upper()} to start one job. Its log: {pool.folder}", file=sys.stderr)
        with pool:
            wait_for(lambda: cluster.scheduler.workers or pool.error, timeout)
            if not cluster.scheduler.workers:
                raise _NoWorkerError(_diagnose(cluster, timeout))
            with Client(cluster, set_as_default=False) as client:
                yield client


def _diagnose(cluster: Any, timeout: float) -> Finding:
    pool = cluster.pool
    error, submitter = pool.error, pool.submitter
    if not submitter.backoff.was_accepted:
        advice = "Check cluster.queue, cluster.account, cluster.memory and cluster.directives"
        return Finding("The queue accepts a job", False, f"{error or 'see above'}. {advice}")
    if error is None:
        with suppress(QueueError):
            for job in left_among(submitter.commands.jobs(), submitter.prefix, keeping=()):
                if reason := submitter.commands.reason(job):
                    advice = "Raise --timeout, or change cluster.queue, cluster.memory or cluster.directives"
                    return Finding("The job starts", False, f"not in {timeout:g} seconds: {reason}. {advice}")
    log = "".join(file.read_text(errors="replace") for file in pool.folder.iterdir() if _is_log(file))
    if error is None or "Waiting to connect" in log:
        advice = (
            f"Set cluster.interface to a network that the nodes share (this host has {_interfaces()}). "
            "Behind a firewall, set cluster.scheduler_port to an open port"
        )
    elif log.strip():
        advice = f"If {sys.executable} does not start there, load what it needs in cluster.setup"
    else:
        advice = (
            "It left no log: set cluster.folder to a folder that the nodes share, and check cluster.setup"
        )
    details = error or f"none reached {cluster.scheduler_address} in {timeout:g} seconds."
    return Finding("A worker reaches the driver", False, f"{details}\n{advice}")


def _is_log(file: Path) -> bool:
    return file.is_file() and file.suffix != ".pem"


def _interfaces() -> str:
    return ", ".join(
        f"{name} at {address.address}"
        for name, addresses in psutil.net_if_addrs().items()
        for address in addresses
        if address.family == socket.AF_INET
    )


@contextmanager
def _probe_file(folder: Folder) -> Iterator[str]:
    """A scratch file in the output. It goes afterwards, with the worker's answer and any folder made for it."""
    probe, scratch = f"{SCRATCH}/{uuid.uuid4().hex}.0", Path(folder.path(SCRATCH))
    new_folders = [
        path for path in (scratch, *scratch.parents) if folder.is_local and not os.path.exists(path)
    ]
    try:
        folder.write_json(probe, None)
    except OSError as error:
        raise InputError(redact(f"cannot write to output={folder.location}: {error}")) from None
    try:
        yield probe
    finally:
        folder.remove(probe)
        folder.remove(f"{probe}1")
        for path in new_folders:
            with suppress(OSError):
                path.rmdir()


def _use_folder(location: str, probe: str) -> str | None:
    """On the worker: read the driver's file and write one. Gives what went wrong."""
    try:
        folder = open_folder(location)
        if not wait_for(lambda: folder.exists(probe), folder.lag):
            return "it does not see what the driver writes there"
        folder.write_json(f"{probe}1", None)
    except Exception as error:  # each kind of remote store has errors of its own
        return redact(str(error))
    return None


def _can_submit(kind: str) -> bool:
    return QueueCommands(kind).is_installed

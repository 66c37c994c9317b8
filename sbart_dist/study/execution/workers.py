"""What a worker must be and know before it runs a study's tasks."""

import hashlib
import socket
import time
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

from sbart_dist.clusters.job_pool import pool_of
from sbart_dist.clusters.same_code import Reply, guarded, sealed
from sbart_dist.errors import InputError
from sbart_dist.store.credentials import redact
from sbart_dist.store.folder import SCRATCH, Folder, open_folder
from sbart_dist.store.lag import wait_for
from sbart_dist.store.lock import sees_lease

if TYPE_CHECKING:
    from distributed import Client


class DriverInfo(NamedTuple):
    """What every task must know of the driver that sent it."""

    output: str
    token: str  # of the driver's lease
    working_folder: str
    import_folders: tuple[str, ...]
    checkpoint_seconds: float
    timeout_seconds: float | None = None  # of each task
    definitions: str = ""  # the digest of the file of `share_definitions`, if there is one


class UnfitWorkerError(Exception):
    """This worker cannot do any of the study's work."""


def share_definitions(folder: Folder, packed: bytes) -> str:
    """Leave a notebook's definitions for the workers. They may hold data, which is too large for every task."""
    if not packed:
        return ""
    digest = hashlib.sha256(packed).hexdigest()
    with folder.writing() as create, create(f"{SCRATCH}/{digest}") as file:
        file.write(packed)
    return digest


def shared_definitions(folder: Folder, digest: str) -> bytes:
    packed = wait_for(lambda: folder.read(f"{SCRATCH}/{digest}"), folder.lag) or b""
    if hashlib.sha256(packed).hexdigest() != digest:
        raise UnfitWorkerError(f"the worker on {socket.gethostname()} cannot read the driver's definitions")
    return packed


def check_workers(client: "Client", driver: DriverInfo) -> None:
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
        if not sees_lease(folder, driver.token):
            raise FileNotFoundError("the driver's files are not there")
        with folder.writing() as create, create(probe := f"tmp/{driver.token}.0"):
            pass
        folder.remove(probe)
    except Exception as error:
        raise UnfitWorkerError(
            redact(f"{worker} cannot use the output {driver.output} ({error}). ")
            + "Choose an output that all workers share, on a shared file system or on S3"
        ) from None
    return folder

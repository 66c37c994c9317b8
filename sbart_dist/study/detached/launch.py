"""Starting a detached driver."""

import json
import shlex
import subprocess
import sys
import time
import uuid
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from sbart_dist.clusters.clients import check_cluster
from sbart_dist.clusters.job_queues import JobQueue, create_private, new_run_folder
from sbart_dist.clusters.job_scripts import driver_script
from sbart_dist.clusters.job_submitter import JobSubmitter
from sbart_dist.clusters.queue_commands import DIALECTS, QueueCommands
from sbart_dist.clusters.queue_errors import QueueError
from sbart_dist.errors import InputError
from sbart_dist.store.credentials import redact
from sbart_dist.store.folder import Folder
from sbart_dist.store.lock import DETACHED, DriverLock, describe_process
from sbart_dist.study.detached.record import Detached

ORDERS = "orders.json"


def launch(folder: Folder, cluster_config: Mapping[str, Any], arguments: Sequence[str]) -> Detached:
    """Have `sbart-dist ARGUMENTS` run, and run again after each wall time, until it ends by itself."""
    if secret := [redact(argument) for argument in arguments if redact(argument) != argument]:
        raise InputError(
            f"--detach stores the command, so take the credentials out of {secret[0]} and put them in the "
            "environment (for MLflow, MLFLOW_TRACKING_URI)"
        )
    cluster = check_cluster(cluster_config)
    queue = cluster if isinstance(cluster, JobQueue) else None
    if queue is not None:
        QueueCommands(queue.kind).check_installed()
    with DriverLock(folder):
        if (earlier := Detached.read(folder)) is not None and earlier.is_alive():
            raise InputError(
                f"a detached driver ({earlier}) already has this study; 'sbart-dist stop' ends it"
            )
        create_private(run_folder := new_run_folder(queue.folder if queue else "dask-jobs"))
        log = str(run_folder.resolve() / "driver.log")
        record = Detached(uuid.uuid4().hex, log, queue.kind if queue else None)
        orders = {"output": folder.location, "token": record.token, "arguments": list(arguments)}
        (run_folder / ORDERS).write_text(json.dumps(orders | {"cluster": dict(cluster_config)}))
        if queue is None:
            record.process = describe_process(_start_in_background(run_folder, record.log))
        record.write(folder)
    if queue is not None:  # without the lock, as the job may start long before a lost reply is given up
        record.jobs = [_submit_first_job(folder, record, queue, run_folder)]
    return record


def submit_driver(
    queue: JobQueue, run_folder: Path, submitter: JobSubmitter, record: Detached, save: Callable[[], None]
) -> str | None:
    """One attempt to queue the record's next job, whose name is saved first. Gives its id, if it is queued."""

    def script(name: str) -> str:
        record.next_job = name
        save()
        return _script(queue, run_folder, record, name)

    submitted = submitter.submit(script, has_jobs=bool(record.jobs))
    return submitted[1] if submitted else None


def _script(queue: JobQueue, run_folder: Path, record: Detached, name: str) -> str:
    command = f'{shlex.join([*_supervisor_command(run_folder), name])} "{DIALECTS[queue.kind].own_host}"'
    return driver_script(queue, run_folder, name, command, next(iter(record.jobs), None), record.bad_hosts)


def _submit_first_job(folder: Folder, record: Detached, queue: JobQueue, run_folder: Path) -> str:
    """Once the job is queued, the record is the job's to write."""
    record.servers = DIALECTS[queue.kind].servers(_script(queue, run_folder, record, record.prefix))
    submitter = JobSubmitter(record.commands(), record.prefix, queue.retry_minutes)

    def save() -> None:
        if (now := Detached.read(folder)) and (now.has_ended or now.token != record.token):
            raise InputError("the study was stopped or started again before its driver was queued")
        record.write(folder)

    try:
        while (job := submit_driver(queue, run_folder, submitter, record, save)) is None:
            time.sleep(max(submitter.backoff.next_try - time.monotonic(), 0))
    except BaseException:
        if (now := Detached.read(folder)) and now.token == record.token:
            folder.remove(DETACHED)
        with suppress(QueueError):
            submitter.commands.cancel_named(record.prefix)
        raise
    return job


def _start_in_background(run_folder: Path, log: str) -> int:
    with open(log, "ab") as file, warnings.catch_warnings(action="ignore", category=ResourceWarning):
        command = _supervisor_command(run_folder)
        return subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=file, stderr=file, start_new_session=True
        ).pid


def _supervisor_command(run_folder: Path) -> list[str]:
    return [sys.executable, "-m", "sbart_dist.study.detached.supervisor", str(run_folder)]

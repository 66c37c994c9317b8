"""Starting a detached driver."""

import json
import os
import sys
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from sbart_dist.clusters.clients import check_cluster
from sbart_dist.clusters.job_queues import JobQueue, create_private, new_run_folder
from sbart_dist.clusters.job_scripts import driver_script
from sbart_dist.clusters.queue_commands import QueueCommands, QueueError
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
        record.write(folder)
        try:
            if queue is None:
                record.process = describe_process(_start_in_background(run_folder, record.log))
            else:
                record.jobs = [submit_driver(queue, run_folder)]
        except QueueError as error:
            folder.remove(DETACHED)
            raise InputError(f"the queue refused the driver's job: {error}") from None
        record.write(folder)
    return record


def submit_driver(
    queue: JobQueue, run_folder: Path, after: str | None = None, bad_hosts: Sequence[str] = ()
) -> str:
    script = driver_script(queue, run_folder, _supervisor_command(run_folder), after, bad_hosts)
    return QueueCommands(queue.kind).submit(script)


def _start_in_background(run_folder: Path, log: str) -> int:
    with open(log, "ab") as file:
        streams = [(os.POSIX_SPAWN_OPEN, 0, os.devnull, os.O_RDONLY, 0)]
        outputs = [(os.POSIX_SPAWN_DUP2, file.fileno(), descriptor) for descriptor in (1, 2)]
        command = _supervisor_command(run_folder)
        return os.posix_spawn(command[0], command, os.environ, file_actions=[*streams, *outputs], setsid=True)


def _supervisor_command(run_folder: Path) -> list[str]:
    return [sys.executable, "-m", "sbart_dist.study.detached.supervisor", str(run_folder)]

"""Ending a study's driver and its jobs, from any host that sees its folder."""

import time
from collections.abc import Callable
from dataclasses import replace

from sbart_dist.clusters.queue_errors import QueueError
from sbart_dist.clusters.worker_jobs import WorkerJobs
from sbart_dist.store.folder import Folder
from sbart_dist.store.lock import JOBS, ask_to_stop, is_running_here, live_driver
from sbart_dist.study.detached.record import Detached


def stop_driver(folder: Folder, seconds: float) -> bool:
    """Ask until it has let go of the folder. False if it has not in that time."""
    deadline, asked = time.monotonic() + seconds, None
    while True:
        # Each time, as its supervisor may have written the record in the same instant.
        if (detached := Detached.read(folder)) is not None and not detached.has_ended:
            replace(detached, has_ended=True).write(folder)
        if (lease := live_driver(folder)) is None:
            if not (detached and detached.process and is_running_here(detached.process)):
                return True
        elif lease["token"] != asked:
            ask_to_stop(folder, lease)
            asked = lease["token"]
        if time.monotonic() > deadline:
            return False
        time.sleep(0.5)


def cancel_jobs(folder: Folder, seconds: float, say: Callable[[str], None]) -> bool:
    """Cancel the driver's jobs and then the workers', until the queue lists none. False if some may be left."""
    deadline = time.monotonic() + seconds
    for read in (Detached.read, WorkerJobs.read):
        if (record := read(folder)) is None or record.queue is None:
            continue
        if not (commands := record.commands()).is_installed:
            say(
                f"This machine has no {commands.dialect.cancel}. A job that is still queued ends as it starts."
            )
            return True
        while True:
            try:
                if not (left := commands.cancel_named(record.prefix)):
                    break
                problem = f"These jobs were cancelled, and have not yet ended: {' '.join(left)}."
            except QueueError as error:
                problem = f"Could not cancel the jobs named {record.prefix}* ({error}). Try again later."
            if time.monotonic() > deadline:
                say(problem)
                return False
            time.sleep(2)
    folder.remove(JOBS)
    return True

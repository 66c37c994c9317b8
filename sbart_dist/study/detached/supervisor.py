"""What a detached driver's job runs: it queues its successor, and runs the study until its time is up.

The successor is queued first, to start when this job ends in any way. So the study also outlives a preemption
or the loss of the driver's host, and a limit on jobs cannot block the successor.
"""

import itertools
import math
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from sbart_dist.clusters.clients import check_cluster
from sbart_dist.clusters.job_queues import JobQueue
from sbart_dist.clusters.job_scripts import margin_seconds
from sbart_dist.clusters.job_submitter import JobSubmitter
from sbart_dist.clusters.queue_errors import QueueError
from sbart_dist.errors import InputError
from sbart_dist.results.status import read_status
from sbart_dist.store.checkpoint import CHECKPOINTS
from sbart_dist.store.folder import Folder, open_folder
from sbart_dist.store.lag import wait_for
from sbart_dist.store.lock import lease_seconds, live_driver
from sbart_dist.study.detached.launch import ORDERS, submit_driver
from sbart_dist.study.detached.record import Detached

_REFUSED, _INTERRUPTED = 2, 130
_MOST_IDLE_JOBS = 5
_MOST_BAD_HOSTS = 2


class Supervisor:
    """`name` is its job's, or None in the background. While it is on record, it alone writes the record."""

    _record: Detached
    _submitter: JobSubmitter

    def __init__(self, run_folder: Path, orders: dict[str, Any], name: str | None, host: str) -> None:
        self._run_folder, self._name, self._host = run_folder, name, host
        self._folder = open_folder(orders["output"])
        self._token, self._arguments = orders["token"], orders["arguments"]
        cluster = check_cluster(orders["cluster"])
        self._queue = cluster if isinstance(cluster, JobQueue) else None
        self._driver: subprocess.Popen | None = None
        self._is_ending = self._was_signalled = False
        self._record_seen = time.monotonic()

    def run(self, started: float) -> int:
        for number in (signal.SIGTERM, signal.SIGALRM):
            signal.signal(number, self._end_now)
        if self._queue is not None:
            seconds = 60 * self._queue.driver_minutes - margin_seconds(self._queue.driver_minutes)
            signal.alarm(max(round(started + seconds - time.time()), 1))
        if not self._take_over():
            return 1
        self._wait_for_lease()
        status = self._run_driver()
        if self._queue is not None and self._leave_to_successor(status):
            _log(f"Job {self._record.jobs[1]} carries on.")
            return 0
        self._finish()
        _log(f"Ended, with exit status {status}.")
        return status

    def _take_over(self) -> bool:
        def own_record() -> Detached | None:
            record = Detached.read(self._folder)
            is_ours = record and record.token == self._token
            return (
                record if record and is_ours and (record.has_ended or record.next_job == self._name) else None
            )

        if (record := wait_for(own_record, self._folder.lag)) is None or record.has_ended:
            _log(f"{self._name or 'This process'} is not the driver on record, and ends.")
            return False
        _log(f"Started on {self._host}.")
        self._record, progress = record, _progress(self._folder)
        record.idle_jobs = record.idle_jobs + 1 if progress == record.progress else 0
        record.progress, record.has_ended = progress, record.idle_jobs >= _MOST_IDLE_JOBS
        if self._queue is not None:
            self._submitter = JobSubmitter(record.commands(), record.prefix, math.inf)
            record.jobs, record.next_job = [self._submitter.commands.own_id()], None
        record.write(self._folder)
        if record.has_ended:
            _log(
                f"{record.idle_jobs} jobs in a row did no work. See above, or raise driver_walltime_minutes."
            )
            return False
        self._cancel_other_jobs()
        self._queue_successor()
        return True

    def _wait_for_lease(self) -> None:
        """The command that launched us may still hold the folder, and a killed driver's lease takes time to lapse."""
        deadline = time.monotonic() + lease_seconds(self._folder) + 15
        while live_driver(self._folder) is not None and time.monotonic() < deadline and not self._is_ending:
            time.sleep(0.5)

    def _run_driver(self) -> int:
        if self._is_ending or not self._is_on_record():
            return _INTERRUPTED
        command = [sys.executable, "-u", "-m", "sbart_dist.cli", *self._arguments]
        with subprocess.Popen(command, stdin=subprocess.DEVNULL) as self._driver:
            for tick in itertools.count():
                time.sleep(0.5)
                if self._driver.poll() is not None:
                    break
                if self._is_ending or (tick % 4 == 0 and not self._is_on_record()):
                    self._end_now()
                    break
                self._queue_successor()
        return self._driver.returncode

    def _leave_to_successor(self, status: int) -> bool:
        """A refusal here, of a command that passed its checks at the launch, may be this host's fault."""
        record = self._record
        if status == _REFUSED and len(record.bad_hosts) < _MOST_BAD_HOSTS and self._is_on_record():
            record.bad_hosts, record.jobs = [*record.bad_hosts, self._host], record.jobs[:1]
            self._submitter.unconfirmed = None
            self._cancel_other_jobs()
        elif status != _INTERRUPTED and status >= 0:
            return False
        while self._is_on_record():
            self._queue_successor()
            if len(record.jobs) == 2:
                return True
            time.sleep(0.5)
        return False

    def _finish(self) -> None:
        if self._is_on_record():
            self._record.has_ended = True
            self._record.write(self._folder)
        record = Detached.read(self._folder)
        if (
            record is None or record.token != self._token or record.has_ended
        ):  # and no successor has taken over
            self._cancel_other_jobs()

    def _queue_successor(self) -> None:
        queue, record = self._queue, self._record
        if queue is None or len(record.jobs) == 2 or time.monotonic() < self._submitter.backoff.next_try:
            return
        with suppress(OSError):  # the store is unavailable: no job may be queued that is not on record
            if job := submit_driver(queue, self._run_folder, self._submitter, record, self._save):
                record.jobs.append(job)
                self._save()

    def _cancel_other_jobs(self) -> None:
        """Its successor, and any job whose submission reached the queue after it was given up."""
        if self._name is not None:
            with suppress(QueueError):
                self._submitter.commands.cancel_named(self._record.prefix, keeping=[self._name])

    def _end_now(self, *_: object) -> None:
        """Here, and not in the loop, which may be waiting for the queue to answer."""
        self._is_ending = True
        if self._driver is not None and not self._was_signalled:
            self._was_signalled = True
            self._driver.terminate()

    def _is_on_record(self) -> bool:
        """False once it is stopped, or its successor has taken over because this host was cut off."""
        try:
            record = Detached.read(self._folder)
        except Exception:  # a store that is briefly unavailable; each kind has errors of its own
            return True
        if record is None:
            return time.monotonic() - self._record_seen < max(self._folder.lag, 5)
        self._record_seen = time.monotonic()
        return (
            record.token == self._token and not record.has_ended and record.jobs[:1] == self._record.jobs[:1]
        )

    def _save(self) -> None:
        if self._is_on_record():
            self._record.write(self._folder)


def _progress(folder: Folder) -> list[int]:
    """The tasks that are done, and the files of the checkpoints."""
    try:
        done = sum(setting.done for setting in read_status(folder).settings)
    except InputError:  # the study has not begun
        return [0, 0]
    places = [CHECKPOINTS]
    for _ in ("setting", "chain", "file"):
        places = [f"{place}/{name}" for place in places for name in folder.names(place)]
    return [done, len(places)]


def _log(message: str) -> None:
    print(f"[{time.strftime('%Y-%m-%d %H:%M:%S')}] {message}", flush=True)


def read_orders(run_folder: Path) -> dict[str, Any]:
    folder = open_folder(run_folder)
    if (orders := wait_for(lambda: folder.read_json(ORDERS), folder.lag)) is None:
        raise SystemExit(f"cannot read {folder.path(ORDERS)}: cluster.folder must be shared with this host")
    return orders


def _main(run_folder: str, name: str | None = None, host: str = "") -> int:
    orders = read_orders(Path(run_folder))
    with open(Path(run_folder, "driver.log"), "ab") as log:  # one log for all the driver's jobs
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    supervisor = Supervisor(Path(run_folder), orders, name, host or socket.gethostname())
    return supervisor.run(started=psutil.Process().create_time())


if __name__ == "__main__":
    raise SystemExit(_main(*sys.argv[1:]))

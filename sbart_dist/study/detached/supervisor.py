"""What a detached driver's job runs: it queues its successor, and runs the study until its time is up.

The successor is queued first, to start when this job ends in any way. So the study also outlives a preemption
or the loss of the driver's host, and a limit on jobs cannot block the successor.
"""

import itertools
import json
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

from sbart_dist.clusters.clients import check_cluster
from sbart_dist.clusters.job_queues import JobQueue
from sbart_dist.clusters.job_scripts import margin_seconds
from sbart_dist.clusters.queue_commands import QueueCommands, QueueError
from sbart_dist.errors import InputError
from sbart_dist.results.status import read_status
from sbart_dist.store.checkpoint import CHECKPOINTS
from sbart_dist.store.folder import open_folder
from sbart_dist.store.lock import live_driver
from sbart_dist.study.detached.launch import ORDERS, submit_driver
from sbart_dist.study.detached.record import Detached

_REFUSED, _INTERRUPTED = 2, 130
_MOST_IDLE_JOBS = 5
_MOST_BAD_HOSTS = 2
_LEASE_SECONDS = 75  # a little more than a killed driver's lease lasts
_RESUBMIT_SECONDS = 15
_SLOWEST_SUBMISSION = 35


class Supervisor:
    def __init__(self, run_folder: Path) -> None:
        orders = json.loads((run_folder / ORDERS).read_text())
        self._run_folder, self._token, self._arguments = run_folder, orders["token"], orders["arguments"]
        self._folder = open_folder(orders["output"])
        cluster = check_cluster(orders["cluster"])
        self._queue = cluster if isinstance(cluster, JobQueue) else None
        self._host = os.environ.get("SLURMD_NODENAME") or socket.gethostname()
        self._jobs: list[str] = []  # this one and its successor
        self._refused = self._deadline = math.inf

    def run(self) -> int:
        started = time.monotonic()
        if self._queue is not None:
            self._deadline = (
                started + 60 * self._queue.driver_minutes - margin_seconds(self._queue.driver_minutes)
            )
        signal.signal(signal.SIGTERM, self._end_now)
        self._wait_for_folder(started + 5)  # the command that launched us may still hold it
        if not self._take_over():
            return 1
        self._wait_for_folder(started + _LEASE_SECONDS)
        status = self._run_driver()
        if self._queue is not None and self._is_on_record() and self._leave_to_successor(status):
            _log(f"Job {self._jobs[1]} carries on.")
            return 0
        if self._is_on_record():
            self._update(has_ended=True)
            self._cancel_successor()
        _log(f"Ended, with exit status {status}.")
        return status

    def _take_over(self) -> bool:
        if (record := self._record()) is None:
            return False
        _log(f"Started on {self._host}.")
        progress = self._progress()
        record.idle_jobs = record.idle_jobs + 1 if progress == record.progress else 0
        record.progress, record.has_ended = progress, record.idle_jobs >= _MOST_IDLE_JOBS
        if self._queue is not None:
            self._jobs = record.jobs = [
                os.environ[QueueCommands(self._queue.kind).dialect.own_id].split(".")[0]
            ]
        record.write(self._folder)
        if record.has_ended:
            _log(
                f"{record.idle_jobs} jobs in a row did no work. See above, or raise driver_walltime_minutes."
            )
            return False
        self._queue_successor()
        return True

    def _run_driver(self) -> int:
        command = [sys.executable, "-u", "-m", "sbart_dist.cli", *self._arguments]
        with subprocess.Popen(command, stdin=subprocess.DEVNULL) as driver:
            for tick in itertools.count():
                time.sleep(0.5)
                if driver.poll() is not None:
                    break
                if time.monotonic() > self._deadline or (tick % 4 == 0 and not self._is_on_record()):
                    driver.terminate()
                    break
                if time.monotonic() < self._deadline - _SLOWEST_SUBMISSION:
                    self._queue_successor()
        return driver.returncode

    def _leave_to_successor(self, status: int) -> bool:
        """A refusal here, of a command that passed its checks at the launch, may be this host's fault."""
        if status == _REFUSED and (record := self._record()) and len(record.bad_hosts) < _MOST_BAD_HOSTS:
            self._update(bad_hosts=[*record.bad_hosts, self._host])
            self._cancel_successor()
            self._queue_successor()
        elif status == _INTERRUPTED or status < 0:
            while len(self._jobs) < 2 and self._is_on_record():
                time.sleep(2)
                self._queue_successor()
        else:
            return False
        return len(self._jobs) == 2

    def _wait_for_folder(self, until: float) -> None:
        while live_driver(self._folder) is not None and time.monotonic() < min(until, self._deadline):
            time.sleep(0.5)

    def _queue_successor(self) -> None:
        if (
            self._queue is None
            or len(self._jobs) == 2
            or 0 < time.monotonic() - self._refused < _RESUBMIT_SECONDS
        ):
            return
        bad_hosts = record.bad_hosts if (record := self._record()) else []
        try:
            self._jobs.append(submit_driver(self._queue, self._run_folder, self._jobs[0], bad_hosts))
        except QueueError as error:
            if self._refused == math.inf:
                _log(f"The queue refused the driver's next job: {error}")
            self._refused = time.monotonic()
        self._update(jobs=self._jobs)

    def _cancel_successor(self) -> None:
        if self._queue is not None and len(self._jobs) == 2:
            with suppress(QueueError):
                QueueCommands(self._queue.kind).cancel([self._jobs.pop()])

    def _end_now(self, *_: object) -> None:
        self._deadline = 0.0

    def _record(self) -> Detached | None:
        """None once it is stopped, or its successor has taken over because this host was cut off."""
        record = Detached.read(self._folder)
        if record is None or record.token != self._token or record.has_ended:
            return None
        return record if not self._jobs or record.jobs[:1] == self._jobs[:1] else None

    def _is_on_record(self) -> bool:
        try:
            return self._record() is not None
        except Exception:  # a store that is briefly unavailable; each kind has errors of its own
            return True

    def _update(self, **changes: Any) -> None:
        if (record := self._record()) is not None:
            vars(record).update(changes)
            record.write(self._folder)

    def _progress(self) -> list[int]:
        """The tasks that are done, and the files of the checkpoints."""
        try:
            done = sum(setting.done for setting in read_status(self._folder).settings)
        except InputError:  # the study has not begun
            return [0, 0]
        places = [CHECKPOINTS]
        for _ in ("setting", "chain", "file"):
            places = [f"{place}/{name}" for place in places for name in self._folder.names(place)]
        return [done, len(places)]


def _log(message: str) -> None:
    print(f"[{time.strftime('%Y-%m-%d %H:%M:%S')}] {message}", flush=True)


if __name__ == "__main__":
    with open(Path(sys.argv[1], "driver.log"), "ab") as log:  # one log for all the driver's jobs
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    raise SystemExit(Supervisor(Path(sys.argv[1])).run())

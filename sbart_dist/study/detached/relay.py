"""What a detached driver's job runs: it queues its successor, and runs the study until its time is up.

The successor is queued first, to start when this job ends in any way. So the study also outlives a preemption
or the loss of the driver's host, and a limit on jobs cannot shut the successor out.
"""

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

from sbart_dist.errors import InputError
from sbart_dist.results.status import read_status
from sbart_dist.store.checkpoint import CHECKPOINTS
from sbart_dist.store.folder import open_folder
from sbart_dist.store.lock import live_driver
from sbart_dist.study.clusters.clients import check_cluster
from sbart_dist.study.clusters.job_queues import JobQueue
from sbart_dist.study.clusters.job_scripts import margin_seconds
from sbart_dist.study.clusters.queue_commands import QueueCommands, QueueError
from sbart_dist.study.detached.launch import ORDERS, submit_relay
from sbart_dist.study.detached.record import Detached

_INTERRUPTED = 130
_MOST_IDLE_JOBS = 5
_LEASE_SECONDS = 75  # a little more than a killed driver's lease lasts
_RESUBMIT_SECONDS = 15


class Relay:
    def __init__(self, run_folder: Path) -> None:
        orders = json.loads((run_folder / ORDERS).read_text())
        self._run_folder, self._token, self._arguments = run_folder, orders["token"], orders["arguments"]
        self._folder = open_folder(orders["output"])
        cluster = check_cluster(orders["cluster"])
        self._queue = cluster if isinstance(cluster, JobQueue) else None
        self._successor: str | None = None
        self._submitted = self._deadline = math.inf
        if self._queue is not None:
            minutes = self._queue.driver_minutes
            self._deadline = time.monotonic() + 60 * minutes - margin_seconds(minutes)
            self._own_id = os.environ[QueueCommands(self._queue.kind).dialect.own_id]

    def run(self) -> int:
        signal.signal(signal.SIGTERM, self._end_now)
        patience = time.monotonic() + _LEASE_SECONDS
        self._wait_for_folder(min(patience, time.monotonic() + 5))  # the command that launched us may hold it
        if (record := self._record()) is None:
            return 0
        _say(f"Started on {socket.gethostname()}.")
        progress = self._progress()
        idle_jobs = record.idle_jobs + 1 if progress == record.progress else 0
        if idle_jobs >= _MOST_IDLE_JOBS:
            _say(
                f"{idle_jobs} jobs in a row did no work. Raise cluster.driver_walltime_minutes, or see above."
            )
            self._update(has_ended=True)
            return 1
        self._update(progress=progress, idle_jobs=idle_jobs)
        self._queue_successor()
        self._wait_for_folder(patience)

        status = self._drive()
        if self._queue is not None and (status == _INTERRUPTED or status < 0) and self._is_wanted():
            while self._successor is None and self._is_wanted():
                time.sleep(2)
                self._queue_successor()
            _say(f"Job {self._successor} carries on.")
            return 0
        self._update(has_ended=True)
        if self._queue is not None and self._successor is not None:
            with suppress(QueueError):  # if it does start, it finds the record ended
                QueueCommands(self._queue.kind).cancel([self._successor])
        _say(f"Ended, with exit status {status}.")
        return status

    def _drive(self) -> int:
        command = [sys.executable, "-u", "-m", "sbart_dist.cli", *self._arguments]
        with subprocess.Popen(command, stdin=subprocess.DEVNULL) as driver:
            checked = time.monotonic()
            while driver.poll() is None:
                time.sleep(0.5)
                if time.monotonic() > self._deadline:
                    driver.terminate()
                    break
                if time.monotonic() - checked > 2:
                    checked = time.monotonic()
                    if not self._is_wanted():
                        driver.terminate()
                        break
                    self._queue_successor()
        return driver.returncode

    def _wait_for_folder(self, until: float) -> None:
        while live_driver(self._folder) is not None and time.monotonic() < min(until, self._deadline):
            time.sleep(0.5)

    def _queue_successor(self) -> None:
        if (
            self._queue is None
            or self._successor
            or 0 < time.monotonic() - self._submitted < _RESUBMIT_SECONDS
        ):
            return
        try:
            self._successor = submit_relay(self._queue, self._run_folder, after=self._own_id)
        except QueueError as error:
            if self._submitted == math.inf:
                _say(f"The queue refused the next job: {error}. Trying again until it is accepted.")
            self._submitted = time.monotonic()
        self._update(jobs=[self._own_id.partition(".")[0], *filter(None, [self._successor])])

    def _end_now(self, *_: object) -> None:
        self._deadline = 0.0

    def _record(self) -> Detached | None:
        record = Detached.read(self._folder)
        return record if record and record.token == self._token and not record.has_ended else None

    def _is_wanted(self) -> bool:
        try:
            return self._record() is not None
        except Exception:  # a store that is away for a while; each kind has errors of its own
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


def _say(message: str) -> None:
    print(f"[{time.strftime('%Y-%m-%d %H:%M:%S')}] {message}", flush=True)


if __name__ == "__main__":
    with open(Path(sys.argv[1], "driver.log"), "ab") as log:  # one log for all the jobs of the relay
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    raise SystemExit(Relay(Path(sys.argv[1])).run())

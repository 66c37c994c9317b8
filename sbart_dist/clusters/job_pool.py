"""Keeps as many jobs in a queue as the scheduler has work for.

Dask's adaptive scaling counts a job that was refused, or that ended before it connected, as one that is still
starting, and so waits for ever.
"""

import math
import queue
import re
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from sbart_dist.clusters.job_backoff import JobBackoff
from sbart_dist.clusters.queue_commands import JobState, QueueCommands, QueueError

ENDED = "ended"  # the folder in which a job, as it ends, leaves a file with its host's name

_BUSY_TICK, _QUIET_TICK = 0.2, 2.0
_FIRST_LISTING, _MOST_BETWEEN_LISTINGS = 2.0, 60.0
_HEALTHY_SECONDS = 15.0  # a worker that has lasted this long counts as healthy
_LOST_SECONDS = 15.0  # for a job with no worker left to end, or to restart one, by itself
_SURPLUS_SECONDS = 20.0
_SAVING_SECONDS = 5.0  # for running chains to save their state at the end


@dataclass
class _Job:
    id: str
    submitted: float
    connected: float | None = None
    last_seen: float = 0.0


class JobPool:
    """`script(name, hosts)` is a job that keeps off those hosts. Its workers' names start with `name@`."""

    def __init__(
        self,
        cluster: Any,
        commands: QueueCommands,
        script: Callable[[str, list[str]], str],
        folder: Path,
        max_jobs: int,
        cores: int,
    ) -> None:
        self.most_workers = max_jobs * cores
        self.error: Exception | None = None  # why it gave up
        self.on_error: Callable[[], object] = lambda: None
        self._cluster, self._commands, self._script = cluster, commands, script
        self._folder, self._max_jobs, self._cores = folder, max_jobs, cores
        self._backoff = JobBackoff(commands.dialect.submit)
        self._jobs: dict[str, _Job] = {}
        self._submissions = 0
        self._to_cancel: set[str] = set()
        self._to_retire: queue.SimpleQueue[tuple[str, str]] = queue.SimpleQueue()
        self._listed = self._all_needed = self._changed = time.monotonic()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._maintain, name="job-pool", daemon=True)

    def __enter__(self) -> Self:
        (self._folder / ENDED).mkdir()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join(5)
        self._commands.interrupt()
        self._thread.join(5)
        try:
            self._close_workers()
        finally:
            ids = self._to_cancel | {job.id for job in self._jobs.values()}
            try:
                self._commands.cancel(ids)
            except QueueError as error:
                command = " ".join([self._commands.dialect.cancel, *sorted(ids)])
                self._backoff.report(f"Could not cancel the jobs ({error}). When you can, run: {command}")

    def retire(self, address: str, reason: str) -> None:
        """Close a faulty worker, and keep jobs off its host for a while."""
        self._to_retire.put((address, reason))

    def _maintain(self) -> None:
        try:
            while not self._closing.is_set():
                self._update_jobs()
                self._scale()
                with suppress(QueueError):
                    self._commands.cancel(self._to_cancel)
                    self._to_cancel.clear()
                self._closing.wait(_BUSY_TICK if time.monotonic() - self._changed < 10 else _QUIET_TICK)
        except Exception as error:
            self.error = error
            self.on_error()

    def _workers(self) -> dict[str, list[Any]]:
        """The scheduler's workers, by the name of their job."""
        by_job = defaultdict(list)
        for worker in list(self._cluster.scheduler.workers.values()):
            by_job[str(worker.name).partition("@")[0]].append(worker)
        return by_job

    def _update_jobs(self) -> None:
        now = time.monotonic()
        for name in self._workers().keys() & self._jobs.keys():
            job = self._jobs[name]
            job.connected, job.last_seen = job.connected or now, now
            if now - job.connected > _HEALTHY_SECONDS:
                self._backoff.working(job.submitted)
        while not self._to_retire.empty():
            self._retire(*self._to_retire.get())
        for name, host in self._ended().items():
            self._forget(name, host)
        for name, job in list(self._jobs.items()):
            if job.connected and now - job.last_seen > _LOST_SECONDS:
                self._to_cancel.add(self._jobs.pop(name).id)
        self._look_for_missing()

    def _ended(self) -> dict[str, str]:
        hosts = {}
        with suppress(OSError):  # the shared file system may be unavailable
            for mark in list((self._folder / ENDED).iterdir()):
                if host := mark.read_text().strip():
                    hosts[mark.name] = host
                    mark.unlink()
        return hosts

    def _look_for_missing(self) -> None:
        """A job that was cancelled in the queue, or whose host lacks our folder, leaves no file."""
        now = time.monotonic()
        waiting = {name: job for name, job in self._jobs.items() if not job.connected}
        pause = min(_FIRST_LISTING + (now - self._changed) / 4, _MOST_BETWEEN_LISTINGS)
        if waiting and now - self._listed > pause:
            self._listed = now
            with suppress(QueueError):
                listed = self._commands.jobs()
                for name, job in waiting.items():
                    has_ended, host = listed.get(job.id, JobState(now - job.submitted > _FIRST_LISTING))
                    if has_ended and name not in self._workers():
                        self._to_cancel.add(job.id)
                        self._forget(name, host)

    def _forget(self, name: str, host: str) -> None:
        self._changed = time.monotonic()
        if (job := self._jobs.pop(name, None)) is not None and not job.connected:
            reason = (
                f"it ended{f' on {host}' * bool(host)} before its worker reached "
                f"{self._cluster.scheduler_address}. If all do, check cluster.interface and cluster.setup."
            )
            self._backoff.failed(job.submitted, host, reason, self._log_tail(job), bool(self._workers()))

    def _retire(self, address: str, reason: str) -> None:
        if (worker := self._cluster.scheduler.workers.get(address)) is None:
            return
        name, _, host = str(worker.name).partition("@")
        self._close([address])
        if (job := self._jobs.get(name)) is not None:
            others = bool(self._workers().keys() - {name})
            self._backoff.failed(job.submitted, host.partition("@")[0], reason, "", others)

    def _scale(self) -> None:
        scheduler, workers, now = self._cluster.scheduler, self._workers(), time.monotonic()
        assigned = sum(len(worker.processing) for group in workers.values() for worker in group)
        tasks = len(scheduler.queued) + len(scheduler.unrunnable) + assigned
        wanted = min(max(math.ceil(tasks / self._cores), 1), self._max_jobs)
        if len(self._jobs) <= wanted:
            self._all_needed = now
        elif now - self._all_needed > _SURPLUS_SECONDS:
            self._scale_down(len(self._jobs) - wanted, workers)
            self._all_needed = now
        while len(self._jobs) < wanted and self._backoff.next_try <= time.monotonic() < now + 5:
            if self._closing.is_set():
                return
            self._submit()

    def _submit(self) -> None:
        self._submissions += 1
        name = f"job{self._submissions}"
        try:
            job_id = self._commands.submit(self._script(name, self._backoff.excluded_hosts))
        except QueueError as error:
            if not self._closing.is_set():
                self._backoff.refused(error)
        else:
            self._changed = time.monotonic()
            self._jobs[name] = _Job(job_id, self._changed)
            self._backoff.accepted()

    def _scale_down(self, surplus: int, workers: dict[str, list[Any]]) -> None:
        """Jobs that are still queued go first, and then those whose workers are all idle."""
        idle = [name for name in self._jobs if not any(one.processing for one in workers.get(name, []))]
        for name in sorted(reversed(idle), key=lambda name: name in workers)[:surplus]:
            if name in workers:
                self._close([worker.address for worker in workers[name]])
            else:
                self._to_cancel.add(self._jobs.pop(name).id)

    def _close(self, addresses: list[str]) -> None:
        retire = self._cluster.scheduler.retire_workers
        with suppress(OSError):  # which a time-out is
            self._cluster.sync(retire, addresses, close_workers=True, callback_timeout=30)

    def _close_workers(self) -> None:
        running = self._workers()
        for worker in (worker for group in running.values() for worker in group):
            self._cluster.loop.add_callback(self._cluster.scheduler.close_worker, worker.address)
        deadline = time.monotonic() + _SAVING_SECONDS
        while running.keys() & self._jobs.keys() and time.monotonic() < deadline:
            time.sleep(0.1)
            for name in self._ended():
                running.pop(name, None)

    def _log_tail(self, job: _Job) -> str:
        id_alone = rf"(?<![\db]){job.id}(?!\d)"  # and not in a name such as job12
        with suppress(OSError):
            logs = [log for log in sorted(self._folder.iterdir()) if re.search(id_alone, log.name)]
            if lines := [line for log in logs for line in log.read_text(errors="replace").splitlines()]:
                return "\n  ".join([f" Its log, in {self._folder}, ends:", *lines[-8:]])
        return ""


def pool_of(client: Any) -> JobPool | None:
    """What supplies the client's workers, if they are jobs of ours."""
    return getattr(client.cluster, "pool", None)

"""Keeps as many jobs in a queue as the scheduler has work for.

Dask's adaptive scaling counts a job that was refused, or that ended before it connected, as one that is still
starting, and so waits for ever.
"""

import math
import queue
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

from sbart_dist.clusters.dialects.base import JobState
from sbart_dist.clusters.job_logs import ENDED, log_tail, take_ended
from sbart_dist.clusters.job_submitter import JobSubmitter
from sbart_dist.clusters.queue_commands import left_among
from sbart_dist.clusters.queue_errors import QueueError

_BUSY_TICK, _QUIET_TICK = 0.2, 2.0
_FIRST_LISTING, _MOST_BETWEEN_LISTINGS = 2.0, 60.0
_HEALTHY_SECONDS = 15.0  # a worker that has lasted this long counts as healthy
_LOST_SECONDS = 15.0  # for a job with no worker left to end, or to restart one, by itself
_SURPLUS_SECONDS = 20.0
_LONG_WAIT_SECONDS = 30.0  # in the queue, after which its reason is asked for, and then ever less often
_SAVING_SECONDS = 5.0  # for running chains to save their state at the end


@dataclass
class _Job:
    id: str
    submitted: float
    connected: float | None = None
    last_seen: float = 0.0


class JobPool:
    """`script(hosts, name)` is a job that keeps off those hosts. Its workers' names start with `name@`."""

    def __init__(
        self,
        cluster: Any,
        submitter: JobSubmitter,
        script: Callable[[list[str], str], str],
        folder: Path,
        max_jobs: int,
        cores: int,
    ) -> None:
        self.most_workers = max_jobs * cores
        self.error: Exception | None = None  # why it gave up
        self.on_error: Callable[[], object] = lambda: None
        self.on_waiting: Callable[[str | None], object] = lambda _: None  # hears the reason when it changes
        self.has_left_jobs = False
        self._cluster, self.submitter, self._script = cluster, submitter, script
        self.folder, self._max_jobs, self._cores = folder, max_jobs, cores
        self._commands, self._backoff = submitter.commands, submitter.backoff
        self._jobs: dict[str, _Job] = {}
        self._reason: str | None = None
        self._next_reason = 0.0
        self._to_cancel: set[str] = set()
        self._to_retire: queue.SimpleQueue[tuple[str, str]] = queue.SimpleQueue()
        self._listed = self._all_needed = self._changed = time.monotonic()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._maintain, name="job-pool", daemon=True)

    def __enter__(self) -> Self:
        (self.folder / ENDED).mkdir()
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
            self._cancel_all()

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
        for name, host in take_ended(self.folder).items():
            self._forget(name, host)
        for name, job in list(self._jobs.items()):
            if job.connected and now - job.last_seen > _LOST_SECONDS:
                self._to_cancel.add(self._jobs.pop(name).id)
        self._close_strays()
        with suppress(QueueError):
            self._check_queue()

    def _close_strays(self) -> None:
        """A worker whose job is not on record: its submission was given up for lost, and came through later."""
        for name, workers in self._workers().items():
            if name.startswith(self.submitter.prefix) and name not in self._on_record():
                self._close([worker.address for worker in workers])

    def _on_record(self) -> set[str | None]:
        return {*self._jobs, self.submitter.unconfirmed}

    def _check_queue(self) -> None:
        """A job that was cancelled in the queue, or whose host lacks our folder, leaves no file."""
        now = time.monotonic()
        waiting = {name: job for name, job in self._jobs.items() if not job.connected}
        pause = min(_FIRST_LISTING + (now - self._changed) / 4, _MOST_BETWEEN_LISTINGS)
        if not waiting:
            self._note_reason(None)
        elif now - self._listed > pause:
            self._listed = now
            listed = self._commands.jobs()
            self._to_cancel.update(left_among(listed, self.submitter.prefix, keeping=self._on_record()))
            for name, job in waiting.items():
                state = listed.get(job.id, JobState(name, has_ended=now - job.submitted > _FIRST_LISTING))
                if state.has_ended and name not in self._workers():
                    self._to_cancel.add(job.id)
                    self._forget(name, state.host, self._commands.reason(job.id) if state.is_waiting else "")
                elif state.is_waiting and now > max(job.submitted + _LONG_WAIT_SECONDS, self._next_reason):
                    self._next_reason = now + min(now - job.submitted, 600)
                    self._note_reason(self._commands.reason(job.id) or "it gives no reason")

    def _note_reason(self, reason: str | None) -> None:
        if reason != self._reason:
            self._reason = reason
            self.on_waiting(reason)
            if reason is not None:
                self._backoff.report(f"A job is still waiting. {self._commands.kind.upper()} says: {reason}")

    def _forget(self, name: str, host: str, queue_says: str = "") -> None:
        self._changed = time.monotonic()
        if (job := self._jobs.pop(name, None)) is not None and not job.connected:
            reason = (
                f"it ended{f' on {host}' * bool(host)} before its worker reached "
                f"{self._cluster.scheduler_address}."
            )
            reason = f"the queue could not start it: {queue_says}" if queue_says else reason
            log = log_tail(self.folder, name, job.id)
            self._backoff.failed(job.submitted, host, reason, log, bool(self._workers()))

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
        script = partial(self._script, self._backoff.excluded_hosts)
        if submitted := self.submitter.submit(script, has_jobs=bool(self._jobs)):
            self._changed = time.monotonic()
            self._jobs[submitted[0]] = _Job(submitted[1], self._changed)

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
            for name in take_ended(self.folder):
                running.pop(name, None)

    def _cancel_all(self) -> None:
        submitter = self.submitter
        self.has_left_jobs = submitter.may_have_strays  # one may reach the queue even later
        try:
            self._commands.cancel(self._to_cancel | {job.id for job in self._jobs.values()})
            if submitter.may_have_strays:
                self._commands.cancel_named(submitter.prefix)
        except QueueError as error:
            self.has_left_jobs = True
            self._backoff.report(
                f"Could not cancel the jobs named {submitter.prefix}* ({error}). Each ends soon after it starts. "
                "For a study, 'sbart-dist stop' cancels them."
            )


def pool_of(client: Any) -> JobPool | None:
    """What supplies the client's workers, if they are jobs of ours."""
    return getattr(client.cluster, "pool", None)

"""Whether a failure is the task's or the worker's: try it elsewhere, and retire a worker that fails alone."""

import sys
import time
from collections import Counter, defaultdict
from collections.abc import Iterable

from sbart_dist.clusters.job_pool import JobPool
from sbart_dist.study.execution.attempts import Failure
from sbart_dist.study.execution.pending_tasks import Step, Workers

_MOST_TRIES = 3
_MOST_WORKER_FAULTS = 2  # tasks that a worker failed and another did
_SECONDS_FOR_ANOTHER_HOST = 30.0  # that a missing file or module waits, while a job queue may supply one
_FIRST_PAUSE, _LONGEST_PAUSE = 2.0, 3600.0  # seconds for which a worker is given no task


class Triage:
    """A job's worker is closed and replaced. Any other is not ours to close, so it is given no tasks for a while."""

    def __init__(self, pool: JobPool | None) -> None:
        self._pool = pool
        self._live: frozenset[str] = frozenset()
        self._tried: dict[Step, dict[str, Failure]] = {}  # by worker
        self._reproduced: set[tuple[str, str]] = set()  # a setting, and an error that two workers gave
        self._first_seen: dict[str, float] = {}
        self._succeeded_on: defaultdict[str, set[str]] = defaultdict(set)  # workers, by setting
        self._last_failed: set[str] = set()  # workers whose last task failed
        self._faults: Counter[str] = Counter()
        self._pauses: Counter[str] = Counter()
        self._paused: dict[str, float] = {}  # until when

    def set_workers(self, workers: Iterable[str]) -> None:
        self._live = frozenset(workers)
        self._paused = {worker: end for worker, end in self._paused.items() if end > time.monotonic()}

    def is_retry(self, step: Step) -> bool:
        return step in self._tried

    def place(self, step: Step | None = None) -> Workers:
        """Where a step should run; with none, where any fresh step should."""
        usable = self._live.difference(self._paused) if self._paused else self._live
        if step not in self._tried:
            return None if len(usable) == len(self._live) else usable
        tried = self._tried[step]
        others = usable.difference(tried)
        hosts, failing = set(map(_host, tried)), set(map(_host, self._last_failed & self._live))
        elsewhere = frozenset(worker for worker in others if _host(worker) not in hosts)
        healthy = frozenset(worker for worker in elsewhere if _host(worker) not in failing)
        if elsewhere or any(map(self._awaits_another_host, tried.values())):
            return healthy or elsewhere
        return others.difference(self._last_failed) or others or usable

    def succeeded(self, step: Step, worker: str) -> None:
        self._succeeded_on[step.unit.setting].add(worker)
        self._last_failed.discard(worker)
        for failed_on, failure in self._tried.pop(step, {}).items():
            self._faults[failed_on] += failed_on != worker
            if self._faults[failed_on] >= _MOST_WORKER_FAULTS and failed_on not in self._paused:
                reason = (
                    f"the worker on {failure.hosts[0]} fails tasks that others can do ({failure.message})"
                )
                self._exclude(failed_on, reason)

    def final(self, step: Step, worker: str, failure: Failure) -> Failure | None:
        """The failure to record, or None if the step should be tried again."""
        if failure.is_timeout:
            return failure
        if worker in self._paused:
            return None
        if failure.is_unfit:
            self._exclude(worker, failure.message)
            are_all_unfit = all(self._pauses[one] >= _MOST_TRIES for one in self._live | {worker})
            return failure if self._pool is None and are_all_unfit else None
        if failure.is_fatal:
            return failure
        if failure.lacks_input and self._pool is not None:
            reason = f"the worker on {failure.hosts[0]} cannot load what the driver did ({failure.message})"
            self._exclude(worker, reason)
            return None

        self._last_failed.add(worker)
        self._first_seen.setdefault(failure.message, time.monotonic())
        tried, kind = self._tried.setdefault(step, {}), (step.unit.setting, failure.message)
        is_confirmed = worker in tried or (bool(tried) and worker in self._succeeded_on[step.unit.setting])
        tried[worker] = failure
        has_elsewhere = self._live.difference(tried, self._paused) or self._awaits_another_host(failure)
        if has_elsewhere and not (is_confirmed or kind in self._reproduced or len(tried) >= _MOST_TRIES):
            return None
        if len(tried) > 1:
            self._reproduced.add(kind)
        hosts = dict.fromkeys(host for each in self._tried.pop(step).values() for host in each.hosts)
        return failure._replace(hosts=tuple(hosts))

    def _awaits_another_host(self, failure: Failure) -> bool:
        waited = time.monotonic() - self._first_seen[failure.message]
        return self._pool is not None and failure.is_of_environment and waited < _SECONDS_FOR_ANOTHER_HOST

    def _exclude(self, worker: str, reason: str) -> None:
        pause = _FIRST_PAUSE * 4 ** min(self._pauses[worker], 10) if self._pool is None else _LONGEST_PAUSE
        self._paused[worker] = time.monotonic() + min(pause, _LONGEST_PAUSE)
        self._pauses[worker] += 1
        if self._pool is not None:
            self._pool.retire(worker, reason)
        elif self._pauses[worker] == 1:
            print(f"Passing over {worker}: {reason}", file=sys.stderr)


def _host(address: str) -> str:
    return address.rpartition(":")[0]

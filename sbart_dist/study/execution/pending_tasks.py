"""The Dask tasks that have been submitted. Each is a bundle of steps: Dask's cost is for a task, however short."""

import itertools
import queue
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from distributed import Client, Future, KilledWorker

from sbart_dist.clusters.same_code import Reply, guarded, sealed
from sbart_dist.clusters.supervision import supervise
from sbart_dist.clusters.task_process import Death
from sbart_dist.store.credentials import redact
from sbart_dist.store.manifest import Setting, Unit
from sbart_dist.study.execution.attempts import Failure, Outcome, Task, run_steps
from sbart_dist.study.execution.workers import DriverInfo, UnfitWorkerError

_NOWHERE = "tcp://127.0.0.1:0"  # a task for this worker waits, and shows a job queue that there is work

Workers = frozenset[str] | None  # the addresses of those that may run a task; None for any


class Step(NamedTuple):
    task: Task
    unit: Unit


class Running(NamedTuple):
    share: float  # that is done
    since: float  # by the driver's clock
    host: str


class TaskResult(NamedTuple):
    """The outcomes are those of the first steps. The others were not begun."""

    steps: Sequence[Step]
    outcomes: Sequence[tuple[Outcome | KilledWorker, float]] = ()  # each with its seconds
    worker: str = ""


@dataclass
class _Submitted:
    steps: Sequence[Step]
    workers: Workers
    future: Future
    is_overdue: bool = False


class PendingTasks:
    def __init__(self, client: Client, driver: DriverInfo, setting_named: Callable[[str], Setting]) -> None:
        self.running: dict[Unit, Running] = {}
        self._client, self._driver, self._setting_named = client, driver, setting_named
        self._tasks: dict[str, _Submitted] = {}
        self._numbers = itertools.count()
        self._checked = time.monotonic()
        self._replies: queue.SimpleQueue[list] = queue.SimpleQueue()
        self._progress: queue.SimpleQueue[list] = queue.SimpleQueue()
        self._run = guarded(topic := f"{driver.token}-replies")
        client.subscribe_topic(topic, lambda event: self._replies.put(event[1]))
        client.subscribe_topic(driver.token, lambda event: self._progress.put(event[1]))

    def __len__(self) -> int:
        return len(self._tasks)

    def submit(self, bundles: Sequence[Sequence[Step]], workers: Workers, priority: int, pace: float) -> None:
        """`pace` is the seconds between a task's reports of progress."""
        names = {step.unit.setting for steps in bundles for step in steps}
        settings = {name: self._setting_named(name) for name in names}
        work = [[(task, settings[unit.setting], unit) for task, unit in steps] for steps in bundles]
        driver = self._driver
        owner = driver.token if driver.definitions else ""  # a notebook's definitions are not left for others
        supervision = (owner, driver.timeout_seconds, driver.token, pace)
        calls = [sealed(supervise, sealed(run_steps, driver, steps), *supervision) for steps in work]
        # A key is never used twice, so Dask cannot answer a retry from memory.
        keys = [f"study-{self._driver.token}-{next(self._numbers)}" for _ in bundles]
        where = None if workers is None else sorted(workers) or [_NOWHERE]
        futures = self._client.map(self._run, calls, key=keys, workers=where, priority=priority)
        for key, steps, future in zip(keys, bundles, futures, strict=True):
            self._tasks[key] = _Submitted(steps, workers, future)

    def collect(self) -> list[TaskResult]:
        """Those that have ended. Waits up to a second for one."""
        try:
            replies = [self._replies.get(timeout=1)]
            time.sleep(0.1 if len(self._tasks) > 4 else 0)  # lets more gather: they are cheaper in batches
        except queue.Empty:
            replies = []
        replies += _drain(self._replies)
        for key, host, place, share, seconds in _drain(self._progress):
            if key in self._tasks:
                self._forget_running(self._tasks[key])
                self.running[Unit(*place)] = Running(share, time.time() - seconds, host)
        results = [self._finish(key, Reply.of(reply)) for key, *reply in replies if key in self._tasks]
        if time.monotonic() - self._checked >= 1:
            self._checked = time.monotonic()
            results += self._collect_silent()
        return results

    def withdraw_misplaced(self, place: Callable[[Step], Workers], live: set[str]) -> list[TaskResult]:
        """Take back the tasks that wait for certain workers, if others have become right for them."""
        results = []
        for key, task in list(self._tasks.items()):
            if task.workers is not None and task.workers != place(task.steps[0]):
                has_begun = any(step.unit in self.running for step in task.steps)
                if not has_begun or task.workers.isdisjoint(live):
                    results.append(TaskResult(self._take(key).steps))
        return results

    def _collect_silent(self) -> list[TaskResult]:
        """Tasks that ended without a reply."""
        results = []
        for key, task in list(self._tasks.items()):
            status = task.future.status
            if status in ("error", "cancelled") or (status == "finished" and task.is_overdue):
                try:
                    results.append(self._finish(key, Reply.of(task.future.result(timeout=10))))
                except TimeoutError:  # its result went down with a worker, and Dask is running it again
                    pass
                except KilledWorker as error:
                    results.append(TaskResult(self._take(key).steps, [(error, 0)]))
                except Exception as error:  # tasks catch their own errors, so this one is the cluster's
                    message = redact(f"the cluster failed: {type(error).__name__}: {error}")
                    results.append(TaskResult(self._take(key).steps, [(Failure(message, is_fatal=True), 0)]))
            task.is_overdue = status == "finished"
        return results

    def _finish(self, key: str, reply: Reply) -> TaskResult:
        steps = self._take(key).steps
        try:
            if reply.other_code:
                raise UnfitWorkerError(reply.other_code)
            outcomes = reply.value.values()
        except Exception as error:  # tasks catch their own errors, so this worker cannot even begin one
            failure = Failure(redact(str(error)), is_fatal=True, is_unfit=True)
            return TaskResult(steps, [(failure, 0.0)], reply.worker)
        if (
            reply.value.death is not None
            and len(outcomes) < len(steps)
            and not any(one for one, _ in outcomes)
        ):
            outcomes.append((_failure(reply.value.death), 0.0))
        return TaskResult(steps, outcomes, reply.worker)

    def _take(self, key: str) -> _Submitted:
        task = self._tasks.pop(key)
        task.future.release()
        self._forget_running(task)
        return task

    def _forget_running(self, task: _Submitted) -> None:
        for _, unit in task.steps:
            self.running.pop(unit, None)


def _failure(death: Death) -> Failure:
    message, traceback = redact(death.message), redact(death.traceback)
    return Failure(
        message, traceback, hosts=(death.host,), is_crash=not death.is_timeout, is_timeout=death.is_timeout
    )


def _drain(items: queue.SimpleQueue) -> list[list]:
    return [items.get() for _ in range(items.qsize())]

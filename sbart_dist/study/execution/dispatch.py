"""The driver's loop: keep the workers fed, and act on what comes back."""

import queue
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from distributed import Client, Future, KilledWorker

from sbart_dist.errors import InputError
from sbart_dist.store.arrays import write_metadata
from sbart_dist.store.checkpoint import CHECKPOINTS
from sbart_dist.store.credentials import redact
from sbart_dist.store.folder import Folder
from sbart_dist.store.layout import Layout
from sbart_dist.store.manifest import Manifest, Setting, Unit
from sbart_dist.store.records import FAILURES, record_name
from sbart_dist.study.execution import tasks
from sbart_dist.study.execution.attempts import Failure, Interrupted, Outcome, Task, attempt
from sbart_dist.study.execution.workers import Job

_LEAST_IN_FLIGHT = 256  # the scheduler holds a window of the study, so its memory does not grow with it
_IN_FLIGHT_PER_WORKER = 4
_MOST_STALLED_ROUNDS = 2  # of Dask giving up on a task whose workers die, with no checkpoint in between


class Dispatcher:
    """Runs units in the order given; a replication is scored as soon as its last chain is stored."""

    def __init__(
        self, client: Client, job: Job, folder: Folder, manifest: Manifest, configs: dict[str, dict[str, Any]]
    ) -> None:
        self.running: dict[Unit, float] = {}  # the share of each that is done
        self.workers = 0
        self._client, self._job, self._folder, self._manifest = client, job, folder, manifest
        self._settings = {setting.name: setting for setting in manifest.settings}
        self._configs = configs  # unlike the manifest's, these keep their credentials
        self._waiting: deque[Unit] = deque()
        self._in_flight: dict[Unit, Future] = {}
        self._chains_left: Counter[Unit] = Counter()
        self._submissions = 0
        self._stalls: Counter[tuple[Unit, int]] = Counter()
        self._finished: queue.SimpleQueue[Unit] = queue.SimpleQueue()
        self._heard: queue.SimpleQueue[list] = queue.SimpleQueue()
        client.subscribe_topic(job.token, lambda event: self._heard.put(event[1]))

    def lay_out(self, settings: Iterable[Setting]) -> None:
        """Learn each new setting's arrays from its first replication. A failure here comes up again later."""
        units = [Unit(new.name, 0, 0 if new.chains else None) for new in settings if not new.layout.variables]
        futures = self._submit(tasks.find_layout, units)
        for unit, future in zip(units, futures, strict=True):
            future.exception()  # waits
            if isinstance(layout := self._outcome(future), Layout):
                self._settings[unit.setting].layout = layout
        self._save_layouts({unit.setting for unit in units})

    def run(
        self, units: Iterable[Unit], on_done: Callable[[Unit, bool], None], on_tick: Callable[[], None]
    ) -> None:
        """`on_done` hears whether each unit succeeded; a failed chain fails its replication's scoring too."""
        units = list(units)
        self._chains_left = Counter(unit._replace(chain=None) for unit in units if unit.chain is not None)
        self._waiting = deque(unit for unit in units if unit not in self._chains_left)
        counted = 0.0
        while self._waiting or self._in_flight:
            if time.monotonic() - counted > 2:
                self.workers, counted = len(self._client.nthreads()), time.monotonic()
            self._top_up()
            for unit, outcome in self._collect():
                self._settle(unit, outcome, on_done)
            for *place, fraction in _drain(self._heard):
                if (unit := Unit(*place)) in self._in_flight:
                    self.running[unit] = fraction
            on_tick()

    def _top_up(self) -> None:
        window = max(_LEAST_IN_FLIGHT, _IN_FLIGHT_PER_WORKER * self.workers)
        if (room := window - len(self._in_flight)) >= window // 8:  # tasks are cheaper to submit in batches
            self._launch([self._waiting.popleft() for _ in range(min(room, len(self._waiting)))])

    def _launch(self, units: list[Unit]) -> None:
        by_task: dict[Task, list[Unit]] = {}
        for unit in units:
            by_task.setdefault(self._task_of(unit), []).append(unit)
        for task, batch in by_task.items():
            for unit, future in zip(batch, self._submit(task, batch), strict=True):
                self._in_flight[unit] = future
                future.add_done_callback(partial(self._note_finished, unit))

    def _note_finished(self, unit: Unit, _: Future) -> None:
        self._finished.put(unit)

    def _task_of(self, unit: Unit) -> Task:
        if unit.chain is not None:
            return tasks.run_chain
        return tasks.score_replication if self._settings[unit.setting].chains else tasks.run_estimator

    def _submit(self, task: Task, units: list[Unit]) -> list[Future]:
        self._submissions += 1  # a key is never used twice, so Dask cannot answer a retry from memory
        live = {name: replace(self._settings[name], config=self._configs[name]) for name, *_ in units}
        keys = [(f"{task.__name__}-{self._job.token}", unit.place, self._submissions) for unit in units]
        calls = [
            _Call(key, partial(attempt, task, self._job, live[unit.setting], unit))
            for key, unit in zip(keys, units, strict=True)
        ]
        priority = int(task is tasks.score_replication)
        return self._client.map(_Call.run, calls, key=keys, priority=priority) if units else []

    def _collect(self) -> list[tuple[Unit, Outcome | KilledWorker]]:
        time.sleep(0.1)  # lets results gather, so that one exchange with the scheduler fetches many
        futures = {unit: self._in_flight[unit] for unit in _drain(self._finished)}
        for unit in [unit for unit, future in futures.items() if not future.done()]:
            # Its result went down with a worker, and Dask is running it again.
            futures.pop(unit).add_done_callback(partial(self._note_finished, unit))
        try:
            return list(zip(futures, self._client.gather(list(futures.values())), strict=True))
        except Exception:
            return [(unit, self._outcome(future)) for unit, future in futures.items()]

    def _outcome(self, future: Future) -> Outcome | KilledWorker:
        try:
            return future.result()
        except KilledWorker as error:
            return error
        except Exception as error:  # tasks catch their own errors, so this one is the cluster's
            return Failure(redact(f"the cluster failed: {type(error).__name__}: {error}"), is_fatal=True)

    def _settle(
        self, unit: Unit, outcome: Outcome | KilledWorker, on_done: Callable[[Unit, bool], None]
    ) -> None:
        del self._in_flight[unit]
        self.running.pop(unit, None)
        if isinstance(outcome, KilledWorker):
            outcome = self._after_deaths(unit)
        elif isinstance(outcome, Layout):
            outcome = self._after_widening(unit, outcome)
        elif isinstance(outcome, Interrupted):
            self._launch([unit])
        if unit in self._in_flight:
            return

        replication = unit._replace(chain=None)
        if isinstance(outcome, Failure):
            if outcome.is_fatal:
                raise StudyStoppedError(outcome.message)
            details = {"message": outcome.message, "traceback": outcome.traceback}
            self._folder.write_json(record_name(FAILURES, unit), details)
            if self._chains_left.pop(replication, 0):
                on_done(replication, False)
        elif unit.chain is not None and replication in self._chains_left:
            self._chains_left[replication] -= 1
            if not self._chains_left[replication]:
                del self._chains_left[replication]
                self._launch([replication])
        on_done(unit, outcome is None)

    def _after_deaths(self, unit: Unit) -> Failure | None:
        """A chain may outlive any number of workers, as long as its checkpoints move on."""
        stage = (unit, len(self._folder.names(f"{CHECKPOINTS}/{unit.place}")))
        self._stalls[stage] += 1
        if self._stalls[stage] >= _MOST_STALLED_ROUNDS:
            return Failure(
                "its workers died again and again before it could save any progress. Give them more memory "
                "or a longer wall time, or lower checkpoint_seconds"
            )
        self._launch([unit])
        return None

    def _after_widening(self, unit: Unit, needed: Layout) -> Failure | None:
        setting = self._settings[unit.setting]
        try:
            if not setting.layout.covers(needed):
                setting.layout = setting.layout.widened(needed)
                self._save_layouts({setting.name})
        except InputError as error:
            return Failure(str(error))
        self._launch([unit])
        return None

    def _save_layouts(self, changed: set[str]) -> None:
        if changed:  # the manifest goes last: it must never promise arrays that are not there
            write_metadata(self._folder, self._manifest, changed)
            self._manifest.write(self._folder)


class StudyStoppedError(Exception):
    """Something that every task would meet, such as a full disk."""


@dataclass
class _Call:
    key: tuple[str, str, int]
    function: Callable[[], Outcome]

    def run(self) -> Outcome:
        return self.function()

    def __dask_tokenize__(self) -> object:
        """Or Dask would pickle each call several times over, only to hash it."""
        return self.key


def _drain(items: queue.SimpleQueue) -> list[Any]:
    return [items.get() for _ in range(items.qsize())]

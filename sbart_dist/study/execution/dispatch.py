"""The driver's loop: keep the workers fed, and act on what comes back."""

import math
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from distributed import Client, KilledWorker

from sbart_dist.clusters.job_pool import pool_of
from sbart_dist.errors import InputError
from sbart_dist.store.checkpoint import CHECKPOINTS
from sbart_dist.store.folder import open_folder
from sbart_dist.store.manifest import Manifest, Setting, Unit
from sbart_dist.store.records import FAILURES, record_name
from sbart_dist.store.zarr_arrays.hierarchy import write_metadata
from sbart_dist.store.zarr_arrays.layout import Layout
from sbart_dist.study.execution import sampling, tasks
from sbart_dist.study.execution.attempts import Failure, Interrupted, Outcome, Task
from sbart_dist.study.execution.pending_tasks import PendingTasks, Step, TaskResult
from sbart_dist.study.execution.triage import Triage
from sbart_dist.study.execution.workers import DriverInfo

_LEAST_PENDING = 16  # the scheduler holds a window of the study, so its memory does not grow with it
_PENDING_PER_WORKER = 4
_BUNDLE_SECONDS = 1.0
_MOST_TRIES = 2  # of a task whose process or workers die, with no checkpoint in between
_WORKERS_DIED = Failure(
    "its workers died again and again before it could save any progress. Give them more memory "
    "or a longer wall time, or lower checkpoint_seconds"
)


class Dispatcher:
    """Runs units in the order given; a replication is scored as soon as its last chain is stored."""

    def __init__(
        self, client: Client, driver: DriverInfo, manifest: Manifest, configs: dict[str, dict[str, Any]]
    ) -> None:
        self.workers = 0
        self._client, self._folder, self._manifest = client, open_folder(driver.output), manifest
        self._settings = {setting.name: setting for setting in manifest.settings}
        # Unlike the manifest's, these configs keep their credentials.
        self._pending = PendingTasks(
            client, driver, lambda name: replace(self._settings[name], config=configs[name])
        )
        self.running = self._pending.running
        self._pool = pool_of(client)
        self._triage = Triage(self._pool)
        self._waiting: deque[Step] = deque()
        self._urgent: deque[Step] = deque()
        self._chains_left: Counter[Unit] = Counter()
        self._bundled_scorings: set[Step] = set()  # scorings that went out with their chains
        self._callbacks: dict[Step, Callable[[Outcome], None]] = {}
        self._seconds: dict[tuple[Task, str], float] = {}  # that a step of a setting has lately taken
        self._to_run_alone: set[Step] = set()  # those of a bundle whose workers died
        self._tries: Counter[tuple[Step, int]] = Counter()
        self._counted = 0.0

    def lay_out(self, settings: Iterable[Setting], on_tick: Callable[[], None]) -> None:
        """Learn each new setting's arrays from its first replication. A failure here comes up again later."""

        def note(setting: str, layout: Outcome) -> None:
            if isinstance(layout, Layout):
                self._settings[setting].layout = layout

        units = [Unit(new.name, 0, 0 if new.chains else None) for new in settings if not new.layout.variables]
        for unit in units:
            self.add(tasks.find_layout, unit, partial(note, unit.setting))
        self.run([], lambda *_: None, on_tick)
        self._save_layouts({unit.setting for unit in units})

    def add(self, task: Task, unit: Unit, on_outcome: Callable[[Outcome], None]) -> None:
        """Another kind of task for `run`, to go before the waiting units and be retried as they are."""
        self._callbacks[Step(task, unit)] = on_outcome
        self._urgent.append(Step(task, unit))

    def run(
        self, units: Iterable[Unit], on_done: Callable[[Unit, bool], None], on_tick: Callable[[], None]
    ) -> None:
        """`on_done` hears whether each unit succeeded; a failed chain fails its replication's scoring too."""
        units = list(units)
        self._chains_left = Counter(unit._replace(chain=None) for unit in units if unit.chain is not None)
        self._waiting = deque(self._step(unit) for unit in units if unit not in self._chains_left)
        while self._waiting or self._urgent or self._pending:
            for result in self._count_workers():
                self._handle(result, on_done)
            self._submit_more()
            for result in self._pending.collect():
                self._handle(result, on_done)
            on_tick()

    def _count_workers(self) -> list[TaskResult]:
        if time.monotonic() - self._counted < 2:
            return []
        live = set(self._client.nthreads())
        self.workers, self._counted = len(live), time.monotonic()
        self._triage.set_workers(live)
        return self._pending.withdraw_misplaced(self._triage.place, live)

    def _submit_more(self) -> None:
        expected = max(self.workers, self._pool.most_workers if self._pool else 1)
        pace = min(max(2, expected), 60)  # about one report a second, from all workers together
        for step in [step for step in self._urgent if self._triage.is_retry(step)]:
            self._urgent.remove(step)
            self._pending.submit([[step]], self._triage.place(step), 2, pace)
        window = max(_LEAST_PENDING, _PENDING_PER_WORKER * self.workers, 2 * expected)
        room = window - len(self._pending)
        # Tasks are cheaper to submit in batches.
        for steps, most, priority in (
            (self._urgent, math.inf, 1),
            (self._waiting, room * (room >= window / 4), 0),
        ):
            bundles: list[list[Step]] = []
            while steps and len(bundles) < most:
                bundles.append(self._next_bundle(steps, len(steps) // (2 * expected)))
            if bundles:
                self._pending.submit(bundles, self._triage.place(), priority, pace)

    def _next_bundle(self, steps: deque[Step], most: int) -> list[Step]:
        """A second's worth of steps, or one. A replication whose chains are all in it is scored there too."""
        bundle: list[Step] = []
        chains: Counter[Unit] = Counter()
        seconds = 0.0
        while steps:
            seconds += self._cost(steps[0])
            is_within_replication = steps[0].unit._replace(chain=None) in chains
            if bundle and (seconds > _BUNDLE_SECONDS * (1 + is_within_replication) or len(bundle) >= most):
                break
            bundle.append(step := steps.popleft())
            if step.unit.chain is not None and step not in self._callbacks and step not in self._to_run_alone:
                chains[replication := step.unit._replace(chain=None)] += 1
                if chains[replication] == self._chains_left.get(replication):
                    bundle.append(scoring := self._step(replication))
                    self._bundled_scorings.add(scoring)
                    seconds += self._cost(scoring)
        return bundle

    def _cost(self, step: Step) -> float:
        if step in self._to_run_alone:
            return math.inf
        return self._seconds.get((step.task, step.unit.setting), math.inf)

    def _step(self, unit: Unit) -> Step:
        if unit.chain is not None:
            return Step(sampling.run_chain, unit)
        is_sampler = self._settings[unit.setting].chains > 0
        return Step(tasks.score_replication if is_sampler else tasks.run_estimator, unit)

    def _handle(self, result: TaskResult, on_done: Callable[[Unit, bool], None]) -> None:
        steps, outcomes, worker = result
        if len(steps) > 1 and outcomes and isinstance(outcomes[0][0], KilledWorker):
            self._to_run_alone.update(steps)  # any of them may be to blame
            outcomes = []
        begun, others = steps[: len(outcomes)], steps[len(outcomes) :]
        for step in reversed(others):
            if step not in self._bundled_scorings:
                is_urgent = step.unit.chain is None or step in self._callbacks or self._triage.is_retry(step)
                (self._urgent if is_urgent else self._waiting).appendleft(step)
        self._bundled_scorings.difference_update(steps)
        units = {step.unit for step in begun}
        for step, (outcome, seconds) in zip(begun, outcomes, strict=True):
            if outcome is None:
                kind = (step.task, step.unit.setting)
                self._seconds[kind] = min((seconds + self._seconds.get(kind, seconds)) / 2, 2 * seconds)
            if isinstance(outcome := self._classify(step, outcome, worker), Interrupted):
                self._urgent.append(step)
            elif step in self._callbacks:
                self._callbacks.pop(step)(outcome)
            else:
                self._conclude(step.unit, outcome, units, on_done)

    def _classify(self, step: Step, outcome: Outcome | KilledWorker, worker: str) -> Outcome:
        """`Interrupted` if the step is to run again."""
        if isinstance(outcome, KilledWorker):
            self._to_run_alone.add(step)
            return Interrupted() if self._may_try_again(step) else _WORKERS_DIED
        if isinstance(outcome, Failure):
            if outcome.is_crash and self._may_try_again(step):
                return Interrupted()
            if (failure := self._triage.final(step, worker, outcome)) is not None and failure.is_fatal:
                raise StudyStoppedError(failure.message)
            return failure or Interrupted()
        if not isinstance(outcome, Interrupted):
            self._triage.succeeded(step, worker)
        if isinstance(outcome, Layout) and step not in self._callbacks:
            return self._after_widening(step.unit, outcome)
        return outcome

    def _conclude(
        self, unit: Unit, outcome: Outcome, returned: set[Unit], on_done: Callable[[Unit, bool], None]
    ) -> None:
        replication = unit._replace(chain=None)
        if isinstance(outcome, Failure):
            details = {"message": outcome.message, "traceback": outcome.traceback, "hosts": outcome.hosts}
            self._folder.write_json(record_name(FAILURES, unit), details)
            if self._chains_left.pop(replication, 0):
                on_done(replication, False)
        elif unit.chain is not None and replication in self._chains_left:
            self._chains_left[replication] -= 1
            if not self._chains_left[replication]:
                del self._chains_left[replication]
                if replication not in returned:
                    self._urgent.append(self._step(replication))
        on_done(unit, outcome is None)

    def _may_try_again(self, step: Step) -> bool:
        """A chain may outlive any number of processes, as long as its checkpoints move on."""
        stage = (step, len(self._folder.names(f"{CHECKPOINTS}/{step.unit.place}")))
        self._tries[stage] += 1
        return self._tries[stage] < _MOST_TRIES

    def _after_widening(self, unit: Unit, needed: Layout) -> Failure | Interrupted:
        setting = self._settings[unit.setting]
        try:
            if not setting.layout.covers(needed):
                setting.layout = setting.layout.widened(needed)
                self._save_layouts({setting.name})
        except InputError as error:
            return Failure(str(error))
        return Interrupted()

    def _save_layouts(self, changed: set[str]) -> None:
        if changed:  # the manifest goes last: it must never promise arrays that are not there
            write_metadata(self._folder, self._manifest, changed)
            self._manifest.write(self._folder)


class StudyStoppedError(Exception):
    """Something that every task would meet, such as a full disk."""

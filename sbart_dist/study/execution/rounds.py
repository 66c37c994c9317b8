"""One round of units: how far it has come, and which blocks of chains it has made ready to gather."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from sbart_dist.store.folder import Folder
from sbart_dist.store.lag import wait_for
from sbart_dist.store.manifest import Setting, Unit
from sbart_dist.store.records import SCORES, record_name
from sbart_dist.study.execution import tasks
from sbart_dist.study.execution.dispatch import Dispatcher


@dataclass
class Round:
    units: list[Unit]
    settings: dict[str, Setting]
    dispatcher: Dispatcher
    folder: Folder
    on_scored: Callable[[Unit], None]

    def __post_init__(self) -> None:
        self.failed: set[Unit] = set()
        self._unseen: list[Unit] = []  # scored on a host whose files this one does not see yet
        self._done = 0
        self._total, self._finished = sum(map(self._weight, self.units)), 0.0
        self._unscored = Counter(self._block_of(unit) for unit in self.units if unit.chain is None)

    def on_done(self, unit: Unit, succeeded: bool) -> None:
        self._finished += self._weight(unit)
        self._done += succeeded
        if not succeeded:
            self.failed.add(unit)
        if unit.chain is not None:
            return
        if succeeded and self._has_score(unit):
            self.on_scored(unit)
        elif succeeded and self.settings[unit.setting].budget is None:
            self._unseen.append(unit)
        self._unscored[block := self._block_of(unit)] -= 1
        if block is not None and not self._unscored[block]:
            self.dispatcher.add(tasks.gather_block, block, lambda _: None)  # if it fails, the driver does it

    def wait_for_scores(self) -> None:
        for unit in self._unseen:
            if wait_for(partial(self._has_score, unit), self.folder.lag):
                self.on_scored(unit)

    def progress(self) -> tuple[float, str]:
        """The share that is done, and the same in words."""
        running, workers = self.dispatcher.running, self.dispatcher.workers
        partly = sum(self._weight(unit) * task.share for unit, task in running.items())
        failed = f", {len(self.failed):,} failed" if self.failed else ""
        at_work = f"{workers} worker(s)" if workers else "waiting for workers"
        description = f"{self._done:,} of {len(self.units):,} tasks{failed}; {at_work}"
        return (self._finished + partly) / self._total, description

    def _has_score(self, unit: Unit) -> bool:
        """Under `mcmc=auto`, a scoring may have asked for longer chains instead."""
        is_auto = self.settings[unit.setting].budget is not None
        return not (is_auto or self.folder.lag) or self.folder.exists(record_name(SCORES, unit))

    def _block_of(self, unit: Unit) -> Unit | None:
        """Its block's first replication, if the block can be gathered as soon as this round has scored it."""
        setting = self.settings[unit.setting]
        if setting.block is None or setting.budget is not None or not setting.keep_every:
            return None
        return Unit(unit.setting, unit.replication - unit.replication % setting.block[0])

    def _weight(self, unit: Unit) -> float:
        """Its rough cost, in chains of 3,000 iterations."""
        if not (setting := self.settings[unit.setting]).chains:
            return 1.0
        return setting.iterations / 3000 * (0.15 * setting.chains if unit.chain is None else 1)

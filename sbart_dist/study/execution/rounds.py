"""One round of units: how far it has come, and which blocks of chains it has made ready to gather."""

from collections import Counter
from collections.abc import Callable

from sbart_dist.store.folder import Folder
from sbart_dist.store.manifest import Setting, Unit
from sbart_dist.store.records import SCORES, record_name
from sbart_dist.study.execution import tasks
from sbart_dist.study.execution.dispatch import Dispatcher


class Round:
    def __init__(
        self,
        units: list[Unit],
        settings: dict[str, Setting],
        dispatcher: Dispatcher,
        folder: Folder,
        on_scored: Callable[[Unit], None],
    ) -> None:
        self.failed: set[Unit] = set()
        self._settings, self._dispatcher, self._folder, self._on_scored = (
            settings,
            dispatcher,
            folder,
            on_scored,
        )
        self._count, self._done = len(units), 0
        self._total, self._finished = sum(map(self._weight, units)), 0.0
        self._unscored = Counter(self._block_of(unit) for unit in units if unit.chain is None)

    def on_done(self, unit: Unit, succeeded: bool) -> None:
        self._finished += self._weight(unit)
        self._done += succeeded
        if not succeeded:
            self.failed.add(unit)
        if unit.chain is not None:
            return
        if succeeded and self._has_score(unit):
            self._on_scored(unit)
        self._unscored[block := self._block_of(unit)] -= 1
        if block is not None and not self._unscored[block]:
            self._dispatcher.add(tasks.gather_block, block, lambda _: None)  # if it fails, the driver does it

    def progress(self) -> tuple[float, str]:
        """The share that is done, and the same in words."""
        running, workers = self._dispatcher.running, self._dispatcher.workers
        partly = sum(self._weight(unit) * share for unit, share in running.items())
        failed = f", {len(self.failed):,} failed" if self.failed else ""
        at_work = f"{workers} worker(s)" if workers else "waiting for workers"
        return (
            self._finished + partly
        ) / self._total, f"{self._done:,} of {self._count:,} tasks{failed}; {at_work}"

    def _has_score(self, unit: Unit) -> bool:
        """Under `mcmc=auto`, a scoring may have asked for longer chains instead."""
        is_auto = self._settings[unit.setting].budget is not None
        return not is_auto or self._folder.read(record_name(SCORES, unit)) is not None

    def _block_of(self, unit: Unit) -> Unit | None:
        """Its block's first replication, if the block can be gathered as soon as this round has scored it."""
        setting = self._settings[unit.setting]
        if setting.block is None or setting.budget is not None or not setting.keep_every:
            return None
        return Unit(unit.setting, unit.replication - unit.replication % setting.block[0])

    def _weight(self, unit: Unit) -> float:
        """Its rough cost, in chains of 3,000 iterations."""
        if not (setting := self._settings[unit.setting]).chains:
            return 1.0
        return setting.iterations / 3000 * (0.15 * setting.chains if unit.chain is None else 1)

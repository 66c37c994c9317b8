"""What of a study is done, running, failed and still to do, as its folder shows it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from sbart_dist.results.remaining import remaining
from sbart_dist.store.folder import Folder
from sbart_dist.store.lock import live_driver
from sbart_dist.store.manifest import Manifest, Unit
from sbart_dist.store.records import FAILURES, Record, read_records


@dataclass(frozen=True)
class SettingStatus:
    """Counts tasks: each chain is one, and so is each replication's scoring or estimator."""

    label: str
    done: int
    running: int
    failed: dict[Unit, Record]
    waiting: int


class RunningTask(NamedTuple):
    unit: Unit
    seconds: float  # for which it has run
    share: float  # of a chain's iterations that are done; 0 for other tasks
    host: str


@dataclass(frozen=True)
class Status:
    """A study's tasks.

    Attributes
    ----------
    settings : list of SettingStatus
        For each setting its `label`, how many tasks are `done`, `running` and `waiting`, and those that `failed`.
    driver : dict or None
        The `host` and `pid` of the process that is running the study, if one is.
    """

    settings: list[SettingStatus]
    driver: dict[str, Any] | None

    @property
    def is_complete(self) -> bool:
        """Whether every task is done."""
        return not any(setting.running or setting.failed or setting.waiting for setting in self.settings)

    @property
    def failures(self) -> dict[Unit, Record]:
        """For each failed task, its `message`, `traceback` and `hosts`."""
        return {unit: record for setting in self.settings for unit, record in setting.failed.items()}

    @property
    def running(self) -> list[RunningTask]:
        """Each running task's `unit`, `seconds`, `share` and `host`, with the longest first."""
        if self.driver is None or not isinstance(self.driver["running"], dict):  # 0.1.0 gives no times
            return []
        now = self.driver["renewed"]  # by the driver's clock, as the tasks' starts are
        tasks = (
            RunningTask(
                Unit.at(*place.rsplit("/", 1)), max(now - task["since"], 0), task["share"], task["host"]
            )
            for place, task in self.driver["running"].items()
        )
        return sorted(tasks, key=lambda task: -task.seconds)


def read_status(folder: Folder) -> Status:
    manifest, driver = Manifest.read(folder), live_driver(folder)
    at_work = set(driver["running"] if driver else [])
    settings = []
    for setting in manifest.settings:
        left = set(remaining(folder, setting))
        failed = {
            unit: record for unit, record in read_records(folder, FAILURES, setting.name) if unit in left
        }
        running = sum(unit.place in at_work and unit not in failed for unit in left)
        done = setting.replications * (setting.chains + 1) - len(left)
        label = setting.label(manifest.swept) or setting.name
        settings.append(SettingStatus(label, done, running, failed, len(left) - running - len(failed)))
    return Status(settings, driver)

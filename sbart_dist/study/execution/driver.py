"""Run a plan: one lock, one cluster, one store and one MLflow parent run."""

from concurrent.futures import CancelledError
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property

from distributed import KilledWorker
from distributed.client import ClosedClientError
from rich.console import Console

from sbart_dist.clusters.clients import open_client
from sbart_dist.errors import InputError
from sbart_dist.results.remaining import remaining
from sbart_dist.store.checkpoint import CHECKPOINTS
from sbart_dist.store.credentials import redact
from sbart_dist.store.folder import Folder, open_folder
from sbart_dist.store.lock import DriverLock
from sbart_dist.store.manifest import MANIFEST, Setting, Unit
from sbart_dist.store.records import FAILURES, record_name, recorded
from sbart_dist.store.report_page import remove_stale_report
from sbart_dist.study.execution.dispatch import Dispatcher, StudyStoppedError
from sbart_dist.study.execution.progress import ProgressDisplay
from sbart_dist.study.execution.rounds import Round
from sbart_dist.study.execution.workers import DriverInfo, check_workers, share_definitions
from sbart_dist.study.planning.extend import reconcile, stored_manifest
from sbart_dist.study.planning.growth.history import record_command
from sbart_dist.study.planning.growth.removal import settle_packs
from sbart_dist.study.planning.growth.until import next_count
from sbart_dist.study.planning.plan import StudyPlan
from sbart_dist.study.tracking.background import BackgroundTracker
from sbart_dist.study.tracking.mlflow_client import tracking_uri
from sbart_dist.targets.fingerprints import targets_in
from sbart_dist.targets.interactive import pack


def run_plan(plan: StudyPlan, console: Console) -> bool:
    """Do whatever of the plan its output lacks. True if all of it is then done."""
    folder = open_folder(plan.output)
    try:
        stored_manifest(folder)  # refuses a folder that is not ours before the lock writes to it
    except InputError:
        raise
    except Exception as error:  # each kind of remote store has errors of its own
        raise InputError(redact(f"cannot read output={plan.output}: {error}")) from None
    if plan.options.until.se:
        reconcile(folder, plan, {})  # refuses an unknown metric before the lock makes the folder
    try:
        with DriverLock(folder) as lock:
            return _Driver(plan, folder, lock, console).run()
    except OSError as error:
        if isinstance(error, PermissionError | NotADirectoryError | FileNotFoundError):
            raise InputError(f"cannot write to output={plan.output}: {error}") from None
        raise StudyStoppedError(redact(f"{type(error).__name__}: {error}")) from None
    except (CancelledError, ClosedClientError, KilledWorker) as error:
        raise StudyStoppedError(redact(f"the cluster failed: {error}")) from None


class _Driver:
    """It works in rounds, as `mcmc=auto` and `until` decide from one round's scores what the next is to run."""

    def __init__(self, plan: StudyPlan, folder: Folder, lock: DriverLock, console: Console) -> None:
        self._plan, self._folder, self._lock, self._console = plan, folder, lock, console
        self._definitions = pack(targets_in([[one.config, one.metrics] for one in plan.settings]))
        tracking = plan.options.tracking
        self._uri = tracking_uri(tracking.uri)
        self._extension = reconcile(folder, plan, {"uri": self._uri, "experiment": tracking.experiment})
        self._settings = {setting.name: setting for setting in self._extension.settings}
        self._asked = dict(zip(self._settings, plan.settings, strict=True))
        self._counts = {name: asked.replications for name, asked in self._asked.items()}
        self._cluster_stack, self._display = ExitStack(), ProgressDisplay(console)
        self._tracker: BackgroundTracker | None = None
        self._failed: set[Unit] = set()

    def run(self) -> bool:
        self._prepare_folder()
        with ExitStack() as stack:
            stack.enter_context(self._display)
            if self._plan.options.tracking.enabled:
                experiment = self._plan.options.tracking.experiment
                self._tracker = stack.enter_context(BackgroundTracker(self._folder, self._uri, experiment))
            with self._cluster_stack:
                unsettled = list(self._settings.values())
                while unsettled:
                    self._finish(unsettled)
                    unsettled = self._add_replications(unsettled)
            self._tidy()
            if self._tracker is not None:
                self._display.stage("Finishing the runs in MLflow")
                if problem := self._tracker.finish():
                    self._console.print(
                        f"MLflow at {redact(self._uri)} is not up to date: {problem}\nThe results are safe. "
                        f"To send them later: sbart-dist sync {self._plan.output}"
                    )
        return not self._failed

    def _prepare_folder(self) -> None:
        folder, plan, extension = self._folder, self._plan, self._extension
        for note in extension.notes:
            self._console.print(note)
        for name, setting in self._settings.items():
            if setting.chains > self._asked[name].chains:
                self._console.print(f"{name} keeps the {setting.chains} chains that it already has.")
        self._lock.clear_scratch()
        extension.carry_out(folder)
        # A format 1 study's defaults are known only by its format, which the new manifest no longer shows.
        if plan.defaults is not None and MANIFEST in folder.names():
            plan.defaults.write(folder)
        extension.write(folder)
        if plan.defaults is not None:
            plan.defaults.write(folder)
        record_command(folder, plan.command, plan.config_dir)

    def _finish(self, settings: list[Setting]) -> None:
        while units := self._remaining_units(settings):
            self._run_units(units)
            settings = [setting for setting in settings if setting.budget is not None]

    def _add_replications(self, settings: list[Setting]) -> list[Setting]:
        """Gives the settings that `until` has asked more of."""
        grown = []
        for setting in settings if self._plan.options.until.se else ():
            count, shortfall = next_count(
                self._folder, setting, self._counts[setting.name], self._plan.options.until
            )
            if shortfall:
                self._console.print(f"{setting.name} stops short of until.se: {shortfall}.")
            if count > self._counts[setting.name]:
                self._counts[setting.name], setting.replications = count, max(count, setting.replications)
                grown.append(setting)
        if grown:
            self._extension.write(self._folder)
        return grown

    def _remaining_units(self, settings: list[Setting]) -> list[Unit]:
        """Replication by replication, so that a study that stops early has something on every setting."""
        given_up = {unit._replace(chain=None) for unit in self._failed}
        units = [
            unit
            for setting in settings
            for unit in remaining(self._folder, replace(setting, replications=self._counts[setting.name]))
            if not given_up or unit._replace(chain=None) not in given_up
        ]
        retried = set(units)
        for setting in settings:
            for unit in retried.intersection(recorded(self._folder, FAILURES, setting.name)):
                self._folder.remove(record_name(FAILURES, unit))
        return sorted(units, key=lambda unit: unit.replication)

    @cached_property
    def _dispatcher(self) -> Dispatcher:
        """Starts the cluster, which a study with nothing to do never needs."""
        plan, manifest = self._plan, self._extension.manifest
        remove_stale_report(self._folder)
        driver = DriverInfo(
            output=self._folder.location,
            token=self._lock.token,
            working_folder=manifest.working_folder,
            import_folders=tuple(plan.import_folders),
            checkpoint_seconds=plan.options.checkpoint_seconds,
            timeout_seconds=plan.options.task_timeout_seconds,
            definitions=share_definitions(self._folder, self._definitions),
        )
        configs = {  # with their credentials, and at the length that the study has
            name: setting.config | {part: self._asked[name].config[part] for part in ("data", "model")}
            for name, setting in self._settings.items()
        }
        self._display.stage("Waiting for workers")
        client = self._cluster_stack.enter_context(open_client(plan.options.cluster, self._folder))
        check_workers(client, driver)
        dispatcher = Dispatcher(client, driver, manifest, configs)
        self._display.stage("Preparing the settings (a machine's first run compiles the sampler, once)")
        dispatcher.lay_out(self._settings.values(), lambda: self._note_running(dispatcher))
        return dispatcher

    def _run_units(self, units: list[Unit]) -> None:
        on_scored = self._tracker.add if self._tracker is not None else lambda _: None
        this_round = Round(units, self._settings, self._dispatcher, self._folder, on_scored)

        def on_tick() -> None:
            self._note_running(self._dispatcher)
            self._display.advance_to(*this_round.progress())

        self._display.stage(f"Running {len(units):,} tasks")
        self._dispatcher.run(units, this_round.on_done, on_tick)
        this_round.wait_for_scores()
        self._failed |= this_round.failed
        self._note_running(self._dispatcher)

    def _note_running(self, dispatcher: Dispatcher) -> None:
        self._lock.running = {unit.place: task._asdict() for unit, task in dispatcher.running.items()}

    def _tidy(self) -> None:
        """Gather the chains that are left, and remove what killed workers left behind."""
        for name, setting in self._settings.items():
            settle_packs(self._folder, setting)
            if not self._failed and setting.replications == self._counts[name]:
                self._folder.remove(f"{CHECKPOINTS}/{name}")
        self._lock.clear_scratch()

"""Run a plan: one lock, one cluster, one store and one MLflow parent run."""

from concurrent.futures import CancelledError
from contextlib import ExitStack
from dataclasses import replace

from distributed import KilledWorker
from distributed.client import ClosedClientError
from rich.console import Console

from sbart_dist._version import __version__
from sbart_dist.errors import InputError
from sbart_dist.results.status import remaining
from sbart_dist.store.arrays import write_metadata
from sbart_dist.store.checkpoint import CHECKPOINTS
from sbart_dist.store.credentials import redact
from sbart_dist.store.folder import Folder, open_folder
from sbart_dist.store.lock import DriverLock
from sbart_dist.store.manifest import Manifest, Setting, Unit
from sbart_dist.store.records import FAILURES, record_name, recorded
from sbart_dist.study.clusters.clients import open_client
from sbart_dist.study.execution.dispatch import Dispatcher, StudyStoppedError
from sbart_dist.study.execution.progress import ProgressDisplay
from sbart_dist.study.execution.workers import Job, check_workers
from sbart_dist.study.planning.extend import extend, stored_manifest
from sbart_dist.study.planning.plan import StudyPlan
from sbart_dist.study.tracking.background import BackgroundTracker
from sbart_dist.study.tracking.mlflow_client import tracking_uri


def run_plan(plan: StudyPlan, console: Console) -> bool:
    """Do whatever of the plan its output lacks. True if all of it is then done."""
    folder = open_folder(plan.output)
    try:
        stored_manifest(folder)  # refuses a folder that is not ours before the lock writes to it
    except InputError:
        raise
    except Exception as error:  # each kind of remote store has errors of its own
        raise InputError(redact(f"cannot read output={plan.output}: {error}")) from None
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
    def __init__(self, plan: StudyPlan, folder: Folder, lock: DriverLock, console: Console) -> None:
        self._plan, self._folder, self._lock, self._console = plan, folder, lock, console
        tracking = plan.options.tracking
        self._uri = tracking_uri(tracking.uri)
        self._manifest, self._settings = extend(
            folder, plan, {"uri": self._uri, "experiment": tracking.experiment}
        )
        self._tracker: BackgroundTracker | None = None
        self._done = self._failed = 0

    def run(self) -> bool:
        self._lock.clear_scratch()
        _write_manifest(self._folder, self._manifest)
        units = self._remaining_units()
        with ExitStack() as stack:
            display = stack.enter_context(ProgressDisplay(self._console))
            if self._plan.options.tracking.enabled:
                experiment = self._plan.options.tracking.experiment
                self._tracker = stack.enter_context(BackgroundTracker(self._folder, self._uri, experiment))
            if units:
                self._run_units(units, display)
            self._tidy()
            if self._tracker is not None:
                display.stage("Finishing the runs in MLflow")
                if problem := self._tracker.finish():
                    self._console.print(
                        f"MLflow at {redact(self._uri)} is not up to date: {problem}\nThe results are safe. "
                        f"To send them later: sbart-dist sync {self._plan.output}"
                    )
        return not self._failed

    def _remaining_units(self) -> list[Unit]:
        """Replication by replication, so that a study that stops early has something on every setting."""
        units = []
        for stored, asked in zip(self._settings, self._plan.settings, strict=True):
            units += remaining(self._folder, replace(stored, replications=asked.replications))
            if stored.chains > asked.chains:
                self._console.print(f"{stored.name} keeps the {stored.chains} chains that it already has.")
        retried = set(units)
        for setting in self._settings:
            for unit in recorded(self._folder, FAILURES, setting.name):
                if unit in retried:
                    self._folder.remove(record_name(FAILURES, unit))
        return sorted(units, key=lambda unit: unit.replication)

    def _run_units(self, units: list[Unit], display: ProgressDisplay) -> None:
        plan = self._plan
        job = Job(
            output=self._folder.location,
            token=self._lock.token,
            version=__version__,
            working_folder=self._manifest.working_folder,
            import_folders=tuple(plan.import_folders),
            checkpoint_seconds=plan.options.checkpoint_seconds,
        )
        configs = {
            stored.name: asked.config for stored, asked in zip(self._settings, plan.settings, strict=True)
        }
        weights = {setting.name: _weight(setting) for setting in self._settings}
        total, finished = sum(weights[unit.setting][unit.chain is None] for unit in units), 0.0

        def on_done(unit: Unit, succeeded: bool) -> None:
            nonlocal finished
            finished += weights[unit.setting][unit.chain is None]
            self._done += succeeded
            self._failed += not succeeded
            if succeeded and unit.chain is None and self._tracker is not None:
                self._tracker.add(unit)

        def on_tick() -> None:
            running = dispatcher.running
            self._lock.running = [unit.place for unit in running]
            partly = sum(weights[unit.setting][False] * share for unit, share in running.items())
            failed = f", {self._failed:,} failed" if self._failed else ""
            workers = f"{dispatcher.workers} worker(s)" if dispatcher.workers else "waiting for workers"
            display.advance_to(
                (finished + partly) / total, f"{self._done:,} of {len(units):,} tasks{failed}; {workers}"
            )

        display.stage("Waiting for workers")
        with open_client(plan.options.cluster) as client:
            check_workers(client, job)
            dispatcher = Dispatcher(client, job, self._folder, self._manifest, configs)
            display.stage("Preparing the settings (a machine's first run compiles the sampler, once)")
            dispatcher.lay_out(self._settings)
            display.stage(f"Running {len(units):,} tasks")
            dispatcher.run(units, on_done, on_tick)
        self._lock.running = []

    def _tidy(self) -> None:
        """Remove what killed workers left behind."""
        self._lock.clear_scratch()
        if not self._failed:
            for stored, asked in zip(self._settings, self._plan.settings, strict=True):
                if stored.replications == asked.replications:
                    self._folder.remove(f"{CHECKPOINTS}/{stored.name}")


def _write_manifest(folder: Folder, manifest: Manifest) -> None:
    """The manifest goes first, as it marks the folder as a study's; a kill in between is mended next time."""
    manifest.write(folder)
    write_metadata(folder, manifest, changed={setting.name for setting in manifest.settings})


def _weight(setting: Setting) -> tuple[float, float]:
    """Rough costs of one of its chains and of its scoring or its estimator, in default chains."""
    if not setting.chains:
        return 0.0, 1.0
    mcmc = setting.config["mcmc"]
    chain = (mcmc["warmup"] + mcmc["draws"] * mcmc["thin"]) / 3000
    return chain, 0.15 * chain * setting.chains

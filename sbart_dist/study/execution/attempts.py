"""One try at a task on a worker, and the ways in which it can end."""

import errno
import socket
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import chdir
from functools import lru_cache
from typing import NamedTuple

from sbart_dist.clusters.on_worker import compile_once
from sbart_dist.clusters.task_server import begin_step, is_cancelled
from sbart_dist.errors import InputError
from sbart_dist.store.credentials import redact
from sbart_dist.store.folder import Folder
from sbart_dist.store.manifest import Setting, Unit
from sbart_dist.store.zarr_arrays.layout import Layout
from sbart_dist.study.execution.workers import DriverInfo, UnfitWorkerError, prepare, shared_definitions
from sbart_dist.targets.datasets import dataset_of, forget_datasets
from sbart_dist.targets.importing import allow_imports_from, import_targets
from sbart_dist.targets.interactive import unpack
from sbart_dist.targets.methods import build_method, model_of, sampler_of
from sbart_dist.targets.reloading import use_code
from sbart_dist.targets.seeding import seeded_for_task

_LONGEST_BUNDLE_SECONDS = 5.0  # if its steps prove slower than was thought, the rest are handed back
_SECONDS_TO_SAVE = 15.0  # that a cancelled chain has to reach a checkpoint
_FULL_STORE = ("QuotaExceeded", "XMinioStorageFull", "XMinioAdminBucketQuotaExceeded", "InsufficientStorage")


class Failure(NamedTuple):
    message: str
    traceback: str = ""
    is_fatal: bool = False  # the other tasks would meet it too
    is_unfit: bool = False  # on this worker alone, which cannot use the output or has other code
    lacks_input: bool = False  # this worker cannot load the data or the method, as the driver did
    is_of_environment: bool = False  # a file, a connection or an import: another host may do better
    hosts: tuple[str, ...] = ()  # where it failed
    is_crash: bool = False  # its process died, perhaps for no fault of this task
    is_timeout: bool = False


class Interrupted:
    """The chain saved its state and stopped, as its worker is about to close."""


Outcome = Layout | Interrupted | Failure | None  # a layout asks the driver for room in the setting's arrays
Task = Callable[[DriverInfo, Folder, Setting, Unit], Outcome]


def run_steps(driver: DriverInfo, steps: list[tuple[Task, Setting, Unit]]) -> Iterator[tuple[Outcome, float]]:
    """In a task process: each outcome, with its seconds. It stops at a failure, as the next step may need it."""
    began = now = time.perf_counter()
    for at, (task, setting, unit) in enumerate(steps):
        is_scoring_the_last = unit.chain is None and at and steps[at - 1][2]._replace(chain=None) == unit
        if at and (is_cancelled() or (now - began > _LONGEST_BUNDLE_SECONDS and not is_scoring_the_last)):
            return
        outcome, started, now = attempt(task, driver, setting, unit), now, time.perf_counter()
        yield outcome, now - started
        if outcome is not None:
            return


def attempt(task: Task, driver: DriverInfo, setting: Setting, unit: Unit) -> Outcome:
    """Errors come back as text: they may not survive pickling, and Dask would log their credentials."""
    try:
        folder = _set_up(driver)
        _load_code(setting)  # outside the time limit: only a process's first task pays for it
        begin_step(list(unit), 0.0 if unit.chain is None else _SECONDS_TO_SAVE)
        with seeded_for_task(setting, unit), chdir("."):  # a method may change the working folder
            return task(driver, folder, setting, unit)
    except UnfitWorkerError as error:
        return Failure(str(error), is_fatal=True, is_unfit=True, hosts=(socket.gethostname(),))
    except BaseException as error:
        message = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        causes = list(_causes(error))
        return Failure(
            redact(message),
            redact(traceback.format_exc()),
            is_fatal=any(map(_is_out_of_space, causes)),
            lacks_input=not _has_input(driver, setting),
            is_of_environment=any(isinstance(cause, OSError | ImportError) for cause in causes),
            hosts=(socket.gethostname(),),
        )


@lru_cache(maxsize=1)
def _set_up(driver: DriverInfo) -> Folder:
    folder = prepare(driver)
    for path in driver.import_folders:
        allow_imports_from(path)
    forget_datasets()
    if driver.definitions:
        unpack(shared_definitions(folder, driver.definitions))
    return folder


def _load_code(setting: Setting) -> None:
    use_code(setting.code)
    import_targets([setting.config, setting.metrics])
    if setting.chains:
        compile_once(sampler_of(setting))


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    for _ in range(10):
        if error is not None:
            yield error
            error = error.__cause__ or error.__context__


def _is_out_of_space(error: BaseException) -> bool:
    if isinstance(error, OSError):
        return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    response = getattr(error, "response", None)  # s3fs raises a plain OSError, from the one that has this
    return isinstance(response, dict) and response.get("Error", {}).get("Code") in _FULL_STORE


def _has_input(driver: DriverInfo, setting: Setting) -> bool:
    try:
        build_method(model_of(setting))
        dataset_of(setting, 0, driver.working_folder)
    except BaseException:
        return False
    return True

"""One try at a task on a worker, and the ways in which it can end."""

import errno
import socket
import traceback
from collections.abc import Callable, Iterator
from typing import NamedTuple

from sbart_dist.errors import InputError
from sbart_dist.store.credentials import redact
from sbart_dist.store.folder import Folder
from sbart_dist.store.manifest import Setting, Unit
from sbart_dist.store.zarr_arrays.layout import Layout
from sbart_dist.study.execution.workers import DriverInfo, UnfitWorkerError, prepare
from sbart_dist.targets.datasets import dataset_of
from sbart_dist.targets.methods import build_method, model_of

_FULL_STORE = ("QuotaExceeded", "XMinioStorageFull", "XMinioAdminBucketQuotaExceeded", "InsufficientStorage")


class Failure(NamedTuple):
    message: str
    traceback: str = ""
    is_fatal: bool = False  # the other tasks would meet it too
    is_unfit: bool = False  # on this worker alone, which cannot use the output or has other code
    lacks_input: bool = False  # this worker cannot load the data or the method, as the driver did
    is_of_environment: bool = False  # a file, a connection or an import: another host may do better
    hosts: tuple[str, ...] = ()  # where it failed


class Interrupted:
    """The chain saved its state and stopped, as its worker is about to close."""


Outcome = Layout | Interrupted | Failure | None  # a layout asks the driver for room in the setting's arrays
Task = Callable[[DriverInfo, Folder, Setting, Unit], Outcome]


def attempt(task: Task, driver: DriverInfo, setting: Setting, unit: Unit) -> Outcome:
    """Errors come back as text: they may not survive pickling, and Dask would log their credentials."""
    try:
        return task(driver, prepare(driver), setting, unit)
    except UnfitWorkerError as error:
        return Failure(str(error), is_fatal=True, is_unfit=True, hosts=(socket.gethostname(),))
    except (Exception, SystemExit) as error:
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
    except (Exception, SystemExit):
        return False
    return True

"""One try at a task on a worker, and the ways in which it can end."""

import errno
import traceback
from collections.abc import Callable
from typing import NamedTuple

from sbart_dist.errors import InputError
from sbart_dist.store.credentials import redact
from sbart_dist.store.folder import Folder
from sbart_dist.store.layout import Layout
from sbart_dist.store.manifest import Setting, Unit
from sbart_dist.study.execution.workers import (
    Job,
    UnfitWorkerError,
    prepare,
)


class Failure(NamedTuple):
    message: str
    traceback: str = ""
    is_fatal: bool = False  # the other tasks would meet it too


class Interrupted:
    """The chain saved its state and stopped, as its worker is about to close."""


Outcome = Layout | Interrupted | Failure | None  # a layout asks the driver for room in the setting's arrays
Task = Callable[[Job, Folder, Setting, Unit], Outcome]


def attempt(task: Task, job: Job, setting: Setting, unit: Unit) -> Outcome:
    """Errors come back as text: they may not survive pickling, and Dask would log their credentials."""
    try:
        return task(job, prepare(job), setting, unit)
    except UnfitWorkerError as error:
        return Failure(str(error), is_fatal=True)
    except (Exception, SystemExit) as error:
        message = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        return Failure(redact(message), redact(traceback.format_exc()), _is_out_of_space(error))


def _is_out_of_space(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

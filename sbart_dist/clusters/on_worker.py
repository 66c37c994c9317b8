"""What any long task does on its worker: share the compiling, and notice when it is no longer wanted."""

import fcntl
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sbart_dist.model.interface import Sampler

_COMPILED: set[tuple[type, str]] = set()


def compile_once(sampler: "Sampler") -> None:
    """One worker of a machine fills its kernel cache. The others wait for that, and then read it together."""
    base = getattr(getattr(sampler, "settings", None), "base", "")  # each of SBART's has its own kernels
    if (kind := (type(sampler), str(base))) in _COMPILED:
        return
    from sbart_dist.sampler.numerics import cache

    path = cache.cache_folder(Path(cache.__file__).parent) / f"{type(sampler).__name__}.lock"
    with ExitStack() as stack:
        with suppress(OSError):  # the disk may be full, and some cluster file systems have no locks
            lock = stack.enter_context(open(path, "a+b"))
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                fcntl.flock(lock, fcntl.LOCK_SH)
        sampler.compile()
    _COMPILED.add(kind)


def is_abandoned() -> bool:
    """Whether the running task's worker is retiring, or its driver has died and so cancelled it."""
    from distributed import get_worker

    try:
        worker = get_worker()
    except ValueError:
        return False
    task = worker.state.tasks.get(worker.get_current_task())
    return worker.status.name.startswith("clos") or (task is not None and task.state == "cancelled")

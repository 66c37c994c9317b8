"""The inside of a task process: the child of a Dask worker in which a user's code runs.

It makes one call after another for its worker (supervision.py). A call is a generator, whose values are sent
as they come, so that a crash loses only the step that was running.
"""

import faulthandler
import os
import pickle
import signal
import traceback
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection
from typing import Any

import cloudpickle

from sbart_dist.clusters.same_code import CODE
from sbart_dist.clusters.watchdog import kill_tree

_worker: Connection | None = None  # None outside a task process


def begin_step(label: list[Any], seconds_to_stop: float) -> None:
    """Start the clock of the time limit. If the step is cancelled, it is killed after `seconds_to_stop`."""
    _send("begin", (label, seconds_to_stop))


def report_progress(share: float) -> None:
    _send("progress", share)


def is_cancelled() -> bool:
    """Whether the worker has asked the running call to end. It sends nothing else during a call."""
    return _worker is not None and _worker.poll()


def serve(workers_code: str, connection: int, crash_log: int) -> None:
    """Its arguments are the digest of the worker's copy of this package, and two file descriptors."""
    global _worker
    for descriptor in (connection, crash_log):
        os.set_inheritable(descriptor, False)
    _worker = Connection(connection)
    os.register_at_fork(after_in_child=_worker.close)
    faulthandler.enable(crash_log, all_threads=False)
    faulthandler.register(signal.SIGUSR2, crash_log, all_threads=False)
    try:
        while call := _worker.recv_bytes():
            _answer(call, workers_code)
    except (EOFError, ConnectionError):
        pass
    kill_tree(os.getpid())


def _answer(pickled: bytes, workers_code: str) -> None:
    try:
        if workers_code != CODE:
            raise RuntimeError("the files of sbart-dist have changed since the worker started; restart it")
        call: Callable[[], Iterator[Any]] = pickle.loads(pickled)
        for value in call():
            _send("value", cloudpickle.dumps(value))
    except Exception as error:
        error.add_note(f"On the worker:\n{traceback.format_exc()}")
        _send("end", _pickled_error(error))
    else:
        _send("end", None)


def _pickled_error(error: Exception) -> bytes:
    try:
        pickle.loads(pickled := cloudpickle.dumps(error))
    except Exception:  # such as an error whose class takes several arguments
        return pickle.dumps(RuntimeError("".join(traceback.format_exception_only(error))))
    return pickled


def _send(kind: str, content: Any) -> None:
    if _worker is not None:
        _worker.send((kind, content))

"""A Dask worker runs a user's code in a child, its task process, and watches that.

So a crash takes no worker down and its signal is known, a task can be killed, and a method may start processes.
None of this depends on how the worker was started. Keep this module's imports light: every worker pays for them.
"""

import math
import pickle
import socket
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from dask.utils import format_bytes
from distributed import get_worker

from sbart_dist.clusters.on_worker import is_abandoned
from sbart_dist.clusters.task_process import Death, TaskProcess

_POLL_SECONDS = 0.2


class Supervised(NamedTuple):
    """What a call gave before it ended. The worker unpickles none of it."""

    pickled_values: list[bytes]
    pickled_error: bytes | None = None
    death: Death | None = None

    def values(self) -> list[Any]:
        """Raises what the call raised."""
        if self.pickled_error is not None:
            raise pickle.loads(self.pickled_error)
        return list(map(pickle.loads, self.pickled_values))


def supervise(
    call: bytes, owner: str = "", timeout: float | None = None, topic: str | None = None, pace: float = 0.0
) -> Supervised:
    """As a Dask task: run a pickled generator function in a task process, with `timeout` seconds for each step.

    Only calls of the same `owner` share a process. Every `pace` seconds the task's key, the host, and the running
    step's label, share and seconds are posted under `topic`.
    """
    worker, process, due = get_worker(), TaskProcess.take(owner), 0.0

    def post(*progress: Any) -> None:
        nonlocal due
        if topic and (now := time.monotonic()) >= due:
            due = now + pace
            worker.log_event(topic, [worker.get_current_task(), socket.gethostname(), *progress])

    # A nanny enforces this limit on the worker itself, but does not see its children.
    memory = worker.memory_manager.memory_limit if worker.nanny else None
    return _Call(process, timeout or math.inf, memory, post).run(call)


class _Call:
    def __init__(
        self, process: TaskProcess, timeout: float, memory: int | None, post: Callable[..., None]
    ) -> None:
        self._process, self._timeout, self._memory, self._post = process, timeout, memory, post
        self._values: list[bytes] = []
        self._label: list[Any] | None = None  # of the running step
        self._began = self._share = self._seconds_to_stop = 0.0
        self._measured, self._deadline = time.monotonic(), math.inf

    def run(self, call: bytes) -> Supervised:
        process, is_reusable = self._process, False
        try:
            process.connection.send_bytes(call)
            while time.monotonic() < self._deadline:
                if process.connection.poll(_POLL_SECONDS):
                    kind, content = process.connection.recv()
                    if kind == "end":
                        is_reusable = self._deadline == math.inf
                        return Supervised(self._values, content)
                    self._note(kind, content)
                elif not process.is_alive():
                    raise EOFError
                if (death := self._check()) is not None:
                    return Supervised(self._values, death=death)
            return Supervised(self._values)
        except (EOFError, OSError):
            return Supervised(self._values, death=process.death())
        finally:
            process.release() if is_reusable else process.close()

    def _note(self, kind: str, content: Any) -> None:
        if kind == "begin":
            self._label, self._seconds_to_stop = content
            self._began, self._share = time.monotonic(), 0.0
        elif kind == "progress":
            self._share = content
        else:
            self._values.append(content)
            self._label = None

    def _check(self) -> Death | None:
        now, host = time.monotonic(), socket.gethostname()
        if self._deadline == math.inf and is_abandoned():
            self._deadline = now + self._seconds_to_stop
            self._process.connection.send_bytes(b"")
        if self._label is not None:
            self._post(self._label, self._share, now - self._began)
            if now - self._began > self._timeout:
                message = f"it timed out: it ran for longer than task_timeout_seconds={self._timeout:g}"
                return Death(message, host, self._process.where_it_is(), is_timeout=True)
        if self._memory and now - self._measured >= _POLL_SECONDS:
            self._measured = now
            if self._process.exceeds(self._memory):
                message = f"it used more than its worker's memory limit of {format_bytes(self._memory)}"
                return Death(message, host, self._process.where_it_is())
        return None

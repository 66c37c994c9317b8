"""A worker's handle on a task process: how it is started, kept between tasks, measured and ended."""

import json
import math
import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from multiprocessing import Pipe
from multiprocessing.util import Finalize
from typing import NamedTuple

import psutil

from sbart_dist.clusters import watchdog
from sbart_dist.clusters.same_code import CODE

_SCAN_SECONDS = 2.0  # between searches for its descendants, which read the whole table of processes
_IDLE_SECONDS = 3.0  # without a task, after which the processes that a method left running are ended
_START = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    "from sbart_dist.clusters.task_server import serve; serve(sys.argv[2], *map(int, sys.argv[3:]))"
)


class Death(NamedTuple):
    """Why a task process ended in the middle of a call."""

    message: str
    host: str
    traceback: str = ""
    is_timeout: bool = False


class TaskProcess:
    """It is kept from one task to the next, as it takes seconds to import its libraries."""

    _idle: list["TaskProcess"] = []  # noqa: RUF012
    _lock = threading.Lock()

    def __init__(self, owner: str) -> None:
        self._owner, self._inherited = owner, _inherited()
        self._descendants: list[psutil.Process] = []
        self._scanned = -math.inf
        self._crash_log = tempfile.TemporaryFile("w+", errors="replace")  # noqa: SIM115
        self.connection, theirs = Pipe()
        with theirs:
            descriptors = [theirs.fileno(), self._crash_log.fileno()]
            command = [sys.executable, "-u", "-c", _START, json.dumps(sys.path, default=str)]
            self._child = psutil.Popen(
                [*command, CODE, *map(str, descriptors)],
                stdin=subprocess.DEVNULL,
                pass_fds=descriptors,
                process_group=0,
            )
        command = [sys.executable, "-P", watchdog.__file__, str(self._child.pid)]
        self._watchdog = subprocess.Popen(command, stdin=subprocess.PIPE, process_group=0)
        self._timer: threading.Timer | None = None
        # Unlike atexit, this also runs when a nanny's worker ends.
        self.close = Finalize(None, self._close, exitpriority=0)

    @classmethod
    def take(cls, owner: str) -> "TaskProcess":
        """An idle one of this owner, if it is still as a new one would be; or else a new one."""
        with cls._lock:
            while cls._idle:
                if (process := cls._idle.pop())._timer is not None:
                    process._timer.cancel()
                if process.is_alive() and (process._owner, process._inherited) == (owner, _inherited()):
                    return process
                process.close()
        return cls(owner)

    def release(self) -> None:
        self._timer = threading.Timer(_IDLE_SECONDS, self._end_left_processes)
        self._timer.daemon = True
        with self._lock:
            self._idle.append(self)
            self._timer.start()

    def is_alive(self) -> bool:
        return self._child.poll() is None

    def exceeds(self, memory: int) -> bool:
        """With its descendants. Forks share pages, so a sum that is too high is checked in a slower way."""
        with suppress(psutil.Error):
            if time.monotonic() - self._scanned >= _SCAN_SECONDS:
                self._descendants, self._scanned = self._child.children(recursive=True), time.monotonic()
            members = [self._child, *filter(psutil.Process.is_running, self._descendants)]
            if sum(member.memory_info().rss for member in members) > memory:
                shares = (member.memory_full_info() for member in members)
                return sum(getattr(share, "pss", share.uss) for share in shares) > memory
        return False

    def where_it_is(self) -> str:
        """Its Python stack."""
        with suppress(psutil.Error):
            self._child.send_signal(signal.SIGUSR2)
            time.sleep(0.2)
        return self._stack()

    def death(self) -> Death:
        with suppress(psutil.TimeoutExpired):
            self._child.wait(5)
        code = self._child.returncode
        if code is None or code >= 0:
            message = f"its process exited with status {code}"
        else:
            name = signal.Signals(-code).name if -code in iter(signal.Signals) else f"signal {-code}"
            message = f"its process was killed by {name} ({signal.strsignal(-code)})"
            message += ", as happens when a machine runs out of memory" * (code == -signal.SIGKILL)
        return Death(message, socket.gethostname(), self._stack())

    def _stack(self) -> str:
        self._crash_log.seek(0)
        return self._crash_log.read().partition("\nExtension modules")[0]

    def _end_left_processes(self) -> None:
        with self._lock:
            if self in self._idle and _has_left_processes(self._child):
                self._idle.remove(self)
                self.close()

    def _close(self) -> None:
        watchdog.kill_tree(self._child.pid)
        self._child.wait()
        with self._watchdog:
            self._watchdog.kill()
        self.connection.close()
        self._crash_log.close()


def _has_left_processes(leader: psutil.Process) -> bool:
    """Whether it has children, or its group has other members."""
    for pid in psutil.pids():
        with suppress(OSError):
            if pid != leader.pid and os.getpgid(pid) == leader.pid:
                return True
    with suppress(psutil.Error):
        return bool(leader.children())
    return True


def _inherited() -> tuple[dict[str, str], list[str], int]:
    return dict(os.environ), list(sys.path), os.stat(".").st_ino

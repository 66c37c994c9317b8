"""One driver at a time: a lease that says who holds a study's folder, and what it is running."""

import fcntl
import os
import signal
import socket
import sys
import threading
import time
import uuid
from contextlib import suppress
from functools import lru_cache
from typing import IO, Any, Self

import psutil

from sbart_dist.errors import InputError
from sbart_dist.store.folder import SCRATCH, Folder
from sbart_dist.store.lag import wait_for

LEASE = "driver.json"
LOCK = "driver.lock"
DETACHED = "detached.json"  # the jobs, or the process, that a detached driver runs in
JOBS = "jobs.json"  # how to find the workers' jobs in their queue
STOP = "stop.json"  # names the lease of a driver that is asked to stop
DRIVER_FILES = frozenset({LEASE, LOCK, DETACHED, JOBS, STOP})

_RENEWAL_SECONDS = 2.0
# A notebook outlives its drivers, and Ctrl-C can stop one before it has removed its lease.
_ended_here: set[str] = set()


def live_driver(folder: Folder) -> dict[str, Any] | None:
    """The lease of the driver that is at work on the folder, if one is."""
    lease = folder.read_json(LEASE)
    if lease is None or lease.get("token") in _ended_here:
        return None
    if lease["host"] == socket.gethostname():
        return lease if is_running_here(lease) else None
    return lease if time.time() - lease["renewed"] < lease_seconds(folder) else None


def lease_seconds(folder: Folder) -> float:
    """How long a lease lasts on other hosts, which may see its renewals late."""
    return max(60.0, folder.lag + 25)


def sees_lease(folder: Folder, token: str) -> bool:
    """Whether this host shares the folder with the driver of that token. A process waits for it only once."""
    seconds = _first_look(token) + folder.lag - time.monotonic()
    return bool(wait_for(lambda: (folder.read_json(LEASE) or {}).get("token") == token, seconds))


def describe_process(pid: int) -> dict[str, Any]:
    return {"host": socket.gethostname(), "pid": pid, "started": _start_time(pid)}


def is_running_here(process: dict[str, Any]) -> bool:
    return process["host"] == socket.gethostname() and _start_time(process["pid"]) == process["started"]


def ask_to_stop(folder: Folder, lease: dict[str, Any]) -> None:
    """Through the folder, as no signal reaches another machine. The driver looks as it renews its lease."""
    folder.write_json(STOP, {"token": lease["token"]})


class DriverLock:
    """Holds the folder within a `with` block. After a kill it frees itself: at once on the same machine."""

    def __init__(self, folder: Folder) -> None:
        self.token = uuid.uuid4().hex
        self.running: dict[str, Any] = {}  # by place: the running units, for `sbart-dist status`
        self._folder, self._process = folder, describe_process(os.getpid())
        self._lock_file: IO[bytes] | None = None
        self._held_since = self._renewed = time.time()
        self._released = threading.Event()
        self._renewer = threading.Thread(target=self._keep_renewing, daemon=True)

    def __enter__(self) -> Self:
        try:
            is_locked = self._lock_on_disk()
            if (holder := live_driver(self._folder)) is not None:
                raise self._refusal(holder)
            self._renew()
            if not is_locked:
                time.sleep(0.5)  # of two drivers that start together, the one that wrote last goes on
                if (holder := live_driver(self._folder)) and holder["token"] != self.token:
                    raise self._refusal(holder)
        except BaseException:
            self._unlock()
            raise
        self._renewer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._released.set()
        try:
            self._renewer.join()
            with suppress(OSError):
                self._folder.remove(STOP)
                self._folder.remove(LEASE)
        finally:
            self._unlock()

    def clear_scratch(self) -> None:
        """Remove the half-written files of earlier drivers and their workers."""
        for name in self._folder.names(SCRATCH):
            self._folder.remove(f"{SCRATCH}/{name}")

    def _lock_on_disk(self) -> bool:
        if not self._folder.is_local:
            return False
        os.makedirs(self._folder.location, exist_ok=True)
        self._lock_file = open(self._folder.path(LOCK), "ab")  # noqa: SIM115
        try:
            fcntl.flock(self._lock_file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise self._refusal(self._folder.read_json(LEASE)) from None
        except OSError:  # some cluster file systems have no locks
            return False
        return True

    def _unlock(self) -> None:
        _ended_here.add(self.token)
        if self._lock_file is not None:
            self._lock_file.close()

    def _renew(self) -> None:
        lease = {"token": self.token, "since": self._held_since, "renewed": time.time()}
        self._folder.write_json(LEASE, self._process | lease | {"running": self.running})
        self._renewed = time.time()

    def _must_stop(self) -> bool:
        """If asked to, or if an earlier driver holds the folder, whose lease this host saw too late."""
        if time.time() - self._renewed > lease_seconds(self._folder):
            self._held_since = time.time()  # it lapsed, so whoever took over comes first
        holder = live_driver(self._folder)
        if holder and holder["token"] != self.token and holder.get("since", 0) < self._held_since:
            print(f"Stopping: {self._refusal(holder)}.", file=sys.stderr)
            return True
        return self._folder.read_json(STOP) == {"token": self.token}

    def _keep_renewing(self) -> None:
        is_stopping = False
        while not self._released.wait(_RENEWAL_SECONDS):
            with suppress(Exception):  # a store that is full or unavailable fails the tasks, which report it
                if not is_stopping and self._must_stop():
                    is_stopping = True
                    is_handled = callable(signal.getsignal(signal.SIGTERM))
                    number = signal.SIGTERM if is_handled else signal.SIGINT
                    signal.pthread_kill(threading.main_thread().ident or 0, number)
                self._renew()

    def _refusal(self, holder: dict[str, Any] | None) -> InputError:
        who = f" (process {holder['pid']} on {holder['host']})" if holder else ""
        message = f"another driver{who} is at work on {self._folder.location}. Wait for it, or use 'sbart-dist stop'"
        if holder and holder["host"] != socket.gethostname():
            message += f". If it was killed, the folder frees itself within {lease_seconds(self._folder):.0f} seconds"
        return InputError(message)


@lru_cache(maxsize=16)
def _first_look(token: str) -> float:
    return time.monotonic()


def _start_time(pid: int) -> float | None:
    """Tells a process from a later one with the same number. Counted from boot, as the clock may be set."""
    try:
        process = psutil.Process(pid)
        is_dead = process.status() == psutil.STATUS_ZOMBIE
        return None if is_dead else round(process.create_time() - psutil.boot_time(), 2)
    except psutil.Error:
        return None

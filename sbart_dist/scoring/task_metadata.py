"""What a task records beside its results: its warnings, its CPU time and its machine."""

import os
import platform
import resource
import socket
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import psutil

from sbart_dist.store.credentials import redact

_MOST_KINDS = 20
_LONGEST = 300


@contextmanager
def counting_warnings() -> Iterator[Counter[str]]:
    """Those meant for a library's developers are left out."""
    counts: Counter[str] = Counter()

    def count(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        text = f"{category.__name__}: {redact(str(message))[:_LONGEST]}"
        counts[text if text in counts or len(counts) < _MOST_KINDS else "Other warnings"] += 1

    with warnings.catch_warnings(action="always"):
        for category in (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning):
            warnings.simplefilter("ignore", category)
        warnings.showwarning = count  # type: ignore[assignment]
        yield counts


def cpu_time() -> float:
    """The CPU seconds of this process and of those that it has started, whether they have ended or still run."""
    ended = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds = time.process_time() + ended.ru_utime + ended.ru_stime
    for descendant in psutil.Process().children(recursive=True) if _may_have_children() else ():
        with suppress(psutil.Error):
            seconds += sum(descendant.cpu_times()[:4])
    return seconds


def _may_have_children() -> bool:
    """A search for them takes milliseconds."""
    try:
        with suppress(AttributeError):  # macOS has no waitid before Python 3.13
            os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
    except ChildProcessError:
        return False
    return True


@cache
def this_machine() -> str:
    processor = platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return f"{socket.gethostname()} ({processor})"

"""What a task records beside its results: its warnings and its machine."""

import platform
import socket
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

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


@cache
def this_machine() -> str:
    processor = platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return f"{socket.gethostname()} ({processor})"

"""The rule for reading what another host has written.

NFS remembers "not found" for up to a minute, so one missed read proves nothing. A file that should exist is
looked for until that time has passed, and only then counts as absent. One that is there but cannot be read is
damaged: it is moved aside, and never deleted.
"""

import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from sbart_dist.store.folder import Folder

DAMAGED = "damaged"

_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 2.0

T = TypeVar("T")


def attempts(seconds: float) -> Iterator[int]:
    """Count attempts, with growing pauses between them, until the time is up. There are at least two."""
    deadline, pause, number = time.monotonic() + seconds, _FIRST_PAUSE, 0
    while True:
        is_last = number > 0 and time.monotonic() >= deadline
        yield number
        if is_last:
            return
        time.sleep(min(pause, max(deadline - time.monotonic(), 0)))
        pause, number = min(2 * pause, _LONGEST_PAUSE), number + 1


def wait_for(read: Callable[[], T], seconds: float) -> T | None:
    """The first true result of `read`, or None if it gives none in that time, which is usually `folder.lag`."""
    return next(filter(None, (read() for _ in attempts(seconds))), None)


def set_aside(folder: Folder, name: str) -> None:
    """Move a file or folder to the same name under damaged/, if it is there."""
    folder.move(name, f"{DAMAGED}/{name}")

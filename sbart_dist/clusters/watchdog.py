"""Ends a task process, with all that it started, if its worker dies without doing so.

It is a small program of its own, since a task process that is stuck in compiled code can notice nothing.
"""

import os
import signal
import sys
from contextlib import suppress


def kill_tree(pid: int) -> None:
    """Kill a process's descendants, and then its group, which also holds those whose parents have ended."""
    import psutil

    with suppress(psutil.Error):
        for descendant in psutil.Process(pid).children(recursive=True):
            with suppress(psutil.Error):
                descendant.kill()
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(pid, signal.SIGKILL)


if __name__ == "__main__":
    sys.stdin.read()  # returns when the worker, which holds the other end, is gone
    kill_tree(int(sys.argv[1]))

"""The signals that ask a driver to stop."""

import logging
import os
import signal
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress

# Ctrl-C; a queue's end of a job; a lost login; and a login node's limit on CPU time.
_STOPPING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGXCPU)


@contextmanager
def interruptible() -> Iterator[None]:
    """Treat them all as Ctrl-C, and keep Dask's alarm quiet. One that is ignored, as by nohup, stays so."""
    is_stopping = False

    def interrupt(number: int, _: object) -> None:
        nonlocal is_stopping
        logging.disable()
        if number == signal.SIGHUP:
            _mute_lost_streams()
        # Only a second Ctrl-C cuts the cleaning up short: the others repeat by themselves.
        if number == signal.SIGINT or not is_stopping:
            is_stopping = True
            raise KeyboardInterrupt

    heeded = [number for number in _STOPPING if signal.getsignal(number) != signal.SIG_IGN]
    previous = {number: signal.signal(number, interrupt) for number in heeded}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _mute_lost_streams() -> None:
    """Writing to the terminal or the pipe of a lost login would raise, in the middle of cleaning up."""
    with open(os.devnull, "w") as nowhere:
        for descriptor in (1, 2):
            with suppress(OSError):
                if not stat.S_ISREG(os.fstat(descriptor).st_mode):
                    os.dup2(nowhere.fileno(), descriptor)

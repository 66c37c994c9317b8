"""Runs a call on a worker only if the worker has the driver's code, which a version number does not tell."""

import pickle
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self

from sbart_dist._version import __version__
from sbart_dist.source_digest import digest_of, modules_in

CODE = digest_of(modules_in("."))  # read at import, so that it tells what a long-lived worker has loaded


class Reply(NamedTuple):
    worker: str  # its address
    other_code: str | None  # if so, the call was not made
    value: Any

    @classmethod
    def of(cls, sent: Any) -> Self:
        worker, other_code, value = sent
        return cls(worker, other_code, None if other_code else pickle.loads(value))


def sealed(function: Callable[..., Any], *arguments: Any) -> bytes:
    """A call that no scheduler, and no worker with other code, needs to unpickle."""
    return pickle.dumps(partial(function, *arguments))


def guarded(topic: str | None = None) -> Callable[..., tuple]:
    """A function that makes a sealed call, with any further arguments, and returns what `Reply.of` reads.

    It also posts the task's key and that reply under the topic, which spares the driver fetching it.
    A closure travels by value, so it runs even where this package is missing or has other modules.
    """
    module, expected = __name__, f"{__version__} (code {CODE})"

    def run(call: bytes, *arguments: Any, dask_worker: Any = None) -> tuple:
        import importlib
        import pickle
        import socket

        from distributed import get_worker

        try:
            found = importlib.import_module("sbart_dist").__version__
            try:
                found += f" (code {importlib.import_module(module).CODE})"
            except ModuleNotFoundError as error:
                if not module.startswith(str(error.name)):
                    raise
            problem = (
                None if found == expected else f"runs sbart-dist {found}, but the driver runs {expected}"
            )
        except Exception as error:
            problem = f"cannot import sbart-dist {expected}: {error}"
        worker = dask_worker or get_worker()  # Client.run passes the one, and a task finds the other
        reply: tuple
        if problem:
            reply = (worker.address, f"the worker on {socket.gethostname()} {problem}", b"")
        else:
            reply = (worker.address, None, pickle.dumps(pickle.loads(call)(*arguments), protocol=5))
        if topic:
            worker.log_event(topic, [worker.get_current_task(), *reply])
        return reply

    return run

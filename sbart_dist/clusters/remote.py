"""One fit's chains, and the chunks of a prediction, on a cluster. No shared folder is needed."""

import pickle
import time
import uuid
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sbart_dist.clusters.clients import open_client
from sbart_dist.clusters.job_pool import pool_of
from sbart_dist.clusters.on_worker import compile_once, is_abandoned
from sbart_dist.clusters.same_code import Reply, guarded, sealed
from sbart_dist.errors import InputError
from sbart_dist.model.interface import Block
from sbart_dist.model.lengths import ChainLength
from sbart_dist.model.runner import joined, run_blocks

if TYPE_CHECKING:
    from distributed import Client, Future

_TASK_SECONDS = 30.0  # the most that the loss of a worker costs a chain
_MOST_TASK_BYTES = 64 * 2**20
_MOST_TRIES = 3

Snapshot = dict[str, np.ndarray]


class _Call(NamedTuple):
    sealed: bytes
    shared: "Future"
    future: "Future"


@contextmanager
def open_remote(config: Mapping[str, Any]) -> Iterator["Remote"]:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    try:
        with open_client(config) as client:
            yield Remote(client)
    except KilledWorker:
        raise InputError("the workers died again and again; give them more memory (cluster.memory)") from None
    except CancelledError as error:
        raise InputError(f"the cluster failed: {error}") from None


class Remote:
    def __init__(self, client: "Client") -> None:
        self._client, self._run, self._pool = client, guarded(), pool_of(client)
        self._sent: tuple[tuple, Future] | None = None

    def advance(
        self,
        sampler: Any,
        X: Any,
        y: Any,
        length: ChainLength,
        seeds: Sequence[int],
        snapshots: Sequence[Snapshot | None],
    ) -> Iterator[tuple[int, int, Block, Snapshot]]:
        """As `ChainThreads.advance`, with a series of short tasks for each chain."""
        from distributed import wait

        shared = self._share(sampler, X, y)

        def submit(index: int, snapshot: Snapshot | None) -> _Call:
            return self._submit(_run_for, shared, length, seeds[index], snapshot, _TASK_SECONDS)

        calls = {index: submit(index, snapshot) for index, snapshot in enumerate(snapshots)}
        while calls:
            with self._client.as_current():
                wait([call.future for call in calls.values()], return_when="FIRST_COMPLETED")
            for index in [index for index, call in calls.items() if call.future.done()]:
                iteration, block, snapshot = self._result(calls.pop(index))
                if iteration < length.schedule.iterations:
                    calls[index] = submit(index, snapshot)
                yield index, iteration, block, snapshot

    def map(self, function: Callable[[Any, Any], Any], shared: Any, parts: Iterable[Any]) -> Iterator[Any]:
        """`function(shared, part)` for each part, in order. Only a few parts for each worker are out at once."""
        sent = self._share(shared)
        window = 2 * max(len(self._client.nthreads()), self._pool.most_workers if self._pool else 2)
        calls: deque[_Call] = deque()
        for part in parts:
            calls.append(self._submit(_apply, sent, function, part))
            if len(calls) > window:
                yield self._result(calls.popleft())
        while calls:
            yield self._result(calls.popleft())

    def _share(self, *values: Any) -> "Future":
        """As a task, and not scattered: the scheduler can then make it again when its workers are lost."""
        if self._sent is None or list(map(id, self._sent[0])) != list(map(id, values)):
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                key, content = f"shared-{uuid.uuid4().hex}", pickle.dumps(values, protocol=5)
                self._sent = values, self._client.submit(bytes, content, key=key)
        return self._sent[1]

    def _submit(self, function: Callable[..., Any], shared: "Future", *arguments: Any) -> _Call:
        call = sealed(_with_shared, function, str(shared.key), arguments)
        return _Call(call, shared, self._send(call, shared))

    def _send(self, call: bytes, shared: "Future", workers: list[str] | None = None) -> "Future":
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            where = {"workers": workers, "allow_other_workers": True} if workers else {}
            return self._client.submit(self._run, call, shared, key=f"part-{uuid.uuid4().hex}", **where)

    def _result(self, call: _Call) -> Any:
        """A worker with other code is replaced, if it is a job of ours, and otherwise passed over."""
        future, unfit = call.future, Counter[str]()
        while (reply := Reply.of(future.result())).other_code:
            unfit[reply.worker] += 1
            others = [worker for worker in self._client.nthreads() if worker not in unfit]
            if self._pool is not None:
                self._pool.retire(reply.worker, reply.other_code)
                time.sleep(2)
            elif not others or unfit[reply.worker] >= _MOST_TRIES:
                raise InputError(reply.other_code)
            future = self._send(call.sealed, call.shared, others)
        return reply.value


_LOADED: dict[str, tuple] = {}  # on a worker: the shared values that it last used


def _with_shared(function: Callable[..., Any], key: str, arguments: tuple, content: bytes) -> Any:
    if (values := _LOADED.get(key)) is None:
        _LOADED.clear()
        values = _LOADED[key] = pickle.loads(content)
    return function(*values, *arguments)


def _apply(shared: Any, function: Callable[[Any, Any], Any], part: Any) -> Any:
    return function(shared, part)


def _run_for(
    sampler: Any, X: Any, y: Any, length: ChainLength, seed: int, snapshot: Snapshot | None, seconds: float
) -> tuple[int, Block, Snapshot]:
    compile_once(sampler)
    began = time.perf_counter()
    chain = sampler.start(X, y, length.to_run, seed)
    if snapshot is not None:
        chain.restore(snapshot)
    now = time.perf_counter()
    deadline = now + max(seconds, 10 * (now - began))  # starting again must stay a small part of the work
    blocks, held = [chain.advance(0)], 0
    for block in run_blocks(chain, length):
        blocks.append(block)
        held += sum(values.nbytes for values in block.draws.values())
        if time.perf_counter() >= deadline or held >= _MOST_TASK_BYTES or is_abandoned():
            break
    return chain.iteration, Block(*map(joined, zip(*blocks, strict=True))), chain.snapshot()

"""The runner's adapter for threads: a sampler's chains run side by side in this process."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sbart_dist.model.interface import Block, Chain, Sampler, Schedule
from sbart_dist.model.lengths import ChainLength
from sbart_dist.model.runner import joined, run_blocks

_CHAINS_IN_MEMORY = 8

Snapshot = Mapping[str, np.ndarray]
Update = tuple[
    int, int, Block, Snapshot
]  # a chain's number, the iteration that ends the block, and the state there


class ChainThreads:
    """Chains take turns, so that an interruption finds them about equally far. A cluster can stand in for this."""

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._live: dict[tuple[int, Schedule], Chain] = {}

    def start(self, sampler: Any, X: pd.DataFrame, y: np.ndarray, length: ChainLength, seed: int) -> Chain:
        """One `ChainThreads` serves one sampler and table, so a chain need not be set up twice."""
        if (key := (seed, length.to_run)) not in self._live:
            self._live[key] = sampler.start(X, y, length.to_run, seed)
        return self._live[key]

    def advance(
        self,
        sampler: Any,
        X: pd.DataFrame,
        y: np.ndarray,
        length: ChainLength,
        seeds: Sequence[int],
        snapshots: Sequence[Snapshot | None],
    ) -> Iterator[Update]:
        """Run each chain from its snapshot to its end. The draws do not depend on the threads."""

        def updates(index: int) -> Iterator[Update]:
            chain = self.start(sampler, X, y, length, seeds[index])
            if (snapshot := snapshots[index]) is not None:
                chain.restore(snapshot)
            for block in run_blocks(chain, length):
                yield index, chain.iteration, block, chain.snapshot()
            if len(seeds) > _CHAINS_IN_MEMORY:
                del self._live[seeds[index], length.to_run]

        waiting = [updates(index) for index in reversed(range(len(seeds)))]
        running: dict[Future[Any], Iterator[Update]] = {}
        pool = ThreadPoolExecutor(self._threads)
        try:
            while waiting or running:
                while waiting and len(running) < max(self._threads, _CHAINS_IN_MEMORY):
                    chain = waiting.pop()
                    running[pool.submit(next, chain, None)] = chain
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    chain = running.pop(future)
                    if (update := future.result()) is not None:
                        waiting.append(chain)
                        yield update
        finally:
            pool.shutdown(cancel_futures=True)

    def forget(self) -> None:
        self._live.clear()


class Run(NamedTuple):
    draws: dict[str, np.ndarray]  # (chain, draw, ...)
    stats: dict[str, np.ndarray]  # (chain, iteration)
    first_chain: Chain  # for what all chains share: context, dims and coords


def run_chains(
    sampler: Sampler,
    X: pd.DataFrame,
    y: np.ndarray,
    schedule: Schedule,
    seeds: list[int],
    threads: int,
    verbose: bool,
) -> Run:
    """One chain of a given length for each seed."""
    pool, length = ChainThreads(threads), ChainLength(schedule)
    blocks: list[list[Block]] = [[] for _ in seeds]
    with progress_bar(verbose) as show:
        sampler.compile()
        first, done = pool.start(sampler, X, y, length, seeds[0]), [0] * len(seeds)
        for index, iteration, block, _ in pool.advance(sampler, X, y, length, seeds, [None] * len(seeds)):
            blocks[index].append(block)
            done[index] = iteration
            show(sum(done), len(seeds) * schedule.iterations, "Sampling")
    draws, stats = (stacked([[block[part] for block in own] for own in blocks]) for part in (0, 1))
    return Run(draws, stats, first)


def stacked(
    chains: Sequence[Sequence[Mapping[str, np.ndarray]]], length: int | None = None
) -> dict[str, np.ndarray]:
    """(chain, length, ...) for each variable, from each chain's pieces."""
    whole = [joined(pieces) for pieces in chains]
    return {name: np.stack([chain[name][:length] for chain in whole]) for name in whole[0]}


@contextmanager
def progress_bar(verbose: bool) -> Iterator[Callable[[int, int, str], None]]:
    """Gives a function of the iterations done, their total, and a description."""
    if not verbose:
        yield lambda done, total, description: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn()
    with Progress(
        *columns, TimeRemainingColumn(elapsed_when_finished=True), console=Console(stderr=True)
    ) as bar:
        task = bar.add_task("Loading kernels (the first use compiles them)", total=None)
        yield lambda done, total, description: bar.update(
            task, completed=done, total=total, description=description
        )

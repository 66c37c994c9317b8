"""Running a sampler's chains in this process, side by side in threads."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sbart_dist.model.interface import Block, Chain, Sampler, Schedule

_SECONDS_PER_BLOCK = 0.25  # how soon progress shows and Ctrl-C acts
_CHAINS_IN_MEMORY = 8

Snapshot = Mapping[str, np.ndarray]
Stretch = tuple[int, int, Block, Snapshot]  # a chain's number, where the block begins, and the state after it


class ChainThreads:
    """Chains take turns, so that an interruption finds them about equally far. A cluster can stand in for this."""

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._live: dict[tuple[int, Schedule], Chain] = {}

    def start(self, sampler: Any, X: pd.DataFrame, y: np.ndarray, schedule: Schedule, seed: int) -> Chain:
        """One `ChainThreads` serves one sampler and table, so a chain need not be set up twice."""
        if (seed, schedule) not in self._live:
            self._live[seed, schedule] = sampler.start(X, y, schedule, seed)
        return self._live[seed, schedule]

    def advance(
        self,
        sampler: Any,
        X: pd.DataFrame,
        y: np.ndarray,
        schedule: Schedule,
        seeds: Sequence[int],
        snapshots: Sequence[Snapshot | None] | None = None,
        until: int | None = None,
    ) -> Iterator[Stretch]:
        """Run each chain from its snapshot to iteration `until`. The draws do not depend on the threads."""
        end = schedule.iterations if until is None else until

        def run(index: int, chain: Chain | None, size: int) -> tuple[Chain, int, Stretch]:
            if chain is None:
                chain = self.start(sampler, X, y, schedule, seeds[index])
                if snapshots is not None and (snapshot := snapshots[index]) is not None:
                    chain.restore(snapshot)
            start, began = chain.iteration, time.perf_counter()
            block = chain.advance(min(size, end - start))
            size = 2 * size if time.perf_counter() - began < _SECONDS_PER_BLOCK / 2 else max(size // 2, 1)
            return chain, size, (index, start, block, chain.snapshot())

        waiting = list(reversed(range(len(seeds))))
        running: set[Future[tuple[Chain, int, Stretch]]] = set()
        pool = ThreadPoolExecutor(self._threads)
        try:
            while waiting or running:
                while waiting and len(running) < max(self._threads, _CHAINS_IN_MEMORY):
                    running.add(pool.submit(run, waiting.pop(), None, 1))
                done, running = wait(running, return_when=FIRST_COMPLETED)
                for chain, size, stretch in (future.result() for future in done):
                    if chain.iteration < end:
                        running.add(pool.submit(run, stretch[0], chain, size))
                    elif len(seeds) > _CHAINS_IN_MEMORY:
                        self._live.pop((seeds[stretch[0]], schedule))
                    yield stretch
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
    runner = ChainThreads(threads)
    blocks: list[list[Block]] = [[] for _ in seeds]
    with progress_bar(verbose) as show:
        sampler.compile()
        first, done = runner.start(sampler, X, y, schedule, seeds[0]), [0] * len(seeds)
        for index, start, block, _ in runner.advance(sampler, X, y, schedule, seeds):
            blocks[index].append(block)
            done[index] = start
            show(sum(done), len(seeds) * schedule.iterations, "Sampling")
    draws, stats = (stacked([[block[part] for block in own] for own in blocks]) for part in (0, 1))
    return Run(draws, stats, first)


def stacked(
    chains: Sequence[Sequence[Mapping[str, np.ndarray]]], length: int | None = None
) -> dict[str, np.ndarray]:
    """(chain, length, ...) for each variable, from each chain's pieces."""
    return {
        name: np.stack([np.concatenate([piece[name] for piece in pieces])[:length] for pieces in chains])
        for name in chains[0][0]
    }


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

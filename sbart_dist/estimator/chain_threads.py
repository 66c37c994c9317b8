"""Running a sampler's chains in this process, side by side in threads."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pandas as pd

from sbart_dist.model.interface import Block, Chain, Sampler, Schedule

_SECONDS_PER_BLOCK = 0.25  # how soon progress shows and Ctrl-C acts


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
    """One chain for each seed. The draws do not depend on the number of threads."""
    stop = threading.Event()
    with _progress(len(seeds) * schedule.iterations, verbose) as report:
        sampler.compile()
        first = sampler.start(X, y, schedule, seeds[0])
        empty = first.advance(0)
        draws = _allocate(empty.draws, len(seeds), schedule.draws)
        stats = _allocate(empty.stats, len(seeds), schedule.iterations)

        def run(index: int) -> None:
            chain = sampler.start(X, y, schedule, seeds[index]) if index else first
            for start, block in _blocks(chain, schedule, stop):
                _put(draws, block.draws, index, schedule.kept_after(start))
                _put(stats, block.stats, index, start)
                report(chain.iteration - start)

        pool = ThreadPoolExecutor(threads)
        try:
            for finished in as_completed([pool.submit(run, index) for index in range(len(seeds))]):
                finished.result()
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
    return Run(draws, stats, first)


def _blocks(chain: Chain, schedule: Schedule, stop: threading.Event) -> Iterator[tuple[int, Block]]:
    size = 1
    while chain.iteration < schedule.iterations and not stop.is_set():
        start, began = chain.iteration, time.perf_counter()
        block = chain.advance(size)
        size = 2 * size if time.perf_counter() - began < _SECONDS_PER_BLOCK / 2 else max(size // 2, 1)
        yield start, block


def _allocate(like: dict[str, np.ndarray], chains: int, length: int) -> dict[str, np.ndarray]:
    return {name: np.empty((chains, length, *array.shape[1:]), array.dtype) for name, array in like.items()}


def _put(whole: dict[str, np.ndarray], part: dict[str, np.ndarray], chain: int, start: int) -> None:
    for name, array in part.items():
        whole[name][chain, start : start + len(array)] = array


@contextmanager
def _progress(total: int, verbose: bool) -> Iterator[Callable[[int], None]]:
    if not verbose:
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn()
    with Progress(
        *columns, TimeRemainingColumn(elapsed_when_finished=True), console=Console(stderr=True)
    ) as bar:
        task = bar.add_task("Loading kernels (the first use compiles them)", total=total)
        yield lambda done: bar.update(task, advance=done, description="Sampling")

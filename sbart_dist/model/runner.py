"""Takes chains to their length, for a fit and for a study alike: where they stop, and how they go on.

An adapter decides only where the chains run and where their draws are kept. That for threads is
estimator/chain_threads.py, and that for Dask tasks is study/execution/sampling.py.
"""

import time
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sbart_dist.model.interface import Block, Chain
from sbart_dist.model.lengths import ChainLength, Lengths

BLOCK_SECONDS = 0.25  # how soon progress shows, and an interruption acts
_LONGEST_BLOCK = 256


class Goal(NamedTuple):
    """The preset length that the chains are to reach next."""

    preset: int
    verdict: str | None  # why they stop there; None until their draws at that length have been judged


class Runner:
    """Reach `length(goal)`. While the goal has no verdict, diagnose the draws and go on to `after(goal, ...)`."""

    def __init__(self, lengths: Lengths, rows: int) -> None:
        self.lengths, self.presets = lengths, lengths.presets(rows)
        self.first_goal = Goal(0, None if lengths.is_auto else "fixed")

    def length(self, goal: Goal) -> ChainLength:
        """Draws beyond a preset's own are added only at the last one."""
        preset = self.presets[goal.preset]
        return preset.with_draws(self.lengths.draws) if goal.verdict else preset

    def after(self, goal: Goal, diagnostics: Mapping[str, float]) -> Goal:
        verdict = self.lengths.verdict(diagnostics, is_last=goal.preset == len(self.presets) - 1)
        return Goal(goal.preset, verdict) if verdict else Goal(goal.preset + 1, None)

    def notes(self, goal: Goal) -> list[str]:
        """Why the chains stopped, if that was left to us."""
        is_judged = goal.verdict in ("converged", "budget")
        return [self.lengths.describe(goal.verdict, self.length(goal).schedule)] if is_judged else []


def reusable_draws(iteration: int, kept: np.ndarray, length: ChainLength) -> np.ndarray | None:
    """Which draws of a chain, kept at those iterations, begin a chain of that length. None if it must restart."""
    wanted = length.kept[length.kept <= iteration]
    if iteration > length.schedule.iterations or not np.isin(wanted, kept).all():
        return None
    return np.flatnonzero(np.isin(kept, wanted))


def run_blocks(
    chain: Chain, length: ChainLength, size: int = 1, seconds: float = BLOCK_SECONDS
) -> Iterator[Block]:
    """Run a chain out, in blocks of about so many seconds that hold only the draws that the length keeps."""
    run, end, kept = length.to_run, length.schedule.iterations, length.kept
    while (start := chain.iteration) < end:
        began = time.perf_counter()
        draws, stats = chain.advance(min(size, end - start))
        took = max(time.perf_counter() - began, 1e-6)
        size = int(np.clip(size * seconds / took, 1, min(2 * size, _LONGEST_BLOCK)))
        if run != length.schedule:
            numbers = np.arange(run.kept_after(start), run.kept_after(chain.iteration)) + 1
            is_kept = np.isin(run.warmup + run.thin * numbers, kept)
            draws = {name: values[is_kept] for name, values in draws.items()}
        yield Block(draws, stats)


def joined(pieces: Sequence[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Each variable's values, end to end."""
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in (pieces[0] if pieces else ())}

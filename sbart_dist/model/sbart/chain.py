"""A chain of any base, run in blocks from an explicit state."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from sbart_dist.model.interface import Block, Schedule
from sbart_dist.model.preprocessing.table_encoding import Encoding


class Engine(ABC):
    """A sampler's kernels and their state, set up on numbers that are already encoded and standardised."""

    parameters: np.ndarray  # one record
    state: Any
    stats_dtype: np.dtype

    def iterate(self, keep: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One iteration for each entry of `keep`. Returns the parameters where it is true, and all statistics."""
        kept, stats = np.zeros(keep.sum(), self.parameters.dtype), np.zeros(len(keep), self.stats_dtype)
        words = self.parameters.view(np.uint64)
        self._run(words, keep, kept.view(np.uint64).reshape(len(kept), len(words)), stats)
        return kept, stats

    @abstractmethod
    def carried(self) -> dict[str, np.ndarray]:
        """Views of all that one iteration hands to the next."""

    @abstractmethod
    def _run(self, words: np.ndarray, keep: np.ndarray, kept: np.ndarray, stats: np.ndarray) -> None: ...


class EngineChain(ABC):
    """Implements `interface.Chain` on an `Engine`."""

    engine: Engine
    context: dict[str, Any]
    dims: dict[str, tuple[str, ...]]

    def __init__(self, schedule: Schedule, encoding: Encoding, forests: Mapping[str, int]) -> None:
        self.coords: dict[str, list[Any]] = {
            "forest": list(forests),
            "tree": [f"{name}_{m}" for name, count in forests.items() for m in range(count)],
            "predictor": encoding.predictors,
            "column": encoding.columns,
        }
        self.iteration = 0
        self._schedule, self._used = schedule, np.unique(encoding.predictor_of_column)

    def advance(self, iterations: int) -> Block:
        schedule = self._schedule
        end = min(self.iteration + iterations, schedule.iterations)
        after_warmup = np.arange(self.iteration + 1, end + 1) - schedule.warmup
        keep = (after_warmup > 0) & (after_warmup % schedule.thin == 0)
        kept, stats = self.engine.iterate(keep)
        self.iteration = end
        return Block(self.named(kept), {name: stats[name].copy() for name in stats.dtype.names or ()})

    def snapshot(self) -> dict[str, np.ndarray]:
        return {name: array.copy() for name, array in self.engine.carried().items()}

    def restore(self, snapshot: Mapping[str, np.ndarray]) -> None:
        for name, array in self.engine.carried().items():
            array[...] = snapshot[name]
        self.iteration = int(self.engine.state.scalars["iteration"])

    def named(self, kept: np.ndarray) -> dict[str, np.ndarray]:
        """The stored variables, from an array of parameter records."""
        draws = self._variables(kept)
        shares = np.zeros((*draws["split_share"].shape[:2], len(self.coords["predictor"])), np.float32)
        shares[..., self._used] = draws["split_share"]
        return {name: shares if name == "split_share" else draws[name] for name in self.dims}

    @abstractmethod
    def _variables(self, kept: np.ndarray) -> dict[str, np.ndarray]:
        """At least those of `dims`, with `split_share` over just the predictors in use."""

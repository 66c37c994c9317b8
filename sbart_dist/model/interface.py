"""What a study needs from a method. A `model` config's `_target_` builds an `Estimator` or a `Sampler`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from sbart_dist.errors import InputError

if TYPE_CHECKING:
    from sbart_dist.model.posterior import Posterior


@runtime_checkable
class Estimator(Protocol):
    """Any conditional density estimator. If it has a `random_state` attribute, a study seeds it."""

    def fit(self, X: pd.DataFrame, y: np.ndarray) -> object: ...

    def predict_density(self, X: pd.DataFrame, grid: np.ndarray) -> np.ndarray:
        """f(y | x) for each row at each y of the increasing `grid`: shape (rows, grid)."""


@dataclass(frozen=True)
class Schedule:
    """The length of one chain. `draws` counts the kept draws."""

    warmup: int = 1500
    draws: int = 1000
    thin: int = 8

    def __post_init__(self) -> None:
        for name, least in (("warmup", 0), ("draws", 1), ("thin", 1)):
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
                raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")

    @property
    def iterations(self) -> int:
        return self.warmup + self.draws * self.thin

    def kept_after(self, iterations: int) -> int:
        """How many draws the first `iterations` iterations keep."""
        return max(iterations - self.warmup, 0) // self.thin


class Block(NamedTuple):
    """The output of a stretch of iterations. Every key is present even when its first axis is empty."""

    draws: dict[str, np.ndarray]  # (kept draws, *Chain.dims[name])
    stats: dict[str, np.ndarray]  # (iterations,), warm-up included


class Chain(Protocol):
    """One Markov chain. However it is cut into blocks, or restored in between, its draws are the same."""

    context: dict[str, Any]  # strict JSON: all but the draws that a posterior needs; the same for every seed
    dims: dict[str, tuple[str, ...]]  # for each variable of `Block.draws`, its dimensions after the draw
    coords: dict[str, list[Any]]  # labels of those dimensions that have any
    iteration: int  # iterations done so far

    def advance(self, iterations: int) -> Block:
        """Run that many more iterations, or to the end of the schedule if that comes first."""

    def snapshot(self) -> dict[str, np.ndarray]:
        """A copy of the whole state, random generator included, that `numpy.savez` can hold unpickled."""

    def restore(self, snapshot: Mapping[str, np.ndarray]) -> None:
        """Continue from a snapshot of a chain that was started with the same arguments."""


@runtime_checkable
class Sampler(Protocol):
    """An MCMC method, whose chains a study runs as separate tasks and whose draws it stores."""

    def compile(self) -> None:
        """Fill this machine's kernel cache, so that workers do not all compile at once."""

    def start(self, X: pd.DataFrame, y: np.ndarray, schedule: Schedule, seed: int) -> Chain: ...

    def posterior(self, context: Mapping[str, Any], draws: Mapping[str, np.ndarray]) -> "Posterior":
        """The posterior of the given draws. Their first axis is the draw; chains are concatenated."""

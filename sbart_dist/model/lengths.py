"""The rule of `mcmc=auto`: climb a ladder of chain lengths until the density's diagnostics meet their targets.

Each rung continues the chains of the one below. Nothing here looks at a clock, so a run can be repeated exactly.
"""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from sbart_dist.errors import InputError
from sbart_dist.model.interface import Schedule

AUTO = "auto"

# (warm-up, thin). The sampler tunes itself during the first warm-up; later ones only discard more.
_RUNGS = ((500, 1), (600, 2), (800, 3), (1200, 5), (1800, 8), (2700, 12), (4000, 18), (6000, 27), (9000, 40))
_JUDGED_DRAWS = 1000
_BUDGET = 10_000  # iterations of one chain, for up to _SMALL_TABLE rows; then it falls as 1 / sqrt(rows)
_SMALL_TABLE = 1000
TARGET_RHAT = 1.04
TARGET_ESS = 250.0

Verdict = Literal["converged", "budget", "fixed"]


@dataclass(frozen=True)
class Rung:
    """One length of the chains. `schedule` is what to report, and `to_run` what a sampler is started with."""

    schedule: Schedule
    tuning: int  # the warm-up that the sampler knows of
    inherited: tuple[int, ...] = ()  # the iterations of the draws that are taken over from the rung below

    @property
    def to_run(self) -> Schedule:
        """Restored from the end of the rung below and run out, it keeps just the draws that this rung lacks."""
        thin = self.schedule.thin
        return Schedule(self.tuning, (self.schedule.iterations - self.tuning) // thin, thin)

    @property
    def kept(self) -> np.ndarray:
        """The iteration of each draw, counted from 1."""
        iterations = self.schedule.warmup + self.schedule.thin * np.arange(1, self.schedule.draws + 1)
        iterations[: len(self.inherited)] = self.inherited
        return iterations

    def reused(self, below: Self) -> np.ndarray:
        """Which draws of the rung below are the first draws of this one."""
        return np.flatnonzero(np.isin(below.kept, self.kept))

    def with_draws(self, draws: int) -> Self:
        return replace(self, schedule=replace(self.schedule, draws=draws))


@dataclass(frozen=True)
class Lengths:
    """An `mcmc` config without its `chains`. Lengths that are given make a ladder of one rung."""

    warmup: int | str = AUTO
    draws: int = _JUDGED_DRAWS
    thin: int | str = AUTO
    target_rhat: float = TARGET_RHAT
    target_ess: float = TARGET_ESS
    max_iterations: int | None = None  # of one chain; None sets it by the number of rows

    def __post_init__(self) -> None:
        self._given()
        for name, least in (("target_rhat", 1), ("target_ess", 0), ("max_iterations", 0)):
            value = getattr(self, name)
            is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
            if not (is_number and least < value < math.inf) and (name, value) != ("max_iterations", None):
                raise InputError(f"{name} must be a number above {least}, not {value!r}")

    @classmethod
    def of(cls, config: Mapping[str, Any]) -> Self:
        """From any mapping that holds some of the fields."""
        return cls(**{name: config[name] for name in cls.__dataclass_fields__ if name in config})

    @property
    def is_auto(self) -> bool:
        """More draws lengthen the rung where the climb stops. Fewer are too few to judge by."""
        return self.warmup == self.thin == AUTO and self.draws >= _JUDGED_DRAWS

    def ladder(self, rows: int) -> list[Rung]:
        """The rungs within the budget, and always the first."""
        if not self.is_auto:
            return [Rung(self._given(), self._given().warmup)]
        budget = self.max_iterations or _BUDGET * min(1, math.sqrt(_SMALL_TABLE / rows))
        tuning, thin = _RUNGS[0]
        rungs = [Rung(Schedule(tuning, _JUDGED_DRAWS, thin), tuning)]
        for warmup, thin in _RUNGS[1:]:
            rung = _above(rungs[-1], warmup, thin)
            if rung.schedule.iterations > budget:
                break
            rungs.append(rung)
        return rungs

    def verdict(self, diagnostics: Mapping[str, float], is_last: bool) -> Verdict | None:
        """Why to stop at a rung whose draws have these `density_diagnostics`, or None to climb on."""
        if not self.is_auto:
            return "fixed"
        if diagnostics["median_rhat"] <= self.target_rhat and diagnostics["ess"] >= self.target_ess:
            return "converged"
        return "budget" if is_last else None

    def describe(self, verdict: Verdict, schedule: Schedule) -> str:
        targets = f"median R-hat at most {self.target_rhat:g} and ESS at least {self.target_ess:g}"
        length = f"{schedule.iterations:,} iterations (warm-up {schedule.warmup:,}, thin {schedule.thin})"
        return {
            "converged": f"The chains met their targets, {targets}, and ran {length}.",
            "budget": f"The budget ended before the chains met their targets, {targets}. They ran {length}.",
            "fixed": f"The chains ran {length}.",
        }[verdict]

    def _given(self) -> Schedule:
        lengths: dict[str, Any] = {"warmup": self.warmup, "draws": self.draws, "thin": self.thin}
        return Schedule(**{name: n for name, n in lengths.items() if name == "draws" or n != AUTO})


def _above(below: Rung, warmup: int, thin: int) -> Rung:
    """Where it wants an iteration that is past, it takes the next one that was kept."""
    warmup -= (warmup - below.tuning) % thin
    even = Rung(Schedule(warmup, _JUDGED_DRAWS, thin), below.tuning)
    past = even.kept[even.kept <= below.schedule.iterations]
    # Two may fall in one gap of the rung below. The earlier then steps back to the draw before.
    places = np.searchsorted(below.kept, past) - np.arange(len(past))
    places = np.minimum.accumulate(places[::-1])[::-1] + np.arange(len(past))
    return replace(even, inherited=tuple(below.kept[places].tolist()))

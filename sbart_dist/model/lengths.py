"""How long chains are to be: a given length or, under `mcmc=auto`, preset lengths that each extend the last.

Nothing here looks at a clock, so a run can be repeated exactly.
"""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from sbart_dist.errors import InputError
from sbart_dist.model.convergence import is_trusted
from sbart_dist.model.interface import Schedule

AUTO = "auto"

# (warm-up, thin). The sampler tunes itself during the first warm-up; later ones only discard more.
_PRESETS = (
    (500, 1),
    (600, 2),
    (800, 3),
    (1200, 5),
    (1800, 8),
    (2700, 12),
    (4000, 18),
    (6000, 27),
    (9000, 40),
)
_JUDGED_DRAWS = 1000
_MOST_ITERATIONS = 10_000  # of one chain, unless max_iterations allows more
_ROW_ITERATIONS = 1_500_000  # the default budget of one chain, as rows times iterations
_SMALL_TABLE = 1000  # with a target given, the budget falls past this many rows, as 1 / sqrt(rows)
TARGET_RHAT = 1.04  # these stand in for one target, if only the other is given
TARGET_ESS = 250.0

Verdict = Literal["converged", "budget", "fixed"]


@dataclass(frozen=True)
class ChainLength:
    """Where a chain ends, and which of its iterations it keeps as draws."""

    schedule: Schedule
    longest: Schedule | None = None  # of a preset: the first warm-up, then every iteration up to the budget
    inherited: tuple[int, ...] = ()  # the iterations of the draws that are reused from the preset before

    @property
    def to_run(self) -> Schedule:
        """What a sampler is started with. It is the same for all presets, so that one chain serves them all."""
        if self.longest is None:
            return self.schedule
        return replace(
            self.longest, draws=max(self.longest.draws, self.schedule.iterations - self.longest.warmup)
        )

    @property
    def kept(self) -> np.ndarray:
        """The iteration of each draw, counted from 1."""
        iterations = self.schedule.warmup + self.schedule.thin * np.arange(1, self.schedule.draws + 1)
        iterations[: len(self.inherited)] = self.inherited
        return iterations

    def with_draws(self, draws: int) -> Self:
        return replace(self, schedule=replace(self.schedule, draws=draws))


@dataclass(frozen=True)
class Lengths:
    """An `mcmc` config without its `chains`."""

    warmup: int | str = AUTO
    draws: int = _JUDGED_DRAWS
    thin: int | str = AUTO
    target_rhat: float | None = None  # with neither target, chains stop once there is nothing to warn of
    target_ess: float | None = None
    max_iterations: int | None = None  # of one chain; None sets it by the number of rows

    def __post_init__(self) -> None:
        self._given()
        for name, least in (("target_rhat", 1), ("target_ess", 0), ("max_iterations", 0)):
            value = getattr(self, name)
            is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
            if not (is_number and least < value < math.inf) and value is not None:
                raise InputError(f"{name} must be a number above {least}, not {value!r}")

    @classmethod
    def of(cls, config: Mapping[str, Any]) -> Self:
        """From any mapping that holds some of the fields."""
        return cls(**{name: config[name] for name in cls.__dataclass_fields__ if name in config})

    @property
    def is_auto(self) -> bool:
        """More draws lengthen the preset at which the chains stop. Fewer are too few to judge by."""
        return self.warmup == self.thin == AUTO and self.draws >= _JUDGED_DRAWS

    def presets(self, rows: int) -> list[ChainLength]:
        """Those within the budget, and always the first. A given length is the only one."""
        if not self.is_auto:
            return [ChainLength(self._given())]
        budget = self.max_iterations or min(self._budget(rows), _MOST_ITERATIONS)
        tuning, thin = _PRESETS[0]
        presets = [ChainLength(Schedule(tuning, _JUDGED_DRAWS, thin))]
        for warmup, thin in _PRESETS[1:]:
            schedule = Schedule(warmup - (warmup - tuning) % thin, _JUDGED_DRAWS, thin)
            if schedule.iterations > budget:
                break
            presets.append(_extended(presets[-1], schedule))
        longest = Schedule(tuning, presets[-1].schedule.iterations - tuning, 1)
        return [replace(preset, longest=longest) for preset in presets]

    def verdict(self, diagnostics: Mapping[str, float], is_last: bool) -> Verdict | None:
        """Why to stop at a preset whose draws have these `density_diagnostics`, or None to go on."""
        if not self.is_auto:
            return "fixed"
        if self._targets is None:
            is_met = is_trusted(diagnostics)
        else:
            is_met = diagnostics["median_rhat"] <= self._targets[0] and diagnostics["ess"] >= self._targets[1]
        return "converged" if is_met else "budget" if is_last else None

    def describe(self, verdict: str | None, schedule: Schedule) -> str:
        targets = "a small Monte Carlo error in both predictions and bands"
        if self._targets is not None:
            targets = "median R-hat at most {:g} and ESS at least {:g}".format(*self._targets)
        length = f"{schedule.iterations:,} iterations (warm-up {schedule.warmup:,}, thin {schedule.thin})"
        if verdict == "converged":
            return f"The chains met their targets, {targets}, and ran {length}."
        return f"The budget ended before the chains met their targets, {targets}. They ran {length}."

    @property
    def _targets(self) -> tuple[float, float] | None:
        if self.target_rhat is None and self.target_ess is None:
            return None
        return self.target_rhat or TARGET_RHAT, self.target_ess or TARGET_ESS

    def _budget(self, rows: int) -> float:
        """Whoever names a target wants it met, and will wait longer."""
        if self._targets is None:
            return _ROW_ITERATIONS / rows
        return _MOST_ITERATIONS * math.sqrt(_SMALL_TABLE / rows)

    def _given(self) -> Schedule:
        lengths: dict[str, Any] = {"warmup": self.warmup, "draws": self.draws, "thin": self.thin}
        return Schedule(**{name: n for name, n in lengths.items() if name == "draws" or n != AUTO})


def _extended(shorter: ChainLength, schedule: Schedule) -> ChainLength:
    """Reuse the shorter run's draws. For an iteration that it did not keep, use the next one that it kept."""
    wanted = ChainLength(schedule).kept
    past = wanted[wanted <= shorter.schedule.iterations]
    # Two may fall between the same two kept draws. The earlier then steps back to the draw before.
    places = np.searchsorted(shorter.kept, past) - np.arange(len(past))
    places = np.minimum.accumulate(places[::-1])[::-1] + np.arange(len(past))
    return ChainLength(schedule, inherited=tuple(shorter.kept[places].tolist()))

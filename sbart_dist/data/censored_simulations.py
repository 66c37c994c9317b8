"""Lifetimes whose training rows are censored. Held-out rows are exact, so every metric applies."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from sbart_dist.data.sources import Dataset, Simulation
from sbart_dist.errors import InputError


class CensoredSimulation(Simulation):
    """Each row is followed for a time that is uniform up to `follow_up`.

    With `visit_gap`, it is inspected only that often, from a random start, so its event lies between two visits.
    """

    def __init__(self, follow_up: float = 12.0, visit_gap: float | None = None, **sizes: int) -> None:
        super().__init__(**sizes)
        for name, value in (("follow_up", follow_up), ("visit_gap", 1 if visit_gap is None else visit_gap)):
            if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < np.inf:
                raise InputError(f"data.{name} must be a positive number, not {value!r}")
        self.follow_up, self.visit_gap = follow_up, visit_gap

    def load(self, replication: int, seed: int) -> Dataset:
        data, rng = super().load(replication, seed), np.random.default_rng([seed, replication, 1])
        end, low, high = rng.uniform(0, self.follow_up, self.n), data.y, data.y
        if (gap := self.visit_gap) is not None:
            start = rng.uniform(0, gap, self.n)
            end, low = (
                start + gap * np.floor((time - start) / gap) for time in (np.maximum(end, start), data.y)
            )
            low, high = np.maximum(low, 0), low + gap
        return replace(data, y=np.where(data.y > end, end, low), y_upper=np.where(data.y > end, np.inf, high))


class WearOut(CensoredSimulation):
    """Weibull, with a log scale that is linear in x1 and x2: a Weibull regression is exactly right."""

    y_range = (0.0, 20.0)
    least_p = 2

    def sample(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self._distribution(*x[:, :2].T).rvs(len(x), random_state=rng)

    def density(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self._distribution(*x[:, :2].T[..., None]).pdf(y)

    @staticmethod
    def _distribution(x1: np.ndarray, x2: np.ndarray) -> Any:
        return stats.weibull_min(2.0, scale=np.exp(0.9 + x1 - 0.5 * x2))


class Bathtub(CensoredSimulation):
    """Early failures, whose share x1 sets, and later ones, whose time bends with x2. Hazards fall, rise and cross."""

    y_range = (0.0, 16.0)
    least_p = 2
    _EARLY = stats.gamma(3, scale=0.3)

    def sample(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        early, late = (part.rvs(len(x), random_state=rng) for part in (self._EARLY, self._late(x[:, 1])))
        return np.where(rng.random(len(x)) < 0.6 * x[:, 0], early, late)

    def density(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        share = 0.6 * x[:, :1]
        return share * self._EARLY.pdf(y) + (1 - share) * self._late(x[:, 1:2]).pdf(y)

    @staticmethod
    def _late(x2: np.ndarray) -> Any:
        return stats.lognorm(0.2, scale=3 + 4 * np.sin(np.pi * x2))

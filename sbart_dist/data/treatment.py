"""A simulation with a treatment, whose effects on the mean and on any quantile are known."""

import numpy as np
from scipy.special import expit

from sbart_dist.data.simulations import normal_density
from sbart_dist.data.sources import Simulation
from sbart_dist.errors import InputError

_SD, _SECOND_MODE = 0.5, 1.5


class Treatment(Simulation):
    """x1 is the treatment, 0 or 1. It raises y, more so as x2 grows, and adds a second mode above the first.

    The log odds of treatment are `confounding` times the centred outcome that is expected without it. So at 0 the
    treatment is random, and otherwise it goes to those who would have had a high y anyway.
    """

    y_range = (-5.0, 9.0)
    least_p = 4

    def __init__(
        self, n: int = 500, p: int = 5, n_test: int = 200, grid_points: int = 301, confounding: float = 0.0
    ) -> None:
        super().__init__(n, p, n_test, grid_points)
        if not isinstance(confounding, int | float) or not np.isfinite(confounding):
            raise InputError(f"data.confounding must be a number, not {confounding!r}")
        self.confounding = confounding

    def predictors(self, rows: int, rng: np.random.Generator, held_out: bool) -> np.ndarray:
        x = super().predictors(rows, rng, held_out)
        x[:, 0] = x[:, 0] < expit(self.confounding * _untreated_mean(x))
        return x

    def sample(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        mean, share = _mean_and_share(x)
        return rng.normal(mean + _SECOND_MODE * (rng.random(len(x)) < share), _SD)

    def density(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        mean, share = _mean_and_share(x)
        first, second = normal_density(y, mean, _SD), normal_density(y, mean + _SECOND_MODE, _SD)
        return first + share[:, None] * (second - first)


def _untreated_mean(x: np.ndarray) -> np.ndarray:
    return 2 * (x[:, 1] - 0.5) + np.sin(2 * np.pi * x[:, 2]) * x[:, 3]


def _mean_and_share(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the first mode, and of the second."""
    return _untreated_mean(x) + x[:, 0] * (0.25 + 0.5 * x[:, 1]), 0.25 * x[:, 0]

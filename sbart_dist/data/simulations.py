"""Simulations from the literature, with their true densities. Predictors beyond `least_p` are noise."""

import numpy as np
from scipy.special import expit, gammaln

from sbart_dist.data.sources import Simulation


def normal_density(y: np.ndarray, mean: np.ndarray, sd: np.ndarray | float) -> np.ndarray:
    """(rows, points), for a mean and sd per row."""
    sd = np.reshape(sd, (-1, 1))
    return np.exp(-0.5 * ((y - mean[:, None]) / sd) ** 2) / (sd * np.sqrt(2 * np.pi))


class Dunson(Simulation):
    """The paper's simulation: two normals whose weights and means move with x1."""

    y_range = (-1.0, 2.0)

    def sample(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        x1 = x[:, 0]
        first = rng.random(len(x)) < np.exp(-2 * x1)
        return np.where(first, rng.normal(x1, 0.1), rng.normal(x1**4, 0.2))

    def density(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        x1 = x[:, 0]
        weight = np.exp(-2 * x1)[:, None]
        return weight * normal_density(y, x1, 0.1) + (1 - weight) * normal_density(y, x1**4, 0.2)


class Orlandi(Simulation):
    """After the DR-BART study (arXiv 2112.12259): a curved trend plus normal or log-gamma noise."""

    y_range = (-16.0, 7.0)

    def sample(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        trend, weight, mean, shape = self._parts(x[:, 0])
        normal = rng.random(len(x)) < weight
        return trend + np.where(normal, rng.normal(mean, 0.3), np.log(rng.gamma(shape)))

    def density(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        trend, weight, mean, shape = self._parts(x[:, 0])
        noise = y - trend[:, None]
        log_gamma = np.exp(shape[:, None] * noise - np.exp(noise) - gammaln(shape)[:, None])
        return weight[:, None] * normal_density(noise, mean, 0.3) + (1 - weight[:, None]) * log_gamma

    @staticmethod
    def _parts(x1: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        trend = 5 * expit(15 * (x1 - 0.5)) - 4 * x1
        return trend, np.exp(-10 * (x1 - 0.8) ** 2), 1 + 2 * (x1 - 0.8), 0.5 + x1**2


class Friedman(Simulation):
    """Friedman's mean of x1 to x5, with normal noise whose spread grows with x6."""

    y_range = (-10.0, 40.0)
    least_p = 6

    def sample(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(*self._mean_and_sd(x))

    def density(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return normal_density(y, *self._mean_and_sd(x))

    @staticmethod
    def _mean_and_sd(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x1, x2, x3, x4, x5, x6 = x[:, :6].T
        return 10 * np.sin(np.pi * x1 * x2) + 20 * (x3 - 0.5) ** 2 + 10 * x4 + 5 * x5, 0.5 + 2 * x6


class Linear(Simulation):
    """The normal linear model, to which a flexible method should shrink."""

    y_range = (-3.0, 6.0)
    least_p = 2

    def sample(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(1 + 2 * x[:, 0] - x[:, 1], 0.5)

    def density(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return normal_density(y, 1 + 2 * x[:, 0] - x[:, 1], 0.5)

"""Simulations whose structure a smooth model can miss altogether. Predictors beyond `least_p` are noise."""

from abc import abstractmethod

import numpy as np

from sbart_dist.data.simulations import Dunson, normal_density
from sbart_dist.data.sources import Simulation


class ShiftedDunson(Dunson):
    """The paper's simulation, with linear effects of x2 to x4 added."""

    y_range = (-1.5, 3.5)
    least_p = 4

    def sample(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return super().sample(x, rng) + self._shift(x)

    def density(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return super().density(x, y - self._shift(x)[:, None])

    @staticmethod
    def _shift(x: np.ndarray) -> np.ndarray:
        return 0.4 * x[:, 1:4].sum(axis=1)


class NarrowModes(Simulation):
    """Three modes, a hundred of their sds apart, that x1 carries along."""

    y_range = (-0.5, 11.0)
    _CENTRES, _SD = (0.0, 5.0, 10.0), 0.05

    def sample(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(rng.choice(self._CENTRES, len(x)) + 0.5 * x[:, 0], self._SD)

    def density(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.mean(
            [normal_density(y, centre + 0.5 * x[:, 0], self._SD) for centre in self._CENTRES], axis=0
        )


class _NormalNoise(Simulation):
    _SD = 0.3

    @abstractmethod
    def mean(self, x: np.ndarray) -> np.ndarray: ...

    def sample(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(self.mean(x), self._SD)

    def density(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return normal_density(y, self.mean(x), self._SD)


class Season(_NormalNoise):
    """Eight years of a season, with a slight trend."""

    y_range = (-3.5, 4.5)

    def mean(self, x: np.ndarray) -> np.ndarray:
        return 0.8 * x[:, 0] + 2 * np.sin(16 * np.pi * x[:, 0])


class Parity(_NormalNoise):
    """The predictors are flags, and the mean is whether an odd number of the first four are set."""

    y_range = (-1.5, 3.5)
    least_p = 4

    def predictors(self, rows: int, rng: np.random.Generator, held_out: bool) -> np.ndarray:
        return super().predictors(rows, rng, held_out).round()

    def mean(self, x: np.ndarray) -> np.ndarray:
        return 2 * (x[:, :4].sum(axis=1) % 2)


class Parabolas(_NormalNoise):
    """Each of 45 predictors adds a parabola."""

    y_range = (8.0, 37.0)
    least_p = 45

    def mean(self, x: np.ndarray) -> np.ndarray:
        return 1.5 * np.square(2 * x[:, : self.least_p] - 1).sum(axis=1)

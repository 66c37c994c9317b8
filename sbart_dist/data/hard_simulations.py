"""Simulations with the features that make real outcomes awkward. Predictors beyond `least_p` are noise."""

from typing import Any

import numpy as np
from scipy import stats

from sbart_dist.data.simulations import normal_density
from sbart_dist.data.sources import Simulation


class Prices(Simulation):
    """Log-normal, over four orders of magnitude. x1 and x2 set the median, and x3 the spread."""

    y_range = (20.0, 2e7)
    least_p = 3

    def sample(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.lognormal(*self._log_mean_and_sd(x))

    def density(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        positive = np.where(y > 0, y, np.inf)
        return normal_density(np.log(positive), *self._log_mean_and_sd(x)) / positive

    def grid(self) -> np.ndarray:
        return np.geomspace(*self.y_range, self.grid_points)

    @staticmethod
    def _log_mean_and_sd(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return 6 + 6 * x[:, 0] + 2 * np.sin(np.pi * x[:, 1]), 0.3 + 0.5 * x[:, 2]


class Outliers(Simulation):
    """A strong mean of x1 and x2 with Student t noise, and 3% of rows off by a gross error."""

    y_range = (-120.0, 130.0)
    least_p = 2
    _SHARE, _ERROR_SD, _SCALE, _DF = 0.03, 30.0, 0.5, 3

    def sample(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        gross = rng.random(len(x)) < self._SHARE
        noise = self._SCALE * rng.standard_t(self._DF, len(x))
        return self._centre(x) + np.where(gross, rng.normal(0, self._ERROR_SD, len(x)), noise)

    def density(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        centre = self._centre(x)
        usual = stats.t.pdf(y, self._DF, centre[:, None], self._SCALE)
        return (1 - self._SHARE) * usual + self._SHARE * normal_density(y, centre, self._ERROR_SD)

    def grid(self) -> np.ndarray:
        ends = np.arcsinh((np.array(self.y_range) - 5) / 4)
        return 5 + 4 * np.sinh(np.linspace(ends[0], ends[1], self.grid_points))

    @staticmethod
    def _centre(x: np.ndarray) -> np.ndarray:
        return 6 * np.sin(np.pi * x[:, 0]) + 4 * x[:, 1]


class Skew(Simulation):
    """Skew-normal noise that leans left at low x1 and right at high x1, about a strong mean of x2 and x3."""

    y_range = (-7.0, 13.0)
    least_p = 3

    def sample(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self._distribution(*x[:, :3].T).rvs(len(x), random_state=rng)

    def density(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self._distribution(*x[:, :3].T[..., None]).pdf(y)

    @staticmethod
    def _distribution(x1: np.ndarray, x2: np.ndarray, x3: np.ndarray) -> Any:
        return stats.skewnorm(12 * (x1 - 0.5), loc=6 * x2 + 2 * np.sin(2 * np.pi * x3))


class Modes(Simulation):
    """One mode that parts into two as x1 grows, while x2 carries both along."""

    y_range = (-4.0, 8.0)
    least_p = 2
    _UPPER_SHARE, _SD = 0.4, 0.3

    def sample(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        lower, upper = self._modes(x)
        return rng.normal(np.where(rng.random(len(x)) < self._UPPER_SHARE, upper, lower), self._SD)

    def density(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        lower, upper = (normal_density(y, mode, self._SD) for mode in self._modes(x))
        return (1 - self._UPPER_SHARE) * lower + self._UPPER_SHARE * upper

    @staticmethod
    def _modes(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return 4 * x[:, 1] - 2 * x[:, 0], 4 * x[:, 1] + 2 * x[:, 0]


class Rounded(Simulation):
    """A gamma outcome recorded in whole numbers. The truth is its density before rounding."""

    y_range = (-2.0, 38.0)
    least_p = 2

    def sample(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return np.round(self._distribution(*x[:, :2].T).rvs(len(x), random_state=rng))

    def density(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self._distribution(*x[:, :2].T[..., None]).pdf(y)

    @staticmethod
    def _distribution(x1: np.ndarray, x2: np.ndarray) -> Any:
        return stats.gamma(4 + 6 * x1, scale=0.6 + 0.6 * x2)

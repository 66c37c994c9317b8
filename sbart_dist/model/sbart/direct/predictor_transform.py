"""Maps each predictor to a scale on which a straight line, or a smooth function, is a reasonable guess.

A skewed column gets a log-like transform. A wild value is clipped, so that it has no leverage. Past the training
range a column goes on growing, but ever more slowly.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from sbart_dist.model.posterior import evenly_spaced

_JUDGED_ROWS = 1000
_CENTRAL_LEVELS = (0.02, 0.98)
_LEAST_GAIN = 0.01  # in the correlation with normal scores, for a transform to be taken
_LOG_BONUS = 0.004  # a plain log keeps products and powers exact
_LEAST_FLAG_SD = 0.35  # or a rare flag would be huge where it is set


class PredictorTransform(NamedTuple):
    """asinh((x - origin) / knee), or x itself if the knee is 0; then damped outside a range, and standardised."""

    origin: float = 0.0
    knee: float = 0.0
    low: float = 0.0
    high: float = 0.0
    reach_below: float = 0.0  # how far past the range it keeps about its slope
    reach_above: float = 0.0
    mean: float = 0.0
    sd: float = 1.0

    @classmethod
    def untransformed(cls, x: np.ndarray) -> Self:
        return cls()._fitted(x)

    @classmethod
    def most_normal(cls, x: np.ndarray, zero: float) -> Self:
        """`zero` is where the column's own 0 lies."""
        sample = x[evenly_spaced(len(x), _JUDGED_ROWS)]
        low, high = _central_range(sample)
        if len(np.unique(sample)) < 3:
            return cls.untransformed(x)
        sample, span = np.clip(sample, low - 20 * (high - low), high + 20 * (high - low)), high - low
        least, most = max(sample.min(), low - span), min(sample.max(), high + span)
        options = {cls(): _LEAST_GAIN}
        for knee in span * np.array([0.001, 0.01, 0.03, 0.1, 0.3]):
            options |= {cls(least - knee, knee): 0.0, cls(most + knee, knee): 0.0}
        options |= {cls(float(np.median(sample)), knee * span): 0.0 for knee in (0.03, 0.1, 0.3)}
        if x.min() > zero:
            options[cls(zero, (x.min() - zero) / 8)] = _LOG_BONUS
        transformed = np.array(
            [np.clip(t := option._asinh(sample), *_outlier_limits(t)) for option in options]
        )
        fit = np.corrcoef(ndtri((rankdata(sample) - 0.5) / len(sample)), transformed)[0, 1:]
        return list(options)[np.argmax(fit + list(options.values()))]._fitted(x)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        t = self._asinh(x)
        inside = np.clip(t, self.low, self.high)
        reach = np.where(t < inside, self.reach_below, self.reach_above)
        return (inside + reach * np.arcsinh((t - inside) / np.maximum(reach, 1e-200)) - self.mean) / self.sd

    def _asinh(self, x: np.ndarray) -> np.ndarray:
        return np.arcsinh((x - self.origin) / self.knee) if self.knee else x

    def _fitted(self, x: np.ndarray) -> Self:
        t = self._asinh(x)
        inside = np.clip(t, *_outlier_limits(t))
        low, high = inside.min(), inside.max()
        reach = (high - low) / 2
        sd = (
            max(inside.std(), _LEAST_FLAG_SD * (high - low))
            if np.isin(t, (low, high)).all()
            else inside.std()
        )
        fields = (low, high, reach * (t.min() == low), reach * (t.max() == high), inside.mean(), sd or 1.0)
        return type(self)(float(self.origin), float(self.knee), *map(float, fields))


def _central_range(x: np.ndarray) -> tuple[float, float]:
    ordered, skip = np.sort(x), int(np.ceil(_CENTRAL_LEVELS[0] * len(x)))
    low, high = ordered[min(skip, len(x) - 1)], ordered[-1 - min(skip, len(x) - 1)]
    return (low, high) if low < high else (ordered[0], ordered[-1])


def _outlier_limits(x: np.ndarray) -> tuple[float, float]:
    low, high = _central_range(x)
    return 2 * low - high, 2 * high - low

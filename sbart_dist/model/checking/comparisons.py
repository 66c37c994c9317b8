"""Each statistic of the training data beside the same statistic of data simulated from the fit.

A statistic outside the simulated interval is "off". With many rows even a trifle is, so it is a "misfit" only
if it is outside by a margin that matters.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sbart_dist.model.checking.replicates import Replicates
from sbart_dist.model.outcomes.lattice import find_lattice
from sbart_dist.model.outcomes.observations import Observations

_INTERVAL = (0.005, 0.5, 0.995)
_LEVELS = (0.01, 0.05, 0.95, 0.99)
_COMMON_SHARE, _COMMON_ROWS, _MOST_COMMON = 0.02, 8, 6

# The margins that make a misfit.
_MEAN_ERRORS = 3  # standard errors of the sample's mean
_SPREAD_FACTOR = 1.25  # for the sd, and for a quantile's distance from the median
_EXTREME_FACTOR = 3  # for an extreme's distance from the median
_SHARE_MARGIN = 0.03
_IMPOSSIBLE_MARGIN = 0.01


class Comparison(NamedTuple):
    statistic: str
    kind: str  # "mean", "spread", "common", "impossible" or "pit"
    observed: float
    predicted: float
    lower: float
    upper: float
    verdict: str = "ok"  # or "off", "misfit" or "unsettled"
    value: float = np.nan  # of y, which a share is of, or which y does not pass

    def judged(self, is_misfit: bool) -> "Comparison":
        is_inside = self.lower <= self.observed <= self.upper
        return self._replace(verdict="misfit" if is_misfit else "ok" if is_inside else "off")

    def entries(self) -> list[float | str]:
        """As strict JSON."""
        numbers = np.nan_to_num([self.observed, self.predicted, self.lower, self.upper])
        return [*numbers.tolist(), self.verdict]

    @property
    def nearest(self) -> float:
        """The point of the interval that is nearest to what was observed."""
        return float(np.clip(self.observed, self.lower, self.upper))


class Comparisons:
    """The rows' weights sum to 1, and `counts` says how many observations each row is."""

    def __init__(self, rows: Observations, counts: np.ndarray, replicates: Replicates) -> None:
        self._rows, self._counts, self._weight, self._replicates = rows, counts, rows.weight, replicates
        self._median = float(self._quantiles(replicates.observed, [0.5]).mean())
        values, shares = rows.tally()
        self._lattice = find_lattice(values, shares * counts.sum())
        # Distances from the median start at this, as for counts they can be 0.
        self._unit = np.abs(rows.middle - self._median) @ self._weight + (
            self._lattice.step if self._lattice else 0
        )

    def mean(self) -> Comparison:
        """A few huge values can ruin the fit's mean and leave the interval plausible, so it is not the judge."""
        row = self._compare("mean", "mean", lambda y: y @ self._weight)
        row = row._replace(predicted=float(self._replicates.mean @ self._weight))
        error = np.median(np.linalg.norm((self._replicates.observed - row.observed) * self._weight, axis=1))
        return row.judged(abs(row.predicted - row.observed) > _MEAN_ERRORS * error)

    def sd(self) -> Comparison:
        def sd(y: np.ndarray) -> np.ndarray:
            scaled = np.clip((y - (y @ self._weight)[:, None]) / self._unit, -1e100, 1e100)
            return self._unit * np.sqrt(scaled**2 @ self._weight)

        row = self._compare("sd", "spread", sd)
        return row.judged(_factor(row.observed, row.nearest) > _SPREAD_FACTOR)

    def quantiles(self) -> Iterator[Comparison]:
        both = (self._replicates.observed, self._replicates.simulated)
        observed, simulated = (self._quantiles(y, _LEVELS) for y in both)
        for k, level in enumerate(_LEVELS):
            row = _comparison(f"{level:g} quantile", "spread", observed[k], simulated[k])
            yield row.judged(self._distance_factor(row.observed, row.nearest) > _SPREAD_FACTOR)

    def extreme(self, name: str, extreme: Callable[..., np.ndarray]) -> Comparison:
        """A tail that is far too heavy has an interval so wide that it holds anything, so its middle is judged."""
        row = self._compare(name, "spread", lambda y: extreme(y, axis=1))
        overshoots = abs(row.predicted - self._median) > abs(row.observed - self._median)
        factor = self._distance_factor(row.observed, row.predicted if overshoots else row.nearest)
        return row.judged(factor > _EXTREME_FACTOR)

    def common_values(self) -> Iterator[Comparison]:
        """If y is rounded, so are the simulated values: a continuous density may stand for a rounded y."""
        rows, lattice, simulated = self._rows, self._lattice, self._replicates.simulated
        rounded = simulated if lattice is None else lattice.nearest(simulated)
        values, shares = rows.tally()
        for k in np.argsort(-shares, kind="stable")[:_MOST_COMMON]:
            value = float(values[k])
            if shares[k] < _COMMON_SHARE or self._counts[rows.y == value].sum() < _COMMON_ROWS:
                continue
            is_on_lattice = lattice is not None and lattice.holds(values[k])
            observed, predicted = (
                np.isclose(y, value, rtol=1e-6, atol=1e-9 * self._unit) @ self._weight
                for y in (self._replicates.observed, rounded if is_on_lattice else simulated)
            )
            row = _comparison(f"share at {value:.10g}", "common", observed, predicted)._replace(value=value)
            yield row.judged(abs(row.observed - row.nearest) > _SHARE_MARGIN)

    def past_bound(self, bound: float, side: str) -> Comparison:
        """For a bound that no value is known to pass."""
        simulated = self._replicates.simulated
        shares = (simulated < bound if side == "below" else simulated > bound) @ self._weight
        row = _comparison(f"share {side} {bound:g}", "impossible", np.zeros(1), shares)
        return row._replace(value=bound).judged(row.lower > _IMPOSSIBLE_MARGIN)

    def fractions(self) -> Comparison:
        """For a y of whole numbers. A continuous density is a misfit only where they are few."""
        shares = (self._replicates.simulated % 1 != 0) @ self._weight
        row = _comparison("share of fractions", "impossible", np.zeros(1), shares)
        return row.judged(row.lower * self._rows.tally()[1].max() > 5 * _SHARE_MARGIN)

    def pit(self, rng: np.random.Generator) -> Comparison:
        """The Kolmogorov-Smirnov distance from the uniform distribution."""

        def distance(pit: np.ndarray) -> np.ndarray:
            order = np.argsort(pit, axis=1)
            weight = self._weight[order]
            gaps = np.take_along_axis(pit, order, axis=1) - (weight.cumsum(axis=1) - weight / 2)
            return np.abs(gaps).max(axis=1)

        uniform = rng.random(self._replicates.simulated.shape)
        row = _comparison("leave-one-out PIT", "pit", distance(self._replicates.pit[None]), distance(uniform))
        return row._replace(lower=0.0).judged(row.observed > row.upper + _SHARE_MARGIN)

    def _compare(self, name: str, kind: str, statistic: Callable[[np.ndarray], np.ndarray]) -> Comparison:
        return _comparison(
            name, kind, statistic(self._replicates.observed), statistic(self._replicates.simulated)
        )

    def _quantiles(self, y: np.ndarray, levels: tuple[float, ...] | list[float]) -> np.ndarray:
        """Weighted, of each data set: (levels, data sets). NumPy's would loop over them in Python."""
        order = np.argsort(y, axis=1)
        shares = self._weight[order].cumsum(axis=1)
        ranks = (shares / shares[:, -1:] < np.reshape(levels, (-1, 1, 1))).sum(axis=2)
        return np.take_along_axis(y, np.take_along_axis(order, ranks.T, axis=1), axis=1).T

    def _distance_factor(self, one: float, other: float) -> float:
        return _factor(abs(one - self._median) + self._unit, abs(other - self._median) + self._unit)


def _comparison(name: str, kind: str, observed: np.ndarray, simulated: np.ndarray) -> Comparison:
    lower, middle, upper = np.quantile(simulated, _INTERVAL).tolist()
    return Comparison(name, kind, float(np.median(observed)), middle, lower, upper)


def _factor(one: float, other: float) -> float:
    return max(one, other) / max(min(one, other), np.finfo(float).tiny)

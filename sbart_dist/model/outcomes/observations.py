"""What is known of each training row's y."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from sbart_dist.errors import InputError
from sbart_dist.model.outcomes.support import Support


@dataclass(frozen=True)
class Observations:
    """A row's value lies in [y, upper], and the row counts `weight` times."""

    y: np.ndarray
    upper: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, y: ArrayLike, upper: ArrayLike | None, weight: ArrayLike | None) -> Self:
        given = (y, y if upper is None else upper, np.ones(np.size(y)) if weight is None else weight)
        return cls(*(np.asarray(values, dtype=np.float64) for values in given))

    @cached_property
    def exact(self) -> np.ndarray:
        return self.y == self.upper

    @cached_property
    def middle(self) -> np.ndarray:
        """A finite value for each row."""
        low = np.where(np.isfinite(self.y), self.y, self.upper)
        return low / 2 + np.where(np.isfinite(self.upper), self.upper, low) / 2

    @property
    def look_like_lifetimes(self) -> bool:
        """Censored on the right, never negative, and reaching down towards 0."""
        return bool(np.isposinf(self.upper).any() and 0 <= self.y.min() < np.median(self.y) / 4)

    @property
    def look_like_concentrations(self) -> bool:
        """Censored on the left, at limits that are positive, and never measured as negative."""
        below_limit = np.isneginf(self.y)
        return bool(
            below_limit.any() and (self.upper[below_limit] > 0).all() and (self.y[~below_limit] >= 0).all()
        )

    def tally(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct exact values, increasing, and the total weight of each."""
        values, group = np.unique(self.y[self.exact], return_inverse=True)
        return values, np.bincount(group, self.weight[self.exact], len(values)).round(9)

    def check_within(self, lower: float | None, upper: float | None) -> None:
        if lower is not None and (self.upper < lower).any():
            raise InputError(f"y has {(self.upper < lower).sum()} values below lower={lower:g}")
        if upper is not None and (self.y > upper).any():
            raise InputError(f"y has {(self.y > upper).sum()} values above upper={upper:g}")
        if not np.isfinite(self.middle).all() or np.ptp(self.middle) == 0:
            raise InputError("y must be finite and hold at least two different values")

    def could_be(self, value: float) -> bool:
        """Whether the value lies strictly within a censored row's interval."""
        return bool(((self.y < value) & (value < self.upper)).any())

    def side(self, value: float) -> int:
        """1 if no row is known to be above the value, -1 if none is below, and else 0."""
        for side, near, far in ((1, self.y, self.upper), (-1, self.upper, self.y)):
            if np.where(np.isinf(far), side * near < side * value, side * far <= side * value).all():
                return side
        return 0

    def within_exact_range(self) -> Self:
        """With open ends closed at the extreme exact value, on a side where no row is known to pass it."""
        least, most = self.y[self.exact].min(), self.y[self.exact].max()
        y = np.maximum(self.y, least) if self.side(least) == -1 else self.y
        return type(self)(
            y, np.minimum(self.upper, most) if self.side(most) == 1 else self.upper, self.weight
        )

    def at_any(self, support: Support, values: Iterable[float]) -> np.ndarray:
        return self.exact & np.any([support.equal(self.y, value) for value in values], axis=0)

    def latent(self, support: Support) -> Self:
        """The intervals that hold the rows' latent values."""
        y = np.where(self.exact, np.clip(support.rounded(self.y), *support.ends), self.y)
        top = np.where(self.exact, y, self.upper)
        low, high = support.latent_below(y), support.latent_above(top)
        # A cell of a fine lattice is as good as a point, and an interval may lie between two values.
        is_point = self.exact & np.isfinite(low) & np.isfinite(high) & (not support.is_coarse)
        as_given = is_point | (low >= high) | (np.isinf(low) & np.isinf(high))
        low = np.where(np.isinf(self.y), self.y, np.where(as_given, support.to_latent(y), low))
        high = np.where(np.isinf(self.upper), self.upper, np.where(as_given, support.to_latent(top), high))
        if support.lower is not None:
            low = np.where((low <= support.lower) & (low < high), -np.inf, low)
        if support.upper is not None:
            high = np.where((high >= support.upper) & (low < high), np.inf, high)
        return type(self)(low, high, self.weight)

    def __getitem__(self, rows: np.ndarray) -> Self:
        return type(self)(self.y[rows], self.upper[rows], self.weight[rows])

"""Means with Student t intervals, for the scripts that compare methods on the same data."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import stats


class Estimate(NamedTuple):
    mean: float
    low: float
    high: float

    @classmethod
    def of(cls, values: pd.Series) -> Self:
        """The mean, with its 95% interval. One value, or an infinite one, bounds nothing."""
        values = values.dropna()
        if len(values) < 2 or not np.isfinite(values).all():
            return cls(values.mean(), -np.inf, np.inf)
        reach = stats.t.ppf(0.975, len(values) - 1) * values.sem()
        return cls(values.mean(), values.mean() - reach, values.mean() + reach)

    def exp(self) -> Self:
        return type(self)(*np.exp(self))

    def shown(self, decimals: int = 2) -> str:
        mean, low, high = (f"{value:,.{decimals}f}" for value in self)
        return f"{mean} [{low}, {high}]" if np.isfinite(self.high) else mean

"""How one predictor becomes columns of numbers: `Numeric` if it has an order, else `Categorical`."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sbart_dist.model.preprocessing.column_values import as_dates, as_numbers, label, labelled_codes

_ROWS_PER_SEGMENT = 64  # more knots would copy the sample's noise into the quantile transform
_SEGMENTS = (8, 32)
_MOST_DUMMIES = 100
IMPUTATIONS = 40  # values that an unknown one is averaged over
_MARGIN = 0.05  # of its range: new rows from the training distribution often pass it by a little
_LARGEST_SCORE = 1e6  # in standard deviations; keeps an extreme new value from overflowing single precision


class Design(NamedTuple):
    """Two views of the same (rows, columns), neither with a missing value."""

    unit: np.ndarray  # on [0, 1], for the trees
    standard: np.ndarray  # with mean 0 and variance 1 over the training rows, for the linear term


@dataclass(frozen=True)
class Numeric:
    """A column for the value, with the median where it is missing, and one to flag it if it ever was."""

    name: str
    kind: Literal["number", "date", "ordered"]
    knots: list[float]
    heights: list[float]  # where the quantile transform sends each knot
    median: float
    mean: float
    sd: float
    missing_share: float
    levels: list[str]  # of an ordered category, which is coded by rank
    typical: list[float] = field(default_factory=list)  # evenly spaced quantiles, to impute from

    @classmethod
    def fit(cls, name: str, kind: Literal["number", "date", "ordered"], column: pd.Series) -> Self:
        levels = [label(level) for level in column.cat.categories] if kind == "ordered" else []
        values = as_numbers(name, kind, column, levels)
        present = np.sort(values[~np.isnan(values)])
        shares = np.linspace(0, 1, np.clip(len(present) // _ROWS_PER_SEGMENT, *_SEGMENTS) + 1)
        knots, tie = np.unique(
            present[(shares * (len(present) - 1)).round().astype(int)], return_inverse=True
        )
        heights = np.bincount(tie, shares) / np.bincount(tie)
        heights = (heights - heights[0]) / (np.ptp(heights) or 1.0)
        median = float(present[len(present) // 2])
        size = float(np.abs(knots).max()) or 1.0  # squares of the raw values could overflow
        filled = np.where(np.isnan(values), median, values) / size
        mean, sd = float(filled.mean()) * size, float(filled.std()) * size
        missing_share = 1 - len(present) / len(values)
        typical = present[_quantile_indices(len(present))].tolist()
        return cls(
            name, kind, knots.tolist(), heights.tolist(), median, mean, sd, missing_share, levels, typical
        )

    @property
    def columns(self) -> list[str]:
        return [self.name] * (len(self.knots) > 1) + [f"{self.name} is missing"] * (self.missing_share > 0)

    def encode(self, column: pd.Series) -> Design:
        values = as_numbers(self.name, self.kind, column, self.levels)
        missing = np.isnan(values)
        filled = np.where(missing, self.median, values)
        unit, standard = [], []
        if len(self.knots) > 1:
            unit.append(np.interp(filled, self.knots, self.heights))
            standard.append(np.clip((filled - self.mean) / self.sd, -_LARGEST_SCORE, _LARGEST_SCORE))
        if self.missing_share > 0:
            unit.append(missing.astype(np.float64))
            standard.append(_standardise_flags(unit[-1], self.missing_share))
        shape = (len(unit), len(values))
        return Design(np.reshape(unit, shape).T, np.reshape(standard, shape).T)

    def plain(self, column: pd.Series) -> np.ndarray | pd.Categorical:
        return self._as_plain(as_numbers(self.name, self.kind, column, self.levels))

    def unknown(self, column: pd.Series) -> np.ndarray:
        """Where a value is missing, though training never showed what that means."""
        return np.isnan(as_numbers(self.name, self.kind, column, self.levels)) & (self.missing_share == 0)

    def impute(self, column: pd.Series, choice: np.ndarray) -> np.ndarray | pd.Categorical:
        """As `plain`, with each unknown value replaced by the quantile that `choice` indexes."""
        values = as_numbers(self.name, self.kind, column, self.levels)
        return self._as_plain(np.where(self.unknown(column), np.array(self.typical)[choice], values))

    def normal_scores(self, column: pd.Series) -> np.ndarray:
        """Roughly, and NaN where a value is missing."""
        values = as_numbers(self.name, self.kind, column, self.levels)
        rank = (
            np.searchsorted(self.typical, values, "left") + np.searchsorted(self.typical, values, "right")
        ) / 2
        return np.where(np.isnan(values), np.nan, ndtri((rank + 0.5) / (IMPUTATIONS + 1)))

    def outside(self, column: pd.Series) -> np.ndarray:
        """Where a value is past the training range by more than a small margin."""
        values, knots = as_numbers(self.name, self.kind, column, self.levels), np.array(self.knots)
        if len(knots) == 1:
            return np.zeros(len(values), bool)
        margins = np.minimum(np.diff(knots)[[0, -1]], _MARGIN * np.ptp(knots))
        return (values < knots[0] - margins[0]) | (values > knots[-1] + margins[1])

    def _as_plain(self, values: np.ndarray) -> np.ndarray | pd.Categorical:
        if self.kind == "ordered":
            return pd.Categorical.from_codes(
                np.nan_to_num(values, nan=-1).astype(int), self.levels, ordered=True
            )
        return as_dates(values) if self.kind == "date" else values

    def surprises(self, column: pd.Series) -> list[str]:
        missing = np.isnan(as_numbers(self.name, self.kind, column, self.levels))
        unseen = missing & column.notna().to_numpy() if self.kind == "ordered" else np.zeros_like(missing)
        notes = _unseen_notes(self.name, column[unseen], "a missing value")
        if self.missing_share == 0 and (missing & ~unseen).any():
            note = f"Column {self.name!r} has missing values, which it did not have in the training data"
            how = "predictions average over its training values" if self.typical else "its median is imputed"
            notes.append(f"{note}; {how}.")
        return notes

    def describe_range(self) -> str:
        low, high = (np.asarray(self._as_plain(np.array(self.knots)[[0, -1]]))).tolist()
        return f"{low:.6g} to {high:.6g}" if self.kind == "number" else f"{low} to {high}"


@dataclass(frozen=True)
class Categorical:
    """A dummy for each level but the commonest. Missing is a level, and rare levels share one dummy."""

    name: str
    levels: list[str | None]  # commonest first; None is missing
    rare: list[str | None]
    shares: list[float]  # of the rows, for each dummy
    kind: Literal["category"] = "category"

    @classmethod
    def fit(cls, name: str, column: pd.Series) -> Self:
        labels = _labels(column)
        counts = Counter(labels.tolist())
        ranked = sorted(counts, key=lambda level: (-counts[level], level or ""))
        kept = min(max(sum(counts[level] > 1 for level in ranked), 1), _MOST_DUMMIES)
        if len(ranked) == kept + 1:
            kept += 1
        levels, rare = ranked[:kept], ranked[kept:]
        sizes = [counts[level] for level in levels[1:]] + [sum(counts[level] for level in rare)] * bool(rare)
        return cls(name, levels, rare, [size / len(labels) for size in sizes])

    @property
    def columns(self) -> list[str]:
        names = [
            f"{self.name} is missing" if level is None else f"{self.name}={level}" for level in self.levels
        ]
        return names[1:] + [f"{self.name} is rare"] * bool(self.rare)

    def encode(self, column: pd.Series) -> Design:
        position = self._positions(column)
        shares = np.array(self.shares)
        unit = (position[:, None] == np.arange(1, len(shares) + 1)).astype(np.float64)
        unit[position < 0] = shares
        return Design(unit, _standardise_flags(unit, shares))

    def plain(self, column: pd.Series) -> pd.Categorical:
        return pd.Categorical(_labels(column))

    def unknown(self, column: pd.Series) -> np.ndarray:
        return self._positions(column) < 0

    def impute(self, column: pd.Series, choice: np.ndarray) -> pd.Categorical:
        """A new level is like any of the known ones. A missing one is more likely a common one."""
        known = np.array([*self.levels, *self.rare], dtype=object)
        shares = np.r_[1 - sum(self.shares), self.shares]
        if self.rare:
            shares = np.r_[shares[:-1], np.full(len(self.rare), shares[-1] / len(self.rare))]
        by_share = np.searchsorted(np.cumsum(shares), (np.arange(IMPUTATIONS) + 0.5) / IMPUTATIONS)
        imputed = known[np.where(column.isna(), by_share[choice], _quantile_indices(len(known))[choice])]
        return pd.Categorical(np.where(self.unknown(column), imputed, _labels(column)))

    def surprises(self, column: pd.Series) -> list[str]:
        return _unseen_notes(self.name, column[self.unknown(column)], "an average of the known ones")

    def _positions(self, column: pd.Series) -> np.ndarray:
        """0 for the commonest level, k for the kth dummy and -1 for a level that training never saw."""
        known = dict.fromkeys(self.rare, len(self.levels)) | {level: k for k, level in enumerate(self.levels)}
        codes, labels = labelled_codes(column)
        return np.array([known.get(level, -1) for level in labels])[codes]


def _labels(column: pd.Series) -> np.ndarray:
    codes, labels = labelled_codes(column)
    return np.array(labels, dtype=object)[codes]


def _quantile_indices(count: int) -> np.ndarray:
    return ((np.arange(IMPUTATIONS) + 0.5) * count / IMPUTATIONS).astype(int)


def _standardise_flags(flags: np.ndarray, share: float | np.ndarray) -> np.ndarray:
    return (flags - share) / np.sqrt(share * (1 - share))


def _unseen_notes(name: str, unseen: pd.Series, treatment: str) -> list[str]:
    values = ["missing" if pd.isna(value) else repr(label(value)) for value in unseen.drop_duplicates()[:4]]
    shown = ", ".join(values[:3]) + (", ..." if len(values) > 3 else "")
    note = f"Column {name!r} has levels that the training data did not ({shown})"
    return [f"{note}; each is taken as {treatment}."] if values else []

"""How one predictor becomes columns of numbers: `Numeric` if it has an order, else `Categorical`."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np
import pandas as pd

from sbart_dist.errors import InputError

_ROWS_PER_SEGMENT = 64  # more knots would copy the sample's noise into the quantile transform
_SEGMENTS = (8, 32)
_MOST_DUMMIES = 100
_FARTHEST = 1e6  # in standard deviations; keeps a wild new value from overflowing single precision
_EPOCH = np.datetime64(0, "ms")  # nanoseconds would not reach 9999-12-31, a database's "never"
_MILLISECONDS_PER_DAY = 86_400_000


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

    @classmethod
    def fit(cls, name: str, kind: Literal["number", "date", "ordered"], column: pd.Series) -> Self:
        levels = [label(level) for level in column.cat.categories] if kind == "ordered" else []
        values = _as_numbers(name, kind, column, levels)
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
        return cls(name, kind, knots.tolist(), heights.tolist(), median, mean, sd, missing_share, levels)

    @property
    def columns(self) -> list[str]:
        return [self.name] * (len(self.knots) > 1) + [f"{self.name} is missing"] * (self.missing_share > 0)

    def encode(self, column: pd.Series) -> Design:
        values = _as_numbers(self.name, self.kind, column, self.levels)
        missing = np.isnan(values)
        filled = np.where(missing, self.median, values)
        unit, standard = [], []
        if len(self.knots) > 1:
            unit.append(np.interp(filled, self.knots, self.heights))
            standard.append(np.clip((filled - self.mean) / self.sd, -_FARTHEST, _FARTHEST))
        if self.missing_share > 0:
            unit.append(missing.astype(np.float64))
            standard.append(_standardise_flags(unit[-1], self.missing_share))
        shape = (len(unit), len(values))
        return Design(np.reshape(unit, shape).T, np.reshape(standard, shape).T)

    def plain(self, column: pd.Series) -> np.ndarray | pd.Categorical:
        values = _as_numbers(self.name, self.kind, column, self.levels)
        if self.kind == "ordered":
            return pd.Categorical.from_codes(np.nan_to_num(values, nan=-1).astype(int), self.levels)
        return (
            (values * _MILLISECONDS_PER_DAY).round().astype(_EPOCH.dtype) if self.kind == "date" else values
        )

    def surprises(self, column: pd.Series) -> list[str]:
        missing = np.isnan(_as_numbers(self.name, self.kind, column, self.levels))
        unseen = missing & column.notna().to_numpy() if self.kind == "ordered" else np.zeros_like(missing)
        notes = [_unseen_note(self.name, column[unseen], "a missing value")] if unseen.any() else []
        if self.missing_share == 0 and (missing & ~unseen).any():
            notes.append(
                f"Column {self.name!r} has missing values, which it did not have in the training data; "
                "its training median stands in for them."
            )
        return notes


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
        codes, labels = labelled_codes(column)
        counts: dict[str | None, int] = {}
        for level, count in zip(labels, np.bincount(codes, minlength=len(labels)).tolist(), strict=True):
            counts[level] = counts.get(level, 0) + count
        ranked = sorted(filter(counts.get, counts), key=lambda level: (-counts[level], level or ""))
        kept = min(max(sum(counts[level] > 1 for level in ranked), 1), _MOST_DUMMIES)
        if len(ranked) == kept + 1:
            kept += 1
        levels, rare = ranked[:kept], ranked[kept:]
        sizes = [counts[level] for level in levels[1:]] + [sum(counts[level] for level in rare)] * bool(rare)
        return cls(name, levels, rare, [size / len(codes) for size in sizes])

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
        codes, labels = labelled_codes(column)
        return pd.Categorical(np.array(labels, dtype=object)[codes])

    def surprises(self, column: pd.Series) -> list[str]:
        unseen = self._positions(column) < 0
        return (
            [_unseen_note(self.name, column[unseen], "an average of the known ones")] if unseen.any() else []
        )

    def _positions(self, column: pd.Series) -> np.ndarray:
        """0 for the commonest level, k for the kth dummy and -1 for a level that training never saw."""
        known = dict.fromkeys(self.rare, len(self.levels)) | {level: k for k, level in enumerate(self.levels)}
        codes, labels = labelled_codes(column)
        return np.array([known.get(level, -1) for level in labels])[codes]


def label(value: object) -> str:
    """A category's name. 1, 1.0 and "1" are one level, as a missing value turns integers into floats."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def labelled_codes(column: pd.Series) -> tuple[np.ndarray, list[str | None]]:
    """Each row's index into a list of labels, whose last is None for missing."""
    codes, values = pd.factorize(column)
    return np.where(codes < 0, len(values), codes), [*map(label, values), None]


def _as_numbers(name: str, kind: str, column: pd.Series, levels: list[str]) -> np.ndarray:
    if kind == "ordered":
        rank: dict[str | None, int] = {level: k for k, level in enumerate(levels)}
        codes, labels = labelled_codes(column)
        return np.array([rank.get(level, np.nan) for level in labels], dtype=np.float64)[codes]
    values = _days(name, column) if kind == "date" else _floats(name, column)
    if np.isinf(values).any():
        row = f"{column.index.name or 'row'} {column.index[np.isinf(values).argmax()]}"
        raise InputError(f"column {name!r} holds an infinite value, at {row}; correct it or leave it empty")
    return values


def _floats(name: str, column: pd.Series) -> np.ndarray:
    if column.dtype.kind == "m":
        column = column.dt.total_seconds()
    elif column.dtype.kind not in "biuf":
        numbers = pd.to_numeric(column.astype(object), errors="coerce")
        _refuse_unread(name, column, numbers, "number")
        column = numbers
    return column.to_numpy(dtype=np.float64, na_value=np.nan)


def _days(name: str, column: pd.Series) -> np.ndarray:
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    source = column if column.dtype.kind == "M" else column.astype(object).map(str, na_action="ignore")
    dates = pd.to_datetime(source, errors="coerce", format="ISO8601", utc=True)
    _refuse_unread(name, column, dates, "date like 2024-12-31, in the range that pandas holds")
    return (dates.dt.tz_localize(None).to_numpy().astype(_EPOCH.dtype) - _EPOCH) / np.timedelta64(1, "D")


def _refuse_unread(name: str, column: pd.Series, read: pd.Series, what: str) -> None:
    unread = column[read.isna().to_numpy() & column.notna().to_numpy()]
    if len(unread):
        raise InputError(
            f"column {name!r} holds {str(unread.iloc[0])!r} at row {unread.index[0]}, which is not a {what}"
        )


def _standardise_flags(flags: np.ndarray, share: float | np.ndarray) -> np.ndarray:
    return (flags - share) / np.sqrt(share * (1 - share))


def _unseen_note(name: str, unseen: pd.Series, treatment: str) -> str:
    values = ["missing" if pd.isna(value) else repr(label(value)) for value in unseen.drop_duplicates()[:4]]
    shown = ", ".join(values[:3]) + (", ..." if len(values) > 3 else "")
    return (
        f"Column {name!r} has levels that the training data did not ({shown}); each is taken as {treatment}."
    )

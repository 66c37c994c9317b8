"""A column's cells as floats or as labels, whatever their dtype."""

import numpy as np
import pandas as pd

from sbart_dist.errors import InputError

_EPOCH = np.datetime64(0, "ms")  # nanoseconds would not reach 9999-12-31, a database's "never"
_MILLISECONDS_PER_DAY = 86_400_000


def label(value: object) -> str:
    """A category's name. 1, 1.0 and "1" are one level, as a missing value turns integers into floats."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def labelled_codes(column: pd.Series) -> tuple[np.ndarray, list[str | None]]:
    """Each row's index into a list of labels, whose last is None for missing."""
    codes, values = pd.factorize(column)
    return np.where(codes < 0, len(values), codes), [*map(label, values), None]


def as_numbers(name: str, kind: str, column: pd.Series, levels: list[str]) -> np.ndarray:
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


def as_dates(days: np.ndarray) -> np.ndarray:
    return (days * _MILLISECONDS_PER_DAY).round().astype(_EPOCH.dtype)

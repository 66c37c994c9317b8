"""Whether an outcome can have a conditional density, checked before any sampling."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sbart_dist.errors import InputError

LEAST_ROWS = 10

_WIDEST = 1e100
_OUTLIER_DISTANCE = 1000  # times the width of the middle 90% of y
_REFUSED_MASS = 0.2
_NOTED_MASS = 0.03
_SPIKE = 10  # a point mass is this many times as common as the values around it
_FINE_LATTICE = 200  # with more steps than this, rounding cannot account for a common value
_LIMIT_FAULT = "is a limit (keep such rows as censored: for <0.5, give y=-inf and y_upper=0.5)"


class Outcome(NamedTuple):
    values: np.ndarray  # of the kept rows
    kept: np.ndarray  # for each row given, whether it has a value
    notes: list[str]


class CheckedRows(NamedTuple):
    values: np.ndarray
    upper: np.ndarray | None  # None if every kept row is exact
    weight: np.ndarray | None  # None if every kept row has weight 1
    kept: np.ndarray
    notes: list[str]


def checked_outcome(
    y: Any,
    name: str = "y",
    lower: float | None = None,
    upper: float | None = None,
    allow_masses: bool = False,
) -> Outcome:
    """The values of y that are not missing, or an `InputError` that names the column and the cause."""
    column = y if isinstance(y, pd.Series) else pd.Series(y)
    rows = checked_rows(column.rename(name), None, None, (lower, upper), allow_masses)
    return Outcome(rows.values, rows.kept, rows.notes)


def checked_rows(
    y: pd.Series,
    y_upper: pd.Series | None,
    weight: pd.Series | None,
    bounds: tuple[float | None, float | None],
    allow_masses: bool,
) -> CheckedRows:
    """The rows that say something of y. Without `allow_masses`, y must be fit for a continuous density."""
    subject = f"the target {y.name!r}"
    low, high = interval_ends(y, y_upper)
    _refuse_any(y, np.isinf(low) & (low == high), subject, "is infinite")
    if bounds[0] is not None:
        _refuse_any(y, high < bounds[0], subject, f"is below lower={bounds[0]:g}")
    if bounds[1] is not None:
        _refuse_any(y, low > bounds[1], subject, f"is above upper={bounds[1]:g}")
    known = np.isfinite(low) | np.isfinite(high)
    weights = checked_weights(weight, known)
    kept = known & (weights > 0)
    low, high, weights = low[kept], high[kept], weights[kept]
    if max(len(low), min(weights.sum(), 2 * len(low))) < LEAST_ROWS:
        raise InputError(
            f"too few rows have a value of {y.name!r}: n_samples={len(low)}, and a fit needs {LEAST_ROWS}"
        )
    if np.isposinf(high).all() or np.isneginf(low).all():
        raise InputError(
            f"{subject} is censored on the same side in every row, so nothing shows how far it reaches"
        )
    is_censored = bool((low < high).any())
    finite = np.r_[low, high][np.isfinite(np.r_[low, high])] if is_censored else low
    _check_span(finite, subject)
    notes = _outlier_notes(finite, str(y.name))
    notes += [] if allow_masses or is_censored else _tie_notes(low, str(y.name))
    if not known.all():
        notes.insert(0, f"Dropped {(~known).sum():,} of {len(known):,} rows, in which {y.name!r} is missing.")
    return CheckedRows(
        low, high if is_censored else None, weights if (weights != 1).any() else None, kept, notes
    )


def interval_ends(y: pd.Series, y_upper: pd.Series | None) -> tuple[np.ndarray, np.ndarray]:
    """Between which each row's value lies. Both are NaN where y is missing."""
    low = outcome_numbers(y, str(y.name))
    if y_upper is None:
        return low, low
    subject = f"the upper end {y_upper.name!r}"
    high = _numbers(y_upper, subject)
    no_high, no_low = np.isnan(high) & ~np.isnan(low), np.isnan(low) & np.isfinite(high)
    _refuse_any(y_upper, no_high, subject, "is missing (it is y where exact, and inf if unbounded)")
    _refuse_any(
        y, no_low, f"the target {y.name!r}", "is missing beside an upper end (it is -inf if unbounded)"
    )
    _refuse_any(y_upper, high < low, subject, f"is below {y.name!r}")
    return low, np.where(np.isnan(low), np.nan, high)


def checked_weights(weight: pd.Series | None, used: np.ndarray) -> np.ndarray:
    """A weight for every row. Those of rows that are not used go unchecked."""
    if weight is None:
        return np.ones(len(used))
    subject = f"the weight {weight.name!r}"
    weights = np.where(used, _numbers(weight, subject), 0)
    _refuse_any(weight, ~np.isfinite(weights), subject, "is missing or infinite")
    _refuse_any(weight, weights < 0, subject, "is negative")
    if used.any() and not weights.any():
        raise InputError(f"{subject} is zero in every row")
    return weights


def outcome_numbers(column: pd.Series, name: str) -> np.ndarray:
    """The column as floats, with NaN where it is missing."""
    return _numbers(column, f"the target {name!r}")


def _numbers(column: pd.Series, subject: str) -> np.ndarray:
    if column.dtype.kind in "cmM":
        held = "Complex data not supported" if column.dtype.kind == "c" else "it holds dates or durations"
        raise InputError(f"{subject} must be real numbers ({held})")
    if column.dtype.kind not in "biuf":
        numbers = pd.to_numeric(column.astype(object), errors="coerce")
        unread = (numbers.isna() & column.notna()).to_numpy()
        is_limit = column.astype(str).str.match(r"\s*[<>≤≥]").to_numpy()
        _refuse_any(column, unread & is_limit, subject, _LIMIT_FAULT)
        _refuse_any(column, unread, subject, "is not a number")
        column = numbers
    return column.to_numpy(dtype=np.float64, na_value=np.nan)


def _refuse_any(column: pd.Series, bad: np.ndarray, subject: str, fault: str) -> None:
    if bad.any():
        first = bad.argmax()
        raise InputError(
            f"{subject} {fault} in {bad.sum():,} of {len(bad):,} rows; the first is "
            f"{str(column.iloc[first])!r}, at {column.index.name or 'row'} {column.index[first]}"
        )


def _check_span(values: np.ndarray, subject: str) -> None:
    if np.ptp(values) <= 1e-14 * np.abs(values).max():
        raise InputError(f"{subject} is constant (always {values[0]:g}), so it has no density")
    if not 1 / _WIDEST < np.ptp(values) < _WIDEST:
        raise InputError(f"{subject} spans {np.ptp(values):.0e}, too extreme to compute with; rescale it")


def _outlier_notes(values: np.ndarray, name: str) -> list[str]:
    low, high = np.quantile(np.unique(values), [0.05, 0.95], method="nearest")
    distance = np.maximum(low - values, values - high)
    is_outlier = distance > _OUTLIER_DISTANCE * (high - low)
    if not is_outlier.any():
        return []
    return [
        f"{name!r} is extremely far from its other values in {is_outlier.sum():,} of {len(values):,} rows, as with "
        f"{values[distance.argmax()]:.10g}. Check them: they thicken the tails, and means leave them out."
    ]


def _tie_notes(values: np.ndarray, name: str) -> list[str]:
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < 5:
        return [
            f"{name!r} takes only {len(distinct)} values; a classifier may suit it better than a density."
        ]
    top = int(counts.argmax())
    share = counts[top] / len(values)
    around = np.r_[counts[max(top - 5, 0) : top], counts[top + 1 : top + 6]]
    # The spread of the middle half, since a long tail of counts does not make their lattice fine.
    others = values[values != distinct[top]]
    steps = 4 * np.ptp(np.percentile(others, [25, 75])) / np.diff(distinct).min()
    if share < _NOTED_MASS or counts[top] < _SPIKE * np.median(around) or steps <= _FINE_LATTICE:
        return []
    mass = f"{name!r} has a point mass: {share:.0%} of its values are exactly {distinct[top]:.10g}"
    if share >= _REFUSED_MASS:
        raise InputError(
            f"the target {mass}, which no density can describe. Use base=network, which gives it a chance of its own"
        )
    return [f"{mass}. The fitted density spreads it over nearby values."]

"""Whether an outcome can have a conditional density, checked before any sampling."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sbart_dist.errors import InputError

LEAST_ROWS = 10

_WIDEST = 1e100
_REFUSED_MASS = 0.2
_NOTED_MASS = 0.03
_SPIKE = 10  # a point mass is this many times as common as the values around it
_FINE_LATTICE = 200  # with more steps than this, rounding cannot account for a common value


class Outcome(NamedTuple):
    values: np.ndarray  # of the kept rows
    kept: np.ndarray  # for each row given, whether it has a value
    notes: list[str]


def checked_outcome(
    y: Any, name: str = "y", lower: float | None = None, upper: float | None = None
) -> Outcome:
    """The values of y that are not missing, or an `InputError` that names the column and the cause."""
    column = y if isinstance(y, pd.Series) else pd.Series(y)
    numbers = outcome_numbers(column, name)
    _refuse_any(column, np.isinf(numbers), name, "is infinite")
    if lower is not None:
        _refuse_any(column, numbers < lower, name, f"is below lower={lower:g}")
    if upper is not None:
        _refuse_any(column, numbers > upper, name, f"is above upper={upper:g}")
    kept = ~np.isnan(numbers)
    values = numbers[kept]
    if len(values) < LEAST_ROWS:
        raise InputError(
            f"too few rows have a value of {name!r}: n_samples={len(values)}, and a fit needs {LEAST_ROWS}"
        )
    notes = _on_ties(values, name)
    if not kept.all():
        notes.insert(0, f"Dropped {(~kept).sum():,} of {len(kept):,} rows, in which {name!r} is missing.")
    return Outcome(values, kept, notes)


def outcome_numbers(column: pd.Series, name: str) -> np.ndarray:
    """The column as floats, with NaN where it is missing."""
    if column.dtype.kind in "cmM":
        held = "Complex data not supported" if column.dtype.kind == "c" else "it holds dates or durations"
        raise InputError(f"the target {name!r} must be real numbers ({held})")
    if column.dtype.kind not in "biuf":
        numbers = pd.to_numeric(column.astype(object), errors="coerce")
        _refuse_any(column, (numbers.isna() & column.notna()).to_numpy(), name, "is not a number")
        column = numbers
    return column.to_numpy(dtype=np.float64, na_value=np.nan)


def _refuse_any(column: pd.Series, bad: np.ndarray, name: str, fault: str) -> None:
    if bad.any():
        first = bad.argmax()
        raise InputError(
            f"the target {name!r} {fault} in {bad.sum():,} of {len(bad):,} rows; the first is "
            f"{str(column.iloc[first])!r}, at {column.index.name or 'row'} {column.index[first]}"
        )


def _on_ties(values: np.ndarray, name: str) -> list[str]:
    distinct, counts = np.unique(values, return_counts=True)
    if np.ptp(distinct) <= 1e-14 * np.abs(distinct).max():
        raise InputError(f"the target {name!r} is constant (always {distinct[0]:g}), so it has no density")
    if not 1 / _WIDEST < np.ptp(distinct) < _WIDEST:
        raise InputError(
            f"the target {name!r} spans {np.ptp(distinct):.0e}, too extreme to compute with; rescale it"
        )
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
            f"the target {mass}, which no density can describe. Fit the other rows, and model the chance of "
            "that value separately, for instance by logistic regression"
        )
    return [f"{mass}. The fitted density spreads it over nearby values."]

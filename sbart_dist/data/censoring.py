"""The ways in which a file says that its target is censored, as the ends of each row's interval."""

import numpy as np
import pandas as pd

from sbart_dist.data.y_checks import outcome_numbers
from sbart_dist.errors import InputError

_HAPPENED = {
    **dict.fromkeys(["1", "1.0", "true", "t", "yes", "y", "event", "dead", "died"], 1.0),
    **dict.fromkeys(["0", "0.0", "false", "f", "no", "n", "censored", "alive"], 0.0),
}
_SMALL_STEP = 0.02  # of the least distance between two values


def ends_from_event(y: pd.Series, event: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Without an event the value is greater than y. Among whole numbers, such as months, it is y + 1 or more."""
    times = outcome_numbers(y, str(y.name))
    happened = event.astype(object).map(lambda cell: _HAPPENED.get(str(cell).lower(), np.nan)).to_numpy(float)
    if (bad := np.isnan(happened) & ~np.isnan(times)).any():
        cell = event.iloc[bad.argmax()]
        raise InputError(
            f"the event column {event.name!r} is {'empty' if pd.isna(cell) else repr(str(cell))} at "
            f"{event.index.name or 'row'} {event.index[bad.argmax()]}; "
            "it must be 1 where the event was seen, and 0 where the row is censored"
        )
    low = np.where(happened == 0, times + _small_step(times), times)
    high = np.where(happened == 0, np.inf, times)
    return pd.Series(low, y.index, name=y.name), pd.Series(high, y.index, name=event.name)


def ends_from_upper(y: pd.Series, upper: pd.Series) -> tuple[pd.Series, pd.Series]:
    """An empty end is unbounded. A row with neither is missing."""
    low, high = (
        pd.Series(outcome_numbers(end, str(end.name)), end.index, name=end.name) for end in (y, upper)
    )
    return low.fillna(-np.inf), high.fillna(np.inf)


def ends_from_signs(y: pd.Series, signs: np.ndarray) -> tuple[pd.Series, pd.Series]:
    """A sign is "<", "<=", ">", ">=", or "" where y is exact. Among whole numbers, "<5" is 4 or less."""
    values = outcome_numbers(y, str(y.name))
    step = _small_step(values)
    low = np.where(np.isin(signs, ["<", "<="]), -np.inf, values + step * (signs == ">"))
    high = np.where(np.isin(signs, [">", ">="]), np.inf, values - step * (signs == "<"))
    return pd.Series(low, y.index, name=y.name), pd.Series(high, y.index, name=y.name)


def _small_step(values: np.ndarray) -> float:
    """An interval holds its ends, so a strict limit is moved inwards by this much."""
    gaps = np.diff(np.unique(values[np.isfinite(values)]))
    return _SMALL_STEP * float(gaps.min()) if len(gaps) else 0.0

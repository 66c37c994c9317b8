"""The two ways in which a file says that its target is censored, as the ends of each row's interval."""

import numpy as np
import pandas as pd

from sbart_dist.data.y_checks import outcome_numbers
from sbart_dist.errors import InputError

_HAPPENED = {
    **dict.fromkeys(["1", "1.0", "true", "t", "yes", "y", "event", "dead", "died"], 1.0),
    **dict.fromkeys(["0", "0.0", "false", "f", "no", "n", "censored", "alive"], 0.0),
}
_JUST_AFTER = 0.02  # of the least distance between two times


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
    gaps = np.diff(np.unique(times[np.isfinite(times)]))
    low = np.where(happened == 0, times + _JUST_AFTER * (gaps.min() if len(gaps) else 0), times)
    high = np.where(happened == 0, np.inf, times)
    return pd.Series(low, y.index, name=y.name), pd.Series(high, y.index, name=event.name)


def ends_from_upper(y: pd.Series, upper: pd.Series) -> tuple[pd.Series, pd.Series]:
    """An empty end is unbounded. A row with neither is missing."""
    low, high = (
        pd.Series(outcome_numbers(end, str(end.name)), end.index, name=end.name) for end in (y, upper)
    )
    return low.fillna(-np.inf), high.fillna(np.inf)

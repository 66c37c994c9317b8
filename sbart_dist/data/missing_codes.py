"""Numbers that probably stand for a missing value, such as -999."""

import numpy as np

_NINES = [10.0**digits - 1 for digits in range(2, 10)]
_HIGH = [*_NINES, *(nines - less for nines in _NINES for less in (1, 2)), 99.9, 99.99, 999.9, 999.99, 9999.9]
_LOW = [-1, -7, -8, -9, -77, -88, -777, -888, -8888, *(-code for code in _HIGH)]


def likely_codes(values: np.ndarray) -> list[float]:
    """The usual codes that lie far past all other values, or that are the only negative ones."""
    distinct = np.unique(values[np.isfinite(values)].clip(-1e30, 1e30))
    is_code = np.isin(distinct.astype(np.float32), np.array(_HIGH + _LOW, np.float32))
    others = distinct[~is_code]
    if len(others) < 2:
        return []
    low, high = others[[0, -1]]
    is_far = (distinct < low - (high - low)) | (distinct > high + (high - low))
    is_only_negative = (low >= 0) & (distinct < -1)
    return distinct[is_code & (is_far | is_only_negative)].tolist()

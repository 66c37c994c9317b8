"""Whatever a caller passes as X and y, as a pandas frame and series."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_array, column_or_1d

from sbart_dist.errors import InputError


def has_names(X: Any) -> bool:
    is_polars = hasattr(type(X), "collect_schema")
    return is_polars or isinstance(X, pd.DataFrame) or type(X) is dict


def as_frame(X: Any) -> pd.DataFrame:
    """A frame keeps its column names, as text. An array's columns become x0, x1, ..."""
    if type(X) is dict:
        X = pd.DataFrame(X)
    elif has_names(X) and not isinstance(X, pd.DataFrame):
        X = X.collect() if hasattr(X, "collect") else X
        X = X.to_pandas().astype({name: "string" for name, kind in X.schema.items() if str(kind) == "String"})
    X = _unmasked(X)
    if isinstance(X, pd.DataFrame):
        return X.set_axis(list(map(str, X.columns)), axis=1)
    if isinstance(X, list | tuple):
        X = np.array(X, dtype=object)  # numpy would turn a row's numbers into text if it also held text
    array = check_array(X, dtype=None, ensure_all_finite=False, input_name="X")
    frame = pd.DataFrame(array, columns=[f"x{k}" for k in range(array.shape[1])]).infer_objects()
    for name, column in frame.select_dtypes(object).items():
        if not column.map(pd.api.types.is_scalar).all():
            raise TypeError(f"each cell of the X argument must be a string or a number, but not so in {name}")
    return frame


def as_series(y: Any, rows: int, name: str = "y") -> pd.Series:
    """y by position, whatever its index, and missing where masked. Its name is the caller's, or else `name`."""
    if y is None:
        raise InputError("SBARTDensity requires y to be passed, but the target y is None")
    if hasattr(y, "to_pandas"):
        y = y.to_pandas()
    if isinstance(y, pd.DataFrame) and y.shape[1] == 1:
        y = y.iloc[:, 0]
    if not isinstance(y, pd.Series):
        array = np.asarray(_unmasked(y))
        y = pd.Series(array if array.ndim == 1 else column_or_1d(array, warn=True))
    if len(y) != rows:
        raise InputError(f"X has {rows:,} rows but {name} has {len(y):,}")
    return y.rename(name if y.name in (None, "") else str(y.name))


def optional_series(values: Any, rows: int, name: str) -> pd.Series | None:
    """A value for each row, or one number for all."""
    if values is None:
        return None
    return as_series(np.full(rows, values) if np.isscalar(values) else values, rows, name)


def _unmasked(values: Any) -> Any:
    if not isinstance(values, np.ma.MaskedArray):
        return values
    return np.ma.filled(values.astype(np.float64 if values.dtype.kind in "biuf" else object), np.nan)

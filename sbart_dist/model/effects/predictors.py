"""Checks of the predictors that a question names, and of the values that it gives them."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sbart_dist.errors import InputError
from sbart_dist.model.preprocessing.column_encoding import Categorical, Numeric
from sbart_dist.model.preprocessing.column_values import label
from sbart_dist.model.preprocessing.table_encoding import Encoding

_MAX_LISTED, _VALUES_ACROSS = 60, 12


class TrainingRows(NamedTuple):
    """The rows that a fit holds, which may be a sample of those that it was fitted to."""

    X: pd.DataFrame
    weights: np.ndarray | None
    total: int  # the number of all the training rows
    encoding: Encoding


def predictor_named(encoding: Encoding, name: object) -> Numeric | Categorical:
    used = {predictor.name: predictor for predictor in encoding.used}
    if str(name) in used:
        return used[str(name)]
    if str(name) in encoding.predictors:
        reasons = [note for note in encoding.ignored if note.startswith(f"Column {str(name)!r} ")]
        raise InputError(
            " ".join([f"the fit does not use {name!r}, so it knows nothing of its effect.", *reasons])
        )
    raise InputError(f"there is no predictor {name!r}; the predictors are {listed(used)}")


def checked_values(predictor: Numeric | Categorical, given: Any) -> list[Any]:
    """One value or several, as a list."""
    values = list(given) if pd.api.types.is_list_like(given) else [given]
    if not values or not all(map(pd.api.types.is_scalar, values)):
        raise InputError(f"give {predictor.name!r} one value or a list of values, not {given!r}")
    levels = [*predictor.levels, *getattr(predictor, "rare", [])]
    for value in values:
        if levels and not pd.isna(value) and label(value) not in levels:
            known = listed(level for level in levels if level is not None)
            raise InputError(f"{predictor.name!r} has no level {value!r}; its levels are {known}")
        try:
            is_unknown = predictor.unknown(pd.Series([value])).item()
        except InputError:
            needed = "a date, like '2024-12-31'" if predictor.kind == "date" else "a finite number"
            raise InputError(f"{predictor.name!r} takes {needed}, not {value!r}") from None
        if is_unknown:
            raise InputError(
                f"{predictor.name!r} cannot be set to missing, as it never was in the training rows"
            )
    return values


def values_across(training: TrainingRows, name: object) -> list[Any]:
    """A dozen of a predictor's values: a category's commonest levels, or else some from low to high."""
    predictor = predictor_named(training.encoding, name)
    if isinstance(predictor, Categorical):
        return sorted([level for level in predictor.levels if level is not None][:_VALUES_ACROSS])
    known = pd.Series(predictor.plain(training.X[predictor.name])).dropna().sort_values()
    if known.nunique() > _VALUES_ACROSS:
        known = known.iloc[(np.linspace(0.02, 0.98, _VALUES_ACROSS) * len(known)).astype(int)]
    return known.drop_duplicates().tolist()


def range_warnings(predictor: Numeric | Categorical, values: list[Any]) -> Iterator[str]:
    if isinstance(predictor, Categorical):
        return
    if outside := [shown(value) for value in values if predictor.outside(pd.Series([value])).item()]:
        yield (
            f"{predictor.name}={', '.join(outside)} is outside the training range, "
            f"{predictor.describe_range()}, so the answer there is an extrapolation."
        )


def shown(value: object) -> str:
    if isinstance(value, float) and not value.is_integer():
        return f"{value:.10g}"
    return label(value).removesuffix(" 00:00:00")


def listed(names: Iterable[object]) -> str:
    every = list(map(repr, names))
    more = f" and {len(every) - _MAX_LISTED:,} more" if len(every) > _MAX_LISTED else ""
    return ", ".join(every[:_MAX_LISTED]) + more

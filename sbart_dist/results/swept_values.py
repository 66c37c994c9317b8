"""The values of swept keys, in forms that pandas and xarray can group, sort and plot."""

from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any, Self

import pandas as pd


def label_of(value: Any) -> Any:
    """A list or a mapping cannot be a label, so its text stands for it."""
    return str(value) if isinstance(value, list | dict) else value


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def ordered_labels(values: Iterable[Any]) -> list[Any]:
    """The distinct labels: numbers in rising order, then the others as they first appear, then None."""
    labels = list(dict.fromkeys(map(label_of, values)))
    others = [label for label in labels if not is_number(label)]
    return sorted(filter(is_number, labels)) + sorted(others, key=lambda label: label is None)


def groupable(table: pd.DataFrame, swept: Sequence[str]) -> pd.DataFrame:
    """The table with lists, and values of mixed types, as ordered categories in its swept columns."""
    for key in swept:
        if table[key].dtype != object:
            continue
        present = table[key].dropna()
        if (kinds := set(map(type, present))) - {str} and kinds != {bool}:
            labels = pd.Series(list(map(label_of, table[key])), table.index, object)
            table[key] = labels.astype(pd.CategoricalDtype(ordered_labels(present), ordered=True))
    return _KeepsMissingKeys(table) if table[list(swept)].isna().any(axis=None) else table


class _KeepsMissingKeys(pd.DataFrame):
    """By default `groupby` drops rows with a missing key: here, every method that lacks a swept key."""

    @property
    def _constructor(self) -> type[Self]:
        return type(self)

    def groupby(self, *arguments: Any, **options: Any) -> Any:
        return super().groupby(*arguments, **{"dropna": False, "observed": True} | options)

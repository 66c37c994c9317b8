"""Quotes in a text file declare a column of digits as text, if the file leaves other numbers bare."""

import re
from collections.abc import Iterable
from itertools import zip_longest

from sbart_dist.data.tables.cells import is_missing
from sbart_dist.data.tables.layout import Row

_MARK = "\ue000"  # a private-use character, which survives the CSV reader where quotes do not
_BARE_NUMBER = re.compile(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?")


def marking_quoted_values(lines: Iterable[str]) -> list[str]:
    return [re.sub(r'"(?=[-+]?\.?\d)', f'"{_MARK}', line) for line in lines]


def quoted_digit_columns(marked: Iterable[Row]) -> set[int]:
    """The positions of the columns of codes, from rows of data whose lines were marked."""
    columns = [
        [cell for cell in cells if not is_missing(cell)]
        for cells in zip_longest(*(row.cells for row in marked), fillvalue="")
    ]
    if not any(_BARE_NUMBER.fullmatch(cell) for cells in columns for cell in cells):
        return set()
    quoted = re.compile(rf"{_MARK}\d+")
    return {k for k, cells in enumerate(columns) if cells and all(map(quoted.fullmatch, cells))}

"""What a user can say about a file that is ambiguous, and the limits on its size."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from sbart_dist.errors import InputError

Kind = Literal["number", "date", "category"]

MAX_BYTES = 4 * 2**30  # after decompression
MAX_ROWS = 10_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 500_000_000


@dataclass(frozen=True)
class ReadOptions:
    """The flags of `fit` and `predict`, as keywords. What is left as None is found from the file.

    Parameters
    ----------
    columns : list of str, optional
        Read only these.
    categorical : list of str
        Columns to take as categories, whatever they look like.
    ignore : list of str
        Columns to leave out.
    missing : list of str or float
        More spellings of a missing value.
    encoding : str, optional
        Any name that Python knows.
    delimiter : str, optional
        One character, or "tab".
    decimal : {".", ","}, optional
    date_order : {"dmy", "mdy", "ymd"}, optional
    sheet : str, optional
        The sheet of a workbook, or the data set of a SAS transport file.
    header_line : int, optional
        The line that holds the column names, from 1.
    numeric : list of str
        Columns of numbers that are quoted, stored as text or padded with zeros.
    """

    columns: Sequence[str] | None = None
    categorical: Sequence[str] = ()
    ignore: Sequence[str] = ()
    missing: Sequence[str | float] = ()
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None
    header_line: int | None = None
    numeric: Sequence[str] = ()

    def __post_init__(self) -> None:
        for name in ("columns", "categorical", "ignore", "missing", "numeric"):
            if isinstance(getattr(self, name), str | int | float):
                object.__setattr__(self, name, [getattr(self, name)])
        if self.delimiter in ("tab", r"\t"):
            object.__setattr__(self, "delimiter", "\t")
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise InputError(f"the delimiter must be one character or 'tab', not {self.delimiter!r}")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"the decimal mark must be '.' or ',', not {self.decimal!r}")
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise InputError(f"the date order must be dmy, mdy or ymd, not {self.date_order!r}")
        try:
            "".encode(self.encoding or "utf-8")
        except LookupError:
            raise InputError(f"{self.encoding!r} is not a text encoding; try one such as cp1252") from None


def check_size(rows: int = 0, columns: int = 0, size: int = 0) -> None:
    for count, limit, what in (
        (size, MAX_BYTES, "bytes"),
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(f"it is past the limit of {limit:,} {what}")

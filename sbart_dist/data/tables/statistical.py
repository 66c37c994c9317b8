"""Files of Stata, SAS and SPSS, which type their columns and may label their values."""

import codecs
from collections.abc import Callable, Iterator, Mapping
from contextlib import nullcontext
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd

from sbart_dist.data.tables.columns import as_cells
from sbart_dist.data.tables.layout import Sheet
from sbart_dist.data.tables.names import tidy
from sbart_dist.data.tables.options import Kind, ReadOptions, check_size
from sbart_dist.data.tables.transport import one_data_set
from sbart_dist.errors import InputError


def read_statistical(
    function: str, path: Path, options: ReadOptions, part_rows: int | None
) -> Iterator[Sheet]:
    """`function` is pyreadstat's reader."""
    import pyreadstat

    read: Callable[..., Any] = getattr(pyreadstat, function)
    # pyreadstat knows other names of encodings than Python does. Latin-1 hands us the bytes as they are.
    read = partial(read, encoding=options.encoding and "ISO-8859-1")
    decode = partial(_decoded, encoding=options.encoding)
    try:
        with one_data_set(path, options.sheet) if function == "read_xport" else nullcontext(path) as file:
            _, about = read(str(file), metadataonly=True)
            check_size(about.number_rows or 0, about.number_columns)
            # Each part is found by reading from the file's start, so there should be few.
            rows = 0 if part_rows is None else 8 * part_rows
            for first in count(0, rows):
                frame, about = read(str(file), row_offset=first, row_limit=rows)
                if first and frame.empty:
                    return
                yield _as_sheet(frame, about, first, decode)
                if len(frame) != rows:
                    return
    except UnicodeError:
        raise InputError(
            f"its text is not {options.encoding or 'UTF-8'}. Name its --encoding, such as cp1252"
        ) from None


def _as_sheet(frame: pd.DataFrame, about: Any, rows_before: int, decode: Callable[[Any], Any]) -> Sheet:
    labels = {
        tidy(decode(name)): {decode(value): decode(label) for value, label in by_value.items()}
        for name, by_value in about.variable_value_labels.items()
    }
    columns = []
    for name, column in frame.items():
        is_text = about.readstat_variable_types[name] == "string"
        typed = column.map(decode).astype("string") if is_text else _typed(column)
        columns.append(typed.rename(decode(name)))
    return from_series(columns, rows_before)._replace(value_labels=labels)


def _decoded(value: Any, encoding: str | None) -> Any:
    """A field of fixed width may end in half a character, which is dropped."""
    if encoding is None or not isinstance(value, str):
        return value
    return codecs.getincrementaldecoder(encoding)().decode(value.encode("latin-1"))


def from_series(columns: list[pd.Series], rows_before: int = 0) -> Sheet:
    """Columns that have the string dtype are the ones that the file declares as text."""
    if not columns or columns[0].empty:
        raise InputError("it has no rows of data")
    check_size(rows_before + len(columns[0]), len(columns))
    typed = [
        c
        if c.dtype.kind in "biufmM" or c.dtype == "category"
        else as_cells(c)._replace(is_text=c.dtype == "string")
        for c in columns
    ]
    names = [tidy(str(column.name)) for column in columns]
    return Sheet(names, typed, pd.RangeIndex(rows_before + 1, rows_before + len(columns[0]) + 1, name="row"))


def labelled(
    column: pd.Series, labels: Mapping[Any, str], kind: Kind | None, options: ReadOptions, notes: list[str]
) -> pd.Series:
    """Categories if every value has a label. Labels on a few values usually mark kinds of non-response."""
    codes = [*pd.to_numeric(list(options.missing), errors="coerce"), *options.missing, ""]
    column = column.mask(column.isin(codes))
    values = sorted(column.dropna().unique())
    is_text = column.dtype.kind not in "iuf"
    if is_text or kind == "category" or (kind is None and all(value in labels for value in values)):
        return column.map(lambda value: labels.get(value, str(value)), na_action="ignore").astype("category")
    if named := [f"{value:g} ({tidy(labels[value])})" for value in values if value in labels]:
        notes.append(
            f"Column {column.name!r} is read as numbers, including {', '.join(named[:5])}. "
            "Name codes for no answer with --missing."
        )
    return column


def _typed(column: pd.Series) -> pd.Series:
    """Whole numbers with a gap come as Python objects."""
    numbers = ("integer", "floating", "mixed-integer-float", "empty", "integer-na")
    is_numbers = column.dtype == object and pd.api.types.infer_dtype(column) in numbers
    return column.astype(float) if is_numbers else column

"""Finding the table among a file's rows: titles above it, its header, empty rows, and notes below it."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice, pairwise, zip_longest
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from sbart_dist.data.tables.cells import MISSING, Cells, is_missing, looks_like_value
from sbart_dist.data.tables.names import tidy
from sbart_dist.data.tables.options import check_size
from sbart_dist.errors import InputError

SAMPLE_ROWS = 200
_CELLS_PER_BATCH = 200_000
_MOST_FOOTNOTES = 20
_TOTAL = re.compile(r"((grand )?totals?|sum):?", re.IGNORECASE)


class Row(NamedTuple):
    line: int
    cells: Sequence[str]


class Sheet(NamedTuple):
    """A table before its text is interpreted. A file with types of its own gives some columns as Series."""

    names: list[str]
    columns: list[Cells | pd.Series]
    lines: pd.Index  # where each row is in the file
    points_are_decimal: bool = True  # whether 1.234 is a fraction when nothing in the file tells
    value_labels: Mapping[str, Mapping[Any, str]] = {}  # of Stata and SPSS, by column


def lay_out(
    every_row: Iterable[Row], header_line: int | None, notes: list[str], from_r: bool = False
) -> Sheet:
    """With `from_r`, the rows may start with a number that has no name, as R's write.table makes them."""
    (whole,) = lay_out_parts(every_row, header_line, notes, from_r, None)
    return whole


def lay_out_parts(
    every_row: Iterable[Row], header_line: int | None, notes: list[str], from_r: bool, part_rows: int | None
) -> Iterator[Sheet]:
    empty: list[int] = []
    rows = _non_empty((row for row in every_row if row.line >= (header_line or 0)), empty)
    sample = list(islice(rows, SAMPLE_ROWS))
    if not sample or header_line not in (None, sample[0].line):
        raise InputError(
            "it is empty" if header_line is None else f"line {header_line} holds no column names"
        )
    check_size(columns=max(len(row.cells) for row in sample))
    lower_half = list(zip_longest(*(row.cells for row in sample[len(sample) // 2 :]), fillvalue=""))
    numeric = [k for k, cells in enumerate(lower_half) if _holds_values(cells)]
    position = 0 if header_line else _find_header(sample, numeric, len(lower_half))
    header, body = sample[position], sample[position + 1 :]
    if position:
        notes.append(f"The column names are taken from line {header.line}; what is above it is skipped.")
    if len(body) > 1 and _holds_units(body[0], numeric):
        notes.append(f"Line {body.pop(0).line} has no number where the others do, and is skipped as units.")
    names = [tidy(cell) for cell in header.cells]
    if from_r and _has_row_numbers(len(names), body):
        names.insert(0, "")
    rows, first, last, count = _without_footer(chain(body, rows), notes), 0, 0, 0
    while (part := _collect(islice(rows, part_rows), len(names), header.line)) is not None:
        columns, lines = part
        first, last, count = first or lines[0], lines[-1], count + len(lines)
        check_size(count)
        yield Sheet(names, [Cells(column) for column in columns], pd.Index(lines, name="line"))
    if not count:
        raise InputError("it has column names but no rows of data")
    if gaps := [line for line in empty if first < line < last]:
        notes.append(f"Empty rows within the table are skipped: {len(gaps):,}, the first at line {gaps[0]}.")


def _non_empty(rows: Iterable[Row], empty: list[int]) -> Iterator[Row]:
    for row in rows:
        if "".join(row.cells).strip():
            yield row
        else:
            empty.append(row.line)


def _find_header(sample: list[Row], numeric: list[int], width: int) -> int:
    """The row with the most names above the `numeric` columns, which hold numbers or dates."""

    def above_values(row: Row) -> list[str]:
        return [row.cells[k] for k in numeric if k < len(row.cells) and not is_missing(row.cells[k])]

    def score(position: int) -> tuple[int, int, bool]:
        row = sample[position]
        names = len({cell for cell in above_values(row) if not looks_like_value(cell)})
        filled = 1 + sum(bool(cell.strip()) for cell in row.cells[1:])  # an index column has no name
        filled *= not "".join(row.cells[width:]).strip()
        after_gap = position > 0 and row.line > sample[position - 1].line + 1
        return names, filled, after_gap and names > 1

    best = max(range((len(sample) + 1) // 2 + (len(sample) > 2)), key=score)
    if _is_from_pandas(sample[0].cells, numeric):
        return 0
    data_above = any(
        score(k)[0] == 0 and score(k)[1] >= score(best)[1] and above_values(sample[k]) for k in range(best)
    )
    if numeric and (score(best)[0] == 0 or data_above):
        raise InputError(
            f"line {sample[0].line} looks like data, not column names. Add a line of names, "
            "or point to it with --header-line"
        )
    return best


def _is_from_pandas(first: Sequence[str], numeric: list[int]) -> bool:
    """Its headers may have no name above any number: columns named 0, 1, ..., or text beside a bare index."""
    names = list(first[1:] if first[0] == "" else first)
    numbered = len(names) > 1 and names == [str(k) for k in range(len(names))]
    return numbered or (numeric == [0] and first[0] == "" and all(names))


def _holds_values(cells: Sequence[str]) -> bool:
    present = [cell for cell in cells[:25] if not is_missing(cell)]
    return 2 * sum(map(looks_like_value, present)) > len(present)


def _holds_units(row: Row, numeric: list[int]) -> bool:
    cells = [row.cells[k].strip() for k in numeric if k < len(row.cells)]
    written = [cell for cell in cells if cell.lower() not in MISSING]
    # Text that says "missing" in words makes it a row of data, unlike the dash of a column without a unit.
    is_data = any(looks_like_value(cell) or (is_missing(cell) and cell != "-") for cell in written)
    return len(written) > 1 and not is_data


def _has_row_numbers(width: int, body: list[Row]) -> bool:
    if len(body) < 3 or not all(len(row.cells) == width + 1 and row.cells[0].isdecimal() for row in body):
        return False
    numbers = [row.cells[0] for row in body]
    in_order = all((len(a), a) < (len(b), b) for a, b in pairwise(numbers))
    return in_order and numbers[0] == "1" and any(row.cells[-1] for row in body)


def _without_footer(rows: Iterator[Row], notes: list[str]) -> Iterator[Row]:
    """Drop the last rows if they are remarks, set off from the table, or a total."""
    held: list[Row] = []
    previous = None
    for row in rows:
        if previous and len(held) < _MOST_FOOTNOTES and _could_be_footer(row, previous, bool(held)):
            held.append(row)
            continue
        yield from held
        yield row
        held, previous = [], row
    for row in held:
        notes.append(f"Line {row.line} ({tidy(' '.join(row.cells))[:40]!r}) is skipped as a note or total.")


def _could_be_footer(row: Row, previous: Row, in_footer: bool) -> bool:
    first = row.cells[0].strip()
    if _TOTAL.fullmatch(first):
        return len(row.cells) > 1 and first != previous.cells[0].strip()
    set_off = in_footer or row.line > previous.line + 1 or len(row.cells) < len(previous.cells)
    if not set_off or len(previous.cells) == 1:
        return False
    return not "".join(row.cells[1:]).strip() and not looks_like_value(first)


def _collect(
    rows: Iterator[Row], width: int, header_line: int
) -> tuple[list[pa.ChunkedArray], np.ndarray] | None:
    """Columns of Arrow text, which takes a quarter of the memory of Python's."""
    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    lines: list[int] = []
    while batch := list(islice(rows, max(_CELLS_PER_BATCH // width, 50))):
        lines += [row.line for row in batch]
        check_size(len(lines), width)
        table = [row.cells if len(row.cells) == width else _trimmed(row, width, header_line) for row in batch]
        for column, cells in zip(chunks, zip(*table, strict=True), strict=True):
            column.append(pa.array(cells, pa.string()))
    if not lines:
        return None
    return [pa.chunked_array(column) for column in chunks], np.array(lines)


def _trimmed(row: Row, width: int, header_line: int) -> Sequence[str]:
    if len(row.cells) < width or "".join(row.cells[width:]).strip():
        raise InputError(
            f"line {row.line} has {len(row.cells)} fields, but the header on line {header_line} has {width}. "
            "Look for a missing value's separator or a value that needs quotes, or give --delimiter"
        )
    return row.cells[:width]

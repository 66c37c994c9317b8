"""The rows of a CSV, TSV or similar text file."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path

from sbart_dist.data.tables.columns import as_cells
from sbart_dist.data.tables.decoding import find_encoding, open_bytes
from sbart_dist.data.tables.layout import SAMPLE_ROWS, Row, Sheet, lay_out_parts
from sbart_dist.data.tables.options import ReadOptions
from sbart_dist.data.tables.quotes import marking_quoted_values, quoted_digit_columns
from sbart_dist.errors import InputError

_DELIMITERS = "\t;|,"  # the comma loses a tie, because it also occurs within names and numbers


def read_delimited(path: Path, options: ReadOptions, notes: list[str]) -> Sheet:
    (whole,) = read_delimited_parts(path, options, notes, None)
    return whole


def read_delimited_parts(
    path: Path, options: ReadOptions, notes: list[str], part_rows: int | None
) -> Iterator[Sheet]:
    encoding = find_encoding(path, options.encoding, notes)
    with io.TextIOWrapper(open_bytes(path), encoding, newline="") as file:
        start = list(islice(file, SAMPLE_ROWS + (options.header_line or 0)))
        if not start:
            raise InputError("it is empty")
        start[0] = start[0].removeprefix("\ufeff")
        if re.match(r'\s*(<[?!]|<html|<table|\[?\s*\{\s*("|$)|\[\s*$)', start[0], re.IGNORECASE):
            raise InputError("it holds JSON, HTML or XML. Save the table as CSV")
        declared = re.fullmatch(r'"?sep=(.)"?[\r\n]*', start[0], re.IGNORECASE)
        if declared:
            start[0] = "\n"
        delimiter = options.delimiter or (declared[1] if declared else _find_delimiter(start, path))
        # Between commas, one field too many is more likely a decimal comma than R's row numbers.
        rows = _rows(chain(start, file), delimiter)
        codes = None
        for sheet in lay_out_parts(rows, options.header_line, notes, delimiter != ",", part_rows):
            codes = _quoted_codes(start, delimiter, sheet) if codes is None else codes
            for k in codes:
                sheet.columns[k] = as_cells(sheet.columns[k])._replace(is_text=True)
            # Semicolons are the mark of a locale where 1.234 may well be a whole number.
            yield sheet._replace(points_are_decimal=delimiter != ";")


def _quoted_codes(start: list[str], delimiter: str, sheet: Sheet) -> set[int]:
    """Judged from the rows of data among the file's first lines."""
    data_lines, rows = set(sheet.lines[: len(start)]), []
    with suppress(InputError):  # those lines may end within a quoted cell
        for row in _rows(marking_quoted_values(start), delimiter):
            rows += [row] * (row.line in data_lines)
    return quoted_digit_columns(rows)


def _find_delimiter(lines: list[str], path: Path) -> str:
    """The one that gives the most rows the same number of fields."""

    def agreeing_rows(delimiter: str) -> int:
        try:
            rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
            widths = Counter(len(row) for row in rows if len(row) > 1)
        except csv.Error:
            return 0
        return max(widths.values(), default=0)

    best = max(_DELIMITERS, key=agreeing_rows)
    if agreeing_rows(best) > 1:
        return best
    spaced = path.suffix.lower() in (".txt", ".dat") and 2 * agreeing_rows(" ") > len(lines)
    return " " if spaced else ","


def _rows(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        fault = "a stray or unclosed quotation mark" + ", or a very long field" * ("limit" in str(error))
        raise InputError(f"line {line} has {fault}") from None

"""Files with a structure of their own: Parquet, Excel, Stata and SAS transport."""

import zipfile
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from sbart_dist.data.tables.cells import Cells, looks_like_value
from sbart_dist.data.tables.columns import as_cells
from sbart_dist.data.tables.delimited import read_delimited
from sbart_dist.data.tables.layout import Row, Sheet, lay_out
from sbart_dist.data.tables.names import tidy
from sbart_dist.data.tables.options import ReadOptions, check_size
from sbart_dist.errors import InputError

_LEAST_TABLE_ROWS = 5


def read_sheet(path: Path, options: ReadOptions, notes: list[str]) -> Sheet:
    """The file's first bytes decide its format, as an extension is often wrong."""
    check_size(size=path.stat().st_size)
    with path.open("rb") as file:
        start = file.read(64)
    reader: Callable[[Path, ReadOptions, list[str]], Sheet]
    if start.startswith(b"PAR1"):
        name, reader = "Parquet", _read_parquet
    elif start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        name, reader = "Excel", _read_excel
    elif start.startswith(b"<stata_dta>") or (path.suffix.lower() == ".dta" and b"\0" in start):
        name, reader = "Stata", _read_stata
    elif start.startswith(b"HEADER RECORD*******LIB"):
        name, reader = "SAS transport", _read_sas_transport
    elif start.startswith(b"**COMPRESSED**"):
        raise InputError(
            "it was written by SAS's PROC CPORT, which only SAS reads. Export it as XPORT or CSV"
        )
    else:
        return read_delimited(path, options, notes)
    try:
        return reader(path, options, notes)
    except (InputError, MemoryError, ImportError):
        raise
    except Exception as error:  # each library has its own many errors for a damaged file
        raise InputError(f"it cannot be read as {name}, and may be damaged or encrypted ({error})") from error


def _read_parquet(path: Path, options: ReadOptions, notes: list[str]) -> Sheet:
    import pyarrow.parquet

    with pyarrow.parquet.ParquetFile(path) as file:
        check_size(file.metadata.num_rows, file.metadata.num_columns)
        table = file.read()
    columns = []
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_nested(column.type):
            notes.append(f"Column {name!r} holds lists or records, and is skipped.")
        elif not name.startswith("__index_level_"):
            plain = column.cast(pa.float64()) if pa.types.is_decimal(column.type) else column
            columns.append(plain.to_pandas().rename(name))
    return _from_series(columns)


def _read_stata(path: Path, options: ReadOptions, notes: list[str]) -> Sheet:
    import pyreadstat

    frame, about = _read_with(pyreadstat.read_dta, path, options)
    labels = {tidy(name): by_value for name, by_value in about.variable_value_labels.items()}
    return _from_series([column for _, column in frame.items()])._replace(value_labels=labels)


def _read_sas_transport(path: Path, options: ReadOptions, notes: list[str]) -> Sheet:
    import pyreadstat

    if path.stat().st_size % 80:  # the format records no count of rows, so a cut would pass unnoticed
        raise InputError("it is damaged or cut short: a SAS transport file is made of 80-byte records")
    frame, _ = _read_with(pyreadstat.read_xport, path, options)
    return _from_series([column for _, column in frame.items()])


def _read_with(read: Callable[..., Any], path: Path, options: ReadOptions) -> tuple[pd.DataFrame, Any]:
    _, about = read(str(path), metadataonly=True, encoding=options.encoding)
    check_size(about.number_rows or 0, about.number_columns)
    try:
        return read(str(path), encoding=options.encoding)
    except UnicodeDecodeError:
        raise InputError("its text is not UTF-8. Name its --encoding, such as cp1252") from None


def _from_series(columns: list[pd.Series]) -> Sheet:
    if not columns or columns[0].empty:
        raise InputError("it has no rows of data")
    check_size(len(columns[0]), len(columns))
    typed = [c if c.dtype.kind in "biufmM" or c.dtype == "category" else as_cells(c) for c in columns]
    names = [tidy(str(column.name)) for column in columns]
    return Sheet(names, typed, pd.RangeIndex(1, len(columns[0]) + 1, name="row"))


def _read_excel(path: Path, options: ReadOptions, notes: list[str]) -> Sheet:
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            check_size(size=sum(member.file_size for member in archive.infolist()))
            if not any(name.endswith("workbook.xml") for name in archive.namelist()):
                raise InputError("it is an archive but not an .xlsx workbook. Unpack it, or save it as CSV")
    with path.open("rb") as file, pd.ExcelFile(file) as book:
        name = _choose_sheet(book, options.sheet)
        if len(book.sheet_names) > 1 and options.sheet is None:
            notes.append(f"Sheet {name!r} is read. Choose another with --sheet.")
        grid = _grid(book, name)
    cells = [as_cells(column) for _, column in grid.items()]
    rows = zip(*(column.text.to_pylist() for column in cells), strict=True)
    sheet = lay_out((Row(line, row) for line, row in enumerate(rows, 1)), options.header_line, notes)
    kept = sheet.lines.to_numpy() - 1
    columns = [Cells(c.text.take(kept), None if c.stored is None else c.stored[kept]) for c in cells]
    return Sheet(sheet.names, list(columns), sheet.lines.rename("row"))


def _grid(book: pd.ExcelFile, name: str, rows: int | None = None) -> pd.DataFrame:
    grid = book.parse(name, header=None, dtype=object, na_filter=False, nrows=rows)
    return grid.loc[:, (grid != "").any()]


def _choose_sheet(book: pd.ExcelFile, given: str | None) -> str:
    names = [str(name) for name in book.sheet_names]
    if given is not None and given not in names:
        raise InputError(f"it has no sheet {given!r}; its sheets are {_listed(names)}")
    if given is not None or len(names) == 1:
        return given or names[0]
    data_rows = {
        name: sum(any(looks_like_value(str(cell)) for cell in row) for row in _grid(book, name, 100).values)
        for name in names
    }
    tables = [name for name in names if data_rows[name] >= _LEAST_TABLE_ROWS]
    if len(tables) > 1:
        raise InputError(f"more than one sheet holds a table. Choose among {_listed(tables)} with --sheet")
    return max(names, key=data_rows.__getitem__)


def _listed(names: Collection[str]) -> str:
    return ", ".join(map(repr, names))

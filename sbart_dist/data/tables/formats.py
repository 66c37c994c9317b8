"""Files with a structure of their own: which kind a file is, and Parquet and workbooks."""

import zipfile
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Literal

import pandas as pd
import pyarrow as pa

from sbart_dist.data.tables.cells import Cells, looks_like_value
from sbart_dist.data.tables.columns import as_cells
from sbart_dist.data.tables.delimited import read_delimited_parts
from sbart_dist.data.tables.layout import Row, Sheet, lay_out
from sbart_dist.data.tables.options import ReadOptions, check_size
from sbart_dist.data.tables.statistical import from_series, read_statistical
from sbart_dist.errors import InputError

_LEAST_TABLE_ROWS = 5
_SAS_DATA = bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")  # after 12 bytes


def read_sheet(path: Path, options: ReadOptions, notes: list[str]) -> Sheet:
    (whole,) = read_parts(path, options, notes, None)
    return whole


def read_parts(path: Path, options: ReadOptions, notes: list[str], part_rows: int | None) -> Iterator[Sheet]:
    """The file's first bytes decide its format, as an extension is often wrong. A workbook is one part."""
    check_size(size=path.stat().st_size)
    with path.open("rb") as file:
        start = file.read(64)
    if start.startswith(b"PAR1"):
        name, parts = "Parquet", _read_parquet(path, notes, part_rows)
    elif start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        name, parts = "a workbook", _read_workbook(path, options, notes)
    elif start.startswith(b"<stata_dta>") or (path.suffix.lower() == ".dta" and b"\0" in start):
        name, parts = "Stata", read_statistical("read_dta", path, options, part_rows)
    elif start.startswith(b"HEADER RECORD*******LIB"):
        name, parts = "SAS transport", read_statistical("read_xport", path, options, part_rows)
    elif start[12:].startswith(_SAS_DATA) or (path.suffix.lower() == ".sas7bdat" and b"\0" in start):
        name, parts = "SAS data", read_statistical("read_sas7bdat", path, options, part_rows)
    elif start.startswith((b"$FL2", b"$FL3")):
        name, parts = "SPSS", read_statistical("read_sav", path, options, part_rows)
    elif start.startswith(b"**COMPRESSED**"):
        raise InputError(
            "it was written by SAS's PROC CPORT, which only SAS reads. Export it as XPORT or CSV"
        )
    else:
        yield from read_delimited_parts(path, options, notes, part_rows)
        return
    try:
        yield from parts
    except (InputError, MemoryError, ImportError):
        raise
    except Exception as error:  # each library has its own many errors for a damaged file
        raise InputError(f"it cannot be read as {name}, and may be damaged or encrypted ({error})") from error


def _read_parquet(path: Path, notes: list[str], part_rows: int | None) -> Iterator[Sheet]:
    import pyarrow.parquet

    with pyarrow.parquet.ParquetFile(path) as file:
        check_size(file.metadata.num_rows, file.metadata.num_columns)
        for nested in (field.name for field in file.schema_arrow if pa.types.is_nested(field.type)):
            notes.append(f"Column {nested!r} holds lists or records, and is skipped.")
        done = 0
        for part in file.iter_batches(part_rows) if part_rows and file.metadata.num_rows else [file.read()]:
            columns = [
                _parquet_column(column).rename(name)
                for name, column in zip(part.column_names, part.columns, strict=True)
                if not (pa.types.is_nested(column.type) or name.startswith("__index_level_"))
            ]
            yield from_series(columns, done)
            done += len(part)


def _parquet_column(column: pa.Array) -> pd.Series:
    if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
        return column.to_pandas().astype("string")
    return (column.cast(pa.float64()) if pa.types.is_decimal(column.type) else column).to_pandas()


def _read_workbook(path: Path, options: ReadOptions, notes: list[str]) -> Iterator[Sheet]:
    with path.open("rb") as file, pd.ExcelFile(file, engine=_engine(path)) as book:
        name = _choose_sheet(book, options.sheet)
        if len(book.sheet_names) > 1 and options.sheet is None:
            notes.append(f"Sheet {name!r} is read. Choose another with --sheet.")
        grid = _grid(book, name)
    cells = [as_cells(column) for _, column in grid.items()]
    rows = zip(*(column.text.to_pylist() for column in cells), strict=True)
    sheet = lay_out((Row(line, row) for line, row in enumerate(rows, 1)), options.header_line, notes)
    columns = [column.taken(sheet.lines.to_numpy() - 1) for column in cells]
    # Where every number is stored as text, that is the exporting program's doing, and declares nothing.
    if any(map(_has_numbers, columns)):
        columns = [c._replace(is_text=not _has_numbers(c) and _is_digits(c)) for c in columns]
    yield Sheet(sheet.names, list(columns), sheet.lines.rename("row"))


def _engine(path: Path) -> Literal["calamine"] | None:
    if not zipfile.is_zipfile(path):
        return None
    with zipfile.ZipFile(path) as archive:
        check_size(size=sum(member.file_size for member in archive.infolist()))
        names = archive.namelist()
        if "mimetype" in names and b"opendocument.spreadsheet" in archive.read("mimetype"):
            return "calamine"
    if not any(name.endswith("workbook.xml") for name in names):
        raise InputError("it is an archive but not an .xlsx or .ods workbook. Unpack it, or save it as CSV")
    return None


def _has_numbers(column: Cells) -> bool:
    return column.stored is not None and bool(pd.notna(column.stored).any())


def _is_digits(column: Cells) -> bool:
    return bool(column.text.to_pandas().str.fullmatch(r"\d*").all())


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

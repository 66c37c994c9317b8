"""From a file to a data frame, with an account of how each column was read."""

import os
import tempfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from sbart_dist.data.missing_codes import likely_codes
from sbart_dist.data.tables.cells import Cells, Unreadable, without_limit_signs
from sbart_dist.data.tables.columns import Column, as_cells, interpret
from sbart_dist.data.tables.format_examples import format_examples, joined
from sbart_dist.data.tables.formats import read_parts, read_sheet
from sbart_dist.data.tables.layout import Sheet
from sbart_dist.data.tables.names import find_column, find_columns, tidy
from sbart_dist.data.tables.options import Kind, ReadOptions, check_size
from sbart_dist.data.tables.statistical import labelled
from sbart_dist.errors import InputError


@dataclass(frozen=True)
class LoadedTable:
    frame: pd.DataFrame  # float, datetime and category columns, indexed by the line or row in the file
    remarks: dict[str, list[str]]  # for each column, how its text was taken, where that is not obvious
    notes: list[str]  # sentences on the file as a whole
    verbatim: pd.DataFrame  # the columns asked for as text
    limit_signs: np.ndarray | None = None  # of each cell of the censored column, if any is like "<0.5"

    def describe(self, name: str) -> tuple[Kind, str]:
        """A column's kind, and its content in a few words."""
        column = self.frame[name]
        missing = int(column.isna().sum())
        kind: Kind
        if column.dtype == "category":
            levels = [repr(str(level)[:24]) for level in column.value_counts().index[:4]]
            count = len(column.cat.categories)
            kind, content = "category", f"{count:,} level{'s' * (count != 1)}: {', '.join(levels)}"
            content += ", ..." * (count > len(levels))
        elif column.dtype.kind == "M":
            kind, content = "date", f"{str(column.min())[:10]} to {str(column.max())[:10]}"
        else:
            kind, content = "number", f"{column.min():.7g} to {column.max():.7g}"
        if missing == len(column):
            return kind, "empty"
        return kind, "; ".join([content, *self.remarks[name], *[f"{missing:,} missing"] * bool(missing)])


def read_table(path: str | os.PathLike[str], **options: Any) -> pd.DataFrame:
    """Read a text, Parquet, Excel, OpenDocument, Stata, SAS or SPSS file as `sbart-dist fit` does.

    Parameters
    ----------
    path : str or path
        Its content decides the format.
    **options
        The fields of `ReadOptions`.

    Returns
    -------
    pandas.DataFrame
        (rows, columns) of floats, dates and categories, indexed by the line or row in the file.

    Examples
    --------
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "sales.csv").write_text("price;town\\n1.234,50;Bern\\n980;Oslo\\n")
    ...     read_table(Path(folder, "sales.csv"))["price"].tolist()
    [1234.5, 980.0]
    """
    return load_table(path, ReadOptions(**options)).frame


def load_table(
    path: str | os.PathLike[str],
    options: ReadOptions,
    only: Mapping[str, Kind] | None = None,
    verbatim: tuple[str, ...] = (),
    censored: str | None = None,
) -> LoadedTable:
    """Read a file, with an account of how each column was taken.

    Parameters
    ----------
    path : str or path
    options : ReadOptions
    only : dict, optional
        Read just these columns, under these spellings and as these kinds: "number", "date" or "category".
    verbatim : tuple of str
        Columns to give as their text too.
    censored : str, optional
        A column in which cells such as "<0.5" are read as the limit, with the sign in `limit_signs`.

    Returns
    -------
    LoadedTable
        Its `frame` is (rows, columns), its `remarks` are by column, and its `notes` are on the whole file.
    """
    notes: list[str] = []
    with _rereadable(path) as file, _errors_naming(path):
        sheet = read_sheet(file, options, notes)
        signs = None if censored is None else _take_limit_signs(sheet, censored)
        return replace(_interpreted(sheet, notes, options, only, verbatim), limit_signs=signs)


@contextmanager
def open_parts(
    path: str | os.PathLike[str],
    options: ReadOptions,
    only: Mapping[str, Kind],
    verbatim: tuple[str, ...],
    rows: int,
) -> Iterator[Callable[[], Iterator[LoadedTable]]]:
    """As `load_table`, but gives a function that reads the file through, at most so many rows at a time.

    All parts share one list of notes, which is complete after the last.
    """

    def parts() -> Iterator[LoadedTable]:
        notes: list[str] = []
        with _errors_naming(path):
            for sheet in read_parts(file, options, notes, rows):
                count = len(sheet.lines)
                whole = _interpreted(
                    sheet if examples is None else joined(sheet, examples), notes, options, only, verbatim
                )
                notes[:] = dict.fromkeys(notes)
                for start in range(0, count, rows):
                    part = slice(start, min(start + rows, count))
                    yield replace(whole, frame=whole.frame.iloc[part], verbatim=whole.verbatim.iloc[part])

    with _rereadable(path) as file:
        with _errors_naming(path):
            examples = format_examples(read_parts(file, options, [], rows))
        yield parts


@contextmanager
def _errors_naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Errors say which file they are about."""
    file = Path(path).expanduser()
    try:
        yield
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{file} cannot be read: {getattr(error, 'strerror', None) or error}") from None
    finally:
        pa.default_memory_pool().release_unused()


@contextmanager
def _rereadable(given: str | os.PathLike[str]) -> Iterator[Path]:
    """A pipe, such as /dev/stdin, is copied first, as finding a file's form takes more than one pass."""
    path = Path(given).expanduser()
    if not (path.is_file() or path.is_fifo()):
        raise InputError(f"{path} is not a file" if path.exists() else f"{path} does not exist")
    if not path.is_fifo():
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        with _errors_naming(path), path.open("rb") as pipe, Path(folder, path.name).open("wb") as copy:
            while copy.write(pipe.read(2**22)):
                check_size(size=copy.tell())
        yield Path(folder, path.name)


def _take_limit_signs(sheet: Sheet, name: str) -> np.ndarray | None:
    """Removes them from the sheet's column."""
    names = [each or f"Unnamed: {position}" for position, each in enumerate(sheet.names)]
    position = names.index(find_column(dict.fromkeys(names), name))
    if not isinstance(column := sheet.columns[position], Cells):
        return None
    sheet.columns[position], signs = without_limit_signs(column)
    return signs if (signs != "").any() else None


def _interpreted(
    sheet: Sheet,
    notes: list[str],
    options: ReadOptions,
    only: Mapping[str, Kind] | None,
    verbatim: tuple[str, ...],
) -> LoadedTable:
    sources, twice = _columns_by_name(sheet, notes)
    sheet.columns.clear()  # so that each column's text is freed once it is read
    wanted, copied = _wanted_columns(list(sources), options, only), find_columns(sources, verbatim)
    for name in twice.intersection([*copied, *(found for found, _ in wanted.values())]):
        raise InputError(
            f"two different columns are named {name!r}. Rename one, leave them out with --ignore, or give --header-line"
        )
    texts = {name: as_cells(sources[name]).text.to_pandas() for name in copied}
    numeric = set(find_columns(sources, options.numeric))
    columns = {}
    for name, (found, kind) in wanted.items():
        source = sources.pop(found)
        if found in sheet.value_labels:
            values = source if isinstance(source, pd.Series) else source.text.to_pandas().rename(found)
            source = labelled(values, sheet.value_labels[found], kind, options, notes)
        try:
            columns[name] = interpret(source, kind, options, may_be_codes=found not in numeric)
        except Unreadable as problem:
            raise _error_at_line(problem, found, source, sheet.lines, kind is None) from None
    proven = {column.proven_mark for column in columns.values()} - {None}
    if not proven and any(column.comma_values is not None for column in columns.values()):
        proven = {_proven_mark(unread, options) for unread in sources.values()} - {None}
    for name, column in columns.items():
        _settle_decimal_mark(name, column, proven, sheet.points_are_decimal)
        if only is None and column.values.dtype == float:
            column.remarks += [
                f"{code:.10g} may be a code for missing" for code in likely_codes(np.asarray(column.values))
            ]
    frame = pd.DataFrame({name: column.values for name, column in columns.items()}, sheet.lines, copy=False)
    remarks = {name: column.remarks for name, column in columns.items()}
    return LoadedTable(frame, remarks, notes, pd.DataFrame(texts, pd.RangeIndex(len(frame))))


def _columns_by_name(sheet: Sheet, notes: list[str]) -> tuple[dict[str, Cells | pd.Series], set[str]]:
    """The columns by name, and the names that different columns share."""
    sources: dict[str, Cells | pd.Series] = {}
    twice = set()
    for position, (name, source) in enumerate(zip(sheet.names, sheet.columns, strict=True)):
        if not name and not any(map(str.strip, as_cells(source).text.unique().to_pylist())):
            continue
        name = name or f"Unnamed: {position}"
        if name not in sources:
            sources[name] = source
        elif as_cells(source).text.equals(as_cells(sources[name]).text):
            notes.append(f"Column {name!r} appears twice with the same values, and is read once.")
        else:
            twice.add(name)
    return sources, twice


def _wanted_columns(
    names: list[str], options: ReadOptions, only: Mapping[str, Kind] | None
) -> dict[str, tuple[str, Kind | None]]:
    """For each column of the result, its name in the file and its kind if that is known."""
    if only is None:
        ignored = set(find_columns(names, options.ignore))
        categorical = set(find_columns(names, options.categorical))
        chosen = set(names if options.columns is None else find_columns(names, options.columns)) - ignored
        return {n: (n, "category" if n in categorical else None) for n in names if n in chosen}
    found = find_columns(names, only)
    if len(set(found)) < len(found):
        twice = max(found, key=found.count)
        raise InputError(f"column {twice!r} could be either of two predictors whose names are alike")
    return {name: (match, only[name]) for name, match in zip(only, found, strict=True)}


def _proven_mark(source: Cells | pd.Series, options: ReadOptions) -> str | None:
    try:
        return interpret(source, None, options, may_be_codes=False).proven_mark
    except Unreadable:
        return None


def _settle_decimal_mark(
    name: str, column: Column, proven: set[str | None], points_are_decimal: bool
) -> None:
    """A column of numbers like 1,234 fits either mark, so the file's other columns have to decide."""
    if column.comma_values is not None:
        if proven == {","}:
            column.values, column.proven_mark = column.comma_values, ","
        elif proven != {"."} and (proven or "," in column.doubtful_text or not points_are_decimal):
            raise InputError(
                f"in column {name!r}, {column.doubtful_text!r} could be a fraction or have its thousands "
                "marked. Give --decimal . or --decimal ,"
            )
    if column.proven_mark == ",":
        column.remarks.append("decimal comma")


def _error_at_line(
    problem: Unreadable, name: str, source: Cells | pd.Series, lines: pd.Index, free: bool
) -> InputError:
    position = int(np.argmax([tidy(text) == problem.text for text in as_cells(source).text.to_pylist()]))
    message = f"{lines.name} {lines[position]}, column {name!r}: {problem.text[:60]!r} {problem.reason}."
    if position == 0 and len(lines) > 1 and not any(map(str.isdigit, problem.text[:1])):
        message += f" If that {lines.name} holds units, delete it; if the column names, give --header-line."
    if free:
        message += " If the column holds categories, name it with --categorical."
    return InputError(message)

"""What `fit` and `predict` share: the flags that say how to read a file, and printing what it held."""

import argparse
import io
import sys
from dataclasses import fields
from typing import IO, TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sbart_dist.data.tables import LoadedTable, ReadOptions


def add_table_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--jobs", type=int, default=-1, metavar="N", help="threads (default: one per core)")
    group = parser.add_argument_group("reading the file (found from the file unless given)")
    add = group.add_argument
    add("--missing", action="append", default=[], metavar="TEXT", help="a code for missing; repeatable")
    add("--encoding", metavar="NAME", help="such as cp1252")
    add("--delimiter", metavar="CHAR", help="one character, or 'tab'")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or ,")
    add("--date-order", choices=["dmy", "mdy", "ymd"], help="for dates like 01/02/03")
    add("--sheet", metavar="NAME", help="the sheet of a workbook, or the data set of a SAS transport file")
    add("--header-line", type=int, metavar="N", help="the line that holds the column names")


def read_options(args: argparse.Namespace, **changes: Any) -> "ReadOptions":
    from sbart_dist.data.tables import ReadOptions

    given = {item.name: getattr(args, item.name) for item in fields(ReadOptions) if item.name in args}
    return ReadOptions(**given | changes)


def print_columns(table: "LoadedTable", roles: dict[str, str], file: IO[str]) -> None:
    """A line for each column in `roles`: its name, its role, and how it was read."""
    width = min(max(map(len, roles), default=0), 32)
    for name, role in roles.items():
        kind, content = table.describe(name)
        print(f"  {name:<{width}}  {role:<9}  {kind:<8}  {content}", file=file)


def tolerate_any_text() -> None:
    """A column's name must not crash the command on a terminal that cannot show it."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)

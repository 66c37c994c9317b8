"""Tables as people save them. A file gives the values of its clean form, or an error that names the cause."""

from sbart_dist.data.tables.names import find_column
from sbart_dist.data.tables.options import Kind, ReadOptions
from sbart_dist.data.tables.reading import LoadedTable, load_table, open_parts, read_table
from sbart_dist.data.tables.writing import write_csv

__all__ = [
    "Kind",
    "LoadedTable",
    "ReadOptions",
    "find_column",
    "load_table",
    "open_parts",
    "read_table",
    "write_csv",
]

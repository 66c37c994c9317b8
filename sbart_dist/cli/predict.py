"""`sbart-dist predict`: summarise a saved fit's density for each row of a table, as CSV."""

import argparse
import io
import math
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING

from sbart_dist.cli.table_options import add_table_options, print_columns, read_options
from sbart_dist.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from sbart_dist.data.tables import Kind, LoadedTable
    from sbart_dist.estimator.sbart_density import SBARTDensity

_ROWS_PER_CHUNK = 8192
_BROKEN_PIPE = 141


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("fit", metavar="DIR", help="a folder written by fit")
    add("file", metavar="FILE", help="a table with the fit's predictors, in any order")
    add("--output", metavar="CSV", help="the file to write (default: standard output)")
    add("--quantiles", type=_levels, default="0.05,0.25,0.5,0.75,0.95", metavar="P,...", help="(%(default)s)")
    add("--above", type=_numbers, default=[], metavar="Y,...", help="add the probability of exceeding each")
    add("--keep", action="append", default=[], metavar="COLUMN", help="copy it to the output; repeatable")
    add_table_options(parser)


def run(args: argparse.Namespace) -> int:
    from sbart_dist.data.tables import write_csv
    from sbart_dist.estimator.sbart_density import SBARTDensity

    model = SBARTDensity.load(args.fit).set_params(n_jobs=args.jobs)
    try:
        with _destination(args.output, args.file) as file:
            table = _read(model, args)
            for start in _with_progress(range(0, len(table.frame), _ROWS_PER_CHUNK), file):
                part = slice(start, start + _ROWS_PER_CHUNK)
                write_csv(_predict(model, table, part, args), file, header=start == 0)
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except OSError as error:
        raise InputError(f"cannot write {args.output or 'the output'}: {error.strerror or error}") from None
    return 0


def _read(model: "SBARTDensity", args: argparse.Namespace) -> "LoadedTable":
    """The predictors, as the kinds that they had in training. All that is wrong with them is found here."""
    from sbart_dist.data.tables import load_table
    from sbart_dist.model.preprocessing.table_encoding import Encoding

    encoding = Encoding.from_dict(model.record_.encoding)
    kinds: dict[str, Kind] = {p.name: "category" if p.kind == "ordered" else p.kind for p in encoding.used}
    options = read_options(args, missing=model.record_.missing + args.missing)
    table = load_table(args.file, options, kinds, tuple(args.keep))
    for note in table.notes + encoding.surprises(table.frame):
        print(f"Note: {note}", file=sys.stderr)
    print_columns(table, {name: "predictor" for name in kinds if table.remarks[name]}, sys.stderr)
    return table


def _with_progress(starts: range, output: IO[str]) -> Iterator[int]:
    from rich.console import Console
    from rich.progress import Progress

    if len(starts) == 1 or output.isatty() or not sys.stderr.isatty():
        yield from starts
        return
    with Progress(console=Console(stderr=True), redirect_stdout=False, transient=True) as progress:
        yield from progress.track(starts, description="Predicting")


def _predict(
    model: "SBARTDensity", table: "LoadedTable", part: slice, args: argparse.Namespace
) -> "pd.DataFrame":
    import pandas as pd

    rows = table.frame.iloc[part]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Column ")  # `_read` has said it once for all chunks
        result = model.predict_summary(rows, args.quantiles)
        if args.above:
            result[[f"p_above_{y:.10g}" for y in args.above]] = model.predict_exceedance(rows, args.above)
    kept = table.verbatim.iloc[part].set_axis(rows.index)
    return pd.concat([kept.rename(columns={name: f"{name} (input)" for name in result}), result], axis=1)


@contextmanager
def _destination(output: str | None, source: str) -> Iterator[IO[str]]:
    """A file appears only when it is whole, so a failure leaves an earlier one as it was."""
    if output in (None, "-"):
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        yield sys.stdout
        sys.stdout.flush()
        return
    path = Path(str(output)).expanduser()
    if path.exists() and Path(source).exists() and path.samefile(source):
        raise InputError(f"{output} is the input file; choose another output")
    if path.suffix.lower() in (".xlsx", ".xls", ".parquet", ".dta", ".xpt", ".gz"):
        raise InputError(f"the output is CSV, which {path.name} would disguise; name it {path.stem}.csv")
    if path.exists() and not path.is_file():  # a device or a pipe
        with path.open("w", encoding="utf-8", newline="") as file:
            yield file
        return
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("w", encoding="utf-8", newline="") as file:
            yield file
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _numbers(text: str) -> list[float]:
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = [math.nan]
    if not all(map(math.isfinite, values)):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of numbers, separated by commas")
    return list(dict.fromkeys(values))


def _levels(text: str) -> list[float]:
    levels = _numbers(text)
    if not all(0 < level < 1 for level in levels):
        raise argparse.ArgumentTypeError("quantile levels lie strictly between 0 and 1, as in 0.1,0.9")
    return levels

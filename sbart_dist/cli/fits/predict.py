"""`sbart-dist predict`: summarise a saved fit's density for each row of a table, as CSV."""

import argparse
import io
import math
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, NamedTuple

from sbart_dist.cli.fits.read_options import add_table_options, print_columns, read_options
from sbart_dist.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from sbart_dist.data.tables import Kind, LoadedTable
    from sbart_dist.estimator.sbart_density import SBARTDensity
    from sbart_dist.model.preprocessing.table_encoding import Encoding

_ROWS_PER_CHUNK = 8192
_BROKEN_PIPE = 141


class _Request(NamedTuple):
    model: "SBARTDensity"
    quantiles: list[float]
    above: list[float]
    at: list[float]
    flag_outside: bool


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("fit", metavar="DIR", help="a folder written by fit")
    add("file", metavar="FILE", help="a table with the fit's predictors, in any order")
    add("overrides", nargs="*", metavar="KEY=VALUE", help="a cluster to predict on: cluster=slurm")
    add("--output", metavar="CSV", help="the file to write (default: standard output)")
    add(
        "--quantiles",
        type=level_list,
        default="0.05,0.25,0.5,0.75,0.95",
        metavar="P,...",
        help="(%(default)s)",
    )
    add(
        "--above", type=number_list, default=[], metavar="Y,...", help="add the probability of exceeding each"
    )
    add("--at", type=number_list, default=[], metavar="Y,...", help="add the probability of equalling each")
    add("--flag-outside", action="store_true", help="add outside_range even if it is 0 in every row")
    add("--keep", action="append", default=[], metavar="COLUMN", help="copy it to the output; repeatable")
    add_table_options(parser)


def run(args: argparse.Namespace) -> int:
    from sbart_dist.cli.fits.overrides import prediction_cluster
    from sbart_dist.data.tables import open_parts, write_csv
    from sbart_dist.estimator.checking import unsettled
    from sbart_dist.estimator.sbart_density import SBARTDensity
    from sbart_dist.model.preprocessing.table_encoding import Encoding

    cluster = prediction_cluster(args.overrides)
    model = SBARTDensity.load(args.fit).set_params(n_jobs=1 if cluster else args.jobs)
    encoding = Encoding.from_dict(model.record_.encoding)
    kinds: dict[str, Kind] = {p.name: "category" if p.kind == "ordered" else p.kind for p in encoding.used}
    options = read_options(args, missing=model.record_.missing + args.missing)
    try:
        with (
            destination(args.output, args.file) as file,
            open_parts(args.file, options, kinds, tuple(args.keep), _ROWS_PER_CHUNK) as parts,
        ):
            count, outside = _check(parts(), encoding)
            for note in unsettled(model.record_, args.quantiles, mean=True):
                print(f"Note: {note}", file=sys.stderr)
            request = _Request(model, args.quantiles, args.above, args.at, args.flag_outside or outside > 0)
            with _mapping(cluster) as map_parts:
                for number, result in enumerate(
                    _with_progress(map_parts(_predict, request, parts()), count, file)
                ):
                    write_csv(result, file, header=number == 0)
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except OSError as error:
        raise InputError(f"cannot write {args.output or 'the output'}: {error.strerror or error}") from None
    return 0


def _check(parts: Iterator["LoadedTable"], encoding: "Encoding") -> tuple[int, int]:
    """Find all that is wrong with the file before any output. Counts its parts, and the rows out of range."""
    surprises: dict[str, str] = {}
    count = outside = 0
    for table in parts:
        for note in encoding.surprises(table.frame):
            surprises.setdefault(note.partition(" did not (")[0], note)  # parts list different examples
        if count == 0:
            print_columns(
                table, {name: "predictor" for name in table.frame if table.remarks[name]}, sys.stderr
            )
        count, outside = count + 1, outside + int(encoding.outside(table.frame).sum())
    flagged = [f"The column outside_range marks the {outside:,} rows that are extrapolated."] * (outside > 0)
    for note in [*table.notes, *surprises.values(), *flagged]:
        print(f"Note: {note}", file=sys.stderr)
    return count, outside


@contextmanager
def _mapping(cluster: dict[str, Any] | None) -> Iterator[Callable[..., Iterator["pd.DataFrame"]]]:
    if cluster is None:
        yield lambda function, shared, parts: (function(shared, part) for part in parts)
        return
    from sbart_dist.clusters.remote import open_remote
    from sbart_dist.study.execution.signals import interruptible

    with interruptible(), open_remote(cluster) as remote:
        yield remote.map


def _with_progress(
    results: Iterator["pd.DataFrame"], count: int, output: IO[str]
) -> Iterator["pd.DataFrame"]:
    from rich.console import Console
    from rich.progress import Progress

    if count == 1 or output.isatty() or not sys.stderr.isatty():
        yield from results
        return
    with Progress(console=Console(stderr=True), redirect_stdout=False, transient=True) as progress:
        yield from progress.track(results, count, description="Predicting")


def _predict(request: _Request, table: "LoadedTable") -> "pd.DataFrame":
    import pandas as pd

    model, rows = request.model, table.frame
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Column |The data can")  # said once already, for all parts
        result = model.predict_summary(rows, request.quantiles)
        if request.above:
            result[[f"p_above_{y:.10g}" for y in request.above]] = model.predict_exceedance(
                rows, request.above
            )
        if request.at:
            result[[f"p_at_{y:.10g}" for y in request.at]] = model.predict_probability(rows, request.at)
    if request.flag_outside:
        result["outside_range"] = model.outside_range(rows).astype(int)
    kept = table.verbatim.set_axis(rows.index)
    return pd.concat([kept.rename(columns={name: f"{name} (input)" for name in result}), result], axis=1)


@contextmanager
def destination(output: str | None, source: str) -> Iterator[IO[str]]:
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
    if path.suffix.lower() in (
        ".xlsx",
        ".xls",
        ".parquet",
        ".dta",
        ".xpt",
        ".gz",
        ".ods",
        ".sav",
        ".sas7bdat",
    ):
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


def number_list(text: str) -> list[float]:
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = [math.nan]
    if not all(map(math.isfinite, values)):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of numbers, separated by commas")
    return list(dict.fromkeys(values))


def level_list(text: str) -> list[float]:
    levels = number_list(text)
    if not all(0 < level < 1 for level in levels):
        raise argparse.ArgumentTypeError("quantile levels lie strictly between 0 and 1, as in 0.1,0.9")
    return levels

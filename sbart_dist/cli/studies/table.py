"""sbart-dist table: a study's results as a table for a paper."""

import argparse
import sys
from pathlib import Path

from sbart_dist.errors import InputError

_FORMATS = {".tex": "latex", ".md": "markdown", ".csv": "csv"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Each mean is rounded to its Monte Carlo error. Example: sbart-dist table DIR --format latex"
    )
    parser.add_argument("folders", nargs="+", metavar="DIR", help="the output of one study, or of several")
    parser.add_argument(
        "--format", choices=list(_FORMATS.values()), help="default: by --output's ending, or markdown"
    )
    parser.add_argument(
        "--metrics", metavar="A,B", help="the columns (default: the main metrics and your own)"
    )
    parser.add_argument("--only", choices=["metrics", "estimands"], help="leave the other table out")
    parser.add_argument("--output", metavar="FILE", help="default: standard output")


def run(args: argparse.Namespace) -> int:
    from sbart_dist.report.tables import format_table
    from sbart_dist.results.study import open_study

    file = Path(args.output).expanduser() if args.output else None
    if file is not None and file.suffix.lower() not in (*_FORMATS, ".txt") and file.is_file():
        raise InputError(f"{file} exists and is not a table; choose another --output")
    form = args.format or _FORMATS.get(file.suffix.lower() if file else "", "markdown")
    study = open_study(args.folders)
    text = format_table(study, form, args.metrics.split(",") if args.metrics else None, args.only)
    if not study.status().is_complete:
        print("The study is unfinished: the table is of its finished replications.", file=sys.stderr)
    if file is not None or form == "csv" or not sys.stdout.isatty():  # otherwise they stand under the table
        for caveat in study.caveats:
            print(caveat, file=sys.stderr)
    try:
        (sys.stdout.write if file is None else lambda content: file.write_text(content, "utf-8"))(text)
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}") from None
    return 0

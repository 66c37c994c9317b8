"""`sbart-dist effects`: how a predictor changes the distribution of y, by a saved fit."""

import argparse
import csv
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sbart_dist.cli.fits.predict import destination, level_list, number_list
from sbart_dist.cli.fits.read_options import add_table_options, read_options, tolerate_any_text
from sbart_dist.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from sbart_dist.estimator.sbart_density import SBARTDensity
    from sbart_dist.model.effects.predictors import TrainingRows

_PLOT_SUFFIXES = (".png", ".pdf", ".svg")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Example: sbart-dist effects DIR --vary edu=12,16 --by race --quantiles 0.5,0.9 --above 35"
    )
    add = parser.add_argument
    add("fit", metavar="DIR", help="a folder written by fit")
    add("file", metavar="FILE", nargs="?", help="the rows to average over (default: the training rows)")
    add(
        "--vary",
        action="append",
        default=[],
        metavar="NAME=A,B",
        help="the predictor and its values, each compared with the first; NAME alone takes values across its range",
    )
    add("--at", action="append", default=[], metavar="NAME=A,...", help="set another predictor; repeatable")
    add("--by", action="append", default=[], metavar="COLUMN", help="answer for each group; repeatable")
    add("--quantiles", type=level_list, default=[], metavar="P,...", help="add these quantiles to the mean")
    add(
        "--above", type=number_list, default=[], metavar="Y,...", help="add the probability of exceeding each"
    )
    how = parser.add_mutually_exclusive_group().add_argument
    how("--ratio", action="store_true", help="divide by the first value's answer instead of subtracting it")
    how("--averages", action="store_true", help="give the answer at each value instead of comparing them")
    add("--per-row", action="store_true", help="answer for each row, and average nothing")
    add("--weight", metavar="COLUMN", help="the column of FILE that holds its rows' weights")
    add("--interval", type=float, default=0.95, metavar="P", help="the intervals' probability (%(default)s)")
    add("--draws", type=int, default=400, metavar="N", help="how many draws to use (%(default)s)")
    add(
        "--output", metavar="FILE", help="also write the table: as LaTeX if FILE ends in .tex, or else as CSV"
    )
    add("--format", choices=["csv", "latex"], help="of --output or, without it, of what is printed")
    add("--plot", metavar="FILE", help=f"write a plot of the varied predictor: {', '.join(_PLOT_SUFFIXES)}")
    add(
        "--plot-kind",
        choices=["densities", "quantiles", "dependence"],
        default="densities",
        help="the density at each value (default), the effect across quantile levels, or partial dependence",
    )
    add_table_options(parser)


def run(args: argparse.Namespace) -> int:
    from sbart_dist.estimator.sbart_density import SBARTDensity
    from sbart_dist.report.effect_tables import effects_text

    tolerate_any_text()
    _check_flags(args)
    model = SBARTDensity.load(args.fit).set_params(n_jobs=args.jobs, verbose=sys.stderr.isatty())
    training = model._fit.training
    varied, fixed = (dict(_setting(training, text) for text in texts) for texts in (args.vary, args.at))
    if both := varied.keys() & fixed.keys():
        raise InputError(f"--vary and --at both set {both.pop()!r}")
    options = {"at": fixed, "by": args.by or None, "interval": args.interval, "draws": args.draws}
    if args.file:
        options |= _read_rows(args, model, training, [*varied, *fixed])
    form = args.format or ("latex" if str(args.output).lower().endswith(".tex") else "csv")
    with _warnings_printed_once():
        with _writing(args.output), destination(args.output, args.file or args.fit) as file:
            table = _table(model, args, varied, options)
            if args.output or args.format:
                file.write(effects_text(table, form))
            if args.output != "-" and (args.output or not args.format):
                print(effects_text(table, "text"))
                print(f"With {100 * args.interval:g}% credible intervals.")
        if args.plot:
            with _writing(args.plot):
                _plot(model, args, varied, options)
    return 0


def _check_flags(args: argparse.Namespace) -> None:
    if len(args.vary) > 1:
        raise InputError("--vary takes one predictor; set others with --at")
    if args.ratio and not args.vary:
        raise InputError("--ratio needs --vary")
    if args.weight and not args.file:
        raise InputError("--weight names a column of FILE; the training rows keep the weights of the fit")
    if args.plot and not args.vary and args.plot_kind != "dependence":
        raise InputError(f"a plot of {args.plot_kind} needs --vary")
    if args.plot and Path(args.plot).suffix.lower() not in _PLOT_SUFFIXES:
        raise InputError(f"the name of the plot must end in one of {', '.join(_PLOT_SUFFIXES)}")


def _setting(training: "TrainingRows", text: str) -> tuple[str, list[Any]]:
    """NAME=A,B. A value that holds a comma stands in double quotes."""
    from sbart_dist.model.effects.predictors import predictor_named, values_across

    names = [name for name in training.encoding.predictors if f"{text}=".startswith(f"{name}=")]
    predictor = predictor_named(training.encoding, max(names, key=len, default=text.partition("=")[0]))
    if text == predictor.name:
        return text, values_across(training, text)
    values = next(csv.reader([text[len(predictor.name) + 1 :]], skipinitialspace=True), [])
    return predictor.name, list(map(_as_number, values)) if predictor.kind == "number" else values


def _as_number(text: str) -> float | str:
    """True is 1, as in a file. Other text is left for the check that names the predictor."""
    try:
        return float({"true": "1", "false": "0"}.get(text.lower(), text))
    except ValueError:
        return text


def _read_rows(
    args: argparse.Namespace, model: "SBARTDensity", training: "TrainingRows", set_names: list[str]
) -> dict[str, Any]:
    from sbart_dist.data.tables import load_table

    kinds: dict[str, Any] = {
        p.name: "category" if p.kind == "ordered" else p.kind
        for p in training.encoding.used
        if p.name not in set_names or p.name in args.by
    }
    kinds = dict.fromkeys(args.by, "category") | kinds | ({args.weight: "number"} if args.weight else {})
    options = read_options(args, missing=model.record_.missing + args.missing)
    table = load_table(args.file, options, kinds)
    is_unweighted = training.weights is not None and not args.weight
    for note in (
        table.notes + ["The fit had weights, but without --weight all rows count equally."] * is_unweighted
    ):
        print(f"Note: {note}", file=sys.stderr)
    return {"X": table.frame, "sample_weight": table.frame[args.weight] if args.weight else None}


def _table(
    model: "SBARTDensity", args: argparse.Namespace, varied: dict[str, list[Any]], options: dict[str, Any]
) -> "pd.DataFrame":
    from sbart_dist.report.effect_tables import stacked

    options = options | {"per_row": args.per_row}
    if varied and not args.averages:
        [(predictor, values)] = varied.items()
        if len(values) < 2:
            raise InputError(f"--vary needs two values to compare, as in --vary {predictor}=A,B; or use --at")
        ask, options = (
            model.contrast,
            options | {"predictor": predictor, "values": values, "ratio": args.ratio},
        )
    else:
        ask, options = model.average, options | {"at": options["at"] | varied}  # type: ignore[assignment]
    return stacked(
        ask(**options),
        ask(kind="quantile", level=args.quantiles, **options) if args.quantiles else None,
        ask(kind="exceedance", threshold=args.above, **options) if args.above else None,
    )


def _plot(
    model: "SBARTDensity", args: argparse.Namespace, varied: dict[str, list[Any]], options: dict[str, Any]
) -> None:
    from sbart_dist import report

    if args.plot_kind == "dependence":
        levels = {"levels": args.quantiles} if args.quantiles else {}
        figure = report.plot_partial_dependence(model, list(varied) or None, **levels, **options)
    else:
        [(name, values)] = varied.items()
        if args.plot_kind == "quantiles":
            figure = report.plot_quantile_effects(model, name, values, ratio=args.ratio, **options)
        else:
            figure = report.plot_average_densities(model, name, values, **options)
    path = Path(args.plot).expanduser()
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=150)
    print(f"Wrote {path}", file=sys.stderr)


@contextmanager
def _writing(name: str | None) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {name or 'the output'}: {error.strerror or error}") from None


@contextmanager
def _warnings_printed_once() -> Iterator[None]:
    """Each statistic is a call of its own, which repeats the warnings about the rows and the values."""
    seen = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            print(f"Warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield

"""`sbart-dist fit`: fit the model to a table and save it. Also `sbart-dist resume`, for the folder of a fit."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sbart_dist.cli.fits.read_options import add_table_options, print_columns, read_options, tolerate_any_text
from sbart_dist.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from sbart_dist.data.tables import LoadedTable
    from sbart_dist.estimator.fit_plan import FitPlan
    from sbart_dist.estimator.sbart_density import SBARTDensity
    from sbart_dist.estimator.training import Training

_SHOWN_PREDICTORS = 10
_NOT_ON_READING = ("overrides", "output", "dry_run", "jobs", "weight_kind")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a CSV, TSV, Parquet, Excel, OpenDocument, Stata, SAS or SPSS file")
    add("overrides", nargs="*", metavar="KEY=VALUE", help="as for run: model.lower=0 mcmc.draws=2000 seed=1")
    add("--target", required=True, metavar="COLUMN", help="the column whose density is wanted")
    add("--output", required=True, metavar="DIR", help="a new or empty folder, or an earlier fit to replace")
    add("--dry-run", action="store_true", help="read and check everything, but do not fit")
    add("--weight", metavar="COLUMN", help="how much each row counts; see --weight-kind")
    add(
        "--weight-kind",
        choices=["auto", "survey", "frequency"],
        default="auto",
        help="survey weights are only relative; a frequency is a number of observations (default: auto)",
    )
    censoring = parser.add_mutually_exclusive_group().add_argument
    censoring(
        "--event", metavar="COLUMN", help="1 where the target is exact, 0 where it is censored on the right"
    )
    censoring(
        "--upper", metavar="COLUMN", help="the value lies between the target and this; empty is unbounded"
    )
    columns = parser.add_argument_group("columns (each flag is repeatable)")
    for flag, meaning in {
        "--predictor": "use only these (default: all but the target)",
        "--ignore": "leave this one out",
        "--categorical": "take this one as categories, though it holds numbers",
        "--numeric": "take this one as numbers, though it is stored as text, is quoted or has leading zeros",
    }.items():
        columns.add_argument(flag, action="append", default=[], metavar="COLUMN", help=meaning)
    add_table_options(parser)


def run(args: argparse.Namespace) -> int:
    from sbart_dist.cli.fits.overrides import fit_config
    from sbart_dist.store.fits.saved import check_destination

    tolerate_any_text()
    parameters, cluster = fit_config(args.overrides)
    if args.weight_kind != "auto":
        parameters["weight_kind"] = args.weight_kind
    plan = _plan(parameters, args.jobs)
    check_destination(args.output)
    training = _read(args, plan)
    if args.dry_run:
        return 0
    if earlier := _settings_of_earlier_release(args.output, parameters, training):
        plan = _plan(parameters | earlier, args.jobs)
    source = {name: value for name, value in vars(args).items() if name not in _NOT_ON_READING}
    source["file"] = str(Path(args.file).expanduser().absolute())
    return _fit(
        plan,
        training,
        args.output,
        {"source": source, "missing": args.missing, "named_columns": True},
        cluster,
    )


def resume(folder: str, overrides: Sequence[str], jobs: int = -1) -> int:
    """Finish or lengthen the fit in the folder. Its file is read again only if the fit lacks some of the rows."""
    from sbart_dist.cli.fits.overrides import changed_lengths
    from sbart_dist.estimator.earlier_releases import with_later_settings
    from sbart_dist.estimator.training import Training
    from sbart_dist.store.fits.interrupted import read_interrupted
    from sbart_dist.store.fits.saved import is_fit, read_fit

    tolerate_any_text()
    interrupted = read_interrupted(folder)
    record = read_fit(folder) if is_fit(folder) or not interrupted else None
    if interrupted:
        about = interrupted[0]
    else:
        assert record is not None
        about = record.run | {
            name: getattr(record, name) for name in ("parameters", "missing", "named_columns")
        }
    lengths, cluster = changed_lengths(overrides)
    plan = _plan(with_later_settings(about["parameters"]) | lengths, jobs)
    training = Training.from_record(record) if record else None
    if training is None or about.get("table", training.digest()) != training.digest():
        if not about.get("source") or not Path(about["source"]["file"]).is_file():
            raise InputError(
                f"{folder} does not hold all its training rows, and they are not in a file that it knows of. "
                "Give the same 'sbart-dist fit' command again, or fit with warm_start=True"
            )
        training = _read(argparse.Namespace(**about["source"]), plan)
        if training.digest() != about["table"]:
            raise InputError(f"{about['source']['file']} has changed since the fit; use 'sbart-dist fit'")
    origin = {name: about.get(name) for name in ("source", "missing", "named_columns")}
    return _fit(plan, training, folder, origin, cluster)


def _settings_of_earlier_release(
    folder: str, parameters: dict[str, Any], training: "Training"
) -> dict[str, Any]:
    """Of the chains that it left interrupted, if this command asks for nothing else: defaults have changed since."""
    from sbart_dist.estimator.earlier_releases import settings_to_continue
    from sbart_dist.store.fits.interrupted import read_interrupted

    interrupted = read_interrupted(folder)
    if not interrupted or interrupted[0]["table"] != training.digest():
        return {}
    return settings_to_continue(interrupted[0]["parameters"], parameters)


def _plan(parameters: dict[str, Any], jobs: int) -> "FitPlan":
    from sbart_dist.estimator.fit_plan import FitPlan
    from sbart_dist.estimator.sbart_density import SBARTDensity

    return FitPlan.of(SBARTDensity(**parameters).set_params(n_jobs=jobs, verbose=True).get_params())


def _read(args: argparse.Namespace, plan: "FitPlan") -> "Training":
    from sbart_dist.data.censoring import ends_from_event, ends_from_signs, ends_from_upper
    from sbart_dist.data.tables import find_column, load_table
    from sbart_dist.estimator.training import Training

    given = {role: name for role in ("target", "weight", "event", "upper") if (name := getattr(args, role))}
    chosen = [*given.values(), *args.predictor] if args.predictor else None
    options = read_options(args, columns=chosen, numeric=[*given.values(), *args.numeric])
    table = load_table(args.file, options, censored=None if args.event or args.upper else args.target)
    names = {role: find_column(table.frame.columns, name) for role, name in given.items()}
    if len(set(names.values())) < len(names):
        raise InputError(f"{' and '.join(f'--{role}' for role in names)} must name different columns")
    columns = {role: table.frame[name] for role, name in names.items()}
    y, upper = columns["target"], None
    if args.event:
        y, upper = ends_from_event(y, columns["event"])
    elif args.upper:
        y, upper = ends_from_upper(y, columns["upper"])
    elif table.limit_signs is not None:
        y, upper = ends_from_signs(y, table.limit_signs)
    X = table.frame.drop(columns=list(names.values()))
    training = Training.of(X, y, plan.sampler.settings, upper, columns.get("weight"))
    _print_table(
        table, {name: role for role, name in names.items()}, {p.name for p in training.encoding.used}
    )
    _print_notes(table.notes + training.notes)
    if training.y_upper is not None:
        _print_notes([f"{(training.y < training.y_upper).sum():,} of {len(training.y):,} rows are censored."])
    return training


def _fit(plan: "FitPlan", training: "Training", folder: str, origin: dict[str, Any], cluster: Any) -> int:
    from sbart_dist.cli.fits.output_folder import fit_into
    from sbart_dist.estimator.checking import check_of
    from sbart_dist.estimator.sbart_density import SBARTDensity
    from sbart_dist.store.fits.saved import is_fit

    replaced = is_fit(folder)
    record = fit_into(folder, plan, training, origin, cluster)
    misfit = check_of(record).warning
    _print_notes([note for note in record.notes if note not in (*training.notes, misfit)])
    _print_result(SBARTDensity.from_record(record), misfit)
    print(f"\nSaved to {folder}{', in place of the earlier fit' * replaced}.")
    return 0


def _print_table(table: "LoadedTable", roles: dict[str, str], used: set[str]) -> None:
    print(f"Read {len(table.frame):,} rows:")
    others = {name: "predictor" if name in used else "ignored" for name in table.frame if name not in roles}
    print_columns(table, roles | others, sys.stdout)


def _print_notes(notes: list[str]) -> None:
    for note in notes:
        print(f"Note: {note}")


def _print_result(model: "SBARTDensity", misfit: str | None) -> None:
    from sbart_dist.model.checking.wording import as_overrides

    shares = zip(model.feature_importances_, model.record_.encoding["predictors"], strict=True)
    ranked = sorted((pair for pair in shares if pair[0] > 0), reverse=True)
    if ranked:
        print("\nShare of the predictors' effect on the density:")
    for share, name in ranked[:_SHOWN_PREDICTORS]:
        print(f"  {share:6.1%}  {name}")
    if len(ranked) > _SHOWN_PREDICTORS:
        print(f"  and {len(ranked) - _SHOWN_PREDICTORS:,} more")
    _print_check(model.check())
    line = (
        "R-hat of the density: median {median_rhat:.3f}, worst {worst_rhat:.3f}. Effective draws: {ess:.0f}."
    )
    print("\n" + line.format(**model.diagnostics_))
    for advice in model._convergence_advice():
        print(f"Warning: {advice}")
    if misfit:
        print(f"Warning: {as_overrides(misfit)}")


def _print_check(table: "pd.DataFrame") -> None:
    from sbart_dist.model.checking.wording import figure

    print("\nThe training data beside what the fit predicts for it:")
    width = max(map(len, table.index))
    print(f"  {'':<{width}}  {'data':>10}  {'fit':>10}  {'99% interval':^24}")
    for name, *values, verdict in table.itertuples():
        observed, predicted, lower, upper = map(figure, values)
        print(f"  {name:<{width}}  {observed:>10}  {predicted:>10}  {lower:>10} to {upper:<10}  {verdict}")

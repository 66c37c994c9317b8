"""`sbart-dist fit`: fit the model to a table and save it."""

import argparse
import sys
from typing import TYPE_CHECKING, Any

from sbart_dist.cli.table_options import add_table_options, print_columns, read_options, tolerate_any_text
from sbart_dist.errors import InputError

if TYPE_CHECKING:
    from sbart_dist.data.tables import LoadedTable
    from sbart_dist.estimator.sbart_density import SBARTDensity

_SAMPLER = "sbart_dist.model.sbart.SBART"
_SHOWN_PREDICTORS = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a CSV, TSV, Parquet, Excel, Stata or SAS transport file")
    add("overrides", nargs="*", metavar="KEY=VALUE", help="as for run: model.lower=0 mcmc.draws=200 seed=1")
    add("--target", required=True, metavar="COLUMN", help="the column whose density is wanted")
    add("--output", required=True, metavar="DIR", help="a new or empty folder, or an earlier fit to replace")
    add("--dry-run", action="store_true", help="read and check everything, but do not fit")
    columns = parser.add_argument_group("columns (each flag is repeatable)")
    for flag, meaning in {
        "--predictor": "use only these (default: all but the target)",
        "--ignore": "leave this one out",
        "--categorical": "take this one as categories, though it holds numbers",
    }.items():
        columns.add_argument(flag, action="append", default=[], metavar="COLUMN", help=meaning)
    add_table_options(parser)


def run(args: argparse.Namespace) -> int:
    from sbart_dist.data.tables import find_column, load_table
    from sbart_dist.estimator.fit_plan import FitPlan, Training, fit_record
    from sbart_dist.estimator.sbart_density import SBARTDensity
    from sbart_dist.store.fit import check_destination, is_fit, write_fit

    tolerate_any_text()
    plan = FitPlan.of(
        SBARTDensity(**_parameters(args.overrides), n_jobs=args.jobs, verbose=True).get_params()
    )
    check_destination(args.output)
    chosen = [args.target, *args.predictor] if args.predictor else None
    table = load_table(args.file, read_options(args, columns=chosen))
    target = find_column(table.frame.columns, args.target)
    training = Training.of(table.frame.drop(columns=target), table.frame[target], plan.sampler.settings)
    _print_table(table, target, {predictor.name for predictor in training.encoding.used})
    _print_notes(table.notes + training.notes)
    if args.dry_run:
        return 0

    record = fit_record(plan, training, named_columns=True)
    record.missing = args.missing
    replaced = is_fit(args.output)
    write_fit(args.output, record)
    _print_notes([note for note in record.notes if note not in training.notes])
    _print_result(SBARTDensity.from_record(record))
    print(f"\nSaved to {args.output}{', in place of the earlier fit' * replaced}.")
    return 0


def _parameters(overrides: list[str]) -> dict[str, Any]:
    """The estimator's keywords, from the config that `run` would compose."""
    from sbart_dist.model.sbart.settings import Settings
    from sbart_dist.study.planning.sweep import expand

    keys = [override.partition("=")[0].lstrip("+~") for override in overrides]
    for key, override in zip(keys, overrides, strict=True):
        if key.partition(".")[0] not in ("model", "mcmc", "seed") or "=" not in override:
            raise InputError(
                f"{override!r} is not an override of a fit, which takes model, mcmc and seed, "
                "as in model.n_trees=20 mcmc.draws=200 seed=1"
            )
    points = expand(["model=default"] * ("model" not in keys) + overrides).points
    if len(points) > 1:
        raise InputError(
            "a fit takes one value for each key; 'sbart-dist run -m data=table' compares several"
        )
    config = points[0].config
    model, mcmc = dict(config["model"]), config["mcmc"]
    if model.pop("_target_") != _SAMPLER:
        raise InputError("a fit is of SBART-DS; 'sbart-dist run data=table' also takes the other models")
    Settings.checked(**model)
    for key in mcmc.keys() - {"chains", "warmup", "draws", "thin"}:
        raise InputError(f"mcmc.{key} is not a setting of the chains")
    return model | mcmc | {"random_state": config["seed"]}


def _print_table(table: "LoadedTable", target: str, used: set[str]) -> None:
    print(f"Read {len(table.frame):,} rows:")
    roles = {name: "predictor" if name in used else "ignored" for name in table.frame if name != target}
    print_columns(table, {target: "target"} | roles, sys.stdout)


def _print_notes(notes: list[str]) -> None:
    for note in notes:
        print(f"Note: {note}")


def _print_result(model: "SBARTDensity") -> None:
    from sbart_dist.model.diagnostics import convergence_advice

    shares = zip(model.feature_importances_, model.feature_names_in_, strict=True)
    ranked = sorted((pair for pair in shares if pair[0] > 0), reverse=True)
    if ranked:
        print("\nShare of the predictors' effect on the density:")
    for share, name in ranked[:_SHOWN_PREDICTORS]:
        print(f"  {share:6.1%}  {name}")
    if len(ranked) > _SHOWN_PREDICTORS:
        print(f"  and {len(ranked) - _SHOWN_PREDICTORS:,} more")
    line = (
        "R-hat of the density: median {median_rhat:.3f}, worst {worst_rhat:.3f}. Effective draws: {ess:.0f}."
    )
    print("\n" + line.format(**model.diagnostics_))
    for advice in convergence_advice(**model.diagnostics_):
        print(f"Warning: {advice}")

"""sbart-dist prune: delete a study's draws, or most of them, and keep its metrics."""

import argparse

from sbart_dist.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    from sbart_dist.cli.studies.deletion import add_deleting_options

    parser.epilog = "Example: sbart-dist prune DIR keep=thinned keep_every=20 model=paper"
    parser.add_argument("folder", metavar="DIR", help="the study's output")
    parser.add_argument(
        "overrides",
        nargs="+",
        metavar="KEY=VALUE",
        help="keep=metrics or keep=thinned, with keep_every; any other key picks settings, as for 'drop'",
    )
    add_deleting_options(parser)


def run(args: argparse.Namespace) -> int:
    from sbart_dist.cli.studies.deletion import goes_ahead, locked_study
    from sbart_dist.study.planning.growth.removal import check_pruning, describe_keeping, matching, prune
    from sbart_dist.study.planning.options import Keeping
    from sbart_dist.study.planning.overrides import values_of

    keeping = [line for line in args.overrides if line.partition("=")[0] in Keeping.model_fields]
    given = {key: values[0] if len(values) == 1 else values for key, values in values_of(keeping).items()}
    if (keep_every := Keeping.checked(given).stride) is None:
        raise InputError("say what to keep: keep=metrics or keep=thinned")
    with locked_study(args) as (folder, manifest):
        conditions = [line for line in args.overrides if line not in keeping]
        settings = matching(manifest, conditions)
        check_pruning(settings, keep_every)
        print(
            f"{len(settings):,} of the {len(manifest.settings):,} settings of {folder.location} will keep "
            f"{describe_keeping(keep_every)}. The rest can be had again only by running the chains again."
        )
        if not goes_ahead(args):
            return 0 if args.dry_run else 1
        if not conditions:  # then it is said of the study, and holds for settings that are added later
            manifest.keep_every = keep_every
        prune(folder, manifest, settings, keep_every)
    print("Pruned.")
    return 0

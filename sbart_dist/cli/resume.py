"""sbart-dist resume: continue or extend a study, from its folder alone."""

import argparse

from sbart_dist.cli.studies.run_options import add_running_options, run_or_preview
from sbart_dist.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "It runs the code and the cluster that the folder names, so use it only on a folder that you trust. "
        "Example: sbart-dist resume DIR mcmc.draws=4000 replications=50"
    )
    parser.add_argument("folder", metavar="DIR", help="the output of 'run' or of 'fit'")
    add_running_options(parser)


def run(args: argparse.Namespace) -> int:
    from sbart_dist.store.fits.saved import is_resumable
    from sbart_dist.study.resuming import resuming

    if is_resumable(args.folder):
        from sbart_dist.cli.fits.fit import resume

        if args.dry_run or args.estimate or args.detach or args.on_change or args.config_dir:
            raise InputError(
                f"{args.folder} holds a fit, which takes overrides but none of a study's options"
            )
        return resume(args.folder, args.overrides)

    with resuming(args.folder, args.overrides, args.config_dir, args.on_change or "refuse") as plan:
        return run_or_preview(plan, args, plan.command)

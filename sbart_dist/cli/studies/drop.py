"""sbart-dist drop: remove settings from a study and from MLflow."""

import argparse
import sys
from contextlib import nullcontext


def add_arguments(parser: argparse.ArgumentParser) -> None:
    from sbart_dist.cli.studies.deletion import add_deleting_options

    parser.epilog = "Example: sbart-dist drop DIR model=ngboost data.p=5,20"
    parser.add_argument("folder", metavar="DIR", help="the study's output")
    parser.add_argument(
        "conditions", nargs="+", metavar="KEY=VALUE", help="a setting goes if it meets all; A,B means either"
    )
    parser.add_argument("--skip-mlflow", action="store_true", help="leave the settings' runs in MLflow")
    add_deleting_options(parser)


def run(args: argparse.Namespace) -> int:
    from sbart_dist.cli.studies.deletion import goes_ahead, locked_study
    from sbart_dist.store.credentials import redact
    from sbart_dist.store.records import CHAINS, SCORES, recorded
    from sbart_dist.study.planning.growth.removal import drop, matching
    from sbart_dist.study.tracking.stored import stored_tracking
    from sbart_dist.study.tracking.syncing import mirrored

    with locked_study(args) as (folder, manifest):
        settings = matching(manifest, args.conditions)
        tracking = stored_tracking(manifest, folder, for_reading=True)
        is_tracked = tracking["enabled"] and not args.skip_mlflow
        where = f", and their runs in MLflow at {redact(tracking['uri'])}" if is_tracked else ""
        print(
            f"This removes {len(settings):,} of the {len(manifest.settings):,} settings of {folder.location}{where}:"
        )
        label = manifest.for_display().label
        for setting in settings:
            scores, chains = (len(recorded(folder, kind, setting.name)) for kind in (SCORES, CHAINS))
            print(f"  {label(setting)}: {scores:,} replication(s), {chains:,} chain(s)")
        if not goes_ahead(args):
            return 0 if args.dry_run else 1
        with (
            mirrored(folder, tracking["uri"], tracking["experiment"], _warn) if is_tracked else nullcontext()
        ):
            drop(folder, manifest, settings)
    print("Removed.")
    return 0


def _warn(message: str) -> None:
    print(f"sbart-dist drop: {message}", file=sys.stderr)

"""sbart-dist sync: make MLflow match a study's results."""

import argparse
import sys


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Only what has changed is sent, so it is safe to repeat."
    parser.add_argument("output", metavar="DIR", help="the study's output")
    parser.add_argument("--uri", help="MLflow's address (default: MLFLOW_TRACKING_URI, or the study's own)")
    parser.add_argument("--experiment", metavar="NAME", help="MLflow's experiment (default: the study's own)")


def run(args: argparse.Namespace) -> int:
    from sbart_dist.results.study import Study
    from sbart_dist.store.credentials import redact
    from sbart_dist.store.folder import open_folder
    from sbart_dist.store.manifest import Manifest
    from sbart_dist.study.tracking.comparison_view import View, directions
    from sbart_dist.study.tracking.stored import chosen_uri
    from sbart_dist.study.tracking.syncing import sync_study

    manifest = Manifest.read(folder := open_folder(args.output))
    uri = chosen_uri(args.uri, manifest, folder)
    experiment_id = sync_study(folder, uri, args.experiment or manifest.tracking["experiment"], _warn)
    if experiment_id is None:
        return 1
    study = Study(folder)
    print(f"MLflow at {redact(uri)} holds all {len(study.metrics):,} finished replications of {study.name}.")
    own_uri = ["--uri", redact(uri)] if args.uri else []
    print(directions(uri, View(study.id, experiment_id), args.output, *own_uri))
    return 0


def _warn(message: str) -> None:
    print(f"sbart-dist sync: {message}", file=sys.stderr)

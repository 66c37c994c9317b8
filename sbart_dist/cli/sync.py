"""sbart-dist sync: copy a study's results to MLflow."""

import argparse
import os
import sys


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Only what MLflow lacks is sent, so it is safe to repeat."
    parser.add_argument("output", metavar="DIR", help="the study's output")
    parser.add_argument("--uri", help="MLflow's address (default: MLFLOW_TRACKING_URI, or the study's own)")
    parser.add_argument("--experiment", metavar="NAME", help="MLflow's experiment (default: the study's own)")


def run(args: argparse.Namespace) -> int:
    from sbart_dist.results.study import Study
    from sbart_dist.store.credentials import redact
    from sbart_dist.store.folder import open_folder
    from sbart_dist.store.lock import DriverLock
    from sbart_dist.store.manifest import Manifest
    from sbart_dist.study.tracking.background import describe_error
    from sbart_dist.study.tracking.mlflow_client import tracking_uri
    from sbart_dist.study.tracking.mlflow_runs import StudyRuns

    folder = open_folder(args.output)
    stored = Manifest.read(folder).tracking
    uri = tracking_uri(args.uri or os.environ.get("MLFLOW_TRACKING_URI") or stored["uri"])
    with DriverLock(folder):  # beside a running driver, each would create the same runs
        study = Study(folder)
        try:
            StudyRuns(study, uri, args.experiment or stored["experiment"], lambda: None).finish()
        except Exception as error:
            print(
                f"sbart-dist sync: MLflow at {redact(uri)} failed: {describe_error(error)}", file=sys.stderr
            )
            return 1
    print(f"MLflow at {redact(uri)} holds all {len(study.metrics):,} finished replications of {study.name}.")
    return 0

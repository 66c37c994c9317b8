"""sbart-dist stop: end a study's driver, wherever it runs, and with it its jobs."""

import argparse
import sys
from functools import partial

from sbart_dist.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Running chains save their state, and the study can be resumed. "
        "It also cancels the jobs that a killed driver left in the queue."
    )
    parser.add_argument("output", metavar="DIR", help="the study's output")
    parser.add_argument(
        "--timeout",
        type=float,
        default=120,
        metavar="SECONDS",
        help="how long to wait for the driver, and then for its jobs (%(default)s)",
    )


def run(args: argparse.Namespace) -> int:
    from sbart_dist.store.folder import open_folder
    from sbart_dist.store.lock import JOBS, live_driver
    from sbart_dist.store.manifest import Manifest
    from sbart_dist.study.detached.record import Detached
    from sbart_dist.study.detached.stopping import cancel_jobs, stop_driver

    folder, warn = open_folder(args.output), partial(print, file=sys.stderr)
    detached = Detached.read(folder)
    is_active = live_driver(folder) is not None or (detached is not None and not detached.has_ended)
    if not is_active and detached is None:
        Manifest.read(folder)  # so that a mistyped folder is an error
    has_jobs = folder.exists(JOBS)
    try:
        if not stop_driver(folder, args.timeout):
            warn("The driver was asked to stop, and has not yet done so. Run this again to cancel its jobs.")
            return 1
        if not cancel_jobs(folder, args.timeout, warn):
            return 1
    except OSError as error:
        raise InputError(f"stopping a study needs permission to write to {args.output}: {error}") from None
    if is_active:
        print("The study has stopped. What is finished is safe, and it can be resumed.")
    else:
        print("No driver is at work." + " None of its jobs is left in the queue." * has_jobs)
    return 0

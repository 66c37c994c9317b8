"""sbart-dist stop: end a study's driver, wherever it runs, and with it its jobs."""

import argparse
import sys
import time
from contextlib import suppress

from sbart_dist.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Running chains save their state, and the study can be resumed."
    parser.add_argument("output", metavar="DIR", help="the study's output")
    parser.add_argument("--timeout", type=float, default=120, metavar="SECONDS", help="to wait (%(default)s)")


def run(args: argparse.Namespace) -> int:
    from sbart_dist.clusters.queue_commands import QueueCommands, QueueError
    from sbart_dist.store.folder import open_folder
    from sbart_dist.store.lock import DETACHED, ask_to_stop, live_driver
    from sbart_dist.store.manifest import Manifest
    from sbart_dist.study.detached.record import Detached

    folder = open_folder(args.output)
    detached, lease = Detached.read(folder), live_driver(folder)
    if lease is None and (detached is None or detached.has_ended):
        if detached is None:
            Manifest.read(folder)  # so that a mistyped folder is an error
        print("No driver is at work.")
        return 0

    deadline, asked = time.monotonic() + args.timeout, None
    try:
        folder.remove(DETACHED)  # a job that starts from here on ends at once
        while (lease := live_driver(folder)) or (detached and not detached.queue and detached.is_alive()):
            if lease is not None and lease["token"] != asked:
                ask_to_stop(folder, lease)
                asked = lease["token"]
            if time.monotonic() > deadline:
                print("The driver was asked to stop, and has not yet done so.", file=sys.stderr)
                return 1
            time.sleep(0.5)
        folder.remove(DETACHED)  # in case a job wrote it again in the same instant
    except OSError as error:
        raise InputError(f"stopping a study needs permission to write to {args.output}: {error}") from None
    if detached is not None and detached.queue is not None:
        with suppress(QueueError):
            QueueCommands(detached.queue).cancel(detached.jobs[::-1])
    print("The study has stopped. What is finished is safe, and it can be resumed.")
    return 0

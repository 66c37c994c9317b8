"""sbart-dist status: what is done, running and failed in a study."""

import argparse
import contextlib
import io
import itertools
import sys
import time
from datetime import timedelta
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sbart_dist.results.status import Status
    from sbart_dist.store.folder import Folder

_LEAST_PAUSE, _LEAST_PAUSE_WHILE_QUEUED = 2.0, 5.0  # the latter asks the queue each time
_MOST_LISTED = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The exit status is 0 only if all is done."
    parser.add_argument("output", metavar="DIR", help="the study's output")
    parser.add_argument("--traceback", action="store_true", help="show where each kind of failure arose")
    parser.add_argument(
        "--watch", action="store_true", help="show each change, until no driver is at work or queued"
    )


def run(args: argparse.Namespace) -> int:
    from sbart_dist.store.folder import open_folder

    folder, shown = open_folder(args.output), None
    for poll in itertools.count():
        began = time.process_time()
        with contextlib.redirect_stdout(io.StringIO()) as text:
            is_complete, pause = _show(folder, args.traceback)
        if text.getvalue() != shown:
            between = "\033[H\033[J" if sys.stdout.isatty() else "\n" * (shown is not None)
            print(between * args.watch + (shown := text.getvalue()), end="", flush=True)
        if not args.watch or pause is None:
            break
        cost = (time.process_time() - began) * (poll > 0)  # the first poll also pays for imports
        time.sleep(max(pause, min(20 * cost, 120)))  # a large study is polled less often
    return 0 if is_complete else 1


def _show(folder: "Folder", tracebacks: bool) -> tuple[bool, float | None]:
    """Whether all is done, and how soon to look again, if anything may still change."""
    from sbart_dist.cli.studies import display
    from sbart_dist.clusters.worker_jobs import WorkerJobs
    from sbart_dist.results.status import read_status
    from sbart_dist.results.study import Study
    from sbart_dist.store.lock import live_driver
    from sbart_dist.store.manifest import MANIFEST
    from sbart_dist.study.detached.record import Detached

    detached, has_driver = Detached.read(folder), live_driver(folder) is not None
    is_active = detached is not None and not detached.has_ended and (has_driver or detached.is_alive())
    note = None
    if detached is not None and not has_driver:
        note = "The detached driver is queued or starting." if is_active else "The detached driver has ended."
    if (detached is not None or has_driver) and folder.read(MANIFEST) is None:
        print(f"The study has not begun. {note or ''}".rstrip())
        is_complete = False
    else:
        status = read_status(folder)
        display.show_status(status, note if is_active else None)
        _show_running(status)
        display.show_failures(status, tracebacks)
        if not has_driver:
            display.show_caveats(Study(folder).caveats)
        is_complete = status.is_complete
    if detached is not None and (is_active or not is_complete):
        print(f"Detached as {detached}. Its log: {detached.log}")
    if has_driver and (jobs := WorkerJobs.read(folder)) is not None and jobs.waiting:
        print(f"A worker's job is waiting. {jobs.queue.upper()} says: {jobs.waiting}")
    if is_active and not has_driver and detached is not None and detached.queue:
        if reason := detached.waiting_reason():
            print(f"The driver's job is waiting. {detached.queue.upper()} says: {reason}")
        return is_complete, _LEAST_PAUSE_WHILE_QUEUED
    return is_complete, _LEAST_PAUSE if has_driver or is_active else None


def _show_running(status: "Status") -> None:
    if tasks := status.running:
        print("\nRunning, the longest first:")
    for task in tasks[:_MOST_LISTED]:
        share = f", {task.share:.0%} done" if task.share else ""
        print(f"  {timedelta(seconds=round(task.seconds))}  {task.unit} (on {task.host}{share})")
    if len(tasks) > _MOST_LISTED:
        print(f"  ... and {len(tasks) - _MOST_LISTED:,} more")

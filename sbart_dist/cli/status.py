"""sbart-dist status: what is done, running and failed in a study."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The exit status is 0 only if all is done."
    parser.add_argument("output", metavar="DIR", help="the study's output")
    parser.add_argument("--traceback", action="store_true", help="show where each kind of failure arose")


def run(args: argparse.Namespace) -> int:
    from sbart_dist.cli import display
    from sbart_dist.results.status import read_status
    from sbart_dist.store.folder import open_folder

    status = read_status(open_folder(args.output))
    display.show_status(status)
    display.show_failures(status, args.traceback)
    return 0 if status.is_complete else 1

"""What `drop` and `prune` share."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING

from sbart_dist.errors import InputError

if TYPE_CHECKING:
    from sbart_dist.store.folder import Folder
    from sbart_dist.store.manifest import Manifest


def add_deleting_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--dry-run", action="store_true", help="say what would go, and remove nothing")
    parser.add_argument("--yes", "-y", action="store_true", help="do not ask first, even on a terminal")


@contextmanager
def locked_study(args: argparse.Namespace) -> Iterator[tuple["Folder", "Manifest"]]:
    from sbart_dist.store.folder import open_folder
    from sbart_dist.store.lock import DriverLock
    from sbart_dist.store.manifest import Manifest
    from sbart_dist.targets.defaults import Defaults

    folder = open_folder(args.folder)
    Manifest.read(folder)  # refuses a folder that is not a study before the lock writes to it
    try:
        with nullcontext() if args.dry_run else DriverLock(folder):
            if not args.dry_run and (defaults := Defaults.stored(folder)) is not None:
                defaults.write(folder)  # those of format 1 are known only until the manifest is rewritten
            yield folder, Manifest.read(folder)
    except OSError as error:
        raise InputError(f"cannot change {folder.location}: {error}") from None


def goes_ahead(args: argparse.Namespace) -> bool:
    if args.dry_run or args.yes or not sys.stdin.isatty():
        return not args.dry_run
    try:
        return input("Go ahead? [y/N] ").strip().lower() in ("y", "yes")
    except EOFError:
        return False

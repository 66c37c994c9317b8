"""sbart-dist ui: serve MLflow's pages on this machine, with a link that compares a study's settings."""

import argparse
import os
import socket
import sqlite3
import sys
from contextlib import suppress

from sbart_dist.errors import InputError

_MOST_LINKS = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "The pages have no login, so they are served on loopback only; reach them with an SSH tunnel."
    )
    parser.add_argument(
        "output",
        nargs="?",
        metavar="DIR",
        help="a study to sync and link to (default: link to the newest five)",
    )
    parser.add_argument("--port", type=int, default=5000, help="the port to serve on (default: 5000)")
    parser.add_argument(
        "--uri", help="MLflow's database (default: MLFLOW_TRACKING_URI, the study's own, or mlflow.db here)"
    )


def run(args: argparse.Namespace) -> int:
    from sbart_dist.store.credentials import redact
    from sbart_dist.study.tracking.comparison_view import LOOPBACK, is_server
    from sbart_dist.study.tracking.mlflow_client import sqlite_file, tracking_uri
    from sbart_dist.study.tracking.sqlite_store import relocate_artifacts

    uri, study_id = _synced(args.output, args.uri) if args.output else (tracking_uri(args.uri), None)
    if (file := sqlite_file(uri)) is not None and not file.exists():
        raise InputError(f"there is no {file}: name a study's folder, or give --uri")
    links = _links(uri, args.port, study_id)
    if is_server(uri):
        print(f"Runs go to a server that has its own pages: {redact(uri)}\n{links}")
        return 0
    if file is not None:
        with suppress(sqlite3.Error):  # a database that is read-only can still be looked at
            relocate_artifacts(file)
    try:
        socket.create_server((LOOPBACK, args.port)).close()
    except (OSError, OverflowError) as error:
        raise InputError(
            f"cannot serve on port {args.port} ({error}); choose another with --port. "
            f"If this database is served there already:\n{links}"
        ) from None

    print(f"Serving {redact(uri)} at http://{LOOPBACK}:{args.port} in a few seconds (Ctrl-C stops it).")
    print(links, flush=True)
    defaults = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    # In the environment, unlike on the command line, other users cannot read the URI's password.
    environment = defaults | dict(os.environ) | {"MLFLOW_BACKEND_STORE_URI": uri}
    options = [
        "--host",
        LOOPBACK,
        "--port",
        str(args.port),
        "--workers",
        "1",
        "--uvicorn-opts=--log-level warning",
    ]
    os.execve(sys.executable, [sys.executable, "-m", "mlflow", "server", *options], environment)


def _synced(output: str, given_uri: str | None) -> tuple[str, str]:
    """The study's tracking URI and its id."""
    from sbart_dist.store.folder import open_folder
    from sbart_dist.store.lock import live_driver
    from sbart_dist.store.manifest import Manifest
    from sbart_dist.study.tracking.stored import chosen_uri
    from sbart_dist.study.tracking.syncing import sync_study

    manifest = Manifest.read(folder := open_folder(output))
    uri = chosen_uri(given_uri, manifest, folder)
    if live_driver(folder) is None:
        print("Bringing MLflow up to date.", flush=True)
        sync_study(folder, uri, manifest.tracking["experiment"], _warn)
    else:
        print("The study is running. Its replications appear as they finish, and its means at the end.")
    return uri, manifest.id


def _links(uri: str, port: int, study_id: str | None) -> str:
    from sbart_dist.study.tracking.comparison_view import is_server, saved_views
    from sbart_dist.study.tracking.mlflow_client import describe_error, open_client

    try:
        views = [view for view in saved_views(open_client(uri)) if study_id in (None, view.study_id)]
    except Exception as error:
        if is_server(uri):
            return f"It cannot be reached from here: {describe_error(error)}"
        raise InputError(f"cannot open MLflow's database: {describe_error(error)}") from None
    lines = [
        f"Compare the settings of {view.name}:\n  {view.link(uri, port)}" for view in views[:_MOST_LINKS]
    ]
    return (
        "\n".join(lines) or "Once a study has runs there, 'sbart-dist ui DIR' gives a link to its settings."
    )


def _warn(message: str) -> None:
    print(f"sbart-dist ui: {message}", file=sys.stderr)

"""sbart-dist ui: serve MLflow's pages on this machine."""

import argparse
import os
import socket
import sqlite3
import sys
from contextlib import suppress

from sbart_dist.errors import InputError

_LOOPBACK = "127.0.0.1"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "The pages have no login, so they are served on loopback only; reach them with an SSH tunnel."
    )
    parser.add_argument("--port", type=int, default=5000, help="default: 5000")
    parser.add_argument("--uri", help="MLflow's database (default: MLFLOW_TRACKING_URI, or mlflow.db here)")


def run(args: argparse.Namespace) -> int:
    from sbart_dist.store.credentials import redact
    from sbart_dist.study.tracking.mlflow_client import sqlite_file, tracking_uri
    from sbart_dist.study.tracking.sqlite_store import relocate_artifacts

    uri = tracking_uri(args.uri)
    if uri.startswith(("http://", "https://")):
        print(f"Runs go to a server that has its own pages: {redact(uri)}")
        return 0
    if (file := sqlite_file(uri)) is not None and not file.exists():
        raise InputError(f"there is no {file}: run a study in this folder first, or give --uri")
    if file is not None:
        with suppress(sqlite3.Error):  # a database that is read-only can still be looked at
            relocate_artifacts(file)
    try:
        socket.create_server((_LOOPBACK, args.port)).close()
    except (OSError, OverflowError) as error:
        raise InputError(f"cannot serve on port {args.port} ({error}); choose another with --port") from None

    print(f"Serving {redact(uri)} at http://{_LOOPBACK}:{args.port} (Ctrl-C stops it).")
    print('Click "Model training" at the top left of the page to see the runs.', flush=True)
    defaults = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    # In the environment, unlike on the command line, other users cannot read the URI's password.
    environment = defaults | dict(os.environ) | {"MLFLOW_BACKEND_STORE_URI": uri}
    options = ["--host", _LOOPBACK, "--port", str(args.port), "--workers", "1"]
    os.execve(sys.executable, [sys.executable, "-m", "mlflow", "server", *options], environment)

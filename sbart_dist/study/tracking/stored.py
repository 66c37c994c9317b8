"""Where a stored study's runs went."""

import os
from typing import Any

from sbart_dist.errors import InputError
from sbart_dist.store.folder import Folder
from sbart_dist.store.manifest import Manifest
from sbart_dist.study.tracking.mlflow_client import sqlite_file, stored_uri, tracking_uri


def chosen_uri(given: str | None, manifest: Manifest, folder: Folder) -> str:
    """The URI that a command's --uri names, or else the environment's, or else the study's own."""
    if uri := given or os.environ.get("MLFLOW_TRACKING_URI") or stored_uri(manifest, folder):
        return tracking_uri(uri)
    raise InputError(
        f"the study's database was {manifest.tracking['uri']}, and that folder is gone. "
        "Name one with --uri, as in --uri mlflow.db"
    )


def stored_tracking(manifest: Manifest, folder: Folder, for_reading: bool = False) -> dict[str, Any]:
    """The `tracking` config of the last command. Only a database that exists can be read."""
    uri = os.environ.get("MLFLOW_TRACKING_URI") or stored_uri(manifest, folder)
    file, enabled = sqlite_file(tracking_uri(uri)), manifest.options.get("tracking", {}).get("enabled")
    if enabled is None or (for_reading and file is not None):
        enabled = file is None or file.exists()
    return {
        "enabled": enabled and (uri is not None or not for_reading),
        "uri": uri,
        "experiment": manifest.tracking["experiment"],
    }

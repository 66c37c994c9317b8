"""Where a stored study's runs went."""

import os
from typing import Any

from sbart_dist.store.folder import Folder
from sbart_dist.store.manifest import Manifest
from sbart_dist.study.tracking.mlflow_client import sqlite_file, stored_uri, tracking_uri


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

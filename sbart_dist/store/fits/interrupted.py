"""The chains of a fit that was interrupted: one file in the fit's folder."""

import io
import json
import os
import tempfile
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from sbart_dist.store import schema

INTERRUPTED = "interrupted.npz"
SCRATCH = ".unfinished-fit-"


def write_interrupted(
    location: str | os.PathLike[str], about: dict[str, Any], arrays: dict[str, np.ndarray]
) -> None:
    """Keep the chains of an unfinished fit, beside any finished one."""
    folder = Path(location).expanduser()
    header = np.array(json.dumps(about | schema.version_attributes()))
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=SCRATCH, dir=folder) as scratch:
        Path(scratch, INTERRUPTED).write_bytes(pack_arrays(arrays | {"about": header}))
        Path(scratch, INTERRUPTED).replace(folder / INTERRUPTED)


def read_interrupted(location: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, np.ndarray]] | None:
    """None if there are no such chains, or they are damaged: they can always be run again."""
    try:
        arrays = unpack_arrays((Path(location).expanduser() / INTERRUPTED).read_bytes())
        about = json.loads(str(arrays.pop("about")))
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None
    schema.check_version(about, location)
    return about, arrays


def discard_interrupted(location: str | os.PathLike[str]) -> None:
    (Path(location).expanduser() / INTERRUPTED).unlink(missing_ok=True)


def pack_arrays(arrays: dict[str, Any]) -> bytes:
    np.savez(content := io.BytesIO(), **arrays)
    return content.getvalue()


def unpack_arrays(content: bytes) -> dict[str, np.ndarray]:
    with np.load(io.BytesIO(content), allow_pickle=False) as saved:
        return dict(saved)

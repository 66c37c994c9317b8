"""Digests of this package's source files, which tell two copies of it apart where a version number does not."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

PACKAGE = Path(__file__).parent


def modules_in(*folders: str) -> list[Path]:
    """The modules under these folders of the package. An editor's backup or lock file is none."""
    files = (file for folder in folders for file in (PACKAGE / folder).rglob("*.py"))
    return [
        file for file in files if all(map(str.isidentifier, file.relative_to(PACKAGE).with_suffix("").parts))
    ]


def digest_of(files: Iterable[Path], context: str = "") -> str:
    """Of their names and contents, wherever the package is installed, and of the context."""
    digest = hashlib.sha256(context.encode())
    for file in sorted(files):
        digest.update(f"{file.parent.name}/{file.name}\0".encode() + file.read_bytes())
    return digest.hexdigest()[:16]

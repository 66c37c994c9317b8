"""A record of each command that did work in a study: enough to run it again elsewhere."""

import os
import platform
import subprocess
import sys
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from sbart_dist._version import __version__
from sbart_dist.scoring.task_metadata import this_machine
from sbart_dist.store.credentials import redact
from sbart_dist.store.folder import Folder
from sbart_dist.store.manifest import HISTORY


def record_command(folder: Folder, command: list[str], config_dir: str | None) -> None:
    entry = {
        "time": datetime.now(UTC).isoformat(timespec="seconds"),
        "command": ["sbart-dist", *command],
        "working_folder": os.getcwd(),
        "config_dir": config_dir,
        "git": _git_state(),
        "machine": this_machine(),
        "platform": platform.platform(),
        "versions": {"python": platform.python_version(), "sbart-dist": __version__} | _libraries(),
    }
    folder.write_json(HISTORY, [*(folder.read_json(HISTORY) or []), redact(entry)])


def _git_state() -> dict[str, Any] | None:
    """Of the working folder, if it is in a repository."""

    def git(*arguments: str) -> str:
        command = ["git", "--no-optional-locks", *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True, timeout=10).stdout.strip()

    with suppress(OSError, subprocess.SubprocessError):
        return {"commit": git("rev-parse", "HEAD"), "has_changes": bool(git("status", "--porcelain", "-uno"))}
    return None


def _libraries() -> dict[str, str]:
    """From the names of the installed metadata folders, as opening them all takes a third of a second."""
    found: dict[str, str] = {}
    for folder in filter(os.path.isdir, sys.path):
        with suppress(OSError):
            for name in (name for name in os.listdir(folder) if name.endswith(".dist-info")):
                library, _, version = name.removesuffix(".dist-info").partition("-")
                found.setdefault(library.lower().replace("_", "-"), version)
    return dict(sorted(found.items()))

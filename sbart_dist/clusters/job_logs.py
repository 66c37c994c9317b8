"""What a worker's job leaves in its run's folder: its log and, as it ends, a file with its host's name."""

import re
from contextlib import suppress
from pathlib import Path

ENDED = "ended"


def take_ended(folder: Path) -> dict[str, str]:
    """The host of each job that has ended since the last call, by the job's name."""
    hosts = {}
    with suppress(OSError):  # the shared file system may be unavailable
        for mark in list((folder / ENDED).iterdir()):
            if host := mark.read_text().strip():
                hosts[mark.name] = host
                mark.unlink()
    return hosts


def log_tail(folder: Path, name: str, job: str) -> str:
    """A sentence with the last lines of the job's log, which PBS names by its id and the others by its name."""
    own = re.compile(rf"{re.escape(name)}|{re.escape(job.partition('.')[0])}\.")
    with suppress(OSError):
        logs = [log for log in sorted(folder.iterdir()) if own.match(log.name)]
        if lines := [line for log in logs for line in log.read_text(errors="replace").splitlines()]:
            return "\n  ".join([f" Its log, in {folder}, ends:", *lines[-8:]])
    return ""

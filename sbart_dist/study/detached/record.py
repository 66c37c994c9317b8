"""What a study's folder says of its detached driver."""

from dataclasses import asdict, dataclass, field
from typing import Any, Self

from sbart_dist.clusters.queue_commands import QueueCommands, QueueError
from sbart_dist.store.folder import Folder
from sbart_dist.store.lock import DETACHED, is_running_here


@dataclass
class Detached:
    """The driver runs only while the record has its token, so removing the record stops it on any host."""

    token: str
    log: str
    queue: str | None = None  # its kind, or None for a process in the background
    jobs: list[str] = field(default_factory=list)  # the first may be running; the second waits for it
    process: dict[str, Any] | None = None
    has_ended: bool = False
    progress: list[int] = field(default_factory=list)  # when the latest job began
    idle_jobs: int = 0  # in a row, that added nothing to it
    bad_hosts: list[str] = field(default_factory=list)  # where the command failed its checks

    @classmethod
    def read(cls, folder: Folder) -> Self | None:
        record = folder.read_json(DETACHED)
        return cls(**record) if record else None

    def write(self, folder: Folder) -> None:
        folder.write_json(DETACHED, asdict(self))

    def is_alive(self) -> bool:
        """Running or queued. If the queue does not answer, it is taken to be."""
        if self.has_ended:
            return False
        if self.queue is None:
            return self.process is not None and is_running_here(self.process)
        try:
            listed = QueueCommands(self.queue).jobs()
        except QueueError:
            return True
        return any(job in listed and not listed[job].has_ended for job in self.jobs)

    def __str__(self) -> str:
        if self.queue is not None:
            return f"{self.queue.upper()} job {', then '.join(self.jobs)}"
        return f"process {self.process['pid']} on {self.process['host']}" if self.process else "a process"

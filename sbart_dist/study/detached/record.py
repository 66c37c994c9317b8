"""What a study's folder says of its detached driver."""

from dataclasses import asdict, dataclass, field
from typing import Any, Self

from sbart_dist.clusters.dialects.base import JobState
from sbart_dist.clusters.queue_commands import QueueCommands
from sbart_dist.clusters.queue_errors import QueueError
from sbart_dist.store.folder import Folder
from sbart_dist.store.lock import DETACHED, is_running_here


@dataclass
class Detached:
    """The driver runs only while the record has its token and has not ended, so any host can stop it."""

    token: str
    log: str
    queue: str | None = None  # its kind, or None for a process in the background
    jobs: list[str] = field(
        default_factory=list
    )  # the ids of the last job to take over, and of its successor
    process: dict[str, Any] | None = None
    has_ended: bool = False
    progress: list[int] = field(default_factory=list)  # when the latest job began
    idle_jobs: int = 0  # in a row, that added nothing to it
    bad_hosts: list[str] = field(default_factory=list)  # where the command failed its checks
    next_job: str | None = None  # the name of the only job that may take over
    servers: list[str] = field(default_factory=lambda: [""])

    @classmethod
    def read(cls, folder: Folder) -> Self | None:
        record = folder.read_json(DETACHED)
        return cls(**record) if record else None

    def write(self, folder: Folder) -> None:
        folder.write_json(DETACHED, asdict(self))

    @property
    def prefix(self) -> str:
        """Of its jobs' names."""
        return f"sbart-driver-{self.token[:6]}-"

    def commands(self) -> QueueCommands:
        assert self.queue is not None
        return QueueCommands(self.queue, self.servers)

    def is_alive(self) -> bool:
        """Running or queued. If the queue does not answer, it is taken to be."""
        if self.has_ended:
            return False
        if self.queue is None:
            return self.process is not None and is_running_here(self.process)
        try:
            return bool(self._live_jobs())
        except QueueError:
            return True

    def waiting_reason(self) -> str:
        """Why its job has not started, if the queue says."""
        try:
            jobs = self._live_jobs() if self.queue else {}
        except QueueError:
            return ""
        is_waiting = jobs and all(state.is_waiting for state in jobs.values())
        return self.commands().reason(next(iter(jobs))) if is_waiting else ""

    def _live_jobs(self) -> dict[str, JobState]:
        return {
            job: state
            for job, state in self.commands().jobs().items()
            if not state.has_ended and (job in self.jobs or state.name == self.next_job)
        }

    def __str__(self) -> str:
        if self.queue is not None:
            return f"{self.queue.upper()} job {', then '.join(self.jobs) or self.next_job}"
        return f"process {self.process['pid']} on {self.process['host']}" if self.process else "a process"

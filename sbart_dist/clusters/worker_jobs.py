"""What a study's folder says of its workers' jobs, so that they can be found after their driver is killed."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from typing import Self

from sbart_dist.clusters.job_pool import JobPool
from sbart_dist.clusters.queue_commands import QueueCommands
from sbart_dist.clusters.queue_errors import QueueError
from sbart_dist.store.folder import Folder
from sbart_dist.store.lock import JOBS


@dataclass
class WorkerJobs:
    queue: str  # its kind
    servers: list[str]
    prefix: str  # of their names
    waiting: str | None = None  # the queue's reason, while a job has waited for long

    @classmethod
    def read(cls, folder: Folder) -> Self | None:
        record = folder.read_json(JOBS)
        return cls(**record) if record else None

    def write(self, folder: Folder) -> None:
        with suppress(OSError):  # a store that is full or unavailable fails the tasks, which report it
            folder.write_json(JOBS, asdict(self))

    def commands(self) -> QueueCommands:
        return QueueCommands(self.queue, self.servers)


@contextmanager
def recording_jobs(folder: Folder, pool: JobPool) -> Iterator[None]:
    """Cancel the jobs that a killed driver left, and keep this pool's on record until they are gone."""
    if (earlier := WorkerJobs.read(folder)) is not None:
        with suppress(QueueError):
            earlier.commands().cancel_named(earlier.prefix)
    commands = pool.submitter.commands

    def write(waiting: str | None) -> None:
        WorkerJobs(commands.kind, commands.servers, pool.submitter.prefix, waiting).write(folder)

    write(None)
    pool.on_waiting = write
    try:
        yield
    finally:
        if pool.has_left_jobs:
            write(None)
        else:
            with suppress(OSError):
                folder.remove(JOBS)

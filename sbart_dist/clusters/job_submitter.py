"""Submits jobs so that a lost reply neither loses a job nor queues it twice."""

import uuid
from collections.abc import Callable

from sbart_dist.clusters.job_backoff import JobBackoff
from sbart_dist.clusters.queue_commands import QueueCommands
from sbart_dist.clusters.queue_errors import QueueError


class JobSubmitter:
    """Each attempt has a name of its own, which starts with `prefix`.

    A submission that failed may have been queued all the same, so the next attempt first looks for it. If it
    reaches the queue later still, its name is no longer on record, and whoever keeps the record cancels it.
    """

    def __init__(self, commands: QueueCommands, prefix: str, retry_minutes: float) -> None:
        self.commands, self.prefix = commands, prefix
        self.backoff = JobBackoff(commands.dialect.submit, retry_minutes)
        self.unconfirmed: str | None = None  # the name of the last attempt, if that may or may not be queued
        self.may_have_strays = False

    def submit(self, script: Callable[[str], str], has_jobs: bool = False) -> tuple[str, str] | None:
        """The name and id of the job that runs `script(name)`, or None if it is to be tried again.

        It never gives up while the caller `has_jobs` in the queue.
        """
        name = self.unconfirmed
        try:
            if name is not None and (job := self._find(name)):
                self.backoff.report("The job had been queued all the same, and is kept.")
            else:
                self.unconfirmed = name = self.prefix + uuid.uuid4().hex[:6]
                job = self.commands.submit(script(name))
        except QueueError as error:
            if self.commands.was_interrupted:
                self.may_have_strays = True
                return None
            self.may_have_strays |= not error.is_final
            self.backoff.refused(error, has_jobs)
            return None
        self.unconfirmed = None
        self.backoff.accepted()
        return name, job

    def _find(self, name: str) -> str | None:
        try:
            return self.commands.find(name)
        except QueueError as error:
            raise QueueError(f"cannot list the jobs, to see if the last one was queued: {error}") from None

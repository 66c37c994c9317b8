"""After a refused or failed job: how long to wait, which hosts to avoid, and when to give up."""

import re
import sys
import time
from collections import Counter
from contextlib import suppress

from sbart_dist.clusters.queue_errors import QueueError
from sbart_dist.errors import InputError

_FIRST_PAUSE, _LONGEST_PAUSE, _LONGEST_PAUSE_AFTER_REFUSAL = 0.5, 300.0, 30.0
_FIRST_EXCLUSION, _LONGEST_EXCLUSION = 120.0, 4 * 3600.0
# Rounds of failure, with no worker running, after which it gives up. With their pauses, 15 take 25 minutes.
_ROUNDS_AT_START, _ROUNDS_LATER = 3, 15


class JobBackoff:
    def __init__(self, submit_command: str, retry_minutes: float) -> None:
        self.next_try = 0.0
        self.is_trial = False  # of one job, whose failure is then the answer
        self._submit_command, self._retry_minutes = submit_command, retry_minutes
        self._reported: set[str] = set()
        self._refusals = self._rounds = self._rounds_without_workers = 0
        self._round_began = self._refused_since = 0.0
        self.was_accepted = self._has_worked = False
        self._host_failures: Counter[str] = Counter()
        self._excluded_until: dict[str, float] = {}

    @property
    def excluded_hosts(self) -> list[str]:
        return sorted(host for host, until in self._excluded_until.items() if until > time.monotonic())

    def accepted(self) -> None:
        self._refusals, self.was_accepted = 0, True

    def refused(self, error: QueueError, has_jobs: bool) -> None:
        """A refusal is final only if it is known to be, and the queue has not accepted a job like it.

        One that is known to pass is tried again without end. Any other is tried for a limited time, which
        counts only while no job of ours is in the queue.
        """
        now, message = time.monotonic(), f"{self._submit_command} refused the job: {str(error).rstrip('.')}"
        if has_jobs or error.is_transient or not self._refusals:
            self._refused_since = now
        self._refusals += 1
        self._pause(self._refusals, _LONGEST_PAUSE_AFTER_REFUSAL)
        if error.is_transient:
            self.report(f"{message}. Trying again until it is accepted.")
        elif self.excluded_hosts and re.search("node|host", str(error), re.IGNORECASE):  # no other is left
            self._excluded_until.clear()
        elif has_jobs:
            self.report(f"{message}. Trying again, while the other jobs go on.")
        elif error.is_final and not self.was_accepted:
            raise InputError(message)
        elif now - self._refused_since < 60 * self._retry_minutes:
            limit = f"{self._retry_minutes:g} minutes (cluster.retry_minutes)"
            self.report(f"{message}. This may pass, so trying again for up to {limit}.")
        else:
            message += f". Gave up after {self._retry_minutes:g} minutes (cluster.retry_minutes)"
            raise ConnectionError(message) if self.was_accepted else InputError(message)

    def working(self, submitted: float) -> None:
        """A job that was submitted at that time has a healthy worker."""
        self._has_worked, self._rounds_without_workers = True, 0
        if submitted > self._round_began:
            self._rounds = 0

    def failed(self, submitted: float, host: str, reason: str, details: str, has_workers: bool) -> None:
        """One bad host can fail every queued job, so jobs that were queued together count as one round."""
        if self.is_trial:
            raise InputError(reason + details)
        now = time.monotonic()
        if host and host not in self.excluded_hosts:
            seconds = _FIRST_EXCLUSION * 4 ** min(self._host_failures[host], 5)
            self._excluded_until[host] = now + min(seconds, _LONGEST_EXCLUSION)
            self._host_failures[host] += 1
        if submitted > self._round_began:
            self._round_began = now
            self._rounds += 1
            self._rounds_without_workers += not has_workers
            self._pause(self._rounds, _LONGEST_PAUSE)
        if (count := self._rounds_without_workers) >= (
            _ROUNDS_LATER if self._has_worked else _ROUNDS_AT_START
        ):
            message = f"{count} jobs in a row failed before doing any work. The last: {reason}{details}"
            message += "\nTo find the cause, run 'sbart-dist check-cluster' with the same overrides."
            raise ConnectionError(message) if self._has_worked else InputError(message)
        self.report(f"Replacing a job: {reason}", details)

    def report(self, message: str, details: str = "") -> None:
        """Once for each message."""
        if message not in self._reported:
            self._reported.add(message)
            with suppress(OSError):  # the terminal may be gone
                print(message + details, file=sys.stderr, flush=True)

    def _pause(self, count: int, longest: float) -> None:
        self.next_try = time.monotonic() + min(_FIRST_PAUSE * 2 ** min(count - 1, 20), longest)

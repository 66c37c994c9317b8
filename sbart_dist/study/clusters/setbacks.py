"""What a pool of jobs does after a refusal or a bad job: how long it waits, where it stops sending jobs,
and when it gives up."""

import sys
import time
from collections import Counter
from contextlib import suppress

from sbart_dist.errors import InputError
from sbart_dist.study.clusters.queue_commands import QueueError

_FIRST_PAUSE, _LONGEST_PAUSE, _LONGEST_PAUSE_AFTER_REFUSAL = 0.5, 300.0, 30.0
_FIRST_EXCLUSION, _LONGEST_EXCLUSION = 120.0, 4 * 3600.0
# Rounds of failure, with no worker at work, after which it gives up. With their pauses, 15 take 25 minutes.
_ROUNDS_AT_START, _ROUNDS_LATER = 3, 15


class Setbacks:
    def __init__(self, submit_command: str) -> None:
        self.next_try = 0.0
        self._submit_command = submit_command
        self._said: set[str] = set()
        self._refusals = self._rounds = self._barren_rounds = 0
        self._round_began = 0.0
        self._was_accepted = self._has_worked = False
        self._faults: Counter[str] = Counter()
        self._excluded_until: dict[str, float] = {}

    @property
    def excluded_hosts(self) -> list[str]:
        return sorted(host for host, until in self._excluded_until.items() if until > time.monotonic())

    def accepted(self) -> None:
        self._refusals, self._was_accepted = 0, True

    def refused(self, error: QueueError) -> None:
        """Once the queue has taken a job like it, the cause must be one that passes."""
        self._refusals += 1
        message = f"{self._submit_command} refused the job: {error}"
        if not (self._was_accepted or error.is_passing):
            if self._refusals >= _ROUNDS_AT_START:
                raise InputError(message)
        elif self.excluded_hosts and "node" in str(error).lower():  # no other host is left
            self._excluded_until.clear()
        else:
            self.say(f"{message.rstrip('.')}. Trying again until it is accepted.")
        self._pause(self._refusals, _LONGEST_PAUSE_AFTER_REFUSAL)

    def working(self, submitted: float) -> None:
        """A job that was submitted at that time has a worker at work."""
        self._has_worked, self._barren_rounds = True, 0
        if submitted > self._round_began:
            self._rounds = 0

    def failed(self, submitted: float, host: str, reason: str, details: str, has_workers: bool) -> None:
        """One bad host can swallow all the queued jobs, so those that were queued together count once."""
        now = time.monotonic()
        if host and host not in self.excluded_hosts:
            seconds = _FIRST_EXCLUSION * 4 ** min(self._faults[host], 5)
            self._excluded_until[host] = now + min(seconds, _LONGEST_EXCLUSION)
            self._faults[host] += 1
        if submitted > self._round_began:
            self._round_began = now
            self._rounds += 1
            self._barren_rounds += not has_workers
            self._pause(self._rounds, _LONGEST_PAUSE)
        if self._barren_rounds >= (_ROUNDS_LATER if self._has_worked else _ROUNDS_AT_START):
            message = f"{self._barren_rounds} jobs in a row came to nothing. The last: {reason}{details}"
            raise ConnectionError(message) if self._has_worked else InputError(message)
        self.say(f"Replacing a job: {reason}", details)

    def say(self, message: str, details: str = "") -> None:
        if message not in self._said:
            self._said.add(message)
            with suppress(OSError):  # the terminal may be gone
                print(message + details, file=sys.stderr, flush=True)

    def _pause(self, count: int, longest: float) -> None:
        self.next_try = time.monotonic() + min(_FIRST_PAUSE * 2 ** min(count - 1, 20), longest)

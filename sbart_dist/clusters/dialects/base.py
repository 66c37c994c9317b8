"""What every kind of queue must be able to do."""

import os
import pwd
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import ClassVar, NamedTuple

from sbart_dist.clusters.queue_errors import QueueError

Run = Callable[[Sequence[str]], str]  # runs a command and gives its output, or raises `QueueError`


class JobState(NamedTuple):
    name: str
    is_waiting: bool = False
    has_ended: bool = False
    host: str = ""


class Dialect(ABC):
    """A *server* is a cluster or PBS server other than the default one, which is written as ""."""

    submit: ClassVar[str]
    cancel: ClassVar[str]
    directives: ClassVar[Sequence[str]]  # for every job. None may be rerun: a new job replaces it
    name_options: ClassVar[Sequence[str]]  # that name a job
    id_variable: ClassVar[str]  # in which a job finds its id
    own_host: ClassVar[str] = "$(hostname)"  # the shell's words for a job's host, as the queue names it

    @abstractmethod
    def jobs(self, run: Run, server: str) -> dict[str, JobState]:
        """The user's jobs, by id. One that ended a while ago may not be among them."""

    @abstractmethod
    def reason(self, run: Run, job: str) -> str:
        """Why a job is not running, in the queue's words."""

    @abstractmethod
    def after(self, job: str) -> list[str]:
        """The directives for a job that starts when that one has ended, in whatever way."""

    def excluding(self, hosts: Collection[str], header: str) -> list[str]:
        """The directives to add to a header, so as to keep its job off these hosts."""
        return []

    def read_id(self, answer: str) -> str | None:
        """A site's filter may print a banner, with numbers of its own, before the id."""
        return last(r"(?i)job <?(\d+)", answer) or last(r"(?m)^\s*(\d+)", answer)

    def own_id(self, servers: Collection[str]) -> str:
        return os.environ[self.id_variable]

    def servers(self, script: str) -> list[str]:
        """Where the script's job may be queued."""
        return [""]

    def cancel_commands(self, jobs: Collection[str]) -> list[list[str]]:
        return [[self.cancel, *jobs]]

    def environment(self, inherited: Mapping[str, str], script: str) -> dict[str, str]:
        """Without the variables that would override the script, or change a command's output."""
        return dict(inherited)


def last(pattern: str, text: str) -> str | None:
    """The last match, which is the one that counts among repeated options."""
    return next(reversed(re.findall(pattern, text)), None)


def options_in(script: str, mark: str) -> str:
    """The script's directives on one line, each after a space."""
    return "".join(f" {line.removeprefix(mark)}" for line in script.splitlines() if line.startswith(mark))


def unknown_listing() -> QueueError:
    """Never an empty listing, or every job would seem to have ended."""
    return QueueError("its list of jobs has a form that is not known")


def user() -> str:
    try:
        return pwd.getpwuid(os.getuid()).pw_name
    except KeyError:
        return os.environ.get("USER") or str(os.getuid())

"""Runs a queue's commands: submit a script, list jobs, cancel them."""

import os
import re
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress

from sbart_dist.clusters.dialects.base import Dialect, JobState
from sbart_dist.clusters.dialects.lsf import Lsf
from sbart_dist.clusters.dialects.pbs import Pbs
from sbart_dist.clusters.dialects.sge import Sge
from sbart_dist.clusters.dialects.slurm import Slurm
from sbart_dist.clusters.queue_errors import QueueError
from sbart_dist.errors import InputError

DIALECTS: dict[str, Dialect] = {"slurm": Slurm(), "pbs": Pbs(), "sge": Sge(), "lsf": Lsf()}

_TIMEOUT_SECONDS = 30  # sbatch tries a full queue again by itself, for minutes
_LONGEST_REASON = 300  # SGE gives a line for each host


class QueueCommands:
    """`servers` are those on which jobs are looked for; see `Dialect.servers`."""

    def __init__(self, kind: str, servers: Iterable[str] = ("",)) -> None:
        self.kind, self.dialect, self.servers = kind, DIALECTS[kind], list(servers)
        self.was_interrupted = False
        self._running: subprocess.Popen | None = None

    @property
    def is_installed(self) -> bool:
        return shutil.which(self.dialect.submit) is not None

    def check_installed(self) -> None:
        if not self.is_installed:
            command = self.dialect.submit
            raise InputError(f"cluster={self.kind} submits jobs with {command}, which is not on the PATH")

    def submit(self, script: str) -> str:
        """The new job's id. After an error the job may be queued all the same: `find` tells."""
        import dask

        if self.kind == "lsf" and dask.config.get("jobqueue.lsf.use-stdin", True):
            printed = self._run([self.dialect.submit], script)
        else:
            with tempfile.NamedTemporaryFile("w", suffix=".sh") as file:
                file.write(script)
                file.flush()
                printed = self._run([self.dialect.submit, file.name], script)
        if (job := self.dialect.read_id(printed)) is None:
            raise QueueError(f"no job id in its answer: {printed.strip()!r}")
        if (server := job.partition("@")[2]) and server not in self.servers:  # the site sent it elsewhere
            self.servers.append(server)
        return job

    def own_id(self) -> str:
        """The id of the job in which this process runs."""
        return self.dialect.own_id(self.servers)

    def jobs(self) -> dict[str, JobState]:
        """The user's jobs, by id. One that ended a while ago may not be among them."""
        return {
            job: state
            for server in self.servers
            for job, state in self.dialect.jobs(self._run, server).items()
        }

    def find(self, name: str) -> str | None:
        """The id of the job of that name."""
        return next((job for job, state in self.jobs().items() if state.name == name), None)

    def reason(self, job: str) -> str:
        """Why the job is not running, if the queue says."""
        with suppress(QueueError):
            reason = _one_line(self.dialect.reason(self._run, job))
            return reason if len(reason) <= _LONGEST_REASON else f"{reason[:_LONGEST_REASON]}..."
        return ""

    def cancel(self, jobs: Collection[str]) -> None:
        """Raises only if trying again may help: a job that has already ended is no error."""
        for command in self.dialect.cancel_commands(jobs) if jobs else ():
            try:
                self._run(command)
            except QueueError as error:
                if error.is_transient:
                    raise

    def cancel_named(self, prefix: str, keeping: Collection[str] = ()) -> list[str]:
        """Cancel the jobs whose names start so, but for the names to keep. Gives those that had not ended."""
        self.cancel(left := left_among(self.jobs(), prefix, keeping))
        return left

    def interrupt(self) -> None:
        """End the command that another thread is waiting for."""
        if (running := self._running) is not None:
            self.was_interrupted = True
            _kill(running)

    def _run(self, command: Sequence[str], script: str = "") -> str:
        try:
            process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                env=self.dialect.environment(os.environ, script),
                errors="replace",
                start_new_session=True,  # so that Ctrl-C or a hang-up cannot lose the id of a submitted job
            )
        except OSError as error:
            raise QueueError(f"cannot run {command[0]}: {error.strerror}") from None
        self._running = process
        try:
            printed, errors = process.communicate(script, _TIMEOUT_SECONDS)
        except subprocess.TimeoutExpired as late:
            _kill(process)
            process.wait()
            said = (late.stderr or b"").decode(errors="replace")
            raise QueueError(_one_line(f"{said}\n{command[0]} timed out")) from None
        finally:
            self._running = None
        if process.returncode:
            raise QueueError(_one_line(errors or printed) or f"exit status {process.returncode}")
        return printed


def left_among(jobs: dict[str, JobState], prefix: str, keeping: Collection[str | None]) -> list[str]:
    """The ids to cancel. Waiting jobs come first, or one that follows another would start."""
    named = {job: state for job, state in jobs.items() if state.name.startswith(prefix)}
    left = (job for job, state in named.items() if state.name not in keeping)
    live = (
        job for job in left if named[job].is_waiting or not named[job].has_ended
    )  # SGE's failed jobs wait
    return sorted(live, key=lambda job: not named[job].is_waiting)


def _kill(process: subprocess.Popen) -> None:
    """With its children, or a site's wrapper could still submit the job."""
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGKILL)


def _one_line(text: str) -> str:
    lines = (re.sub(r"^\w+: (error: )?", "", line.strip()) for line in text.splitlines())
    return "; ".join(dict.fromkeys(filter(None, lines)))

"""Talking to SLURM, PBS, SGE or LSF: submit a script, list jobs, cancel them."""

import os
import pwd
import re
import shutil
import subprocess
import tempfile
from collections.abc import Collection, Sequence
from typing import NamedTuple

from sbart_dist.errors import InputError

_TIMEOUT_SECONDS = 30  # sbatch tries a full queue again by itself, for minutes

# A busy or absent controller, or a limit on the number of jobs.
_TRANSIENT = re.compile(
    r"timed? ?out|unable to contact|not responding|connect|temporar|try again|retrying|queue full"
    r"|MaxSubmit|too many|would exceed|maximum number of jobs|job threshold|jobs are allowed",
    re.IGNORECASE,
)
_NO_JOBS = re.compile(r"No \w* ?job found")  # LSF's
_SLURM_ENDED = {"BF", "CA", "CD", "DL", "F", "NF", "OOM", "PR", "TO"}


class _Dialect(NamedTuple):
    submit: str
    cancel: str
    list_jobs: str
    after: str  # the directive for a job that starts when another has ended, in whatever way
    own_id: str  # the environment variable in which a job finds its id


_DIALECTS = {
    "slurm": _Dialect(
        "sbatch",
        "scancel",
        "squeue -h -a -t all -o %i|%t|%N -u {}",
        "--dependency=afterany:{}",
        "SLURM_JOB_ID",
    ),
    "pbs": _Dialect("qsub", "qdel", "qstat -u {}", "-W depend=afterany:{}", "PBS_JOBID"),
    "sge": _Dialect("qsub", "qdel", "qstat -u {}", "-hold_jid {}", "JOB_ID"),
    "lsf": _Dialect("bsub", "bkill", "bjobs -a -u {}", '-w "ended({})"', "LSB_JOBID"),
}


class QueueError(Exception):
    """A command failed. The text is the queue's own reason."""

    @property
    def is_transient(self) -> bool:
        return _TRANSIENT.search(str(self)) is not None


class JobState(NamedTuple):
    has_ended: bool
    host: str = ""


class QueueCommands:
    def __init__(self, kind: str) -> None:
        self.kind, self.dialect = kind, _DIALECTS[kind]
        self._running: subprocess.Popen | None = None

    def check_installed(self) -> None:
        if shutil.which(command := self.dialect.submit) is None:
            raise InputError(f"cluster={self.kind} submits jobs with {command}, which is not on the PATH")

    def submit(self, script: str) -> str:
        """The new job's id."""
        import dask

        if self.kind == "lsf" and dask.config.get("jobqueue.lsf.use-stdin", True):
            printed = self._run([self.dialect.submit], script)
        else:
            with tempfile.NamedTemporaryFile("w", suffix=".sh") as file:
                file.write(script)
                file.flush()
                printed = self._run([self.dialect.submit, file.name])
        # A site's filter may print a banner, with numbers of its own, before the id.
        found = re.findall(r"job <?(\d+)", printed, re.IGNORECASE) or re.findall(r"(?m)^\s*(\d+)", printed)
        if not found:
            raise QueueError(f"no job id in its answer: {printed.strip()!r}")
        return found[-1]

    def cancel(self, ids: Collection[str]) -> None:
        """Raises only if trying again may help: a job that has already ended is no error."""
        try:
            if ids:
                self._run([self.dialect.cancel, *ids])
        except QueueError as error:
            if error.is_transient:
                raise

    def jobs(self) -> dict[str, JobState]:
        """The user's jobs, by id. One that ended a while ago is not among them."""
        try:
            printed = self._run(self.dialect.list_jobs.format(_user()).split())
        except QueueError as error:
            if not _NO_JOBS.match(str(error)):
                raise
            return {}
        lines = re.findall(r"(?m)^\s*(\d+)(.*)$", printed)
        if printed.strip() and not lines and not _NO_JOBS.match(printed):  # or all would seem to have ended
            raise QueueError("its list of jobs has a form that is not known")
        return {job: self._read_line(rest) for job, rest in lines}

    def excluding(self, hosts: Collection[str], directives: Sequence[str]) -> list[str]:
        """The directives, changed so as to keep a job off these hosts. PBS has no way to say so."""
        if not hosts or self.kind == "pbs":
            return list(directives)
        if self.kind == "sge":
            return [*directives, f"-l h=!({'|'.join(hosts)})"]
        if self.kind == "lsf":
            terms = " && ".join(f"hname!='{host}'" for host in hosts)
            return [*directives, f'-R "select[{terms}]"']
        own = re.findall(r"(?:^|\s)(?:--exclude[= ]|-x ?)(\S+)", " ".join(directives))  # the last one counts
        return [*directives, f"--exclude={','.join([*own[-1:], *hosts])}"]

    def interrupt(self) -> None:
        """End the command that another thread is waiting for."""
        if (running := self._running) is not None:
            running.kill()

    def _read_line(self, rest: str) -> JobState:
        if self.kind == "slurm":
            _, state, host, *_ = [*rest.strip().split("|"), "", ""]
            return JobState(state in _SLURM_ENDED, host)
        ended = {"pbs": {"C", "F"}, "sge": {"Eqw"}, "lsf": {"DONE", "EXIT"}}[self.kind]
        return JobState(not ended.isdisjoint(rest.split()))

    def _run(self, command: list[str], script: str = "") -> str:
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        try:
            # In a session of its own, so that Ctrl-C or a hang-up cannot lose the id of a submitted job.
            process = subprocess.Popen(command, **pipes, errors="replace", start_new_session=True)  # type: ignore[call-overload]
        except OSError as error:
            raise QueueError(f"cannot run {command[0]}: {error.strerror}") from None
        self._running = process
        try:
            printed, errors = process.communicate(script, _TIMEOUT_SECONDS)
        except subprocess.TimeoutExpired as late:
            process.kill()
            process.wait()
            said = (late.stderr or b"").decode(errors="replace")
            raise QueueError(_one_line(f"{said}\n{command[0]} timed out")) from None
        finally:
            self._running = None
        if process.returncode:
            raise QueueError(_one_line(errors or printed) or f"exit status {process.returncode}")
        return printed


def _user() -> str:
    try:
        return pwd.getpwuid(os.getuid()).pw_name
    except KeyError:
        return os.environ.get("USER") or str(os.getuid())


def _one_line(text: str) -> str:
    lines = (re.sub(r"^\w+: (error: )?", "", line.strip()) for line in text.splitlines())
    return "; ".join(dict.fromkeys(filter(None, lines)))

"""Workers as jobs of SLURM, PBS, SGE or LSF: one core each, as many as there is work for."""

import shlex
import shutil
import socket
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, StrictBool, field_validator

from sbart_dist.errors import InputError
from sbart_dist.model.sbart.settings import Count

if TYPE_CHECKING:
    from distributed import Client, Security

# Chains are the unit of parallelism: threads inside one would only compete with the other workers.
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")

Port = Annotated[int, Field(ge=0, le=65535, strict=True)]
Word = Annotated[str, Field(pattern=r"^[\w./@:,+=-]+$", coerce_numbers_to_str=True)]  # safe unquoted
Line = Annotated[str, Field(pattern=r"^[^\r\n]*$")]

_SUBMIT_COMMANDS = {"slurm": "sbatch", "pbs": "qsub", "sge": "qsub", "lsf": "bsub"}
_ENDED = "a-job-ended"


class JobQueue(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    kind: Literal["slurm", "pbs", "sge", "lsf"]
    workers: Annotated[Count, Field(le=100_000)] = 20
    queue: Word | None = None
    account: Word | None = None
    memory: str = "2GiB"
    walltime_minutes: Count = 60
    interface: Word | None = None
    tls: StrictBool = True
    dashboard_port: Port = 0
    folder: Word = "dask-jobs"
    directives: list[Line] = []
    setup: list[str] = []

    @field_validator("memory")
    @classmethod
    def _is_a_size(cls, memory: str) -> str:
        from dask.utils import parse_bytes

        if parse_bytes(memory) < 2**28:
            raise ValueError("a worker needs at least 256MiB; give a unit, as in 4GiB")
        return memory

    @field_validator("interface")
    @classmethod
    def _exists(cls, interface: str | None) -> str | None:
        from distributed.utils import get_ip_interface

        if interface is not None:
            get_ip_interface(interface)
        return interface

    @contextmanager
    def open(self) -> Iterator["Client"]:
        from distributed import Client

        command = _SUBMIT_COMMANDS[self.kind]
        if shutil.which(command) is None:
            raise InputError(f"cluster={self.kind} submits jobs with {command}, which is not on the PATH")
        folder = Path(self.folder, f"{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:6]}")
        with self.scheduler(folder) as cluster, Client(cluster, set_as_default=False) as client:
            self._start_first_worker(cluster, folder)
            # Dask cannot know how long a chain takes until one ends: ask for a worker for every task.
            cluster.adapt(minimum=1, maximum=self.workers, target_duration="1ms", wait_count=20)
            yield client

    @contextmanager
    def scheduler(self, folder: Path) -> Iterator[Any]:
        """A dask-jobqueue cluster with no job yet. Its logs and keys go in `folder`, which it creates."""
        import dask_jobqueue

        try:
            folder.mkdir(mode=0o700, parents=True)
        except OSError as error:
            raise InputError(f"cluster.folder: cannot create {folder}: {error.strerror}") from None
        # Left alone, Dask would listen on every interface.
        network = {"interface": self.interface} if self.interface else {"host": socket.gethostname()}
        cluster_class = getattr(dask_jobqueue, f"{self.kind.upper()}Cluster")
        try:
            with cluster_class(
                job_cls=_mended(cluster_class.job_cls),
                security=_new_keys(folder) if self.tls else None,
                interface=self.interface,
                scheduler_options={**network, "dashboard_address": f"127.0.0.1:{self.dashboard_port}"},
                **self._job_options(folder),
            ) as cluster:
                yield cluster
        finally:
            for key in folder.glob("*.pem"):
                key.unlink()

    def _job_options(self, folder: Path) -> dict[str, Any]:
        hours, minutes = divmod(self.walltime_minutes, 60)
        # A worker retires before the queue kills it, so that its chain is moved and not blamed for a crash.
        margin = min(max(6 * self.walltime_minutes, 24), 300)
        # Dask can hang on SIGTERM and outlive its job. A task loses only what follows its last checkpoint.
        on_exit = f"kill -9 $(jobs -p) 2>/dev/null; touch {shlex.quote(str(folder.resolve() / _ENDED))}"
        return {
            "job_name": "sbart-dist",
            "cores": 1,
            "processes": 1,
            "nanny": False,
            "python": shlex.quote(sys.executable),
            "memory": self.memory,
            "queue": self.queue,
            "account" if self.kind in ("slurm", "pbs") else "project": self.account,
            "walltime": f"{hours:02}:{minutes:02}" + ("" if self.kind == "lsf" else ":00"),
            "log_directory": str(folder),
            "job_extra_directives": ["-S /bin/bash"] * (self.kind in ("pbs", "sge")) + self.directives,
            "job_script_prologue": [
                f"cd {shlex.quote(str(Path.cwd()))}",
                f"trap {shlex.quote(on_exit)} EXIT",
                *(f"export {name}={value}" for name, value in ONE_THREAD.items()),
                *self.setup,
            ],
            "worker_extra_args": [
                f"--lifetime {60 * self.walltime_minutes - margin}s --lifetime-stagger {margin // 6}s",
                "--memory-limit 0",  # the queue enforces it; Dask would only pause the worker
                "--no-dashboard --dashboard-address 127.0.0.1:0",
                "" if self.interface else '--host "$(hostname)"',  # and not every interface
            ],
        }

    def _start_first_worker(self, cluster: Any, folder: Path) -> None:
        """Adaptive scaling would wait for ever on jobs that are refused, or that cannot start a worker."""

        async def submit() -> None:
            cluster.worker_spec.update(cluster.new_worker_spec())
            await cluster

        try:
            cluster.sync(submit)
        except (RuntimeError, ValueError) as error:
            reason = str(error).rpartition("stderr:")[2].strip() or str(error)
            raise InputError(f"{_SUBMIT_COMMANDS[self.kind]} refused the job: {reason}") from None
        print(f"Waiting for {self.kind.upper()} to start a worker. Job logs: {folder}", file=sys.stderr)
        while not cluster.scheduler.workers:
            if (folder / _ENDED).exists():
                raise InputError(
                    f"the first job ended before its worker reached {cluster.scheduler_address}. Check "
                    f"cluster.interface and cluster.setup. Its log, in {folder}, ends:\n{_log_end(folder)}"
                )
            time.sleep(0.2)


def _mended(job_class: Any) -> type:
    from distributed.core import Status

    class Job(job_class):
        def job_script(self) -> str:
            """With the worker in the background, where the script's exit trap can find it."""
            return super().job_script().rstrip() + " &\nwait $!\n"

        async def close(self) -> None:
            await super().close()
            self.status = Status.closed  # dask-jobqueue omits this, and Dask asserts it

    return Job


def _new_keys(folder: Path) -> "Security":
    """A certificate for this run alone. Whoever holds its key can run code on the cluster."""
    from distributed import Security

    fresh = Security.temporary()
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    for path, text in ((certificate, fresh.tls_worker_cert), (key, fresh.tls_worker_key)):
        path.touch(mode=0o600)
        path.write_text(text)
    files = {"tls_ca_file": str(certificate)}
    for role in ("client", "scheduler", "worker"):
        files |= {f"tls_{role}_cert": str(certificate), f"tls_{role}_key": str(key)}
    return Security(require_encryption=True, **files)


def _log_end(folder: Path) -> str:
    logs = [path for path in sorted(folder.iterdir()) if path.suffix != ".pem"]
    return "\n".join([line for log in logs for line in log.read_text(errors="replace").splitlines()][-8:])

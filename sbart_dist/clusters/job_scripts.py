"""The scripts that a queue runs: dask-jobqueue writes each header and the worker's command."""

import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sbart_dist.clusters.job_pool import ENDED
from sbart_dist.clusters.queue_commands import QueueCommands
from sbart_dist.clusters.queue_settings import QueueSettings

# Chains are the unit of parallelism: threads inside one would only compete with the other workers.
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")

_HOST = "${SLURMD_NODENAME:-$(hostname)}"  # as the queue knows it
_FIXED_DIRECTIVES = {"slurm": ["--no-requeue"], "pbs": ["-S /bin/bash"], "sge": ["-S /bin/bash"], "lsf": []}


def job_class(kind: str) -> Any:
    import dask_jobqueue

    class Job(getattr(dask_jobqueue, f"{kind.upper()}Cluster").job_cls):  # type: ignore[misc]
        def job_script(self) -> str:
            """With the worker in the background, where the script's exit trap can find it."""
            name = f'--name "{self.name}@{_HOST}@"'  # several workers in a job each add a number
            script = super().job_script().replace(f"--name {self.name}", name)
            return script.replace("%JOB%", self.name).rstrip() + " &\nwait $!\n"

    return Job


def worker_options(queue: QueueSettings, folder: Path) -> dict[str, Any]:
    """What dask-jobqueue needs to write a job of `queue.cores` workers."""
    from dask.utils import parse_bytes

    margin = margin_seconds(queue.walltime_minutes)
    # Dask can hang on SIGTERM and outlive its job. A task loses only what follows its last checkpoint.
    mark = shlex.quote(str(folder.resolve() / ENDED / "%JOB%"))
    on_exit = f"kill -9 $(jobs -p) 2>/dev/null; echo {_HOST} >{mark}"
    memory = parse_bytes(queue.memory) * queue.cores
    return _header_options(queue, folder, queue.walltime_minutes, queue.cores, memory) | {
        "job_name": "sbart-dist",
        "nanny": queue.cores > 1,  # it restarts a worker that dies, while the job's others go on
        "python": shlex.quote(sys.executable),
        "job_script_prologue": [f"trap {shlex.quote(on_exit)} EXIT", *_prologue(queue)],
        "worker_extra_args": [
            f"--lifetime {60 * queue.walltime_minutes - margin}s --lifetime-stagger {margin // 6}s",
            "--memory-limit 0",  # the queue enforces it; Dask would only pause the worker
            "--no-dashboard --dashboard-address 127.0.0.1:0",
            "" if queue.worker_interface else '--host "$(hostname)"',  # and not every interface
        ],
    }


def driver_script(
    queue: QueueSettings, folder: Path, command: Sequence[str], after: str | None, hosts: Sequence[str]
) -> str:
    """A one-core job that runs the command when the job `after` has ended, and not on these hosts."""
    commands = QueueCommands(queue.kind)
    options = _header_options(queue, folder, queue.driver_minutes, 1, queue.driver_memory)
    directives = commands.excluding(hosts, options["job_extra_directives"] + queue.driver_directives)
    options["job_extra_directives"] = directives + ([commands.dialect.after.format(after)] if after else [])
    job = job_class(queue.kind)("", "driver", job_name="sbart-driver", **options)
    return "\n".join([job.shebang, job.job_header, *_prologue(queue), f"exec {shlex.join(command)}", ""])


def margin_seconds(walltime_minutes: int) -> int:
    """A job stops this long before the queue would kill it, to save its work for the next job."""
    return min(max(6 * walltime_minutes, 24), 300)


def _header_options(
    queue: QueueSettings, folder: Path, walltime_minutes: int, cores: int, memory: int | str
) -> dict[str, Any]:
    hours, minutes = divmod(walltime_minutes, 60)
    return {
        "cores": cores,
        "processes": cores,
        "memory": memory,
        "queue": queue.queue,
        "account" if queue.kind in ("slurm", "pbs") else "project": queue.account,
        "walltime": f"{hours:02}:{minutes:02}" + ("" if queue.kind == "lsf" else ":00"),
        "log_directory": str(folder),
        "job_extra_directives": _FIXED_DIRECTIVES[queue.kind] + queue.directives,
    }


def _prologue(queue: QueueSettings) -> list[str]:
    return [
        f"cd {shlex.quote(str(Path.cwd()))}",
        *(f"export {name}={value}" for name, value in ONE_THREAD.items()),
        "export DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED=False DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL=500ms",
        "export DASK_DISTRIBUTED__WORKER__DAEMON=False",  # so that a user's method may start processes
        *queue.setup,
    ]

"""The scripts that a queue runs: dask-jobqueue writes each header and the worker's command."""

import math
import os
import re
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sbart_dist.clusters.job_logs import ENDED
from sbart_dist.clusters.queue_commands import DIALECTS
from sbart_dist.clusters.queue_settings import QueueSettings
from sbart_dist.store.folder import LAG_VARIABLE, file_lag

# Chains are the unit of parallelism: threads inside one would only compete with the other workers.
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")

KEY = "key.pem"

_SGE_QUEUE = r"(^|\s)-q\s+\S+"


def job_class(kind: str) -> Any:
    import dask_jobqueue

    class Job(getattr(dask_jobqueue, f"{kind.upper()}Cluster").job_cls):  # type: ignore[misc]
        def job_script(self) -> str:
            """With the worker in the background, where the script's exit trap can find it."""
            name = f'--name "{self.name}@{DIALECTS[kind].own_host}@"'  # several workers in a job each add a number
            script = super().job_script().replace(f"--name {self.name}", name)
            return script.replace("%JOB%", self.name).rstrip() + " &\nwait $!\n"

    return Job


def worker_options(queue: QueueSettings, folder: Path) -> dict[str, Any]:
    """What dask-jobqueue needs to write a job of `queue.cores` workers."""
    from dask.utils import parse_bytes

    margin = margin_seconds(queue.walltime_minutes)
    # Dask can hang on SIGTERM and outlive its job. A task loses only what follows its last checkpoint.
    mark = shlex.quote(str(folder.resolve() / ENDED / "%JOB%"))
    on_exit = f"kill -9 $(jobs -p) 2>/dev/null; echo {DIALECTS[queue.kind].own_host} >{mark}"
    # The folder and its keys are new, so this host may not see them yet.
    newest = shlex.quote(str(folder.resolve() / (KEY if queue.tls else ENDED)))
    wait = f"for _ in $(seq {math.ceil(file_lag())}); do [ -e {newest} ] && break; sleep 1; done"
    memory = parse_bytes(queue.memory) * queue.cores
    return _header_options(queue, folder, queue.walltime_minutes, queue.cores, memory) | {
        "job_name": "sbart-dist",
        "nanny": queue.cores > 1,  # it restarts a worker that dies, while the job's others go on
        "python": shlex.quote(sys.executable),
        "job_script_prologue": [f"trap {shlex.quote(on_exit)} EXIT", *_prologue(queue), wait],
        "worker_extra_args": [
            f"--lifetime {60 * queue.walltime_minutes - margin}s --lifetime-stagger {margin // 6}s",
            "--memory-limit 0",  # the queue enforces it; Dask would only pause the worker
            "--no-dashboard --dashboard-address 127.0.0.1:0",
            "" if queue.worker_interface else '--host "$(hostname)"',  # and not every interface
        ],
    }


def worker_script(queue: QueueSettings, cluster: Any, hosts: Sequence[str], name: str) -> str:
    """A job of that name for a dask-jobqueue cluster, which keeps off these hosts."""
    return _job(queue.kind, cluster.scheduler_address, name, cluster.new_spec["options"], hosts).job_script()


def driver_script(
    queue: QueueSettings, folder: Path, name: str, command: str, after: str | None, hosts: Sequence[str]
) -> str:
    """A one-core job that runs a shell command when the job `after` has ended, and not on these hosts."""
    options = _header_options(queue, folder, queue.driver_minutes, 1, queue.driver_memory)
    directives = options["job_extra_directives"]
    if queue.kind == "sge" and any(re.search(_SGE_QUEUE, line) for line in queue.driver_directives):
        # A second -q would add to the workers' queue.
        directives = [rest for line in directives if (rest := re.sub(_SGE_QUEUE, "", line))]
        options["job_directives_skip"] = ["#$ -q "]
    following = DIALECTS[queue.kind].after(after) if after else []
    options["job_extra_directives"] = [*directives, *queue.driver_directives, *following]
    job = _job(queue.kind, "", name, options, hosts)
    return "\n".join([job.shebang, job.job_header, *_prologue(queue), f"exec {command}", ""])


def margin_seconds(walltime_minutes: int) -> int:
    """A job stops this long before the queue would kill it, to save its work for the next job."""
    return min(max(6 * walltime_minutes, 24), 300)


def _job(kind: str, scheduler: str, name: str, options: dict[str, Any], hosts: Sequence[str]) -> Any:
    dialect, directives = DIALECTS[kind], list(options["job_extra_directives"])

    def build() -> Any:
        return job_class(kind)(
            scheduler, name, **options | {"job_name": name, "job_extra_directives": directives}
        )

    if any(word.startswith(tuple(dialect.name_options)) for line in directives for word in line.split()):
        directives.append(f"{dialect.name_options[0]} {name}")  # jobs are found by their names
    if hosts:
        directives += dialect.excluding(hosts, build().job_header)
    return build()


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
        "job_extra_directives": [*DIALECTS[queue.kind].directives, *queue.directives],
    }


def _prologue(queue: QueueSettings) -> list[str]:
    return [
        f"cd {shlex.quote(str(Path.cwd()))}",
        *(f"export {name}={value}" for name, value in ONE_THREAD.items()),
        "export DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED=False DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL=500ms",
        "export DASK_DISTRIBUTED__WORKER__DAEMON=False",  # so that a user's method may start processes
        *([f"export {LAG_VARIABLE}={file_lag()}"] if LAG_VARIABLE in os.environ else []),
        *queue.setup,
    ]

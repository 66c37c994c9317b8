"""Workers as jobs of SLURM, PBS, SGE or LSF, as many as there is work for."""

import errno
import math
import socket
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sbart_dist.clusters.job_pool import JobPool
from sbart_dist.clusters.job_scripts import KEY, job_class, worker_options, worker_script
from sbart_dist.clusters.job_submitter import JobSubmitter
from sbart_dist.clusters.queue_commands import DIALECTS, QueueCommands
from sbart_dist.clusters.queue_settings import QueueSettings
from sbart_dist.clusters.tuning import FEW_WAKE_UPS, raise_open_file_limit, reduce_polling
from sbart_dist.clusters.worker_jobs import recording_jobs
from sbart_dist.errors import InputError
from sbart_dist.store.folder import Folder

if TYPE_CHECKING:
    from distributed import Client, Security


class JobQueue(QueueSettings):
    @contextmanager
    def open(self, output: Folder | None = None) -> Iterator["Client"]:
        """A client, once the first worker has joined. A study's `output` keeps a record of the jobs."""
        from distributed import Client

        with self.cluster(output) as cluster:
            pool = cluster.pool
            print(
                f"Waiting for {self.kind.upper()} to start a worker. Job logs: {pool.folder}", file=sys.stderr
            )
            try:
                with pool, Client(cluster, set_as_default=False) as client:
                    pool.on_error = client.close  # which ends any wait for a task
                    while not cluster.scheduler.workers and pool.error is None:
                        time.sleep(0.2)
                    if pool.error is not None:
                        raise pool.error
                    yield client
            except Exception:
                if pool.error is None:
                    raise
                raise pool.error from None

    @contextmanager
    def cluster(self, output: Folder | None = None) -> Iterator[Any]:
        """A scheduler whose `pool` submits jobs once it is entered."""
        QueueCommands(self.kind).check_installed()
        folder, prefix = new_run_folder(self.folder), f"sbart-dist-{uuid.uuid4().hex[:6]}-"
        with self.scheduler(folder) as cluster:
            script = partial(worker_script, self, cluster)
            commands = QueueCommands(self.kind, DIALECTS[self.kind].servers(script([], prefix)))
            submitter = JobSubmitter(commands, prefix, self.retry_minutes)
            max_jobs = math.ceil(self.workers / self.cores)
            cluster.pool = JobPool(cluster, submitter, script, folder, max_jobs, self.cores)
            with nullcontext() if output is None else recording_jobs(output, cluster.pool):
                yield cluster

    @contextmanager
    def scheduler(self, folder: Path) -> Iterator[Any]:
        """A dask-jobqueue cluster with no job yet. Its logs and keys go in `folder`, which it creates."""
        import dask
        import dask_jobqueue

        network = self._scheduler_network()
        create_private(folder)
        raise_open_file_limit()
        try:
            with dask.config.set(FEW_WAKE_UPS), ExitStack() as stack:
                try:
                    cluster = dask_jobqueue.JobQueueCluster(
                        job_cls=job_class(self.kind),
                        security=_new_keys(folder) if self.tls else None,
                        interface=self.worker_interface,
                        scheduler_options=network | {"dashboard_address": f"127.0.0.1:{self.dashboard_port}"},
                        **worker_options(self, folder),
                    )
                except RuntimeError as error:
                    raise InputError(f"cannot start the scheduler: {error}") from None
                reduce_polling(stack.enter_context(cluster).scheduler)
                yield cluster
        finally:
            for key in folder.glob("*.pem"):
                key.unlink()

    def _scheduler_network(self) -> dict[str, Any]:
        """Left alone, Dask would listen on every interface."""
        from distributed.utils import get_ip_interface

        site = self.site_setting("scheduler-options") or {}
        interface = self.scheduler_interface or self.interface or site.get("interface")
        interface = interface or (None if site.get("host") else self.site_setting("interface"))
        try:
            host = get_ip_interface(interface) if interface else site.get("host") or socket.gethostname()
        except ValueError as error:
            raise InputError(f"set cluster.scheduler_interface to one of this machine's: {error}") from None
        if ":" in host:  # a site's host may come with its port
            return {"host": host}
        port = self.scheduler_port or site.get("port") or 0
        try:
            socket.create_server((host, port)).close()
        except OSError as error:
            key = (
                "scheduler_port" if error.errno in (errno.EADDRINUSE, errno.EACCES) else "scheduler_interface"
            )
            reason = f"the scheduler cannot listen on {host}:{port} ({error.strerror})"
            raise InputError(f"{reason}; change cluster.{key}") from None
        return {"host": host, "port": port}


def new_run_folder(parent: str) -> Path:
    return Path(parent, f"{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:6]}")


def create_private(folder: Path) -> None:
    try:
        folder.mkdir(mode=0o700, parents=True)
    except OSError as error:
        raise InputError(f"cluster.folder: cannot create {folder}: {error.strerror}") from None


def _new_keys(folder: Path) -> "Security":
    """A certificate for this run alone. Whoever holds its key can run code on the cluster."""
    from distributed import Security

    fresh = Security.temporary()
    certificate, key = folder / "certificate.pem", folder / KEY
    for path, text in ((certificate, fresh.tls_worker_cert), (key, fresh.tls_worker_key)):
        path.touch(mode=0o600)
        path.write_text(text)
    files = {"tls_ca_file": str(certificate)}
    for role in ("client", "scheduler", "worker"):
        files |= {f"tls_{role}_cert": str(certificate), f"tls_{role}_key": str(key)}
    return Security(require_encryption=True, **files)

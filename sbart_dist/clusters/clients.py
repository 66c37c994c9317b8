"""From a `cluster` config to a Dask client whose workers each run one task at a time."""

import logging
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, FilePath, ValidationError, field_validator

from sbart_dist.clusters.job_queues import JobQueue
from sbart_dist.clusters.job_scripts import ONE_THREAD
from sbart_dist.clusters.queue_settings import Port
from sbart_dist.clusters.tuning import FEW_WAKE_UPS, raise_open_file_limit, reduce_polling
from sbart_dist.errors import InputError
from sbart_dist.model.sbart.settings import Count, Positive
from sbart_dist.store.folder import Folder

if TYPE_CHECKING:
    from distributed import Client


_LOCAL_WORKERS = {
    "distributed.deploy.lost-worker-timeout": "365d",  # or one that is slow to restart is closed for good
    "distributed.worker.memory.pause": False,  # it frees nothing: a worker's memory is one running task
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.monitor-interval": "1s",
}


class Local(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    kind: Literal["local"]
    workers: Annotated[Count, Field(le=1024)] | None = None
    memory: str | None = None
    dashboard_port: Port = 0

    @field_validator("memory")
    @classmethod
    def _is_a_size(cls, memory: str | None) -> str | None:
        from dask.utils import parse_bytes

        if memory is not None and parse_bytes(memory) < 2**28:
            raise ValueError("a worker needs at least 256MiB; give a unit, as in 4GiB")
        return memory

    @contextmanager
    def open(self) -> Iterator["Client"]:
        from unittest.mock import patch

        import dask
        from dask.system import CPU_COUNT
        from distributed import Client, LocalCluster

        from sbart_dist.clusters.stopping import LeaveStoppingToDriver

        raise_open_file_limit()
        with (
            patch.dict(
                os.environ, ONE_THREAD
            ),  # workers inherit it, and Dask puts it before its own settings
            _script_hidden(),
            dask.config.set(FEW_WAKE_UPS | _LOCAL_WORKERS),
            LocalCluster(
                n_workers=self.workers or CPU_COUNT,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=f"127.0.0.1:{self.dashboard_port}",
                memory_limit=self.memory or 0,
                silence_logs=logging.ERROR,
                scheduler_sync_interval=30,
            ) as cluster,
            Client(cluster, set_as_default=False) as client,
        ):
            reduce_polling(cluster.scheduler)
            client.register_plugin(LeaveStoppingToDriver())
            yield client


class Address(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    kind: Literal["address"]
    address: Annotated[str, Field(pattern=r"^((tcp|tls)://)?[^/\s]+:\d+$")]
    timeout: Positive = 30
    tls_ca_file: FilePath | None = None
    tls_cert: FilePath | None = None
    tls_key: FilePath | None = None

    @contextmanager
    def open(self) -> Iterator["Client"]:
        from distributed import Client, Security

        files = {"tls_ca_file": self.tls_ca_file, "tls_client_cert": self.tls_cert}
        files["tls_client_key"] = self.tls_key
        given = {name: str(path) for name, path in files.items() if path}
        security = Security(require_encryption=True, **given) if given else None
        try:
            client = Client(self.address, timeout=self.timeout, security=security, set_as_default=False)
        except (OSError, TypeError, RuntimeError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {self.address}: {error}") from None
        with client:
            yield client


_KINDS: dict[str, type[Local | Address | JobQueue]] = {
    "local": Local,
    "address": Address,
    **dict.fromkeys(["slurm", "pbs", "sge", "lsf"], JobQueue),
}


def check_cluster(config: Mapping[str, Any]) -> Local | Address | JobQueue:
    """Raise an `InputError` that names each bad setting. Starts nothing."""
    kind = config.get("kind")
    if kind not in _KINDS:
        raise InputError(f"cluster.kind must be one of {', '.join(_KINDS)}, not {kind!r}")
    try:
        return _KINDS[kind](**config)
    except ValidationError as error:
        raise InputError("; ".join(_describe(problem) for problem in error.errors())) from None


def open_client(config: Mapping[str, Any], output: Folder | None = None) -> AbstractContextManager["Client"]:
    """Leaving the context stops whatever it started. A study's `output` keeps a record of a queue's jobs."""
    cluster = check_cluster(config)
    return cluster.open(output) if isinstance(cluster, JobQueue) else cluster.open()


@contextmanager
def _script_hidden() -> Iterator[None]:
    """Or each local worker would run the user's script again. Its definitions travel by value, so none needs to."""
    script = vars(sys.modules["__main__"])
    origin: dict[str, Any] = {name: script[name] for name in ("__file__", "__spec__") if name in script}
    script.update(dict.fromkeys(origin))
    try:
        yield
    finally:
        script.update(origin)


def _describe(problem: Any) -> str:
    name = ".".join(["cluster", *map(str, problem["loc"])])
    reason = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "extra_forbidden":
        return f"{name} is not a setting of this cluster"
    if problem["loc"] and problem["type"] != "missing":
        return f"{name}={problem['input']!r}: {reason}"
    return f"{name}: {reason}"

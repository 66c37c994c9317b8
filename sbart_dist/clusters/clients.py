"""From a `cluster` config to a Dask client whose workers each run one task at a time."""

import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, FilePath, ValidationError

from sbart_dist.clusters.job_queues import JobQueue
from sbart_dist.clusters.job_scripts import ONE_THREAD
from sbart_dist.clusters.queue_settings import Port
from sbart_dist.clusters.tuning import FEW_WAKE_UPS, raise_open_file_limit, reduce_polling
from sbart_dist.errors import InputError
from sbart_dist.model.sbart.settings import Count, Positive

if TYPE_CHECKING:
    from distributed import Client


class Local(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    kind: Literal["local"]
    workers: Annotated[Count, Field(le=1024)] | None = None
    dashboard_port: Port = 0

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
            dask.config.set(FEW_WAKE_UPS),
            LocalCluster(
                n_workers=self.workers or CPU_COUNT,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=f"127.0.0.1:{self.dashboard_port}",
                memory_limit=0,  # pausing a worker frees nothing: its memory is one running chain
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


def open_client(config: Mapping[str, Any]) -> AbstractContextManager["Client"]:
    """Leaving the context stops whatever it started."""
    return check_cluster(config).open()


def _describe(problem: Any) -> str:
    name = ".".join(["cluster", *map(str, problem["loc"])])
    reason = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "extra_forbidden":
        return f"{name} is not a setting of this cluster"
    if problem["loc"] and problem["type"] != "missing":
        return f"{name}={problem['input']!r}: {reason}"
    return f"{name}: {reason}"

"""The keys of a job queue's `cluster` config, and their checks."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, StrictBool, ValidationInfo, field_validator

from sbart_dist.model.sbart.settings import Count

Port = Annotated[int, Field(ge=0, le=65535, strict=True)]
Word = Annotated[str, Field(pattern=r"^[\w./@:,+=-]+$", coerce_numbers_to_str=True)]  # safe unquoted
Line = Annotated[str, Field(pattern=r"^[^\r\n]*$")]


class QueueSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    kind: Literal["slurm", "pbs", "sge", "lsf"]
    workers: Annotated[Count, Field(le=100_000)] = 20
    cores: Annotated[Count, Field(le=4096)] = 1
    queue: Word | None = None
    account: Word | None = None
    memory: str = "2GiB"
    walltime_minutes: Count = 60
    retry_minutes: Annotated[float, Field(ge=0)] = 30
    scheduler_interface: Word | None = None
    scheduler_port: Port = 0
    interface: Word | None = None
    tls: StrictBool = True
    dashboard_port: Port = 0
    folder: Word = "dask-jobs"
    directives: list[Line] = []
    setup: list[str] = []
    driver_walltime_minutes: Count | None = None
    driver_memory: str = "2GiB"
    driver_directives: list[Line] = []

    @field_validator("memory", "driver_memory")
    @classmethod
    def _is_a_size(cls, memory: str) -> str:
        from dask.utils import parse_bytes

        if parse_bytes(memory) < 2**28:
            raise ValueError("a job needs at least 256MiB; give a unit, as in 4GiB")
        return memory

    @field_validator("interface")
    @classmethod
    def _exists(cls, interface: str | None, fields: ValidationInfo) -> str | None:
        """Only if the scheduler is to use it too: this machine need not have the workers' network."""
        from distributed.utils import get_ip_interface

        if interface is not None and fields.data.get("scheduler_interface") is None:
            try:
                get_ip_interface(interface)
            except ValueError as error:
                raise ValueError(f"{error}. If only the nodes have it, set scheduler_interface") from None
        return interface

    @property
    def worker_interface(self) -> str | None:
        return self.interface or self.site_setting("interface")

    @property
    def driver_minutes(self) -> int:
        return self.driver_walltime_minutes or self.walltime_minutes

    def site_setting(self, key: str) -> Any:
        """From the site's or the user's jobqueue.yaml."""
        import dask

        return dask.config.get(f"jobqueue.{self.kind}.{key}", None)

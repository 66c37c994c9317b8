"""Scheduler settings for a login node: little CPU use while idle, and room for many connections."""

import resource
from contextlib import suppress
from typing import Any

# Dask's profiler and health checks would wake each process 150 times a second.
FEW_WAKE_UPS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "2s",
    "distributed.admin.tick.cycle": "10s",
    "distributed.admin.tick.limit": "30s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.client.scheduler-info-interval": "10s",
    "distributed.scheduler.active-memory-manager.interval": "30s",
}
_HEARTBEATS_A_SECOND = 2  # of all workers together
_LEAST_HEARTBEAT_SECONDS, _MOST_HEARTBEAT_SECONDS = 5, 60  # Dask drops a silent worker after 300


def reduce_polling(scheduler: Any) -> None:
    """Slow the periodic checks that Dask has no setting for. A lost worker is noticed by its connection."""
    answer = scheduler.handlers["heartbeat_worker"]

    def heartbeat_worker(**message: Any) -> dict[str, Any]:
        seconds = max(len(scheduler.workers) / _HEARTBEATS_A_SECOND, _LEAST_HEARTBEAT_SECONDS)
        return answer(**message) | {"heartbeat-interval": min(seconds, _MOST_HEARTBEAT_SECONDS)}

    scheduler.handlers["heartbeat_worker"] = heartbeat_worker
    for name in {"idle-timeout", "no-workers-timeout"} & scheduler.periodic_callbacks.keys():
        scheduler.periodic_callbacks[name].callback_time = 10_000


def raise_open_file_limit() -> None:
    """Each worker holds a few connections, and the usual limit is 1,024."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 2**16 if hard == resource.RLIM_INFINITY else min(hard, 2**16)
    with suppress(ValueError, OSError):
        if soft != resource.RLIM_INFINITY and soft < wanted:
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))

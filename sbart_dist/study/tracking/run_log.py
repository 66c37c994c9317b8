"""Writing one MLflow run: only what it lacks is sent, so any step can be cut short and repeated."""

import math
import re
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

TRACE = "rejected"
LABEL_TAG = "label"  # the run's name with its keys in full


@dataclass
class Run:
    """What MLflow is known to hold of one run."""

    id: str
    name: str
    status: str = "RUNNING"
    tags: dict[str, str] = field(default_factory=dict)
    params: set[str] = field(default_factory=set)
    metrics: dict[str, float] = field(default_factory=dict)


class RunLog:
    def __init__(self, client: Any, experiment_id: str, on_progress: Callable[[], None]) -> None:
        self._client, self._experiment_id, self._on_progress = client, experiment_id, on_progress

    def create(self, name: str, tags: dict[str, str], started: float | None = None) -> Run:
        created = self._client.create_run(self._experiment_id, milliseconds(started), tags, name)
        return Run(created.info.run_id, name, tags=tags)

    def rename(self, run: Run, name: str, label: str) -> None:
        """As when the study has come to sweep over more keys."""
        self.tag(run, LABEL_TAG, label)
        if run.name != name:
            self._client.update_run(run.id, name=name)
            run.name = name

    def tag(self, run: Run, key: str, value: str) -> None:
        if run.tags.get(key) != value:
            self._client.set_tag(run.id, key, value)
            run.tags[key] = value

    def log(
        self, run: Run, params: Mapping[str, Any], metrics: Mapping[str, float], trace: Sequence[Any] = ()
    ) -> None:
        from mlflow.entities import Metric, Param

        now, named = milliseconds(None), as_params(params)
        new_params = [Param(key, value) for key, value in named.items() if key not in run.params]
        changed = {key: value for key, value in as_metrics(metrics).items() if run.metrics.get(key) != value}
        points = [Metric(key, value, now, self._next_step(run, key)) for key, value in changed.items()]
        if trace and TRACE not in run.metrics:
            points += [Metric(TRACE, value, now, iteration) for iteration, value in trace]
            changed[TRACE] = trace[-1][1]
        if points or new_params:
            self._client.log_batch(run.id, points, new_params)
        run.params.update(named)
        run.metrics.update(changed)
        self._on_progress()

    def close(self, run: Run, status: str, ended: float | None = None) -> None:
        if run.status != status:
            self._client.set_terminated(run.id, status, milliseconds(ended))
            run.status = status

    def _next_step(self, run: Run, key: str) -> int:
        """A value that more chains or replications have changed goes one step after the old one."""
        return len(self._client.get_metric_history(run.id, key)) if key in run.metrics else 0


def as_run(found: Any) -> Run:
    """From one of MLflow's own."""
    info, data = found.info, found.data
    return Run(info.run_id, info.run_name, info.status, data.tags, set(data.params), data.metrics)


def as_params(params: Mapping[str, Any]) -> dict[str, str]:
    return {_key(key): str(value)[:500] for key, value in params.items() if value is not None}


def as_metrics(metrics: Mapping[str, float]) -> dict[str, float]:
    """A user's metric with the trace's name gets an underscore."""
    return {_key(key) + "_" * (key == TRACE): value for key, value in metrics.items() if math.isfinite(value)}


def milliseconds(seconds: float | None) -> int:
    return round(1000 * (time.time() if seconds is None else seconds))


@lru_cache(maxsize=4096)
def _key(name: str) -> str:
    """MLflow refuses a key such as cov90% or beta[0], and one that could be a path upwards."""
    return re.sub(r"[^\w.\- ]|^\.", "_", name)[:240]

"""One MLflow run, and reading and writing runs through MLflow's client."""

import math
import re
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

TRACE = "rejected"  # the only metric with several steps
STUDY_TAG = "sbart_dist.study"
PLACE_TAG = "sbart_dist.place"  # what the run stands for in its study: "/", SETTING or SETTING/REPLICATION
DIGEST_TAG = "sbart_dist.digest"  # of all that was written to it
PARENT_TAG = "mlflow.parentRunId"
LABEL_TAG = "label"  # the run's name with its keys in full
RUNNING = "RUNNING"


@dataclass
class Run:
    name: str
    status: str
    tags: dict[str, str]
    params: dict[str, str] = field(default_factory=dict)
    metrics: dict[str, float] = field(default_factory=dict)  # the last value of each
    id: str = ""  # empty until it is created
    has_steps: bool = False  # release 0.1.0 logged a changed value one step after the old one
    trace: Sequence[Any] = ()  # (iteration, value) pairs
    removed_tags: Sequence[str] = ()
    started: float | None = None  # in seconds; None for now
    ended: float | None = None

    def points(self) -> list[tuple[str, float, int]]:
        """The key, value and step of each of its metrics' points."""
        return [(key, value, 0) for key, value in self.metrics.items()] + [
            (TRACE, value, iteration) for iteration, value in self.trace
        ]


class RunLog:
    """An experiment's runs."""

    def __init__(self, client: Any, experiment_id: str, on_progress: Callable[[], None]) -> None:
        self._client, self._experiment_id, self._on_progress = client, experiment_id, on_progress

    def find(self, study_id: str) -> Iterator[Run]:
        """A study's active runs, oldest first, with at least their ids, statuses, places and digests."""
        query, token = f"tags.`{STUDY_TAG}` = '{study_id}'", None
        while True:
            page = self._client.search_runs(
                [self._experiment_id], query, max_results=500, order_by=["start_time"], page_token=token
            )
            self._on_progress()
            yield from map(as_run, page)
            if not (token := page.token):
                return

    def read(self, ids: Sequence[str]) -> Iterator[Run]:
        for run_id in ids:
            yield as_run(self._client.get_run(run_id))
            self._on_progress()

    def write(self, runs: Sequence[Run]) -> None:
        """Add each run's contents to the run with its id. One with no id is created, and gets an id.

        A run whose writing is cut short keeps its old digest or, if it is new, the status RUNNING.
        """
        from mlflow.entities import Metric, Param, RunTag

        client = self._client
        for run in runs:
            if is_new := not run.id:
                run.id = client.create_run(
                    self._experiment_id, milliseconds(run.started), run.tags, run.name
                ).info.run_id
            now = milliseconds(None)
            points = [Metric(key, value, now, step) for key, value, step in run.points()]
            client.log_batch(run.id, points, [Param(*param) for param in run.params.items()])
            if run.status == RUNNING:
                client.update_run(run.id, RUNNING)
            else:
                client.set_terminated(run.id, run.status, milliseconds(run.ended))
            for key in run.removed_tags:
                client.delete_tag(run.id, key)
            if not is_new:
                tags = run.tags | {"mlflow.runName": run.name}
                client.log_batch(run.id, tags=[RunTag(*tag) for tag in tags.items()])
            self._on_progress()

    def delete(self, ids: Sequence[str]) -> None:
        for run_id in ids:
            self._client.delete_run(run_id)
            self._on_progress()


def as_run(found: Any) -> Run:
    """From one of MLflow's own."""
    info, data = found.info, found.data
    has_steps = any(point.step and point.key != TRACE for point in data.to_proto().metrics)
    return Run(info.run_name, info.status, data.tags, data.params, data.metrics, info.run_id, has_steps)


def as_params(params: Mapping[str, Any]) -> dict[str, str]:
    return {valid_key(key): str(value)[:500] for key, value in params.items() if value is not None}


def as_metrics(metrics: Mapping[str, float]) -> dict[str, float]:
    """A user's metric with the trace's name gets an underscore."""
    finite = ((key, float(value)) for key, value in metrics.items() if math.isfinite(value))
    return {valid_key(key) + "_" * (key == TRACE): value for key, value in finite}


def milliseconds(seconds: float | None) -> int:
    return round(1000 * (time.time() if seconds is None else seconds))


@lru_cache(maxsize=4096)
def valid_key(name: str) -> str:
    """MLflow refuses a key such as cov90% or beta[0], and one that could be a path upwards."""
    return re.sub(r"[^\w.\- ]|^\.", "_", name)[:240]

"""MLflow's SQLite file, reached directly for what its client is too slow at or cannot do.

The client takes three transactions and some 30 ms for a run, which would make it most of a driver's work.
"""

import errno
import fcntl
import sqlite3
import tempfile
import time
import uuid
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from sbart_dist.errors import InputError
from sbart_dist.study.tracking.run_log import Run

ARTIFACTS = "mlartifacts"

_COLUMNS = {
    "runs": "run_uuid name start_time end_time artifact_uri experiment_id "
    "source_type source_name entry_point_name user_id status source_version lifecycle_stage",
    "tags": "run_uuid key value",
    "params": "run_uuid key value",
    "metrics": "run_uuid key value timestamp step is_nan",
    "latest_metrics": "run_uuid key value timestamp step is_nan",
}
_CLIENT_DEFAULTS = ("UNKNOWN", "", "", "unknown", "FINISHED", "", "active")


class FinishedRun(NamedTuple):
    name: str
    started: int  # in milliseconds
    ended: int
    tags: dict[str, str]
    params: dict[str, str]
    points: list[tuple[str, float, int]]  # key, value and step; each key's steps rise


def has_known_schema(file: Path) -> bool:
    """Whether the tables have these columns and need no others. If not, the client does all the work."""
    with _connection(file) as database:
        for table, names in _COLUMNS.items():
            columns = database.execute(f"PRAGMA table_info({table})").fetchall()
            needed = {name for _, name, _, not_null, default, _ in columns if not_null and default is None}
            if not needed <= set(names.split()) <= {column[1] for column in columns}:
                return False
    return True


def insert_runs(file: Path, experiment: str, artifacts: str, runs: Sequence[FinishedRun]) -> list[str]:
    """Insert them in one transaction, and return their ids."""
    now, rows = round(1000 * time.time()), defaultdict[str, list[tuple]](list)
    # Ids that rise keep SQLite's writes at the ends of its indexes.
    ids = sorted(f"{now:012x}{uuid.uuid4().hex[:20]}" for _ in runs)
    for run_id, run in zip(ids, runs, strict=True):
        artifact_uri = f"{artifacts}/{run_id}/artifacts"
        rows["runs"].append(
            (run_id, run.name, run.started, run.ended, artifact_uri, experiment, *_CLIENT_DEFAULTS)
        )
        rows["tags"] += [(run_id, *tag) for tag in (run.tags | {"mlflow.runName": run.name}).items()]
        rows["params"] += [(run_id, *param) for param in run.params.items()]
        rows["metrics"] += (points := [(run_id, key, value, now, step, 0) for key, value, step in run.points])
        rows["latest_metrics"] += {point[1]: point for point in points}.values()
    with _connection(file) as database:
        for table, names in _COLUMNS.items():
            columns, marks = ", ".join(names.split()), ", ".join("?" * len(names.split()))
            database.executemany(f"INSERT INTO {table} ({columns}) VALUES ({marks})", rows[table])
    return ids


def runs_tagged(file: Path, experiment: str, key: str, value: str) -> Iterator[Run]:
    """The experiment's active runs with that tag."""
    query = (
        "SELECT run_uuid, name, status FROM runs JOIN tags USING (run_uuid) "
        "WHERE experiment_id = ? AND lifecycle_stage = 'active' AND key = ? AND value = ?"
    )
    with _connection(file) as database:
        for run_id, name, status in database.execute(query, (experiment, key, value)).fetchall():
            tags, params, metrics = (
                dict(database.execute(f"SELECT key, value FROM {table} WHERE run_uuid = ?", (run_id,)))
                for table in ("tags", "params", "latest_metrics")
            )
            yield Run(run_id, name, status, tags, set(params), metrics)


def relocate_artifacts(file: Path) -> None:
    """Update the stored absolute path of the artifacts if they have moved with the database."""
    here = str(file.parent / ARTIFACTS)
    with _connection(file) as database:
        for experiment, old in database.execute(
            "SELECT experiment_id, artifact_location FROM experiments"
        ).fetchall():
            if old != here and old.startswith("/") and Path(old).name == ARTIFACTS and not Path(old).exists():
                database.execute(
                    "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?", (here, experiment)
                )
                database.execute(
                    "UPDATE runs SET artifact_uri = ?1 || substr(artifact_uri, length(?2) + 1) "
                    "WHERE experiment_id = ?3 AND substr(artifact_uri, 1, length(?2)) = ?2",
                    (here, old, experiment),
                )


def check_usable(file: Path) -> None:
    """Check that the folder is writable and has file locks. SQLite's own errors are slow and vague."""
    advice = "Put it on a local disk, as in sqlite:////tmp/mlflow.db, or use a tracking server"
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=file.parent) as probe:
            fcntl.lockf(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
            raise InputError(f"SQLite needs file locks, and {file.parent} has none. {advice}") from None
        raise InputError(f"cannot write in {file.parent} ({error.strerror}). {advice}") from None


@contextmanager
def _connection(file: Path) -> Iterator[sqlite3.Connection]:
    """One transaction."""
    with closing(sqlite3.connect(file, timeout=20)) as database, database:
        yield database

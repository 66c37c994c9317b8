"""MLflow's SQLite file, reached directly for what its client is too slow at or cannot do.

The client takes three transactions and some 30 ms for a run, which would make it most of a driver's work.
"""

import errno
import fcntl
import sqlite3
import tempfile
import uuid
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from sbart_dist.errors import InputError
from sbart_dist.study.tracking.run_log import (
    DIGEST_TAG,
    PLACE_TAG,
    RUNNING,
    STUDY_TAG,
    TRACE,
    Run,
    milliseconds,
)

ARTIFACTS = "mlartifacts"

_COLUMNS = {
    "runs": "run_uuid name status start_time end_time artifact_uri experiment_id "
    "source_type source_name entry_point_name user_id source_version lifecycle_stage",
    "tags": "run_uuid key value",
    "params": "run_uuid key value",
    "metrics": "run_uuid key value timestamp step is_nan",
    "latest_metrics": "run_uuid key value timestamp step is_nan",
}
_CLIENT_DEFAULTS = ("UNKNOWN", "", "", "unknown", "", "active")
_IF_PRESENT = {
    "runs": "(run_uuid) DO UPDATE SET name = excluded.name, status = excluded.status, end_time = excluded.end_time",
    "tags": "(key, run_uuid) DO UPDATE SET value = excluded.value",
}


class SqliteRunLog:
    """A `RunLog` in which each call is one transaction."""

    def __init__(self, file: Path, experiment_id: str) -> None:
        self._file, self._experiment_id = file, experiment_id

    def find(self, study_id: str) -> Iterator[Run]:
        return runs_tagged(self._file, self._experiment_id, STUDY_TAG, study_id)

    def read(self, ids: Sequence[str]) -> Iterator[Run]:
        with _connection(self._file) as database:

            def select(columns: str, table: str, run_id: str) -> list[Any]:
                return database.execute(
                    f"SELECT {columns} FROM {table} WHERE run_uuid = ?", (run_id,)
                ).fetchall()

            for run_id in ids:
                ((name, status),) = select("name, status", "runs", run_id)
                tags, params = (dict(select("key, value", table, run_id)) for table in ("tags", "params"))
                points = select("key, value, step", "latest_metrics", run_id)
                has_steps = any(step and key != TRACE for key, _, step in points)
                yield Run(
                    name, status, tags, params, {key: value for key, value, _ in points}, run_id, has_steps
                )

    def write(self, runs: Sequence[Run]) -> None:
        with _connection(self._file) as database:
            query = "SELECT artifact_location FROM experiments WHERE experiment_id = ?"
            (artifacts,) = database.execute(query, (self._experiment_id,)).fetchone()
        for run, run_id in zip(
            runs, insert_runs(self._file, self._experiment_id, artifacts, runs), strict=True
        ):
            run.id = run_id

    def delete(self, ids: Sequence[str]) -> None:
        """As the client does: the runs can be restored until `mlflow gc` removes them."""
        with _connection(self._file) as database:
            database.executemany(
                "UPDATE runs SET lifecycle_stage = 'deleted', deleted_time = ? WHERE run_uuid = ?",
                [(milliseconds(None), run_id) for run_id in ids],
            )


def has_known_schema(file: Path) -> bool:
    """Whether the tables have these columns and need no others. If not, the client does all the work."""
    with _connection(file) as database:
        for table, names in _COLUMNS.items():
            columns = database.execute(f"PRAGMA table_info({table})").fetchall()
            needed = {name for _, name, _, not_null, default, _ in columns if not_null and default is None}
            if not needed <= set(names.split()) <= {column[1] for column in columns}:
                return False
    return True


def runs_tagged(file: Path, experiment: str, key: str, value: str) -> Iterator[Run]:
    """The experiment's active runs with that tag, oldest first. Of their tags they have the place and digest."""
    tag = "(SELECT value FROM tags WHERE run_uuid = runs.run_uuid AND key = ?)"
    query = (
        f"SELECT run_uuid, name, status, {tag}, {tag} FROM runs "
        f"WHERE {tag} = ? AND experiment_id = ? AND lifecycle_stage = 'active' ORDER BY start_time"
    )
    with _connection(file) as database:
        rows = database.execute(query, (PLACE_TAG, DIGEST_TAG, key, value, experiment))
        for run_id, name, status, place, digest in rows:
            yield Run(name, status, {PLACE_TAG: place, DIGEST_TAG: digest}, id=run_id)


def insert_runs(file: Path, experiment: str, artifacts: str, runs: Sequence[Run]) -> list[str]:
    """Insert them, or add to those that have an id, in one transaction. Returns their ids."""
    now, rows = milliseconds(None), defaultdict[str, list[tuple]](list)
    # Ids that rise keep SQLite's writes at the ends of its indexes.
    new_ids = sorted(f"{now:012x}{uuid.uuid4().hex[:20]}" for _ in runs)
    ids = [run.id or new_id for run, new_id in zip(runs, new_ids, strict=True)]
    for run_id, run in zip(ids, runs, strict=True):
        times = milliseconds(run.started), None if run.status == RUNNING else milliseconds(run.ended)
        location = f"{artifacts}/{run_id}/artifacts", experiment
        rows["runs"].append((run_id, run.name, run.status, *times, *location, *_CLIENT_DEFAULTS))
        rows["tags"] += [(run_id, *tag) for tag in (run.tags | {"mlflow.runName": run.name}).items()]
        rows["params"] += [(run_id, *param) for param in run.params.items()]
        points = [(run_id, key, value, now, step, 0) for key, value, step in run.points()]
        rows["metrics"] += points
        rows["latest_metrics"] += {point[1]: point for point in points}.values()
    with _connection(file) as database:
        removed = [(run.id, key) for run in runs for key in run.removed_tags]
        database.executemany("DELETE FROM tags WHERE run_uuid = ? AND key = ?", removed)
        for table, names in _COLUMNS.items():
            columns, marks = ", ".join(names.split()), ", ".join("?" * len(names.split()))
            conflict = f"ON CONFLICT {_IF_PRESENT[table]}" if table in _IF_PRESENT else ""
            database.executemany(f"INSERT INTO {table} ({columns}) VALUES ({marks}) {conflict}", rows[table])
    return ids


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

"""MLflow in a real SQLite file, on a disk that misbehaves or has moved."""

import builtins
import errno
import fcntl
import os
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from study_helpers import mlflow_runs

from sbart_dist import open_study
from sbart_dist.cli import main
from sbart_dist.study.tracking.run_names import run_name


def test_names_differ_in_their_first_characters():
    values = {"data.p": 20, "model.n_trees": 50}
    assert run_name(3, values) == "#3 20/50 (p, n_trees)"
    assert run_name(3, {"data.p": 20}, 1) == "#3 r1 p=20"
    assert run_name(1, {"model": "paper", "model.n_trees": None}) == "#1 paper"
    assert run_name(1, {"data.n": 5, "model.n": 6}) == "#1 5/6 (data.n, model.n)"


def test_a_database_that_a_newer_mlflow_migrated_is_named_and_the_study_goes_on(run, database, capsys):
    with closing(sqlite3.connect("mlflow.db")) as connection, connection:
        connection.execute("UPDATE alembic_version SET version_num = 'f00dfacef00d'")
    assert run("tracking=mlflow") == 0 and open_study("out").status().is_complete
    assert "a newer MLflow than this one" in capsys.readouterr().err
    for command, status in ((["sync", "out"], 1), (["ui"], 2), (["drop", "out", "model=toy"], 2)):
        assert main(command) == status and "a newer MLflow than this one" in capsys.readouterr().err


def test_a_failed_upload_leaves_no_metric_out_and_no_run_open(run, database, capsys):
    Path("mlartifacts").write_text("not a folder")
    assert run("data.p=2,3", "tracking=mlflow") == 0
    assert "all the metrics, but not all the plots and files" in capsys.readouterr().err
    client, runs = mlflow_runs(database)
    assert {one.info.status for one in runs.values()} == {"FINISHED"} and "tv" in runs[
        "data.p=3"
    ].data.metrics

    Path("mlartifacts").unlink()
    assert main(["sync", "out"]) == 0
    assert "config.yaml" in [file.path for file in client.list_artifacts(runs["data.p=3"].info.run_id)]


def test_sync_follows_a_moved_project(run, database, tmp_path, monkeypatch, capsys):
    (old := tmp_path / "old").mkdir()
    Path("mlflow.db").rename(old / "mlflow.db")
    monkeypatch.chdir(old)
    assert run("tracking=mlflow") == 0 and run("replications=3") == 0
    monkeypatch.chdir(tmp_path)
    old.rename(new := tmp_path / "new")
    monkeypatch.setattr(
        "mlflow.tracking._tracking_service.utils._artifact_repos_cache", {}
    )  # as a new process
    assert main(["sync", "new/out"]) == 0
    _, runs = mlflow_runs(f"sqlite:///{new}/mlflow.db")
    assert len(runs) == 5 and all(one.info.artifact_uri.startswith(str(new)) for one in runs.values())

    (new / "mlflow.db").unlink()
    assert main(["sync", "new/out"]) == 2 and "that folder is gone" in capsys.readouterr().err
    assert not old.exists()


@pytest.mark.parametrize("fault", ["read-only", "needs file locks"])
def test_sync_names_the_fault_of_a_file_system(run, database, monkeypatch, capsys, fault):
    """Root can write anywhere, and a test cannot mount, so the system's errors are put in."""
    real_open = builtins.open

    def open_read_only(file, mode="r", *others, **options):
        if str(file).startswith(os.path.abspath("out")) and mode != "rb":
            raise OSError(errno.EROFS, "Read-only file system")
        return real_open(file, mode, *others, **options)

    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    assert run("replications=1") == 0
    monkeypatch.setattr(
        *((builtins, "open", open_read_only) if fault == "read-only" else (fcntl, "lockf", no_locks))
    )
    assert main(["sync", "out"]) == (0 if fault == "read-only" else 1)
    assert fault in capsys.readouterr().err

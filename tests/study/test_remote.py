"""Servers on loopback: S3, MLflow, and workers that do not match their driver."""

import socket
import subprocess
import threading
import time
import urllib.request
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
import xarray as xr
from distributed import Client
from study_helpers import (
    TOY,
    assert_same_results,
    dask_worker,
    environment,
    free_port,
    is_listening,
    mlflow_runs,
    process,
    wait_until,
)

from sbart_dist import open_study
from sbart_dist.cli import main
from sbart_dist.store.lock import DRIVER_FILES


@pytest.fixture
def s3(monkeypatch):
    """A bucket that this process and its new children can reach."""
    import s3fs
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", free_port(), verbose=False)
    server.start()
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.get_host_and_port()[1]}")
    s3fs.S3FileSystem.clear_instance_cache()
    s3fs.S3FileSystem().mkdir("bucket")
    yield "s3://bucket/study"
    s3fs.S3FileSystem.clear_instance_cache()
    server.stop()


def test_a_study_on_s3(run, s3):
    study = ["model=toy,normal", "mcmc.draws=100", "model.pause=0.001", "checkpoint_seconds=0.05"]
    study.append("replications=1")
    assert main(["run", *TOY, *study, "cluster.workers=1", f"output={s3}"]) == 0
    assert run(*study) == 0
    assert_same_results(s3, "out")
    xr.testing.assert_equal(
        xr.open_datatree(f"{s3}/draws.zarr", engine="zarr"), open_study("out").tree.compute()
    )
    assert run(*study, f"output={s3}") == 0 and run("seed=1", f"output={s3}") == 2
    assert {"tmp", "checkpoints", "packs", *DRIVER_FILES}.isdisjoint(open_study(s3).folder.names())


def test_workers_that_cannot_see_the_output_are_caught_first(run, capsys):
    assert run("output=memory://only-the-driver") == 2
    assert "cannot use the output memory://only-the-driver" in capsys.readouterr().err


def test_a_worker_of_another_version_is_caught_first(run, shared_cluster, tmp_path, capsys):
    (package := tmp_path / "old" / "sbart_dist").mkdir(parents=True)
    (package / "__init__.py").write_text("__version__ = '0.0.0'")
    address = shared_cluster[1].partition("=")[2]
    with Client(address, set_as_default=False) as client:
        with dask_worker(address, "--no-nanny", env=environment(package.parent), cwd=package.parent):
            wait_until(lambda: len(client.nthreads()) == 3)
            assert run() == 2
        wait_until(lambda: len(client.nthreads()) == 2)
    assert "runs sbart-dist 0.0.0, but the driver runs" in capsys.readouterr().err
    assert not Path("out/chains").exists()


@contextmanager
def rate_limited(port):
    """A proxy that answers its first two requests to create a run with 429. Gives its port and their times."""
    times = []

    class Proxy(BaseHTTPRequestHandler):
        def relay(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            times.extend([time.monotonic()] * self.path.endswith("runs/create"))
            status, answer = 429, b"slow down"
            if not self.path.endswith("runs/create") or len(times) > 2:
                with closing(HTTPConnection("127.0.0.1", port)) as server:
                    server.request(self.command, self.path, body, {"Content-Type": "application/json"})
                    status, answer = (response := server.getresponse()).status, response.read()
            self.send_response_only(status)
            self.send_header("Retry-After", "2" if len(times) == 1 else "0")
            self.end_headers()
            self.wfile.write(answer)

        do_GET = do_POST = relay

    with ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as proxy:
        threading.Thread(target=proxy.serve_forever).start()
        try:
            yield proxy.server_port, times
        finally:
            proxy.shutdown()


def test_sync_fills_in_a_server_that_was_down(run, database, capsys):
    port = free_port()
    uri = f"http://me:hunter2@127.0.0.1:{port}"
    assert run("tracking=mlflow", f"tracking.uri={uri}") == 0
    assert main(["sync", "out"]) == 1
    printed = capsys.readouterr()
    assert "sbart-dist sync out" in printed.err and "hunter2" not in printed.err + printed.out
    assert not any(b"hunter2" in path.read_bytes() for path in Path("out").rglob("*") if path.is_file())

    # The command runs `mlflow server` on the folder's database.
    with process("-m", "sbart_dist.cli", "ui", "--port", str(port), stderr=subprocess.DEVNULL) as server:
        wait_until(lambda: is_listening(port))
        with urllib.request.urlopen(f"http://127.0.0.1:{port}") as page:
            assert b"MLflow" in page.read()
        sockets = [one for member in server.children(recursive=True) for one in member.net_connections()]
        assert {one.laddr.ip for one in sockets if one.status == "LISTEN"} == {"127.0.0.1"}
        with rate_limited(port) as (proxy, times):
            assert main(["sync", "out", "--uri", f"http://127.0.0.1:{proxy}"]) == 0
        assert times[1] - times[0] >= 2 > times[2] - times[1]  # as Retry-After asked; a back-off would rise
        assert main(["sync", "out"]) == 0 and main(["sync", "out", "--uri", uri]) == 0
        assert run("tracking=mlflow", f"tracking.uri={uri}", "replications=3") == 0
    _, runs = mlflow_runs(database)
    assert len(runs) == 5 and runs["default"].data.metrics["replications"] == 3
    assert b"hunter2" not in Path("mlflow.db").read_bytes()


def test_a_server_that_never_answers_does_not_stall_a_study(run, monkeypatch, capsys):
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_TIMEOUT", "600")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        started = time.monotonic()
        assert run("tracking=mlflow", f"tracking.uri=http://127.0.0.1:{silent.getsockname()[1]}") == 0
        assert time.monotonic() - started < 45
    assert "it does not answer" in capsys.readouterr().err


def test_tracking_that_was_cut_short_at_any_step_is_completed(run, database):
    from sbart_dist.study.tracking.mlflow_runs import StudyRuns

    assert run() == 0
    for steps in range(1, 100):
        with suppress(IndexError):  # raised by the step after the last that is allowed
            StudyRuns(open_study("out"), database, "sbart-dist", list(range(steps)).pop).finish()
            break
    _, runs = mlflow_runs(database)
    assert steps > 3 and len(runs) == 4 and {run.info.status for run in runs.values()} == {"FINISHED"}


def test_the_database_is_created_on_first_use(run):
    assert run("tracking=mlflow") == 0
    assert sorted(path.name for path in Path().iterdir()) == ["mlartifacts", "mlflow.db", "out"]
    client, runs = mlflow_runs(f"sqlite:///{Path('mlflow.db').resolve()}")
    client.delete_experiment(runs["out"].info.experiment_id)
    assert main(["sync", "out"]) == 0
    assert len(client.search_runs([client.get_experiment_by_name("sbart-dist-2").experiment_id])) == 4

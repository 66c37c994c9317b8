"""Ways to start real studies and servers, and to compare what they leave."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import xarray as xr

from sbart_dist import open_study
from sbart_dist.targets.methods import sampler_of, schedule_of

HERE = Path(__file__).parent
TOY = [
    *(
        "--config-dir",
        str(HERE / "conf"),
        "model=toy",
        "data=linear",
        "data.n=40",
        "data.p=2",
        "data.n_test=10",
    ),
    *("data.grid_points=61", "mcmc.chains=2", "mcmc.warmup=10", "mcmc.draws=20", "mcmc.thin=1"),
    *("replications=2", "tracking=none", "output=out"),
]


def environment(*import_folders):
    folders = [*map(str, import_folders), str(HERE), *filter(None, [os.environ.get("PYTHONPATH")])]
    return os.environ | {"PYTHONPATH": os.pathsep.join(folders)}


@contextmanager
def process(*arguments, **options):
    """Python with these arguments. It and all its children are gone when the block ends."""
    started = psutil.Popen([sys.executable, *arguments], **{"env": environment(), "text": True} | options)
    try:
        yield started
    finally:
        with suppress(psutil.NoSuchProcess):
            for member in [started, *started.children(recursive=True)]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        started.communicate()


def driver(*overrides, **options):
    return process("-m", "sbart_dist.cli", "run", *TOY, *overrides, stderr=subprocess.PIPE, **options)


def dask_worker(address, *flags, **options):
    arguments = ["--nthreads=1", "--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    return process("-m", "dask", "worker", address, *arguments, *flags, stderr=subprocess.DEVNULL, **options)


@contextmanager
def dask_scheduler(**options):
    port = free_port()
    arguments = ["--host=127.0.0.1", f"--port={port}", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    with process("-m", "dask", "scheduler", *arguments, stderr=subprocess.DEVNULL, **options):
        wait_until(lambda: is_listening(port))
        yield f"tcp://127.0.0.1:{port}"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return result


def chain_files(output="out"):
    return {path: path.stat().st_mtime_ns for path in Path(output).glob("chains/*/*.json")}


def as_run_directly(setting, replication, chain):
    record = json.loads(Path(f"out/chains/{setting.name}/{replication}.{chain}.json").read_text())
    data, sampler, schedule = setting.data(replication), sampler_of(setting), schedule_of(setting)
    direct = sampler.start(data.X, data.y, schedule, record["seed"])
    return sampler, direct, direct.advance(schedule.iterations)


def assert_same_results(first, second):
    first, second = open_study(first), open_study(second)
    assert first.status().is_complete and second.status().is_complete
    for one, other in zip(first.settings, second.settings, strict=True):
        assert one.groups.keys() == other.groups.keys()
        for name in one.groups:
            xr.testing.assert_identical(one.groups[name].compute(), other.groups[name].compute())
    timings = ["setting", "fit_seconds", "score_seconds"]
    assert first.metrics.drop(columns=timings).equals(second.metrics.drop(columns=timings))


def mlflow_runs(uri):
    """The client, and the runs by name. No name of an active run may occur twice, nor any step of a metric."""
    from mlflow import MlflowClient

    client = MlflowClient(uri)
    found = client.search_runs([client.get_experiment_by_name("sbart-dist").experiment_id])
    runs = {run.data.tags.get("label", run.info.run_name): run for run in found}
    assert len(runs) == len(found)
    for run in found:
        for key in run.data.metrics.keys() & {"tv", "rejected"}:
            steps = [point.step for point in client.get_metric_history(run.info.run_id, key)]
            assert len(steps) == len(set(steps))
    return client, runs

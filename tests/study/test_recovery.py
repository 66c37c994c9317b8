"""Real processes are killed and real writes fail; the study must still end as an undisturbed one does."""

import os
import resource
import signal
import subprocess
import threading
from functools import partial
from pathlib import Path

import dask
import numpy as np
import psutil
import pytest
from distributed import LocalCluster
from study_helpers import (
    as_run_directly,
    assert_same_results,
    dask_scheduler,
    dask_worker,
    driver,
    mlflow_runs,
    wait_until,
)

from sbart_dist import open_study
from sbart_dist.cli import main
from sbart_dist.targets.methods import sampler_of

SLOW = ["model.pause=0.004", "mcmc.draws=150", "checkpoint_seconds=0.05"]


def checkpoints():
    return {path.parent.name for path in Path("out").glob("checkpoints/*/*/state.npz")}


def assert_as_run_directly(setting):
    sampler = sampler_of(setting)
    sampler.lifetime, sampler.pause = None, 0
    _, _, block = as_run_directly(setting, replication=0, chain=0)
    np.testing.assert_array_equal(setting.draws.coefficient[0, 0], block.draws["coefficient"])


def worker_of(running):
    (worker,) = (child for child in running.children() if "spawn_main" in " ".join(child.cmdline()))
    return worker


def test_kills_of_a_worker_and_of_the_driver_change_nothing(run, database, capsys):
    local = [*SLOW, "replications=3", "cluster.workers=1", "tracking=mlflow"]
    with driver(*local) as running:
        wait_until(checkpoints)
        running.suspend()  # so that the study is still unfinished after these checks, however slow they are
        assert run(*SLOW) == 2 and main(["status", "out"]) == 1
        printed = capsys.readouterr()
        assert (
            f"another driver (process {running.pid}" in printed.err and "A driver is at work" in printed.out
        )
        worker_of(running).kill()
        running.resume()
        wait_until(lambda: list(Path("out").glob("scores/*/*")) and checkpoints())
        orphan = worker_of(running)
        running.kill()
        wait_until(lambda: not orphan.is_running() or orphan.status() == "zombie")
    assert main(["status", "out"]) == 1
    assert "No driver is at work" in capsys.readouterr().out

    assert run(*SLOW, "replications=3", "tracking=mlflow") == 0
    assert run(*SLOW, "replications=3", "checkpoint_seconds=30", "output=undisturbed") == 0
    assert_same_results("out", "undisturbed")
    assert not checkpoints() and not list(Path("out/tmp").iterdir())
    assert len(mlflow_runs(database)[1]) == 5


def test_ctrl_c_keeps_the_draws_so_far(run):
    """No checkpoint falls due, so there is one only if the interruption saves it."""
    slow = ["model.pause=0.005", "mcmc.draws=900", "mcmc.chains=1", "replications=1"]
    heed_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a background job ignores it
    with driver(*slow, "cluster.workers=1", preexec_fn=heed_ctrl_c, start_new_session=True) as running:
        wait_until(lambda: Path("out/driver.json").exists() and Path("out/study.json").exists())
        wait_until(lambda: open_study("out").status().settings[0].running)
        os.killpg(running.pid, signal.SIGINT)  # as a terminal does
        assert running.wait(60) == 130
        assert "Traceback" not in running.stderr.read()
    assert checkpoints() and open_study("out").select().coefficient.isnull().all()

    assert run(*slow) == 0
    assert_as_run_directly(open_study("out").setting())


def test_a_lost_scheduler_stops_the_study(run):
    with dask_scheduler() as address, dask_worker(address, "--no-nanny"):
        port = int(address.rpartition(":")[2])
        (scheduler,) = (child for child in psutil.Process().children() if f"--port={port}" in child.cmdline())
        killer = threading.Thread(target=lambda: wait_until(checkpoints) and scheduler.kill())
        killer.start()
        with dask.config.set({"distributed.comm.timeouts.connect": "2s"}):
            assert run(*SLOW, "replications=9", f"cluster.address={address}", "cluster.timeout=2") == 1
        killer.join()


def test_a_full_disk_stops_the_study_and_loses_nothing(run):
    def refuse_large_files():  # a write then fails part of the way through, as on a full disk
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    sweep = ["model.ballast=2,20000", "replications=1"]
    with driver(
        *sweep, "cluster.workers=1", preexec_fn=refuse_large_files, stdout=subprocess.DEVNULL
    ) as running:
        assert running.wait(180) == 1
        assert "The study stopped: OSError: [Errno 27]" in running.stderr.read()
    assert open_study("out").select({"model.ballast": 20000}).coefficient.isnull().all()
    assert not list(Path("out/tmp").iterdir())

    assert run(*sweep) == 0 and run(*sweep, "output=undisturbed") == 0
    assert_same_results("out", "undisturbed")


@pytest.fixture
def brittle_cluster():
    """One worker, on a scheduler that gives a task up at its first death."""
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with LocalCluster(
        n_workers=1, threads_per_worker=1, scheduler_kwargs={"allowed_failures": 0}, **options
    ) as cluster:
        yield cluster


def test_a_chain_outlives_its_processes(run):
    """Each task process lives for only a part of the chain, so it ends only by going on from checkpoints."""
    chain = [
        "model.pause=0.005",
        "mcmc.draws=200",
        "mcmc.chains=1",
        "replications=1",
        "checkpoint_seconds=0.05",
    ]
    assert run(*chain, "model.lifetime=80") == 0
    setting = open_study("out").setting()
    assert setting.scores[0]["fit_seconds"] > 1  # the time of all its processes
    assert_as_run_directly(setting)


KILLER = """
import os
from toy_methods import ToySampler

class Killer(ToySampler):
    def start(self, *arguments):
        os.kill(os.getppid(), 9)
        os._exit(1)
"""


def test_a_task_that_kills_every_worker_fails(run, brittle_cluster, capsys):
    address = f"cluster.address={brittle_cluster.scheduler_address}"
    Path("killer.py").write_text(KILLER)
    assert run("model._target_=killer.Killer", "mcmc.chains=1", "replications=1", address) == 1
    assert "its workers died again and again" in capsys.readouterr().out

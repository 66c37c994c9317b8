"""Files that this host sees late, as on NFS: each is renamed away, and comes back a moment later."""

import os
import shutil
import signal
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from study_helpers import assert_same_results, chain_files, wait_until

from sbart_dist.store.chains.gathering import gather, scatter
from sbart_dist.store.checkpoint import Checkpoint
from sbart_dist.store.folder import open_folder
from sbart_dist.store.lock import LEASE, DriverLock, sees_lease
from sbart_dist.store.manifest import Manifest, Unit
from sbart_dist.study.detached.launch import ORDERS
from sbart_dist.study.detached.record import Detached
from sbart_dist.study.detached.supervisor import Supervisor, read_orders
from sbart_dist.study.execution.tasks import score_replication
from sbart_dist.study.execution.workers import DriverInfo


@contextmanager
def lagging(pattern, seconds=0.4):
    paths = {path: path.with_name(f".{path.name}") for path in Path().glob(pattern)}
    assert paths
    for path, hidden in paths.items():
        path.rename(hidden)

    def show():
        for path, hidden in paths.items():
            if not path.exists():  # or it was overwritten, and is lost
                hidden.rename(path)

    (timer := threading.Timer(seconds, show)).start()
    yield
    timer.join()


@pytest.fixture
def study(run, monkeypatch):
    monkeypatch.setenv("SBART_DIST_FILE_LAG_SECONDS", "100")  # here: the workers keep the tests' short one
    assert run() == 0
    shutil.copytree("out", "whole")
    folder = open_folder("out")
    return folder, Manifest.read(folder).settings[0]


def score_again(folder, setting):
    Path("out/scores/default/0.json").unlink()
    driver = DriverInfo(*[None] * len(DriverInfo._fields))._replace(working_folder=os.getcwd())
    score_replication(driver, open_folder(folder.location), setting, Unit("default", 0))


def test_a_chain_that_appears_late_is_scored_and_not_sampled_again(study, run):
    scatter(*study)
    before = chain_files()
    for pattern in ("out/chains/default/0.1.json", "out/packs/default/0.*"):
        with lagging(pattern):
            score_again(*study)
    assert run() == 0 and chain_files() == before and not Path("out/damaged").exists()
    assert_same_results("out", "whole")


def test_files_that_appear_late_are_not_overwritten_when_a_block_is_rewritten(study, run):
    folder, setting = study
    with lagging("out/draws.zarr/default/posterior/count/c.*"):
        scatter(folder, setting)
    gather(folder, setting, [Unit("default", 0, 0)])
    with lagging("out/draws.zarr/default/posterior/count/c.*"):
        gather(folder, setting, [Unit("default", 0, 1)])
    with lagging("out/packs/default/1.0"), lagging("out/states/default/*", 0.8):
        scatter(folder, setting)
    assert run() == 0 and not Path("out/damaged").exists()
    assert_same_results("out", "whole")


@pytest.mark.parametrize("spoil", [Path.unlink, lambda path: path.write_bytes(b"garbled")])
def test_a_lost_chain_is_set_aside_and_sampled_again(study, run, spoil):
    scatter(*study)
    Path("out/scores/default/0.json").unlink()
    spoil(pack := Path("out/packs/default/0.1"))
    kept = {"chains/default/0.1.json"} | ({"packs/default/0.1"} if pack.exists() else set())
    assert run() == 1
    assert {str(path.relative_to("out/damaged")) for path in Path("out/damaged").glob("*/*/*")} == kept
    assert run() == 0
    assert_same_results("out", "whole")


def test_a_checkpoint_is_waited_for_and_a_garbled_one_is_set_aside(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder, unit = open_folder("out"), Unit("s", 0, 0)
    (saved := Checkpoint(folder, unit)).hold({"x": np.arange(3)})
    saved.save(3, {"at": np.array(3)})
    for name in ("state.npz", "0-3.npz"):
        with lagging(f"out/checkpoints/s/0.0/{name}"):
            assert Checkpoint(folder, unit).load() == {"at": 3}
    Path("out/checkpoints/s/0.0/state.npz").write_bytes(b"garbled")
    assert Checkpoint(folder, unit).load() is None
    assert Path("out/damaged/checkpoints/s/0.0/0-3.npz").exists()


def test_a_worker_waits_for_the_lease_but_only_once(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (folder := open_folder("out")).write_json(LEASE, {"token": str(tmp_path)})
    with lagging(f"out/{LEASE}"):
        assert sees_lease(folder, str(tmp_path))
    monkeypatch.setenv("SBART_DIST_FILE_LAG_SECONDS", "0.3")
    assert not sees_lease(folder, f"not {tmp_path}")
    monkeypatch.setattr(time, "sleep", lambda seconds: seconds == 0 or pytest.fail("it waited again"))
    assert not sees_lease(folder, f"not {tmp_path}")


def test_a_driver_that_sees_an_earlier_lease_late_stops(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sbart_dist.store.lock._RENEWAL_SECONDS", 0.05)
    signals = []
    monkeypatch.setattr(signal, "pthread_kill", lambda _, number: signals.append(number))
    folder = open_folder(tmp_path)

    def renew_elsewhere(since):
        lease = {"host": "elsewhere", "pid": 1, "token": "other", "since": since, "renewed": time.time()}
        folder.write_json(LEASE, lease)
        return signals

    with DriverLock(folder):
        for _ in range(20):
            assert not renew_elsewhere(since=time.time())
            time.sleep(0.02)
        wait_until(lambda: renew_elsewhere(since=0), 20)
    assert "another driver (process 1 on elsewhere)" in capsys.readouterr().err


def test_a_job_waits_for_its_orders_and_ends_if_it_is_not_the_one_on_record(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Detached("token", "log", "slurm", next_job="second").write(folder := open_folder("out"))
    orders = {"output": "out", "token": "token", "arguments": [], "cluster": {"kind": "slurm"}}
    open_folder("run").write_json(ORDERS, orders)
    monkeypatch.setenv("SBART_DIST_FILE_LAG_SECONDS", "0.6")
    with lagging(f"run/{ORDERS}"):
        assert read_orders(Path("run")) == orders
    assert not Supervisor(Path("run"), orders, "first", "node1")._take_over()
    assert Detached.read(folder).next_job == "second"

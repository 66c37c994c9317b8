"""Workers that fail what others can do, and tasks that fail everywhere."""

import json
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from distributed import Client
from study_helpers import assert_same_results, environment

import sbart_dist
from sbart_dist.clusters import same_code
from sbart_dist.store.manifest import Setting, Unit
from sbart_dist.study.execution import attempts
from sbart_dist.study.execution.attempts import Failure
from sbart_dist.study.execution.pending_tasks import Step
from sbart_dist.study.execution.triage import Triage

PICKY = """
import os
from toy_methods import ToySampler

class Picky(ToySampler):
    def start(self, *arguments):
        if tally := os.environ.get("NO_MOUNT"):
            with open(tally, "a") as file:
                file.write("x")
            raise FileNotFoundError("/mnt/shared")
        return super().start(*arguments)
"""
STUDY = ["model._target_=picky.Picky", "replications=20", "mcmc.chains=1"]


@pytest.fixture
def client(shared_cluster, run):
    Path("picky.py").write_text(PICKY)
    with Client(shared_cluster[1].partition("=")[2], set_as_default=False) as client:
        yield client
        client.run(lambda: os.environ.pop("NO_MOUNT", None))


def take_mount(client, count):
    tally = str(Path("tally").resolve())
    client.run(lambda: os.environ.update(NO_MOUNT=tally), workers=sorted(client.nthreads())[:count])


def test_a_worker_without_a_mount_fails_no_task(run, client, capsys):
    assert run(*STUDY, "model.pause=0.003", "output=undisturbed") == 0
    take_mount(client, 1)
    assert run(*STUDY, "model.pause=0.003") == 0
    assert "fails tasks that others can do (FileNotFoundError: /mnt/shared)" in capsys.readouterr().err
    assert len(client.nthreads()) == 2  # it is not ours to close
    assert_same_results("out", "undisturbed")


def test_a_task_that_fails_everywhere_is_not_tried_again_and_again(run, client):
    take_mount(client, 2)
    assert run(*STUDY) == 1
    records = [json.loads(file.read_text()) for file in Path("out/failures").rglob("*.json")]
    assert len(records) == 20 and all(record["hosts"] == [socket.gethostname()] for record in records)
    assert len(Path("tally").read_text()) <= 20 + 4


def test_a_passing_error_of_a_workers_file_system_stops_nothing(run, client):
    """The error arises once in the check of the worker, and then once in its task process."""
    stale = """
import errno
from sbart_dist.study.execution import workers

def open_folder(location, workers=workers, real=workers.open_folder, code=errno.ESTALE):
    workers.open_folder = real
    raise OSError(code, "Stale file handle")

workers.open_folder = open_folder
"""

    def set_python_path(path):
        os.environ["PYTHONPATH"] = path

    Path("faulty").mkdir()
    Path("faulty/sitecustomize.py").write_text(stale)
    first, before = [min(client.nthreads())], environment()["PYTHONPATH"]
    client.run(exec, stale, {}, workers=first)
    client.run(set_python_path, environment(Path("faulty").resolve())["PYTHONPATH"], workers=first)
    try:
        assert run("replications=6", "model.pause=0.01") == 0
    finally:
        client.run(set_python_path, before, workers=first)


def test_a_worker_is_matched_by_its_code_and_not_its_version(run, client, capsys):
    shutil.copytree(
        Path(sbart_dist.__file__).parent, "sbart_dist", ignore=shutil.ignore_patterns("__pycache__")
    )
    ask = [sys.executable, "-c", "from sbart_dist.clusters.same_code import CODE; print(CODE, end='')"]
    assert subprocess.check_output(ask, text=True) == same_code.CODE
    with open("sbart_dist/errors.py", "a") as file:
        file.write("EDITED = True\n")
    edited = subprocess.check_output(ask, text=True)

    def pretend(code):
        from sbart_dist.clusters import same_code

        same_code.CODE = code

    client.run(pretend, edited, workers=[min(client.nthreads())])
    try:
        assert run() == 2
    finally:
        client.run(pretend, same_code.CODE)
    assert f"(code {edited}), but the driver runs" in capsys.readouterr().err


class Pool:
    def __init__(self):
        self.retired = []

    def retire(self, worker, reason):
        self.retired.append(worker)


def test_a_retry_goes_to_another_host_and_waits_for_one_if_a_queue_may_supply_it():
    triage, step = Triage(pool := Pool()), Step(print, Unit("default", 0, 0))
    missing = Failure("no such file", is_of_environment=True, hosts=("a",))
    triage.set_workers(["tls://a:1", "tls://a:2"])
    assert triage.final(step, "tls://a:1", missing) is None and triage.place(step) == frozenset()
    triage.set_workers(["tls://a:1", "tls://a:2", "tls://b:1"])
    assert triage.place(step) == {"tls://b:1"} and triage.place() is None

    assert triage.final(step, "tls://a:2", missing._replace(lacks_input=True)) is None
    assert pool.retired == ["tls://a:2"] and triage.place() == {"tls://a:1", "tls://b:1"}


def test_a_full_bucket_is_a_full_disk(monkeypatch):
    from botocore.exceptions import ClientError
    from s3fs.errors import translate_boto_error

    def fatal(code):
        def write(*_):
            raise translate_boto_error(ClientError({"Error": {"Code": code}}, "PutObject"))

        setting = Setting("default", {"seed": 0, "data": {}, "model": {}}, {}, replications=1, chains=0)
        return attempts.attempt(write, None, setting, Unit("default", 0)).is_fatal

    monkeypatch.setattr(attempts, "_set_up", lambda driver: None)
    assert fatal("QuotaExceeded") and not fatal("InternalError")

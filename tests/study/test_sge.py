"""Studies on a real SGE, which `.ci/sge` runs in a network namespace. They mostly wait, for two minutes in all."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from study_helpers import TOY, assert_same_results, environment, wait_until

from sbart_dist.cli import main

SGE_SCRIPT = Path(__file__).parents[2] / ".ci/sge"
PROGRAMS = Path("/usr/lib/gridengine")
ON_SGE = ["cluster=sge", "cluster.workers=1", "cluster.queue=main", "cluster.setup=['source ./site.sh']"]
SLOW = ["model._target_=slowed.Slowed", "mcmc.draws=5000", "replications=1", "checkpoint_seconds=1"]
IMPOSSIBLE = "['-l mem_total=999999G']"

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        os.geteuid() != 0 or not PROGRAMS.exists(), reason="needs root, and `.ci/sge install`"
    ),
]

# Chains take ten minutes while a file exists, and no time after that.
SLOWED = """
import os
from toy_methods import ToySampler

class Slowed(ToySampler):
    pause = property(lambda self: 0.1 * os.path.exists("slow"), lambda self, value: None)
"""
# It queues every job, and while a file exists it then fails as if the answer had been lost.
QSUB = f"""#!/bin/bash
answer=$({PROGRAMS}/qsub "$@") || exit
echo "$answer" >>submitted
[ -e lose ] && echo "error: failed receiving gdi request response (got no message)" >&2 && exit 1
echo "$answer"
"""


class Site:
    def __init__(self, folder):
        self.enter = [SGE_SCRIPT, "on", folder]

    def command(self, *arguments):
        return [*self.enter, sys.executable, "-m", "sbart_dist.cli", *arguments]

    def sbart_dist(self, *arguments, status=0):
        done = subprocess.run(self.command(*arguments), capture_output=True, text=True, timeout=300)
        assert done.returncode == status, done.stdout + done.stderr
        return done.stdout + done.stderr

    def states(self):
        table = subprocess.check_output([*self.enter, "qstat"], text=True).splitlines()[2:]
        return [line.split()[4] for line in table]


@pytest.fixture
def sge(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("slowed.py").write_text(SLOWED)
    Path("qsub").write_text(QSUB)
    Path("qsub").chmod(0o755)
    variables = {
        "PATH": f"{tmp_path}:{os.environ['PATH']}:{PROGRAMS}",
        "PYTHONPATH": environment()["PYTHONPATH"],
    }
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    Path("site.sh").write_text(
        "".join(f"export {name}={shlex.quote(os.environ[name])}\n" for name in variables)
    )
    subprocess.run([SGE_SCRIPT, "start", tmp_path / "sge"], check=True)
    yield Site(tmp_path / "sge")
    subprocess.run([SGE_SCRIPT, "stop", tmp_path / "sge"], check=True)


def driver_log():
    return "".join(log.read_text() for log in Path("dask-jobs").glob("*/driver.log"))


def has_checkpoint():
    return any(Path("out").glob("checkpoints/*/*/state.npz"))


def assert_same_as_a_local_run(*overrides):
    assert main(["run", *TOY, *overrides, "cluster.workers=1", "output=local"]) == 0
    assert_same_results("out", "local")


def test_a_cluster_is_checked_and_a_study_runs_on_it(sge):
    printed = sge.sbart_dist("check-cluster", *TOY, *ON_SGE)
    assert printed.count("\nok ") + printed.startswith("ok ") == 3 and not Path("out").exists()
    sge.sbart_dist("run", *TOY, *ON_SGE, "cluster.workers=2")
    wait_until(lambda: not sge.states(), 60)
    assert_same_as_a_local_run()


def test_a_detached_study_outlives_its_wall_time_though_every_reply_is_lost(sge):
    Path("slow").touch()
    Path("lose").touch()
    driver = ["cluster.driver_walltime_minutes=1", "cluster.driver_directives=['-q long']", "--detach"]
    assert "queued all the same" in sge.sbart_dist("run", *TOY, *SLOW, *ON_SGE, *driver)
    wait_until(lambda: "carries on" in driver_log() and has_checkpoint(), 300)
    Path("slow").unlink()
    sge.sbart_dist("status", "out", "--watch")
    wait_until(lambda: not sge.states(), 60)
    # Each driver's job queued one successor, and knew its host by SGE's name for it.
    assert (
        Path("submitted").read_text().count("sbart-driver") == driver_log().count("Started on localhost") + 1
    )
    assert_same_as_a_local_run(*SLOW)


def test_stop_leaves_no_job_of_a_running_study(sge):
    Path("slow").touch()
    sge.sbart_dist("run", *TOY, *SLOW, *ON_SGE, "--detach")
    wait_until(has_checkpoint)
    assert sorted(sge.states()) == ["hqw", "r", "r"]
    sge.sbart_dist("stop", "out")
    assert not sge.states() and has_checkpoint()


def test_a_job_that_no_host_can_run_is_explained_and_stopped(sge):
    sge.sbart_dist("run", *TOY, *ON_SGE, f"cluster.driver_directives={IMPOSSIBLE}", "--detach")
    assert "offers only hl:mem_total" in sge.sbart_dist("status", "out", status=1)
    sge.sbart_dist("stop", "out")
    assert not sge.states()

    with subprocess.Popen(sge.command("run", *TOY, *ON_SGE, f"cluster.directives={IMPOSSIBLE}")) as killed:
        wait_until(sge.states)
        killed.kill()
    sge.sbart_dist("stop", "out")
    assert not sge.states()

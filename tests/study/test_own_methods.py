"""A user's code may do anything, on workers that the driver did not start and on its own."""

import signal
import subprocess
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import Client
from study_helpers import TOY, assert_same_results, driver, process, wait_until

from sbart_dist import InputError, open_study, resume_study, run_study
from sbart_dist.cli import main

UNRULY = ["model=normal", "model._target_=unruly.Unruly", "replications=12"]


@pytest.fixture(scope="module")
def pid_file(shared_cluster, tmp_path_factory):
    file = tmp_path_factory.mktemp("unruly") / "pids"
    with Client(shared_cluster[1].partition("=")[2], set_as_default=False) as client:
        client.run(lambda: __import__("os").environ.update(UNRULY_PIDS=str(file)))
    return file


@pytest.fixture
def pids(pid_file, monkeypatch):
    """Waits for the processes that a method has started."""
    pid_file.write_text("")
    monkeypatch.setenv("UNRULY_PIDS", str(pid_file))
    return lambda: list(map(int, wait_until(pid_file.read_text).split()))


def have_ended(pids):
    found = psutil.process_iter(["status"])
    return not any(one.pid in pids and one.info["status"] != "zombie" for one in found)


def only_failure():
    study = open_study("out")
    assert set(study.metrics.replication) == set(range(12)) - {3}
    (failure,) = study.status().failures.values()
    return failure


def test_a_crash_fails_its_replication_alone_and_names_the_signal(run, pids):
    assert run(*UNRULY, "model.spread=segfault") == 1
    failure = only_failure()
    assert "SIGSEGV" in failure["message"] and "in segfault" in failure["traceback"]


def test_a_task_that_overruns_fails_and_its_processes_end(run, pids):
    assert run(*UNRULY, "model.spread=hang", "task_timeout_seconds=3") == 1
    failure = only_failure()
    assert "task_timeout_seconds=3" in failure["message"] and "in hang" in failure["traceback"]
    wait_until(lambda: have_ended(pids()), 10)


def test_processes_count_as_cpu_time_and_end_with_the_study(run, pids):
    cpu = "+metrics.cpu._target_=sbart_dist.scoring.builtin.cpu_seconds"
    assert run(*UNRULY, "model.spread=use_processes", "replications=4", cpu) == 0
    seconds = open_study("out").metrics.set_index("replication").cpu
    assert seconds[3] > 0.8 and seconds.drop(3).max() < 0.2
    wait_until(lambda: have_ended(pids()), 30)


def test_status_shows_a_hung_task_and_stop_ends_it(run, shared_cluster, pids, capsys):
    with driver(*UNRULY, "model.spread=hang", "replications=4", *shared_cluster) as running:
        started = pids()
        wait_until(lambda: any(task.seconds > 1 for task in open_study("out").status().running))
        assert main(["status", "out"]) == 1
        assert "default, replication 3 (on " in capsys.readouterr().out
        assert main(["stop", "out"]) == 0 and running.wait(60) == 130
        wait_until(lambda: have_ended(started), 30)


def test_a_local_worker_has_a_memory_limit(run):
    assert (
        main(["run", *TOY, *UNRULY, "model.spread=grow", "cluster.workers=1", "cluster.memory=450MiB"]) == 1
    )
    assert "memory limit of 450.00 MiB" in only_failure()["message"]


@pytest.mark.slow
def test_no_process_outlives_a_driver_and_workers_that_are_killed(run, pids):
    with driver(*UNRULY, "model.spread=hang", "cluster.workers=1") as running:
        started = pids()
        for member in [running, *running.children()]:
            member.send_signal(signal.SIGKILL)
        wait_until(lambda: have_ended(started), 30)


def test_global_generators_are_seeded_for_data_fits_and_metrics(run):
    study = ["data._target_=unruly.GlobalData", "model=normal", "model._target_=unruly.GlobalEstimator"]
    study += ["model.spread=1,2", "replications=4", "+metrics.y._target_=unruly.mean_y"]
    first, second = (f"+metrics.{name}._target_=unruly.noisy" for name in "ab")
    assert run(*study, first, second, "output=at_once") == 0
    assert run(*study, first) == 0 and run(*study, first, second) == 0  # which fits again
    assert_same_results("out", "at_once")
    stored = open_study("out", trust=True)
    by_method = stored.metrics.pivot(index="replication", columns="model.spread", values="y")
    assert by_method[1].equals(by_method[2]) and by_method[1].is_unique

    np.random.seed(1)
    again = stored.settings[1].rerun(2)
    assert np.random.random() == np.random.RandomState(1).random()
    assert without_timings(again) == without_timings(stored.settings[1].scores[2])


def without_timings(scores):
    return {
        name: pytest.approx(value, nan_ok=True) for name, value in scores.items() if "seconds" not in name
    }


def test_a_chain_that_uses_global_generators_is_lengthened_exactly(run):
    sampler = ["model._target_=unruly.GlobalSampler", "replications=1"]
    assert run(*sampler) == 0 and run(*sampler, "mcmc.draws=40") == 0
    assert run(*sampler, "mcmc.draws=40", "output=at_once") == 0
    assert_same_results("out", "at_once")


@pytest.mark.parametrize(
    "lengths", [[], ["mcmc=auto", "mcmc.warmup=auto", "mcmc.thin=auto", "mcmc.draws=1000"]]
)
def test_rerun_repeats_chains_and_stores_nothing(run, lengths):
    assert run("replications=1", "estimands.m={kind:mean,x:{x1:0.2}}", *lengths) == 0
    files = {path: path.stat().st_mtime_ns for path in Path().rglob("*")}
    setting = open_study("out").setting()
    again = setting.rerun(0)
    assert without_timings(again) == without_timings(setting.scores[0])
    assert again.fit.density(again.data.X_test, again.data.grid).shape == (10, 61)
    assert files == {path: path.stat().st_mtime_ns for path in Path().rglob("*")}
    with pytest.raises(InputError, match="replications 0 to 0"):
        setting.rerun(1)


def test_a_failure_in_run_study_is_a_warning_and_rerun_raises_it(run, shared_cluster):
    with pytest.warns(UserWarning, match=r"study.setting\('default'\).rerun\(3\)"):
        study = run_study(
            *TOY[2:], *UNRULY, "model.spread=raise_an_error", *shared_cluster, config_dir=TOY[1]
        )
    with pytest.raises(ZeroDivisionError) as raised:
        study.setting().rerun(3)
    assert raised.traceback[-1].name == "raise_an_error"
    with pytest.warns(UserWarning, match="1 task"):
        assert len(resume_study("out", "replications=13").metrics) == 12


SCRIPT = """
import multiprocessing
import numpy as np
from sbart_dist import InputError, resume_study, run_study

class Options:
    scale = 1.0

OPTIONS = Options()

def spread(y):
    return OPTIONS.scale * y.std()

class Mine:
    def __init__(self, shift=0.0):
        self.shift = shift

    def fit(self, X, y):
        with multiprocessing.Pool(1) as pool:
            self.mean, self.sd = y.mean() + self.shift, pool.apply(spread, [y])

    def predict_density(self, X, grid):
        return np.tile(np.exp(-((grid - self.mean) / self.sd) ** 2 / 2) / self.sd / 2.5066, (len(X), 1))

def width(fit, data):
    return fit.estimator.sd / data.y.std()

print("began")
study = run_study(
    "data=linear", "data.n=40", "replications=2", "tracking=none", "cluster.workers=1",
    sweep={"model": Mine, "model.shift": np.arange(2) / 10, "metrics.width._target_": width}, output="out",
)
print(*study.metrics.width.round(3))
OPTIONS.scale = np.float64(2.0)
try:
    resume_study("out")
except InputError as error:
    print("refused" * ("__main__.Mine" in str(error)))
study = resume_study("out", on_change="redo")
print(*study.metrics.width.round(3), round(study.settings[0].rerun(0)["width"], 3))
"""


def test_a_script_with_its_own_classes_needs_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    with process("script.py", cwd=tmp_path, stdout=subprocess.PIPE) as script:
        printed = script.stdout.read()
    assert printed.splitlines() == ["began", "1.0 1.0 1.0 1.0", "refused", "2.0 2.0 2.0 2.0 2.0"]

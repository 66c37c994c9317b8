"""A driver in the background. test_clusters.py has one in a queue."""

import signal
from pathlib import Path

import pytest
from study_helpers import environment, wait_until

from sbart_dist.cli import main
from sbart_dist.store.folder import open_folder
from sbart_dist.store.lock import live_driver
from sbart_dist.study.execution.signals import interruptible


def test_a_detached_driver_is_followed_and_stopped(run, monkeypatch, capsys):
    monkeypatch.setenv("PYTHONPATH", environment()["PYTHONPATH"])
    endless = ["model.pause=0.01", "mcmc.draws=100000", "replications=1", "--detach"]
    assert run(*endless, "tracking.uri=http://me:hunter2@127.0.0.1:1") == 2
    assert run(*endless) == 0
    try:
        assert run(*endless) == 2
        assert main(["status", "out"]) == 1
        wait_until(lambda: (live_driver(open_folder("out")) or {}).get("running"))
    finally:
        assert main(["stop", "out"]) == 0
    wait_until(lambda: list(Path("out").glob("checkpoints/*/*/*")), 30)  # none was due: stopping saved it
    assert main(["status", "out", "--watch"]) == 1
    printed = capsys.readouterr()
    assert "Detached as process" in printed.out and "No driver is at work" in printed.out
    assert "hunter2" not in printed.err and "already has this study" in printed.err
    assert main(["stop", "out"]) == 0 and main(["stop", "nowhere"]) == 2


def test_a_limit_on_cpu_time_interrupts_once_though_its_signal_repeats(monkeypatch):
    monkeypatch.setattr("logging.disable", lambda: None)
    with interruptible():
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGXCPU)
        signal.raise_signal(signal.SIGXCPU)
    assert signal.getsignal(signal.SIGXCPU) == signal.SIG_DFL

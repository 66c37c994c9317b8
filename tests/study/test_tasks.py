"""A worker's own part, called directly."""

import os
import threading
import time
import tracemalloc

import numpy as np
import pytest
from study_helpers import HERE, TOY

from sbart_dist.clusters.on_worker import compile_once
from sbart_dist.store.folder import open_folder
from sbart_dist.store.manifest import Unit
from sbart_dist.store.records import StoredChain
from sbart_dist.study.execution import sampling, tasks, workers
from sbart_dist.study.execution.attempts import Interrupted
from sbart_dist.study.planning.extend import extend
from sbart_dist.study.planning.plan import make_plan


@pytest.fixture
def first_chain(tmp_path):
    """Gives the arguments of a task for a new study's first chain."""

    def prepare(name, *overrides):
        folder = open_folder(tmp_path / name)
        _, (setting,) = extend(folder, make_plan([*TOY[2:], *overrides], str(HERE / "conf")), {})
        driver = workers.DriverInfo(folder.location, "token", os.getcwd(), (), checkpoint_seconds=1000)
        arguments = (driver, folder, setting, Unit(setting.name, 0, 0))
        setting.layout = tasks.find_layout(*arguments)
        return arguments

    return prepare


def test_a_chains_memory_does_not_grow_with_its_draws(first_chain, monkeypatch):
    monkeypatch.setattr(sampling, "_MOST_HELD_BYTES", 2**20)
    peaks = []
    for draws in (1000, 5000):  # 4 and 20 MB
        arguments = first_chain(str(draws), "model.ballast=2000", f"mcmc.draws={draws}")
        tracemalloc.start()
        try:
            assert sampling.run_chain(*arguments) is None
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    assert peaks[1] < peaks[0] + 2e6


def test_a_retiring_worker_saves_its_chain_for_the_next(first_chain, monkeypatch):
    interrupted, whole = first_chain("interrupted", "mcmc.draws=200"), first_chain("whole", "mcmc.draws=200")
    assert sampling.run_chain(*whole) is None
    monkeypatch.setattr(sampling, "is_cancelled", lambda: True)

    outcomes = [sampling.run_chain(*interrupted) for _ in range(4)]  # each gets through one block of 64
    assert [type(outcome) for outcome in outcomes] == [Interrupted] * 3 + [type(None)]
    draws = [StoredChain(*arguments[1:]).draws(np.arange(200)) for arguments in (interrupted, whole)]
    np.testing.assert_equal(*draws)


def test_of_workers_that_start_together_only_one_compiles():
    cache, compilations = [], []

    class Slow:
        def compile(self):
            if not cache:
                compilations.append(1)
                time.sleep(0.5)
                cache.append("kernels")

    threads = [threading.Thread(target=compile_once, args=[Slow()]) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(compilations) == 1

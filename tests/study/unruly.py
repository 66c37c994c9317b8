"""Methods and data that do what a user's code may: crash, hang, grow, start processes and use global generators."""

import multiprocessing
import os
import random
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from toy_methods import NormalEstimator, ToyChain, ToySampler

from sbart_dist.data.simulations import Linear

BUSY = "import time\nwhile time.process_time() < 0.3: pass"


class Unruly(NormalEstimator):
    """It does `spread`, the name of a function here, in replication 3 of the tests' usual data."""

    def __init__(self, spread):
        super().__init__()
        self.action = globals()[spread]

    def fit(self, X, y):
        if y[0] == Linear(n=40, p=2, n_test=10).load(3, 0).y[0]:
            self.action()
        super().fit(X, y)


def segfault():
    os.kill(os.getpid(), 11)


def hang():
    """With one child in its group and one outside it."""
    children = [subprocess.Popen(["sleep", "600"], start_new_session=apart) for apart in (False, True)]
    Path(os.environ["UNRULY_PIDS"]).write_text(f"{os.getpid()} {children[0].pid} {children[1].pid}")
    time.sleep(600)


def grow():
    held = np.ones(2**26)
    time.sleep(600 * held[0])


def use_processes():
    with multiprocessing.Pool(1) as pool:
        pool.apply(exec, [BUSY, {}])
    subprocess.run([sys.executable, "-c", BUSY], check=True)
    global STILL_RUNNING
    STILL_RUNNING = subprocess.Popen(
        [sys.executable, "-c", f"{BUSY}\nprint(flush=True)\ntime.sleep(600)"], stdout=-1
    )
    STILL_RUNNING.stdout.readline()
    Path(os.environ["UNRULY_PIDS"]).write_text(str(STILL_RUNNING.pid))


def raise_an_error():
    raise ZeroDivisionError("in the method")


class GlobalData(Linear):
    SHIFT = np.random.normal(0, 0.1)

    def __init__(self, **sizes):
        super().__init__(**sizes)
        self.scale = 1 + random.random() / 10

    def sample(self, x, rng):
        return np.random.normal(1 + self.SHIFT + random.random() / 10, self.scale / 2, len(x))


class GlobalEstimator(NormalEstimator):
    def fit(self, X, y):
        self.mean, self.sd = np.random.choice(y, len(y)).mean() + random.gauss(0, 0.01), y.std()


class GlobalSampler(ToySampler):
    def start(self, *arguments):
        return GlobalChain(self, *arguments)


class GlobalChain(ToyChain):
    def advance(self, iterations):
        block = super().advance(iterations)
        for draw in block.draws["coefficient"]:
            draw += (np.random.normal() + random.gauss(0, 1)) / 100
        return block


def mean_y(fit, data):
    return data.y.mean()


def noisy(fit, data):
    return np.random.normal() + fit.mean(data.X).mean()

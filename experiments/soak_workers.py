"""How busy one driver keeps many workers that come and go, on real SLURM.

    python experiments/soak_workers.py --workers 40     # with Debian's slurm-wlm and munge

The method sleeps, so that a small machine can hold the workers. Once all have started, one job after another
is cancelled, and replaced by the driver. A worker is busy while it is inside the method: loading the data,
scoring, storing and waiting for the driver all count against it.
"""

import argparse
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import psutil

SLURM = Path(__file__).resolve().parents[1] / ".ci/slurm"

SLEEPER = """
import os, time
from scipy.stats import norm

class Sleeper:
    def __init__(self, seconds):
        self.seconds = seconds

    def fit(self, X, y):
        self.mean, self.sd = y.mean(), y.std()
        with open(f"fits/{os.environ.get('SLURM_JOB_ID')}", "a") as log:
            print(time.time(), file=log)
        time.sleep(self.seconds)

    def predict_density(self, X, grid):
        return norm.pdf(grid, self.mean, self.sd)[None].repeat(len(X), axis=0)
"""


def started_jobs() -> set[str]:
    running = subprocess.check_output(["squeue", "-h", "-t", "RUNNING", "-o", "%i"], text=True).split()
    return set(running) & set(os.listdir("fits"))


def observe(driver: psutil.Popen, args: argparse.Namespace) -> None:
    while len(started_jobs()) < args.workers:
        if driver.poll() is not None:
            raise SystemExit(f"the study ended early:\n{Path('log').read_text()}")
        time.sleep(2)
    print(f"All {args.workers} workers have started.", flush=True)
    began, cpu_before, cancelled = time.time(), sum(driver.cpu_times()[:2]), {}
    chance = random.Random(0)
    while time.time() < began + args.seconds:
        subprocess.run(["scancel", job := chance.choice(sorted(started_jobs()))], check=True)
        cancelled[job] = time.time()
        time.sleep(args.cancel_every)
    ended, cpu = time.time(), sum(driver.cpu_times()[:2]) - cpu_before

    busy = present = fits = 0.0
    for log in Path("fits").iterdir():
        starts = pd.Series(log.read_text().split(), dtype=float)
        first, last = max(starts.min(), began), min(cancelled.get(log.name, ended), ended)
        if first < last:
            present += last - first
            busy += ((starts + args.fit_seconds).clip(first, last) - starts.clip(first, last)).sum()
            fits += (starts + args.fit_seconds).between(first, last).sum()
    joined = len(os.listdir("fits")) - args.workers
    seconds, fed = ended - began, args.fit_seconds * fits / cpu
    print(f"In {seconds:.0f} s, {len(cancelled)} workers were cancelled and {joined} new ones began work.")
    print(f"On average {present / seconds:.1f} had started. They were busy {busy / present:.1%} of the time.")
    print(
        f"The driver used {cpu / seconds:.1%} of a core: {1000 * cpu / fits:.0f} ms for each of {fits:.0f} fits."
    )
    print(f"A whole core would feed {fed:.0f} workers with fits of {args.fit_seconds:g} s.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--workers", type=int, default=40)
    parser.add_argument("--fit-seconds", type=float, default=5, help="for which each fit sleeps")
    parser.add_argument("--seconds", type=float, default=120, help="to measure for")
    parser.add_argument("--cancel-every", type=float, default=15, metavar="SECONDS")
    args = parser.parse_args()

    study = ["model=sleeper", "data.n=50", "data.n_test=10", "data.grid_points=31", "replications=20000"]
    study += ["cluster=slurm", f"cluster.workers={args.workers}", "output=out", "--config-dir=conf"]
    with tempfile.TemporaryDirectory(prefix="sbart-soak-") as scratch:
        os.chdir(scratch)
        Path("fits").mkdir()
        Path("conf/model").mkdir(parents=True)
        Path("conf/model/sleeper.yaml").write_text(f"_target_: sleeper.Sleeper\nseconds: {args.fit_seconds}")
        Path("sleeper.py").write_text(SLEEPER)
        os.environ["SLURM_CONF"] = f"{scratch}/slurm/slurm.conf"
        subprocess.run(
            [SLURM, "start", "slurm", str(args.workers + 4)], check=True, stdout=subprocess.DEVNULL
        )
        command = [sys.executable, "-m", "sbart_dist.cli", "run", *study]
        with open("log", "w") as log, psutil.Popen(command, stdout=log, stderr=log) as driver:
            try:
                observe(driver, args)
            finally:
                if driver.poll() is None:
                    driver.send_signal(signal.SIGTERM)
                    driver.wait()
                subprocess.run([SLURM, "stop", "slurm"], check=True)


if __name__ == "__main__":
    main()

"""Kill a study's workers and driver at random, resume it each time, and compare it with an undisturbed run.

    python experiments/soak.py --kills 50

The exit status is 0 only if every draw, statistic and metric is identical, and MLflow has no duplicates.
"""

import argparse
import os
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from sbart_dist import open_study
from sbart_dist.model.sbart import SBART
from sbart_dist.study.tracking.mlflow_client import connect, experiment_id

STUDY = [
    *(
        "data.n=50",
        "data.n_test=10",
        "data.grid_points=31",
        "data.p=2,5",
        "model.n_trees=10",
        "model.network=true",
    ),
    *("mcmc.chains=2", "mcmc.warmup=500", "mcmc.draws=100", "mcmc.thin=20", "cluster.workers=2"),
]
KILLS = ["kill -9 of a worker"] * 2 + ["kill -9 of the driver", "kill -9 of all", "Ctrl-C"]
MORE_REPLICATIONS = 10


def start(folder: Path, output: str, replications: int, *overrides: str) -> psutil.Popen:
    command = [sys.executable, "-m", "sbart_dist.cli", "run", *STUDY, *overrides]
    command += [f"output={output}", f"replications={replications}", "tracking.uri=sqlite:///mlflow.db"]
    with open(folder / "log", "a") as log:
        return psutil.Popen(command, cwd=folder, stdout=log, stderr=log, start_new_session=True)


def work_so_far(output: Path) -> set[Path]:
    try:
        return {*output.glob("chains/*/*"), *output.glob("checkpoints/*/*/*")}
    except FileNotFoundError:  # a finished chain's checkpoints went in mid-listing
        return work_so_far(output)


def strike(driver: psutil.Popen, kill: str, chance: random.Random) -> bool:
    """False if there was nothing left to hit."""
    with suppress(psutil.NoSuchProcess, ProcessLookupError, IndexError):
        if kill == "kill -9 of a worker":
            chance.choice(
                [child for child in driver.children() if "spawn_main" in str(child.cmdline())]
            ).kill()
            return True
        if kill == "kill -9 of the driver":
            driver.kill()
        else:
            os.killpg(driver.pid, signal.SIGINT if kill == "Ctrl-C" else signal.SIGKILL)
        return driver.wait() != 0
    return False


def disturbed_run(folder: Path, kills: int, chance: random.Random) -> tuple[int, Counter[str]]:
    """Each kill falls within a second of new work. A study that ends too soon gets more replications."""
    output, replications = folder / "disturbed", MORE_REPLICATIONS
    done: Counter[str] = Counter()
    driver = start(folder, output.name, replications, "checkpoint_seconds=0.05")
    try:
        while True:
            before = work_so_far(output)
            while driver.poll() is None and (done.total() == kills or not work_so_far(output) - before):
                time.sleep(0.1)
            if driver.poll() is None:
                time.sleep(chance.random())
                if driver.poll() is None and strike(driver, kill := chance.choice(KILLS), chance):
                    done[kill] += 1
                    print(f"{done.total():3}  {kill}", flush=True)
                if driver.poll() is None:
                    continue
            elif driver.returncode:
                raise SystemExit(f"the study failed by itself:\n{(folder / 'log').read_text()[-3000:]}")
            elif done.total() == kills:
                return replications, done
            else:
                replications += MORE_REPLICATIONS
            driver = start(folder, output.name, replications, "checkpoint_seconds=0.05")
    finally:
        if driver.poll() is None:
            os.killpg(driver.pid, signal.SIGKILL)


def differences(folder: Path) -> list[str]:
    first, second = open_study(folder / "disturbed"), open_study(folder / "undisturbed")
    found = [] if first.status().is_complete and second.status().is_complete else ["a study is unfinished"]
    for one, other in zip(first.settings, second.settings, strict=True):
        for group, dataset in one.groups.items():
            for name, values in dataset.items():
                if np.asarray(values).tobytes() != np.asarray(other.groups[group][name]).tobytes():
                    found.append(f"{one.name}/{group}/{name} differs")
    timings = ["fit_seconds", "score_seconds"]
    if not first.metrics.drop(columns=timings).equals(second.metrics.drop(columns=timings)):
        found.append("the metrics differ")

    client = connect(uri := f"sqlite:///{folder / 'mlflow.db'}")
    runs = client.search_runs([experiment_id(client, uri, "sbart-dist")], max_results=50_000)
    expected = 1 + len(first.settings) + len(first.metrics)
    if not len(runs) == len({run.info.run_name for run in runs}) == expected:
        found.append(f"MLflow has {len(runs)} runs, where {expected} with different names are expected")
    for run in runs:
        if run.info.status != "FINISHED":
            found.append(f"the run {run.info.run_name} is {run.info.status}")
        for key in run.data.metrics:
            steps = [point.step for point in client.get_metric_history(run.info.run_id, key)]
            if len(steps) != len(set(steps)):
                found.append(f"the run {run.info.run_name} has a point of {key} twice")
    print(f"Compared {len(first.metrics) * first.settings[0].chains} chains and {len(runs)} MLflow runs.")
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0, help="of the kinds of kill and their delays")
    args = parser.parse_args()

    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job's children would ignore it
    SBART().compile()
    with tempfile.TemporaryDirectory(prefix="sbart-soak-") as name:
        folder = Path(name)
        replications, done = disturbed_run(folder, args.kills, random.Random(args.seed))
        start(folder, "undisturbed", replications, "tracking=none", "cluster.workers=1").wait()
        found = differences(folder)
    print(
        f"{done.total()} kills: " + ", ".join(f"{kill} {count} times" for kill, count in done.most_common())
    )
    print("\n".join(found) or "All draws and metrics are identical, bit for bit; MLflow has no duplicate.")
    return 1 if found else 0


if __name__ == "__main__":
    raise SystemExit(main())

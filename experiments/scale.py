"""What the framework costs as a study grows: time, memory and files, and how fast the result opens.

    python experiments/scale.py                      # everything; the speed-up needs an idle machine
    python experiments/scale.py --only overhead --chains 100000 --each 10

Overhead is all the CPU time of a study, with its start-up, scoring and MLflow, less that of the same chains
run in a plain loop. Tiny chains travel many to a Dask task; --unbundled sends each alone, as long ones go.
"""

import argparse
import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from sbart_dist.data.simulations import Dunson
from sbart_dist.model.interface import Schedule
from sbart_dist.model.sbart import SBART

TINY_DATA = {"n": 30, "n_test": 10, "grid_points": 31}
TINY_MODEL: dict[str, Any] = {
    "network": False,
    "mixture": False,
    "y_step": None,
    "point_masses": [],
}  # nothing to try out first
TINY_SCHEDULE = {"warmup": 10, "draws": 10, "thin": 1}
PREDICTORS, TREES, CHAINS = (2, 3, 4, 5, 6), (5, 10), 4
MB = 2**20

OPEN = """
import sys, time
from sbart_dist import open_study
import dask.array, xarray
started = time.perf_counter()
study = open_study(sys.argv[1])
study.metrics, study.tree, study.select({"data.p": 5, "model.n_trees": 10})
print(time.perf_counter() - started)
"""
REDUCE = """
import sys
from sbart_dist import open_study
draws = open_study(sys.argv[1]).select()
draws.mean(["chain", "draw"]).compute(num_workers=2)
print(draws.nbytes)
"""
SLEEPER = """
import pathlib, time
class Sleeper:
    def fit(self, X, y):
        pathlib.Path("asleep").touch()
        time.sleep(3600)
    def predict_density(self, X, grid): ...
"""
UNBUNDLED = """
import sys
from sbart_dist.cli import main
from sbart_dist.study.execution import dispatch
dispatch._BUNDLE_SECONDS = 0
sys.exit(main(sys.argv[1:]))
"""


class Usage(NamedTuple):
    wall: float
    cpu: float  # of the process and all its children
    own_cpu: float
    own_memory: int  # peak
    child_memory: int  # peak of the largest child
    printed: str


def measure(*arguments: str, folder: Path) -> Usage:
    """Run Python with the arguments, and watch its processes."""
    environment = {name: value for name, value in os.environ.items() if name != "MLFLOW_TRACKING_URI"}
    before, started = os.times(), time.perf_counter()
    own_cpu, own_memory, child_memory = 0.0, 0, 0
    with tempfile.TemporaryFile("w+") as output:
        process = psutil.Popen([sys.executable, *arguments], cwd=folder, stdout=output, env=environment)
        while process.poll() is None:
            with suppress(psutil.Error):
                own_cpu = sum(process.cpu_times()[:2])
                own_memory = max(own_memory, process.memory_info().rss)
                child_memory = max([child_memory, *(child.memory_info().rss for child in process.children())])
            time.sleep(0.25)
        if process.returncode:
            raise SystemExit(f"{' '.join(arguments)} failed")
        wall, after = time.perf_counter() - started, os.times()
        output.seek(0)
        return Usage(
            wall, sum(after[2:4]) - sum(before[2:4]), own_cpu, own_memory, child_memory, output.read()
        )


def run_study(folder: Path, *overrides: str, unbundled: bool = False) -> Usage:
    program = ("-c", UNBUNDLED) if unbundled else ("-m", "sbart_dist.cli")
    return measure(*program, "run", *overrides, "output=study", folder=folder)


def bare_chain_seconds(each: int, chains: int = 20) -> float:
    """The mean CPU time of one of the tiny chains, with no framework around it, and `each` on a data set."""
    spent, schedule = 0.0, Schedule(**TINY_SCHEDULE)
    for number, (p, trees) in enumerate(itertools.product(PREDICTORS, TREES)):
        sampler = SBART(n_trees=trees, **TINY_MODEL)
        for seed in range(chains):
            data = Dunson(p=p, **TINY_DATA).load(seed // each, number)
            started = time.process_time()
            sampler.start(data.X, data.y, schedule, seed).advance(schedule.iterations)
            spent += time.process_time() - started
    return spent / (chains * len(PREDICTORS) * len(TREES))


def overhead(folder: Path, chains: int, each: int, unbundled: bool) -> None:
    replications = max(chains // (len(PREDICTORS) * len(TREES) * each), 1)
    chains = replications * len(PREDICTORS) * len(TREES) * each
    bare = bare_chain_seconds(each)
    usage = run_study(
        folder,
        *(f"data.{key}={value}" for key, value in TINY_DATA.items()),
        *(f"mcmc.{key}={value}" for key, value in TINY_SCHEDULE.items()),
        f"data.p={','.join(map(str, PREDICTORS))}",
        f"model.n_trees={','.join(map(str, TREES))}",
        *(f"model.{key}={json.dumps(value)}" for key, value in TINY_MODEL.items()),
        *(f"mcmc.chains={each}", f"replications={replications}", "cluster.workers=2"),
        unbundled=unbundled,
    )
    files = sum(len(names) for _, _, names in os.walk(folder / "study"))
    opening = measure("-c", OPEN, "study", folder=folder)
    print(f"{chains:,} tiny chains, {each} to a replication, on 2 workers" + ", unbundled" * unbundled)
    print(f"  wall time           {usage.wall:8.1f} s")
    print(
        f"  CPU per chain       {1000 * usage.cpu / chains:8.1f} ms, of which sampling is {1000 * bare:.1f}"
    )
    print(f"  overhead per chain  {1000 * (usage.cpu / chains - bare):8.1f} ms")
    print(f"    in the driver     {1000 * usage.own_cpu / chains:8.1f} ms (with the scheduler and MLflow)")
    print(f"    so 1,000 workers stay busy if a chain takes {1000 * usage.own_cpu / chains:.0f} s or more")
    print(f"  driver's peak       {usage.own_memory / MB:8.0f} MB")
    print(f"  files per chain     {files / chains:8.1f}")
    print(f"  open_study          {float(opening.printed):8.2f} s, with .metrics, .tree and one selection")
    print(f"    in a new process  {opening.wall:8.2f} s, imports included")


def waiting(folder: Path, seconds: int) -> None:
    """The driver's share of a core while both its workers are busy with long fits."""
    (folder / "sleeper.py").write_text(SLEEPER)
    (folder / "model").mkdir()
    (folder / "model/sleeper.yaml").write_text("_target_: sleeper.Sleeper")
    study = ["--config-dir", ".", "model=sleeper", "cluster.workers=2"]
    command = [sys.executable, "-m", "sbart_dist.cli", "run", "data=linear", *study, "output=study"]
    with psutil.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as driver:
        try:
            while driver.poll() is None and not (folder / "asleep").exists():
                time.sleep(1)
            while driver.cpu_percent(5) > 5:  # it is still setting MLflow up
                pass
            print(f"A waiting driver uses {driver.cpu_percent(seconds):.1f}% of a core")
        finally:
            for process in [*driver.children(), driver]:
                process.kill()


def speed_up(folder: Path, replications: int) -> None:
    walls = []
    for workers in (1, 2):
        (place := folder / str(workers)).mkdir()
        overrides = ["data.p=20", f"replications={replications}", f"cluster.workers={workers}"]
        walls.append(run_study(place, *overrides).wall)
    print(f"{replications * CHAINS} default chains, start-up and MLflow included")
    print(f"  1 worker {walls[0]:.1f} s, 2 workers {walls[1]:.1f} s: {walls[0] / walls[1]:.2f} times as fast")


def memory(folder: Path, draws: int) -> None:
    print("A chain's memory, and a reduction over all draws")
    for length in (draws // 10, draws):
        (place := folder / str(length)).mkdir()
        overrides = ["data.n=50", "mcmc.thin=1", f"mcmc.draws={length}", "replications=1", "tracking=none"]
        worker = run_study(place, *overrides, "cluster.workers=2").child_memory
        reduction = measure("-c", REDUCE, "study", folder=place)
        size, peak = int(reduction.printed) / MB, reduction.own_memory / MB
        print(
            f"  {CHAINS} chains of {length:,} draws: a worker's peak, with scoring, is {worker / MB:.0f} MB;"
        )
        print(f"    their mean reads {size:,.0f} MB with a peak of {peak:.0f} MB, in {reduction.wall:.1f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--chains", type=int, nargs="+", default=[10_000], help="sizes of the tiny studies")
    parser.add_argument("--each", type=int, nargs="+", default=[4, 1], help="chains to a replication")
    parser.add_argument(
        "--unbundled", action="store_true", help="give each tiny chain a Dask task of its own"
    )
    parser.add_argument("--replications", type=int, default=8, help="of the default chains, for the speed-up")
    parser.add_argument("--draws", type=int, default=25_000, help="of each long chain, for memory")
    parser.add_argument("--only", choices=["overhead", "waiting", "speed-up", "memory"])
    args = parser.parse_args()

    SBART().compile()
    bare_chain_seconds(1, 1)  # loads what the first chain needs
    parts: list[tuple[str, Callable[[Path, int], None], int]] = [
        ("overhead", partial(overhead, each=each, unbundled=args.unbundled), size)
        for size in args.chains
        for each in args.each
    ]
    for name, part, size in [
        *parts,
        ("waiting", waiting, 60),
        ("speed-up", speed_up, args.replications),
        ("memory", memory, args.draws),
    ]:
        if args.only in (None, name):
            with tempfile.TemporaryDirectory(prefix="sbart-scale-") as folder:
                part(Path(folder), size)


if __name__ == "__main__":
    main()

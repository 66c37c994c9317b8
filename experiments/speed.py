"""Times the sampler beside stochtree, on one core. Run it on a quiet machine.

    python experiments/speed.py [iteration] [mixing] [growth] [startup]

It needs the extra "peers". It reads the dunson P = 20 files from SBART_DATA, or else simulates the same problem.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np
from common import print_table
from threadpoolctl import threadpool_limits

from sbart_dist import SBARTDensity
from sbart_dist.data.files import SimulatedFiles
from sbart_dist.data.simulations import Dunson
from sbart_dist.data.sources import Dataset
from sbart_dist.model.diagnostics import ess_bulk, rhat
from sbart_dist.model.interface import Schedule
from sbart_dist.model.sbart import SBART

FILES = 5


def dunson(replication: int) -> Dataset:
    source = SimulatedFiles(problem="dunson", p=20) if "SBART_DATA" in os.environ else Dunson(n=500, p=20)
    return source.load(replication, seed=0)


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def stochtree_iteration(data: Dataset) -> float:
    """Seconds, for 50 hard trees on the mean alone. The difference of two runs leaves out its set-up."""
    from stochtree import BARTModel

    def run(iterations: int) -> float:
        options = {"general_params": {"num_threads": 1}, "mean_forest_params": {"num_trees": 50}}
        X = data.X.to_numpy()
        return cpu_seconds(
            lambda: BARTModel().sample(X, data.y, num_gfr=0, num_burnin=iterations, num_mcmc=1, **options)
        )

    return (run(2200) - run(200)) / 2000


def own_iteration(
    data: Dataset, warmup: int = 1000, timed: int = 1000, **settings: object
) -> tuple[float, float]:
    """Seconds, and points (observed and rejected), in an iteration after warm-up."""
    chain = SBART(**settings).start(data.X, data.y, Schedule(warmup, timed // 8, 8), seed=0)
    chain.advance(warmup)
    start = time.process_time()
    rejected = np.concatenate([chain.advance(40).stats["rejected"] for _ in range(timed // 40)])
    return (time.process_time() - start) / len(rejected), len(data.y) + rejected.mean()


def iteration() -> None:
    paper: dict[str, Any] = {"base": "linear", "basis_moves": "prior", "y_transform": "standardize"}
    rows = [
        (stochtree_iteration(data), 500, *own_iteration(data), *own_iteration(data, **paper))
        for data in map(dunson, range(FILES))
    ]
    means = np.mean(rows, axis=0).reshape(3, 2)
    print_table(
        "One iteration",
        [
            {
                "sampler": name,
                "points": f"{points:,.0f}",
                "ms": f"{1e3 * seconds:.2f}",
                "ratio": f"{seconds / means[0, 0]:.2f}",
            }
            for name, (seconds, points) in zip(("stochtree", "default", "paper"), means, strict=True)
        ],
    )


def mixing() -> None:
    """The default fit. Diagnostics are of f(y | x) where the truth is at least a quarter of its peak."""
    rows = []
    for data in map(dunson, range(FILES)):
        assert data.truth is not None
        unit_before = stochtree_iteration(data)
        model, start = SBARTDensity(n_jobs=2), time.perf_counter()
        cpu = cpu_seconds(lambda: model.fit(data.X, data.y))  # noqa: B023
        wall = time.perf_counter() - start
        unit = (unit_before + stochtree_iteration(data)) / 2  # a shared machine's speed drifts
        truth = data.truth[2::5]
        wanted = (truth >= truth.max(axis=1, keepdims=True) / 4)[:, ::6]
        draws = model.density_draws(data.X_test[2::5], data.grid[::6]).to_numpy()[:, :, wanted]
        ess, rhats = np.median(ess_bulk(draws)), rhat(draws)
        rows.append([ess, cpu / ess / unit, np.median(rhats), rhats.max(), wall, wall / unit])
    names = {
        "ESS": 0,
        "cost of a draw": 0,
        "median R-hat": 3,
        "worst R-hat": 3,
        "fit, s": 1,
        "fit, in iterations": 0,
    }
    print_table(
        "Default fits on two threads; costs are in stochtree iterations",
        [
            {"file": label}
            | {name: f"{value:,.{digits}f}" for (name, digits), value in zip(names.items(), row, strict=True)}
            for label, row in [*enumerate(rows), ("mean", np.mean(rows, axis=0))]
        ],
    )


def growth_case(n: int, p: int, n_trees: int) -> dict[str, object]:
    """Means over several data sets, because the number of rejected points differs much between them."""
    sets, warmup, timed = (5, 1000, 1000) if n <= 500 else (5, 400, 200) if n <= 5000 else (3, 200, 80)
    datasets = (Dunson(n=n, p=p).load(replication, seed=0) for replication in range(sets))
    with threadpool_limits(1):
        seconds, points = np.mean(
            [own_iteration(data, warmup, timed, n_trees=n_trees) for data in datasets], axis=0
        )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return {
        "N": f"{n:,}",
        "P": f"{p:,}",
        "M": n_trees,
        "points": f"{points:,.0f}",
        "ms": f"{1e3 * seconds:.2f}",
        "ns a point": f"{1e9 * seconds / points:.0f}",
        "ns a row": f"{1e9 * seconds / n:,.0f}",
        "peak MB": f"{peak:.0f}",
    }


def growth() -> None:
    cases = [(500, 20, 50), (5000, 20, 50), (50_000, 20, 50), (500, 1000, 50), (500, 20, 100), (500, 20, 200)]
    # A new process for each case, so that the peak memory is its own.
    with ProcessPoolExecutor(1, get_context("forkserver"), max_tasks_per_child=1) as pool:
        print_table("Growth", list(pool.map(growth_case, *zip(*cases, strict=True))))


def startup() -> None:
    def seconds(*arguments: str, **environment: str) -> str:
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, *arguments], env=os.environ | environment, check=True, capture_output=True
        )
        return f"{time.perf_counter() - start:.2f}"

    tiny_fit = ("-c", "from sbart_dist.model.sbart import SBART; SBART().compile()")
    with tempfile.TemporaryDirectory() as empty:
        times = {"--help": seconds("-m", "sbart_dist.cli", "--help")}
        times |= {name: seconds(*tiny_fit, NUMBA_CACHE_DIR=empty) for name in ("cold cache", "warm cache")}
    print_table("Start-up, in seconds", [dict(times)])


def main() -> None:
    parts = {part.__name__: part for part in (iteration, mixing, growth, startup)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help="default: all")
    names = parser.parse_args().parts or list(parts)
    if unknown := set(names) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    if "SBART_DATA" not in os.environ:
        print("SBART_DATA is not set, so the data is simulated.", file=sys.stderr)
    SBART().compile()
    with threadpool_limits(1):
        for name in names:
            parts[name]()


if __name__ == "__main__":
    main()

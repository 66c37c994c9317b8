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
from functools import partial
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
from sbart_dist.model.interface import Chain, Schedule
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


def warm_chain(data: Dataset, warmup: int = 1000, **settings: object) -> Chain:
    chain = SBART(**settings).start(data.X, data.y, Schedule(warmup, 1000, 8), seed=0)
    chain.advance(warmup)
    return chain


def timed_block(chain: Chain, rows: int, iterations: int) -> tuple[float, float]:
    """Seconds, and points (observed and rejected), in a mean iteration."""
    start = time.process_time()
    rejected = chain.advance(iterations).stats["rejected"]
    return (time.process_time() - start) / iterations, rows + rejected.mean()


def own_iteration(data: Dataset, **settings: object) -> np.ndarray:
    chain = warm_chain(data, 1000, **settings)
    return np.mean([timed_block(chain, len(data.y), 48) for _ in range(40)], axis=0)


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
        units, model = [stochtree_iteration(data)], SBARTDensity(n_jobs=1)
        cpu = cpu_seconds(partial(model.fit, data.X, data.y))
        units.append(stochtree_iteration(data))
        start = time.perf_counter()
        SBARTDensity(n_jobs=2).fit(data.X, data.y)
        wall = time.perf_counter() - start
        unit = np.mean([*units, stochtree_iteration(data)])  # timed throughout, as a machine's speed drifts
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
        "Default fits, in stochtree iterations: the cost of a draw on one core, and the fit on two",
        [
            {"file": label}
            | {name: f"{value:,.{digits}f}" for (name, digits), value in zip(names.items(), row, strict=True)}
            for label, row in [*enumerate(rows), ("mean", np.mean(rows, axis=0))]
        ],
    )


def growth_case(n: int, p: int, n_trees: int) -> dict[str, object]:
    """Means over several data sets, because the number of rejected points differs much between them.

    Its blocks alternate with those of N = 500, P = 20 and M = 50, so that drift in a machine's speed cancels.
    """
    sets, warmup, blocks, length = (
        (5, 1000, 20, 48) if n <= 500 else (5, 400, 10, 24) if n <= 5000 else (3, 200, 14, 6)
    )
    pairs = []
    with threadpool_limits(1):
        for replication in range(sets):
            chain = warm_chain(Dunson(n=n, p=p).load(replication, seed=0), warmup, n_trees=n_trees)
            usual = warm_chain(Dunson(n=500, p=20).load(replication, seed=0))
            pairs += [(timed_block(chain, n, length), timed_block(usual, 500, 48)) for _ in range(blocks)]
            del chain  # or two would be alive at once, and count in the peak
    (seconds, points), (usual_seconds, usual_points) = np.mean(pairs, axis=0)
    return {
        "N": f"{n:,}",
        "P": f"{p:,}",
        "M": n_trees,
        "points": f"{points:,.0f}",
        "ms": f"{1e3 * seconds:.2f}",
        "relative time": f"{seconds / usual_seconds:.2f}",
        "relative time a point": f"{seconds / points / (usual_seconds / usual_points):.2f}",
        "peak MB": f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f}",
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

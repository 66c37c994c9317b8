"""Times the default model and model=paper_sparse, beside stochtree and as tables grow. Run it on a quiet machine.

    python experiments/speed.py [mixing] [sparse] [growth] [large] [startup]

It needs the extra "peers". It reads the dunson P = 20 files and the Protein table from SBART_DATA, or else
simulates data of the same sizes.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import print_table
from threadpoolctl import threadpool_limits

from sbart_dist import SBARTDensity
from sbart_dist.data.files import SimulatedFiles
from sbart_dist.data.simulations import Dunson, Friedman
from sbart_dist.data.sources import Dataset
from sbart_dist.model.diagnostics import ess_bulk, rhat
from sbart_dist.model.interface import Schedule
from sbart_dist.model.sbart import SBART
from sbart_dist.study.planning.sweep import expand

FILES = 5
PROTEIN_ROWS = 45_730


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


def protein() -> tuple[pd.DataFrame, np.ndarray]:
    if "SBART_DATA" not in os.environ:
        data = Friedman(n=PROTEIN_ROWS, p=9).load(0, seed=0)
        return data.X, data.y
    table = pd.read_csv(Path(os.environ["SBART_DATA"], "tables/Protein.csv.gz"))
    return table.drop(columns="y"), table["y"].to_numpy()


def mixing() -> None:
    time_draws("Default fits", SBARTDensity(n_jobs=1), [dunson(file) for file in range(FILES)])


def sparse() -> None:
    """The data sets and lengths are those of: sbart-dist run model=paper_sparse data.p=20 replications=10"""
    config = expand(["model=paper_sparse"]).points[0].config
    del config["model"]["_target_"]
    SBART(**config["model"]).compile()
    model = SBARTDensity(**config["model"], **config["mcmc"], n_jobs=1)
    time_draws("model=paper_sparse", model, [Dunson(n=500, p=20).load(r, seed=0) for r in range(10)])


def time_draws(title: str, model: SBARTDensity, data_sets: list[Dataset]) -> None:
    """Diagnostics are of f(y | x) where the truth is at least a quarter of its peak."""
    rows, units = [], [stochtree_iteration(data_sets[0])]
    for data in data_sets:
        assert data.truth is not None
        cpu = cpu_seconds(partial(model.fit, data.X, data.y))
        units.append(stochtree_iteration(data))
        unit = np.mean(units[-2:])  # timed throughout, as a machine's speed drifts
        truth = data.truth[2::5]
        wanted = (truth >= truth.max(axis=1, keepdims=True) / 4)[:, ::6]
        draws = model.density_draws(data.X_test[2::5], data.grid[::6]).to_numpy()[:, :, wanted]
        ess, rhats = np.median(ess_bulk(draws)), rhat(draws)
        iteration = cpu / (len(draws) * model.schedule_.iterations) / unit
        rows.append([ess, cpu / ess / unit, iteration, np.median(rhats), rhats.max(), cpu, 1e3 * unit])
        print(f"Fit {len(rows)}: R-hat {np.median(rhats):.3f}, cost {cpu / ess / unit:.0f}", file=sys.stderr)
    names = {
        "ESS": 0,
        "cost of a draw": 0,
        "cost of an iteration": 2,
        "median R-hat": 3,
        "worst R-hat": 3,
        "fit, CPU s": 1,
        "stochtree, ms": 2,
    }
    print_table(
        f"{title} on one core. Costs are in stochtree iterations, and a draw is an effective one.",
        [
            {"data set": label}
            | {name: f"{value:,.{digits}f}" for (name, digits), value in zip(names.items(), row, strict=True)}
            for label, row in [
                *enumerate(rows),
                ("mean", np.mean(rows, axis=0)),
                ("median", np.median(rows, axis=0)),
            ]
        ],
    )


def growth() -> None:
    """The sizes take turns, so that drift in a machine's speed cancels."""
    (X, y), sizes = protein(), (450, 4500, 45_000)
    chains = [SBART().start(X[:rows], y[:rows], Schedule(30, 1000, 8), seed=0) for rows in sizes]
    lengths = [225_000 // rows for rows in sizes]
    for chain in chains:
        chain.advance(60)
    turns = [
        [cpu_seconds(partial(c.advance, n)) / n for c, n in zip(chains, lengths, strict=True)]
        for _ in range(5)
    ]
    seconds = np.mean(turns, axis=0)
    ratios = ["", *(f"{ratio:.1f}" for ratio in seconds[1:] / seconds[:-1])]
    table = zip(sizes, seconds, ratios, strict=True)
    print_table(
        "One iteration", [{"rows": f"{n:,}", "ms": f"{1e3 * s:.1f}", "ratio": r} for n, s, r in table]
    )


def large() -> None:
    """A default fit of the whole table, on two threads. Run it alone, for the peak memory to be its own."""
    start = time.perf_counter()
    model = SBARTDensity(n_jobs=2).fit(*protein())
    row = {
        "minutes": f"{(time.perf_counter() - start) / 60:.1f}",
        "CPU minutes": f"{time.process_time() / 60:.1f}",
        "peak MB": f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:,.0f}",
    }
    print_table(
        f"{PROTEIN_ROWS:,} rows", [row | {name: f"{v:.2f}" for name, v in model.diagnostics_.items()}]
    )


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
    parts = {part.__name__: part for part in (mixing, sparse, growth, large, startup)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help="default: all")
    names = parser.parse_args().parts or list(parts)
    if unknown := set(names) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    if "SBART_DATA" not in os.environ:
        print("SBART_DATA is not set, so the data is simulated.", file=sys.stderr)
    if names != ["sparse"]:
        SBART().compile()
    with threadpool_limits(1):
        for name in names:
            parts[name]()


if __name__ == "__main__":
    main()

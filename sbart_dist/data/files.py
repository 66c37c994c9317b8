"""Simulated data saved as files, so that methods outside Python can be scored on the same rows."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from sbart_dist.data.simulations import Dunson, Friedman, Linear, Orlandi
from sbart_dist.data.sources import Dataset, Simulation, whole_number
from sbart_dist.errors import InputError

_PROBLEMS: dict[str, type[Simulation]] = {
    "dunson": Dunson,
    "orlandi": Orlandi,
    "friedman": Friedman,
    "linear": Linear,
}


def benchmark_file(folder: str | None, name: str) -> Path:
    """A file of the benchmark data, such as real/meps2011_women.csv. That data is not part of the package.

    It is in `folder`, or else in SBART_DATA; either may also name the file's own folder. With neither set,
    it is in the nearest `data` or `shared/data` folder at or above the working directory.
    """
    if folder := folder or os.environ.get("SBART_DATA"):
        root = Path(str(folder)).expanduser()
        paths, missing = [root / name, root / Path(name).name], f"there is no file {root / name}"
    else:
        here = Path.cwd()
        paths = [above / data / name for above in (here, *here.parents) for data in ("data", "shared/data")]
        missing = f"{name} is not part of the package, and is in no data/ or shared/data/ at or above {here}"
    for path in paths:
        if os.path.isfile(path):
            return path
    raise InputError(f"{missing}; set data.folder or SBART_DATA to the folder that holds {name}")


class SimulatedFiles:
    """Replication r reads `simulated/PROBLEM_pP_rR_train.csv` (y, x1, ...) and `..._test.csv` (x1, ...)."""

    def __init__(
        self, problem: str = "dunson", p: int = 20, folder: str | None = None, grid_points: int = 301
    ) -> None:
        if problem not in _PROBLEMS:
            raise InputError(f"data.problem must be one of {', '.join(_PROBLEMS)}, not {problem!r}")
        self.problem, self.p, self.folder = problem, whole_number("p", p, least=1), folder
        self.simulation = _PROBLEMS[problem](p=p, grid_points=grid_points)

    def load(self, replication: int, seed: int) -> Dataset:
        stem = f"simulated/{self.problem}_p{self.p}_r{replication}"
        predictors = [f"x{column + 1}" for column in range(self.p)]
        train = self._read(f"{stem}_train.csv", ["y", *predictors])
        x_test = self._read(f"{stem}_test.csv", predictors)
        rng = np.random.default_rng([seed, replication])
        return self.simulation.dataset(train[:, 1:], train[:, 0].copy(), x_test, rng)

    def _read(self, name: str, columns: list[str]) -> np.ndarray:
        path = benchmark_file(self.folder, name)
        try:
            return pd.read_csv(path, usecols=columns, dtype=np.float64)[columns].to_numpy()
        except ValueError as error:
            raise InputError(f"{path} cannot be read: {error}") from None

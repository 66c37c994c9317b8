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
    """A file of the benchmark data, which is not part of the package."""
    folder = folder or os.environ.get("SBART_DATA")
    if not folder:
        raise InputError(f"set data.folder or SBART_DATA to the benchmark data's folder, which holds {name}")
    path = Path(str(folder), name).expanduser()
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    return path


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

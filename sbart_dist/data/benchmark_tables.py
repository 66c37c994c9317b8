"""The benchmark of Izbicki and Rodrigues (arXiv 2603.26611): its tables, splits and grid, and its published scores."""

import numpy as np
import pandas as pd

from sbart_dist.data.files import benchmark_file
from sbart_dist.data.sources import Dataset, whole_number
from sbart_dist.errors import InputError

_TEST_SHARE, _GRID_POINTS, _GRID_MARGIN = 0.25, 200, 0.05


class BenchmarkTable:
    """Replication r is split r of the first n rows of `tables/NAME.csv.gz`, whose outcome is `y`."""

    def __init__(self, name: str, n: int = 1000, folder: str | None = None) -> None:
        self.name, self.n, self.folder = str(name), whole_number("n", n, least=8), folder

    def load(self, replication: int, seed: int) -> Dataset:
        """The protocol fixes the splits, so the seed plays no part."""
        from sklearn.model_selection import train_test_split

        table = self._first_rows()
        X, y = table.drop(columns="y"), table["y"].to_numpy(np.float64)
        X, X_test, y, y_test = train_test_split(X, y, test_size=_TEST_SHARE, random_state=replication)
        margin = _GRID_MARGIN * np.ptp(y)
        return Dataset(X, y, X_test, y_test, np.linspace(y.min() - margin, y.max() + margin, _GRID_POINTS))

    def _first_rows(self) -> pd.DataFrame:
        path = benchmark_file(self.folder, f"tables/{self.name}.csv.gz")
        try:
            table = pd.read_csv(path, nrows=self.n, low_memory=False)
        except (ValueError, OSError, EOFError) as error:
            raise InputError(f"{path} cannot be read: {error}") from None
        if "y" not in table or not pd.api.types.is_numeric_dtype(table["y"]):
            raise InputError(f"{path} has no column of numbers named y")
        if len(table) < self.n:
            raise InputError(f"data.n={self.n}, but {self.name} has only {len(table):,} rows")
        return table


def published_scores(folder: str | None = None) -> pd.DataFrame:
    """The authors' means over `reps` splits, with a column for each method, by (n, metric, dataset)."""
    return pd.read_csv(benchmark_file(folder, "tables/published.csv"), index_col=["n", "metric", "dataset"])

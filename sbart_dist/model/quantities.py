"""The features of f(y | x) that each draw has a value of, by name."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sbart_dist.model.posterior import Posterior


class Quantity(NamedTuple):
    of_draws: Callable[[Posterior, pd.DataFrame, Any], np.ndarray]  # (draws, rows, points), or (draws, rows)
    dim: str | None = "y"  # of its points, if it has any


QUANTITIES = {
    "density": Quantity(lambda posterior, X, grid: posterior.density_draws(X, grid)),
    "cdf": Quantity(lambda posterior, X, grid: posterior.cdf_draws(X, grid)),
    "survival": Quantity(lambda posterior, X, times: np.clip(1 - posterior.cdf_draws(X, times), 0, 1)),
    "probability": Quantity(lambda posterior, X, values: posterior.probability(X, values, average=False)),
    "hazard": Quantity(lambda posterior, X, times: posterior.hazard(X, times, average=False)),
    "quantile": Quantity(lambda posterior, X, levels: posterior.quantile_draws(X, levels), "level"),
    "mean": Quantity(lambda posterior, X, _: posterior.mean_draws(X), None),
}

"""The posterior that draws of any base describe, on y's own scale."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sbart_dist.errors import InputError
from sbart_dist.model.importance import effects
from sbart_dist.model.posterior import Posterior, Quantity
from sbart_dist.model.preprocessing.table_encoding import Encoding
from sbart_dist.model.preprocessing.y_transform import Response
from sbart_dist.sampler.forest.outputs import Trees
from sbart_dist.sampler.forest.records import LEAF, NODES


class TiltedPosterior(Posterior):
    def __init__(self, context: Mapping[str, Any], draws: Mapping[str, np.ndarray], n_trees: int) -> None:
        self._encoding = Encoding.from_dict(context["encoding"])
        self._response = Response(**context["response"])
        low, high = context["y_range"]
        self.moment_range = (low - 2 * (high - low), high + 2 * (high - low))
        self.n_draws = len(draws["gamma"])
        self._trees = trees_of(draws)
        _check_trees(self._trees, n_trees, len(self._encoding.columns))

    @abstractmethod
    def _standardised(
        self, rows: Any, z: np.ndarray, quantity: Quantity, draws: np.ndarray, summed: bool
    ) -> np.ndarray:
        """The quantity at standardised y: (draws, rows, points), or the draws' sum as the only draw."""

    @abstractmethod
    def _swapped(self, X: pd.DataFrame, rows: Any, predictor: int, other: np.ndarray) -> Any:
        """The encoded rows, with one predictor's values taken from the other rows."""

    @abstractmethod
    def _used_columns(self) -> dict[str, np.ndarray]:
        """For each part of the model, the column of each of its uses in all the draws."""

    def importance(self, X: pd.DataFrame) -> pd.DataFrame:
        """By predictor: its `effect` on the density at rows like X, and its mean number of uses in each part.

        The effect is the mean TV distance that the density moves when the predictor takes another row's value.
        Rank by that: a part that does nothing still splits on something.
        """
        uses = self._uses()
        table = {"effect": effects(self, X, np.sum(list(uses.values()), axis=0))} | uses
        return pd.DataFrame(table, pd.Index(self._encoding.predictors, name="predictor"))

    def _uses(self) -> dict[str, np.ndarray]:
        owner, n_predictors = self._encoding.predictor_of_column, len(self._encoding.predictors)
        return {
            name: np.bincount(owner[columns], minlength=n_predictors) / self.n_draws
            for name, columns in self._used_columns().items()
        }

    def _evaluate(
        self, rows: Any, y: np.ndarray, quantity: Quantity, draws: np.ndarray, average: bool
    ) -> np.ndarray:
        z, log_slope = self._response.forward(y)
        summed = average and quantity != "log_density"
        values = self._standardised(rows, z, quantity, draws, summed)
        if quantity == "log_density":
            return log_slope + (special.logsumexp(values, axis=0) - np.log(len(draws)) if average else values)
        if summed:
            values = values[0] / len(draws)
        if quantity == "density":
            return values * np.exp(log_slope)
        if self._response.lower is not None:
            values[..., y <= self._response.lower] = 0
        if self._response.upper is not None:
            values[..., y >= self._response.upper] = 1
        return values


def variable_of(draws: Mapping[str, np.ndarray], name: str, dtype: type = np.float32) -> np.ndarray:
    return np.require(draws[name], dtype, ["C", "W"])


def trees_of(draws: Mapping[str, np.ndarray]) -> Trees:
    return Trees(
        variable_of(draws, "split_column", np.int32),
        variable_of(draws, "node_value"),
        variable_of(draws, "tau"),
    )


def _check_trees(trees: Trees, n_trees: int, columns: int) -> None:
    """The kernels trust their indices, and draws may come from a damaged or mismatched store."""
    if (
        trees.column.shape[1:] != (n_trees, NODES)
        or trees.column.max(initial=LEAF) >= columns
        or trees.column[..., NODES // 2 :].max(initial=LEAF) >= 0
    ):
        raise InputError("these draws do not belong to this model: their trees do not fit its settings")

"""Conditional densities from draws of a joint normal mixture."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sbart_dist.baselines.dp_kernels.evaluate import Mixtures, add_densities, condition
from sbart_dist.model.posterior import Posterior, Quantity
from sbart_dist.model.preprocessing.table_encoding import Encoding


class MixturePosterior(Posterior):
    def __init__(self, context: Mapping[str, Any], draws: Mapping[str, np.ndarray]) -> None:
        self._encoding = Encoding.from_dict(context["encoding"])
        self._y_mean, self._y_sd = context["y_mean"], context["y_sd"]
        self._mixtures = Mixtures(
            *(np.array(draws[name], np.float32, order="C") for name in Mixtures._fields)
        )
        self.n_draws = len(self._mixtures.weight)

    def _encode(self, X: pd.DataFrame) -> np.ndarray:
        return np.array(self._encoding.transform(X).standard.T, order="C")

    def _evaluate(
        self, rows: np.ndarray, y: np.ndarray, quantity: Quantity, draws: np.ndarray, average: bool
    ) -> np.ndarray:
        standard = np.array((y - self._y_mean) / self._y_sd, order="C")
        if quantity == "log_density":
            return self._log_density(rows, standard, draws, average)
        result = np.zeros((1 if average else len(draws), *y.shape))
        for index, draw in enumerate(draws):
            normals = condition(self._mixtures, draw, rows)
            add_densities(normals, standard, quantity == "cdf", result[0 if average else index])
        if quantity == "density":
            result /= self._y_sd
        return result[0] / len(draws) if average else result

    def _log_density(self, rows: np.ndarray, y: np.ndarray, draws: np.ndarray, average: bool) -> np.ndarray:
        """Summed in logs, so that an outlier gets a finite value."""
        result = np.full((1 if average else len(draws), *y.shape), -np.inf)
        for index, draw in enumerate(draws):
            log_weight, mean, sd = condition(self._mixtures, draw, rows)[..., None]
            terms = log_weight - np.log(sd * self._y_sd * np.sqrt(2 * np.pi)) - ((y - mean) / sd) ** 2 / 2
            total = result[0 if average else index]
            np.logaddexp(total, np.logaddexp.reduce(terms), out=total)
        return result[0] - np.log(len(draws)) if average else result

    def _span(self, rows: np.ndarray, draws: np.ndarray) -> np.ndarray:
        log_weight, mean, sd = np.hstack([condition(self._mixtures, draw, rows) for draw in draws])
        weight = np.exp(log_weight) / len(draws)
        centre = (weight * mean).sum(axis=0)
        spread = np.exp((weight * np.log(sd)).sum(axis=0))
        half_width = np.where(weight > 1e-8, np.abs(mean - centre) + 7 * sd, 0).max(axis=0)
        steps = np.sinh(np.arcsinh(half_width / spread)[:, None] * np.linspace(-1, 1, 257))
        return self._y_mean + self._y_sd * (centre[:, None] + spread[:, None] * steps)

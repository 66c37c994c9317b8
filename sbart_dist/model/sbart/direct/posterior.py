"""Densities of the default model's stored draws."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sbart_dist.model.posterior import Quantity, evenly_spaced
from sbart_dist.model.sbart.direct.base import BaseDensity
from sbart_dist.model.sbart.direct.densities import Densities
from sbart_dist.model.sbart.direct.features import FeatureMap
from sbart_dist.model.sbart.direct.parts.slopes import slopes_of
from sbart_dist.model.sbart.direct.polynomials import DEGREES
from sbart_dist.model.sbart.posterior import TiltedPosterior
from sbart_dist.model.sbart.settings import Settings
from sbart_dist.sampler.direct.allocation import Features


class DirectPosterior(TiltedPosterior):
    def __init__(
        self, settings: Settings, context: Mapping[str, Any], draws: Mapping[str, np.ndarray]
    ) -> None:
        super().__init__(context, draws, settings.n_trees)
        self._features, self._slopes = FeatureMap.from_dict(context["features"]), slopes_of(draws)
        # The draws tell which parts they have, whatever the defaults are now.
        settings = settings.model_copy(update={"base_rules": 2 if "curve_coefficient" in draws else 1})
        shape = self._features.shape(self._encoding, settings.network_units)
        base = BaseDensity(shape._replace(is_network_on=bool(draws["network_weight"].any())), settings)
        self._densities = Densities(settings, base, draws)

    def _encode(self, X: pd.DataFrame) -> Features:
        return self._features.transform(self._encoding, X)

    def _swapped(self, X: pd.DataFrame, rows: Features, predictor: int, other: np.ndarray) -> Features:
        name, columns = self._encoding.predictors[predictor], self._encoding.predictor_of_column == predictor
        if name in self._features.factors or columns[self._features.inputs].any():
            X = X.rename(columns=str).copy()
            X[name] = X[name].iloc[other].array
            return self._encode(X)
        unit, linear = (np.where(columns, values[other], values) for values in (rows.unit, rows.linear))
        is_own = columns[self._features.curved].repeat(len(DEGREES))
        polynomials = np.where(is_own, rows.polynomials[other], rows.polynomials)
        return rows._replace(unit=unit, linear=linear, polynomials=polynomials)

    def _used_columns(self) -> dict[str, np.ndarray]:
        return {
            "tilt_splits": self._trees.column[self._trees.column >= 0],
            "slopes": np.nonzero(self._slopes)[2],
        }

    def _standardised(
        self, rows: Features, z: np.ndarray, quantity: Quantity, draws: np.ndarray, summed: bool
    ) -> np.ndarray:
        return self._densities.at(rows, z, quantity, draws, summed)

    def _span(self, rows: Features, draws: np.ndarray) -> np.ndarray:
        return self._response.backward(self._densities.span(rows, draws[evenly_spaced(len(draws), 3)]))

"""Densities of the default model's stored draws."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sbart_dist.model.posterior import Quantity, evenly_spaced
from sbart_dist.model.sbart.direct.base import BaseDensity
from sbart_dist.model.sbart.direct.engine import link_table
from sbart_dist.model.sbart.direct.features import FeatureMap
from sbart_dist.model.sbart.direct.parts.intercepts import intercepts_of
from sbart_dist.model.sbart.direct.parts.slopes import slopes_of
from sbart_dist.model.sbart.posterior import TiltedPosterior, variable_of
from sbart_dist.model.sbart.settings import Settings
from sbart_dist.sampler.direct import evaluation
from sbart_dist.sampler.direct.allocation import Features, by_column
from sbart_dist.sampler.direct.base.noise import REACH
from sbart_dist.sampler.direct.state import LOCATION, SCALE, SKEW, TAIL
from sbart_dist.sampler.forest.records import NODES
from sbart_dist.sampler.numerics.arrays import aligned_zeros, whole_lanes
from sbart_dist.sampler.numerics.lanes import WIDTH
from sbart_dist.sampler.numerics.warp import LEAST_TAIL

_QUANTITIES = {"density": evaluation.DENSITY, "log_density": evaluation.LOG_DENSITY, "cdf": evaluation.CDF}
_DRAWS_AT_ONCE = 64  # the kernel adds them up in single precision


class DirectPosterior(TiltedPosterior):
    def __init__(
        self, settings: Settings, context: Mapping[str, Any], draws: Mapping[str, np.ndarray]
    ) -> None:
        super().__init__(context, draws, settings.n_trees)
        variable, self._features = partial(variable_of, draws), FeatureMap.from_dict(context["features"])
        shape = self._features.shape(self._encoding, settings.network_units)
        is_on = draws["network_weight"].any()
        self._base = BaseDensity(shape if is_on else shape.without_network(), settings.prior)
        self._draws = {name: variable(name) for name in self._base.dims}
        self._intercepts = intercepts_of(draws)
        self._tilts = evaluation.Tilts(
            self._trees,
            variable("gamma", np.float64),
            variable("frequency", np.float64),
            variable("phase", np.float64),
            link_table(settings),
        )

    def _encode(self, X: pd.DataFrame) -> Features:
        return self._features.transform(self._encoding, X)

    def _swapped(self, X: pd.DataFrame, rows: Features, predictor: int, other: np.ndarray) -> Features:
        name, columns = self._encoding.predictors[predictor], self._encoding.predictor_of_column == predictor
        if name in self._features.factors or columns[self._features.inputs].any():
            X = X.rename(columns=str).copy()
            X[name] = X[name].iloc[other].array
            return self._encode(X)
        unit, linear = (np.where(columns, values[other], values) for values in (rows.unit, rows.linear))
        return rows._replace(unit=unit, linear=linear)

    def _used_columns(self) -> dict[str, np.ndarray]:
        return {
            "tilt_splits": self._trees.column[self._trees.column >= 0],
            "slopes": np.nonzero(slopes_of(self._draws))[2],
        }

    def _standardised(
        self, rows: Features, z: np.ndarray, quantity: Quantity, draws: np.ndarray, summed: bool
    ) -> np.ndarray:
        (n_rows, points), unit = z.shape, by_column(rows.unit)
        groups = whole_lanes(n_rows) // WIDTH
        in_lanes = np.zeros((groups * WIDTH, points), np.float32)
        in_lanes[:n_rows] = z
        in_lanes = np.ascontiguousarray(in_lanes.reshape(groups, WIDTH, points).transpose(0, 2, 1))
        shapes = evaluation.Scratch.shapes(NODES, self._trees.column.shape[1], unit.shape[1])
        scratch = evaluation.Scratch(*(aligned_zeros(*shape) for shape in shapes))
        values = np.zeros((1 if summed else len(draws), groups, WIDTH, points))
        for start in range(0, len(draws), _DRAWS_AT_ONCE):
            some = np.ascontiguousarray(draws[start : start + _DRAWS_AT_ONCE], np.int64)
            out = aligned_zeros(1 if summed else len(some), *in_lanes.shape)
            surfaces = self._base.surfaces(self._draws, some, rows)
            evaluation.evaluate(
                self._tilts,
                some,
                unit,
                surfaces,
                self._intercepts,
                in_lanes,
                _QUANTITIES[quantity],
                scratch,
                out,
            )
            values[0 if summed else start :][: len(out)] += out.transpose(0, 1, 3, 2)
        return values.reshape(len(values), groups * WIDTH, points)[:, :n_rows]

    def _span(self, rows: Features, draws: np.ndarray) -> np.ndarray:
        draws = draws[evenly_spaced(len(draws), 3)]
        surfaces = self._base.surfaces(self._draws, draws, rows)[:, :, : len(rows.unit), None].astype(float)
        surfaces /= np.hypot(1, surfaces / np.reshape(REACH, (-1, 1, 1)))
        surfaces += self._intercepts[draws, :, None, None]
        skew, tail = surfaces[:, SKEW], LEAST_TAIL + np.exp(surfaces[:, TAIL])
        angle = np.clip(tail * np.linspace(-7, 7, 64) + skew, -200, 200)
        residual = (np.sinh(angle) - np.sinh(skew)) / (tail * np.cosh(skew))
        z = surfaces[:, LOCATION] + np.exp(surfaces[:, SCALE]) * residual
        return self._response.backward(np.sort(np.hstack(z), axis=1))

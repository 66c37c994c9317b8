"""Densities of stored draws, whose normalisers come from quadrature."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sbart_dist.model.posterior import Quantity, evenly_spaced
from sbart_dist.model.sbart.augmented.priors import OFF, forest_sizes
from sbart_dist.model.sbart.augmented.variables import FORESTS
from sbart_dist.model.sbart.posterior import TiltedPosterior, variable_of
from sbart_dist.model.sbart.priors import log_link
from sbart_dist.model.sbart.settings import Settings
from sbart_dist.sampler.augmented import evaluation
from sbart_dist.sampler.augmented.allocation import Sizes
from sbart_dist.sampler.forest.records import LEAF
from sbart_dist.sampler.numerics.arrays import aligned_zeros, by_column, whole_lanes

_QUANTITIES = {"density": evaluation.DENSITY, "log_density": evaluation.LOG_DENSITY, "cdf": evaluation.CDF}
_LEAST_NODES, _MOST_NODES, _NODES_PER_PERIOD = 128, 4096, 4


class _Rows(NamedTuple):
    unit: np.ndarray  # (columns, width)
    standard: np.ndarray  # (rows, columns)


class AugmentedPosterior(TiltedPosterior):
    def __init__(
        self, settings: Settings, context: Mapping[str, Any], draws: Mapping[str, np.ndarray]
    ) -> None:
        settings = settings.augmented()
        super().__init__(context, draws, sum(forest_sizes(settings)))
        variable, columns = partial(variable_of, draws), len(self._encoding.columns)
        self._forests = Sizes(forest_sizes(settings), 0, columns).forest_slices()
        self._intercepts = np.stack([variable("intercept"), np.log(variable("sigma"))])
        tilts_residual = settings.base == "location_scale"
        slopes = variable("coefficient")[:, :columns]
        self._slopes = np.stack(
            [slopes, variable("scale_coefficient")[:, :columns] if tilts_residual else 0 * slopes]
        )
        frequency, phase = (variable(name)[:, : settings.n_trees] for name in ("frequency", "phase"))
        self._tilts = evaluation.Tilts(
            gamma=variable("gamma", np.float64),
            frequency=frequency / np.float32(2 * np.pi),
            phase=phase / np.float32(2 * np.pi),
            tail=variable("tail", np.float64) if tilts_residual else np.ones(self.n_draws),
            skew=variable("skew", np.float64) if tilts_residual else np.zeros(self.n_draws),
            nodes=self._quadrature_nodes(frequency * (1 if tilts_residual else variable("sigma")[:, None])),
            log_link=log_link(settings, evaluation.LINK_GRID).astype(np.float32),
            tilts_residual=tilts_residual,
        )

    def _swapped(self, X: pd.DataFrame, rows: _Rows, predictor: int, other: np.ndarray) -> _Rows:
        columns = self._encoding.predictor_of_column == predictor
        swapped = _Rows(rows.unit.copy(), rows.standard.copy())
        swapped.unit[columns, : len(X)] = rows.unit[columns][:, other]
        swapped.standard[:, columns] = rows.standard[:, columns][other]
        return swapped

    def _used_columns(self) -> dict[str, np.ndarray]:
        used = {}
        for name, forest in zip(FORESTS, self._forests, strict=True):
            columns, values = self._trees.column[:, forest], self._trees.value[:, forest]
            if columns.size and np.median(np.abs(values[columns == LEAF])) > 100 * OFF:
                used[f"{name}_splits"] = columns[columns >= 0]
        return used | {"slopes": np.nonzero(self._slopes)[2]}

    def _encode(self, X: pd.DataFrame) -> _Rows:
        unit, standard = self._encoding.transform(X)
        return _Rows(by_column(unit), standard)

    def _standardised(
        self, rows: _Rows, z: np.ndarray, quantity: Quantity, draws: np.ndarray, summed: bool
    ) -> np.ndarray:
        padded = aligned_zeros(len(z), whole_lanes(z.shape[1]))
        padded[:, : z.shape[1]] = z
        values = np.zeros((1 if summed else len(draws), *z.shape))
        surfaces = self._surfaces(rows, draws)
        evaluation.evaluate(
            self._trees, self._tilts, draws, rows.unit, surfaces, padded, _QUANTITIES[quantity], values
        )
        return values

    def _span(self, rows: _Rows, draws: np.ndarray) -> np.ndarray:
        draws = draws[evenly_spaced(len(draws), 3)]
        location, log_scale = self._surfaces(rows, draws)[..., None]
        residual = np.linspace(-evaluation.SCORE_LIMIT, evaluation.SCORE_LIMIT, 64)
        if self._tilts.tilts_residual:
            tail, skew = self._tilts.tail[draws, None, None], self._tilts.skew[draws, None, None]
            residual = (np.sinh(tail * residual + skew) - np.sinh(skew)) / (tail * np.cosh(skew))
        return self._response.backward(np.sort(np.hstack(location + np.exp(log_scale) * residual), axis=1))

    def _surfaces(self, rows: _Rows, draws: np.ndarray) -> np.ndarray:
        """The base's location and log scale: (2, draws, rows)."""
        surfaces = self._slopes[:, draws] @ rows.standard.T + self._intercepts[:, draws, None]
        for surface, forest in zip(surfaces, self._forests[1:], strict=True):
            sums = evaluation.forest_sums(self._trees, forest.start, forest.stop, draws, rows.unit)
            surface += sums[:, : len(rows.standard)]
        return np.ascontiguousarray(surfaces)

    def _quadrature_nodes(self, frequency: np.ndarray) -> np.ndarray:
        """Enough nodes that r typically changes by less than 1 from one to the next, and no frequency is aliased."""
        tilt = self._forests[0]
        is_leaf = self._trees.column[:, tilt] == LEAF
        mean_squares = (self._trees.value[:, tilt] ** 2 * is_leaf).sum(axis=-1) / is_leaf.sum(axis=-1)
        slope = np.sqrt((frequency.astype(np.float64) ** 2 * mean_squares).sum(axis=-1))
        # A heavy-tailed spectrum has waves that are too short for the grid, yet too low to add much to the slope.
        periods = np.abs(frequency).max(axis=-1) / (2 * np.pi)
        needed = 2 * evaluation.SCORE_LIMIT * np.maximum(slope / 0.8, _NODES_PER_PERIOD * periods)
        steps = np.ceil(np.clip(needed, _LEAST_NODES, _MOST_NODES) / evaluation.GRID_STEP)
        nodes = steps.astype(np.int64) * evaluation.GRID_STEP
        for draw in np.flatnonzero(needed > _MOST_NODES):
            nodes[draw] = _least_aliased(frequency[draw], np.sqrt(2 * mean_squares[draw]))
        return nodes


def _least_aliased(frequency: np.ndarray, amplitude: np.ndarray) -> int:
    """Where waves are too short to resolve, the grid whose nodes meet them most evenly in all their phases.

    That fails when a harmonic fits a whole number of times between two nodes, or nearly so.
    """
    candidates = _MOST_NODES + evaluation.GRID_STEP * np.arange(32)
    sampling = (np.pi * (candidates - 1) / evaluation.SCORE_LIMIT)[:, None, None]
    order = np.arange(1, 7)[:, None]
    harmonics = order * np.abs(frequency.astype(np.float64))
    beat = harmonics - sampling * np.maximum(np.round(harmonics / sampling), 1)
    risk = np.minimum(amplitude, 1) ** order / order / (1 + beat**2)
    return int(candidates[risk.sum(axis=(1, 2)).argmin()])

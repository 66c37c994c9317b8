"""The posterior that a set of SBART-DS draws describes, on y's own scale."""

from collections.abc import Mapping
from typing import Any, NamedTuple, assert_never

import numpy as np
import pandas as pd
from scipy import special

from sbart_dist.errors import InputError
from sbart_dist.model.posterior import Posterior, Quantity, evenly_spaced
from sbart_dist.model.preprocessing.table_encoding import Encoding
from sbart_dist.model.preprocessing.y_transform import Response
from sbart_dist.model.sbart.priors import OFF, forest_sizes
from sbart_dist.model.sbart.settings import Settings
from sbart_dist.model.sbart.variables import FORESTS
from sbart_dist.sampler.augmented import evaluation
from sbart_dist.sampler.augmented.allocation import Sizes
from sbart_dist.sampler.forest.records import LEAF, NODES
from sbart_dist.sampler.numerics.arrays import aligned_zeros, by_column, whole_lanes

_QUANTITIES = {"density": evaluation.DENSITY, "log_density": evaluation.LOG_DENSITY, "cdf": evaluation.CDF}
_LEAST_NODES, _MOST_NODES, _NODES_PER_PERIOD = 128, 4096, 4
_EFFECT_ROWS, _EFFECT_DRAWS = 64, 32


class _Rows(NamedTuple):
    unit: np.ndarray  # (columns, width)
    standard: np.ndarray  # (rows, columns)


class SBARTPosterior(Posterior):
    def __init__(
        self, settings: Settings, context: Mapping[str, Any], draws: Mapping[str, np.ndarray]
    ) -> None:
        self._encoding = Encoding.from_dict(context["encoding"])
        self._response = Response(**context["response"])
        low, high = context["y_range"]
        self.moment_range = (low - 2 * (high - low), high + 2 * (high - low))
        self.n_draws = len(draws["gamma"])

        def variable(name: str, dtype: type = np.float32) -> np.ndarray:
            return np.require(draws[name], dtype, ["C", "W"])

        columns = len(self._encoding.columns)
        self._forests = Sizes(forest_sizes(settings), 0, columns).forest_slices()
        self._trees = evaluation.Trees(
            variable("split_column", np.int32), variable("node_value"), variable("tau")
        )
        _check_trees(self._trees, self._forests[-1].stop, columns)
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

    def importance(self, X: pd.DataFrame) -> pd.DataFrame:
        """By predictor: its `effect` on the density at rows like X, and its mean number of uses in each part.

        The effect is the mean TV distance that the density moves when the predictor takes another row's value.
        Rank by that: a part that does nothing still splits on something.
        """
        table = {"effect": self._effects(X)} | self._uses()
        return pd.DataFrame(table, pd.Index(self._encoding.predictors, name="predictor"))

    def _effects(self, X: pd.DataFrame) -> np.ndarray:
        X = X.iloc[evenly_spaced(len(X), _EFFECT_ROWS)]
        rows, draws = self._encode(X), evenly_spaced(self.n_draws, _EFFECT_DRAWS)
        y, owner = self._nodes(rows), self._encoding.predictor_of_column
        cdf = self._evaluate(rows, y, "cdf", draws, average=True)
        other = np.random.default_rng(0).permutation(len(X))
        effects = np.zeros(len(self._encoding.predictors))
        for predictor in np.unique(owner):
            columns = owner == predictor
            swapped = _Rows(rows.unit.copy(), rows.standard.copy())
            swapped.unit[columns, : len(X)] = rows.unit[columns][:, other]
            swapped.standard[:, columns] = rows.standard[:, columns][other]
            change = self._evaluate(swapped, y, "cdf", draws, average=True) - cdf
            effects[predictor] = np.abs(np.diff(change, prepend=0, append=0)).sum(axis=1).mean()
        return effects

    def _uses(self) -> dict[str, np.ndarray]:
        owner, n_predictors = self._encoding.predictor_of_column, len(self._encoding.predictors)
        used = {}
        for name, forest in zip(FORESTS, self._forests, strict=True):
            columns, values = self._trees.column[:, forest], self._trees.value[:, forest]
            if columns.size and np.median(np.abs(values[columns == LEAF])) > 100 * OFF:
                used[f"{name}_splits"] = columns[columns >= 0]
        used["slopes"] = np.nonzero(self._slopes)[2]
        return {
            name: np.bincount(owner[columns], minlength=n_predictors) / self.n_draws
            for name, columns in used.items()
        }

    def _encode(self, X: pd.DataFrame) -> _Rows:
        unit, standard = self._encoding.transform(X)
        return _Rows(by_column(unit), standard)

    def _evaluate(
        self, rows: _Rows, y: np.ndarray, quantity: Quantity, draws: np.ndarray, average: bool
    ) -> np.ndarray:
        z, log_slope = self._response.forward(y)
        padded = aligned_zeros(len(z), whole_lanes(z.shape[1]))
        padded[:, : z.shape[1]] = z
        summed = average and quantity != "log_density"
        values = np.zeros((1 if summed else len(draws), *z.shape))
        surfaces = self._surfaces(rows, draws)
        evaluation.evaluate(
            self._trees, self._tilts, draws, rows.unit, surfaces, padded, _QUANTITIES[quantity], values
        )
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
        """Enough nodes that r typically changes by less than 1 from one to the next, and no wave is aliased."""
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


def log_link(settings: Settings, r: np.ndarray) -> np.ndarray:
    if settings.link == "t":
        return np.log(np.maximum(special.stdtr(settings.link_df, r), 1e-300))
    if settings.link == "probit":
        return special.log_ndtr(r)
    if settings.link == "logit":
        return special.log_expit(r)
    assert_never(settings.link)


def _check_trees(trees: evaluation.Trees, n_trees: int, columns: int) -> None:
    """The kernels trust their indices, and draws may come from a damaged or mismatched store."""
    if (
        trees.column.shape[1:] != (n_trees, NODES)
        or trees.column.max(initial=LEAF) >= columns
        or trees.column[..., NODES // 2 :].max(initial=LEAF) >= 0
    ):
        raise InputError("these draws do not belong to this model: their trees do not fit its settings")

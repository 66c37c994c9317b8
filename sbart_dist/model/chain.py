"""One SBART-DS chain, run in blocks from an explicit state."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import qr

from sbart_dist.errors import InputError
from sbart_dist.model.encoding import Encoding
from sbart_dist.model.interface import Block, Schedule
from sbart_dist.model.parameters import (
    DIMS,
    FORESTS,
    LOCATION_SCALE_ONLY,
    as_draws,
    forest_sizes,
    model_record,
    starting_parameters,
)
from sbart_dist.model.response import prepare_response
from sbart_dist.model.settings import Settings
from sbart_dist.sampler.allocation import Sizes, allocate
from sbart_dist.sampler.state import STATS
from sbart_dist.sampler.step import run


class SBARTChain:
    """Implements `interface.Chain`."""

    def __init__(self, settings: Settings, X: pd.DataFrame, y: np.ndarray, schedule: Schedule, seed: int) -> None:
        if len(X) != len(y):
            raise InputError(f"there are {len(X)} rows of predictors but {len(y)} values of y")
        if settings.max_points is not None and settings.max_points < len(y):
            raise InputError(f"max_points={settings.max_points} is less than the {len(y)} rows")
        y = np.asarray(y, dtype=np.float64)
        encoding = Encoding.fit(X)
        unit, standard = encoding.transform(X)
        response, z, notes = prepare_response(y, unit, settings)
        self._has_slope = np.ones(standard.shape[1], bool)
        if settings.base == "linear" and settings.prior.slope_sd is None:
            self._has_slope = _identified_columns(standard)
        self._used, predictor_of = np.unique(encoding.predictor_of_column, return_inverse=True)
        self._sizes = sizes = Sizes(forest_sizes(settings), len(self._used), unit.shape[1])
        self._schedule = schedule
        self._parameters = starting_parameters(settings, sizes, seed)
        model = model_record(settings, schedule, len(y), sizes.columns)
        standard *= self._has_slope
        self._state = allocate(model, sizes, self._parameters[0], z, unit, standard, predictor_of, seed)

        self.context: dict[str, Any] = {
            "encoding": encoding.to_dict(),
            "response": asdict(response),
            "y_range": [float(y.min()), float(y.max())],
            "notes": notes,
        }
        left_out = () if settings.base == "location_scale" else LOCATION_SCALE_ONLY
        self.dims = {name: dims for name, dims in DIMS.items() if name not in left_out}
        forests = {name: count for name, count in zip(FORESTS, sizes.trees, strict=True) if count}
        self.coords: dict[str, list[Any]] = {
            "forest": list(forests),
            "tree": [f"{name}_{m}" for name, count in forests.items() for m in range(count)],
            "predictor": encoding.predictors,
            "column": encoding.columns,
        }
        self.iteration = 0

    def advance(self, iterations: int) -> Block:
        schedule = self._schedule
        end = min(self.iteration + iterations, schedule.iterations)
        after_warmup = np.arange(self.iteration + 1, end + 1) - schedule.warmup
        keep = (after_warmup > 0) & (after_warmup % schedule.thin == 0)
        kept, stats = np.zeros(keep.sum(), self._parameters.dtype), np.zeros(len(keep), STATS)
        words = self._parameters.view(np.uint64)
        if not run(self._state, words, keep, kept.view(np.uint64).reshape(len(kept), len(words)), stats):
            raise InputError(
                f"the sampler needed more than max_points={self._state.model['max_points']:,} points, "
                "which means that the base model is far from the data. Use base=location_scale, "
                "or raise rejection_penalty or max_points."
            )
        self.iteration = end
        return Block(self._labelled(kept), {name: stats[name].copy() for name in STATS.names or ()})

    def snapshot(self) -> dict[str, np.ndarray]:
        return {name: array.copy() for name, array in self._carried().items()}

    def restore(self, snapshot: Mapping[str, np.ndarray]) -> None:
        for name, array in self._carried().items():
            array[...] = snapshot[name]
        self.iteration = int(self._state.scalars["iteration"])

    def _carried(self) -> dict[str, np.ndarray]:
        """Views of all that one iteration hands to the next."""
        state = self._state
        return {
            "parameters": self._parameters.view(np.uint64),
            "rng": state.rng.base.view(np.uint64),
            "order": state.predictors.order,
            "ordered_y": state.rows.ordered_y,
            "surfaces": state.rows.surfaces,
            "outputs": state.rows.outputs,
        }

    def _labelled(self, kept: np.ndarray) -> dict[str, np.ndarray]:
        draws = as_draws(kept, self._sizes)
        shares = np.zeros((*draws["split_share"].shape[:2], len(self.coords["predictor"])), np.float32)
        shares[..., self._used] = draws["split_share"]
        draws["split_share"] = shares
        draws["coefficient"][:, ~self._has_slope] = 0
        return {name: draws[name] for name in self.dims}


def _identified_columns(standard: np.ndarray) -> np.ndarray:
    """Under a flat prior, a column that others add up to must go without a slope."""
    n_rows, columns = standard.shape
    if n_rows < columns + 3:
        raise InputError(
            f"base=linear has a flat prior, so {columns} columns need more than {n_rows} rows; "
            "use base=sparse_linear or base=location_scale"
        )
    identified = np.zeros(columns, bool)
    if columns:
        triangle, pivots = qr(standard - standard.mean(axis=0), mode="r", pivoting=True)
        identified[pivots] = np.abs(np.diag(triangle)) > 1e-3 * np.sqrt(n_rows)
    return identified

"""Sets a chain up on a table: encodes it, runs the pilot, and labels the variables."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import qr

from sbart_dist.errors import InputError
from sbart_dist.model.interface import Schedule
from sbart_dist.model.preprocessing.table_encoding import Encoding
from sbart_dist.model.preprocessing.y_transform import prepare_response
from sbart_dist.model.sbart.augmented.engine import AugmentedEngine, Problem
from sbart_dist.model.sbart.augmented.pilot import calibrated_engine, choose_base_prior
from sbart_dist.model.sbart.augmented.variables import FORESTS, LOCATION_SCALE_ONLY, as_draws
from sbart_dist.model.sbart.chain import EngineChain
from sbart_dist.model.sbart.settings import Settings
from sbart_dist.model.sbart.variables import DIMS


class AugmentedChain(EngineChain):
    engine: AugmentedEngine

    def __init__(
        self, settings: Settings, X: pd.DataFrame, y: np.ndarray, schedule: Schedule, seed: int
    ) -> None:
        settings = settings.augmented()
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
        predictor_of = np.unique(encoding.predictor_of_column, return_inverse=True)[1]
        problem = Problem(z, unit, standard * self._has_slope, predictor_of)
        settings, base_notes = choose_base_prior(settings, problem, schedule)
        if settings.prior.calibrate_sigma:
            self.engine, note = calibrated_engine(settings, problem, schedule, seed)
            base_notes.append(note)
        else:
            self.engine = AugmentedEngine(settings, problem, schedule, seed)

        self.context: dict[str, Any] = {
            "encoding": encoding.to_dict(),
            "response": asdict(response),
            "y_range": [float(y.min()), float(y.max())],
            "notes": notes + base_notes,
        }
        left_out = () if settings.base == "location_scale" else LOCATION_SCALE_ONLY
        self.dims = {name: dims for name, dims in DIMS.items() if name not in left_out}
        forests = {name: count for name, count in zip(FORESTS, self.engine.sizes.trees, strict=True) if count}
        super().__init__(schedule, encoding, forests)

    def _variables(self, kept: np.ndarray) -> dict[str, np.ndarray]:
        draws = as_draws(kept, self.engine.sizes)
        draws["coefficient"][:, ~self._has_slope] = 0
        return draws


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

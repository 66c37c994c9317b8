"""Sets a chain of the default model up on a table."""

import threading
from dataclasses import asdict
from typing import Any, NamedTuple

import joblib
import numpy as np
import pandas as pd

from sbart_dist.model.interface import Schedule
from sbart_dist.model.preprocessing.table_encoding import Encoding
from sbart_dist.model.sbart.chain import EngineChain
from sbart_dist.model.sbart.direct.engine import DirectEngine, Problem
from sbart_dist.model.sbart.direct.features import FeatureMap
from sbart_dist.model.sbart.direct.parts.part import Shape
from sbart_dist.model.sbart.direct.pilot import Choice, choose_network
from sbart_dist.model.sbart.direct.rows import prepare_outcomes
from sbart_dist.model.sbart.direct.variables import as_draws
from sbart_dist.model.sbart.settings import Settings
from sbart_dist.model.sbart.variables import DIMS

_MOST_REMEMBERED = 6  # enough for the parts of one outcome with point masses


class _Setup(NamedTuple):
    """All that does not depend on the seed."""

    encoding: Encoding
    features: FeatureMap
    problem: Problem
    choice: Choice
    context: dict[str, Any]


_SETUPS: dict[str, _Setup] = {}
_SETTING_UP = threading.Lock()


class DirectChain(EngineChain):
    """A row's value lies between y and `y_upper`, and its log likelihood counts `weight` times."""

    engine: DirectEngine

    def __init__(
        self,
        settings: Settings,
        X: pd.DataFrame,
        y: np.ndarray,
        schedule: Schedule,
        seed: int,
        y_upper: np.ndarray | None = None,
        weight: np.ndarray | None = None,
    ) -> None:
        ends = np.column_stack([y, y if y_upper is None else y_upper]).astype(np.float64)
        weight = np.ones(len(ends)) if weight is None else np.asarray(weight, np.float64)
        encoding, features, self.problem, choice, self.context = _remembered_setup(settings, X, ends, weight)
        settings = settings.model_copy(update={"prior": choice.prior})
        super().__init__(schedule, encoding, {"tilt": settings.n_trees})
        shape = features.shape(encoding, settings.network_units)
        self.shape: Shape = shape if choice.uses_network else shape.without_network()
        self.engine = DirectEngine(settings, self.problem, self.shape, schedule.warmup, seed)

        self.dims = DIMS | self.engine.base.dims
        if shape.levels:
            self.coords["factor_level"] = [
                f"{name} is missing" if level is None else f"{name}={level}"
                for name, levels in features.levels(encoding).items()
                for level in levels
            ]

    def _variables(self, kept: np.ndarray) -> dict[str, np.ndarray]:
        return as_draws(kept, self.engine.base)


def _remembered_setup(settings: Settings, X: pd.DataFrame, ends: np.ndarray, weight: np.ndarray) -> _Setup:
    """The chains of a fit share it, as the pilot takes as long as a few hundred iterations."""
    key = joblib.hash((settings.model_dump(), X, ends, weight))
    with _SETTING_UP:
        setup = _SETUPS[key] = _SETUPS.pop(key) if key in _SETUPS else _set_up(settings, X, ends, weight)
        if len(_SETUPS) > _MOST_REMEMBERED:
            del _SETUPS[next(iter(_SETUPS))]
    return setup


def _set_up(settings: Settings, X: pd.DataFrame, ends: np.ndarray, weight: np.ndarray) -> _Setup:
    encoding = Encoding.fit(X)
    outcomes = prepare_outcomes(ends, encoding.transform(X).unit, settings)
    features = FeatureMap.fit(encoding, X, outcomes.typical)
    predictor_of = np.unique(encoding.predictor_of_column, return_inverse=True)[1]
    problem = Problem(features.transform(encoding, X), outcomes.ends, weight, predictor_of)
    choice = choose_network(settings, problem, features.shape(encoding, settings.network_units))
    context = {
        "encoding": encoding.to_dict(),
        "features": features.to_dict(),
        "response": asdict(outcomes.response),
        "y_range": [float(ends[np.isfinite(ends)].min()), float(ends[np.isfinite(ends)].max())],
        "notes": outcomes.notes + choice.notes,
    }
    return _Setup(encoding, features, problem, choice, context)

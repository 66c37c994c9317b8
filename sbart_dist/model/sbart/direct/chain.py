"""Sets a chain of the default model up on a table."""

import threading
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import joblib
import numpy as np
import pandas as pd

from sbart_dist.model.interface import Schedule
from sbart_dist.model.preprocessing.table_encoding import Encoding
from sbart_dist.model.sbart.chain import EngineChain
from sbart_dist.model.sbart.direct.engine import DirectEngine, Problem
from sbart_dist.model.sbart.direct.features import FeatureMap
from sbart_dist.model.sbart.direct.pilot import Choice, choose_form
from sbart_dist.model.sbart.direct.polynomials import DEGREES
from sbart_dist.model.sbart.direct.released_pilot import choose_network
from sbart_dist.model.sbart.direct.rows import prepare_outcomes
from sbart_dist.model.sbart.direct.variables import as_draws
from sbart_dist.model.sbart.settings import Settings
from sbart_dist.model.sbart.variables import DIMS

_MOST_REMEMBERED = 6  # enough for the parts of one outcome with point masses
_MOST_NAMED = 8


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
        self.shape = choice.shape
        self.engine = DirectEngine(settings, self.problem, self.shape, schedule.warmup, seed)

        self.dims = DIMS | self.engine.base.dims
        if "curve_coefficient" in self.dims:
            self.coords["degree"] = list(DEGREES)
        if self.shape.levels:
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
    features = FeatureMap.fit(encoding, X, outcomes.typical, settings.network_inputs)
    if settings.base_rules == 1:
        features = replace(features, curved=[], polynomials=[])
    predictor_of = np.unique(encoding.predictor_of_column, return_inverse=True)[1]
    problem = Problem(features.transform(encoding, X), outcomes.ends, weight, predictor_of)
    choose = choose_network if settings.base_rules == 1 else choose_form
    choice = choose(settings, problem, features.shape(encoding, settings.network_units))
    left_out = features.left_out(encoding) if choice.shape.has_network and settings.base_rules > 1 else []
    context = {
        "encoding": encoding.to_dict(),
        "features": features.to_dict(),
        "response": asdict(outcomes.response),
        "y_range": [float(ends[np.isfinite(ends)].min()), float(ends[np.isfinite(ends)].max())],
        "notes": outcomes.notes + choice.notes + _left_out_notes(left_out, settings),
    }
    return _Setup(encoding, features, problem, choice, context)


def _left_out_notes(columns: list[str], settings: Settings) -> list[str]:
    more = f" and {len(columns) - _MOST_NAMED} more" if len(columns) > _MOST_NAMED else ""
    note = (
        f"The network takes the {settings.network_inputs} columns that seem to matter most. The others "
        f"({', '.join(columns[:_MOST_NAMED])}{more}) act through slopes, curves and the tilt, which miss most "
        "interactions. Raise network_inputs to take in more."
    )
    return [note] if columns else []

"""For a category with many levels, a normal effect on the location for each, with a lognormal sd."""

import numpy as np

from sbart_dist.model.sbart.direct.parts.part import Draws, Part
from sbart_dist.model.sbart.direct.weights import WeightsBuilder
from sbart_dist.sampler.direct.allocation import Features
from sbart_dist.sampler.direct.base.levels import Levels
from sbart_dist.sampler.direct.state import LOCATION, Coordinates

_LOG_SD = 1.0  # of the effects' sd


class LevelsPart(Part):
    name = "effects"

    def declare(self, weights: WeightsBuilder) -> None:
        for count in self.shape.levels:
            weights.add(count, self.prior.level_sd, weights.scale(_LOG_SD), is_pooled=False)

    def record(self, own: Coordinates, features: Features) -> Levels:
        return Levels(own, features.levels.T.copy())

    def dims(self) -> dict[str, tuple[str, ...]]:
        return {"level_effect": ("factor_level",)} if self.shape.levels else {}

    def variables(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        return {"level_effect": weights}

    def add_terms(self, draws: Draws, chosen: np.ndarray, features: Features, surfaces: np.ndarray) -> None:
        for codes in features.levels.T:
            surfaces[:, LOCATION, : len(codes)] += draws["level_effect"][chosen][:, codes] * (codes >= 0)

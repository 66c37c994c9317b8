"""A mixture of normals for the base's score, whose components start side by side and close in on the modes."""

import numpy as np
from scipy.special import ndtri, softmax

from sbart_dist.model.sbart.direct.parts.part import Draws, Part
from sbart_dist.model.sbart.direct.weights import WeightsBuilder
from sbart_dist.sampler.direct.allocation import Features
from sbart_dist.sampler.direct.base.mixture import LEAST_SD, MEAN, NORMAL_SHARE, SD, SHARE, Mixture
from sbart_dist.sampler.direct.state import Coordinates

COMPONENTS = 8
# Of the means, the log sds and the log odds. Together they give about a standard normal.
PRIOR_MEANS = np.array(
    [ndtri((np.arange(COMPONENTS) + 0.5) / COMPONENTS), [np.log(0.3)] * COMPONENTS, [0] * COMPONENTS]
)
_PRIOR_SDS = {"component_means": 0.7, "component_log_sds": 1.2, "component_log_odds": 1.0}
_VARIABLES = ("component_mean", "component_sd", "component_share")


class MixturePart(Part):
    name, is_linear = "mixture", True

    def declare(self, weights: WeightsBuilder) -> None:
        for block, sd in _PRIOR_SDS.items():
            with weights.block(block, start_sd=0.1, stage="tails"):
                weights.add(COMPONENTS * self.shape.has_mixture, sd, is_pooled=False)

    def record(self, own: Coordinates, features: Features) -> Mixture:
        return Mixture(own, PRIOR_MEANS)

    def dims(self) -> dict[str, tuple[str, ...]]:
        return dict.fromkeys(_VARIABLES if self.settings.base_rules > 1 else (), ("component",))

    def variables(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        """Zeros if it is off."""
        table = np.zeros((3, len(weights), COMPONENTS))
        if self.shape.has_mixture:
            table = (weights.reshape(-1, 3, COMPONENTS) + PRIOR_MEANS).transpose(1, 0, 2)
            table[SD], table[SHARE] = LEAST_SD + np.exp(table[SD]), softmax(table[SHARE], axis=-1)
            table[SHARE] *= 1 - NORMAL_SHARE
        return dict(zip(_VARIABLES, table, strict=True))

    def add_terms(self, draws: Draws, chosen: np.ndarray, features: Features, surfaces: np.ndarray) -> None:
        """Nothing varies: see `mixtures_of`."""


def mixtures_of(draws: Draws) -> np.ndarray:
    """(draws, 3, components), as `mixture.mixed` takes them. There are no components if it was off."""
    if "component_share" not in draws or not draws["component_share"].any():
        return np.zeros((len(draws["gamma"]), 3, 0), np.float32)
    return np.stack([draws[name] for name in _VARIABLES], axis=1).astype(np.float32)


def spanning_scores(mixtures: np.ndarray) -> np.ndarray:
    """For each draw, scores that cover the base's mass and resolve each component: (draws, points)."""
    within = mixtures[:, MEAN, :, None] + mixtures[:, SD, :, None] * np.linspace(-3, 3, 9)
    return np.hstack([np.tile(np.linspace(-7, 7, 64), (len(mixtures), 1)), within.reshape(len(mixtures), -1)])

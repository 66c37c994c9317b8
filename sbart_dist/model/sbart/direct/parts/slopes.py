"""A spike and slab on each column's slope, for the location and for the log scale."""

import numpy as np

from sbart_dist.model.sbart.direct.parts.part import Draws, Part
from sbart_dist.model.sbart.direct.weights import WeightsBuilder
from sbart_dist.model.sbart.priors import exclusion_weight
from sbart_dist.sampler.direct.allocation import Features, by_column
from sbart_dist.sampler.direct.base.slopes import Slopes
from sbart_dist.sampler.direct.state import SLOPED, Coordinates

_VARIABLES = ("coefficient", "scale_coefficient")


class SlopesPart(Part):
    name, is_linear = "slopes", True

    def declare(self, weights: WeightsBuilder) -> None:
        """A slope is pinned as tightly as its intercept."""
        with weights.block("location_slopes", start_sd=0):
            weights.add(self.shape.columns, self.prior.slope_sd or 0.5, mass_like="location")
        with weights.block("scale_slopes", start_sd=0, stage="shape"):
            weights.add(self.shape.columns, self.prior.scale_slope_sd, mass_like="log_scale")

    def record(self, own: Coordinates, features: Features) -> Slopes:
        columns, included = by_column(features.linear), np.zeros(1 + len(own.weights), np.int64)
        return Slopes(own, columns, included, exclusion_weight(self.settings, len(columns)))

    def dims(self) -> dict[str, tuple[str, ...]]:
        return dict.fromkeys(_VARIABLES, ("column",))

    def variables(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(_VARIABLES, np.hsplit(weights, SLOPED), strict=True))

    def add_terms(self, draws: Draws, chosen: np.ndarray, features: Features, surfaces: np.ndarray) -> None:
        terms = slopes_of(draws, chosen) @ features.linear.T
        surfaces[:, :SLOPED, : len(features.linear)] += terms.astype(np.float32)


def slopes_of(draws: Draws, chosen: np.ndarray | slice = slice(None)) -> np.ndarray:
    """(draws, SLOPED, columns)."""
    return np.stack([draws[name][chosen] for name in _VARIABLES], axis=1)

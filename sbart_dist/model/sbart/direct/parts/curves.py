"""Beside the network, a spike and slab on a few polynomials in each ordered column that has no warp.

A term that is out costs nothing, so any number of columns can bend the location. The kernels are those of the slopes.
"""

import numpy as np

from sbart_dist.model.sbart.direct.parts.part import Draws, Part
from sbart_dist.model.sbart.direct.polynomials import DEGREES
from sbart_dist.model.sbart.direct.weights import WeightsBuilder
from sbart_dist.model.sbart.priors import exclusion_weight
from sbart_dist.sampler.direct.allocation import Features, by_column
from sbart_dist.sampler.direct.base.slopes import Slopes
from sbart_dist.sampler.direct.state import LOCATION, Coordinates


class CurvesPart(Part):
    name, is_linear = "curves", True

    def declare(self, weights: WeightsBuilder) -> None:
        with weights.block("curve_terms", start_sd=0):
            weights.add(len(self._columns) * len(DEGREES), self.prior.curve_sd, mass_like="location")

    def record(self, own: Coordinates, features: Features) -> Slopes:
        terms = len(own.weights)
        columns, included = by_column(features.polynomials[:, :terms]), np.zeros(1 + terms, np.int64)
        return Slopes(own, columns, included, exclusion_weight(self.settings, terms))

    def dims(self) -> dict[str, tuple[str, ...]]:
        return {"curve_coefficient": ("column", "degree")} if self.settings.base_rules > 1 else {}

    def variables(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        coefficients = np.zeros((len(weights), self.shape.columns, len(DEGREES)))
        coefficients[:, self._columns] = weights.reshape(len(weights), len(self._columns), len(DEGREES))
        return {"curve_coefficient": coefficients}

    def add_terms(self, draws: Draws, chosen: np.ndarray, features: Features, surfaces: np.ndarray) -> None:
        if self._columns:
            coefficients = draws["curve_coefficient"][chosen][:, self._columns].reshape(len(chosen), -1)
            surfaces[:, LOCATION, : len(features.unit)] += coefficients @ features.polynomials.T

    @property
    def _columns(self) -> list[int]:
        return list(self.shape.curved) if self.shape.has_network and self.prior.curve_sd else []

"""The base as a list of parts. To add one, write its kernels and its description, and name it in `PARTS`."""

import numpy as np

from sbart_dist.model.sbart.direct.parts.curves import CurvesPart
from sbart_dist.model.sbart.direct.parts.intercepts import InterceptsPart
from sbart_dist.model.sbart.direct.parts.levels import LevelsPart
from sbart_dist.model.sbart.direct.parts.mixture import MixturePart
from sbart_dist.model.sbart.direct.parts.network import NetworkPart
from sbart_dist.model.sbart.direct.parts.part import Draws, Part, Shape, Training
from sbart_dist.model.sbart.direct.parts.slopes import SlopesPart
from sbart_dist.model.sbart.direct.weights import WeightsBuilder, start_at
from sbart_dist.model.sbart.settings import Settings
from sbart_dist.sampler.direct.allocation import Features, Weights, rounded_up
from sbart_dist.sampler.direct.state import SURFACES, Coordinates, Vectors
from sbart_dist.sampler.numerics.arrays import aligned_zeros
from sbart_dist.sampler.numerics.lanes import WIDTH
from sbart_dist.sampler.numerics.products import PAIR

PARTS: tuple[type[Part], ...] = (NetworkPart, LevelsPart, InterceptsPart, SlopesPart, CurvesPart, MixturePart)


class BaseDensity:
    def __init__(self, shape: Shape, settings: Settings) -> None:
        self.parts = [part(shape, settings) for part in PARTS]
        self.dims = {name: dims for part in self.parts for name, dims in part.dims().items()}
        self._cached = [part for part in self.parts if not part.is_linear]
        self._linear = [part for part in self.parts if part.is_linear]
        self.weights = self._lay_out()

    def records(self, vectors: Vectors, features: Features) -> tuple[tuple, tuple]:
        """What the kernels take of the cached parts, and of the linear ones."""
        cached, linear = (
            tuple(part.record(self._own(part, vectors), features) for part in parts)
            for parts in (self._cached, self._linear)
        )
        return cached, linear

    def start(self, vectors: Vectors, rows: Training, rng: np.random.Generator) -> None:
        start_sd = self.weights.start_sd
        vectors.position[: len(start_sd)] = start_sd * rng.normal(size=len(start_sd))
        for part in self.parts:
            first = self.weights.places[part.name].start
            start_at(
                self.weights,
                vectors.position,
                {first + k: value for k, value in part.start(rows, rng).items()},
            )

    def variables(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        """Those of `dims`, from the weights (draws, weights)."""
        found: dict[str, np.ndarray] = {}
        for part in self.parts:
            found |= part.variables(weights[:, self.weights.places[part.name]])
        return {name: found[name].astype(np.float32) for name in self.dims}

    def surfaces(self, draws: Draws, chosen: np.ndarray, features: Features) -> np.ndarray:
        """What varies with x in the chosen stored draws: (chosen, SURFACES, width)."""
        surfaces = aligned_zeros(len(chosen), SURFACES, rounded_up(len(features.unit), PAIR) + WIDTH)
        for part in self.parts:
            part.add_terms(draws, chosen, features, surfaces)
        return surfaces

    def _lay_out(self) -> Weights:
        builder = WeightsBuilder()

        def declare(parts: list[Part]) -> None:
            for part in parts:
                with builder.block(part.name):
                    part.declare(builder)

        declare(self._cached)
        builder.add_scales()
        declare(self._linear)
        return builder.finish()

    def _own(self, part: Part, vectors: Vectors) -> Coordinates:
        place = self.weights.places[part.name]
        return Coordinates(*(getattr(vectors, name)[place] for name in Coordinates._fields))

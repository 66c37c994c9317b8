"""What the description of a part must give."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from sbart_dist.model.sbart.direct.weights import WeightsBuilder
from sbart_dist.model.sbart.settings import Settings
from sbart_dist.sampler.direct.allocation import Features
from sbart_dist.sampler.direct.state import Coordinates

Draws = Mapping[str, np.ndarray]


class Training(NamedTuple):
    features: Features
    y: np.ndarray  # standardised, and typical of its interval
    weight: np.ndarray


class Shape(NamedTuple):
    """The sizes of the parts."""

    channels: int
    warps: int  # the first channels
    units: int  # of the first layer; the second has half as many
    levels: Sequence[int]  # of each factor
    columns: int
    curved: Sequence[int]  # the columns that have polynomials
    is_network_on: bool = True
    has_mixture: bool = False

    @property
    def has_network(self) -> bool:
        return self.is_network_on and self.channels > 0

    def without_network(self) -> Self:
        return self._replace(is_network_on=False)


class Part(ABC):
    name: ClassVar[str]
    is_linear: ClassVar[bool] = False  # and so cheap enough to move with the tilt

    def __init__(self, shape: Shape, settings: Settings) -> None:
        self.shape, self.settings, self.prior = shape, settings, settings.prior

    @abstractmethod
    def declare(self, weights: WeightsBuilder) -> None:
        """Add its weights, with their prior."""

    def start(self, rows: Training, rng: np.random.Generator) -> dict[int, float]:
        """Starting values, by index, for those of its weights that should not start at random."""
        return {}

    @abstractmethod
    def record(self, own: Coordinates, features: Features) -> Any:
        """The named tuple that its kernels take."""

    @abstractmethod
    def dims(self) -> dict[str, tuple[str, ...]]:
        """Its stored variables, and their dimensions after the draw."""

    @abstractmethod
    def variables(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        """Their values, from its weights (draws, weights)."""

    @abstractmethod
    def add_terms(self, draws: Draws, chosen: np.ndarray, features: Features, surfaces: np.ndarray) -> None:
        """Add what varies with x in the chosen stored draws to `surfaces` (chosen, SURFACES, width)."""

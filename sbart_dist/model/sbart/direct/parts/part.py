"""What the description of a part must give."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from sbart_dist.model.sbart.direct.weights import WeightsBuilder
from sbart_dist.model.sbart.settings import Prior
from sbart_dist.sampler.direct.allocation import Features
from sbart_dist.sampler.direct.state import Coordinates

Draws = Mapping[str, np.ndarray]


class Shape(NamedTuple):
    """The sizes of the parts."""

    channels: int
    warps: int  # the first channels
    units: int  # of the first layer; the second has half as many
    levels: Sequence[int]  # of each factor
    columns: int
    is_network_on: bool = True

    @property
    def has_network(self) -> bool:
        return self.is_network_on and self.channels > 0

    def without_network(self) -> Self:
        return self._replace(is_network_on=False)


class Part(ABC):
    name: ClassVar[str]
    is_linear: ClassVar[bool] = False  # and so cheap enough to move with the tilt

    def __init__(self, shape: Shape, prior: Prior) -> None:
        self.shape, self.prior = shape, prior

    @abstractmethod
    def declare(self, weights: WeightsBuilder) -> None:
        """Add its weights, with their prior."""

    def start(self, own: Coordinates, rng: np.random.Generator) -> None:  # noqa: B027
        """Change the starting position, where the spread that it declared will not do."""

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

"""An intercept for each surface."""

from typing import NamedTuple

import numpy as np

from sbart_dist.sampler.direct.state import SURFACES, Coordinates, Surfaces
from sbart_dist.sampler.numerics.jit import kernel


class Intercepts(NamedTuple):
    own: Coordinates
    means: np.ndarray  # (SURFACES,), under the prior


@kernel
def forward(intercepts: Intercepts, surfaces: Surfaces, start: int, length: int) -> None:
    for surface in range(SURFACES):
        surfaces.intercepts[surface] = intercepts.means[surface] + intercepts.own.weights[surface]


@kernel
def backward(intercepts: Intercepts, by_surfaces: Surfaces, start: int, length: int) -> None:
    for surface in range(SURFACES):
        intercepts.own.by_weights[surface] += by_surfaces.intercepts[surface]

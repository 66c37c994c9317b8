"""An effect on the location for each level of a category."""

from typing import NamedTuple

import numpy as np

from sbart_dist.sampler.direct.state import LOCATION, Coordinates, Surfaces
from sbart_dist.sampler.numerics.jit import kernel


class Levels(NamedTuple):
    own: Coordinates
    codes: np.ndarray  # (factors, width): the place of each row's level among the weights, or -1


@kernel
def forward(levels: Levels, surfaces: Surfaces, start: int, length: int) -> None:
    for codes in levels.codes:
        for i in range(start, start + length):
            if codes[i] >= 0:
                surfaces.varying[LOCATION, i] += levels.own.weights[codes[i]]


@kernel
def backward(levels: Levels, by_surfaces: Surfaces, start: int, length: int) -> None:
    for codes in levels.codes:
        for i in range(start, start + length):
            if codes[i] >= 0:
                levels.own.by_weights[codes[i]] += by_surfaces.varying[LOCATION, i]

"""Starting values for a few of the network's sines, by matching pursuit among random waves.

A season, or an interaction with no lower-order terms, gives a smooth network no gradient to follow. Each chain searches
with its own random numbers, so chains that agree have found the same thing independently.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from sbart_dist.model.posterior import evenly_spaced

_ROWS, _CANDIDATES, _MOST_WAVES = 1000, 3000, 3
_HIGHEST_FREQUENCY = 60.0  # in one standardised input: about 33 cycles over a uniform one
_MOST_INTERACTING = 5
_RIDGE = 0.2


class Wave(NamedTuple):
    """amplitude * sin(inputs @ frequencies + phase)."""

    frequencies: np.ndarray
    phase: float
    amplitude: float


def find_waves(inputs: np.ndarray, y: np.ndarray, weight: np.ndarray, rng: np.random.Generator) -> list[Wave]:
    """Those that explain far more of what a smooth fit leaves than the best of so many would by chance."""
    rows = evenly_spaced(len(y), _ROWS)
    inputs, y, evidence = inputs[rows], y[rows], np.minimum(weight[rows], 1).sum()
    residual, frequencies = _smooth_residual(inputs, y).astype(np.float32), _candidates(inputs.shape[1], rng)
    angles = (frequencies @ inputs.T).astype(np.float32)
    pairs = np.stack([np.sin(angles), np.cos(angles)], axis=1)
    pairs -= pairs.mean(axis=-1, keepdims=True)
    gram = np.einsum("cai,cbi->cab", pairs, pairs) + 0.01 * len(y) * np.eye(2)
    least_share = -np.expm1(-4 * np.log(_CANDIDATES) / max(evidence, 1))
    waves: list[Wave] = []
    while len(waves) < _MOST_WAVES:
        products = (pairs.reshape(-1, len(y)) @ residual).reshape(-1, 2)
        fitted = np.linalg.solve(gram, products[..., None])[..., 0]
        best = np.argmax(explained := (fitted * products).sum(axis=1))
        if explained[best] <= least_share * (residual @ residual) + 1e-6:
            break
        sine, cosine = fitted[best]
        waves.append(Wave(frequencies[best], np.arctan2(cosine, sine), np.hypot(sine, cosine)))
        residual -= fitted[best] @ pairs[best]
    return waves


def _smooth_residual(inputs: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The leave-one-out errors of a kernel ridge regression. What that can fit, the network finds better unaided."""
    kernel = np.exp(-cdist(inputs, inputs, "sqeuclidean") / (2 * inputs.shape[1]))
    inverse = np.linalg.inv(kernel + _RIDGE * np.eye(len(y)))
    return inverse @ (y - y.mean()) / inverse.diagonal()


def _candidates(inputs: int, rng: np.random.Generator) -> np.ndarray:
    """Half are in one input. The others are in a few, with about half a cycle between the two values of a flag."""
    size = (_CANDIDATES, inputs)
    counts = np.where(rng.random(_CANDIDATES) < 0.5, 1, rng.integers(2, _MOST_INTERACTING + 1, _CANDIDATES))
    is_used = rng.random(size).argsort(axis=1) < counts[:, None]
    is_alone = is_used.sum(axis=1, keepdims=True) == 1
    sizes = np.where(is_alone, rng.uniform(0, _HIGHEST_FREQUENCY, size), rng.uniform(0.7, 2.2, size))
    return is_used * sizes * rng.choice([-1, 1], size)

"""A joint normal mixture, conditioned on x, is a mixture of normal regressions with weights that follow x."""

import math
from typing import NamedTuple

import numpy as np

from sbart_dist.sampler.numerics.jit import entry_point

_NEGLIGIBLE_LOG_WEIGHT = -25.0
_NEGLIGIBLE_SCORE = 8.0


class Mixtures(NamedTuple):
    weight: np.ndarray  # (draws, components), falling; zero where there is no component
    mean: np.ndarray  # (draws, components, d)
    whitener: np.ndarray  # (draws, components, d (d + 1) / 2)


@entry_point
def condition(mixtures: Mixtures, draw: int, x: np.ndarray) -> np.ndarray:
    """Log weight, mean and sd of y in each component, given x (d - 1, rows): shape (3, components, rows).

    y is the last coordinate, so the whitener's last row is its regression, and the rest give x's density.
    """
    columns, rows = x.shape
    components = 0
    for weight in mixtures.weight[draw]:
        components += weight > 0
    normals, score = np.empty((3, components, rows)), np.empty(rows)
    for component in range(components):
        centre, whitener = mixtures.mean[draw, component], mixtures.whitener[draw, component]
        log_weight = normals[0, component]
        log_weight[:] = math.log(mixtures.weight[draw, component])
        for i in range(columns + 1):
            start = i * (i + 1) // 2
            score[:] = 0.0
            for j in range(min(i + 1, columns)):
                slope, origin = whitener[start + j], centre[j]
                for row in range(rows):
                    score[row] += slope * (x[j, row] - origin)
            diagonal = whitener[start + i]
            log_diagonal = math.log(diagonal)
            for row in range(rows):
                if i < columns:
                    log_weight[row] += log_diagonal - score[row] * score[row] / 2
                else:
                    normals[1, component, row] = centre[i] - score[row] / diagonal
                    normals[2, component, row] = 1 / diagonal
    for row in range(rows):
        most, total = -np.inf, 0.0
        for component in range(components):
            most = max(most, normals[0, component, row])
        for component in range(components):
            total += math.exp(normals[0, component, row] - most)
        for component in range(components):
            normals[0, component, row] -= most + math.log(total)
    return normals


@entry_point
def add_densities(normals: np.ndarray, y: np.ndarray, cumulative: bool, out: np.ndarray) -> None:
    """Add each row's mixture density, or distribution function, at y (rows, points) to `out`."""
    for row in range(len(y)):
        for component in range(normals.shape[1]):
            if normals[0, component, row] < _NEGLIGIBLE_LOG_WEIGHT:
                continue
            weight = math.exp(normals[0, component, row])
            mean, precision = normals[1, component, row], 1 / normals[2, component, row]
            height = weight * precision / math.sqrt(2 * math.pi)
            for point in range(y.shape[1]):
                score = (y[row, point] - mean) * precision
                if abs(score) > _NEGLIGIBLE_SCORE:
                    out[row, point] += weight * (cumulative and score > 0)
                elif cumulative:
                    out[row, point] += weight * math.erfc(-score / math.sqrt(2)) / 2
                else:
                    out[row, point] += height * math.exp(-score * score / 2)

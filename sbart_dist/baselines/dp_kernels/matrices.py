"""Small dense matrices, in place. Plain loops compile far sooner than calls into LAPACK."""

import math

import numpy as np

from sbart_dist.sampler.numerics.jit import inlined, kernel


@kernel
def whiten(matrix: np.ndarray) -> float:
    """Replace A, given by its lower triangle, with the inverse of its Cholesky factor. Return log det A."""
    d = len(matrix)
    log_det = 0.0
    for i in range(d):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = math.sqrt(rest) if i == j else rest / matrix[j, j]
        log_det += 2 * math.log(matrix[i, i])
    for i in range(d):
        matrix[i, i] = 1 / matrix[i, i]
        for j in range(i):
            total = 0.0
            for k in range(j, i):
                total += matrix[i, k] * matrix[k, j]
            matrix[i, j] = -total * matrix[i, i]
            matrix[j, i] = 0.0
    return log_det


@kernel
def gram(lower: np.ndarray, out: np.ndarray) -> None:
    """out = W'W, for a lower triangular W."""
    d = len(lower)
    for i in range(d):
        for j in range(i + 1):
            total = 0.0
            for k in range(i, d):
                total += lower[k, i] * lower[k, j]
            out[i, j] = out[j, i] = total


@kernel
def draw_wishart_factor(matrix: np.ndarray, df: float, rng: np.random.Generator) -> None:
    """Replace A with a lower triangular W such that W'W ~ Wishart(df, inverse of A), after Bartlett."""
    whiten(matrix)
    d = len(matrix)
    for i in range(d - 1, -1, -1):
        diagonal = math.sqrt(2 * rng.standard_gamma((df - d + 1 + i) / 2))
        for j in range(i + 1):
            matrix[i, j] *= diagonal
        for k in range(i):
            noise = rng.standard_normal()
            for j in range(k + 1):
                matrix[i, j] += noise * matrix[k, j]


@inlined
def pull(precision: np.ndarray, point: np.ndarray, centre: np.ndarray, out: np.ndarray) -> float:
    """out = P (point - centre), for a symmetric P. Return the squared Mahalanobis distance."""
    d = len(point)
    for j in range(d):
        out[j] = 0.0
    for i in range(d):
        gap = point[i] - centre[i]
        for j in range(d):
            out[j] += precision[i, j] * gap
    distance = 0.0
    for j in range(d):
        distance += out[j] * (point[j] - centre[j])
    return distance


@kernel
def measure_all(
    whitener: np.ndarray, columns: np.ndarray, centre: np.ndarray, score: np.ndarray, out: np.ndarray
) -> None:
    """The squared Mahalanobis distance of every point of `columns` (d, rows). It vectorises over rows."""
    for row in range(len(out)):
        out[row] = 0.0
    for i in range(len(centre)):
        offset = 0.0
        for j in range(i + 1):
            offset -= whitener[i, j] * centre[j]
        for row in range(len(out)):
            score[row] = offset
        for j in range(i + 1):
            slope = whitener[i, j]
            for row in range(len(out)):
                score[row] += slope * columns[j, row]
        for row in range(len(out)):
            out[row] += score[row] * score[row]

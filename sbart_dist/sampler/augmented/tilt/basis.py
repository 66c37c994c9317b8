"""Sums over the points of one term of r, with its basis function B(y) = sqrt(2) cos(omega y + b)."""

import numpy as np

from sbart_dist.sampler.augmented.state import Points
from sbart_dist.sampler.forest.records import Tree
from sbart_dist.sampler.numerics.elementary import SQRT2, TURN, cos_turns
from sbart_dist.sampler.numerics.jit import kernel
from sbart_dist.sampler.numerics.lanes import WIDTH, load, repeat, store


@kernel
def collapse(points: Points, frequency: float, phase: float, collapsed: np.ndarray) -> None:
    """Each row's w = sum(lambda B^2) and u = sum(lambda B R), after which no tree move sees the points."""
    rate, offset = repeat(frequency / TURN), repeat(phase / TURN)
    for group in range(len(points.start) - 1):
        w, u = repeat(0.0), repeat(0.0)
        for slot in range(points.start[group], points.start[group + 1], WIDTH):
            cosine = cos_turns(load(points.position, slot) * rate + offset)
            weighted = cosine * load(points.precision, slot)
            w += weighted * cosine
            u += weighted * load(points.residual, slot)
        store(collapsed, (0, group * WIDTH), w * 2.0)
        store(collapsed, (1, group * WIDTH), u * SQRT2)


@kernel
def release_term(points: Points, tree: Tree, output: np.ndarray, collapsed: np.ndarray) -> None:
    """Add B(y) g(x) back to the residuals, and `collapse` them in the same pass."""
    rate, offset = repeat(tree.frequency / TURN), repeat(tree.phase / TURN)
    for group in range(len(points.start) - 1):
        amplitude, w, u = load(output, group * WIDTH) * SQRT2, repeat(0.0), repeat(0.0)
        for slot in range(points.start[group], points.start[group + 1], WIDTH):
            cosine = cos_turns(load(points.position, slot) * rate + offset)
            residual = load(points.residual, slot) + amplitude * cosine
            store(points.residual, slot, residual)
            weighted = cosine * load(points.precision, slot)
            w += weighted * cosine
            u += weighted * residual
        store(collapsed, (0, group * WIDTH), w * 2.0)
        store(collapsed, (1, group * WIDTH), u * SQRT2)


@kernel
def subtract_term(points: Points, tree: Tree, output: np.ndarray) -> None:
    """Take B(y) g(x) from the residuals."""
    rate, offset = repeat(tree.frequency / TURN), repeat(tree.phase / TURN)
    for group in range(len(points.start) - 1):
        amplitude = load(output, group * WIDTH) * SQRT2
        for slot in range(points.start[group], points.start[group + 1], WIDTH):
            cosine = cos_turns(load(points.position, slot) * rate + offset)
            store(points.residual, slot, load(points.residual, slot) - amplitude * cosine)

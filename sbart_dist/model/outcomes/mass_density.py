"""Showing probability that sits on a point, or on one narrow cell, as a density on a grid."""

from typing import NamedTuple

import numpy as np


class IntervalMass(NamedTuple):
    start: float
    stop: float
    mass: np.ndarray  # (..., rows, 1), spread evenly from start to stop


def density_on_grid(intervals: list[IntervalMass], grid: np.ndarray) -> np.ndarray | float:
    """Each point of the grid (rows, points) takes the mass that is nearest to it, so that trapezoids sum to it."""
    edges = np.hstack([grid[:, :1], (grid[:, 1:] + grid[:, :-1]) / 2, grid[:, -1:]])
    widths = np.maximum(np.diff(edges, axis=1), np.finfo(float).tiny)
    density: np.ndarray | float = 0.0
    for start, stop, mass in intervals:
        if stop > start:
            share = np.clip((edges - start) / (stop - start), 0, 1)
        else:
            share = (edges > start) * 1.0
            share[:, -1] = edges[:, -1] >= start
        density = density + mass * (np.diff(share, axis=1) / widths)
    return density

"""The quadratic B-splines that join the tilt's nodes.

They lie evenly over p = H(y | x), the base's distribution function, under which p is uniform. So each spline's mass is
a constant, the normaliser is a weighted sum of the nodes' heights, and the distribution function is piecewise cubic.
"""

import numpy as np
from scipy.special import ndtri

from sbart_dist.sampler.numerics.jit import inlined
from sbart_dist.sampler.numerics.lanes import Lanes, absolute, copysign, maximum

KNOTS = 32  # the tilt's nodes
CELLS = KNOTS - 2  # a place is CELLS * p. Spline k peaks at place k - 1/2, and reaches 3/2 to each side

MASSES = (np.r_[1 / 6, 5 / 6, np.ones(KNOTS - 4), 5 / 6, 1 / 6] / CELLS).astype(np.float32)
_CENTROIDS = np.r_[0.25, 0.65, np.arange(2, KNOTS // 2) - 0.5] / CELLS
SCORES = np.r_[ndtri(_CENTROIDS), -ndtri(_CENTROIDS)[::-1]].astype(np.float32)  # where r is evaluated


@inlined
def spline(place: Lanes, knot: int) -> tuple[Lanes, Lanes, Lanes]:
    """The spline's value, its derivative, and its integral from its peak."""
    offset = place - np.float32(knot - 0.5)
    outer = maximum(1.5 - absolute(offset), 0.0)
    inner = maximum(outer - 1.0, 0.0)
    outer_square, inner_square = outer * outer, 3.0 * inner * inner
    return (
        0.5 * (outer_square - inner_square),
        copysign(outer - 3.0 * inner, 0.0 - offset),
        copysign(0.5 - (outer * outer_square - inner * inner_square) * (1 / 6), offset),
    )

"""From y to its normal score u under the location-scale base.

The standardised residual e has Johnson's S_U distribution: e = (sinh(tail u + skew) - sinh(skew)) / (tail cosh(skew)).
It is normal as the tail weight goes to 0, and lognormal as the skew grows.
"""

import math
from typing import NamedTuple

from sbart_dist.sampler.numerics.elementary import log
from sbart_dist.sampler.numerics.jit import inlined
from sbart_dist.sampler.numerics.lanes import Lanes, absolute, copysign, maximum, minimum, sqrt

LEAST_TAIL = 0.01  # lighter tails are normal for all purposes, and would cost precision
_FAR = 1e18  # its square is still finite in single precision


class Warp(NamedTuple):
    tail: float
    skew: float
    cosh: float
    sinh: float


@inlined
def make_warp(tail: float, skew: float) -> Warp:
    return Warp(tail, skew, math.cosh(skew), math.sinh(skew))


@inlined
def normal_score(warp: Warp, residual: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """u, du/de, and the derivative of log(du/de)."""
    inner = minimum(maximum(residual * (warp.tail * warp.cosh) + warp.sinh, -_FAR), _FAR)
    root = sqrt(inner * inner + 1.0)
    score = (copysign(log(absolute(inner) + root), inner) - warp.skew) * (1.0 / warp.tail)
    slope = warp.cosh / root
    return score, slope, inner * slope * slope * (-warp.tail / warp.cosh)

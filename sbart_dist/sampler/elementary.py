"""Branch-free polynomials for the functions that libm would evaluate one number at a time.

The coefficients are minimax fits. Errors are about 1e-6: absolute for cos and log, relative for exp.
"""

import math

from sbart_dist.sampler.jit import inlined
from sbart_dist.sampler.lanes import Lanes, absolute, binary_exponent, maximum, minimum, power_of_two

TURN = 2 * math.pi
SQRT2 = math.sqrt(2)
_LOG2 = math.log(2)
_ROUNDER = 1.5 * 2**23  # single precision keeps no fraction beside this


@inlined
def _nearest_whole(x: Lanes) -> Lanes:
    return (x + _ROUNDER) - _ROUNDER


@inlined
def cos_turns(turns: Lanes) -> Lanes:
    """cos(2 pi turns)."""
    x = 0.25 - absolute(turns - _nearest_whole(turns))
    square = x * x
    return x * (6.28316404 + square * (-41.3371423 + square * (81.3407676 + square * -70.99342)))


@inlined
def rough_sin_turns(turns: Lanes) -> Lanes:
    """sin(2 pi turns) to within 0.01, which is enough to steer a proposal."""
    x = turns - _nearest_whole(turns)
    square = x * x
    return x * (6.18526543 + square * (-38.0664034 + square * 53.5205451))


@inlined
def exp(x: Lanes) -> Lanes:
    """exp(x), with x clipped to +-80."""
    x = minimum(maximum(x, -80.0), 80.0)
    whole = _nearest_whole(x * (1 / _LOG2))
    x -= whole * _LOG2
    series = 0.499991495 + x * (0.166676362 + x * (0.0418979303 + x * 0.00829031464))
    return (1.0 + x * (0.999999707 + x * series)) * power_of_two(whole)


@inlined
def log(x: Lanes) -> Lanes:
    """log(x) for x > 0, by the series for artanh."""
    whole = binary_exponent(x * SQRT2)
    mantissa = x * power_of_two(0.0 - whole)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    square = s * s
    return whole * _LOG2 + s * (2.0 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7))))


@inlined
def logistic(x: Lanes) -> Lanes:
    """1 / (1 + exp(-x)). It stays above 1e-9, since products of smaller weights go subnormal, and slow."""
    return 1.0 / (1.0 + exp(minimum(0.0 - x, 20.0)))

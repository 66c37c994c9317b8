"""Branch-free polynomials for the functions that libm would evaluate one number at a time.

The coefficients are minimax fits. Errors are about 1e-6: absolute for cos and log, relative for exp.
"""

import math

from sbart_dist.sampler.numerics.jit import inlined
from sbart_dist.sampler.numerics.lanes import (
    Lanes,
    absolute,
    binary_exponent,
    copysign,
    maximum,
    minimum,
    power_of_two,
)

TURN = 2 * math.pi
SQRT2 = math.sqrt(2)
_NORMAL_PEAK = 1 / math.sqrt(TURN)
_LOG2 = math.log(2)
_ROUNDER = 1.5 * 2**23  # single precision keeps no fraction beside this


@inlined
def _nearest_whole(x: Lanes) -> Lanes:
    return (x + _ROUNDER) - _ROUNDER


@inlined
def cell_of(place: Lanes, cells: int) -> tuple[Lanes, Lanes]:
    """The cell of a table that holds `place`, and how far into it that lies."""
    place = minimum(maximum(place, 0.0), cells)
    cell = minimum(_nearest_whole(place - 0.5), cells - 1)
    return cell, place - cell


@inlined
def _sin_within_a_quarter(turns: Lanes) -> Lanes:
    square = turns * turns
    return turns * (6.28316404 + square * (-41.3371423 + square * (81.3407676 + square * -70.99342)))


@inlined
def cos_turns(turns: Lanes) -> Lanes:
    """cos(2 pi turns)."""
    return _sin_within_a_quarter(0.25 - absolute(turns - _nearest_whole(turns)))


@inlined
def sin_and_cos_turns(turns: Lanes) -> tuple[Lanes, Lanes]:
    part = turns - _nearest_whole(turns)
    to_peak = 0.25 - absolute(part)
    return _sin_within_a_quarter(copysign(0.25 - absolute(to_peak), part)), _sin_within_a_quarter(to_peak)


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
def logistic(x: Lanes, sharpness: float) -> Lanes:
    """1 / (1 + exp(-sharpness x)). It stays above 1e-9, since products of smaller weights go subnormal, and slow."""
    power = minimum(maximum(x * (-sharpness / _LOG2), -30.0), 30.0)
    whole = _nearest_whole(power)
    f = power - whole
    series = 1.0 + f * (0.693124193 + f * (0.240240986 + f * (0.0559064247 + f * 0.00958285303)))
    return 1.0 / (1.0 + series * power_of_two(whole))


@inlined
def normal_cdf(x: Lanes) -> tuple[Lanes, Lanes]:
    """Phi(x), with a small relative error down to x = -11, and its derivative."""
    bell = exp(maximum(-0.5 * x * x, -64.0))
    t = 1.0 / (1.0 + 0.3 * absolute(x))
    series = 0.0144496399 + t * (0.16816823 + t * (-0.0405026605 + t * -0.0110368326))
    tail = bell * t * (0.119952945 + t * (0.115586548 + t * (0.133380434 + t * series)))
    side = copysign(0.5, x)
    return (side + 0.5) - 2.0 * side * tail, bell * _NORMAL_PEAK

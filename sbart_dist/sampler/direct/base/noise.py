"""From a row's four surfaces to its base density, and from y to its normal score u under that density.

y = location + scale e, and e has Johnson's S_U distribution:
e = (sinh(tail u + skew) - sinh(skew)) / (tail cosh(skew)).
"""

from typing import NamedTuple

import numpy as np

from sbart_dist.sampler.direct.state import LOCATION, SCALE, SKEW, TAIL
from sbart_dist.sampler.numerics.elementary import exp, log
from sbart_dist.sampler.numerics.jit import inlined
from sbart_dist.sampler.numerics.lanes import Lanes, absolute, copysign, load, maximum, minimum, sqrt
from sbart_dist.sampler.numerics.warp import LEAST_TAIL

# How far x can move the log scale, skew and log tail. Without limits a few rows get spikes, which no step size suits.
REACH = (np.inf, 3.0, 2.0, 2.0)
_FAR = 1e9


class Noise(NamedTuple):
    location: Lanes
    log_scale: Lanes
    inverse_scale: Lanes
    skew: Lanes
    cosh: Lanes
    sinh: Lanes
    tail: Lanes
    inverse_tail: Lanes
    limiting: tuple[
        Lanes, Lanes, Lanes
    ]  # the derivatives of the log scale, skew and log tail in their surfaces


class Score(NamedTuple):
    u: Lanes
    residual: Lanes  # e
    slope: Lanes  # du/de
    bend: Lanes  # the derivative of log(du/de)


@inlined
def noise_at(surfaces: np.ndarray, i: int, intercepts: np.ndarray) -> Noise:
    """`surfaces` holds the parts that vary with x. The last is the log of the tail weight above its least."""
    log_scale, by_scale = _limit(load(surfaces, (SCALE, i)), REACH[SCALE])
    skew, by_skew = _limit(load(surfaces, (SKEW, i)), REACH[SKEW])
    log_tail, by_tail = _limit(load(surfaces, (TAIL, i)), REACH[TAIL])
    log_scale, skew = log_scale + intercepts[SCALE], skew + intercepts[SKEW]
    tail = LEAST_TAIL + exp(log_tail + intercepts[TAIL])
    growth = exp(skew)
    decay = 1.0 / growth
    return Noise(
        load(surfaces, (LOCATION, i)) + intercepts[LOCATION],
        log_scale,
        exp(0.0 - log_scale),
        skew,
        0.5 * (growth + decay),
        0.5 * (growth - decay),
        tail,
        1.0 / tail,
        (by_scale, by_skew, by_tail),
    )


@inlined
def score_of(noise: Noise, y: Lanes) -> Score:
    residual = minimum(maximum((y - noise.location) * noise.inverse_scale, -_FAR), _FAR)
    inner = residual * (noise.tail * noise.cosh) + noise.sinh
    root = sqrt(inner * inner + 1.0)
    u = (copysign(log(absolute(inner) + root), inner) - noise.skew) * noise.inverse_tail
    shrink = 1.0 / root
    slope = noise.cosh * shrink
    return Score(u, residual, slope, 0.0 - inner * shrink * slope * noise.tail)


@inlined
def back_through_score(noise: Noise, score: Score, by_u: Lanes, by_log_slope: Lanes) -> tuple[Lanes, ...]:
    """The derivatives in the location, log scale, skew and log tail, from those in u and in log(du/dy)."""
    by_residual = by_u * score.slope + by_log_slope * score.bend
    stretch, tanh = by_residual * score.residual, noise.sinh / noise.cosh
    return (
        0.0 - by_residual * noise.inverse_scale,
        0.0 - stretch - by_log_slope,
        (stretch + by_log_slope) * tanh + (by_residual - by_u) * noise.inverse_tail,
        (stretch - by_u * score.u) * (1.0 - LEAST_TAIL * noise.inverse_tail),
    )


@inlined
def _limit(x: Lanes, reach: float) -> tuple[Lanes, Lanes]:
    """x bent to stay within the reach, and the derivative."""
    shrink = 1.0 / sqrt(1.0 + x * x * (1.0 / (reach * reach)))
    return x * shrink, shrink * shrink * shrink

"""A random generator whose whole state is one record: xoshiro256++, with normals made a batch at a time."""

import math
from typing import Any, TypeAlias

import numpy as np

from sbart_dist.sampler.numerics.elementary import cos_turns, log
from sbart_dist.sampler.numerics.jit import inlined, kernel
from sbart_dist.sampler.numerics.lanes import WIDTH, load, sqrt, store

_BATCH = 16 * WIDTH
RANDOM = np.dtype([("bits", "u8", 4), ("normals", "f4", _BATCH), ("normals_left", "i8")])
Random: TypeAlias = Any  # a RANDOM record


def seeded(seed: int) -> Random:
    rng = np.zeros(1, RANDOM)[0]
    rng["bits"] = np.random.SeedSequence(seed).generate_state(4, np.uint64)
    return rng


@inlined
def _rotate(bits: Any, by: int) -> Any:
    return (bits << np.uint64(by)) | (bits >> np.uint64(64 - by))


@kernel
def uniform(rng: Random) -> float:
    """Uniform on (0, 1), never either end."""
    a, b, c, d = rng.bits[0], rng.bits[1], rng.bits[2], rng.bits[3]
    result = _rotate(a + d, 23) + a
    c ^= a
    d ^= b
    rng.bits[0], rng.bits[1] = a ^ d, b ^ c
    rng.bits[2], rng.bits[3] = c ^ (b << np.uint64(17)), _rotate(d, 45)
    return float((np.int64(result >> np.uint64(12)) + 0.5) * 2.0**-52)


@kernel
def below(rng: Random, count: int) -> int:
    return int(uniform(rng) * count)


@kernel
def accepts(rng: Random, log_ratio: float) -> bool:
    """The Metropolis-Hastings decision. NaN is refused."""
    return log_ratio >= 0.0 or math.log(uniform(rng)) < log_ratio


@kernel
def _refill_normals(rng: Random) -> None:
    """Box and Muller's transform."""
    for i in range(_BATCH):
        rng.normals[i] = uniform(rng)
    for i in range(0, _BATCH, 2 * WIDTH):
        radius = sqrt(-2.0 * log(load(rng.normals, i)))
        angle = load(rng.normals, i + WIDTH)
        store(rng.normals, i, radius * cos_turns(angle))
        store(rng.normals, i + WIDTH, radius * cos_turns(angle - 0.25))
    rng.normals_left = _BATCH


@inlined
def normal(rng: Random) -> float:
    if rng.normals_left == 0:
        _refill_normals(rng)
    rng.normals_left -= 1
    return np.float64(rng.normals[rng.normals_left])


@inlined
def random_step(rng: Random, least: float, most: float) -> float:
    """A symmetric step whose scale is itself random, so that no move needs tuning."""
    return normal(rng) * least * math.exp(math.log(most / least) * uniform(rng))


@kernel
def log_gamma(rng: Random, shape: float) -> float:
    """The log of a Gamma(shape, 1) draw, by Marsaglia and Tsang's method. Small shapes underflow unlogged."""
    boost = 0.0
    if shape < 1.0:
        boost = math.log(uniform(rng)) / shape
        shape += 1.0
    mode = shape - 1.0 / 3.0
    while True:
        z = normal(rng)
        root = 1.0 + z / math.sqrt(9.0 * mode)
        if root > 0.0:
            cube = root * root * root
            if math.log(uniform(rng)) < 0.5 * z * z + mode * (1.0 - cube + math.log(cube)):
                return math.log(mode * cube) + boost


@kernel
def gamma(rng: Random, shape: float, rate: float) -> float:
    return math.exp(log_gamma(rng, shape)) / rate

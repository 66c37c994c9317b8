"""Links, as Gaussian observations of r: each point gets a latent Z with mean r and precision lambda.

Probit and Student t use Albert and Chib's truncated Z. Logit uses Polya-Gamma precisions, with Z = +-1 / (2 lambda).
"""

import math

from sbart_dist.sampler.augmented.state import LOGIT, PROBIT, STUDENT
from sbart_dist.sampler.forest.records import Model
from sbart_dist.sampler.numerics.jit import inlined, kernel
from sbart_dist.sampler.numerics.rng import Random, gamma, normal, uniform

_PG_SPLIT = 0.64  # where Devroye's two series for the Polya-Gamma density meet
_LEAST_PRECISION = 1e-30  # for tiny degrees of freedom, whose draws would leave single precision


@inlined
def try_proposal(rng: Random, model: Model, r: float) -> tuple[float, float]:
    """(Z, lambda) for a proposed point. It is rejected when Z < 0, and only then are they used."""
    if model.link == PROBIT:
        return r + normal(rng), 1.0
    return _try_mixture(rng, model, r)


@kernel
def _try_mixture(rng: Random, model: Model, r: float) -> tuple[float, float]:
    if model.link == STUDENT:
        precision = max(gamma(rng, model.link_df / 2, model.link_df / 2), _LEAST_PRECISION)
        return r + normal(rng) / math.sqrt(precision), precision
    if model.link != LOGIT:
        raise ValueError("the sampler has no latent variable for this link")
    if uniform(rng) * (1.0 + math.exp(-r)) < 1.0:
        return 1.0, 1.0
    precision = polya_gamma(rng, r)
    return -0.5 / precision, precision


@kernel
def accepted_latent(rng: Random, model: Model, r: float) -> tuple[float, float]:
    """(Z, lambda) for an observed point."""
    if model.link == LOGIT:
        precision = polya_gamma(rng, r)
        return 0.5 / precision, precision
    if model.link != PROBIT and model.link != STUDENT:
        raise ValueError("the sampler has no latent variable for this link")
    df = model.link_df
    if r > -0.5 or (model.link == STUDENT and df <= 2.0):
        while True:
            latent, precision = try_proposal(rng, model, r)
            if not latent < 0.0:
                return latent, precision
    while True:
        # Marsaglia's tail method: propose the noise e > -r in proportion to e times its density.
        if model.link == PROBIT:
            noise = math.sqrt(r * r - 2.0 * math.log(uniform(rng)))
        else:
            noise = math.sqrt((df + r * r) * uniform(rng) ** (-2.0 / (df - 1.0)) - df)
        if not uniform(rng) * noise > -r:
            return r + noise, 1.0 if model.link == PROBIT else gamma(rng, (df + 1) / 2, (df + noise**2) / 2)


@kernel
def polya_gamma(rng: Random, r: float) -> float:
    """A PG(1, r) draw, by the alternating series method of Polson, Scott and Windle (2013)."""
    z = abs(r) / 2 if abs(r) < 80.0 else 40.0
    rate = math.pi**2 / 8 + z * z / 2
    root = math.sqrt(2 * _PG_SPLIT)
    right = math.pi / (2 * rate) * math.exp(-rate * _PG_SPLIT)
    left = math.exp(-z) * math.erfc((1 - _PG_SPLIT * z) / root)
    left += math.exp(z) * math.erfc((1 + _PG_SPLIT * z) / root)
    while True:
        if uniform(rng) * (left + right) < right:
            x = _PG_SPLIT - math.log(uniform(rng)) / rate
        else:
            x = _short_inverse_gaussian(rng, z)
        decay = math.pi**2 * x / 2 if x > _PG_SPLIT else 2 / x
        threshold, bound, n = uniform(rng), 1.0, 1
        while True:
            bound -= (2 * n + 1) * math.exp(-n * (n + 1) * decay)
            if threshold <= bound:
                return x / 4
            bound += (2 * n + 3) * math.exp(-(n + 1) * (n + 2) * decay)
            if threshold > bound:
                break
            n += 2


@inlined
def _short_inverse_gaussian(rng: Random, z: float) -> float:
    """Inverse Gaussian with mean 1 / z and shape 1, given that it is below the split."""
    while True:
        square = normal(rng) ** 2
        if z * _PG_SPLIT < 1.0:
            if square * _PG_SPLIT > 1.0 and uniform(rng) < math.exp(-z * z / (2 * square)):
                return 1 / square
        else:
            half = square / (2 * z)
            ratio = 1 + half + math.sqrt(half * (2 + half))
            x = 1 / (z * ratio) if uniform(rng) * (1 + ratio) < ratio else ratio / z
            if x < _PG_SPLIT:
                return x

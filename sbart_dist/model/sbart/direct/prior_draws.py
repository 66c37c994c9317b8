"""Draws of the default model from its prior, in numpy that shares no code with the kernels."""

import numpy as np
from scipy.interpolate import BSpline
from scipy.special import ndtr, softmax

from sbart_dist.model.sbart.direct.chain import DirectChain
from sbart_dist.model.sbart.direct.parts.intercepts import intercept_means
from sbart_dist.model.sbart.direct.parts.mixture import PRIOR_MEANS
from sbart_dist.model.sbart.prior_tilts import draw_basis, draw_by_rejection, draw_forest, tree_outputs
from sbart_dist.model.sbart.priors import exclusion_weight, log_link
from sbart_dist.model.sbart.settings import Settings
from sbart_dist.sampler.direct import state as s
from sbart_dist.sampler.direct.allocation import Features
from sbart_dist.sampler.direct.base.mixture import LEAST_SD, NORMAL_SHARE
from sbart_dist.sampler.direct.base.network import WAVES
from sbart_dist.sampler.direct.base.noise import REACH
from sbart_dist.sampler.direct.tilt.splines import CELLS, KNOTS, SCORES
from sbart_dist.sampler.numerics.warp import LEAST_TAIL

_SPLINES = BSpline(np.arange(-2, CELLS + 3) / CELLS, np.eye(KNOTS), 2)


def draw_with_outcomes(
    settings: Settings, chain: DirectChain, draws: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Parameter records; y (draws, rows), NaN where the penalty stopped a loop; and the weights' coordinates."""
    parameters, features = np.repeat(chain.engine.parameters, draws), chain.problem.features
    trees, scalars = parameters["trees"], parameters["scalars"]
    draw_forest(
        settings, trees, parameters["forest"], parameters["cumulative_share"], chain.problem.predictor_of, rng
    )
    draw_basis(settings, trees, scalars, rng)
    coordinates, parameters["weights"] = _draw_weights(settings, chain, draws, rng)

    _centre(chain, parameters["weights"])
    location, log_scale, skew, log_tail = surfaces(settings, chain, parameters["weights"])
    waves = np.sqrt(2) * np.cos(trees["frequency"][..., None] * SCORES + trees["phase"][..., None])
    r = scalars["gamma"][:, None, None] + tree_outputs(trees, features.unit).transpose(0, 2, 1) @ waves
    heights = np.exp(log_link(settings, r))
    means, sds, shares = _components(chain, parameters["weights"])

    def propose(draw: np.ndarray, row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        component = (shares[draw, :-1].cumsum(axis=1) < rng.random((len(draw), 1))).sum(axis=1)
        score = rng.normal(means[draw, component], sds[draw, component])
        level = (shares[draw] * ndtr((score[:, None] - means[draw]) / sds[draw])).sum(axis=1)
        k, tail = skew[draw, row], LEAST_TAIL + np.exp(log_tail[draw, row])
        residual = (np.sinh(tail * score + k) - np.sinh(k)) / (tail * np.cosh(k))
        chance = (_SPLINES(level) * heights[draw, row]).sum(axis=1)
        return location[draw, row] + np.exp(log_scale[draw, row]) * residual, np.log(chance + 1e-300)

    return parameters, draw_by_rejection(settings, location.shape, propose, rng), coordinates


def surfaces(settings: Settings, chain: DirectChain, weights: np.ndarray) -> np.ndarray:
    """The location, log scale, skew and log tail weight at the chain's rows: (surfaces, draws, rows)."""
    places, features = chain.engine.base.weights.places, chain.problem.features
    result = _offsets(places, features, weights)
    slopes = weights[:, places["slopes"]].reshape(len(weights), s.SLOPED, chain.shape.columns)
    result[:, : s.SLOPED] += slopes @ features.linear.T
    curves = weights[:, places["curves"]]
    result[:, s.LOCATION] += curves @ features.polynomials[:, : curves.shape[1]].T
    result /= np.hypot(1, result / np.reshape(REACH, (-1, 1)))
    intercepts = weights[:, places["intercepts"]] + intercept_means(settings.prior)
    return (result + intercepts[..., None]).transpose(1, 0, 2)


def _draw_weights(
    settings: Settings, chain: DirectChain, draws: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    prior = chain.engine.base.weights
    coordinates = rng.normal(size=(draws, len(prior.unit_sd)))
    for block in ("location_slopes", "scale_slopes", "curves"):
        sparse = coordinates[:, prior.places[block]]
        sparse *= rng.random(sparse.shape) < rng.beta(
            1, exclusion_weight(settings, sparse.shape[1]), (draws, 1)
        )
    weights = coordinates * prior.unit_sd
    for group in prior.groups:
        scales = coordinates[:, group["scale"]]
        factor = np.exp(np.minimum(scales, scales * group["upper"]) @ group["sd"])
        weights[:, group["start"] : group["stop"]] *= factor[:, None]
    return coordinates, weights


def _components(chain: DirectChain, weights: np.ndarray) -> np.ndarray:
    """The means, sds and shares of the score's mixture: (3, draws, components). The last is the standard normal."""
    normal = np.tile(np.reshape([0.0, 1.0, 1.0], (3, 1, 1)), (1, len(weights), 1))
    if not chain.shape.has_mixture:
        return normal
    own = (
        weights[:, chain.engine.base.weights.places["mixture"]].reshape(-1, *PRIOR_MEANS.shape) + PRIOR_MEANS
    )
    normal[2] = NORMAL_SHARE
    learned = [own[:, 0], LEAST_SD + np.exp(own[:, 1]), softmax(own[:, 2], axis=1) * (1 - NORMAL_SHARE)]
    return np.concatenate([learned, normal], axis=-1)


def _centre(chain: DirectChain, weights: np.ndarray) -> None:
    places, problem = chain.engine.base.weights.places, chain.engine.problem.subset(slice(s.TILE))
    if chain.shape.has_network:
        offsets = _offsets(places, problem.features, weights)
        weights[:, places["centres"]] = -np.average(offsets, axis=-1, weights=problem.weight)


def _offsets(places: dict[str, slice], features: Features, weights: np.ndarray) -> np.ndarray:
    result = _network_outputs(places, features, weights)
    result[:, s.LOCATION] += weights[:, places["effects"]][:, features.levels].sum(axis=-1)
    return result


def _network_outputs(places: dict[str, slice], features: Features, weights: np.ndarray) -> np.ndarray:
    """(draws, surfaces, rows)."""
    draws, rows = len(weights), len(features.unit)
    if "first" not in places:
        return np.zeros((draws, s.SURFACES, rows))

    def block(name: str, *shape: int) -> np.ndarray:
        return weights[:, places[name]].reshape(draws, *shape).astype(np.float64)

    first_bias, second_bias = block("first_bias", 1, -1), block("second_bias", 1, -1)
    to_first, warps = block("first", -1, first_bias.shape[-1]), features.cosines.shape[1]
    inputs = np.zeros((draws, rows, to_first.shape[1]))
    inputs[..., : features.inputs.shape[1]] = features.inputs
    cosines = np.cos(np.arccos(features.cosines)[..., None] * np.arange(1, WAVES + 1))
    inputs[..., :warps] += np.einsum("rjk,djk->drj", cosines, block("warps", warps, WAVES))
    first = 1.4 * np.sin(inputs @ to_first + first_bias)
    x = first @ block("second", -1, second_bias.shape[-1]) + second_bias
    units = np.concatenate([inputs, first, 0.8 * x * (1 + x / np.hypot(x, 0.5)) - 0.48], axis=-1)
    return block("output", s.SURFACES, -1) @ units.transpose(0, 2, 1) + block("centres", s.SURFACES, 1)

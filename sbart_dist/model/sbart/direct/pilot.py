"""Decides from the training data whether the base has its network.

With one or two predictors at work the tilt can describe a bend in the mean by itself. Where y has several modes it does
so better than the network, and with both free the estimates are worse. So short runs of each part alone choose.
"""

from typing import NamedTuple

import numpy as np

from sbart_dist.model.posterior import evenly_spaced
from sbart_dist.model.sbart.direct.engine import DirectEngine, Problem
from sbart_dist.model.sbart.direct.weights import Shape
from sbart_dist.model.sbart.settings import Settings
from sbart_dist.sampler.direct.state import SLOPED

_ROWS = 1500
_WARMUP, _KEPT = 160, 60
_FEW_PREDICTORS = 2
# Gains in log likelihood that the network must make over the slopes: in all, and the least and most for a row.
_LEAST_TOTAL_GAIN, _LEAST_GAINS = 100.0, (0.02, 0.2)
_MOST_GAIN = 0.55  # that of a bend of 1.4 times the noise's sd, which is more than the tilt describes well
_MARGIN = (
    0.05  # for a row, by which the tilt must beat the network; with one predictor, it may trail by as much
)
_ALONE = 0.9  # such a predictor's share of the splits


class _Trial(NamedTuple):
    fit: float  # the posterior mean log likelihood of a row, up to a constant
    sloped: set[int]  # the predictors that mostly have a slope
    split_shares: np.ndarray


def choose_network(settings: Settings, problem: Problem, shape: Shape) -> tuple[bool, list[str]]:
    """Whether to use the network, and a note on the choice. Neither a seed nor the chains' length enters into it."""
    if settings.network != "auto" or not shape.channels:
        return bool(settings.network and shape.channels), []
    least_gain = np.clip(_LEAST_TOTAL_GAIN / problem.weight.sum(), *_LEAST_GAINS)
    sample = problem.subset(evenly_spaced(len(problem.ends), _ROWS))
    linear = _try(settings, sample, shape.without_network())
    if len(linear.sloped) > _FEW_PREDICTORS:
        return True, ["Several predictors matter, so the base model's network is on."]
    network = _try(settings, sample, shape)
    if network.fit - linear.fit < least_gain:
        return False, ["The mean and spread of y are nearly linear, so the base model's network is off."]
    if network.fit - linear.fit < _MOST_GAIN and _tilt_suffices(settings, sample, shape, network.fit):
        return False, [
            "The tilt describes the few predictors that matter, so the base model's network is off."
        ]
    return True, ["The mean or spread of y is far from linear, so the base model's network is on."]


def _tilt_suffices(settings: Settings, problem: Problem, shape: Shape, network_fit: float) -> bool:
    tilt = _try(settings, problem, shape.without_network(), is_tilted=True)
    is_alone = tilt.split_shares.max() > _ALONE and tilt.sloped <= {int(tilt.split_shares.argmax())}
    return tilt.fit - network_fit > (-_MARGIN if is_alone else _MARGIN)


def _try(settings: Settings, problem: Problem, shape: Shape, is_tilted: bool = False) -> _Trial:
    iterations = _WARMUP + _KEPT * (2 if is_tilted else 1)
    own = settings if is_tilted else settings.model_copy(update={"n_trees": 1, "link": "probit"})
    engine = DirectEngine(own, problem, shape, _WARMUP, seed=0)
    if not is_tilted:
        engine.state.model["tilt_from"] = iterations
    kept, stats = engine.iterate(np.arange(iterations) >= iterations - _KEPT)
    slopes = kept["weights"][:, engine.state.network.layout["slopes"] :][:, : SLOPED * shape.columns]
    is_in = (slopes != 0).mean(axis=0).reshape(SLOPED, -1).max(axis=0) > 0.8
    cumulative = kept["cumulative_share"]
    return _Trial(
        float(stats["log_likelihood"][-_KEPT:].mean() / problem.weight.sum()),
        set(problem.predictor_of[is_in].tolist()),
        (np.diff(cumulative, prepend=0) / cumulative[:, -1:]).mean(axis=0),
    )

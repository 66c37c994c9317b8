"""Decides from the training data whether the base has its network.

A mild bend in the mean can be described by the network or by the tilt. Where y has several modes the tilt does it
better, and with both free the estimates are worse. So the network is used only where it fits much better than slopes.
"""

import numpy as np

from sbart_dist.model.posterior import evenly_spaced
from sbart_dist.model.sbart.direct.engine import DirectEngine, Problem
from sbart_dist.model.sbart.direct.weights import Shape
from sbart_dist.model.sbart.settings import Settings

_ROWS = 1500
_ITERATIONS = 160
# Gains in log likelihood: in all, and the least and most that are asked of a row.
_LEAST_TOTAL_GAIN = 100.0
_LEAST_GAINS = (0.02, 0.2)
_ON = "The mean or spread of y is far from linear, so the base model's network is on."
_OFF = "The mean and spread of y are nearly linear, so the base model's network is off."


def choose_network(settings: Settings, problem: Problem, shape: Shape) -> tuple[bool, list[str]]:
    """Whether to use the network, and a note on the choice. Neither a seed nor the chains' length enters into it."""
    if settings.network != "auto" or not shape.channels:
        return bool(settings.network and shape.channels), []
    sample = problem.subset(evenly_spaced(len(problem.ends), _ROWS))
    gain = _base_fit(settings, sample, shape) - _base_fit(settings, sample, shape.without_network())
    is_on = bool(gain > np.clip(_LEAST_TOTAL_GAIN / problem.weight.sum(), *_LEAST_GAINS))
    return is_on, [_ON if is_on else _OFF]


def _base_fit(settings: Settings, problem: Problem, shape: Shape) -> float:
    """The base's posterior mean log likelihood for a row, up to a constant, with no tilt."""
    untilted = settings.model_copy(update={"n_trees": 1, "link": "probit"})
    engine = DirectEngine(untilted, problem, shape, warmup=_ITERATIONS, seed=0)
    engine.state.model["tilt_from"] = _ITERATIONS
    stats = engine.iterate(np.zeros(_ITERATIONS, bool))[1]
    return float(stats["log_likelihood"][-_ITERATIONS // 3 :].mean() / problem.weight.sum())

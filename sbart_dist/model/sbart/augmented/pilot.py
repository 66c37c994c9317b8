"""Decides from the training data whether the base model's forests are flexible or switched off.

A mild bend in the mean can be described by the base's forests or by the tilt. With both free, chains settle on
different descriptions, and the estimates are worse. So the forests are flexible only where the tilt would struggle:
where they fit much better than a linear term. Otherwise they are scaled down to nothing.
"""

import numpy as np

from sbart_dist.model.interface import Schedule
from sbart_dist.model.posterior import evenly_spaced
from sbart_dist.model.sbart.augmented.engine import AugmentedEngine, Problem
from sbart_dist.model.sbart.augmented.priors import OFF
from sbart_dist.model.sbart.settings import Settings

_ROWS = 1500
_MOST_FORMAT_1_ITERATIONS = 400
_BLOCK = 10
# Gains in log likelihood. Per row, the lower limit is the pilot's own overfitting, and the upper one is the gain from a
# bend of 0.7 times the noise's sd, past which the tilt needs many rejected points.
_LEAST_TOTAL_GAIN = 100.0
_LEAST_GAINS = (0.04, 0.2)


def choose_base_prior(settings: Settings, problem: Problem, schedule: Schedule) -> tuple[Settings, list[str]]:
    """The settings with the forests' scales filled in, and a note on the choice. No seed enters into it.

    Nor does the schedule, unless `pilot_iterations` is None: a study begun in format 1 keeps its model that way.
    """
    prior = settings.prior
    if settings.base != "location_scale" or prior.location_sigma_mu_scale or prior.scale_sigma_mu_scale:
        return settings, []
    rows = evenly_spaced(len(problem.y), _ROWS)
    sample = Problem(problem.y[rows], problem.unit[rows], problem.standard[rows], problem.predictor_of)
    iterations = settings.pilot_iterations or int(
        np.clip(schedule.warmup, 2 * _BLOCK, _MOST_FORMAT_1_ITERATIONS)
    )
    linear = _with_scales(settings, OFF)
    gain = _base_fit(settings, sample, iterations) - _base_fit(linear, sample, iterations)
    if gain > np.clip(_LEAST_TOTAL_GAIN / len(problem.y), *_LEAST_GAINS):
        return settings, [
            "The mean or spread of y is far from linear, so the base model's forests are flexible."
        ]
    return linear, ["The mean and spread of y are nearly linear, so the base model's forests are off."]


def _with_scales(settings: Settings, scale: float) -> Settings:
    prior = settings.prior.model_copy(
        update={"location_sigma_mu_scale": scale, "scale_sigma_mu_scale": scale}
    )
    return settings.model_copy(update={"prior": prior})


def _base_fit(settings: Settings, problem: Problem, iterations: int) -> float:
    """The base model's posterior mean log likelihood per row, with no tilt."""
    untilted = settings.model_copy(update={"n_trees": 1, "link": "probit", "max_points": None})
    engine = AugmentedEngine(untilted, problem, Schedule(warmup=iterations), seed=0)
    engine.state.model["tilt_from"], engine.state.model["scale_from"] = iterations, iterations // 10
    engine.iterate(np.zeros(iterations // 2, bool))
    fits = []
    for _ in range(iterations // 2 // _BLOCK):
        engine.iterate(np.zeros(_BLOCK, bool))
        fits.append(engine.state.expansion.log_likelihood[0])
    return float(np.mean(fits)) / len(problem.y)

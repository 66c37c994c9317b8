"""Parts of the base model's prior that come from a short run on the training data, with no tilt. No seed enters."""

from typing import NamedTuple

import numpy as np

from sbart_dist.model.interface import Schedule
from sbart_dist.model.posterior import evenly_spaced
from sbart_dist.model.sbart.augmented.engine import AugmentedEngine, Problem
from sbart_dist.model.sbart.augmented.priors import OFF
from sbart_dist.model.sbart.settings import Settings
from sbart_dist.sampler.augmented.state import SCALE

_ROWS = 1500
_MOST_FORMAT_1_ITERATIONS = 400
_BLOCK = 10
# Gains in log likelihood. Per row, the lower limit is the pilot's own overfitting, and the upper one is the gain from a
# bend of 0.7 times the noise's sd, past which the tilt needs many rejected points.
_LEAST_TOTAL_GAIN = 100.0
_LEAST_GAINS = (0.04, 0.2)


class _BaseFit(NamedTuple):
    log_likelihood: float  # the posterior mean, per row
    log_sigma: float  # the posterior mean
    parameters: np.ndarray  # the last draw, whose first tree is the idle tilt's


def choose_base_prior(settings: Settings, problem: Problem, schedule: Schedule) -> tuple[Settings, list[str]]:
    """The settings with the forests of `location_scale` on or off, and a note on the choice.

    A mild bend in the mean can be described by those forests or by the tilt. With both free, chains settle on different
    descriptions, and the estimates are worse. So the forests are on only where they fit much better than slopes do.
    """
    prior = settings.prior
    if settings.base != "location_scale" or prior.location_sigma_mu_scale or prior.scale_sigma_mu_scale:
        return settings, []
    linear = _with_prior(settings, location_sigma_mu_scale=OFF, scale_sigma_mu_scale=OFF)
    with_forests, without = (_fit_base(each, problem, schedule).log_likelihood for each in (settings, linear))
    if with_forests - without > np.clip(_LEAST_TOTAL_GAIN / len(problem.y), *_LEAST_GAINS):
        return settings, [
            "The mean or spread of y is far from linear, so the base model's forests are flexible."
        ]
    return linear, ["The mean and spread of y are nearly linear, so the base model's forests are off."]


def calibrated_engine(
    settings: Settings, problem: Problem, schedule: Schedule, seed: int
) -> tuple[AugmentedEngine, str]:
    """An engine whose prior on log sigma is centred on its value with no tilt, and a note that says so.

    A wide base under a strong tilt fits about as well as a base that follows the data, and a chain takes thousands of
    iterations to pass from one to the other. A narrow prior with this centre keeps the second.
    """
    fit = _fit_base(_with_prior(settings, log_sigma_sd=None), problem, schedule)
    engine = AugmentedEngine(_with_prior(settings, log_sigma_mean=fit.log_sigma), problem, schedule, seed)
    # Start from that base: far from a narrow prior, the proposals for sigma overshoot and are all rejected.
    start, last = engine.parameters[0], fit.parameters[0]
    start["slope"], start["surfaces"]["intercept"] = last["slope"], last["surfaces"]["intercept"]
    start["trees"][settings.n_trees :], start["forests"][1:] = last["trees"][1:], last["forests"][1:]
    sigma = np.exp(fit.log_sigma)
    return engine, f"The prior on the base model's sigma is centred on {sigma:.2g}, its value with no tilt."


def _with_prior(settings: Settings, **changes: float | None) -> Settings:
    return settings.model_copy(update={"prior": settings.prior.model_copy(update=changes)})


def _fit_base(settings: Settings, problem: Problem, schedule: Schedule) -> _BaseFit:
    """The schedule matters only if `pilot_iterations` is None: a study begun in format 1 keeps its model that way."""
    rows = evenly_spaced(len(problem.y), _ROWS)
    sample = Problem(problem.y[rows], problem.unit[rows], problem.standard[rows], problem.predictor_of)
    iterations = settings.pilot_iterations or int(
        np.clip(schedule.warmup, 2 * _BLOCK, _MOST_FORMAT_1_ITERATIONS)
    )
    untilted = settings.model_copy(update={"n_trees": 1, "link": "probit", "max_points": None})
    engine = AugmentedEngine(untilted, sample, Schedule(warmup=iterations), seed=0)
    state = engine.state
    state.model["tilt_from"], state.model["scale_from"] = iterations, iterations // 10
    engine.iterate(np.zeros(iterations // 2, bool))
    log_likelihoods, log_sigmas = [], []
    for _ in range(iterations // 2 // _BLOCK):
        engine.iterate(np.zeros(_BLOCK, bool))
        log_likelihoods.append(state.expansion.log_likelihood[0])
        log_sigmas.append(state.base[SCALE].hyper["intercept"])
    return _BaseFit(
        float(np.mean(log_likelihoods)) / len(rows), float(np.mean(log_sigmas)), engine.parameters
    )

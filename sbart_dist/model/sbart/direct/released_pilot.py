"""How release 0.1.0 chose whether the base has its network. `base_rules=1` uses it, to finish that release's work."""

from typing import NamedTuple

import numpy as np

from sbart_dist.model.posterior import evenly_spaced
from sbart_dist.model.sbart.direct.engine import DirectEngine, Problem
from sbart_dist.model.sbart.direct.parts.part import Shape
from sbart_dist.model.sbart.direct.pilot import Choice
from sbart_dist.model.sbart.settings import Prior, Settings
from sbart_dist.sampler.direct.state import SLOPED

_ROWS = 1500
_WARMUP, _KEPT = 160, 60
_FEW_PREDICTORS = 2
# Gains in log likelihood that the network must make over the slopes: in all, and the least and most for a row.
_LEAST_TOTAL_GAIN, _LEAST_GAINS = 100.0, (0.02, 0.2)
_MOST_GAIN = 0.55  # that of a bend of 1.4 times the noise's sd, which is more than the tilt describes well
_MARGIN = 0.05  # for a row; within it the tilt and the network are tied
_ALONE = 0.85  # the share of the splits that makes a predictor the only one at work
_BEND_ONLY = {"network_scale_sd": 0.0, "network_shape_sd": 0.0, "tilt_beside_network": 1.0}


class _Trial(NamedTuple):
    fit: float  # the posterior mean log likelihood of a row, up to a constant
    sloped: set[int]  # the predictors that mostly have a slope
    split_shares: np.ndarray


def choose_network(settings: Settings, problem: Problem, shape: Shape) -> Choice:
    """Neither a seed nor the chains' length enters into the choice."""
    prior = settings.prior
    if settings.network != "auto" or not shape.channels:
        return Choice(shape._replace(is_network_on=bool(settings.network)), [], prior)

    def choice(is_on: bool, reason: str) -> Choice:
        note = f"{reason}, so the base model's network is {'on' if is_on else 'off'}."
        return Choice(shape._replace(is_network_on=is_on), [note], prior)

    sample = problem.subset(evenly_spaced(len(problem.ends), _ROWS))
    linear = _try(settings, sample, shape.without_network())
    if len(linear.sloped) > _FEW_PREDICTORS:
        return choice(True, "Several predictors matter")
    network = _try(settings, sample, shape)
    bend = network.fit - linear.fit
    if bend < np.clip(_LEAST_TOTAL_GAIN / problem.weight.sum(), *_LEAST_GAINS):
        return choice(False, "The mean and spread of y are nearly linear")
    if bend < _MOST_GAIN:
        tilt = _try(settings, sample, shape.without_network(), is_tilted=True)
        lead = tilt.fit - network.fit
        is_tied_on_one = abs(lead) <= _MARGIN and _has_one_predictor(tilt)
        if is_tied_on_one and bend > max(_LEAST_GAINS) and _is_left_to_us(prior):
            note = "The mean of y bends with one predictor, so the base model's network is on for the mean alone."
            return Choice(shape, [note], prior.model_copy(update=_BEND_ONLY))
        if is_tied_on_one or lead > _MARGIN:
            return choice(False, "The tilt describes the few predictors that matter")
    return choice(True, "The mean or spread of y is far from linear")


def _has_one_predictor(tilt: _Trial) -> bool:
    return tilt.split_shares.max() > _ALONE and tilt.sloped <= {int(tilt.split_shares.argmax())}


def _is_left_to_us(prior: Prior) -> bool:
    return all(getattr(prior, name) == getattr(Prior(), name) for name in _BEND_ONLY)


def _try(settings: Settings, problem: Problem, shape: Shape, is_tilted: bool = False) -> _Trial:
    iterations = _WARMUP + _KEPT * (2 if is_tilted else 1)
    own = settings if is_tilted else settings.model_copy(update={"n_trees": 1, "link": "probit"})
    engine = DirectEngine(own, problem, shape, _WARMUP, seed=0)
    if not is_tilted:
        engine.state.warmup.plan["tilt_from"] = iterations
    kept, stats = engine.iterate(np.arange(iterations) >= iterations - _KEPT)
    slopes = kept["weights"][:, engine.base.weights.places["slopes"]]
    is_in = (slopes != 0).mean(axis=0).reshape(SLOPED, -1).max(axis=0) > 0.8
    cumulative = kept["cumulative_share"]
    return _Trial(
        float(stats["log_likelihood"][-_KEPT:].mean() / problem.weight.sum()),
        set(problem.predictor_of[is_in].tolist()),
        (np.diff(cumulative, prepend=0) / cumulative[:, -1:]).mean(axis=0),
    )

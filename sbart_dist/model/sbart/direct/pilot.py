"""Chooses the form of the base by the leave-one-out density of a short run of each.

The network helps where the mean or spread is far from linear, and the mixture where modes are too narrow for the tilt.
Elsewhere they only add noise, so the simplest form whose score is within error of the best is taken. A network that
replaces the tilt counts as simpler than that tilt. Neither a seed nor the chains' length enters into the choice.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import log_softmax, logsumexp

from sbart_dist.model.posterior import evenly_spaced
from sbart_dist.model.sbart.direct.densities import Densities
from sbart_dist.model.sbart.direct.engine import DirectEngine, Problem
from sbart_dist.model.sbart.direct.parts.part import Shape
from sbart_dist.model.sbart.direct.variables import as_draws
from sbart_dist.model.sbart.settings import Prior, Settings
from sbart_dist.model.tabulated import RESOLUTION
from sbart_dist.sampler.direct.tilt.splines import CELLS

_LEAST_ROWS, _ROW_SHARE = 1500, 1 / 8  # of a larger table
_WARMUP, _NETWORK_WARMUP = 180, 300  # a network is slower to learn
_DRAWS, _THIN = 40, 2
_RUN_ERROR = 4.0  # in a total score, from the shortness of the runs; the rows' standard error comes on top
_MISFIT_LEVEL = 0.001
_IDLE_TILT = 0.1  # of the tilt's size without the network


class Choice(NamedTuple):
    shape: Shape
    notes: list[str]
    prior: Prior


class _Trial(NamedTuple):
    shape: Shape
    scores: np.ndarray  # (rows,): the leave-one-out log density, or log probability
    is_misfit: bool
    tilt_size: float  # the posterior mean of sigma_mu


def choose_form(settings: Settings, problem: Problem, shape: Shape) -> Choice:
    networks = _options(settings.network if shape.channels else False)
    forms = [
        shape._replace(is_network_on=has_network, has_mixture=has_mixture)
        for has_mixture, has_network in product(_options(settings.mixture), networks)
    ]
    if len(forms) == 1:
        return Choice(forms[0], [], settings.prior)

    rows = len(problem.ends)
    sample = problem.subset(evenly_spaced(rows, max(_LEAST_ROWS, int(rows * _ROW_SHARE))))

    def total(trial: _Trial) -> float:
        return trial.scores @ sample.weight

    def is_near_best(trial: _Trial) -> bool:
        """A gain on the sample is a gain on all the rows, whose total grows faster than its error."""
        gap, error = _margin(max(trials, key=total), trial, sample.weight)
        return gap <= _RUN_ERROR + error * np.sqrt(len(sample.ends) / rows)

    trials = _simplest_first([_try(settings, sample, form) for form in forms[: len(networks)]])
    if max(trials, key=total).is_misfit:  # only then can a mixture gain enough to be worth a run
        trials += _simplest_first([_try(settings, sample, form) for form in forms[len(networks) :]])
    chosen = next(filter(is_near_best, trials))
    rivals = [trial for trial in trials if trial is not chosen]
    notes = [_note(chosen, max(rivals, key=total), sample.weight)] if rivals else []
    return Choice(chosen.shape, notes, settings.prior)


def _options(setting: str | bool) -> list[bool]:
    return [False, True] if setting == "auto" else [bool(setting)]


def _simplest_first(trials: list[_Trial]) -> list[_Trial]:
    """Of a form without the network and the same with it.

    A tilt that the network makes idle was imitating a bend in the mean, spread or skew. That takes it many leaves,
    which a short run hardly moves, so its leave-one-out score is too high.
    """
    replaces_tilt = len(trials) == 2 and trials[1].tilt_size < _IDLE_TILT * trials[0].tilt_size
    return trials[::-1] if replaces_tilt else trials


def _try(settings: Settings, problem: Problem, shape: Shape) -> _Trial:
    warmup = _NETWORK_WARMUP if shape.has_network else _WARMUP
    engine = DirectEngine(settings, problem, shape, warmup, seed=0)
    after_warmup = np.arange(1 - warmup, 1 + _DRAWS * _THIN)
    kept = engine.iterate((after_warmup > 0) & (after_warmup % _THIN == 0))[0]
    draws = as_draws(kept, engine.base)
    densities, every = Densities(settings, engine.base, draws), np.arange(_DRAWS)
    below, above = densities.at(problem.features, problem.ends, "cdf", every, False).transpose(2, 0, 1)
    log_likelihood = np.where(
        problem.ends[:, 0] == problem.ends[:, 1],
        densities.at(problem.features, problem.ends[:, :1], "log_density", every, False)[..., 0],
        np.log(np.maximum(above - below, RESOLUTION)),
    )
    log_weights = leave_one_out_weights(log_likelihood)
    pit = below + (above - below) * np.random.default_rng(0).random(len(problem.ends))
    is_misfit = _is_uneven((np.exp(log_weights) * pit).sum(axis=0), problem.weight)
    scores = logsumexp(log_weights + log_likelihood, axis=0)
    return _Trial(shape, scores, is_misfit, float(draws["sigma_mu"].mean()))


def leave_one_out_weights(log_likelihood: np.ndarray) -> np.ndarray:
    """Log weights on the draws that take each row out of the posterior: (draws, rows), as the log likelihood is.

    They are truncated importance weights (Ionides, 2008).
    """
    most = logsumexp(-log_likelihood, axis=0) - 0.5 * np.log(len(log_likelihood))
    return log_softmax(np.minimum(-log_likelihood, most), axis=0)


def _is_uneven(pit: np.ndarray, weight: np.ndarray) -> bool:
    """Modes that are drawn too wide leave the values of F(y | x) in clumps."""
    counts = np.histogram(pit.clip(0, 1), CELLS, (0, 1), weights=weight * weight.sum() / (weight @ weight))[0]
    return bool(stats.chisquare(counts).pvalue < _MISFIT_LEVEL)


def _margin(trial: _Trial, other: _Trial, weight: np.ndarray) -> tuple[float, float]:
    """The total of the differences in score, and its standard error."""
    gaps = trial.scores - other.scores
    return gaps @ weight, np.sqrt(np.square(gaps - np.average(gaps, weights=weight)) @ weight)


def _note(chosen: _Trial, rival: _Trial, weight: np.ndarray) -> str:
    gain, error = _margin(chosen, rival, weight)
    compared = f"{abs(gain):,.1f} {'higher' if gain >= 0 else 'lower'} than with {_name(rival.shape)}"
    replaces_tilt = chosen.shape.has_network and not rival.shape.has_network
    alternative = "a strong tilt in its place" if replaces_tilt else "the larger model"
    return (
        f"The base model has {_name(chosen.shape)}. In short trial runs its leave-one-out log density was {compared} "
        f"(standard error {error:,.1f}){'.' if gain >= 0 else f', which is too close to prefer {alternative}.'}"
    )


def _name(shape: Shape) -> str:
    network = "the network" if shape.has_network else "no network"
    return f"{network} and a mixture of normals for its noise" if shape.has_mixture else network

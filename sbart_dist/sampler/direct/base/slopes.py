"""Slopes for the location, and perhaps the log scale, under a beta-binomial prior on which columns have one.

A slope is proposed from a second-order expansion of the likelihood, with squared scores for its curvature. The exact
likelihood corrects that, and is only computed for the few proposals that pass the first test (delayed acceptance).
"""

import math
from typing import NamedTuple

import numpy as np

from sbart_dist.sampler.direct.likelihood import linear_log_posterior
from sbart_dist.sampler.direct.state import Coordinates, State, Surfaces
from sbart_dist.sampler.numerics.jit import kernel
from sbart_dist.sampler.numerics.lanes import WIDTH, load, maximum, repeat, total
from sbart_dist.sampler.numerics.products import add_to
from sbart_dist.sampler.numerics.rng import accepts, below, normal

_TOGGLES, _COLUMNS_PER_EXTRA_TOGGLE = 2, 20


class Slopes(NamedTuple):
    own: Coordinates  # (surfaces * columns,), exactly 0 for a slope that is out
    columns: np.ndarray  # (columns, width): what the slopes multiply
    included: (
        np.ndarray
    )  # (1 + surfaces * columns,): the number of slopes in the model, and then their indices
    exclusion_weight: float  # b in the Beta(1, b) prior on the share of a surface's slopes that are in


@kernel
def forward(slopes: Slopes, surfaces: Surfaces, start: int, length: int) -> None:
    for slope in slopes.included[1 : 1 + slopes.included[0]]:
        (surface, column), value = divmod(slope, len(slopes.columns)), repeat(slopes.own.weights[slope])
        for i in range(start, start + length, WIDTH):
            add_to(surfaces.varying, (surface, i), value * load(slopes.columns, (column, i)))


@kernel
def backward(slopes: Slopes, by_surfaces: Surfaces, start: int, length: int) -> None:
    for slope in slopes.included[1 : 1 + slopes.included[0]]:
        (surface, column), by_slope = divmod(slope, len(slopes.columns)), repeat(0.0)
        for i in range(start, start + length, WIDTH):
            by_slope += load(by_surfaces.varying, (surface, i)) * load(slopes.columns, (column, i))
        slopes.own.by_weights[slope] += total(by_slope)


@kernel
def refresh(slopes: Slopes) -> None:
    included = slopes.included
    included[0] = 0
    for slope in range(len(slopes.own.position)):
        if slopes.own.position[slope] != 0.0:
            included[0] += 1
            included[included[0]] = slope


@kernel
def move(slopes: Slopes, state: State) -> None:
    """Try to move a few columns in or out."""
    columns = len(slopes.columns)
    toggles = (_TOGGLES + columns // _COLUMNS_PER_EXTRA_TOGGLE) * (4 if state.tuning.is_greedy else 1)
    for surface in range(len(slopes.own.position) // max(columns, 1)):
        for _ in range(min(columns, toggles)):
            if slopes.own.is_free[surface * columns]:
                _toggle(slopes, state, surface, below(state.rng, columns))


@kernel
def _toggle(slopes: Slopes, state: State, surface: int, column: int) -> None:
    rng, position, columns = state.rng, slopes.own.position, len(slopes.columns)
    index = surface * columns + column
    old, sd = float(position[index]), float(slopes.own.sd[index])
    others = -int(old != 0.0)
    for slope in slopes.included[1 : 1 + slopes.included[0]]:
        others += slope // columns == surface
    log_odds = math.log((others + 1.0) / (columns - 1.0 - others + slopes.exclusion_weight))
    direction = 1.0 if old == 0.0 else -1.0

    mean, precision, log_evidence = _expand(state, surface, slopes.columns[column], sd, old)
    screened = direction * (log_odds + log_evidence)
    if not accepts(rng, screened):
        return
    before = linear_log_posterior(state)
    new = mean + normal(rng) / math.sqrt(precision) if old == 0.0 else 0.0
    position[index] = new
    refresh(slopes)
    gain = linear_log_posterior(state) - before
    back_mean, back_precision, log_evidence = _expand(state, surface, slopes.columns[column], sd, new)
    if old != 0.0:
        mean, precision = back_mean, back_precision
    log_proposal = 0.5 * (math.log(precision) - precision * (old + new - mean) ** 2)
    log_ratio = gain + direction * (log_odds - log_proposal)
    log_ratio += min(-direction * (log_odds + log_evidence), 0.0) - min(screened, 0.0)
    # Far from the mode the expansion is poor and the way back unlikely, so a greedy move takes any clear gain.
    is_greedy = state.tuning.is_greedy and gain + direction * log_odds > 2.0
    if not (accepts(rng, log_ratio) or is_greedy):
        position[index] = old
        refresh(slopes)
        linear_log_posterior(state)


@kernel
def _expand(
    state: State, surface: int, column: np.ndarray, sd: float, current: float
) -> tuple[float, float, float]:
    """The coordinate's approximate posterior mean and precision, and the log Bayes factor for having it."""
    scores = squares = repeat(0.0)
    for i in range(0, len(state.rows.weight), WIDTH):
        score = load(state.base.scores.varying, (surface, i)) * load(column, i)
        scores += score
        squares += score * score / maximum(load(state.rows.weight, i), 1e-9)
    curvature = total(squares) * sd * sd
    precision = 1.0 + curvature
    mean = (total(scores) * sd + curvature * current) / precision
    return mean, precision, 0.5 * (mean * mean * precision - math.log(precision))

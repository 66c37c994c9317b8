"""Moves columns into or out of the linear terms, under a beta-binomial prior on which are in.

A slope is proposed from a second-order expansion of the likelihood, with squared scores for its curvature. The exact
likelihood corrects that, and is only computed for the few proposals that pass the first test (delayed acceptance).
"""

import math

from sbart_dist.sampler.direct.likelihood import linear_log_posterior, list_slopes
from sbart_dist.sampler.direct.state import SLOPED, Rows, State
from sbart_dist.sampler.numerics.jit import kernel
from sbart_dist.sampler.numerics.lanes import WIDTH, load, maximum, repeat, total
from sbart_dist.sampler.numerics.rng import accepts, below, normal

_TOGGLES, _COLUMNS_PER_EXTRA_TOGGLE = 2, 20


@kernel
def toggle_slopes(state: State) -> None:
    columns, is_young = len(state.rows.linear), state.scalars.iteration < state.model.greedy_for
    toggles = (_TOGGLES + columns // _COLUMNS_PER_EXTRA_TOGGLE) * (4 if is_young else 1)
    for surface in range(SLOPED if state.scalars.iteration >= state.model.shape_from else 1):
        for _ in range(min(columns, toggles)):
            _toggle(state, surface, below(state.rng, columns))


@kernel
def _toggle(state: State, surface: int, column: int) -> None:
    rng, rows, position = state.rng, state.rows, state.vectors.position
    columns = len(rows.linear)
    index = state.network.layout.slopes + surface * columns + column
    old, sd = float(position[index]), float(state.vectors.sd[index])
    others = -int(old != 0.0)
    for slope in rows.included[1 : 1 + rows.included[0]]:
        others += slope // columns == surface
    log_odds = math.log((others + 1.0) / (columns - 1.0 - others + state.model.exclusion_weight))
    direction = 1.0 if old == 0.0 else -1.0

    mean, precision, log_evidence = _expand(rows, surface, column, sd, old)
    forward = direction * (log_odds + log_evidence)
    if not accepts(rng, forward):
        return
    before = linear_log_posterior(state)
    new = mean + normal(rng) / math.sqrt(precision) if old == 0.0 else 0.0
    position[index] = new
    list_slopes(state)
    gain = linear_log_posterior(state) - before
    back_mean, back_precision, log_evidence = _expand(rows, surface, column, sd, new)
    if old != 0.0:
        mean, precision = back_mean, back_precision
    log_proposal = 0.5 * (math.log(precision) - precision * (old + new - mean) ** 2)
    log_ratio = gain + direction * (log_odds - log_proposal)
    log_ratio += min(-direction * (log_odds + log_evidence), 0.0) - min(forward, 0.0)
    # Far from the mode the expansion is poor and the way back unlikely, so a young chain takes any clear gain.
    is_greedy = state.scalars.iteration < state.model.greedy_for and gain + direction * log_odds > 2.0
    if not (accepts(rng, log_ratio) or is_greedy):
        position[index] = old
        list_slopes(state)
        linear_log_posterior(state)


@kernel
def _expand(rows: Rows, surface: int, column: int, sd: float, current: float) -> tuple[float, float, float]:
    """The coordinate's approximate posterior mean and precision, and the log Bayes factor for having it."""
    scores = squares = repeat(0.0)
    for i in range(0, len(rows.weight), WIDTH):
        score = load(rows.scores, (surface, i)) * load(rows.linear, (column, i))
        scores += score
        squares += score * score / maximum(load(rows.weight, i), 1e-9)
    curvature = total(squares) * sd * sd
    precision = 1.0 + curvature
    mean = (total(scores) * sd + curvature * current) / precision
    return mean, precision, 0.5 * (mean * mean * precision - math.log(precision))

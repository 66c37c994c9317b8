"""Which row is in which cluster, with the clusters' means and covariances integrated out."""

import math

import numpy as np

from sbart_dist.baselines.dp_kernels.matrices import gram, measure_all, pull, whiten
from sbart_dist.baselines.dp_kernels.state import EXTRA_DF, Base, Data, Predictive, State, Tally
from sbart_dist.sampler.numerics.jit import kernel


@kernel
def count_rows(z: np.ndarray, labels: np.ndarray, tally: Tally) -> None:
    size, total, squares = tally
    d = z.shape[1]
    for slot in range(len(size)):
        size[slot] = 0
        for i in range(d):
            total[slot, i] = 0.0
            for j in range(i + 1):
                squares[slot, i, j] = 0.0
    for row in range(len(z)):
        slot = labels[row]
        size[slot] += 1
        for i in range(d):
            value = z[row, i]
            total[slot, i] += value
            for j in range(i + 1):
                squares[slot, i, j] += value * z[row, j]


@kernel
def condition_on_rows(base: Base, tally: Tally, slot: int, centre: np.ndarray, scale: np.ndarray) -> None:
    """The conjugate update of m and of the lower triangle of Psi, by the rows of one slot."""
    kappa = base.kappa[0]
    updated = kappa + tally.size[slot]
    for i in range(len(centre)):
        centre[i] = (kappa * base.mean[i] + tally.total[slot, i]) / updated
        for j in range(i + 1):
            shift = kappa * base.mean[i] * base.mean[j] - updated * centre[i] * centre[j]
            scale[i, j] = base.scale[i, j] + tally.squares[slot, i, j] + shift


@kernel
def update_labels(
    data: Data, state: State, log_weights: np.ndarray, work: np.ndarray, rng: np.random.Generator
) -> None:
    """One sweep of Neal's (2000) algorithm 3."""
    labels, base, tally, _, predictive = state
    z, size, kappa, df = data.z, tally.size, base.kappa[0], len(base.mean) + EXTRA_DF
    centre, precision, _, join, stay, distances, changed, _ = predictive
    spare, moved = len(size) - 1, False
    used = _begin_sweep(data, base, tally, predictive, work)
    for row in range(len(z)):
        own, free = labels[row], used
        for option in range(used + 1):  # the last option is a new cluster
            slot = option if option < used else spare
            n, log_weights[option] = size[slot], -np.inf
            if n == 0 and option < used:
                free = min(free, slot)
            elif n > 0 or (free < spare and size[own] > 1):  # a row that is alone is a new cluster already
                distance = (
                    pull(precision[slot], z[row], centre[slot], work[0])
                    if changed[slot]
                    else distances[slot, row]
                )
                change = -1 if slot == own else 1
                growth = 1 + change * distance * (kappa + n) / (kappa + n + change)
                peak = stay[slot] if slot == own else join[slot]
                log_weights[option] = peak - change * (df + n + change) / 2 * math.log(growth)
        chosen = _choose(log_weights[: used + 1], rng)
        if chosen == used:
            chosen, used = free, max(used, free + 1)
            _copy_slot(predictive, spare, chosen)
        if chosen != own:
            labels[row], moved = chosen, True
            for slot, change in ((own, -1), (chosen, 1)):
                _move(predictive, slot, z[row], kappa + size[slot], change, work[0])
                size[slot] += change
                _reweigh(base, predictive, slot, size[slot])
    if moved:
        count_rows(z, labels, tally)


@kernel
def _begin_sweep(data: Data, base: Base, tally: Tally, predictive: Predictive, work: np.ndarray) -> int:
    """Fill in the predictive densities. Return the slot from which all are free."""
    used, spare = 0, len(tally.size) - 1
    for slot in range(spare + 1):
        if tally.size[slot] > 0 or slot == spare:
            centre = predictive.centre[slot]
            condition_on_rows(base, tally, slot, centre, work)
            predictive.log_det[slot] = whiten(work)
            gram(work, predictive.precision[slot])
            measure_all(work, data.columns, centre, predictive.score, predictive.distance[slot])
            predictive.changed[slot] = False
            _reweigh(base, predictive, slot, tally.size[slot])
            used = slot + 1 if slot < spare else used
    return used


@kernel
def _reweigh(base: Base, predictive: Predictive, slot: int, size: int) -> None:
    predictive.join[slot] = _log_weight(base, size) - predictive.log_det[slot] / 2
    predictive.stay[slot] = _log_weight(base, max(size - 1, 0)) - predictive.log_det[slot] / 2


@kernel
def _log_weight(base: Base, others: int) -> float:
    """The prior weight of joining that many other rows, times the constant of their t density."""
    d, kappa = len(base.mean), base.kappa[0] + others
    df = d + EXTRA_DF + others + 1
    constant = math.lgamma(df / 2) - math.lgamma((df - d) / 2) + d / 2 * math.log(kappa / (kappa + 1))
    return math.log(others if others else base.alpha[0]) + constant


@kernel
def _move(
    predictive: Predictive, slot: int, point: np.ndarray, kappa: float, change: int, pulled: np.ndarray
) -> None:
    """Add a point (change = 1) or take it out (-1): a rank-one update, by Sherman and Morrison."""
    centre, precision = predictive.centre[slot], predictive.precision[slot]
    weight = change * kappa / (kappa + change)
    growth = 1 + weight * pull(precision, point, centre, pulled)
    predictive.log_det[slot] += math.log(growth)
    predictive.changed[slot] = True
    for i in range(len(point)):
        centre[i] += change * (point[i] - centre[i]) / (kappa + change)
        step = weight * pulled[i] / growth
        for j in range(len(point)):
            precision[i, j] -= step * pulled[j]


@kernel
def _copy_slot(predictive: Predictive, source: int, target: int) -> None:
    centre, precision, log_det = predictive[:3]
    log_det[target] = log_det[source]
    for i in range(centre.shape[1]):
        centre[target, i] = centre[source, i]
        for j in range(centre.shape[1]):
            precision[target, i, j] = precision[source, i, j]


@kernel
def _choose(log_weights: np.ndarray, rng: np.random.Generator) -> int:
    """An index, by its weight. The array is overwritten."""
    best = 0
    for index in range(len(log_weights)):
        if log_weights[index] > log_weights[best]:
            best = index
    most, total = log_weights[best], 0.0
    for index in range(len(log_weights)):
        if log_weights[index] > most - 40:
            total += math.exp(log_weights[index] - most)
        log_weights[index] = total
    threshold = total * rng.random()
    for index in range(len(log_weights)):
        if log_weights[index] > threshold:
            return index
    return best

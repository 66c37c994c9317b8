"""Makes outcomes from ordinary parts, and says how a fit to one differs from its sample."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from sbart_dist.estimator.checking import unsettled

SHAPES = {
    "normal": stats.norm(50, 10),
    "lognormal": stats.lognorm(0.8, scale=300),
    "very skewed": stats.lognorm(1.8, scale=40),
    "exponential": stats.expon(scale=20),
    "pareto": stats.pareto(2, scale=100),
    "student": stats.t(3, 5, 4),
    "uniform": stats.uniform(0, 100),
    "counts": stats.nbinom(2, 0.4),
}
LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95, 0.99])


class Outcome(NamedTuple):
    parts: list[str]
    X: np.ndarray
    y: np.ndarray  # as it is before censoring
    low: np.ndarray
    high: np.ndarray
    weight: np.ndarray


def make_outcome(seed: int, sizes=(200, 500, 1000)) -> Outcome:
    rng = np.random.default_rng(seed)
    n, shape = rng.choice(sizes), rng.choice(list(SHAPES))
    X, parts = rng.random((n, 2)), [f"{n} {shape}"]
    score = rng.choice([0, 0.7]) * stats.norm.ppf(X[:, 0]) + rng.normal(size=n)
    y = SHAPES[shape].ppf(stats.norm.cdf(score / score.std()))

    def has(part, chance):
        return rng.random() < chance and not parts.append(part)

    if has("rounding", 0.35):
        step = 10.0 ** np.floor(np.log10(stats.iqr(y)) - rng.choice([0, 1, 3]))
        y = step * (y / step).round()
    if has("cap", 0.25):
        y = np.minimum(y, np.quantile(y, rng.uniform(0.7, 0.99), method="nearest"))
    if has("heaps", 0.45):
        for value in rng.choice(y, rng.choice([1, 1, 2, 7])):
            y = np.where(rng.random(n) < rng.choice([0.01, 0.04, 0.15, 0.35]), value, y)
    if has("zeros", 0.45):
        y = np.where(rng.random(n) < rng.choice([0.01, 0.1, 0.5, 0.88]), 0, y)
    weight = np.ones(n)
    if has("weights", 0.3):
        weight = [rng.integers(1, 150, n), rng.lognormal(0, 0.7, n), rng.uniform(0.05, 1, n)][rng.integers(3)]
    low, high = y, y
    if has("follow-up", 0.15):
        end = rng.uniform(np.median(y), y.max() + 0.1 * np.ptp(y), n)
        low, high = np.minimum(y, end), np.where(y > end, np.inf, y)
    elif has("detection limit", 0.15):
        limit = np.quantile(np.unique(y), rng.uniform(0.05, 0.4))
        low, high = np.where(y < limit, -np.inf, y), np.maximum(y, limit)
    return Outcome(parts, X, y, low, high, weight)


def differences(model, outcome: Outcome) -> list[str]:
    """Where the fit is farther from the sample than four standard errors and a small margin.

    Only what censoring leaves known is compared: the mean is of y clipped to the range of the exact values.
    """
    y, share = outcome.y, outcome.weight / outcome.weight.sum()
    exact = y[outcome.low == outcome.high]
    found = []
    if len(exact) == len(y):
        observed, predicted = share @ y, share @ model.predict(outcome.X)
    else:
        y = np.clip(y, exact.min(), exact.max())
        sample = model.sample(outcome.X, 100, random_state=0).clip(exact.min(), exact.max())
        observed, predicted = share @ y, share @ sample.mean(axis=1)
    if abs(predicted - observed) > 4 * np.linalg.norm(share * (y - observed)):
        found.append(f"mean {predicted:.4g} for {observed:.4g}")

    # A quantile is near if its level is, or if its value is.
    points = np.quantile(outcome.y, LEVELS, weights=share, method="inverted_cdf")
    margin = 0.1 * (np.abs(points - np.median(y)) + share @ np.abs(y - np.median(y)))
    below, above = (share @ model.predict_cdf(outcome.X, points + sign * margin) for sign in (-1, 1))
    error = 4 * np.sqrt(LEVELS * (1 - LEVELS)) * np.linalg.norm(share)
    is_far = (below > LEVELS + error) | (above < LEVELS - error)
    is_known = (exact.min() <= points) & (points <= exact.max())
    if len(exact) < len(y):  # the fit warns whoever asks for a quantile that censoring may hide
        is_known &= [not unsettled(model.record_, level) for level in LEVELS]
    found += [f"quantile {level}" for level in LEVELS[is_far & is_known]]

    far = np.median(model.predict_quantiles(outcome.X[:50], [1 - 1 / len(y)]))
    if len(exact) == len(y) and far - np.median(y) > 5 * (y.max() - np.median(y)) + margin[-1]:
        found.append(f"far quantile {far:.4g} for a maximum of {y.max():.4g}")
    return found

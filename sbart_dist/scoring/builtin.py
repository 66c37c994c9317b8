"""The metrics that every study has. Each is a function of a fit and its data, as a user's own is."""

import numpy as np

from sbart_dist.data.sources import Dataset
from sbart_dist.scoring import metrics
from sbart_dist.scoring.fits import Fit, SampledFit
from sbart_dist.scoring.rounding import log_scores


def distances(fit: Fit, data: Dataset) -> dict[str, float]:
    return metrics.distances(data, fit.test_density)


def log_density(fit: Fit, data: Dataset) -> float:
    """A rounded outcome is scored by the probability of its interval, except in a study of the first edition."""
    return float(
        (log_scores(fit, data) if fit.edition > 1 else fit.log_density(data.X_test, data.y_test)).mean()
    )


def crps(fit: Fit, data: Dataset) -> float:
    return metrics.crps(data, fit.test_cdf)


def interval_coverage(fit: Fit, data: Dataset) -> dict[str, float]:
    return metrics.interval_coverage(fit.pit)


def bands_and_convergence(fit: Fit, data: Dataset) -> dict[str, float]:
    """One metric, as both read every draw at the same probes."""
    if not isinstance(fit, SampledFit):
        return {}
    reference = fit.test_density if data.truth is None else data.truth
    rows, places = metrics.probes(reference)
    draws = fit.density_by_chain(data.X_test.iloc[rows[:, 0]], data.grid[places])
    scores = {}
    if data.truth is not None:
        scores["band_coverage"] = metrics.band_coverage(draws, data.truth[rows, places])
    peaks = np.maximum(reference[rows].max(axis=-1), np.finfo(float).tiny)
    return scores | metrics.convergence(draws, reference[rows, places] / peaks)


def rejected_points(fit: Fit, data: Dataset) -> dict[str, float]:
    if not (isinstance(fit, SampledFit) and fit.rejected):
        return {}
    warmup = fit.chains[0].schedule["warmup"]
    return {"rejected_mean": float(np.mean([trace[warmup:].mean() for trace in fit.rejected]))}


def fit_seconds(fit: Fit, data: Dataset) -> float:
    return fit.seconds


def cpu_seconds(fit: Fit, data: Dataset) -> float:
    """The CPU time of a fit, as a metric that a config may name.

    Parameters
    ----------
    fit : Fit
        The replication's fit.
    data : Dataset
        Not used.

    Returns
    -------
    float
        Seconds, summed over its chains and the processes that the method started.
    """
    return fit.cpu_seconds


# A number's column is named for its function, and a dict's columns for its keys.
BUILT_IN = (
    distances,
    log_density,
    crps,
    interval_coverage,
    bands_and_convergence,
    rejected_points,
    fit_seconds,
)

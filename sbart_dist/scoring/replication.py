"""The record of one replication: its metrics, and what a report draws from."""

import inspect
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sbart_dist.data.sources import Dataset
from sbart_dist.errors import InputError
from sbart_dist.model.interface import Estimator, Sampler, Schedule
from sbart_dist.model.runner import Goal, Runner
from sbart_dist.scoring.builtin import BUILT_IN
from sbart_dist.scoring.fits import EDITION, EstimatedFit, Fit, SampledFit
from sbart_dist.scoring.mass import check_log_density, check_mass
from sbart_dist.scoring.own import columns_of
from sbart_dist.scoring.task_metadata import cpu_time
from sbart_dist.store.records import Record, StoredChain
from sbart_dist.targets.seeding import seeded

_TRACE_POINTS = 30


def score_chains(
    sampler: Sampler, chains: Sequence[StoredChain], schedule: Schedule, data: Dataset
) -> Record:
    return score_sampled(SampledFit(sampler, chains, data), data)


def score_sampled(fit: SampledFit, data: Dataset) -> Record:
    record, first, check = _record(fit, data, time.perf_counter()), fit.chains[0], fit.check()
    return record | {
        "check": check and check.to_dict(),
        "chains": len(fit.chains),
        "draws": first.extent.draws,
        "rejected_trace": _coarse_trace(fit.rejected[0]) if fit.rejected else [],
        "notes": first.context.get("notes", []),
    }


def with_stopping(record: Record, runner: Runner, goal: Goal) -> Record:
    """Under `mcmc=auto`, add how long the chains ran, and why they stopped."""
    if notes := runner.notes(goal):
        iterations = runner.length(goal).schedule.iterations
        record["metrics"] |= {"iterations": iterations, "converged": int(goal.verdict == "converged")}
        record["notes"] = [*record["notes"], *notes]
    return record


def score_estimator(
    estimator: Estimator, data: Dataset, edition: int = EDITION, seed: int = 0
) -> tuple[Record, np.ndarray]:
    """Fit and score it. Also gives its density on the grid."""
    started, cpu_before = time.perf_counter(), cpu_time()
    fit_estimator(estimator, data, seed)
    fitted, cpu_seconds = time.perf_counter(), cpu_time() - cpu_before
    density = np.asarray(estimator.predict_density(data.X_test.copy(), data.grid.copy()), dtype=np.float64)
    if density.shape != (shape := (len(data.X_test), len(data.grid))):
        raise InputError(f"predict_density gave shape {density.shape}, where (rows, grid) is {shape}")
    if not np.isfinite(density).all() or (density < 0).any():
        raise InputError("predict_density gave a negative, infinite or missing value")
    fit = EstimatedFit(estimator, lambda: estimator, density, data, (fitted - started, cpu_seconds))
    fit.edition = edition
    record = _record(fit, data, fitted)
    if hasattr(estimator, "log_density"):
        check_log_density(fit, data)
    return record | {"chains": 0, "rejected_trace": [], "notes": [], "cpu_seconds": cpu_seconds}, density


def fit_estimator(estimator: Estimator, data: Dataset, seed: int = 0) -> Estimator:
    """It gets copies, as it may change its input."""
    with seeded("fit", seed):
        estimator.fit(data.X.copy(), data.y.copy(), **censoring(estimator.fit, data))
    return estimator


def censoring(method: Callable[..., Any], data: Dataset) -> dict[str, np.ndarray]:
    """The keyword for a `fit` or a `start`, if some training values are censored."""
    if data.censoring and "y_upper" not in inspect.signature(method).parameters:
        raise InputError(f"the data is censored, but {method.__qualname__} takes no y_upper")
    return data.censoring


def _record(fit: Fit, data: Dataset, started: float) -> Record:
    check_mass(fit, data)
    scores: dict[str, Any] = {}
    for metric in BUILT_IN:
        scores |= columns_of(metric.__name__, metric(fit, data), prefix="")
    scores["score_seconds"] = time.perf_counter() - started
    return {"metrics": scores, "pit": np.nan_to_num(fit.pit).round(4).tolist(), "finished": time.time()}


def _coarse_trace(values: np.ndarray) -> list[tuple[int, float]]:
    """The mean of each stretch of iterations, with the iteration that ends it."""
    ends = np.linspace(0, len(values), min(_TRACE_POINTS, math.ceil(len(values) / 10)) + 1).astype(int)
    means = np.add.reduceat(values.astype(np.float64), ends[:-1]) / np.diff(ends)
    return list(zip(ends[1:].tolist(), means.tolist(), strict=True))

"""The record of one replication: its metrics, and what a report draws from."""

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from sbart_dist.data.sources import Dataset
from sbart_dist.errors import InputError
from sbart_dist.model.interface import Estimator, Sampler, Schedule
from sbart_dist.results.pooling import pooled_posterior
from sbart_dist.store.records import Record, StoredChain
from sbart_dist.study.scoring import metrics

_DRAWS_AT_ONCE = 500
_TRACE_POINTS = 30


def score_chains(
    sampler: Sampler, chains: Sequence[StoredChain], schedule: Schedule, data: Dataset
) -> Record:
    """Evaluating a density costs far more than reading it, so all draws are used only at a few probes."""
    started = time.perf_counter()
    enough = int(
        np.clip(len(chains) * schedule.iterations // 30, 100, 400)
    )  # keeps scoring cheap beside the fit
    posterior = pooled_posterior(sampler, chains, schedule.draws, enough)
    density = posterior.density(data.X_test, data.grid)
    log_density = posterior.log_density(data.X_test, data.y_test)
    scores, pit = metrics.accuracy(data, density, log_density, posterior.cdf)

    reference = density if data.truth is None else data.truth
    rows, places = metrics.probes(reference)
    X, y = data.X_test.iloc[rows[:, 0]], data.grid[places]
    if posterior.n_draws == len(chains) * schedule.draws:
        draws = posterior.density_draws(X, y).reshape(len(chains), schedule.draws, *y.shape)
    else:
        draws = np.empty((len(chains), schedule.draws, *y.shape), np.float32)
        for number, chain in enumerate(chains):
            for start in range(0, schedule.draws, _DRAWS_AT_ONCE):
                which = np.arange(start, min(start + _DRAWS_AT_ONCE, schedule.draws))
                draws[number, which] = sampler.posterior(chain.context, chain.draws(which)).density_draws(
                    X, y
                )
    if data.truth is not None:
        scores["band_coverage"] = metrics.band_coverage(draws, data.truth[rows, places])
    peaks = np.maximum(reference[rows].max(axis=-1), np.finfo(float).tiny)
    scores |= metrics.convergence(draws, reference[rows, places] / peaks)

    trace = []
    loads = [chain.statistic("rejected", schedule.iterations) for chain in chains]
    if rejected := [load for load in loads if load is not None]:
        scores["rejected_mean"] = float(np.mean([load[schedule.warmup :].mean() for load in rejected]))
        trace = _coarse_trace(rejected[0])
    scores["fit_seconds"] = sum(chain.seconds for chain in chains)
    scores["score_seconds"] = time.perf_counter() - started
    notes = chains[0].context.get("notes", [])
    return _record(scores, pit, chains=len(chains), rejected_trace=trace, notes=notes)


def score_estimator(estimator: Estimator, data: Dataset) -> tuple[Record, np.ndarray]:
    """Fit and score it. Also gives its density on the grid. It gets copies, as it may change its input."""
    started = time.perf_counter()
    estimator.fit(data.X.copy(), data.y.copy())
    fitted = time.perf_counter()
    density = np.asarray(estimator.predict_density(data.X_test.copy(), data.grid.copy()), dtype=np.float64)
    if density.shape != (shape := (len(data.X_test), len(data.grid))):
        raise InputError(f"predict_density gave shape {density.shape}, where (rows, grid) is {shape}")
    if not np.isfinite(density).all() or (density < 0).any():
        raise InputError("predict_density gave a negative, infinite or missing value")
    if hasattr(estimator, "log_density"):
        log_density = np.asarray(estimator.log_density(data.X_test.copy(), data.y_test.copy()))
    else:
        log_density = metrics.log_density_from_grid(data, density)
    scores, pit = metrics.accuracy(data, density, log_density, getattr(estimator, "predict_cdf", None))
    scores |= {"fit_seconds": fitted - started, "score_seconds": time.perf_counter() - fitted}
    return _record(scores, pit, chains=0, rejected_trace=[], notes=[]), density


def _coarse_trace(values: np.ndarray) -> list[tuple[int, float]]:
    """The mean of each stretch of iterations, with the iteration that ends it."""
    ends = np.linspace(0, len(values), min(_TRACE_POINTS, math.ceil(len(values) / 10)) + 1).astype(int)
    means = np.add.reduceat(values.astype(np.float64), ends[:-1]) / np.diff(ends)
    return list(zip(ends[1:].tolist(), means.tolist(), strict=True))


def _record(scores: dict[str, float], pit: np.ndarray, **details: Any) -> Record:
    strict = {name: value if math.isfinite(value) else str(value) for name, value in scores.items()}
    return {
        "metrics": strict,
        "pit": np.nan_to_num(pit).round(4).tolist(),
        "finished": time.time(),
        **details,
    }

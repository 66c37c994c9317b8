"""What the work that is left will cost, from a short pilot in this process."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numcodecs import Zstd

from sbart_dist.data.sources import Dataset, Source
from sbart_dist.model.interface import Sampler, Schedule
from sbart_dist.model.lengths import Lengths
from sbart_dist.model.posterior import Posterior
from sbart_dist.scoring import builtin, metrics
from sbart_dist.scoring.fits import Fit, SampledFit, enough_draws
from sbart_dist.scoring.own import build_metric
from sbart_dist.scoring.replication import censoring, score_estimator
from sbart_dist.scoring.stored import fresh_fit
from sbart_dist.store.chains.gathering import CHAINS_PER_BLOCK
from sbart_dist.store.checkpoint import encode_state
from sbart_dist.store.folder import Folder, encode_json
from sbart_dist.store.manifest import Setting, Unit
from sbart_dist.store.records import CHAINS, read_records
from sbart_dist.targets.datasets import build_source, load_data
from sbart_dist.targets.fingerprints import samplers_fingerprint
from sbart_dist.targets.methods import estimator_of, sampler_of

_MOST_PILOTS = 40
_WARMUP, _ITERATIONS, _DRAWS = 300, 200, 25
_TASK_SECONDS = 0.01
_SCORE_BYTES = 900  # besides its PIT values

T = TypeVar("T")


@dataclass
class Cost:
    seconds: float = 0.0  # of CPU
    bytes: float = 0.0
    files: float = 0.0

    def add(self, other: "Cost", times: float) -> None:
        self.seconds += times * other.seconds
        self.bytes += times * other.bytes
        self.files += times * other.files


def estimate(folder: Folder, work: list[tuple[Setting, list[Unit]]]) -> tuple[Cost, int]:
    """The cost of these units, and how many settings had a pilot. In a large sweep, some stand for the rest."""
    work = [(setting, units) for setting, units in work if units]
    # At random, as evenly spaced settings could share a value of the grid.
    piloted = np.random.default_rng(0).permutation(len(work))[:_MOST_PILOTS]
    total = Cost()
    for setting, units in (work[at] for at in piloted):
        total.add(_setting_cost(folder, setting, units), len(work) / len(piloted))
    return total, len(piloted)


def _setting_cost(folder: Folder, setting: Setting, units: list[Unit]) -> Cost:
    source = build_source(setting.config["data"])
    data, loading = _timed(lambda: load_data(source, 0, setting.config["seed"]))
    chains = sum(unit.chain is not None for unit in units)
    total = Cost(seconds=len(units) * (_TASK_SECONDS + loading))
    if setting.chains:
        pilot = _Pilot(sampler_of(setting), setting, data)
        total.add(pilot.chain(), chains)
        if setting.earlier_draws and setting.budget is None and setting.keep_every == 1:
            _credit_stored_draws(total, folder, setting, units, pilot.chain())
        total.add(pilot.scoring(source), len(units) - chains)
        total.files += pilot.arrays * math.ceil(chains / CHAINS_PER_BLOCK) * bool(setting.keep_every)
        described = pilot.arrays + 2 * pilot.dimensions
    else:
        total.add(_estimator_cost(setting, source, data), len(units))
        described = 6
    if not setting.layout.variables and setting.keep_every:
        total.add(Cost(bytes=1200, files=1), described)
    return total


def _credit_stored_draws(
    total: Cost, folder: Folder, setting: Setting, units: list[Unit], chain: Cost
) -> None:
    """A chain that is lengthened costs only what it adds."""
    left = set(units)
    for unit, record in read_records(folder, CHAINS, setting.name):
        if unit in left and record.get("sampler") == samplers_fingerprint():
            done = Schedule(**record["schedule"])
            seconds = chain.seconds * done.iterations / setting.iterations
            total.add(Cost(seconds, chain.bytes * done.draws / setting.draws, 1), -1)


def _estimator_cost(setting: Setting, source: Source, data: Dataset) -> Cost:
    estimator = estimator_of(setting, 0)
    (record, density), seconds = _timed(lambda: score_estimator(estimator, data))
    seconds += _own_seconds(setting, source, fresh_fit(estimator, density, data, record), data)
    kept = bool(setting.keep_every)
    return Cost(
        seconds, len(encode_json(record)) + kept * _compressed(density.astype(np.float32)), 1 + 2 * kept
    )


class _Pilot:
    """A short warm-up, and then draws at the real thinning. Under `mcmc=auto`, costs are of the whole budget."""

    def __init__(self, sampler: Sampler, setting: Setting, data: Dataset) -> None:
        self._sampler, self._setting, self._data = sampler, setting, data
        self._full = (
            Lengths.of(setting.config["mcmc"]).presets(len(data.y))[-1].with_draws(setting.draws).schedule
        )
        draws = int(np.clip(_ITERATIONS // self._full.thin, 4, _DRAWS))
        short = Schedule(min(self._full.warmup, _WARMUP), min(draws, setting.draws), min(self._full.thin, 50))
        sampler.compile()
        self._chain, self._starting = _timed(
            lambda: sampler.start(data.X, data.y, short, 0, **censoring(sampler.start, data))
        )
        self._warming = _timed(lambda: self._chain.advance(short.warmup))[1] / max(short.warmup, 1)
        self._block, seconds = _timed(lambda: self._chain.advance(short.iterations))
        self._sampling, self._draws = seconds / (short.draws * short.thin), short.draws
        self.arrays = len(self._block.draws) + len(self._block.stats) + 1
        self.dimensions = len(self._chain.coords) + 7

    def chain(self) -> Cost:
        full, setting, block = self._full, self._setting, self._block
        early = full.warmup / 2  # the rest of a long warm-up costs what sampling does
        seconds = self._starting + early * self._warming + (full.iterations - early) * self._sampling
        size = len(encode_json([self._chain.context, self._chain.coords])) + 110.0 * self.arrays
        if setting.keep_every:
            size += sum(map(_compressed, block.draws.values())) * len(setting.kept_draws) / self._draws
            size += (
                sum(_compressed(values) / len(values) for values in block.stats.values()) * full.iterations
            )
        if setting.keep_every == 1:
            size += len(encode_state(self._chain.snapshot()))
        return Cost(seconds, size, 1)

    def scoring(self, source: Source) -> Cost:
        """Each part is timed on the pilot's draws, and scaled to the draws that it will use."""
        data, chains = self._data, self._setting.chains
        fit = _PilotFit(self._sampler.posterior(self._chain.context, self._block.draws), data)
        evaluating = _timed(lambda: (fit.test_density, builtin.log_density(fit, data)))[1]
        evaluating += _own_seconds(self._setting, source, fit, data)
        rows, places = metrics.probes(fit.test_density)
        probing = _timed(
            lambda: fit.posterior.density_draws(data.X_test.iloc[rows[:, 0]], data.grid[places])
        )[1]
        every = chains * self._full.draws
        noise = np.random.default_rng(0).random((chains, min(self._full.draws, 1000), *places.shape))
        diagnosing = (
            _timed(lambda: metrics.convergence(noise, np.ones(places.shape)))[1]
            * every
            / noise[..., 0, 0].size
        )
        averaged = min(enough_draws(chains * self._full.iterations), every)
        seconds = (evaluating * averaged + probing * every) / self._draws + diagnosing
        return Cost(seconds, _SCORE_BYTES + 7 * len(data.y_test), 1 + (self._setting.budget is not None))


class _PilotFit(SampledFit):
    def __init__(self, posterior: Posterior, data: Dataset) -> None:
        Fit.__init__(self, data)
        self.posterior, self.chains, self.seconds, self.cpu_seconds = posterior, [], 0.0, 0.0

    def thinned_to(self, draws: int | None) -> Posterior:
        return self.posterior


def _own_seconds(setting: Setting, source: Source, fit: Fit, data: Dataset) -> float:
    own = [
        build_metric(name, one["config"], one["is_estimand"], source) for name, one in setting.metrics.items()
    ]
    return _timed(lambda: [metric(fit, data) for metric in own])[1]


def _timed(work: Callable[[], T]) -> tuple[T, float]:
    """With the CPU time of this thread, which other processes on a login node do not inflate."""
    started = time.thread_time()
    return work(), time.thread_time() - started


def _compressed(values: np.ndarray) -> int:
    return len(Zstd(level=1).encode(np.ascontiguousarray(values).tobytes()))

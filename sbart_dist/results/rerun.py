"""`setting.rerun`: one replication again, in this process and in memory, so that a debugger can follow it."""

import copy
import time
import warnings
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any, cast

import numpy as np

from sbart_dist.data.sources import Dataset
from sbart_dist.errors import InputError
from sbart_dist.model.lengths import ChainLength, Lengths
from sbart_dist.model.runner import Runner, joined, run_blocks
from sbart_dist.model.summaries import density_diagnostics
from sbart_dist.results.own_code import OwnCode
from sbart_dist.scoring import replication as scoring
from sbart_dist.scoring.fits import Fit, SampledFit
from sbart_dist.scoring.own import build_metric, columns_of
from sbart_dist.scoring.stored import fresh_fit
from sbart_dist.scoring.task_metadata import cpu_time
from sbart_dist.store.chains.files import Extent
from sbart_dist.store.manifest import Setting, Unit
from sbart_dist.store.records import Record, StoredChain, metrics_of
from sbart_dist.targets.datasets import dataset_of, forget_datasets, source_of
from sbart_dist.targets.digests import seed_of
from sbart_dist.targets.fingerprints import code_of, targets_in
from sbart_dist.targets.methods import estimator_of, sampler_of
from sbart_dist.targets.reloading import use_code
from sbart_dist.targets.seeding import seeded_for_metrics, seeded_for_task


class Rerun(dict[str, float]):
    """The metrics of a replication that was run again, by name.

    Attributes
    ----------
    fit : Fit
        What its metrics were computed from.
    data : Dataset
        Its rows.
    """

    fit: Fit
    data: Dataset


def rerun(setting: Setting, replication: int, code: OwnCode) -> Rerun:
    """Errors are not caught, so that their frames are there for a debugger."""
    if not isinstance(replication, int | np.integer) or not 0 <= replication < setting.replications:
        raise InputError(
            f"the setting has replications 0 to {setting.replications - 1}, and no {replication!r}"
        )
    setting, replication, working_folder = _with_todays_code(setting, code), int(replication), code.folders[0]
    unit, data = Unit(setting.name, replication), dataset_of(setting, replication, working_folder)
    fit, record = (_sample if setting.chains else _estimate)(setting, unit, data)
    result = Rerun(metrics_of(record))
    result.fit, result.data = fit, copy.deepcopy(data)
    source = source_of(setting, working_folder)
    for name, about in setting.metrics.items():
        metric = build_metric(name, about["config"], about["is_estimand"], source)
        with seeded_for_metrics(setting, replication):
            values = columns_of(name, metric(fit, copy.deepcopy(data)), prefix=f"{name}_")
        result.update((column, float(value)) for column, value in values.items())
    return result


def _with_todays_code(setting: Setting, code: OwnCode) -> Setting:
    """Import its code as it now stands, since a fault may just have been mended. A metric could call anything."""
    for section in ("data", "model"):
        code.check_trusted(section)
    metrics = {
        name: about for name, about in setting.metrics.items() if code.is_trusted or about["is_estimand"]
    }
    if left_out := [name for name in setting.metrics if name not in metrics]:
        warnings.warn(f"to compute {', '.join(left_out)} too, open the study with trust=True", stacklevel=4)
    targets = targets_in([setting.config, metrics])
    use_code({target: found.fingerprint for target in targets if (found := code_of(target))})
    forget_datasets()
    return replace(setting, metrics=metrics)


def _estimate(setting: Setting, unit: Unit, data: Dataset) -> tuple[Fit, Record]:
    with seeded_for_task(setting, unit):
        estimator = estimator_of(setting, unit.replication)
        record, density = scoring.score_estimator(estimator, data, setting.edition, seed_of(setting, unit))
    return fresh_fit(estimator, density, data, record), record


def _sample(setting: Setting, unit: Unit, data: Dataset) -> tuple[Fit, Record]:
    """Under `mcmc=auto` the chains start again at each length, which gives the draws that going on would."""
    sampler, runner = sampler_of(setting), Runner(Lengths.of(setting.config["mcmc"]), len(data.y))
    sampler.compile()

    def fit_of(length: ChainLength) -> SampledFit:
        chains = [_HeldChain(setting, unit._replace(chain=k), data, length) for k in range(setting.chains)]
        return SampledFit(sampler, cast(list[StoredChain], chains), data)

    goal = runner.first_goal
    fit = fit_of(length := runner.length(goal))
    with seeded_for_task(setting, unit):
        while goal.verdict is None:
            goal = runner.after(goal, density_diagnostics(fit.thinned_to(None), data.X, setting.chains))
            if runner.length(goal).schedule != length.schedule:
                fit = fit_of(length := runner.length(goal))
        fit.edition = setting.edition
        return fit, scoring.with_stopping(scoring.score_sampled(fit, data), runner, goal)


class _HeldChain:
    """A chain that is run into memory, and read as a `StoredChain` is."""

    def __init__(self, setting: Setting, unit: Unit, data: Dataset, length: ChainLength) -> None:
        sampler, seed = sampler_of(setting), seed_of(setting, unit)
        started, cpu_before = time.perf_counter(), cpu_time()
        with seeded_for_task(setting, unit):
            chain = sampler.start(
                data.X, data.y, length.to_run, seed, **scoring.censoring(sampler.start, data)
            )
            self._draws, self._statistics = map(joined, zip(*run_blocks(chain, length), strict=True))
        self.unit, self.seconds = unit, time.perf_counter() - started
        self.record: Record = {"cpu_seconds": cpu_time() - cpu_before}
        self.context: Mapping[str, Any] = chain.context
        self.schedule, self.iterations = asdict(length.schedule), length.schedule.iterations
        self.extent = Extent(length.schedule.draws, 1, self.iterations)

    def draws(self, which: np.ndarray) -> dict[str, np.ndarray]:
        return {name: values[which] for name, values in self._draws.items()}

    def statistic(self, name: str, iterations: int) -> np.ndarray | None:
        return self._statistics[name][:iterations] if name in self._statistics else None

"""From a replication's stored results to its `fit`, and from that to the metrics that its record lacks."""

import copy
from contextlib import suppress

import numpy as np

from sbart_dist.data.sources import Dataset, Source
from sbart_dist.errors import InputError
from sbart_dist.model.interface import Estimator
from sbart_dist.scoring.columns import check_columns
from sbart_dist.scoring.fits import EstimatedFit, Fit, SampledFit
from sbart_dist.scoring.own import build_metric, columns_of
from sbart_dist.scoring.replication import fit_estimator
from sbart_dist.scoring.task_metadata import counting_warnings
from sbart_dist.store.folder import Folder
from sbart_dist.store.manifest import Setting, Unit
from sbart_dist.store.records import (
    DamagedChainError,
    Record,
    StoredChain,
    lacking_metrics,
    metrics_of,
    stored_density,
    without_stale_metrics,
)
from sbart_dist.targets.digests import seed_of
from sbart_dist.targets.inputs import part_provenance
from sbart_dist.targets.methods import estimator_of, sampler_of
from sbart_dist.targets.reloading import use_code
from sbart_dist.targets.seeding import generators_restored


def sampled_fit(folder: Folder, setting: Setting, replication: int, data: Dataset) -> SampledFit:
    chains = [StoredChain(folder, setting, Unit(setting.name, replication, k)) for k in range(setting.chains)]
    return SampledFit(sampler_of(setting), chains, data)


def estimated_fit(
    folder: Folder, setting: Setting, replication: int, data: Dataset, record: Record
) -> EstimatedFit:
    """It answers from the stored densities where it can, and otherwise fits again, with the same seed."""
    estimator, table = estimator_of(setting, replication), None
    if setting.keep_every:
        with suppress(FileNotFoundError, RuntimeError, ValueError):
            table = stored_density(folder, setting, replication, (len(data.X_test), len(data.grid)))
    seed = seed_of(setting, Unit(setting.name, replication))
    return EstimatedFit(
        estimator, lambda: fit_estimator(estimator, data, seed), table, data, _seconds(record)
    )


def fresh_fit(estimator: Estimator, density: np.ndarray, data: Dataset, record: Record) -> EstimatedFit:
    """With the densities as they are stored, so that a metric has the same value whenever it is added."""
    return EstimatedFit(estimator, lambda: estimator, density.astype(np.float32), data, _seconds(record))


def add_own_metrics(
    setting: Setting, record: Record, fit: Fit, data: Dataset, source: Source
) -> tuple[Record, Exception | None]:
    """One that fails costs neither the fit nor the others, so its error is given back, to be raised later."""
    record, failures = without_stale_metrics(setting, record), list[Exception]()
    chains = fit.chains if isinstance(fit, SampledFit) else []
    thinning = {"keep_every": max((chain.extent.keep_every for chain in chains), default=1)}
    for name in lacking_metrics(setting, record):
        about = setting.metrics[name]
        try:
            use_code(about["code"])
            metric = build_metric(name, about["config"], about["is_estimand"], source)
            # It may change its data, which the worker keeps, and draw numbers, which the next metric would miss.
            with counting_warnings() as warnings, generators_restored():
                values = columns_of(name, metric(fit, copy.deepcopy(data)), prefix=f"{name}_")
            check_columns(values, taken=metrics_of(record))
        except (DamagedChainError, OSError) as error:
            failures.append(error)
        except Exception as error:
            failures.append(InputError(f"metric {name} failed with {type(error).__name__}: {error}"))
            failures[-1].__cause__ = error
        else:
            record["own"][name] = part_provenance(about) | {"values": values, "warnings": warnings} | thinning
    return record, next(iter(failures), None)


def _seconds(record: Record) -> tuple[float, float]:
    return float(record["metrics"]["fit_seconds"]), record.get("cpu_seconds", np.nan)

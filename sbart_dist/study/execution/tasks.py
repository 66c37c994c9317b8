"""What runs on a worker. Tasks are idempotent, write their own files, and send back next to nothing."""

from collections import Counter
from functools import partial

import numpy as np

from sbart_dist.data.sources import Dataset
from sbart_dist.model.summaries import density_diagnostics
from sbart_dist.results.remaining import AutoLength
from sbart_dist.scoring import replication as scoring
from sbart_dist.scoring import stored
from sbart_dist.scoring.fits import Fit, SampledFit
from sbart_dist.scoring.task_metadata import counting_warnings, this_machine
from sbart_dist.store import schema
from sbart_dist.store.chains.damage import retry_reading
from sbart_dist.store.chains.gathering import forget_damaged, gather, thin
from sbart_dist.store.folder import Folder
from sbart_dist.store.manifest import Setting, Unit
from sbart_dist.store.provenance import PROVENANCE
from sbart_dist.store.records import (
    SCORES,
    DamagedChainError,
    Record,
    is_scored,
    lacking_metrics,
    publish,
    record_name,
)
from sbart_dist.store.zarr_arrays.layout import Layout
from sbart_dist.study.execution.sampling import layout_of, runner_of, start_chain
from sbart_dist.study.execution.workers import DriverInfo
from sbart_dist.targets.datasets import dataset_of, source_of
from sbart_dist.targets.digests import seed_of
from sbart_dist.targets.inputs import provenance_of
from sbart_dist.targets.methods import estimator_of
from sbart_dist.targets.seeding import seeded_for_metrics


def find_layout(driver: DriverInfo, folder: Folder, setting: Setting, unit: Unit) -> Layout:
    if not setting.chains:
        return _prediction_layout(dataset_of(setting, unit.replication, driver.working_folder))
    return layout_of(start_chain(driver, setting, unit, runner_of(driver, setting, unit).presets[0].to_run))


def score_replication(driver: DriverInfo, folder: Folder, setting: Setting, unit: Unit) -> None:
    """Under `mcmc=auto` it may instead ask for longer chains, which the driver's next round runs."""
    data = dataset_of(setting, unit.replication, driver.working_folder)
    try:
        retry_reading(folder, partial(_score_stored_chains, driver, folder, setting, unit, data))
    except DamagedChainError as error:
        record = folder.read_json(record_name(SCORES, unit))
        if is_scored(setting, record) and not lacking_metrics(setting, record):
            return  # a worker that was given up for dead has finished first, and thinned the draws
        forget_damaged(folder, setting, error.args[0])  # so that the next run samples them again
        raise


def _score_stored_chains(
    driver: DriverInfo, folder: Folder, setting: Setting, unit: Unit, data: Dataset
) -> None:
    record = folder.read_json(record_name(SCORES, unit))
    fit = stored.sampled_fit(folder, setting, unit.replication, data)
    if not is_scored(setting, record):
        record = _score(driver, folder, setting, unit, fit, data)
    if record is not None:
        _complete(driver, folder, setting, unit, record, fit, data)
        for chain in fit.chains:
            thin(folder, setting, chain.unit)


def run_estimator(driver: DriverInfo, folder: Folder, setting: Setting, unit: Unit) -> Layout | None:
    data = dataset_of(setting, unit.replication, driver.working_folder)
    if not setting.layout.covers(layout := _prediction_layout(data)):
        return layout
    if is_scored(setting, record := folder.read_json(record_name(SCORES, unit))):
        fit = stored.estimated_fit(folder, setting, unit.replication, data, record)
    else:
        estimator = estimator_of(setting, unit.replication)
        with counting_warnings() as warnings:
            record, density = scoring.score_estimator(
                estimator, data, setting.edition, seed_of(setting, unit)
            )
        record |= {"warnings": warnings, "machines": [this_machine()]}
        record[PROVENANCE] = provenance_of(setting, data)
        arrays = _predictions(density, data.grid)
        publish(folder, setting, unit, layout, lambda name: [arrays[name]], record)
        fit = stored.fresh_fit(estimator, density, data, record)
    if lacking_metrics(setting, record):
        _complete(driver, folder, setting, unit, record, fit, data)
    return None


def gather_block(driver: DriverInfo, folder: Folder, setting: Setting, unit: Unit) -> None:
    """Move the chains of the block that starts at this replication into their shards."""
    assert setting.block is not None
    replications = range(unit.replication, min(unit.replication + setting.block[0], setting.replications))
    gather(folder, setting, [Unit(setting.name, r, k) for r in replications for k in range(setting.chains)])


def _score(
    driver: DriverInfo, folder: Folder, setting: Setting, unit: Unit, fit: SampledFit, data: Dataset
) -> Record | None:
    wanted, runner = AutoLength.of(folder, setting, unit.replication), runner_of(driver, setting, unit)
    if not all(map(wanted.is_reached_by, fit.chains)):
        return None  # this task ran before, and asked for longer chains
    if (goal := wanted.goal).verdict is None:
        goal = runner.after(goal, density_diagnostics(fit.thinned_to(None), data.X, setting.chains))
        wanted._replace(goal=goal).write(folder, setting, unit)
        if goal.verdict is None or wanted.draws < setting.draws:
            return None

    fit.edition = setting.edition
    with counting_warnings() as warnings:
        record = scoring.score_sampled(fit, data)
    warnings = sum((Counter(chain.record.get("warnings")) for chain in fit.chains), warnings)
    machines = {
        this_machine(),
        *(chain.record["machine"] for chain in fit.chains if "machine" in chain.record),
    }
    record |= {"warnings": warnings, "machines": sorted(machines), "schedule": fit.chains[0].schedule}
    record[PROVENANCE] = provenance_of(setting, data, (chain.record for chain in fit.chains))
    return scoring.with_stopping(record, runner, goal)


def _complete(
    driver: DriverInfo, folder: Folder, setting: Setting, unit: Unit, record: Record, fit: Fit, data: Dataset
) -> None:
    """Add the user's metrics to a record, and store it."""
    failure = None
    if setting.metrics:
        source = source_of(setting, driver.working_folder)
        with seeded_for_metrics(setting, unit.replication):
            record, failure = stored.add_own_metrics(setting, record, fit, data, source)
    is_all_there_is = setting.keep_every != 1
    folder.write_json(
        record_name(SCORES, unit), record | schema.version_attributes(), durable=is_all_there_is
    )
    if failure is not None:
        raise failure


def _predictions(density: np.ndarray, grid: np.ndarray) -> dict[str, np.ndarray]:
    return {
        f"{schema.PREDICTIONS}/density": density.astype(np.float32, copy=False)[None],
        f"{schema.PREDICTIONS}/y": grid.astype(np.float64)[None],
    }


def _prediction_layout(data: Dataset) -> Layout:
    arrays = _predictions(np.empty((len(data.X_test), len(data.grid)), np.float32), data.grid)
    return Layout.of(arrays, dict(zip(arrays, [("row", "point"), ("point",)], strict=True)), {})

"""What runs on a worker. Tasks are idempotent, write their own files, and send back next to nothing."""

import time

import numpy as np

from sbart_dist.model.interface import Block, Chain, Estimator
from sbart_dist.store import schema
from sbart_dist.store.checkpoint import Checkpoint
from sbart_dist.store.folder import Folder
from sbart_dist.store.layout import Layout
from sbart_dist.store.manifest import Setting, Unit
from sbart_dist.store.records import CHAINS, SCORES, DamagedChainError, StoredChain, publish, record_name
from sbart_dist.study.execution.attempts import Interrupted, Outcome
from sbart_dist.study.execution.workers import Job, compile_once, is_abandoned, report_progress
from sbart_dist.study.scoring import replication as scoring
from sbart_dist.targets.datasets import dataset_of
from sbart_dist.targets.digests import seed_of
from sbart_dist.targets.methods import build_method, sampler_of, schedule_of

_FIRST_BLOCK = 64
_LONGEST_BLOCK = 256
_BLOCK_SECONDS = 0.25
_MOST_HELD_BYTES = 32 * 2**20
_WORTH_A_SYNC_SECONDS = 10.0  # a shorter chain is cheaper to run again after a power cut


def find_layout(job: Job, folder: Folder, setting: Setting, unit: Unit) -> Layout:
    return (
        _layout_of(_start(job, setting, unit)[0])
        if setting.chains
        else _prediction_layout(job, setting, unit)
    )


def run_chain(job: Job, folder: Folder, setting: Setting, unit: Unit) -> Outcome:
    if folder.read_json(record_name(CHAINS, unit)) is not None:
        return None
    report_progress(job, unit, 0.0)
    chain, seconds = _start(job, setting, unit)
    layout = _layout_of(chain)
    if not setting.layout.covers(layout):
        return layout

    checkpoint = Checkpoint(folder, unit)
    checkpoint.seconds = seconds
    if (state := checkpoint.load()) is not None:
        chain.restore(state)
    if not _sample(job, unit, chain, schedule_of(setting).iterations, checkpoint):
        return Interrupted()

    record = {"seed": seed_of(setting, unit), "seconds": checkpoint.seconds, "context": chain.context}
    record["layout"] = layout.to_json()
    is_dear = checkpoint.seconds > _WORTH_A_SYNC_SECONDS
    try:
        publish(folder, setting, unit, layout, checkpoint.blocks, record, durable=is_dear)
    except FileNotFoundError:  # a worker that was given up for dead may have finished first, and tidied up
        if folder.read(record_name(CHAINS, unit)) is None:
            raise
    checkpoint.discard()
    return None


def score_replication(job: Job, folder: Folder, setting: Setting, unit: Unit) -> None:
    report_progress(job, unit, 0.0)
    sampler = sampler_of(setting)
    compile_once(sampler)
    data = dataset_of(setting, unit.replication, job.working_folder)
    try:
        chains = [StoredChain(folder, setting, unit._replace(chain=chain)) for chain in range(setting.chains)]
        record = scoring.score_chains(sampler, chains, schedule_of(setting), data)
    except DamagedChainError as error:
        folder.remove(record_name(CHAINS, error.args[0]))  # so that the next run samples it again
        raise
    folder.write_json(record_name(SCORES, unit), record | schema.version_attributes())


def run_estimator(job: Job, folder: Folder, setting: Setting, unit: Unit) -> Layout | None:
    layout = _prediction_layout(job, setting, unit)
    if not setting.layout.covers(layout):
        return layout
    report_progress(job, unit, 0.0)
    estimator = build_method(setting.config["model"])
    assert isinstance(estimator, Estimator)
    if hasattr(estimator, "random_state"):
        estimator.random_state = seed_of(setting, unit)
    data = dataset_of(setting, unit.replication, job.working_folder)
    record, density = scoring.score_estimator(estimator, data)
    arrays = _predictions(density, data.grid)
    publish(folder, setting, unit, layout, lambda name: [arrays[name]], record)
    return None


def _start(job: Job, setting: Setting, unit: Unit) -> tuple[Chain, float]:
    sampler = sampler_of(setting)
    compile_once(sampler)
    data = dataset_of(setting, unit.replication, job.working_folder)
    started = time.perf_counter()
    chain = sampler.start(data.X, data.y, schedule_of(setting), seed_of(setting, unit))
    return chain, time.perf_counter() - started


def _sample(job: Job, unit: Unit, chain: Chain, iterations: int, checkpoint: Checkpoint) -> bool:
    """Run to the end, in blocks short enough to answer Dask in between. False if it was abandoned."""
    size, aim = _FIRST_BLOCK, min(_BLOCK_SECONDS, job.checkpoint_seconds)
    saved = reported = time.perf_counter()
    while True:
        started = time.perf_counter()
        checkpoint.hold(_named(chain.advance(size)))
        now = time.perf_counter()
        checkpoint.seconds += now - started
        if chain.iteration >= iterations:
            return True
        size = int(np.clip(size * aim / max(now - started, 1e-6), 1, min(2 * size, _LONGEST_BLOCK)))

        if is_abandoned():
            checkpoint.save(chain.iteration, chain.snapshot())
            return False
        if now - saved >= job.checkpoint_seconds or checkpoint.held_bytes >= _MOST_HELD_BYTES:
            checkpoint.save(chain.iteration, chain.snapshot())
            saved = time.perf_counter()
        if now - reported >= 2:
            report_progress(job, unit, chain.iteration / iterations)
            reported = now


def _named(block: Block) -> dict[str, np.ndarray]:
    draws = {f"{schema.POSTERIOR}/{name}": values for name, values in block.draws.items()}
    return draws | {f"{schema.SAMPLE_STATS}/{name}": values for name, values in block.stats.items()}


def _layout_of(chain: Chain) -> Layout:
    dims = {f"{schema.POSTERIOR}/{name}": names for name, names in chain.dims.items()}
    return Layout.of(_named(chain.advance(0)), dims, chain.coords)


def _predictions(density: np.ndarray, grid: np.ndarray) -> dict[str, np.ndarray]:
    return {
        f"{schema.PREDICTIONS}/density": density.astype(np.float32, copy=False)[None],
        f"{schema.PREDICTIONS}/y": grid.astype(np.float64)[None],
    }


def _prediction_layout(job: Job, setting: Setting, unit: Unit) -> Layout:
    data = dataset_of(setting, unit.replication, job.working_folder)
    arrays = _predictions(np.empty((len(data.X_test), len(data.grid)), np.float32), data.grid)
    return Layout.of(arrays, dict(zip(arrays, [("row", "point"), ("point",)], strict=True)), {})

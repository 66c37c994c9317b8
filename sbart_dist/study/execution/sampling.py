"""The runner's adapter for Dask: a task takes one chain to its length, and keeps its draws in the study's folder."""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass

import numpy as np

from sbart_dist.clusters.task_server import is_cancelled, report_progress
from sbart_dist.model.interface import Block, Chain, Schedule
from sbart_dist.model.lengths import ChainLength, Lengths
from sbart_dist.model.runner import BLOCK_SECONDS, Runner, reusable_draws, run_blocks
from sbart_dist.results.remaining import AutoLength
from sbart_dist.scoring.replication import censoring
from sbart_dist.scoring.task_metadata import counting_warnings, cpu_time, this_machine
from sbart_dist.store import schema
from sbart_dist.store.chains.damage import retry_reading, set_aside_chain
from sbart_dist.store.checkpoint import Checkpoint, encode_state
from sbart_dist.store.folder import Folder
from sbart_dist.store.manifest import Setting, Unit
from sbart_dist.store.provenance import PROVENANCE
from sbart_dist.store.records import PRESET, DamagedChainError, StoredChain, publish
from sbart_dist.store.zarr_arrays.layout import Layout
from sbart_dist.study.execution.attempts import Interrupted, Outcome
from sbart_dist.study.execution.workers import DriverInfo
from sbart_dist.targets.datasets import dataset_of
from sbart_dist.targets.digests import seed_of
from sbart_dist.targets.fingerprints import samplers_fingerprint
from sbart_dist.targets.inputs import provenance_of
from sbart_dist.targets.methods import sampler_of
from sbart_dist.targets.seeding import GlobalGenerators

_FIRST_BLOCK = 64
_MOST_HELD_BYTES = 32 * 2**20
_WORTH_A_SYNC_SECONDS = 10.0  # a shorter chain is cheaper to run again after a power cut


def run_chain(driver: DriverInfo, folder: Folder, setting: Setting, unit: Unit) -> Outcome:
    wanted, stored = AutoLength.of(folder, setting, unit.replication), _stored(folder, setting, unit)
    if stored is not None and wanted.is_reached_by(stored):
        return None
    runner = runner_of(driver, setting, unit)
    length = runner.length(wanted.goal)
    reused = _reusable(stored, runner, length)
    try:
        task = _ChainTask(driver, folder, setting, unit, length, None if reused is None else stored)
        return retry_reading(folder, lambda: task.run(wanted.goal.preset, reused))
    except DamagedChainError:
        set_aside_chain(folder, unit)
        return Interrupted()  # to run again, from the start


def runner_of(driver: DriverInfo, setting: Setting, unit: Unit) -> Runner:
    rows = len(dataset_of(setting, unit.replication, driver.working_folder).y)
    return Runner(Lengths.of(setting.config["mcmc"]), rows)


def start_chain(driver: DriverInfo, setting: Setting, unit: Unit, schedule: Schedule) -> Chain:
    sampler, data = sampler_of(setting), dataset_of(setting, unit.replication, driver.working_folder)
    return sampler.start(data.X, data.y, schedule, seed_of(setting, unit), **censoring(sampler.start, data))


def layout_of(chain: Chain) -> Layout:
    dims = {f"{schema.POSTERIOR}/{name}": names for name, names in chain.dims.items()}
    return Layout.of(_named(chain.advance(0)), dims, chain.coords)


def can_go_on(chain: StoredChain) -> bool:
    """Whether it ends in a state that today's sampler continues just as one long run would."""
    return chain.record.get("sampler") == samplers_fingerprint() and chain.extent.keep_every == 1


def _stored(folder: Folder, setting: Setting, unit: Unit) -> StoredChain | None:
    with suppress(DamagedChainError):
        return StoredChain(folder, setting, unit)
    return None


def _reusable(stored: StoredChain | None, runner: Runner, length: ChainLength) -> np.ndarray | None:
    if (
        stored is None
        or not can_go_on(stored)
        or (preset := stored.record.get(PRESET, 0)) >= len(runner.presets)
    ):
        return None
    ended = runner.presets[preset].with_draws(stored.schedule["draws"])
    is_known = ended.schedule == Schedule(**stored.schedule)
    return reusable_draws(stored.iterations, ended.kept, length) if is_known else None


@dataclass
class _ChainTask:
    driver: DriverInfo
    folder: Folder
    setting: Setting
    unit: Unit
    length: ChainLength
    earlier: StoredChain | None  # the shorter chain that this one goes on from

    def run(self, preset: int, reused: np.ndarray | None) -> Outcome:
        folder, setting, unit, earlier = self.folder, self.setting, self.unit, self.earlier
        data = dataset_of(setting, unit.replication, self.driver.working_folder)
        provenance = provenance_of(setting, data, [earlier.record] if earlier else [])
        with counting_warnings() as warnings:
            started = _clocks()
            chain = start_chain(self.driver, setting, unit, self.length.to_run)
            if not setting.layout.covers(layout := layout_of(chain)):
                return layout
            self._generators = GlobalGenerators()
            checkpoint = self._restore(chain, _clocks() - started, provenance["data"])
            if not self._sample(chain, checkpoint):
                return Interrupted()

        def blocks(name: str) -> Iterator[np.ndarray]:
            if earlier is not None and reused is not None:
                yield from earlier.blocks(name, reused)
            yield from checkpoint.blocks(name)

        warnings.update(earlier.record["warnings"] if earlier else {})
        record = {
            "seed": seed_of(setting, unit),
            "seconds": checkpoint.seconds,
            "context": chain.context,
            "layout": layout.to_json(),
            "schedule": asdict(self.length.schedule),
            "draws": self.length.schedule.draws,
            PRESET: preset,
            "sampler": samplers_fingerprint(),
            "warnings": warnings,
            "machine": this_machine(),
            "cpu_seconds": checkpoint.cpu_seconds,
            PROVENANCE: provenance,
        }
        durable = checkpoint.seconds > _WORTH_A_SYNC_SECONDS
        try:
            publish(
                folder, setting, unit, layout, blocks, record, durable, encode_state(self._snapshot(chain))
            )
        except FileNotFoundError:
            # A worker that was given up for dead may have finished first, and tidied up.
            if (stored := _stored(folder, setting, unit)) is None or stored.schedule != record["schedule"]:
                raise
        checkpoint.discard()
        return None

    def _snapshot(self, chain: Chain) -> dict[str, np.ndarray]:
        return {**chain.snapshot(), **self._generators.snapshot()}

    def _restore(self, chain: Chain, spent: np.ndarray, rows: str) -> Checkpoint:
        earlier, schedule = self.earlier, self.length.schedule
        start = earlier.iterations if earlier else 0
        version = f"{samplers_fingerprint()} {schedule.thin} {self.setting.version} {rows}"
        checkpoint = Checkpoint(self.folder, self.unit, start, version)
        _add_time(checkpoint, spent)
        if earlier is not None:
            _add_time(checkpoint, np.array([earlier.seconds, earlier.record["cpu_seconds"]]))
        if (state := checkpoint.load(schedule.iterations)) is not None:
            chain.restore(self._generators.restore(state))
        elif earlier is not None:
            if (final := earlier.state()) is not None:
                chain.restore(self._generators.restore(final))
            if chain.iteration != start:
                raise DamagedChainError(self.unit)
        return checkpoint

    def _sample(self, chain: Chain, checkpoint: Checkpoint) -> bool:
        """Run to the end, in blocks short enough to answer Dask in between. False if it was cancelled."""
        interval, end = self.driver.checkpoint_seconds, self.length.schedule.iterations
        saved = (started := _clocks())[0]
        for block in run_blocks(chain, self.length, _FIRST_BLOCK, min(BLOCK_SECONDS, interval)):
            checkpoint.hold(_named(block))
            _add_time(checkpoint, _clocks() - started)
            if chain.iteration >= end:
                break
            if is_cancelled():
                checkpoint.save(chain.iteration, self._snapshot(chain))
                return False
            now = time.perf_counter()
            if now - saved >= interval or checkpoint.held_bytes >= _MOST_HELD_BYTES:
                checkpoint.save(chain.iteration, self._snapshot(chain))
                saved = time.perf_counter()
            report_progress(chain.iteration / end)
            started = _clocks()
        return True


def _clocks() -> np.ndarray:
    return np.array([time.perf_counter(), cpu_time()])


def _add_time(checkpoint: Checkpoint, spent: np.ndarray) -> None:
    checkpoint.seconds += float(spent[0])
    checkpoint.cpu_seconds += float(spent[1])


def _named(block: Block) -> dict[str, np.ndarray]:
    draws = {f"{schema.POSTERIOR}/{name}": values for name, values in block.draws.items()}
    return draws | {f"{schema.SAMPLE_STATS}/{name}": values for name, values in block.stats.items()}

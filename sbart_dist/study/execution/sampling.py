"""Takes one chain to the length that its replication needs, from a stored end or a checkpoint where it can."""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict

import numpy as np

from sbart_dist.model.interface import Block, Chain, Schedule
from sbart_dist.model.lengths import Lengths, Rung
from sbart_dist.results.remaining import Climb
from sbart_dist.store import schema
from sbart_dist.store.checkpoint import Checkpoint, encode_state
from sbart_dist.store.folder import Folder
from sbart_dist.store.manifest import Setting, Unit
from sbart_dist.store.records import CHAINS, DamagedChainError, StoredChain, publish, record_name
from sbart_dist.store.zarr_arrays.layout import Layout
from sbart_dist.study.execution.attempts import Interrupted, Outcome
from sbart_dist.study.execution.workers import Job, compile_once, is_abandoned, report_progress
from sbart_dist.study.scoring.replication import censoring
from sbart_dist.study.scoring.task_metadata import counting_warnings, this_machine
from sbart_dist.targets.datasets import dataset_of
from sbart_dist.targets.digests import seed_of
from sbart_dist.targets.fingerprints import samplers_fingerprint
from sbart_dist.targets.methods import sampler_of

_FIRST_BLOCK = 64
_LONGEST_BLOCK = 256
_BLOCK_SECONDS = 0.25
_MOST_HELD_BYTES = 32 * 2**20
_WORTH_A_SYNC_SECONDS = 10.0  # a shorter chain is cheaper to run again after a power cut


def sample_chain(job: Job, folder: Folder, setting: Setting, unit: Unit) -> Outcome:
    climb, stored = Climb.of(folder, setting, unit.replication), _stored(folder, setting, unit)
    if stored is not None and climb.is_reached_by(stored):
        return None
    report_progress(job, unit, 0.0)
    compile_once(sampler_of(setting))
    rungs = ladder_of(job, setting, unit)[: climb.rung + 1]
    rungs[-1] = rungs[-1].with_draws(min(rungs[-1].schedule.draws, climb.draws))
    if climb.draws > rungs[-1].schedule.draws:
        rungs.append(rungs[-1].with_draws(climb.draws))
    below, first = _foothold(stored, rungs)
    for number in range(first, len(rungs)):
        step = _Step(job, folder, setting, unit, rungs[number], min(number, climb.rung))
        try:
            outcome = step.run(below)
        except DamagedChainError:
            folder.remove(record_name(CHAINS, unit))
            return Interrupted()  # to run again, from the start
        if outcome is not None:
            return outcome
        below = rungs[number]
    return None


def ladder_of(job: Job, setting: Setting, unit: Unit) -> list[Rung]:
    rows = len(dataset_of(setting, unit.replication, job.working_folder).y)
    return Lengths.of(setting.config["mcmc"]).ladder(rows)


def start_chain(job: Job, setting: Setting, unit: Unit, schedule: Schedule) -> Chain:
    sampler, data = sampler_of(setting), dataset_of(setting, unit.replication, job.working_folder)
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


def _foothold(stored: StoredChain | None, rungs: list[Rung]) -> tuple[Rung | None, int]:
    """The rung at which the stored chain ends, if it can go on from there, and the number of the next."""
    if stored is not None and can_go_on(stored):
        ended = Schedule(**stored.schedule)
        for number, rung in reversed(list(enumerate(rungs))):
            if rung.with_draws(ended.draws).schedule == ended and ended.draws <= rung.schedule.draws:
                return rung.with_draws(ended.draws), number + (ended == rung.schedule)
    return None, 0


class _Step:
    """From the start, or from the end of the stored chain, to the end of one rung."""

    def __init__(
        self, job: Job, folder: Folder, setting: Setting, unit: Unit, rung: Rung, number: int
    ) -> None:
        self._job, self._folder, self._setting, self._unit = job, folder, setting, unit
        self._rung, self._number = rung, number

    def run(self, below: Rung | None) -> Outcome:
        folder, setting, unit, rung = self._folder, self._setting, self._unit, self._rung
        earlier = None if below is None else StoredChain(folder, setting, unit)
        with counting_warnings() as warnings:
            started = _clocks()
            chain = start_chain(self._job, setting, unit, rung.to_run)
            if not setting.layout.covers(layout := layout_of(chain)):
                return layout
            checkpoint = self._restore(chain, earlier, _clocks() - started)
            if not self._sample(chain, checkpoint):
                return Interrupted()

        def blocks(name: str) -> Iterator[np.ndarray]:
            if earlier is not None and below is not None:
                yield from earlier.blocks(name, rung.reused(below))
            yield from checkpoint.blocks(name)

        warnings.update(earlier.record["warnings"] if earlier else {})
        record = {"seed": seed_of(setting, unit), "seconds": checkpoint.seconds, "context": chain.context}
        record |= {
            "layout": layout.to_json(),
            "schedule": asdict(rung.schedule),
            "draws": rung.schedule.draws,
        }
        record |= {"rung": self._number, "sampler": samplers_fingerprint()}
        record |= {"warnings": warnings, "machine": this_machine(), "cpu_seconds": checkpoint.cpu_seconds}
        is_dear = checkpoint.seconds > _WORTH_A_SYNC_SECONDS
        try:
            publish(folder, setting, unit, layout, blocks, record, is_dear, encode_state(chain.snapshot()))
        except (
            FileNotFoundError
        ):  # a worker that was given up for dead may have finished first, and tidied up
            if (stored := _stored(folder, setting, unit)) is None or stored.schedule != record["schedule"]:
                raise
        checkpoint.discard()
        return None

    def _restore(self, chain: Chain, earlier: StoredChain | None, spent: np.ndarray) -> Checkpoint:
        start, schedule = earlier.iterations if earlier else 0, self._rung.to_run
        checkpoint = Checkpoint(self._folder, self._unit, start, f"{samplers_fingerprint()} {schedule.thin}")
        _charge(checkpoint, spent)
        if earlier is not None:
            _charge(checkpoint, np.array([earlier.seconds, earlier.record["cpu_seconds"]]))
        if (state := checkpoint.load(schedule.iterations)) is not None:
            chain.restore(state)
        elif earlier is not None:
            if (final := earlier.state()) is not None:
                chain.restore(final)
            if chain.iteration != start:
                raise DamagedChainError(self._unit)
        return checkpoint

    def _sample(self, chain: Chain, checkpoint: Checkpoint) -> bool:
        """Run to the end, in blocks short enough to answer Dask in between. False if it was abandoned."""
        job, iterations = self._job, self._rung.schedule.iterations
        size, aim = _FIRST_BLOCK, min(_BLOCK_SECONDS, job.checkpoint_seconds)
        saved = reported = time.perf_counter()
        while True:
            started = _clocks()
            checkpoint.hold(_named(chain.advance(size)))
            _charge(checkpoint, _clocks() - started)
            now = time.perf_counter()
            if chain.iteration >= iterations:
                return True
            size = int(np.clip(size * aim / max(now - started[0], 1e-6), 1, min(2 * size, _LONGEST_BLOCK)))

            if is_abandoned():
                checkpoint.save(chain.iteration, chain.snapshot())
                return False
            if now - saved >= job.checkpoint_seconds or checkpoint.held_bytes >= _MOST_HELD_BYTES:
                checkpoint.save(chain.iteration, chain.snapshot())
                saved = time.perf_counter()
            if now - reported >= 2:
                report_progress(job, self._unit, chain.iteration / iterations)
                reported = now


def _clocks() -> np.ndarray:
    return np.array([time.perf_counter(), time.process_time()])


def _charge(checkpoint: Checkpoint, spent: np.ndarray) -> None:
    checkpoint.seconds += float(spent[0])
    checkpoint.cpu_seconds += float(spent[1])


def _named(block: Block) -> dict[str, np.ndarray]:
    draws = {f"{schema.POSTERIOR}/{name}": values for name, values in block.draws.items()}
    return draws | {f"{schema.SAMPLE_STATS}/{name}": values for name, values in block.stats.items()}

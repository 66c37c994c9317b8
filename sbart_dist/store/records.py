"""What a study's units leave in its folder. A unit's record is written last, and alone proves it whole."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from sbart_dist.store import schema
from sbart_dist.store.chains.files import ChainFiles, Extent, chain_files, write_pack
from sbart_dist.store.checkpoint import decode_state
from sbart_dist.store.folder import Folder, encode_json, parse_json
from sbart_dist.store.manifest import Setting, Unit
from sbart_dist.store.provenance import Comparison, compare
from sbart_dist.store.zarr_arrays.hierarchy import shared_array
from sbart_dist.store.zarr_arrays.layout import Layout

CHAINS = "chains"
SCORES = "scores"
FAILURES = "failures"
LENGTHS = "climbs"  # how long the chains of a replication are to be, under mcmc=auto
PRESET = "rung"  # the key, there and in a chain's record, of the number of its preset length

Record = dict[str, Any]


class DamagedChainError(Exception):
    """A chain that was recorded as whole cannot be read."""

    def __str__(self) -> str:
        return f"the stored draws of {self.args[0]} cannot be read"


def record_name(kind: str, unit: Unit) -> str:
    return f"{kind}/{unit.place}.json"


def recorded(folder: Folder, kind: str, setting: str) -> list[Unit]:
    """The setting's units that have a record of this kind."""
    names = (
        name for name in folder.names(f"{kind}/{setting}") if name[0].isdigit() and name.endswith(".json")
    )
    units = (Unit.at(setting, name) for name in names)
    return sorted(units, key=lambda unit: (unit.replication, unit.chain is None, unit.chain))


def read_records(folder: Folder, kind: str, setting: str) -> Iterator[tuple[Unit, Record]]:
    units = recorded(folder, kind, setting)
    for unit, content in zip(
        units, folder.read_each([record_name(kind, unit) for unit in units]), strict=True
    ):
        if (record := parse_json(content)) is not None:
            yield unit, record


def metrics_of(record: Record) -> dict[str, float]:
    """The built-in metrics of a replication's record, then the user's own."""
    parts = [record["metrics"], *(own["values"] for own in record.get("own", {}).values())]
    return {name: float(value) for part in parts for name, value in part.items()}


def warnings_of(record: Record) -> Counter[str]:
    """How often each warning arose in a replication's tasks."""
    raised = (part["warnings"] for part in [record, *record.get("own", {}).values()] if part.get("warnings"))
    return sum(map(Counter, raised), Counter())


def is_scored(setting: Setting, record: Record | None) -> bool:
    return compare(setting, record).is_scored


def finished_scores(folder: Folder, setting: Setting) -> dict[int, Record]:
    """The records of the replications that are scored as the setting asks, by replication."""
    records = read_records(folder, SCORES, setting.name)
    return {unit.replication: record for unit, record in records if is_scored(setting, record)}


def comparisons(folder: Folder, setting: Setting) -> dict[int, Comparison]:
    """Of each replication that has scores."""
    records = read_records(folder, SCORES, setting.name)
    return {unit.replication: compare(setting, record) for unit, record in records}


def lacking_metrics(setting: Setting, record: Record) -> list[str]:
    return list(compare(setting, record).metrics)


def has_results(folder: Folder, setting: Setting) -> bool:
    return any(folder.names(f"{kind}/{setting.name}") for kind in (CHAINS, SCORES))


def has_metric(folder: Folder, setting: Setting, name: str) -> bool:
    records = read_records(folder, SCORES, setting.name)
    return any(name not in compare(setting, record).metrics for _, record in records)


def without_stale_metrics(setting: Setting, record: Record) -> Record:
    """A metric that was removed or changed stays in a record until that is next written."""
    wanted = setting.metrics.keys() - lacking_metrics(setting, record)
    return record | {"own": {name: record["own"][name] for name in setting.metrics if name in wanted}}


def publish(
    folder: Folder,
    setting: Setting,
    unit: Unit,
    layout: Layout,
    blocks: Callable[[str], Iterable[np.ndarray]],
    record: Record,
    durable: bool = False,
    state: bytes | None = None,
) -> None:
    """Store a unit's arrays, which `blocks` yields piece by piece for each variable, and then its record."""
    with folder.writing(durable) as create:
        if unit.chain is not None:
            extent = Extent(record.get("draws", setting.draws), 1, setting.iterations)
            write_pack(create, setting, unit, extent, layout, blocks, state)
        elif setting.keep_every:
            for name in layout.variables:
                index = setting.layout.index_of(layout, name)
                shared_array(setting, name).write(create, (unit.replication,), partial(blocks, name), index)
        with create(record_name(SCORES if unit.chain is None else CHAINS, unit)) as file:
            file.write(encode_json(record | schema.version_attributes()))


def stored_density(folder: Folder, setting: Setting, replication: int, shape: tuple[int, int]) -> np.ndarray:
    """What an estimator predicted for the held-out rows, on the data's grid."""
    array = shared_array(setting, f"{schema.PREDICTIONS}/density")
    return array.read(folder, (replication,), np.zeros(1, int), tuple(map(slice, shape)))[0]


class StoredChain:
    """A finished chain, whose draws come back in the shapes and types that its sampler gave them."""

    def __init__(self, folder: Folder, setting: Setting, unit: Unit) -> None:
        self.unit = unit
        self._folder, self._setting = folder, setting
        record = folder.read_json(record_name(CHAINS, unit))
        if record is None:
            raise DamagedChainError(unit)
        self.record: Record = record
        self.context: Mapping[str, Any] = record["context"]
        self.seconds: float = record["seconds"]
        self.layout = Layout.from_json(record["layout"])
        with self._files() as files:
            self.extent = files.extent._replace(draws=setting.draws_behind(record))
        self.schedule: dict[str, int] = record.get("schedule") or setting.config["mcmc"] | {
            "draws": self.extent.draws
        }

    @property
    def iterations(self) -> int:
        return self.schedule["warmup"] + self.schedule["draws"] * self.schedule["thin"]

    def draws(self, which: np.ndarray) -> dict[str, np.ndarray]:
        """The draws of those numbers, from among `extent.numbers`."""
        prefix = f"{schema.POSTERIOR}/"
        names = (name for name in self.layout.variables if name.startswith(prefix))
        with self._files() as files:
            return {name.removeprefix(prefix): self._read(files, name, which) for name in names}

    def statistic(self, name: str, iterations: int) -> np.ndarray | None:
        if (key := f"{schema.SAMPLE_STATS}/{name}") not in self.layout.variables:
            return None
        with self._files() as files:
            return self._read(files, key, np.arange(iterations))

    def blocks(self, name: str, which: np.ndarray) -> Iterator[np.ndarray]:
        """A variable's values a chunk at a time: the draws of those numbers, or all iterations."""
        is_draw = name.startswith(schema.POSTERIOR)
        numbers = which if is_draw else np.arange(self.iterations)
        with self._files() as files:
            step = files.extent.array(self._setting, name).chunk_length
            for start in range(0, len(numbers), step):
                yield self._read(files, name, numbers[start : start + step])

    def state(self) -> dict[str, np.ndarray] | None:
        """Its final state, while it has a pack: the driver gives it one before it is lengthened."""
        with self._files() as files:
            content = files.state() if files.extent.draws == self.extent.draws else None
            return None if content is None else decode_state(content)

    @contextmanager
    def _files(self) -> Iterator[ChainFiles]:
        try:
            with chain_files(self._folder, self._setting, self.unit) as files:
                yield files
        except (FileNotFoundError, RuntimeError, ValueError) as error:
            raise DamagedChainError(self.unit) from error

    def _read(self, files: ChainFiles, name: str, which: np.ndarray) -> np.ndarray:
        values = files.read(name, which, self._setting.layout.index_of(self.layout, name))
        return np.ascontiguousarray(values, dtype=self.layout.variables[name].dtype)

"""What a study's units leave in its folder. A unit's record is written last, and alone proves it whole."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from sbart_dist.store import schema
from sbart_dist.store.arrays import shared_array
from sbart_dist.store.folder import Folder, encode_json, parse_json
from sbart_dist.store.layout import Layout
from sbart_dist.store.manifest import Setting, Unit

CHAINS = "chains"
SCORES = "scores"
FAILURES = "failures"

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
    return {name: float(value) for name, value in record["metrics"].items()}


def publish(
    folder: Folder,
    setting: Setting,
    unit: Unit,
    layout: Layout,
    blocks: Callable[[str], Iterable[np.ndarray]],
    record: Record,
    durable: bool = False,
) -> None:
    """Store a unit's arrays, which `blocks` yields piece by piece for each variable, and then its record."""
    owner = (unit.replication,) if unit.chain is None else (unit.replication, unit.chain)
    with folder.writing(durable) as create:
        for name in layout.variables:
            index = setting.layout.index_of(layout, name)
            shared_array(setting, name).write(create, owner, partial(blocks, name), index)
        with create(record_name(SCORES if unit.chain is None else CHAINS, unit)) as file:
            file.write(encode_json(record | schema.version_attributes()))


class StoredChain:
    """A finished chain, whose draws come back in the shapes and types that its sampler gave them."""

    def __init__(self, folder: Folder, setting: Setting, unit: Unit) -> None:
        self.unit = unit
        self._folder, self._setting = folder, setting
        record = folder.read_json(record_name(CHAINS, unit))
        if record is None:
            raise DamagedChainError(unit)
        self.context: Mapping[str, Any] = record["context"]
        self.seconds: float = record["seconds"]
        self._layout = Layout.from_json(record["layout"])

    def draws(self, which: np.ndarray) -> dict[str, np.ndarray]:
        prefix = f"{schema.POSTERIOR}/"
        names = (name for name in self._layout.variables if name.startswith(prefix))
        return {name.removeprefix(prefix): self._read(name, which) for name in names}

    def statistic(self, name: str, iterations: int) -> np.ndarray | None:
        key = f"{schema.SAMPLE_STATS}/{name}"
        return self._read(key, np.arange(iterations)) if key in self._layout.variables else None

    def _read(self, name: str, which: np.ndarray) -> np.ndarray:
        assert self.unit.chain is not None
        owner = (self.unit.replication, self.unit.chain)
        index = self._setting.layout.index_of(self._layout, name)
        try:
            values = shared_array(self._setting, name).read(self._folder, owner, which, index)
        except (FileNotFoundError, RuntimeError, ValueError) as error:
            raise DamagedChainError(self.unit) from error
        return np.ascontiguousarray(values, dtype=self._layout.variables[name].dtype)

"""Where one chain's values lie: in its own pack while it has one, and otherwise in its block's shards."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from sbart_dist.store import schema
from sbart_dist.store.chains.packs import Pack, packing
from sbart_dist.store.folder import Create, Folder
from sbart_dist.store.manifest import Setting, Unit
from sbart_dist.store.zarr_arrays.hierarchy import shared_array, stored_type
from sbart_dist.store.zarr_arrays.layout import Layout
from sbart_dist.store.zarr_arrays.shards import ShardedArray

PACKS = "packs"
STATES = "states"
STATE = "state"


class Extent(NamedTuple):
    """The lengths of the arrays that hold a chain."""

    draws: int  # as sampled
    keep_every: int
    iterations: int

    @classmethod
    def of(cls, setting: Setting) -> "Extent":
        return cls(setting.draws, setting.keep_every, setting.iterations)

    @property
    def numbers(self) -> range:
        """Of the draws that are held."""
        return range(0, self.draws, self.keep_every) if self.keep_every else range(0)

    def array(self, setting: Setting, name: str) -> ShardedArray:
        """The variable as a pack holds it."""
        length = len(self.numbers) if name.startswith(schema.POSTERIOR) else self.iterations
        variable = setting.layout.variables[name]
        return _array(name, variable.dtype, length, setting.layout.shape(name), tuple(variable.tile))


@lru_cache(maxsize=1024)
def _array(name: str, dtype: str, length: int, shape: tuple[int, ...], tile: tuple[int, ...]) -> ShardedArray:
    """Working out its geometry takes longer than writing a short chain's values."""
    return ShardedArray(name, stored_type(dtype), length, shape, tile)


def pack_name(unit: Unit) -> str:
    return f"{PACKS}/{unit.place}"


def packed(folder: Folder, setting: str) -> list[Unit]:
    names = folder.names(f"{PACKS}/{setting}")
    return sorted(Unit.at(setting, name) for name in names if name[0].isdigit() and name[-1].isdigit())


def write_pack(
    create: Create,
    setting: Setting,
    unit: Unit,
    extent: Extent,
    layout: Layout,
    blocks: Callable[[str], Iterable[np.ndarray]],
    state: bytes | None,
) -> None:
    with create(pack_name(unit)) as file, packing(file, extent._asdict()) as add:
        for name in layout.variables:
            index = setting.layout.index_of(layout, name)
            extent.array(setting, name).write(add, (), partial(blocks, name), index)
        if state is not None:
            with add(STATE) as member:
                member.write(state)


@contextmanager
def opened_pack(folder: Folder, name: str) -> Iterator[Pack | None]:
    with ExitStack() as stack:
        pack = None
        with suppress(FileNotFoundError):
            pack = Pack(stack.enter_context(folder.open(name)))
        yield pack


class ChainFiles:
    """A pack is removed only after its shards are written, so looking in this order always finds the chain."""

    def __init__(self, folder: Folder, setting: Setting, unit: Unit, pack: Pack | None) -> None:
        self._folder, self._setting, self._unit, self._pack = folder, setting, unit, pack
        self.extent = Extent.of(setting) if pack is None else Extent(**pack.about)

    def read(
        self, name: str, numbers: np.ndarray, index: tuple[Any, ...], may_lack_tiles: bool = False
    ) -> np.ndarray:
        """The draws or iterations of those numbers, which must be held."""
        places = numbers // max(self.extent.keep_every, 1) if name.startswith(schema.POSTERIOR) else numbers
        if self._pack is not None:
            return self.extent.array(self._setting, name).read(self._pack, (), places, index, may_lack_tiles)
        assert self._unit.chain is not None
        owner = (self._unit.replication, self._unit.chain)
        return shared_array(self._setting, name).read(self._folder, owner, places, index, may_lack_tiles)

    def state(self) -> bytes | None:
        return None if self._pack is None else self._pack.read(STATE)


@contextmanager
def chain_files(folder: Folder, setting: Setting, unit: Unit) -> Iterator[ChainFiles]:
    with opened_pack(folder, pack_name(unit)) as pack:
        yield ChainFiles(folder, setting, unit, pack)

"""A setting's arrays as lazy xarray datasets."""

import math
import uuid
from collections.abc import Container, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import dask.array as da
import numpy as np
import xarray as xr

from sbart_dist.store import schema
from sbart_dist.store.chains.files import chain_files
from sbart_dist.store.folder import Folder
from sbart_dist.store.manifest import Setting, Unit
from sbart_dist.store.records import DamagedChainError, StoredChain
from sbart_dist.store.zarr_arrays.hierarchy import leading_coordinates, shared_array
from sbart_dist.store.zarr_arrays.shards import ShardedArray

_BLOCK_BYTES = 32 * 2**20
_FILES_PER_BLOCK = 256


def open_groups(folder: Folder, setting: Setting, finished: list[Unit]) -> dict[str, xr.Dataset]:
    """The values that `xarray.open_zarr` gives, but only of finished units, and with no file opened yet."""
    groups: dict[str, dict[str, Any]] = {}
    units = frozenset(finished)
    for key, variable in setting.layout.variables.items() if setting.keep_every else ():
        group, name = key.split("/", 1)
        leading, array = leading_coordinates(setting, group), shared_array(setting, key)
        axes = [*leading.values(), *map(np.arange, array.shape)]
        source = VariableReader(folder, setting, key, units)
        lazy = lazy_array(source, name, axes, block_sizes(array, list(map(len, axes))), array.dtype)
        groups.setdefault(group, {})[name] = ([*leading, *variable.dims], lazy)

    datasets = {}
    for group, variables in groups.items():
        used = {dim for dims, _ in variables.values() for dim in dims}
        labels = {
            dim: schema.label_array(names) for dim, names in setting.layout.labels.items() if dim in used
        }
        datasets[group] = xr.Dataset(variables, leading_coordinates(setting, group) | labels)
    return datasets


class Source(Protocol):
    def read(self, wanted: Sequence[np.ndarray], dtype: np.dtype) -> np.ndarray:
        """The values at every combination of the wanted numbers, of which each axis has an array."""


def lazy_array(
    source: Source, name: str, axes: list[np.ndarray], chunks: Sequence[int], stored_type: np.dtype
) -> da.Array:
    """Whole numbers become reals, as in xarray, so that NaN can mark a gap."""
    sliced = _Sliced(source, axes, np.promote_types(stored_type, np.float32))
    meta = np.empty((0,) * sliced.ndim, sliced.dtype)
    key = f"{name}-{uuid.uuid4().hex}"
    return da.from_array(sliced, tuple(chunks), name=key, meta=meta, fancy=False, asarray=False)


def block_sizes(array: ShardedArray, shape: Sequence[int]) -> list[int]:
    """Dask's chunks for an array of that shape, whose last axes are like this array's."""
    leading, trailing = shape[: len(shape) - len(array.shape)], shape[len(shape) - len(array.shape) :]
    room = max(_BLOCK_BYTES // (max(math.prod(trailing), 1) * max(array.dtype.itemsize, 4)), 1)
    chunks: list[int] = []
    if array.length:
        chunks.append(min(leading[-1], max(room // array.chunk_length, 1) * array.chunk_length))
        room = max(room // chunks[0], 1)
    room = min(room, _FILES_PER_BLOCK)
    for size in reversed(leading[: len(leading) - len(chunks)]):
        chunks.insert(0, min(size, room))
        room //= chunks[0]
    return [*chunks, *trailing]


@dataclass(frozen=True, eq=False)
class VariableReader:
    """One variable of one setting. What a finished unit should hold and does not raises an error."""

    folder: Folder
    setting: Setting
    name: str
    finished: Container[Unit]

    def read(self, wanted: Sequence[np.ndarray], dtype: np.dtype) -> np.ndarray:
        array = shared_array(self.setting, self.name)
        n_leading = len(wanted) - len(array.shape)
        n_owners = n_leading - bool(array.length)
        index = np.ix_(*wanted[n_leading:])
        result = np.full([len(values) for values in wanted], np.nan, dtype)
        for at in np.ndindex(result.shape[:n_owners]):
            owner = [int(values[position]) for values, position in zip(wanted, at, strict=False)]
            if (unit := Unit(self.setting.name, *owner)) not in self.finished:
                continue
            try:
                if unit.chain is None:
                    held: Any = ...
                    stored = array.read(self.folder, (unit.replication,), np.zeros(1, int), index, True)[0]
                else:
                    held, stored = self._of_chain(unit, wanted[n_owners], index)
            except (FileNotFoundError, RuntimeError, ValueError) as error:
                if (
                    unit.chain is None
                    or self.name in StoredChain(self.folder, self.setting, unit).layout.variables
                ):
                    raise DamagedChainError(unit) from error
            else:
                result[at][held] = np.where(stored == array.missing, np.nan, stored)
        return result

    def _of_chain(
        self, unit: Unit, numbers: np.ndarray, index: tuple[Any, ...]
    ) -> tuple[np.ndarray, np.ndarray]:
        """A chain that waits to be lengthened lacks its later draws."""
        with chain_files(self.folder, self.setting, unit) as files:
            extent = files.extent
            held = numbers < (extent.draws if self.name.startswith(schema.POSTERIOR) else extent.iterations)
            return held, files.read(self.name, numbers[held], index, may_lack_tiles=True)


@dataclass(frozen=True, eq=False)
class _Sliced:
    """Slices like an array."""

    source: Source
    axes: list[np.ndarray]
    dtype: np.dtype

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def ndim(self) -> int:
        return len(self.axes)

    def __getitem__(self, key: tuple[slice | int, ...]) -> np.ndarray:
        key = (*key, *[slice(None)] * (self.ndim - len(key)))
        wanted = [np.atleast_1d(axis[part]) for axis, part in zip(self.axes, key, strict=True)]
        result = self.source.read(wanted, self.dtype)
        return result[tuple(slice(None) if isinstance(part, slice) else 0 for part in key)]

"""A setting's arrays as lazy xarray datasets."""

import math
import uuid
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from sbart_dist.store import schema
from sbart_dist.store.arrays import leading_sizes, shared_array
from sbart_dist.store.folder import Folder
from sbart_dist.store.manifest import Setting, Unit
from sbart_dist.store.shards import ShardedArray

_BLOCK_BYTES = 32 * 2**20
_FILES_PER_BLOCK = 256


def open_groups(folder: Folder, setting: Setting, finished: list[Unit]) -> dict[str, xr.Dataset]:
    """The values that `xarray.open_zarr` gives, but only of finished units, and with no file opened yet."""
    owners = frozenset((unit.replication,) if unit.chain is None else unit[1:] for unit in finished)
    groups: dict[str, dict[str, Any]] = {}
    for key, variable in setting.layout.variables.items():
        group, name = key.split("/", 1)
        leading = leading_sizes(setting, group)
        array = _lazy_array(folder, shared_array(setting, key), tuple(leading.values()), owners)
        groups.setdefault(group, {})[name] = ([*leading, *variable.dims], array)

    datasets = {}
    for group, variables in groups.items():
        used = {dim for dims, _ in variables.values() for dim in dims}
        coords = {dim: np.arange(size) for dim, size in leading_sizes(setting, group).items()}
        coords |= {
            dim: schema.label_array(names) for dim, names in setting.layout.labels.items() if dim in used
        }
        datasets[group] = xr.Dataset(variables, coords)
    return datasets


def _lazy_array(folder: Folder, array: ShardedArray, leading: tuple[int, ...], owners: frozenset) -> da.Array:
    reader = _Reader(
        folder, array, (*leading, *array.shape), np.promote_types(array.dtype, np.float32), owners
    )
    room = max(_BLOCK_BYTES // (max(math.prod(array.shape), 1) * reader.dtype.itemsize), 1)
    chunks: list[int] = []
    if array.length:
        chunks.append(min(array.length, max(room // array.chunk_length, 1) * array.chunk_length))
        room = max(room // chunks[0], 1)
    room = min(room, _FILES_PER_BLOCK)
    for size in reversed(leading[: len(leading) - len(chunks)]):
        chunks.insert(0, min(size, room))
        room //= chunks[0]
    meta = np.empty((0,) * reader.ndim, reader.dtype)
    name = f"{array.name.rsplit('/', 1)[1]}-{uuid.uuid4().hex}"
    return da.from_array(reader, (*chunks, *array.shape), name=name, meta=meta, fancy=False, asarray=False)


@dataclass(frozen=True, eq=False)
class _Reader:
    """Slices like an array. Whole numbers become reals, as in xarray, so that NaN can mark a gap."""

    folder: Folder
    array: ShardedArray
    shape: tuple[int, ...]
    dtype: np.dtype
    owners: frozenset

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: tuple[slice | int, ...]) -> np.ndarray:
        key = (*key, *[slice(None)] * (self.ndim - len(key)))
        wanted = [np.atleast_1d(np.arange(size)[part]) for size, part in zip(self.shape, key, strict=True)]
        n_leading = self.ndim - len(self.array.shape)
        n_owners = n_leading - bool(self.array.length)
        draws = wanted[n_owners] if self.array.length else np.zeros(1, int)
        index = np.ix_(*wanted[n_leading:])
        result = np.full([len(values) for values in wanted], np.nan, self.dtype)
        for at in np.ndindex(result.shape[:n_owners]):
            owner = tuple(int(values[position]) for values, position in zip(wanted, at, strict=False))
            if owner in self.owners:
                stored = self.array.read(self.folder, owner, draws, index, may_lack_tiles=True)
                result[at] = np.where(stored == self.array.missing, np.nan, stored).reshape(result[at].shape)
        return result[tuple(slice(None) if isinstance(part, slice) else 0 for part in key)]

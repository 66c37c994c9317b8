"""One chain's part of a Zarr 3 array, written and read as a stream.

A shard holds one chain or a block of them. The zarr library assembles a shard in memory, compresses it afresh
and takes milliseconds over each; here memory stays at one chunk, and chunks move between shards as they are.
Any Zarr reader opens the result.
"""

import itertools
import math
import os
import struct
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import IO, Any, Protocol

import numpy as np
from numcodecs import Zstd

from sbart_dist.store.folder import Create

_CHUNK_BYTES = 2**20
_LEVEL = 1
_ZSTD = Zstd(level=_LEVEL, checksum=True)
_BYTES = {"name": "bytes", "configuration": {"endian": "little"}}
_ABSENT = 2**64 - 1  # in a shard's index


class Readable(Protocol):
    def open(self, name: str) -> IO[bytes]: ...


@dataclass(frozen=True)
class ShardedArray:
    """An array of shape (*owners, length, *shape), where the owners are the replication and the chain."""

    name: str  # its place in the folder
    dtype: np.dtype
    length: int | None  # draws or iterations; None if it has no such axis, and a block is then (1, *shape)
    shape: tuple[int, ...]
    tile: tuple[int, ...]
    block: tuple[int, ...] | None = None  # the owners that share a shard, along each axis; None for one

    @cached_property
    def missing(self) -> Any:
        """What an unwritten entry reads as."""
        if self.dtype.kind == "f":
            return np.nan
        return np.iinfo(self.dtype).min if self.dtype.kind == "i" else np.iinfo(self.dtype).max

    @cached_property
    def chunk_length(self) -> int:
        length = self.length or 1
        n_chunks = math.ceil(length * math.prod(self.tile) * self.dtype.itemsize / _CHUNK_BYTES)
        return math.ceil(length / n_chunks)

    @cached_property
    def n_chunks(self) -> int:
        return math.ceil((self.length or 1) / self.chunk_length)

    def metadata(self, owners: tuple[int, ...], dims: list[str]) -> dict[str, Any]:
        def extent(leading: tuple[int, ...], length: int, trailing: tuple[int, ...]) -> list[int]:
            return [*leading, *([length] if self.length else []), *trailing]

        one = (1,) * len(owners)
        sharding = {
            "chunk_shape": extent(one, self.chunk_length, self.tile),
            "codecs": [_BYTES, {"name": "zstd", "configuration": {"level": _LEVEL, "checksum": True}}],
            "index_codecs": [_BYTES],
            "index_location": "end",
        }
        is_real = self.dtype.kind == "f"
        return array_metadata(
            dims,
            shape=extent(owners, self.length or 1, self.shape),
            file_shape=extent(self.block or one, self.n_chunks * self.chunk_length, self.tile),
            data_type=self.dtype.name,
            fill_value="NaN" if is_real else self.missing,
            codec={"name": "sharding_indexed", "configuration": sharding},
            attributes={} if is_real else {"_FillValue": self.missing},
        )

    def write(
        self,
        create: Create,
        owner: tuple[int, ...],
        blocks: Callable[[], Iterable[np.ndarray]],
        index: tuple[Any, ...],
    ) -> None:
        """Write consecutive blocks of draws, each at `index` of the axes after the draw."""
        assert self.block is None, "a shared shard is assembled from its owners' own"
        for name, window in self._files(owner):
            chunks = (np.ascontiguousarray(chunk[:, *window]) for chunk in self._chunks(blocks(), index))
            with create(name) as file:
                self.assemble(file, {0: map(_ZSTD.encode, chunks)})

    def read(
        self,
        folder: Readable,
        owner: tuple[int, ...],
        draws: np.ndarray,
        index: tuple[Any, ...],
        may_lack_tiles: bool = False,
    ) -> np.ndarray:
        """The given draws, at `index` of the axes after the draw. Only tiles after the first may be lacking."""
        result = self._blank(len(draws))
        for number, (name, window) in enumerate(self._files(owner)):
            if not number or self._reaches(index, window):
                try:
                    with folder.open(name) as file:
                        self._read_shard(file, self.slot(owner), draws, result[:, *window])
                except FileNotFoundError:
                    if not (may_lack_tiles and number):
                        raise
        return result[:, *index]

    def file_names(self, owner: tuple[int, ...]) -> list[str]:
        return [name for name, _ in self._files(owner)]

    def slot(self, owner: tuple[int, ...]) -> int:
        """The owner's place among those of its shard."""
        slot = 0
        for at, size in zip(owner, self.block or (), strict=False):
            slot = slot * size + at % size
        return slot

    def holds(self, file: IO[bytes], slot: int) -> bool:
        return self._index(file, slot)[0][0] != _ABSENT

    def filled_slots(self, file: IO[bytes]) -> list[int]:
        return [slot for slot in range(self._slots) if self.holds(file, slot)]

    def compressed(self, file: IO[bytes], slot: int) -> Iterator[bytes]:
        """One owner's chunks, as they are stored."""
        for offset, size in self._index(file, slot):
            if offset != _ABSENT:
                file.seek(offset)
                yield file.read(size)

    def assemble(self, file: IO[bytes], chunks: Mapping[int, Iterable[bytes]]) -> None:
        """Write a shard from the compressed chunks of each slot."""
        table, offset = [_ABSENT] * (2 * self._slots * self.n_chunks), 0
        for slot in sorted(chunks):
            for number, chunk in enumerate(chunks[slot], slot * self.n_chunks):
                table[2 * number : 2 * number + 2] = offset, file.write(chunk)
                offset += len(chunk)
        file.write(struct.pack(f"<{len(table)}Q", *table))

    @cached_property
    def _slots(self) -> int:
        return math.prod(self.block or ())

    def _index(self, file: IO[bytes], slot: int) -> list[tuple[int, int]]:
        """The offset and size of each of a slot's chunks."""
        length = 16 * self.n_chunks
        if (end := file.seek(0, os.SEEK_END) - length * self._slots) < 0:
            raise ValueError("the shard was cut short")
        file.seek(end + length * slot)
        table = list(struct.iter_unpack("<QQ", file.read(length)))
        if any(offset != _ABSENT and offset + size > end for offset, size in table):
            raise ValueError("the shard's index is damaged")
        return table

    def _read_shard(self, file: IO[bytes], slot: int, draws: np.ndarray, into: np.ndarray) -> None:
        table = self._index(file, slot)
        if table[0][0] == _ABSENT:
            raise FileNotFoundError(f"a shard of {self.name} lacks this chain")
        chunk_of, row_of = np.divmod(draws, self.chunk_length)
        for number in set(chunk_of.tolist()):
            offset, size = table[number]
            if offset != _ABSENT:  # a chain may stop short of its budget of iterations
                file.seek(offset)
                chunk = np.frombuffer(_ZSTD.decode(file.read(size)), self.dtype).reshape(-1, *self.tile)
                wanted = chunk_of == number
                into[wanted] = chunk[row_of[wanted]]

    def _chunks(self, blocks: Iterable[np.ndarray], index: tuple[Any, ...]) -> Iterator[np.ndarray]:
        length = self.chunk_length
        chunk, filled = self._blank(length), 0
        for block in blocks:
            while len(block):
                taken, block = block[: length - filled], block[length - filled :]
                chunk[filled : filled + len(taken), *index] = taken
                filled += len(taken)
                if filled == length:
                    yield chunk
                    filled = 0
        if filled:
            chunk[filled:] = self.missing
            yield chunk

    @cached_property
    def _padded(self) -> tuple[int, ...]:
        return tuple(math.ceil(size / step) * step for size, step in zip(self.shape, self.tile, strict=True))

    @cached_property
    def _tiles(self) -> list[tuple[str, tuple[slice, ...]]]:
        """The end of each one's key, and its window. There is one, unless the array has grown past its tile."""
        tiles = []
        for place in itertools.product(
            *(range(n // step) for n, step in zip(self._padded, self.tile, strict=True))
        ):
            window = tuple(
                slice(at * step, (at + 1) * step) for at, step in zip(place, self.tile, strict=True)
            )
            tiles.append(("".join(f".{at}" for at in [*([0] if self.length else []), *place]), window))
        return tiles

    def _blank(self, length: int) -> np.ndarray:
        blank = np.empty((length, *self._padded), self.dtype)
        blank.fill(self.missing)
        return blank

    def _files(self, owner: tuple[int, ...]) -> list[tuple[str, tuple[slice, ...]]]:
        if self.block:
            owner = tuple(at // size for at, size in zip(owner, self.block, strict=True))
        stem = f"{self.name}/c" + "".join([f".{at}" for at in owner])
        return [(stem + ending, window) for ending, window in self._tiles]

    @staticmethod
    def _reaches(index: tuple[Any, ...], window: tuple[slice, ...]) -> bool:
        """A chain that was stored before the array grew has no file for the new tiles."""
        ends = (part.stop if isinstance(part, slice) else part.max(initial=-1) + 1 for part in index)
        return all(end > tile.start for end, tile in zip(ends, window, strict=True))


def array_metadata(
    dims: list[str],
    shape: list[int],
    file_shape: list[int],
    data_type: str,
    fill_value: Any,
    codec: dict[str, Any] = _BYTES,
    attributes: dict[str, Any] | None = None,
) -> dict[str, Any]:
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": shape,
        "data_type": data_type,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": file_shape}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": fill_value,
        "codecs": [codec],
        "attributes": attributes or {},
        "dimension_names": dims,
    }

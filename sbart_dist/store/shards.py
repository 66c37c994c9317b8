"""One chain's part of a Zarr 3 array, written and read as a stream.

A chain owns one shard of each array, so no file has two writers. The zarr library assembles a shard in memory
and takes milliseconds over each; here memory stays at one chunk, and a small shard takes a tenth as long.
Any Zarr reader opens the result.
"""

import itertools
import math
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numcodecs import Zstd

from sbart_dist.store.folder import Create, Folder

_CHUNK_BYTES = 2**20
_LEVEL = 1
_ZSTD = Zstd(level=_LEVEL, checksum=True)
_BYTES = {"name": "bytes", "configuration": {"endian": "little"}}


@dataclass(frozen=True)
class ShardedArray:
    """An array of shape (*owners, length, *shape), where the owners are the replication and the chain."""

    name: str  # its place in the folder
    dtype: np.dtype
    length: int | None  # draws or iterations; None if it has no such axis, and a block is then (1, *shape)
    shape: tuple[int, ...]
    tile: tuple[int, ...]

    @property
    def missing(self) -> Any:
        """What an unwritten entry reads as."""
        if self.dtype.kind == "f":
            return np.nan
        return np.iinfo(self.dtype).min if self.dtype.kind == "i" else np.iinfo(self.dtype).max

    @property
    def chunk_length(self) -> int:
        length = self.length or 1
        n_chunks = math.ceil(length * math.prod(self.tile) * self.dtype.itemsize / _CHUNK_BYTES)
        return math.ceil(length / n_chunks)

    @property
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
            file_shape=extent(one, self.n_chunks * self.chunk_length, self.tile),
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
        for name, window in self._files(owner):
            with create(name) as file:
                sizes = [
                    file.write(_ZSTD.encode(np.ascontiguousarray(chunk[:, *window])))
                    for chunk in self._chunks(blocks(), index)
                ]
                offsets = [0, *itertools.accumulate(sizes[:-1])]
                file.write(np.array([offsets, sizes], dtype="<u8").T.tobytes())

    def read(
        self,
        folder: Folder,
        owner: tuple[int, ...],
        draws: np.ndarray,
        index: tuple[Any, ...],
        may_lack_tiles: bool = False,
    ) -> np.ndarray:
        """The given draws, at `index` of the axes after the draw."""
        result = self._blank(len(draws))
        for name, window in self._files(owner):
            if self._reaches(index, window):
                absent = [FileNotFoundError] if may_lack_tiles else []
                with suppress(*absent), folder.open(name) as file:
                    self._read_shard(file, draws, result[:, *window])
        return result[:, *index]

    def _read_shard(self, file: IO[bytes], draws: np.ndarray, into: np.ndarray) -> None:
        file.seek(max(file.seek(0, os.SEEK_END) - 16 * self.n_chunks, 0))
        table = np.frombuffer(file.read(), dtype="<u8").reshape(self.n_chunks, 2).tolist()
        chunk_of, row_of = np.divmod(draws, self.chunk_length)
        for number in set(chunk_of.tolist()):
            offset, size = table[number]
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

    def _tile_counts(self) -> list[int]:
        return [math.ceil(size / step) for size, step in zip(self.shape, self.tile, strict=True)]

    def _blank(self, length: int) -> np.ndarray:
        padded = (count * step for count, step in zip(self._tile_counts(), self.tile, strict=True))
        return np.full((length, *padded), self.missing, self.dtype)

    def _files(self, owner: tuple[int, ...]) -> Iterator[tuple[str, tuple[slice, ...]]]:
        """One file, unless the array has grown past its tile."""
        for place in itertools.product(*map(range, self._tile_counts())):
            key = ".".join(map(str, ["c", *owner, *([0] if self.length else []), *place]))
            window = tuple(
                slice(at * step, (at + 1) * step) for at, step in zip(place, self.tile, strict=True)
            )
            yield f"{self.name}/{key}", window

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

"""The draws of an unfinished chain, and the state to go on from."""

import io
import math
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import pairwise
from typing import IO

import numpy as np
from numcodecs import Zstd

from sbart_dist._version import __version__
from sbart_dist.store.chains.packs import Pack, packing
from sbart_dist.store.folder import Folder
from sbart_dist.store.lag import set_aside, wait_for
from sbart_dist.store.manifest import Unit

CHECKPOINTS = "checkpoints"

_ZSTD = Zstd(level=1, checksum=True)
_UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, ValueError)


class Checkpoint:
    """A chain's draws so far: the parts that are saved, then the blocks still in memory.

    A part is named for the iterations it spans, which fix its content. So a worker that is presumed dead
    but still runs cannot corrupt the parts of its replacement.
    """

    def __init__(self, folder: Folder, unit: Unit, start: int = 0, version: str = __version__) -> None:
        """A chain that is being lengthened starts at its old end. `version` names the sampler's code."""
        self._folder, self._version = folder, version
        self._place = f"{CHECKPOINTS}/{unit.place}"
        self._boundaries = [start]
        self._held: list[Mapping[str, np.ndarray]] = []
        self.held_bytes = 0
        self.seconds = 0.0  # spent sampling, by this worker and those before it
        self.cpu_seconds = 0.0

    @property
    def iteration(self) -> int:
        """How far the saved parts go."""
        return self._boundaries[-1]

    def load(self, end: float = math.inf) -> dict[str, np.ndarray] | None:
        """The last saved state, if there is one that this version of the sampler can go on from to `end`."""
        if (saved := self._read_state()) is None:
            return None
        boundaries = saved["boundaries"].tolist()
        if saved["version"] != self._version or boundaries[0] != self._boundaries[0] or boundaries[-1] > end:
            return None
        parts = [f"{self._place}/{part}" for part in _part_names(boundaries)]
        if not wait_for(lambda: all(map(self._folder.exists, parts)), self._folder.lag):
            return None
        self._boundaries, self.seconds = boundaries, float(saved["seconds"])
        self.cpu_seconds = float(saved["cpu_seconds"])
        return {name.removeprefix("state/"): saved[name] for name in saved if name.startswith("state/")}

    def hold(self, block: Mapping[str, np.ndarray]) -> None:
        self._held.append(block)
        self.held_bytes += sum(array.nbytes for array in block.values())

    def save(self, iteration: int, state: Mapping[str, np.ndarray]) -> None:
        boundaries = [*self._boundaries, iteration]
        part = ((name, np.concatenate([block[name] for block in self._held])) for name in self._held[0])
        header = {"boundaries": boundaries, "seconds": self.seconds, "version": self._version}
        header["cpu_seconds"] = self.cpu_seconds
        with self._folder.writing(durable=True) as create:
            with create(f"{self._place}/{_part_names(boundaries)[-1]}") as file:
                _write_arrays(file, part)
            with create(f"{self._place}/state.npz") as file:
                named = header | {f"state/{name}": array for name, array in state.items()}
                _write_arrays(file, ((name, np.asarray(value)) for name, value in named.items()))
        self._boundaries, self._held, self.held_bytes = boundaries, [], 0

    def blocks(self, name: str) -> Iterator[np.ndarray]:
        """All values of one variable so far, a piece at a time."""
        for part in _part_names(self._boundaries):
            try:
                with self._folder.open(f"{self._place}/{part}") as file, np.load(file) as saved:
                    yield saved[name]
            except _UNREADABLE:
                set_aside(self._folder, self._place)  # so that the next attempt starts afresh
                raise
        for block in self._held:
            yield block[name]

    def discard(self) -> None:
        if len(self._boundaries) > 1 or self._folder.is_local:
            self._folder.remove(self._place)

    def _read_state(self) -> dict[str, np.ndarray] | None:
        """A state is written just after its part, so it is worth waiting for if there are parts."""
        folder, name = self._folder, f"{self._place}/state.npz"
        content = folder.read(name)
        if content is None and folder.names(self._place):
            content = wait_for(partial(folder.read, name), folder.lag)
        if content is None:
            return None
        try:
            with np.load(io.BytesIO(content)) as saved:
                return dict(saved)
        except _UNREADABLE:
            set_aside(folder, self._place)
            return None


def encode_state(state: Mapping[str, np.ndarray]) -> bytes:
    """A compressed pack of NumPy files, which takes a third as long to write as a zip of them."""
    with packing(file := io.BytesIO(), {}) as add:
        for name, value in state.items():
            with add(name) as member:
                np.save(member, value, allow_pickle=False)
    return _ZSTD.encode(file.getvalue())


def decode_state(content: bytes) -> dict[str, np.ndarray]:
    pack = Pack(io.BytesIO(_ZSTD.decode(content)))
    return {name: np.load(io.BytesIO(pack.open(name).read())) for name in pack.members}


def _part_names(boundaries: list[int]) -> list[str]:
    return [f"{start}-{stop}.npz" for start, stop in pairwise(boundaries)]


def _write_arrays(file: IO[bytes], arrays: Iterator[tuple[str, np.ndarray]]) -> None:
    """As `numpy.savez_compressed`, but quicker, and with one array in memory at a time."""
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in arrays:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)

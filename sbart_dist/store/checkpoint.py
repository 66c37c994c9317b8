"""The draws of an unfinished chain, and the state to go on from."""

import io
import zipfile
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import IO

import numpy as np

from sbart_dist._version import __version__
from sbart_dist.store.folder import Folder
from sbart_dist.store.manifest import Unit

CHECKPOINTS = "checkpoints"


class Checkpoint:
    """Blocks of draws in memory, behind those already saved as parts.

    A part is named for the iterations it spans, which fix its content. So a worker that is given up for dead
    but runs on cannot spoil the parts of its successor.
    """

    def __init__(self, folder: Folder, unit: Unit) -> None:
        self._folder = folder
        self._place = f"{CHECKPOINTS}/{unit.place}"
        self._boundaries = [0]
        self._held: list[Mapping[str, np.ndarray]] = []
        self.held_bytes = 0
        self.seconds = 0.0  # spent sampling, by this worker and those before it

    @property
    def iteration(self) -> int:
        """How far the saved parts go."""
        return self._boundaries[-1]

    def load(self) -> dict[str, np.ndarray] | None:
        """The last saved state, if there is one that this version of the sampler can go on from."""
        content = self._folder.read(f"{self._place}/state.npz")
        if not content:
            return None
        with np.load(io.BytesIO(content)) as saved:
            parts = set(self._folder.names(self._place))
            boundaries = saved["boundaries"].tolist()
            if saved["version"] != __version__ or not parts.issuperset(_part_names(boundaries)):
                return None
            self._boundaries, self.seconds = boundaries, float(saved["seconds"])
            return {name.removeprefix("state/"): saved[name] for name in saved if name.startswith("state/")}

    def hold(self, block: Mapping[str, np.ndarray]) -> None:
        self._held.append(block)
        self.held_bytes += sum(array.nbytes for array in block.values())

    def save(self, iteration: int, state: Mapping[str, np.ndarray]) -> None:
        boundaries = [*self._boundaries, iteration]
        part = ((name, np.concatenate([block[name] for block in self._held])) for name in self._held[0])
        header = {"boundaries": boundaries, "seconds": self.seconds, "version": __version__}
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
            with self._folder.open(f"{self._place}/{part}") as file, np.load(file) as saved:
                yield saved[name]
        for block in self._held:
            yield block[name]

    def discard(self) -> None:
        if self.iteration or self._folder.is_local:
            self._folder.remove(self._place)


def _part_names(boundaries: list[int]) -> list[str]:
    return [f"{start}-{stop}.npz" for start, stop in pairwise(boundaries)]


def _write_arrays(file: IO[bytes], arrays: Iterator[tuple[str, np.ndarray]]) -> None:
    """As `numpy.savez_compressed`, but quicker, and with one array in memory at a time."""
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in arrays:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)

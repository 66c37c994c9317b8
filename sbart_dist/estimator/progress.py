"""How far a fit's chains have come: all that is needed to go on, and nothing that belongs to a process."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from sbart_dist.estimator.chain_threads import Snapshot
from sbart_dist.model.interface import Block
from sbart_dist.model.lengths import ChainLength
from sbart_dist.model.runner import joined, reusable_draws
from sbart_dist.store.fits.saved import FitRecord

Pieces = tuple[Mapping[str, np.ndarray], ...]


class ChainProgress(NamedTuple):
    """Replaced whole after each block, so that an interruption never leaves it half updated."""

    iteration: int = 0
    snapshot: Snapshot | None = None
    kept: np.ndarray = np.zeros(0, np.int64)  # the iteration of each draw
    draws: Pieces = ()
    stats: Pieces = ()

    def after(self, iteration: int, block: Block, snapshot: Snapshot, length: ChainLength) -> Self:
        kept = length.kept[length.kept <= iteration]
        return type(self)(iteration, snapshot, kept, (*self.draws, block.draws), (*self.stats, block.stats))

    def towards(self, length: ChainLength) -> Self | None:
        """With just the draws that a chain of that length keeps. None if it cannot go on to that length."""
        if (reused := reusable_draws(self.iteration, self.kept, length)) is None:
            return None
        if len(reused) == len(self.kept):
            return self
        draws = {name: values[reused] for name, values in joined(self.draws).items()}
        return self._replace(kept=self.kept[reused], draws=(draws,))


@dataclass
class FitProgress:
    identity: str  # a digest of all that decides the chains' states
    chains: list[ChainProgress]
    history: list[dict[str, float | None]] = field(default_factory=list)  # diagnostics at each preset

    @property
    def iterations(self) -> int:
        return sum(chain.iteration for chain in self.chains)

    def with_chains(self, count: int) -> Self:
        """A chain's seed does not depend on how many there are, but the diagnostics do."""
        chains = self.chains[:count] + [ChainProgress()] * (count - len(self.chains))
        return type(self)(self.identity, chains, list(self.history) if count == len(self.chains) else [])

    def header(self) -> dict[str, Any]:
        return {
            "identity": self.identity,
            "history": self.history,
            "reached": [int(c.iteration) for c in self.chains],
        }

    def arrays(self, with_draws: bool) -> dict[str, np.ndarray]:
        arrays: dict[str, np.ndarray] = {}
        for number, chain in enumerate(self.chains):
            parts = {"state": chain.snapshot or {}, "kept": {"iterations": chain.kept}}
            parts |= {"draws": joined(chain.draws), "stats": joined(chain.stats)} if with_draws else {}
            arrays |= {
                f"{number}/{part}/{name}": a for part, named in parts.items() for name, a in named.items()
            }
        return arrays

    @classmethod
    def from_arrays(cls, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Self:
        parts: dict[tuple[int, str], dict[str, np.ndarray]] = {}
        for key, array in arrays.items():
            number, part, name = key.split("/", 2)
            parts.setdefault((int(number), part), {})[name] = array
        chains = [
            ChainProgress(
                n,
                parts[k, "state"],
                parts[k, "kept"]["iterations"],
                (parts.get((k, "draws"), {}),),
                (parts.get((k, "stats"), {}),),
            )
            if n
            else ChainProgress()
            for k, n in enumerate(header["reached"])
        ]
        return cls(header["identity"], chains, list(header["history"]))

    @classmethod
    def from_record(cls, record: FitRecord) -> Self | None:
        """None if the fit has no final state, as those of format 1 do not."""
        if not record.state:
            return None
        arrays = dict(record.state)
        for part, group in (("draws", record.posterior), ("stats", record.sample_stats)):
            for name, variable in group.items():
                arrays |= {f"{k}/{part}/{name}": values for k, values in enumerate(variable.to_numpy())}
        return cls.from_arrays(record.run["progress"], arrays)

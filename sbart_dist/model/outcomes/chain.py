"""The chains of an outcome's parts, advanced together as one."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sbart_dist.model.interface import Block, Chain


class JointChain:
    """Implements `interface.Chain`. The latent value's variables keep their names; a hurdle's get a prefix."""

    def __init__(
        self, latent: Chain, hurdles: list[Chain], outcome: dict[str, Any], notes: list[str]
    ) -> None:
        self._latent = latent
        self._parts = {"": latent} | {hurdle_prefix(k): hurdle for k, hurdle in enumerate(hurdles)}
        self.context = latent.context | {
            "notes": notes + latent.context["notes"],
            "outcome": outcome | {"hurdles": [hurdle.context for hurdle in hurdles]},
        }
        self.dims: dict[str, tuple[str, ...]] = {}
        self.coords: dict[str, list[Any]] = {}
        for prefix, part in self._parts.items():
            self.dims |= {
                prefix + name: tuple(prefix + dim for dim in dims) for name, dims in part.dims.items()
            }
            self.coords |= {prefix + dim: labels for dim, labels in part.coords.items()}

    def __getattr__(self, name: str) -> Any:
        """What else the latent value's chain offers, such as its `iteration`."""
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._latent, name)

    def advance(self, iterations: int) -> Block:
        draws: dict[str, np.ndarray] = {}
        stats: dict[str, np.ndarray] = {}
        for prefix, part in self._parts.items():
            block = part.advance(iterations)
            draws |= {prefix + name: values for name, values in block.draws.items()}
            stats |= {prefix + name: values for name, values in block.stats.items()}
        return Block(draws, stats)

    def snapshot(self) -> dict[str, np.ndarray]:
        return {
            prefix + name: array
            for prefix, part in self._parts.items()
            for name, array in part.snapshot().items()
        }

    def restore(self, snapshot: Mapping[str, np.ndarray]) -> None:
        for prefix, part in self._parts.items():
            part.restore(part_of(snapshot, prefix))


def hurdle_prefix(hurdle: int) -> str:
    return f"mass{hurdle}_"


def part_of(named: Mapping[str, np.ndarray], prefix: str) -> Mapping[str, np.ndarray]:
    """One part's arrays, under the names that it gave them."""
    return {name.removeprefix(prefix): named[name] for name in named if name.startswith(prefix)}

"""Lays the base's continuous parameters out in one vector, with their prior.

Weights are normal, in groups. A group's sd is multiplied by one or two learned scales, each lognormal on either side
of its median.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sbart_dist.sampler.direct.allocation import Weights
from sbart_dist.sampler.direct.state import GROUP, POOL
from sbart_dist.sampler.numerics.arrays import aligned_zeros, whole_lanes

_SCALE_START_SD = 0.3


class Scale(NamedTuple):
    number: int
    log_sd: float
    upper: float  # above the median, the log sd is multiplied by this


class WeightsBuilder:
    def __init__(self) -> None:
        self.places: dict[str, slice] = {}
        self._weights: list[tuple[float, float, str]] = []  # the prior sd, start sd and stage of each
        self._groups: list[tuple] = []
        self._pools: list[tuple] = []
        self._scales, self._start_sd, self._stage = 0, 1.0, "start"

    @contextmanager
    def block(self, name: str, start_sd: float | None = None, stage: str | None = None) -> Iterator[None]:
        """Name the weights added within. They start with that share of their prior sd, and move from that stage."""
        start, outer = len(self._weights), (self._start_sd, self._stage)
        self._start_sd, self._stage = outer[0] if start_sd is None else start_sd, stage or outer[1]
        yield
        self._start_sd, self._stage = outer
        self.places[name] = slice(start, len(self._weights))

    def scale(self, log_sd: float, upper: float = 1.0) -> Scale:
        self._scales += 1
        return Scale(self._scales - 1, log_sd, upper)

    def add(
        self,
        count: int,
        sd: ArrayLike,
        own: Scale | None = None,
        shared: Scale | None = None,
        *,
        is_pooled: bool = True,
        mass_like: str | None = None,
        most_information: float = np.inf,
    ) -> None:
        """Pooled weights are exchangeable, and share a mass: see `state.POOL`. `mass_like` names a block."""
        start, stop = len(self._weights), len(self._weights) + count
        self._weights += [(each, self._start_sd, self._stage) for each in np.broadcast_to(sd, count)]
        leader = self.places[mass_like].start if mass_like else -1
        pools = [(start, stop)] * (count > 0) if is_pooled else [(k, k + 1) for k in range(start, stop)]
        self._pools += [(*pool, leader, most_information) for pool in pools]
        if own is not None:
            self._groups.append((start, stop, *zip(own, shared or own._replace(log_sd=0.0), strict=True)))

    def skip(self, count: int) -> None:
        self._weights += [(0.0, self._start_sd, self._stage)] * count

    def add_scales(self) -> None:
        """Follows the last group. Masses depend on the scales, so the Hamiltonian moves never change them."""
        with self.block("scales", _SCALE_START_SD, "never"):
            self.skip(self._scales)
            self._pad()

    def finish(self) -> Weights:
        with self.block("padding", start_sd=0):
            self._pad()
        sds, start_sd, stages = map(np.array, zip(*self._weights, strict=True))
        groups, unit_sd = np.array(self._groups, GROUP), aligned_zeros(len(sds))
        groups["scale"] += self.places["scales"].start
        unit_sd[:] = sds
        return Weights(self.places, unit_sd, groups, np.array(self._pools, POOL), start_sd, stages)

    def _pad(self) -> None:
        self.skip(whole_lanes(len(self._weights)) - len(self._weights))


def start_at(weights: Weights, position: np.ndarray, values: dict[int, float]) -> None:
    """Give some weights those values. Their groups' own scales grow to suit them, and all other weights stay put."""
    before = _sds(weights, position)
    for start, stop, (own, _), (log_sd, _), (upper, _) in weights.groups:
        if places := [k for k in values if start <= k < stop]:
            coordinates = np.array([values[k] for k in places]) / _sds(weights, position)[places]
            growth = max(np.log(np.linalg.norm(coordinates) / np.sqrt(stop - start)), 0)
            scale = min(position[own], upper * position[own]) + growth / log_sd
            position[own] = max(scale, scale / upper)
    after = _sds(weights, position)
    position[: len(after)] *= np.divide(before, after, out=np.ones(len(after)), where=after > 0)
    for k, value in values.items():
        position[k] = value / after[k]


def _sds(weights: Weights, position: np.ndarray) -> np.ndarray:
    sds, groups = weights.unit_sd.astype(np.float64), weights.groups
    scales = position[groups["scale"]]
    factors = np.exp((np.minimum(scales, scales * groups["upper"]) * groups["sd"]).sum(axis=1))
    for group, factor in zip(groups, factors, strict=True):
        sds[group["start"] : group["stop"]] *= factor
    return sds

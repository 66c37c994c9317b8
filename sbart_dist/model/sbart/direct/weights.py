"""The prior on the base's continuous parameters, and where each lies in the sampler's vector.

Weights are normal, in groups. A group's sd is lognormal, so that the data can switch an input, or a layer, off.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from sbart_dist.model.sbart.settings import Prior
from sbart_dist.sampler.direct import state as s
from sbart_dist.sampler.direct.allocation import Weights, rounded_up
from sbart_dist.sampler.numerics.arrays import aligned_zeros, whole_lanes
from sbart_dist.sampler.numerics.products import BLOCK

# The log sds of the groups' scales.
_RELEVANCE, _LAYER, _DETAIL, _LEVELS = 1.6, 0.8, 1.2, 1.0


class Shape(NamedTuple):
    channels: int
    warps: int  # the first channels
    units: int  # of the first layer; the second has half as many
    levels: Sequence[int]  # of each factor
    columns: int

    def without_network(self) -> Self:
        return self._replace(channels=0, warps=0, units=0)


class _Scale(NamedTuple):
    number: int
    log_sd: float


def weights_prior(shape: Shape, prior: Prior) -> Weights:
    builder = _Builder()
    if shape.channels:
        _add_network(builder, shape, prior)
    builder.begin("effects")
    for count in shape.levels:
        builder.add(count, prior.level_sd, builder.scale(_LEVELS), is_pooled=False)
    builder.end_groups()
    builder.begin("intercepts")
    intercept_sds = [prior.intercept_sd or 1.0, prior.log_sigma_sd or 1.5, prior.skew_sd, prior.tail_log_sd]
    builder.add(s.SURFACES, intercept_sds, is_pooled=False)
    builder.begin("slopes")
    builder.sds += [prior.slope_sd or 0.5] * shape.columns + [prior.scale_slope_sd] * shape.columns
    builder.pad()
    builder.begin("tilt")
    return builder.finish()


def _add_network(builder: "_Builder", shape: Shape, prior: Prior) -> None:
    channels, first, second = (rounded_up(n, BLOCK) for n in (shape.channels, shape.units, shape.units // 2))
    for name, count in (("channels", channels), ("first_units", first), ("second_units", second)):
        builder.layout[name] = count
    input_sds = np.r_[[prior.warp_sd] * shape.warps, np.ones(shape.channels - shape.warps)]
    input_sds /= np.sqrt(shape.channels - shape.warps)
    relevances, layer = [builder.scale(_RELEVANCE) for _ in input_sds], builder.scale(_LAYER)
    for sd, relevance in zip(input_sds, relevances, strict=True):
        builder.add(first, 0.3 * sd, relevance, layer)
    builder.skip((channels - shape.channels) * first)
    builder.begin("first_bias")
    builder.add(first, 1.0)
    builder.begin("second")
    builder.add(first * second, 1 / np.sqrt(first), builder.scale(_LAYER))
    builder.begin("second_bias")
    builder.add(second, 0.5)

    builder.begin("output")
    for size in (
        prior.network_location_sd,
        prior.network_scale_sd,
        prior.network_shape_sd,
        prior.network_shape_sd,
    ):
        surface = builder.scale(_LAYER)
        for sd, relevance in zip(input_sds, relevances, strict=True):
            builder.add(1, 0.7 * size * sd, relevance, surface)
        builder.skip(channels - shape.channels)
        builder.add(first, 0.5 * size / np.sqrt(first), builder.scale(_LAYER), surface)
        builder.add(second, size / np.sqrt(second), builder.scale(_LAYER), surface)

    builder.begin("warps")
    sds = 1.1 / np.arange(1, s.WAVES + 1)
    for _ in range(
        shape.warps
    ):  # shorter waves have scales of their own, so a warp is only as rough as it must be
        detail = builder.scale(_DETAIL)
        builder.add(2, sds[:2], is_pooled=False)
        builder.add(3, 0.6 * sds[2:5], detail, is_pooled=False)
        builder.add(s.WAVES - 5, 0.3 * sds[5:], builder.scale(_DETAIL), detail, is_pooled=False)
    builder.begin("centres")
    builder.skip(s.SURFACES)


class _Builder:
    def __init__(self) -> None:
        self.layout = np.zeros(1, s.LAYOUT)[0]
        self.sds: list[float] = []
        self._groups: list[tuple] = []
        self._pools: list[tuple[int, int]] = []
        self._scales = 0

    def begin(self, part: str) -> None:
        self.layout[part] = len(self.sds)

    def scale(self, log_sd: float) -> _Scale:
        self._scales += 1
        return _Scale(self._scales - 1, log_sd)

    def add(
        self,
        count: int,
        sd: ArrayLike,
        own: _Scale | None = None,
        shared: _Scale | None = None,
        is_pooled: bool = True,
    ) -> None:
        """Pooled weights are exchangeable, and share a mass."""
        start, stop = len(self.sds), len(self.sds) + count
        self.sds += np.broadcast_to(sd, count).tolist()
        self._pools += (
            [(start, stop)] * (count > 0) if is_pooled else [(k, k + 1) for k in range(start, stop)]
        )
        if own is not None:
            self._groups.append((start, stop, *zip(own, shared or own._replace(log_sd=0.0), strict=True)))

    def skip(self, count: int) -> None:
        self.sds += [0.0] * count

    def pad(self) -> None:
        self.skip(whole_lanes(len(self.sds)) - len(self.sds))

    def end_groups(self) -> None:
        self.begin("scales")
        self.skip(self._scales)
        self.pad()

    def finish(self) -> Weights:
        groups, unit_sd = np.array(self._groups, s.GROUP), aligned_zeros(len(self.sds))
        groups["scale"] += self.layout["scales"]
        unit_sd[:] = self.sds
        return Weights(self.layout, unit_sd, groups, np.array(self._pools, np.int64))

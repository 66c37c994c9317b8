"""The prior on the base's continuous parameters, and where each lies in the sampler's vector.

Weights are normal, in groups. A group's sd is lognormal, so that the data can switch an input, or a layer, off.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from sbart_dist.model.sbart.direct.knobs import K
from sbart_dist.model.sbart.settings import Prior
from sbart_dist.sampler.direct import state as s
from sbart_dist.sampler.direct.allocation import Weights, rounded_up
from sbart_dist.sampler.numerics.arrays import aligned_zeros, whole_lanes
from sbart_dist.sampler.numerics.products import BLOCK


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
    _add_network(builder, shape, prior)
    builder.begin("effects")
    for count in shape.levels:
        builder.add(count, prior.level_sd, builder.scale(1.0), is_pooled=False)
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
    channels, first = rounded_up(shape.channels, BLOCK), rounded_up(shape.units, BLOCK)
    second = rounded_up(int(shape.units * K["H2"] / K["H1"]), BLOCK)
    if not channels:
        return
    builder.layout["channels"], builder.layout["first_units"], builder.layout["second_units"] = (
        channels,
        first,
        second,
    )
    builder.layout["act"] = K["a1"], K["a2"]
    layer, per_input = builder.scale(K["g1"]), 1 / np.sqrt(shape.channels - shape.warps)
    for channel in range(shape.channels):
        sd = K["s1"] * per_input * (prior.warp_sd if channel < shape.warps else 1)
        builder.add(first, sd, builder.scale(K["ard"]), layer)
    builder.skip((channels - shape.channels) * first)
    builder.begin("first_bias")
    builder.add(first, K["b1"])
    builder.begin("second")
    builder.add(first * second, K["s2"] / np.sqrt(first), builder.scale(K["g2"]))
    builder.begin("second_bias")
    builder.add(second, K["b2"])
    builder.begin("output")
    for sd in (prior.network_location_sd, prior.network_scale_sd, prior.network_skew_sd):
        surface = builder.scale(K["go"])
        builder.add(shape.channels, sd * K["oc"] * per_input, builder.scale(0.5), surface)
        builder.skip(channels - shape.channels)
        builder.add(first, sd * K["oh"] / np.sqrt(first), builder.scale(0.5), surface)
        builder.add(second, sd / np.sqrt(max(second, 1)), builder.scale(0.5), surface)
    builder.skip(channels + first + second)  # the tail weight is the same for all rows
    builder.begin("warps")
    for _ in range(shape.warps):
        builder.add(s.WAVES, 1.1 / np.arange(1, s.WAVES + 1) ** K["al"], is_pooled=False)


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
        self.add(self._scales, 0.0, is_pooled=False)
        self.pad()

    def finish(self) -> Weights:
        groups, unit_sd = np.array(self._groups, s.GROUP), aligned_zeros(len(self.sds))
        groups["scale"] += self.layout["scales"]
        unit_sd[:] = self.sds
        return Weights(self.layout, unit_sd, groups, np.array(self._pools, np.int64))

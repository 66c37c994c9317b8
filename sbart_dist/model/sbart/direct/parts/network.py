"""The network's prior. Its weights lie in groups with learned sds, so the data can switch an input or a layer off."""

from functools import cached_property, partial

import numpy as np

from sbart_dist.errors import InputError
from sbart_dist.model.sbart.direct.parts.part import Draws, Part, Training
from sbart_dist.model.sbart.direct.parts.waves import find_waves
from sbart_dist.model.sbart.direct.weights import Scale, WeightsBuilder
from sbart_dist.sampler.direct.allocation import Features, allocate_surfaces, by_column, rounded_up
from sbart_dist.sampler.direct.base.network import BLOCKS, LAYOUT, WAVES, Layout, Network, Units
from sbart_dist.sampler.direct.evaluation import add_parts
from sbart_dist.sampler.direct.state import SURFACES, TILE, Coordinates
from sbart_dist.sampler.numerics.arrays import aligned_zeros
from sbart_dist.sampler.numerics.lanes import WIDTH
from sbart_dist.sampler.numerics.products import BLOCK, PAIR

_RELEVANCE, _LAYER, _DETAIL = 1.6, 0.8, 1.2  # the log sds of the groups' scales
_OUTPUT_START_SD = 0.2
_SINE_HEIGHT = 1.4


class NetworkPart(Part):
    name = "network"

    def declare(self, weights: WeightsBuilder) -> None:
        if self.shape.has_network:
            self._declare(weights)

    def start(self, rows: Training, rng: np.random.Generator) -> dict[int, float]:
        if not self.shape.has_network or not self.prior.network_location_sd or self.settings.base_rules == 1:
            return {}
        layout, warps, starts = self._layout, self.shape.warps, {}
        for unit, wave in enumerate(find_waves(rows.features.inputs[:, warps:], rows.y, rows.weight, rng)):
            for column in np.flatnonzero(wave.frequencies):
                starts[layout["first"] + (warps + column) * layout["first_units"] + unit] = wave.frequencies[
                    column
                ]
            starts[layout["first_bias"] + unit] = wave.phase
            starts[layout["output"] + layout["channels"] + unit] = wave.amplitude / _SINE_HEIGHT
        return starts

    def record(self, own: Coordinates, features: Features) -> Network:
        layout = self._layout if self.shape.has_network else np.zeros(1, LAYOUT)[0]
        channels, tile = int(layout["channels"]), min(TILE, rounded_up(len(features.unit), PAIR)) + WIDTH
        units = (channels + layout["first_units"] + layout["second_units"], tile)
        first, later = (Units(aligned_zeros(*units), aligned_zeros(*units)) for _ in range(2))
        return Network(
            own,
            layout,
            inputs=by_column(features.inputs[:, :channels], channels),
            cosines=by_column(features.cosines if channels else features.cosines[:, :0]),
            tiles=(first, later),
            by_units=aligned_zeros(*units),
            outputs=aligned_zeros(SURFACES, tile),
            sums=aligned_zeros(WAVES, WIDTH),
        )

    def dims(self) -> dict[str, tuple[str, ...]]:
        return {"network_weight": ("weight",)}

    def variables(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        """Zeros if it is off, so that replications have one shape whatever their pilots chose."""
        return {"network_weight": weights if self.shape.has_network else np.zeros((len(weights), self._size))}

    def add_terms(self, draws: Draws, chosen: np.ndarray, features: Features, surfaces: np.ndarray) -> None:
        if not self.shape.has_network:
            return
        weights, own = draws["network_weight"][chosen], aligned_zeros(self._size)
        if weights.shape[1] != len(own):
            raise InputError("these draws do not belong to this model: their weights do not fit its settings")
        add_parts(
            (self.record(Coordinates(*[own] * 5), features),), own, weights, allocate_surfaces(0), surfaces
        )

    @property
    def _sizes(self) -> list[int]:
        """Channels, and the units of each layer."""
        return [rounded_up(n, BLOCK) for n in (self.shape.channels, self.shape.units, self.shape.units // 2)]

    @property
    def _size(self) -> int:
        return int(self._layout["centres"]) + SURFACES if self.shape.channels else 0

    @cached_property
    def _layout(self) -> Layout:
        self._declare(alone := WeightsBuilder())
        return np.array([(*self._sizes, *(alone.places[name].start for name in BLOCKS))], LAYOUT)[0]

    def _declare(self, weights: WeightsBuilder) -> None:
        shape, prior, (channels, first, second) = self.shape, self.prior, self._sizes
        input_sds = np.r_[[prior.warp_sd] * shape.warps, np.ones(shape.channels - shape.warps)]
        input_sds /= np.sqrt(shape.channels - shape.warps)
        inputs = [(sd, self._scale(weights, _RELEVANCE)) for sd in input_sds]
        with weights.block("first"):
            layer = self._scale(weights, _LAYER)
            for sd, relevance in inputs:
                weights.add(first, 0.3 * sd, relevance, layer)
            weights.skip((channels - shape.channels) * first)
        with weights.block("first_bias"):
            weights.add(first, 1.0)
        with weights.block("second"):
            weights.add(first * second, 1 / np.sqrt(first), self._scale(weights, _LAYER))
        with weights.block("second_bias"):
            weights.add(second, 0.5)
        with weights.block("output", start_sd=_OUTPUT_START_SD):
            self._declare_output(weights, prior.network_location_sd, inputs)
            with weights.block("shape_outputs", stage="shape"):
                self._declare_output(weights, prior.network_scale_sd, inputs)
                for _ in ("skew", "tail"):
                    self._declare_output(weights, prior.network_shape_sd, inputs, has_full_tail=True)
        with weights.block("warps"):
            for _ in range(shape.warps):
                self._declare_warp(weights)
        with weights.block("centres"):
            weights.skip(SURFACES)

    def _declare_output(
        self,
        weights: WeightsBuilder,
        size: float,
        inputs: list[tuple[float, Scale]],
        has_full_tail: bool = False,
    ) -> None:
        """An output that is mostly near 0 needs its scales' full upper tails, to be large where the data ask."""
        new_scale = (
            partial(weights.scale, _LAYER, 1.0) if has_full_tail else partial(self._scale, weights, _LAYER)
        )
        (channels, first, second), surface = self._sizes, new_scale()
        for sd, relevance in inputs:
            weights.add(1, 0.7 * size * sd, relevance, surface)
        weights.skip(channels - len(inputs))
        weights.add(first, 0.5 * size / np.sqrt(first), new_scale(), surface)
        weights.add(second, size / np.sqrt(second), new_scale(), surface)

    def _declare_warp(self, weights: WeightsBuilder) -> None:
        """Shorter waves have scales of their own, so a warp is only as rough as it must be."""
        sds, detail = 1.1 / np.arange(1, WAVES + 1), self._scale(weights, _DETAIL)
        weights.add(2, sds[:2], is_pooled=False)
        weights.add(3, 0.6 * sds[2:5], detail, is_pooled=False)
        weights.add(WAVES - 5, 0.3 * sds[5:], self._scale(weights, _DETAIL), detail, is_pooled=False)

    def _scale(self, weights: WeightsBuilder, log_sd: float) -> Scale:
        return weights.scale(log_sd, self.prior.network_upper_tail if self.settings.base_rules > 1 else 1.0)

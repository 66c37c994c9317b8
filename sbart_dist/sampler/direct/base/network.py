"""A network of sines and then smooth ramps, whose outputs see every unit and input.

Its first inputs are warps: series of cosines in one predictor each. They give a predictor a sharp effect for the price
of a few weights. Rows go through a tile at a time.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sbart_dist.sampler.direct.state import SURFACES, Coordinates, Surfaces
from sbart_dist.sampler.numerics.elementary import TURN, sin_and_cos_turns
from sbart_dist.sampler.numerics.jit import inlined, kernel, plain_bool, plain_int
from sbart_dist.sampler.numerics.lanes import WIDTH, Lanes, item, load, repeat, sqrt, store, total
from sbart_dist.sampler.numerics.products import (
    BLOCK,
    PAIR,
    Matrix,
    add_gradient,
    add_to,
    by_input,
    clear,
    multiply,
    transposed,
)

WAVES = 12  # cosines in the warp of one input
SIZES = ("channels", "first_units", "second_units")
# The centres are not parameters: see `likelihood.base_log_posterior`.
BLOCKS = ("first", "first_bias", "second", "second_bias", "output", "warps", "centres")
LAYOUT = np.dtype([(name, "i8") for name in SIZES + BLOCKS])  # where each block of weights begins
Layout: TypeAlias = Any


class Units(NamedTuple):
    """Over the inputs and both layers, for one tile of rows: (channels + first + second units, tile)."""

    values: np.ndarray
    slopes: np.ndarray  # the activation's derivative


class Network(NamedTuple):
    own: Coordinates
    layout: Layout
    inputs: np.ndarray  # (channels, width)
    cosines: np.ndarray  # (warped inputs, width): the first cosine of each warp
    tiles: tuple[Units, Units]  # the first tile's, which wait for its backward pass, and those of any other
    by_units: np.ndarray  # the log likelihood's derivatives
    outputs: np.ndarray  # (SURFACES, tile)
    sums: np.ndarray  # (WAVES, WIDTH)


@kernel
def forward(network: Network, surfaces: Surfaces, start: int, length: int) -> None:
    layout, weights, tile = network.layout, network.own.weights, network.tiles[min(start, 1)]
    if not layout.channels:
        return
    (first, second, output), units = _matrices(layout), tile.values
    middle, top, replaces = layout.channels, layout.channels + layout.first_units, plain_bool(False)
    _warp_inputs(network, units, start, length)
    multiply(weights, first, units, units[middle:], length, replaces)
    _apply_sines(tile, weights[layout.first_bias : layout.second], middle, length)
    multiply(weights, second, units[middle:], units[top:], length, replaces)
    _apply_ramps(tile, weights[layout.second_bias : layout.output], top, length)
    multiply(weights, output, units, network.outputs, length, replaces)
    for surface in range(SURFACES):
        centre = repeat(weights[layout.centres + surface])
        for i in range(0, length, WIDTH):
            add_to(surfaces.varying, (surface, start + i), load(network.outputs, (surface, i)) + centre)


@kernel
def backward(network: Network, by_surfaces: Surfaces, start: int, length: int) -> None:
    layout, weights, tile = network.layout, network.own.weights, network.tiles[min(start, 1)]
    if not layout.channels:
        return
    (first, second, output), units = _matrices(layout), tile.values
    gradient, by_units = network.own.by_weights, network.by_units
    middle, top = layout.channels, layout.channels + layout.first_units
    adds, replaces = plain_bool(True), plain_bool(False)
    for surface in range(SURFACES):
        for i in range(0, length, WIDTH):
            store(network.outputs, (surface, i), load(by_surfaces.varying, (surface, start + i)))
    add_gradient(gradient, output, units, network.outputs, length)
    multiply(weights, transposed(output), network.outputs, by_units, length, replaces)
    _back_through_activation(tile, by_units, gradient[layout.second_bias : layout.output], top, length)
    add_gradient(gradient, second, units[middle:], by_units[top:], length)
    multiply(weights, transposed(second), by_units[top:], by_units[middle:], length, adds)
    _back_through_activation(tile, by_units, gradient[layout.first_bias : layout.second], middle, length)
    add_gradient(gradient, first, units, by_units[middle:], length)
    warps = -(-len(network.cosines) // BLOCK) * BLOCK  # no other input has weights behind it
    to_warps = transposed(by_input(layout.first, layout.first_units, warps))
    multiply(weights, to_warps, by_units[middle:], by_units, length, adds)
    _back_through_warps(network, gradient, start, length)


@inlined
def _matrices(layout: Layout) -> tuple[Matrix, Matrix, Matrix]:
    units = layout.channels + layout.first_units + layout.second_units
    return (
        by_input(layout.first, layout.first_units, layout.channels),
        by_input(layout.second, layout.second_units, layout.first_units),
        transposed(by_input(layout.output, units, plain_int(SURFACES))),
    )


@kernel
def _apply_sines(tile: Units, biases: np.ndarray, first_unit: int, length: int) -> None:
    """With normal weights these are the random features of a smooth kernel, which the data then reshape."""
    for k in range(len(biases)):
        unit, shift = first_unit + k, repeat(biases[k] / TURN)
        for i in range(0, length, WIDTH):
            sine, cosine = sin_and_cos_turns(load(tile.values, (unit, i)) * (1 / TURN) + shift)
            store(tile.values, (unit, i), 1.4 * sine)
            store(tile.slopes, (unit, i), 1.4 * cosine)


@kernel
def _apply_ramps(tile: Units, biases: np.ndarray, first_unit: int, length: int) -> None:
    """x (1 + x / sqrt(x^2 + 1/4)), scaled and centred for a standard normal x."""
    for k in range(len(biases)):
        unit, bias = first_unit + k, repeat(biases[k])
        for i in range(0, length, WIDTH):
            x = load(tile.values, (unit, i)) + bias
            sign = x / sqrt(0.25 + x * x)
            store(tile.values, (unit, i), x * (0.8 + 0.8 * sign) - 0.48)
            store(tile.slopes, (unit, i), 0.8 + sign * (1.6 - 0.8 * sign * sign))


@kernel
def _back_through_activation(
    tile: Units, by_units: np.ndarray, by_biases: np.ndarray, first_unit: int, length: int
) -> None:
    for k in range(len(by_biases)):
        unit, by_bias = first_unit + k, repeat(0.0)
        for i in range(0, length, WIDTH):
            by_sum = load(by_units, (unit, i)) * load(tile.slopes, (unit, i))
            store(by_units, (unit, i), by_sum)
            by_bias += by_sum
        by_biases[k] += total(by_bias)


@kernel
def _warp_inputs(network: Network, units: np.ndarray, start: int, length: int) -> None:
    """By Clenshaw's recurrence, for two sets of lanes at once, as each step waits for the last."""
    for channel in range(network.layout.channels):
        for i in range(0, length, WIDTH):
            store(units, (channel, i), load(network.inputs, (channel, start + i)))
    for channel in range(len(network.cosines)):
        at = network.layout.warps + channel * WAVES
        for i in range(0, length, PAIR):
            left, right = _pair_of_cosines(network, channel, start + i)
            a = b = a_before = b_before = repeat(0.0)
            for k in range(WAVES - 1, -1, -1):
                weight = item(network.own.weights, at + k)
                a, a_before = (left + left) * a + (weight - a_before), a
                b, b_before = (right + right) * b + (weight - b_before), b
            add_to(units, (channel, i), left * a - a_before)
            add_to(units, (channel, i + WIDTH), right * b - b_before)


@kernel
def _back_through_warps(network: Network, gradient: np.ndarray, start: int, length: int) -> None:
    """Each cosine follows from the two before it, by Chebyshev's recurrence."""
    for channel in range(len(network.cosines)):
        for k in range(WAVES):
            clear(network.sums[k])
        for i in range(0, length, PAIR):
            left, right = _pair_of_cosines(network, channel, start + i)
            a_before = load(network.by_units, (channel, i))
            b_before = load(network.by_units, (channel, i + WIDTH))
            a, b = a_before * left, b_before * right
            for k in range(WAVES):
                add_to(network.sums, (k, 0), a + b)
                a, a_before = (left + left) * a - a_before, a
                b, b_before = (right + right) * b - b_before, b
        for k in range(WAVES):
            gradient[network.layout.warps + channel * WAVES + k] += total(load(network.sums, (k, 0)))


@inlined
def _pair_of_cosines(network: Network, channel: int, i: int) -> tuple[Lanes, Lanes]:
    return load(network.cosines, (channel, i)), load(network.cosines, (channel, i + WIDTH))

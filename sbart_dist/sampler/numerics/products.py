"""Products of a small matrix of weights with rows of lanes. Eight registers of sums keep the multipliers busy."""

from typing import NamedTuple

import numpy as np
from numba.core.codegen import get_host_cpu_features

from sbart_dist.sampler.numerics.jit import inlined, kernel, plain_int
from sbart_dist.sampler.numerics.lanes import WIDTH, Lanes, item, load, repeat, store, total

PAIR = 2 * WIDTH  # lengths are multiples of this
BLOCK = 4  # and numbers of outputs of this
# The sets of lanes that a block works on at once. Without AVX-512 the sums of a second set would not fit in the
# registers. They are then never stored, so the compiler drops them. The results are the same.
_SETS = 2 if "+avx512f" in get_host_cpu_features() else 1


class Matrix(NamedTuple):
    """Entry (output, input) lies at `start + output * output_step + input * input_step` of a flat array."""

    start: int
    outputs: int
    inputs: int
    output_step: int
    input_step: int


@inlined
def by_input(start: int, outputs: int, inputs: int) -> Matrix:
    """The matrix that holds all the weights of its first input, then those of its second, ..."""
    return Matrix(start, outputs, inputs, plain_int(1), outputs)


@inlined
def transposed(matrix: Matrix) -> Matrix:
    return Matrix(matrix.start, matrix.inputs, matrix.outputs, matrix.input_step, matrix.output_step)


@kernel
def multiply(
    weights: np.ndarray, matrix: Matrix, source: np.ndarray, out: np.ndarray, length: int, adds: bool
) -> None:
    """Store the matrix times the rows of `source` in the rows of `out`, or add it to them."""
    step = matrix.output_step
    for i in range(0, length, _SETS * WIDTH):
        for row in range(0, matrix.outputs, BLOCK):
            a = b = c = d = e = f = g = h = repeat(0.0)
            if adds:
                a, b, c, d = _load_block(out, row, i)
                e, f, g, h = _load_block(out, row, i + WIDTH)
            at = matrix.start + row * step
            for j in range(matrix.inputs):
                left, right = load(source, (j, i)), load(source, (j, i + WIDTH))
                p, q = item(weights, at), item(weights, at + step)
                r, s = item(weights, at + 2 * step), item(weights, at + 3 * step)
                a, b, c, d = a + p * left, b + q * left, c + r * left, d + s * left
                e, f, g, h = e + p * right, f + q * right, g + r * right, h + s * right
                at += matrix.input_step
            _store_block(out, row, i, (a, b, c, d))
            if _SETS == 2:
                _store_block(out, row, i + WIDTH, (e, f, g, h))


@kernel
def add_gradient(
    gradient: np.ndarray, matrix: Matrix, source: np.ndarray, by_out: np.ndarray, length: int
) -> None:
    """The derivatives in the weights of `multiply`, from those in its result. The inputs are even in number."""
    for row in range(0, matrix.outputs, BLOCK):
        for j in range(0, matrix.inputs, _SETS):
            a = b = c = d = e = f = g = h = repeat(0.0)
            for i in range(0, length, WIDTH):
                one, other = load(source, (j, i)), load(source, (j + 1, i))
                p, q, r, s = _load_block(by_out, row, i)
                a, b, c, d = a + p * one, b + q * one, c + r * one, d + s * one
                e, f, g, h = e + p * other, f + q * other, g + r * other, h + s * other
            at = matrix.start + row * matrix.output_step + j * matrix.input_step
            _add_totals(gradient, at, matrix.output_step, (a, b, c, d))
            if _SETS == 2:
                _add_totals(gradient, at + matrix.input_step, matrix.output_step, (e, f, g, h))


@inlined
def add_to(array: np.ndarray, index: tuple[int, ...], lanes: Lanes) -> None:
    store(array, index, load(array, index) + lanes)


@kernel
def clear(array: np.ndarray) -> None:
    for i in range(0, len(array), WIDTH):
        store(array, i, repeat(0.0))


@inlined
def _load_block(array: np.ndarray, row: int, i: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    return (
        load(array, (row, i)),
        load(array, (row + 1, i)),
        load(array, (row + 2, i)),
        load(array, (row + 3, i)),
    )


@inlined
def _store_block(array: np.ndarray, row: int, i: int, block: tuple[Lanes, ...]) -> None:
    store(array, (row, i), block[0])
    store(array, (row + 1, i), block[1])
    store(array, (row + 2, i), block[2])
    store(array, (row + 3, i), block[3])


@inlined
def _add_totals(array: np.ndarray, at: int, step: int, block: tuple[Lanes, ...]) -> None:
    array[np.uint64(at)] += total(block[0])
    array[np.uint64(at + step)] += total(block[1])
    array[np.uint64(at + 2 * step)] += total(block[2])
    array[np.uint64(at + 3 * step)] += total(block[3])

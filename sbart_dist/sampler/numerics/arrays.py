"""Arrays laid out for `lanes`."""

import numpy as np

from sbart_dist.sampler.numerics.lanes import WIDTH

_CACHE_LINE = 64


def aligned_zeros(*shape: int) -> np.ndarray:
    """Single-precision zeros that start on a cache line, so that no lanes straddle two."""
    size = int(np.prod(shape))
    memory = np.zeros(size + WIDTH, np.float32)
    skip = -memory.ctypes.data % _CACHE_LINE // memory.itemsize
    return memory[skip : skip + size].reshape(shape)


def whole_lanes(count: int) -> int:
    return -(-count // WIDTH) * WIDTH


def by_column(table: np.ndarray) -> np.ndarray:
    """(rows, ...) as (..., width). An odd number of lanes keeps the columns from sharing cache sets."""
    result = aligned_zeros(*table.shape[1:], whole_lanes(len(table)) | WIDTH)
    result[..., : len(table)] = table.T
    return result

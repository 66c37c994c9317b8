"""The link Phi and its derivative. The probit is a polynomial; any other link comes as a table of its log."""

import numpy as np

from sbart_dist.sampler.numerics.elementary import cell_of, exp, normal_cdf
from sbart_dist.sampler.numerics.jit import inlined
from sbart_dist.sampler.numerics.lanes import Lanes, look_up

LINK_GRID = np.linspace(-40.0, 40.0, 2**12 + 1)
LEAST_HEIGHT = 1e-12  # is added to the link: it keeps squares from going subnormal, and slow
_LIMIT, _CELLS = float(LINK_GRID[-1]), len(LINK_GRID) - 1


@inlined
def link(table: np.ndarray, r: Lanes) -> tuple[Lanes, Lanes]:
    """An empty table stands for the probit."""
    if len(table) == 0:
        height, slope = normal_cdf(r)
    else:
        cell, fraction = cell_of((r + _LIMIT) * (_CELLS / (2 * _LIMIT)), _CELLS)
        low = look_up(table, cell)
        rise = look_up(table, cell + 1.0) - low
        height = exp(low + fraction * rise)
        slope = height * rise * (_CELLS / (2 * _LIMIT))
    return height + LEAST_HEIGHT, slope + LEAST_HEIGHT

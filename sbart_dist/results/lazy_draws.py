"""A quantity of every stored draw at new rows, as lazy Dask arrays."""

import uuid
from dataclasses import dataclass

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from sbart_dist.errors import InputError
from sbart_dist.model.fitted import QUANTITIES
from sbart_dist.store import schema
from sbart_dist.store.folder import Folder
from sbart_dist.store.manifest import Setting, Unit
from sbart_dist.store.records import StoredChain
from sbart_dist.targets.methods import sampler_of

_VALUES_PER_BLOCK = 4_000_000
_DRAWS_PER_BLOCK = 500


def evaluate_lazily(
    folder: Folder, setting: Setting, finished: list[Unit], quantity: str, X: pd.DataFrame, at: ArrayLike
) -> xr.DataArray:
    """One of the `QUANTITIES`, block by block."""
    dim, values = QUANTITIES[quantity].dim, np.atleast_1d(np.asarray(at, dtype=np.float64))
    points = {} if dim is None else {dim: values}
    if not isinstance(X, pd.DataFrame) or X.empty:
        raise InputError("X must be a pandas data frame with the predictors' names, and at least one row")
    if dim is not None and (values.ndim != 1 or not values.size):
        raise InputError(f"give the values of {dim} as one list, shared by all rows")
    sizes = {
        schema.REPLICATION: setting.replications,
        schema.CHAIN: setting.chains,
        schema.DRAW: len(setting.kept_draws),
        "row": len(X),
    }
    widths = tuple(map(len, points.values()))
    draws = min(sizes[schema.DRAW], _DRAWS_PER_BLOCK)
    rows = max(_VALUES_PER_BLOCK // (draws * max(widths, default=1)), 1)
    chunks = da.core.normalize_chunks((1, 1, draws, rows, *widths), (*sizes.values(), *widths))
    block = _Block(folder, setting, frozenset(finished), quantity, X, values, draws, rows, chunks)
    meta = np.empty((0,) * len(chunks))
    array = da.map_blocks(block, chunks=chunks, dtype=float, meta=meta, name=f"{quantity}-{uuid.uuid4().hex}")
    coords = {dim: np.arange(size) for dim, size in sizes.items()} | points
    coords[schema.DRAW] = np.array(setting.kept_draws)
    return xr.DataArray(array, coords, list(coords), name=quantity)


@dataclass(frozen=True, eq=False)
class _Block:
    folder: Folder
    setting: Setting
    finished: frozenset[Unit]
    quantity: str
    X: pd.DataFrame
    points: np.ndarray
    draws: int
    rows: int
    chunks: tuple[tuple[int, ...], ...]

    def __call__(self, block_id: tuple[int, ...] = ()) -> np.ndarray:
        shape = [lengths[at] for lengths, at in zip(self.chunks, block_id, strict=True)]
        unit = Unit(self.setting.name, block_id[0], block_id[1])
        if unit not in self.finished:
            return np.full(shape, np.nan)
        chain = StoredChain(self.folder, self.setting, unit)
        numbers = np.array(self.setting.kept_draws[block_id[2] * self.draws :][: shape[2]])
        numbers = numbers[numbers < chain.extent.draws]  # it may be waiting to be lengthened
        result = np.full(shape, np.nan)
        rows = self.X.iloc[block_id[3] * self.rows :][: shape[3]]
        if len(numbers):
            posterior = sampler_of(self.setting).posterior(chain.context, chain.draws(numbers))
            result[0, 0, : len(numbers)] = QUANTITIES[self.quantity].of_draws(posterior, rows, self.points)
        return result

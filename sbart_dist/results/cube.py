"""A whole study as one xarray dataset, with its swept keys as dimensions. A cell that no setting fills is NaN."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from xarray.indexes import PandasIndex

from sbart_dist.errors import InputError
from sbart_dist.results.setting import SettingResults, draws_are_gone
from sbart_dist.results.swept_values import is_number, label_of, ordered_labels
from sbart_dist.store import schema
from sbart_dist.store.zarr_arrays.hierarchy import shared_array
from sbart_dist.store.zarr_arrays.layout import Layout
from sbart_dist.store.zarr_arrays.lazy import VariableReader, block_sizes, lazy_array
from sbart_dist.store.zarr_arrays.shards import ShardedArray

if TYPE_CHECKING:
    from sbart_dist.results.study import Study

_MOST_CELLS = 20_000_000

Cells = dict[tuple[int, ...], SettingResults]


def score_cube(study: "Study") -> xr.Dataset:
    coords, cells = _grid(study)
    coords[schema.REPLICATION] = np.arange(max((one.replications for one in study.settings), default=0))
    _check_size(shape := [len(labels) for labels in coords.values()])
    table, place = study.metrics, {setting.name: cell for cell, setting in cells.items()}
    table = table[table.replication < shape[-1]]  # a running study may have grown since it was opened
    where = np.array([place[name] for name in table.setting], int).reshape(len(table), len(study.swept))
    variables = {}
    for name in study.metric_names:
        values = np.full(shape, np.nan)
        values[*where.T, table.replication] = table[name]
        variables[name] = (list(coords), values)
    return _selectable(xr.Dataset(variables, coords), study).chunk()


def draw_cube(study: "Study") -> xr.Dataset:
    coords, cells = _grid(study)
    _check_size([len(labels) for labels in coords.values()])
    cells = {cell: one for cell, one in cells.items() if one.chains and one._setting.layout.variables}
    kept = [one._setting for one in cells.values() if one._setting.keep_every]
    if not kept:
        raise (
            draws_are_gone(study.name)
            if cells
            else InputError(f"{study.name} has no chains, and so no draws")
        )
    layout, examples = Layout(), dict[tuple[str, tuple[str, ...]], list[ShardedArray]]()
    for setting in {repr(setting.layout): setting for setting in kept}.values():
        layout = layout.widened(Layout({}, setting.layout.sizes, setting.layout.labels))
        for key, variable in setting.layout.variables.items():
            if key.startswith(f"{schema.POSTERIOR}/"):
                examples.setdefault((key, tuple(variable.dims)), []).append(shared_array(setting, key))
    n_swept = len(coords)
    coords[schema.REPLICATION] = np.arange(max(setting.replications for setting in kept))
    coords[schema.CHAIN] = np.arange(max(setting.chains for setting in kept))
    coords[schema.DRAW] = np.array(sorted(set().union(*{setting.kept_draws for setting in kept})))

    variables: dict[str, Any] = {}
    for (key, dims), arrays in examples.items():
        name = key.split("/", 1)[1]
        name = (
            "_by_".join([name, *dims]) if name in variables else name
        )  # two methods, with different dimensions
        axes = [labels if dim == schema.DRAW else np.arange(len(labels)) for dim, labels in coords.items()]
        axes += [np.arange(layout.sizes[dim]) for dim in dims]
        chunks = [1] * n_swept + block_sizes(arrays[0], [len(axis) for axis in axes[n_swept:]])
        source = _CubeReader(cells, n_swept, key, dims, layout)
        stored_type = np.result_type(*(array.dtype for array in arrays))
        variables[name] = ([*coords, *dims], lazy_array(source, name, axes, chunks, stored_type))
    used = {dim for _, dims in examples for dim in dims}
    coords |= {dim: schema.label_array(layout.labels[dim]) for dim in used & {*layout.labels}}
    return _selectable(xr.Dataset(variables, coords), study)


@dataclass(frozen=True, eq=False)
class _CubeReader:
    cells: Cells
    n_swept: int
    key: str
    dims: tuple[str, ...]
    layout: Layout  # has room for every setting

    def read(self, wanted: Sequence[np.ndarray], dtype: np.dtype) -> np.ndarray:
        result = np.full([len(values) for values in wanted], np.nan, dtype)
        for at in np.ndindex(result.shape[: self.n_swept]):
            results = self.cells.get(tuple(int(values[k]) for values, k in zip(wanted, at, strict=False)))
            variable = results and results._setting.layout.variables.get(self.key)
            if results is not None and variable and tuple(variable.dims) == self.dims:
                self._fill(result[at], results, wanted[self.n_swept :])
        return result

    def _fill(self, cell: np.ndarray, results: SettingResults, wanted: Sequence[np.ndarray]) -> None:
        setting, (replications, chains, draws, *others) = results._setting, wanted
        if not setting.keep_every or (draws[draws < setting.draws] % setting.keep_every).any():
            raise draws_are_gone(results.label) if not setting.keep_every else _thinned(results)
        own = [replications, chains, draws]
        held = [replications < setting.replications, chains < setting.chains, draws < setting.draws]
        for dim, places in zip(self.dims, others, strict=True):
            if dim in setting.layout.labels:
                position = {label: k for k, label in enumerate(setting.layout.labels[dim])}
                places = np.array([position.get(self.layout.labels[dim][k], -1) for k in places], int)
            own.append(places)
            held.append((places >= 0) & (places < setting.layout.sizes[dim]))
        if all(mask.any() for mask in held):
            reader = VariableReader(results._folder, setting, self.key, frozenset(results._finished))
            cell[np.ix_(*held)] = reader.read(
                [places[mask] for places, mask in zip(own, held, strict=True)], cell.dtype
            )


def _thinned(results: SettingResults) -> InputError:
    step = results._setting.keep_every
    return InputError(
        f"{results.label} keeps one draw in {step}, and the rest are gone: select draw=slice(0, None, {step})"
    )


def _grid(study: "Study") -> tuple[dict[str, np.ndarray], Cells]:
    coords, places = {}, []
    for key in study.swept:
        values = [label_of(one.values[key]) for one in study.settings]
        labels = ordered_labels(values)
        coords[key] = _coordinate(labels)
        position = {label: k for k, label in enumerate(labels)}
        places.append([position[value] for value in values])
    cells: Cells = {}
    for number, setting in enumerate(study.settings):
        if (other := cells.setdefault(tuple(place[number] for place in places), setting)) is not setting:
            raise InputError(f"{other.name} and {setting.name} have the same swept values; use study.tree")
    return coords, cells


def _coordinate(labels: list[Any]) -> np.ndarray:
    """Labels of one type, as xarray can sort and plot no others. Among numbers, None becomes NaN."""
    if all(label is None or is_number(label) for label in labels):
        return np.array([np.nan if label is None else label for label in labels])
    if all(isinstance(label, bool) for label in labels):
        return np.array(labels)
    return np.array(list(map(str, labels)))


class _LabelIndex(PandasIndex):
    """Selects by the value that a label stands for, such as None for "None" or for NaN."""

    def sel(self, labels: dict[Any, Any], method: Any = None, tolerance: Any = None) -> Any:
        def label(value: Any) -> Any:
            if isinstance(value, list):
                return list(map(label, value))
            if self.coord_dtype.kind == "f":
                return np.nan if value is None else value
            return str(value) if value is None or np.isscalar(value) else value

        return super().sel({key: label(value) for key, value in labels.items()}, method, tolerance)


def _selectable(cube: xr.Dataset, study: "Study") -> xr.Dataset:
    for key in study.swept:
        if cube[key].to_numpy().tolist() != ordered_labels(one.values[key] for one in study.settings):
            cube = cube.drop_indexes(key).set_xindex(key, _LabelIndex)
    return cube


def _check_size(shape: list[int]) -> None:
    if math.prod(shape) > _MOST_CELLS:
        raise InputError("the sweep is too far from a grid for one array; use study.metrics and study.tree")

"""The names and the format version that every store shares. Groups and dimensions follow ArviZ."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sbart_dist._version import __version__
from sbart_dist.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 3

POSTERIOR = "posterior"  # kept draws: (chain, draw, ...)
SAMPLE_STATS = "sample_stats"  # every iteration, warm-up included: (chain, iteration)
PREDICTIONS = "predictions"  # densities of a method that has no draws: (row, point)

REPLICATION = "replication"
CHAIN = "chain"
DRAW = "draw"
ITERATION = "iteration"


def version_attributes() -> dict[str, Any]:
    """What a store records about the code that wrote it."""
    return {"format_version": FORMAT_VERSION, "package_version": __version__}


def check_version(attributes: Mapping[str, Any], where: object) -> None:
    """Refuse a store that this version of the package cannot read."""
    found = attributes.get("format_version")
    if not isinstance(found, int):
        raise InputError(f"{where} was not written by sbart-dist: it has no format version")
    if found > FORMAT_VERSION:
        raise InputError(
            f"{where} has format version {found}, written by sbart-dist "
            f"{attributes.get('package_version', '(unknown)')}. This is sbart-dist {__version__}, "
            f"which reads formats up to {FORMAT_VERSION}: upgrade it to open this store"
        )


def chains_to_tree(
    draws: Mapping[str, np.ndarray],
    stats: Mapping[str, np.ndarray],
    dims: Mapping[str, Sequence[str]],
    coords: Mapping[str, Sequence[Any]],
) -> "xr.DataTree":
    """Label draws of shape (chain, draw, *dims[name]) and statistics of shape (chain, iteration)."""
    import xarray as xr

    groups = {
        POSTERIOR: xr.Dataset({name: ((CHAIN, DRAW, *dims[name]), array) for name, array in draws.items()}),
        SAMPLE_STATS: xr.Dataset({name: ((CHAIN, ITERATION), array) for name, array in stats.items()}),
    }
    for name, group in groups.items():
        counted = {dim: np.arange(group.sizes[dim]) for dim in (CHAIN, DRAW, ITERATION) if dim in group.dims}
        labelled = {dim: label_array(labels) for dim, labels in coords.items() if dim in group.dims}
        groups[name] = group.assign_coords(counted | labelled)
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=version_attributes()), **groups})


def label_array(labels: Sequence[Any]) -> np.ndarray:
    """Labels as an array. Text is held as objects, because Zarr has no stable fixed-width string."""
    array = np.asarray(labels)
    return array if array.size and array.dtype.kind in "iuf" else np.array(list(map(str, labels)), object)

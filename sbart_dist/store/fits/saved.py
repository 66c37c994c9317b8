"""A saved fit: a folder that holds one Zarr store, `fit.zarr`."""

import hashlib
import json
import os
import shutil
import tempfile
import warnings
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sbart_dist.errors import InputError
from sbart_dist.store import schema
from sbart_dist.store.fits.interrupted import INTERRUPTED, SCRATCH, pack_arrays, unpack_arrays
from sbart_dist.store.folder import open_folder
from sbart_dist.store.report_page import remove_stale_report

STORE = "fit.zarr"
TRAINING = "observed_data"
STATE = "chain_state"

_ARRAYS = ("posterior", "sample_stats", "X", "y", "y_upper", "weight", "state")
_EPOCH = np.datetime64(0, "ms")


@dataclass
class FitRecord:
    """All that a fitted estimator knows. The fields that are not in `_ARRAYS` are strict JSON."""

    posterior: xr.Dataset
    sample_stats: xr.Dataset
    X: pd.DataFrame  # a sample of the training rows, in float, datetime and category columns
    y: pd.Series
    parameters: dict[str, Any]
    context: dict[str, Any]
    encoding: dict[str, Any]
    named_columns: bool  # whether the predictors came with names
    rows: int
    notes: list[str]
    diagnostics: dict[str, float | None] = field(default_factory=dict)
    missing: list[str] = field(default_factory=list)  # how the training file spelt a missing value
    run: dict[str, Any] = field(default_factory=dict)  # the lengths, why they ended there, and how to go on
    y_upper: np.ndarray | None = None  # of the rows in X, if any training row is censored
    weight: np.ndarray | None = None
    state: dict[str, np.ndarray] = field(default_factory=dict)  # the chains' last; format 1 has none


def is_fit(location: str | os.PathLike[str]) -> bool:
    return (Path(location).expanduser() / STORE / "zarr.json").is_file()


def is_resumable(location: str | os.PathLike[str]) -> bool:
    """Whether the folder holds a fit, or the chains of one that was interrupted."""
    return is_fit(location) or (Path(location).expanduser() / INTERRUPTED).is_file()


def check_destination(location: str | os.PathLike[str]) -> None:
    """Refuse a place that cannot be written, or that holds anything but a fit."""
    if "://" in os.fspath(location):
        raise InputError("a fit is saved to a local folder, not to an address; copy it there afterwards")
    folder = Path(location).expanduser().absolute()
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, so a fit cannot be saved in it")
    if not os.access(nearest, os.R_OK | os.W_OK | os.X_OK):
        raise InputError(f"there is no permission to write in {nearest}")
    if is_fit(folder):
        schema.check_version(_root_attributes(folder), folder)
    elif nearest == folder and not all(
        name.startswith((SCRATCH, INTERRUPTED)) for name in os.listdir(folder)
    ):
        raise InputError(f"{folder} holds something other than a fit; choose a new or empty folder")


def write_fit(location: str | os.PathLike[str], record: FitRecord) -> None:
    """The store takes its name only once it is whole. It replaces an earlier fit and nothing else."""
    check_destination(location)
    folder = Path(location).expanduser()
    tree = _to_tree(record)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with (
            tempfile.TemporaryDirectory(prefix=SCRATCH, dir=folder) as scratch,
            warnings.catch_warnings(),
        ):
            warnings.filterwarnings("ignore", "Consolidated metadata")
            tree.to_zarr(Path(scratch, "new"), zarr_format=3, consolidated=True)
            _swap_in(Path(scratch, "new"), folder / STORE, Path(scratch, "old"))
    except OSError as error:
        raise InputError(f"the fit could not be saved in {folder}: {error.strerror or error}") from None
    remove_stale_report(open_folder(folder))
    for leftover in folder.glob(f"{SCRATCH}*"):
        shutil.rmtree(leftover, ignore_errors=True)


def read_fit(location: str | os.PathLike[str]) -> FitRecord:
    folder = Path(location).expanduser()
    if not is_fit(folder):
        reason = f"has no {STORE}" if folder.exists() else "does not exist"
        if is_resumable(folder):
            raise InputError(
                f"the fit in {folder} was interrupted in its warm-up; 'sbart-dist resume' finishes it"
            )
        raise InputError(f"{folder} is not a saved fit: it {reason}. 'sbart-dist fit' makes one")
    schema.check_version(_root_attributes(folder), folder)
    try:
        with xr.open_datatree(folder / STORE, engine="zarr", chunks=None) as stored:
            tree = stored.load()
        # Zarr reads a lost chunk as zeros, so an incomplete copy would pass for a fit.
        if _checksum(tree) != tree.attrs["checksum"]:
            raise ValueError("its checksum does not match")
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"the fit in {folder} is damaged or incomplete ({error})") from None
    about = json.loads(tree.attrs["fit"])
    X, y = _unpack_table(tree[TRAINING].to_dataset(), about.pop("column_types"), about.pop("target"))
    about |= {
        name: tree[TRAINING][name].to_numpy() for name in ("y_upper", "weight") if name in tree[TRAINING]
    }
    if STATE in tree:
        about["state"] = unpack_arrays(tree[STATE]["npz"].to_numpy().tobytes())
    return FitRecord(
        tree[schema.POSTERIOR].to_dataset(), tree[schema.SAMPLE_STATS].to_dataset(), X, y, **about
    )


def _swap_in(new: Path, place: Path, aside: Path) -> None:
    try:
        if place.exists():
            place.rename(aside)
        new.rename(place)
    finally:
        if aside.exists() and not place.exists():
            aside.rename(place)


def _root_attributes(folder: Path) -> dict[str, Any]:
    try:
        return json.loads((folder / STORE / "zarr.json").read_bytes())["attributes"]
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"the fit in {folder} is damaged or incomplete ({error})") from None


def _to_tree(record: FitRecord) -> xr.DataTree:
    training, column_types = _pack_table(record.X, record.y)
    groups = {
        schema.POSTERIOR: record.posterior,
        schema.SAMPLE_STATS: record.sample_stats,
        TRAINING: training.assign(
            {n: ("row", v) for n in ("y_upper", "weight") if (v := getattr(record, n)) is not None}
        ),
    }
    if record.state:  # its arrays are a sampler's own business, of any type and shape
        groups[STATE] = xr.Dataset({"npz": ("byte", np.frombuffer(pack_arrays(record.state), np.uint8))})
    tree = xr.DataTree.from_dict({name: group.drop_encoding() for name, group in groups.items()})
    about = {item.name: getattr(record, item.name) for item in fields(record) if item.name not in _ARRAYS}
    about |= {"column_types": column_types, "target": record.y.name}
    tree.attrs = schema.version_attributes() | {"fit": json.dumps(about, allow_nan=False)}
    tree.attrs["checksum"] = _checksum(tree)
    return tree


def _checksum(tree: xr.DataTree) -> str:
    digest = hashlib.sha256(tree.attrs["fit"].encode())
    for group in (schema.POSTERIOR, schema.SAMPLE_STATS, TRAINING):
        for name in sorted(map(str, tree[group].data_vars)):
            values = tree[group][name].to_numpy()
            # Zarr may store a chunk of -0.0 as 0.0, and any NaN as its own.
            digest.update((np.nan_to_num(values) + 0).astype("<f8").tobytes())
    if STATE in tree:
        digest.update(tree[STATE]["npz"].to_numpy().tobytes())
    return digest.hexdigest()


def _pack_table(X: pd.DataFrame, y: pd.Series) -> tuple[xr.Dataset, list[Any]]:
    """One matrix of floats, with each column's type: "number", "date", or the levels that its codes index."""
    matrix = np.empty(X.shape)
    types: list[Any] = []
    for k, (_, column) in enumerate(X.items()):
        if column.dtype == "category":
            matrix[:, k] = column.cat.codes
            types.append(list(column.cat.categories))
        elif column.dtype.kind == "M":
            matrix[:, k] = (column.to_numpy() - _EPOCH) / np.timedelta64(1, "ms")
            types.append("date")
        else:
            matrix[:, k] = column
            types.append("number")
    variables = {"X": (("row", "predictor"), matrix), "y": ("row", y.to_numpy())}
    return xr.Dataset(variables, {"predictor": schema.label_array(list(X.columns))}), types


def _unpack_table(training: xr.Dataset, types: list[Any], target: str) -> tuple[pd.DataFrame, pd.Series]:
    columns = {}
    for name, values, kind in zip(
        training["predictor"].to_numpy(), training["X"].to_numpy().T, types, strict=True
    ):
        if isinstance(kind, list):
            columns[str(name)] = pd.Categorical.from_codes(values.astype(int), kind)
        else:
            columns[str(name)] = values.astype(_EPOCH.dtype) if kind == "date" else values
    y = pd.Series(training["y"].to_numpy(), name=target)
    return pd.DataFrame(columns, y.index), y

"""Digests of configs and of data, and the seeds that come from them."""

import hashlib
import json
from typing import Any

import numpy as np
import pandas as pd

from sbart_dist.data.sources import Dataset
from sbart_dist.store.credentials import redact
from sbart_dist.store.manifest import Setting, Unit


def seed_of(setting: Setting, unit: Unit) -> int:
    """From the unit's coordinates alone, wherever its files lie. 31 bits suit every library."""
    data = {key: value for key, value in setting.config["data"].items() if key not in ("path", "folder")}
    coordinates = [setting.config["seed"], data, setting.config["model"], unit.replication, unit.chain]
    return int(digest(coordinates)[:8], 16) >> 1


def digest(config: Any) -> str:
    """The same for equal configs, whatever the order of their keys or the credentials in their URIs."""
    whole_floats_as_ints = json.loads(json.dumps(redact(config)), parse_float=_number)
    return hashlib.sha256(json.dumps(whole_floats_as_ints, sort_keys=True).encode()).hexdigest()


def data_digest(dataset: Dataset) -> str:
    """In single precision, since the last bits of simulated data can differ between processors."""
    hashed = hashlib.sha256()
    with np.errstate(over="ignore"):
        for X, y in ((dataset.X, dataset.y), (dataset.X_test, dataset.y_test)):
            if all(
                dtype == np.float64 for dtype in X.dtypes
            ):  # every task asks, and selecting columns is slow
                hashed.update(np.column_stack([X.to_numpy(), y]).astype("f4").tobytes())
                continue
            numbers = X.select_dtypes("float").to_numpy(float, na_value=np.nan)
            others = X.select_dtypes(exclude="float").astype(str).to_numpy().ravel()
            hashed.update(np.column_stack([numbers, y]).astype("f4").tobytes())
            hashed.update(pd.util.hash_array(others.astype(object)).tobytes())
        if dataset.y_upper is not None:
            hashed.update(np.asarray(dataset.y_upper).astype("f4").tobytes())
    return hashed.hexdigest()[:16]


def _number(text: str) -> float:
    value = float(text)
    return int(value) if value.is_integer() else value

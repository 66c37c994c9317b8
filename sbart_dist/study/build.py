"""From a setting's config to its data, its method and its seeds."""

import contextlib
import hashlib
import json
import os
import sys
import threading
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from hydra.errors import InstantiationException
from hydra.utils import instantiate

from sbart_dist.data.sources import Dataset, Source
from sbart_dist.errors import InputError
from sbart_dist.model.interface import Estimator, Sampler, Schedule
from sbart_dist.store.credentials import redact
from sbart_dist.store.manifest import Setting, Unit

_CHANGING_FOLDER = threading.RLock()


def build_source(config: Mapping[str, Any]) -> Source:
    source = _build("data", config)
    if not isinstance(source, Source):
        raise InputError(f"data._target_={config['_target_']} has no method load(replication, seed)")
    return source


def build_method(config: Mapping[str, Any]) -> Sampler | Estimator:
    method = _build("model", config)
    if not isinstance(method, Sampler | Estimator):
        raise InputError(
            f"model._target_={config['_target_']} is neither an estimator, with fit and predict_density, "
            "nor a sampler, with compile, start and posterior"
        )
    return method


def sampler_of(setting: Setting) -> Sampler:
    """A sampler holds no state, so a process builds each one once."""
    return _sampler(json.dumps(setting.config["model"]))


def dataset_of(setting: Setting, replication: int, working_folder: str) -> Dataset:
    """The last two are kept, since a replication's chains and its scoring tend to run in a row."""
    config = json.dumps(setting.config["data"])
    return _dataset(config, replication, setting.config["seed"], working_folder, setting.data_digest)


def schedule_of(setting: Setting) -> Schedule:
    return Schedule(**setting.config["mcmc"])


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
    for X, y in ((dataset.X, dataset.y), (dataset.X_test, dataset.y_test)):
        numbers = X.select_dtypes("float")
        others = X.select_dtypes(exclude="float").astype(str).to_numpy().ravel()
        with np.errstate(over="ignore"):
            hashed.update(
                np.column_stack([numbers.to_numpy(float, na_value=np.nan), y]).astype("f4").tobytes()
            )
        hashed.update(pd.util.hash_array(others.astype(object)).tobytes())
    return hashed.hexdigest()[:16]


def allow_imports_from(folder: str) -> None:
    """Let a `_target_` name a module in the user's own folder. Installed packages come first."""
    if folder not in sys.path:
        sys.path.append(folder)


@lru_cache(maxsize=64)
def _sampler(config: str) -> Sampler:
    method = build_method(json.loads(config))
    assert isinstance(method, Sampler)
    return method


@lru_cache(maxsize=2)
def _dataset(config: str, replication: int, seed: int, working_folder: str, _digest: str) -> Dataset:
    with _within(working_folder):
        return _source(config, working_folder, _digest).load(replication, seed)


@lru_cache(maxsize=16)
def _source(config: str, _working_folder: str, _digest: str) -> Source:
    return build_source(json.loads(config))


@contextlib.contextmanager
def _within(folder: str) -> Iterator[None]:
    """Relative paths start where the driver ran, if this machine has that folder."""
    with _CHANGING_FOLDER, contextlib.chdir(folder) if os.path.isdir(folder) else contextlib.nullcontext():
        yield


def _build(section: str, config: Mapping[str, Any]) -> object:
    if "_target_" not in config:
        raise InputError(f"the {section} config has no _target_, the class that it builds")
    try:
        return instantiate(config, _convert_="all")
    except InstantiationException as error:
        cause = error.__cause__ or error
        if isinstance(cause, InputError):
            raise InputError(str(cause) if section in str(cause) else f"in {section}, {cause}") from None
        reason = " ".join(str(cause).split())
        raise InputError(redact(f"cannot build {section}._target_={config['_target_']}: {reason}")) from None


def _number(text: str) -> float:
    value = float(text)
    return int(value) if value.is_integer() else value

"""From a setting's `data` config to the rows of a replication."""

import contextlib
import json
import os
import threading
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

from sbart_dist.data.sources import Dataset, Source
from sbart_dist.errors import InputError
from sbart_dist.store.manifest import Setting
from sbart_dist.targets.importing import build_target
from sbart_dist.targets.reloading import clear_on_reload
from sbart_dist.targets.seeding import seeded

_CHANGING_FOLDER = threading.RLock()


def build_source(config: Mapping[str, Any]) -> Source:
    source = build_target("data", config)
    if not isinstance(source, Source):
        raise InputError(f"data._target_={config['_target_']} has no method load(replication, seed)")
    return source


def load_data(source: Source, replication: int, seed: int) -> Dataset:
    """The global generators are seeded without regard to the method, so that all methods get the same rows."""
    with seeded("data", seed, replication):
        return source.load(replication, seed)


def dataset_of(setting: Setting, replication: int, working_folder: str) -> Dataset:
    """The last two are kept, since a replication's chains and its scoring tend to run in a row."""
    config = json.dumps(setting.config["data"])
    return _dataset(config, replication, setting.config["seed"], working_folder, setting.data_digest)


def source_of(setting: Setting, working_folder: str) -> Source:
    with _within(working_folder):
        return _source(json.dumps(setting.config["data"]), working_folder, setting.data_digest)


@lru_cache(maxsize=2)
def _dataset(config: str, replication: int, seed: int, working_folder: str, _digest: str) -> Dataset:
    with _within(working_folder):
        return load_data(_source(config, working_folder, _digest), replication, seed)


@lru_cache(maxsize=64)
def _source(config: str, _working_folder: str, _digest: str) -> Source:
    return build_source(json.loads(config))


def forget_datasets() -> None:
    """A worker or a notebook can outlive a correction to a data file."""
    _dataset.cache_clear()
    _source.cache_clear()


clear_on_reload(forget_datasets)


@contextlib.contextmanager
def _within(folder: str) -> Iterator[None]:
    """Relative paths start where the driver ran, if this machine has that folder."""
    with _CHANGING_FOLDER, contextlib.chdir(folder) if os.path.isdir(folder) else contextlib.nullcontext():
        yield

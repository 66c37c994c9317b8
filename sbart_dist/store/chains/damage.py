"""Tells a chain that this host cannot see yet from one that is lost, and sets the lost ones aside."""

import time
from collections import deque
from collections.abc import Callable, Iterable
from functools import partial
from typing import TypeVar

import numpy as np

from sbart_dist.store.chains.files import pack_name
from sbart_dist.store.folder import Folder
from sbart_dist.store.lag import DAMAGED, attempts, set_aside
from sbart_dist.store.manifest import Setting, Unit
from sbart_dist.store.records import CHAINS, DamagedChainError, StoredChain, record_name

T = TypeVar("T")


def retry_reading(folder: Folder, read: Callable[[], T]) -> T:
    """Call a function that reads stored chains. It raises `DamagedChainError` only once lag is ruled out."""
    for number in attempts(folder.lag):
        try:
            return read()
        except DamagedChainError as error:
            failure = error
            if number and not _may_be_lag(folder, error):
                break
    raise failure


def set_aside_unreadable(folder: Folder, setting: Setting, units: Iterable[Unit]) -> set[Unit]:
    """Read these chains in full. Those that fail are returned, and the next run samples them again."""
    lost = set()
    for unit in units:
        try:
            retry_reading(folder, partial(_read_all, folder, setting, unit))
        except DamagedChainError:
            lost.add(unit)
            set_aside_chain(folder, unit)
    return lost


def set_aside_chain(folder: Folder, unit: Unit) -> None:
    """Its shards stay, since other chains share them."""
    if folder.exists(record := record_name(CHAINS, unit)):
        set_aside(folder, record)
        set_aside(folder, pack_name(unit))


def _read_all(folder: Folder, setting: Setting, unit: Unit) -> None:
    chain = StoredChain(folder, setting, unit)
    for name in chain.layout.variables:
        deque(chain.blocks(name, np.array(chain.extent.numbers)), maxlen=0)


def _may_be_lag(folder: Folder, error: DamagedChainError) -> bool:
    """Only a missing file may be, and only a recent one: a study that lost many must not wait for each."""
    if not isinstance(error.__cause__, FileNotFoundError | None):
        return False
    record, open_for = record_name(CHAINS, error.args[0]), time.monotonic() - folder.opened
    if (age := folder.age(record)) is None:
        since_set_aside = folder.age(f"{DAMAGED}/{record}")
        return since_set_aside is None or since_set_aside > open_for
    # Its files were written with its record, or else moved before this run opened the folder.
    return min(age, open_for) < folder.lag and folder.read_json(record) is not None

"""Seeds for NumPy's and Python's global generators, from which a user's code may draw."""

import hashlib
import random
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import numpy as np

from sbart_dist.store.manifest import Setting, Unit
from sbart_dist.targets.digests import seed_of

_STATE = "global_generators"


@contextmanager
def generators_restored() -> Iterator[None]:
    """Put their states back afterwards, so that what is drawn within has no effect on what follows."""
    numpys, pythons = np.random.get_state(legacy=False), random.getstate()
    try:
        yield
    finally:
        np.random.set_state(numpys)
        random.setstate(pythons)


@contextmanager
def seeded(*coordinates: int | str) -> Iterator[None]:
    digest = hashlib.sha256(" ".join(map(str, coordinates)).encode()).digest()
    with generators_restored():
        # Both are Mersenne twisters, which would give the same numbers for the same seed.
        np.random.seed(np.frombuffer(digest[:16], "<u4"))
        random.seed(int.from_bytes(digest[16:]))
        yield


def seeded_for_task(setting: Setting, unit: Unit) -> AbstractContextManager[None]:
    return seeded("task", seed_of(setting, unit))


def seeded_for_metrics(setting: Setting, replication: int) -> AbstractContextManager[None]:
    """The same for every method, so that a metric that simulates keeps their comparison paired."""
    return seeded("metrics", setting.config["seed"], replication)


class GlobalGenerators:
    """Lets a chain that draws from them go on from a checkpoint. One that does not saves nothing more."""

    def __init__(self) -> None:
        self._unused = _states()

    def snapshot(self) -> dict[str, np.ndarray]:
        states = _states()
        return {} if np.array_equal(states, self._unused, equal_nan=True) else {_STATE: states}

    def restore(self, snapshot: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Gives the rest of the snapshot."""
        if _STATE in snapshot:
            position, has_normal, normal, pythons_normal, *words = snapshot[_STATE].tolist()
            keys = tuple(map(int, words))
            np.random.set_state(("MT19937", np.array(keys[:624]), int(position), int(has_normal), normal))
            random.setstate(
                (random.Random.VERSION, keys[624:], None if np.isnan(pythons_normal) else pythons_normal)
            )
        return {name: value for name, value in snapshot.items() if name != _STATE}


def _states() -> np.ndarray:
    numpys: Any = np.random.get_state()
    _, words, normal = random.getstate()
    return np.concatenate([[*numpys[2:], np.nan if normal is None else normal], numpys[1], words])

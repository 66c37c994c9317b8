"""Seeds for NumPy's and Python's global generators, from which a user's code may draw."""

import hashlib
import json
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
    states = _states()
    try:
        yield
    finally:
        _set_states(states)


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
        if (states := _states()) == self._unused:
            return {}
        return {_STATE: np.array(json.dumps(states))}

    def restore(self, snapshot: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Gives the rest of the snapshot."""
        if _STATE in snapshot:
            numpys, (version, words, normal) = json.loads(str(snapshot[_STATE]))
            _set_states((tuple(numpys), (version, tuple(words), normal)))
        return {name: value for name, value in snapshot.items() if name != _STATE}


def _states() -> tuple[Any, Any]:
    """As lists of numbers, which are quicker to set and to compare than arrays."""
    numpys: Any = np.random.get_state()
    return (numpys[0], numpys[1].tolist(), *numpys[2:]), random.getstate()


def _set_states(states: tuple[Any, Any]) -> None:
    np.random.set_state(states[0])
    random.setstate(states[1])

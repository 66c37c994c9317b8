"""The paper's baseline: a Dirichlet process mixture of normals on (x, y), conditioned on x."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sbart_dist.baselines.dp_kernels.state import Data, initial_state, make_data
from sbart_dist.baselines.dp_kernels.step import run
from sbart_dist.baselines.dp_posterior import MixturePosterior
from sbart_dist.baselines.options import whole_number
from sbart_dist.errors import InputError
from sbart_dist.model.interface import Block, Schedule
from sbart_dist.model.preprocessing.table_encoding import Encoding

MAX_COLUMNS = 200


class DPMixture:
    """A Dirichlet process mixture of normals on (x, y), as a `Sampler`.

    Parameters
    ----------
    max_clusters : int, optional
        The prior is conditioned on at most this many clusters, so that draws have one shape. By default it is one
        for every d rows, where d counts the coordinates, but from 4 to 40.
    """

    def __init__(self, max_clusters: int | None = None) -> None:
        self.max_clusters = None if max_clusters is None else whole_number("max_clusters", max_clusters)

    def compile(self) -> None:
        values = np.arange(4.0)
        self.start(pd.DataFrame({"x": values**2}), values, Schedule(0, 1, 1), 0).advance(1)

    def start(self, X: pd.DataFrame, y: np.ndarray, schedule: Schedule, seed: int) -> "MixtureChain":
        encoding = Encoding.fit(X)
        rows, columns = len(y), len(encoding.columns)
        if columns > min(MAX_COLUMNS, rows - 2):
            raise InputError(
                f"the mixture needs a covariance matrix for each cluster, so it takes at most {MAX_COLUMNS} "
                f"columns, and two more rows than columns; this data has {columns} columns and {rows} rows"
            )
        if np.ptp(y) == 0:
            raise InputError("y does not vary, so it has no density")
        y_mean, y_sd = float(np.mean(y)), float(np.std(y))
        z = _without_ties(np.column_stack([encoding.transform(X).standard, (y - y_mean) / y_sd]))
        data = make_data(z, np.atleast_2d(np.cov(z.T)) / 2)
        context = {"encoding": encoding.to_dict(), "y_mean": y_mean, "y_sd": y_sd, "notes": encoding.notes}
        max_clusters = self.max_clusters or int(np.clip(rows // (columns + 1), 4, 40))
        return MixtureChain(data, max_clusters, context, schedule, seed)

    def posterior(self, context: Mapping[str, Any], draws: Mapping[str, np.ndarray]) -> MixturePosterior:
        return MixturePosterior(context, draws)


class MixtureChain:
    """Draws list the clusters by falling weight, then zeros. `whitener` is a packed lower triangle."""

    def __init__(
        self, data: Data, max_clusters: int, context: dict[str, Any], schedule: Schedule, seed: int
    ) -> None:
        self.context = context
        self.dims: dict[str, tuple[str, ...]] = {
            "alpha": (),
            "kappa": (),
            "weight": ("component",),
            "mean": ("component", "coordinate"),
            "whitener": ("component", "triangle"),
        }
        self.coords: dict[str, list[Any]] = {}
        self.iteration = 0
        self._data, self._schedule = data, schedule
        self._rng = np.random.default_rng(seed)
        self._state = initial_state(data, max_clusters + 1)
        self._triangle = np.tril_indices(data.z.shape[1])

    def advance(self, iterations: int) -> Block:
        schedule, first = self._schedule, self.iteration
        last = min(first + iterations, schedule.iterations)
        kept = range(schedule.kept_after(first), schedule.kept_after(last))
        slots, d = self._state.atoms.mean.shape
        sizes = {"component": slots, "coordinate": d, "triangle": d * (d + 1) // 2}
        draws = {
            name: np.zeros((len(kept), *(sizes[dim] for dim in dims)), np.float32)
            for name, dims in self.dims.items()
        }
        clusters = np.zeros(last - first, np.int64)
        for index, draw in enumerate(kept):
            stop = schedule.warmup + (draw + 1) * schedule.thin
            run(self._data, self._state, clusters[self.iteration - first : stop - first], self._rng)
            self.iteration = stop
            self._record(draws, index)
        run(self._data, self._state, clusters[self.iteration - first :], self._rng)
        self.iteration = last
        return Block(draws, {"clusters": clusters})

    def snapshot(self) -> dict[str, np.ndarray]:
        arrays = {name: array.copy() for name, array in self._carried().items()}
        generator = np.array(json.dumps(self._rng.bit_generator.state))
        return {**arrays, "generator": generator, "iteration": np.array(self.iteration)}

    def restore(self, snapshot: Mapping[str, np.ndarray]) -> None:
        for name, array in self._carried().items():
            array[...] = snapshot[name]
        self._rng.bit_generator.state = json.loads(str(snapshot["generator"]))
        self.iteration = int(snapshot["iteration"])

    def _carried(self) -> dict[str, np.ndarray]:
        return {"labels": self._state.labels, **self._state.base._asdict()}

    def _record(self, draws: dict[str, np.ndarray], index: int) -> None:
        _, base, tally, atoms, _ = self._state
        weight = self._rng.standard_gamma(np.append(tally.size[:-1], base.alpha))
        used = np.argsort(-weight)[: np.count_nonzero(weight)]
        draws["alpha"][index], draws["kappa"][index] = base.alpha[0], base.kappa[0]
        draws["weight"][index, : len(used)] = weight[used] / weight.sum()
        draws["mean"][index, : len(used)] = atoms.mean[used]
        draws["whitener"][index, : len(used)] = atoms.whitener[used][:, *self._triangle]


def _without_ties(z: np.ndarray) -> np.ndarray:
    """Jitter each column by a quarter of its usual gap, or a cluster of tied values would have zero variance."""
    gaps = np.array([np.median(np.diff(np.unique(column))) for column in z.T])
    return z + np.maximum(gaps / 4, 1e-3) * np.random.default_rng(0).standard_normal(z.shape)

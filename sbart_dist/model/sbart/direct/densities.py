"""Densities of the default model's draws, for rows that are encoded and a y that is standardised."""

from functools import partial

import numpy as np

from sbart_dist.model.posterior import Quantity
from sbart_dist.model.sbart.direct.base import BaseDensity
from sbart_dist.model.sbart.direct.engine import link_table
from sbart_dist.model.sbart.direct.parts.intercepts import intercepts_of
from sbart_dist.model.sbart.direct.parts.mixture import mixtures_of, spanning_scores
from sbart_dist.model.sbart.direct.parts.part import Draws
from sbart_dist.model.sbart.posterior import trees_of, variable_of
from sbart_dist.model.sbart.settings import Settings
from sbart_dist.sampler.direct import evaluation
from sbart_dist.sampler.direct.allocation import Features, by_column
from sbart_dist.sampler.direct.base.noise import REACH
from sbart_dist.sampler.direct.state import LOCATION, SCALE, SKEW, TAIL
from sbart_dist.sampler.forest.records import NODES
from sbart_dist.sampler.numerics.arrays import aligned_zeros, whole_lanes
from sbart_dist.sampler.numerics.lanes import WIDTH
from sbart_dist.sampler.numerics.warp import LEAST_TAIL

_QUANTITIES = {"density": evaluation.DENSITY, "log_density": evaluation.LOG_DENSITY, "cdf": evaluation.CDF}
_DRAWS_AT_ONCE = 64  # the kernel adds them up in single precision


class Densities:
    def __init__(self, settings: Settings, base: BaseDensity, draws: Draws) -> None:
        variable, self._base = partial(variable_of, draws), base
        self._draws = {name: variable(name) for name in base.dims}
        self._intercepts, self._mixtures = intercepts_of(draws), mixtures_of(draws)
        gamma, frequency, phase = (variable(name, np.float64) for name in ("gamma", "frequency", "phase"))
        self._tilts = evaluation.Tilts(trees_of(draws), gamma, frequency, phase, link_table(settings))

    def at(
        self, rows: Features, z: np.ndarray, quantity: Quantity, draws: np.ndarray, summed: bool
    ) -> np.ndarray:
        """At z (rows, points): (draws, rows, points), or the draws' sum as the only draw."""
        (n_rows, points), unit = z.shape, by_column(rows.unit)
        groups = whole_lanes(n_rows) // WIDTH
        in_lanes = np.zeros((groups * WIDTH, points), np.float32)
        in_lanes[:n_rows] = z
        in_lanes = np.ascontiguousarray(in_lanes.reshape(groups, WIDTH, points).transpose(0, 2, 1))
        shapes = evaluation.Scratch.shapes(NODES, self._tilts.trees.column.shape[1], unit.shape[1])
        scratch = evaluation.Scratch(*(aligned_zeros(*shape) for shape in shapes))
        values = np.zeros((1 if summed else len(draws), groups, WIDTH, points))
        for start in range(0, len(draws), _DRAWS_AT_ONCE):
            some = np.ascontiguousarray(draws[start : start + _DRAWS_AT_ONCE], np.int64)
            out = aligned_zeros(1 if summed else len(some), *in_lanes.shape)
            base = (self._base.surfaces(self._draws, some, rows), self._intercepts, self._mixtures)
            evaluation.evaluate(self._tilts, some, unit, *base, in_lanes, _QUANTITIES[quantity], scratch, out)
            values[0 if summed else start :][: len(out)] += out.transpose(0, 1, 3, 2)
        return values.reshape(len(values), groups * WIDTH, points)[:, :n_rows]

    def span(self, rows: Features, draws: np.ndarray) -> np.ndarray:
        """Increasing values (rows, points) that cover the mass of those draws' bases."""
        surfaces = self._base.surfaces(self._draws, draws, rows)[:, :, : len(rows.unit), None].astype(float)
        surfaces /= np.hypot(1, surfaces / np.reshape(REACH, (-1, 1, 1)))
        surfaces += self._intercepts[draws, :, None, None]
        skew, tail = surfaces[:, SKEW], LEAST_TAIL + np.exp(surfaces[:, TAIL])
        angle = np.clip(tail * spanning_scores(self._mixtures[draws])[:, None] + skew, -200, 200)
        residual = (np.sinh(angle) - np.sinh(skew)) / (tail * np.cosh(skew))
        return np.sort(np.hstack(surfaces[:, LOCATION] + np.exp(surfaces[:, SCALE]) * residual), axis=1)

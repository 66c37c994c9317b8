"""The distribution of y as it is observed, from the posteriors of its latent value and of its hurdles."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sbart_dist.model.outcomes.mass_density import IntervalMass, density_on_grid
from sbart_dist.model.outcomes.support import Support
from sbart_dist.model.posterior import Posterior, Quantity, evenly_spaced
from sbart_dist.model.tabulated import RESOLUTION, clipped_for_moments, invert, moments

_LEAST_GRID = 8  # fewer values of y are single points, not a grid
_LEAST_MASS = 1e-4  # a smaller difference of single-precision CDFs is too inexact to take a log of


class _Rows(NamedTuple):
    size: int
    latent: Any
    hurdles: list[Any]


class ObservedPosterior(Posterior):
    """The parts are independent given the data, so the mean of their product is the product of their means."""

    has_jumps = True

    def __init__(self, support: Support, latent: Posterior, hurdles: list[Posterior]) -> None:
        self.support, self._latent, self._hurdles = support, latent, hurdles
        self.n_draws, self.moment_range = latent.n_draws, latent.moment_range
        self.bulk_is_quartiles = getattr(latent, "bulk_is_quartiles", False)

    @property
    def point_masses(self) -> list[float]:
        """The values that have a probability of their own, apart from the ordinary cells of a lattice."""
        support = self.support
        ends = [end for end in (support.lowest, support.highest) if end is not None and not support.is_coarse]
        return sorted({*support.hurdles, *ends})

    def importance(self, X: pd.DataFrame) -> pd.DataFrame:
        """The latent value's table. Each part's effect is weighted by the chance that a row gets that far."""
        parts: list[Any] = [self._latent, *self._hurdles]
        table = parts[0].importance(X)
        if self._hurdles:
            chances, rest = self._chances(
                self._encode(X.iloc[evenly_spaced(len(X), 64)]), evenly_spaced(self.n_draws, 32), True
            )
            table["effect"] *= rest.mean()
            for k, part in enumerate(parts[1:]):
                table["effect"] += (1 - chances[:, :k].sum(axis=1).mean()) * part.importance(X)["effect"]
        return table

    def _encode(self, X: pd.DataFrame) -> _Rows:
        return _Rows(len(X), self._latent._encode(X), [hurdle._encode(X) for hurdle in self._hurdles])

    def _span(self, rows: _Rows, draws: np.ndarray) -> np.ndarray:
        return self.support.observed(self._latent._nodes(rows.latent))

    def _just_below(self, y: np.ndarray) -> np.ndarray:
        return self.support.just_below(y)

    def _recorded(self, y: np.ndarray) -> np.ndarray:
        return self.support.rounded(y) if self.support.is_coarse else y

    def _evaluate(
        self, rows: _Rows, y: np.ndarray, quantity: Quantity, draws: np.ndarray, average: bool
    ) -> np.ndarray:
        chances, rest = self._chances(rows, draws, average)

        def latent(values: np.ndarray, what: Quantity) -> np.ndarray:
            return self._latent._evaluate_anywhere(rows.latent, values, what, draws, average)

        if quantity == "cdf":
            cdf = rest * latent(self.support.latent_above(y), "cdf")
            for k, value in enumerate(self.support.hurdles):
                cdf += chances[..., [k]] * ~self.support.before(y, value)
            return np.minimum(cdf, 1)
        if quantity == "log_density":
            return self._log_density(y, latent, chances, rest)
        is_grid = (np.diff(y, axis=1) > 0).all(axis=1, keepdims=True) & (y.shape[1] >= _LEAST_GRID)
        smooth = self._grid_density(y, latent, chances, rest) if is_grid.any() else 0
        return np.where(
            is_grid, smooth, 0 if is_grid.all() else np.exp(self._log_density(y, latent, chances, rest))
        )

    def _chances(self, rows: _Rows, draws: np.ndarray, average: bool) -> tuple[np.ndarray, np.ndarray]:
        """Of each hurdle's value (..., rows, hurdles), and of none of them (..., rows, 1)."""
        rest = np.ones((rows.size, 1) if average else (len(draws), rows.size, 1))
        chances = np.empty((*rest.shape[:-1], len(self._hurdles)))
        for k, (hurdle, encoded) in enumerate(zip(self._hurdles, rows.hurdles, strict=True)):
            passes = hurdle._evaluate(encoded, np.zeros((rows.size, 1)), "cdf", draws, average)
            passes = np.clip(passes, RESOLUTION, 1 - RESOLUTION)
            chances[..., [k]], rest = rest * (1 - passes), rest * passes
        return chances, rest

    def _log_density(self, y: np.ndarray, latent: Any, chances: np.ndarray, rest: np.ndarray) -> np.ndarray:
        """Of a point mass, its log probability. On a coarse lattice, that of y's cell, over the cell's width."""
        support, (lowest, highest) = self.support, self.support.ends
        y = self._recorded(y)
        result = latent(support.to_latent(y), "log_density")
        log_width = np.log(support.lattice.width(y)) if support.is_coarse and support.lattice else 0.0
        has_mass = support.is_coarse | support.equal(y, lowest) | support.equal(y, highest)
        if has_mass.any():
            below, above = np.split(
                latent(np.hstack([support.latent_below(y), support.latent_above(y)]), "cdf"), 2, axis=-1
            )
            log_mass = np.log(np.maximum(above - below, RESOLUTION)) - log_width
            result = np.where(
                has_mass & ((above - below > _LEAST_MASS) | (not support.is_coarse)), log_mass, result
            )
        result = np.where(
            support.before(y, lowest) | support.after(y, highest), -np.inf, result + np.log(rest)
        )
        for k, value in enumerate(support.hurdles):
            result = np.where(support.equal(y, value), np.log(chances[..., [k]]) - log_width, result)
        return result

    def _grid_density(self, y: np.ndarray, latent: Any, chances: np.ndarray, rest: np.ndarray) -> np.ndarray:
        """The latent density, where that has the same integral over each cell, and the other mass beside it."""
        support, (lowest, highest) = self.support, self.support.ends
        start, stop = support.cell(lowest)[1], support.cell(highest)[0]
        is_smooth = (start <= y) & (y <= stop)
        for low, high in support.hurdle_cells:
            is_smooth &= (y < low) | (y >= high)
        masses = [(value, chances[..., [k]]) for k, value in enumerate(support.hurdles)]
        if np.isfinite([lowest, highest]).any():
            edges = support.latent_above(np.array([lowest])), support.latent_below(np.array([highest]))
            cdf = latent(np.tile(np.concatenate(edges), (len(y), 1)), "cdf")
            masses += [(lowest, rest * cdf[..., :1]), (highest, rest * (1 - cdf[..., 1:]))]
        intervals = [
            IntervalMass(*support.shown_cell(value), mass) for value, mass in masses if np.isfinite(value)
        ]
        return rest * latent(support.to_latent(y), "density") * is_smooth + density_on_grid(intervals, y)

    def _summarise(self, rows: _Rows, levels: np.ndarray, average: bool) -> np.ndarray:
        support, draws = self.support, np.arange(self.n_draws)
        chances, rest = self._chances(rows, draws, average)
        order = np.argsort(support.hurdles)
        values, chances = np.array(support.hurdles)[order], chances[..., order]
        nodes = support.table_nodes(self._latent._nodes(rows.latent))
        at_hurdles = np.tile(support.latent_below(values), (rows.size, 1))
        cdf = self._latent._evaluate_anywhere(
            rows.latent, np.hstack([nodes, at_hurdles]), "cdf", draws, average
        )
        cdf, before = cdf[..., : nodes.shape[1]], rest * cdf[..., nodes.shape[1] :]

        clipped = clipped_for_moments(nodes, cdf, self.moment_range, self.bulk_is_quartiles)
        stretches = support.between_nodes(clipped)
        spread = moments(
            np.hstack([stretches, np.tile(values, (rows.size, 1))]),
            np.concatenate([rest * np.diff(cdf, axis=-1, prepend=0, append=1), chances], axis=-1),
        )
        # A level either falls within a hurdle's jump, or is one of the latent value's, less the jumps below it.
        tops = before + np.cumsum(chances, axis=-1)
        passed = sum((chances[..., [k]] * (levels > tops[..., [k]]) for k in range(len(values))), np.zeros(1))
        quantiles = support.observed(invert(nodes, cdf, (levels - passed) / rest))
        for k, value in enumerate(values):
            top = tops[..., [k]]
            quantiles = np.where(levels > top, np.maximum(quantiles, value), np.minimum(quantiles, value))
            quantiles = np.where((top - chances[..., [k]] < levels) & (levels <= top), value, quantiles)
        return np.concatenate([spread, quantiles], axis=-1)

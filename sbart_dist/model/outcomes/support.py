"""How a continuous latent value becomes the y that is observed."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from sbart_dist.model.outcomes.lattice import Lattice

_SINGLE = 1.2e-7  # the resolution of single precision


@dataclass(frozen=True)
class Support:
    """y is one of the `hurdles`, each with a chance of its own, or else the latent value, rounded and clipped.

    The latent axis leaves out a hurdle's cell, so that the latent density needs no gap there.
    """

    lattice: Lattice | None = None
    is_coarse: bool = False  # whether rows are fitted as their cells; a fine lattice only rounds predictions
    lowest: float | None = None  # what any lower latent value is observed as
    highest: float | None = None
    hurdles: tuple[float, ...] = ()  # in the order in which a row passes them
    lower: float | None = None  # the bounds of the latent value
    upper: float | None = None
    floor: float | None = None  # the user's bounds on y, past which no density is shown
    ceiling: float | None = None

    @property
    def is_continuous(self) -> bool:
        return self.lattice is None and self.lowest is None and self.highest is None and not self.hurdles

    @property
    def ends(self) -> tuple[float, float]:
        return _or_infinite(self.lowest, self.highest)

    def equal(self, y: np.ndarray, value: float) -> np.ndarray:
        if self.lattice is not None and np.isfinite(value):
            return self.lattice.position(y) == self.lattice.position(np.array(value))
        return np.abs(y - value) <= _SINGLE * abs(value) if _is_single(value) else y == value

    def just_below(self, y: np.ndarray) -> np.ndarray:
        """Less than y, and `equal` to nothing that y is, but above all lower values that have a probability."""
        finite = np.where(np.isfinite(y), y, 0)
        below = np.nextafter(finite, -np.inf)
        if self.lattice is not None:
            k = self.lattice.position(finite)
            below = np.where(k % 1 == 0, self.lattice.value(k - 0.02), below - 1e-9 * self.lattice.step)
        elif singles := [value for value in (*self.hurdles, *self.ends) if _is_single(value)]:
            is_near = np.any([self.equal(y, value) for value in singles], axis=0)
            below = np.where(is_near, finite - 3 * _SINGLE * np.abs(finite), below)
        return np.where(np.isfinite(y), below, y)

    def latent_above(self, y: np.ndarray) -> np.ndarray:
        """The latent value up to which what is observed is at most y."""
        edge = y if self.lattice is None else self.lattice.value(np.floor(self.lattice.position(y)) + 0.5)
        lowest, highest = self.ends
        return np.select(
            [self.before(y, lowest), ~self.before(y, highest)], [-np.inf, np.inf], self.to_latent(edge)
        )

    def latent_below(self, y: np.ndarray) -> np.ndarray:
        """The latent value up to which what is observed is less than y."""
        edge = y if self.lattice is None else self.lattice.value(np.ceil(self.lattice.position(y)) - 0.5)
        lowest, highest = self.ends
        return np.select(
            [~self.after(y, lowest), self.after(y, highest)], [-np.inf, np.inf], self.to_latent(edge)
        )

    def before(self, y: np.ndarray, value: float) -> np.ndarray:
        return (y < value) & ~self.equal(y, value)

    def after(self, y: np.ndarray, value: float) -> np.ndarray:
        return (y > value) & ~self.equal(y, value)

    def rounded(self, y: np.ndarray) -> np.ndarray:
        """A value off the lattice counts as the nearest on it, unless it is itself a point mass."""
        if self.lattice is None:
            return y
        stays = ~np.isfinite(y)
        for value in (*self.hurdles, self.lowest, self.highest):
            stays = stays if value is None else stays | self.equal(y, value)
        return np.where(stays, y, self.lattice.nearest(y))

    def observed(self, latent: np.ndarray) -> np.ndarray:
        y = self.from_latent(latent)
        return np.clip(y if self.lattice is None else self.lattice.nearest(y), *self.ends)

    def to_latent(self, y: np.ndarray) -> np.ndarray:
        """From y's axis to the latent one."""
        return y - sum(np.clip(y - start, 0, stop - start) for start, stop in self.hurdle_cells)

    def from_latent(self, latent: np.ndarray) -> np.ndarray:
        for start, stop in self.hurdle_cells:
            latent = latent + (stop - start) * (latent >= start)
        return latent

    @property
    def hurdle_cells(self) -> list[tuple[float, float]]:
        lowest, highest = self.ends
        cells = [self.cell(value) for value in sorted(self.hurdles) if lowest < value < highest]
        return [(start, stop) for start, stop in cells if start < stop]

    def cell(self, value: float) -> tuple[float, float]:
        """What rounds to the value: just itself, unless it is on a lattice."""
        if self.lattice is None or np.isinf(value) or not self.lattice.holds(np.array(value)):
            return value, value
        start, stop = self.lattice.value(self.lattice.position(np.array(value)) + np.array([-0.5, 0.5]))
        return float(start), float(stop)

    def shown_cell(self, value: float) -> tuple[float, float]:
        """The part of its cell that is within the user's bounds."""
        start, stop = np.clip(self.cell(value), *_or_infinite(self.floor, self.ceiling))
        return float(start), float(stop)

    def table_nodes(self, nodes: np.ndarray) -> np.ndarray:
        """Move latent nodes (rows, nodes) to the edges of cells, and add those past which y is clipped."""
        if self.lattice is not None:
            cells = np.floor(self.lattice.position(self.from_latent(nodes)))
            nodes = self.to_latent(self.lattice.value(cells + 0.5))
        lowest, highest = (np.array([end]) for end in self.ends)
        edges = np.r_[self.latent_above(lowest), self.latent_below(highest)]
        edges = np.clip(edges[np.isfinite(edges)], nodes[:, :1], nodes[:, -1:])
        margin = self.lattice.width(nodes[:, [0, -1]]) * [-1, 1] if self.lattice else 0
        return np.sort(np.hstack([nodes, edges, nodes[:, [0, -1]] + margin]), axis=1)

    def between_nodes(self, nodes: np.ndarray) -> np.ndarray:
        """The mean y that is observed for a latent value below the first node, between each two, and above."""
        nodes = np.hstack([nodes[:, :1], nodes, nodes[:, -1:]])
        inset = np.minimum(np.diff(nodes) / 2, self.lattice.width(nodes[:, 1:]) / 100) if self.lattice else 0
        return (self.observed(nodes[:, :-1] + inset) + self.observed(nodes[:, 1:] - inset)) / 2

    def to_dict(self) -> dict[str, Any]:
        lattice = self.lattice and asdict(self.lattice) | {"listed": list(self.lattice.listed)}
        return asdict(self) | {"hurdles": list(self.hurdles), "lattice": lattice}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        lattice = saved["lattice"] and Lattice(
            **saved["lattice"] | {"listed": tuple(saved["lattice"]["listed"])}
        )
        return cls(**{**saved, "hurdles": tuple(saved["hurdles"]), "lattice": lattice})


def _or_infinite(low: float | None, high: float | None) -> tuple[float, float]:
    return -np.inf if low is None else low, np.inf if high is None else high


def _is_single(value: float) -> bool:
    """Whether it may have been stored in single precision, so that 99.9 must match 99.90000152587891."""
    return abs(value) < 1e7 and value % 1 != 0 and float(np.float32(value)) == value

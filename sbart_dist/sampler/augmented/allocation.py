"""Builds the arrays of a chain's state. All parameters share one buffer, so that keeping a draw is one copy."""

from typing import Any, NamedTuple

import numpy as np

from sbart_dist.sampler.augmented import state as s
from sbart_dist.sampler.forest.records import (
    FIT,
    FOREST_HYPER,
    MAX_DEPTH,
    MAX_LEAVES,
    NODES,
    TREE,
    Forest,
    Model,
    Predictors,
)
from sbart_dist.sampler.numerics.arrays import aligned_zeros, by_column, whole_lanes
from sbart_dist.sampler.numerics.lanes import WIDTH
from sbart_dist.sampler.numerics.rng import seeded

_HISTOGRAM_BINS = 512
_MOST_NODES = 336  # of a Hamiltonian move's grid; an odd number of lanes, for the cache
_MOST_SURFACE_FEATURES = 200  # that one Hamiltonian move takes; a mass matrix costs their square for each row


class Sizes(NamedTuple):
    trees: tuple[int, int, int]  # of the tilt, the location and the scale
    predictors: int
    columns: int

    def parameter_dtype(self) -> np.dtype:
        return np.dtype(
            [
                ("scalars", s.SCALARS),
                ("trees", TREE, (sum(self.trees),)),
                ("forests", FOREST_HYPER, (3,)),
                ("cumulative_share", "f8", (3, self.predictors)),
                ("surfaces", s.SURFACE_HYPER, (2,)),
                ("slope", "f8", (2, self.columns)),
            ]
        )

    def forest_slices(self) -> list[slice]:
        ends = np.cumsum(self.trees)
        return [slice(int(end - count), int(end)) for end, count in zip(ends, self.trees, strict=True)]


def _grid(nodes: int, limit: float) -> s.Grid:
    score, weight = aligned_zeros(2, whole_lanes(nodes))[:, :nodes]
    score[:] = np.linspace(-limit, limit, nodes)
    weight[:] = np.exp(-(score**2) / 2) / np.exp(-(score**2) / 2).sum()
    return s.Grid(score, weight)


def _max_features(model: Model, sizes: Sizes) -> int:
    """For the Hamiltonian move: twice the leaves that the prior expects of each forest, and the slopes."""
    leaves = 1.0
    for depth in reversed(range(MAX_DEPTH)):
        leaves = 1 + model["split_probability"][2**depth - 1] * (2 * leaves - 1)
    tilt, *forests = (int(2 * leaves * count) + MAX_LEAVES for count in sizes.trees)
    return tilt + sum(min(forest + sizes.columns, _MOST_SURFACE_FEATURES) for forest in forests)


def allocate(
    model: Model,
    sizes: Sizes,
    parameters: Any,
    y: np.ndarray,
    unit: np.ndarray,
    standard: np.ndarray,
    predictor_of: np.ndarray,
    seed: int,
) -> s.State:
    """A state whose forests and scalars are views of `parameters`, a record of `sizes.parameter_dtype()`."""
    n_rows, n_trees, columns = len(y), sizes.trees[0], sizes.columns
    padded_y = by_column(y)
    width = len(padded_y)
    slots = whole_lanes(2 * int(model["max_points"])) + width
    node_weights = aligned_zeros(2, NODES, width)
    node_weights[:, 0] = 1
    most_features = _max_features(model, sizes) | 1  # odd, for the cache
    most_coordinates = most_features + 8 + 2 * n_trees
    tilt, *forests = (
        Forest(parameters["trees"][part], parameters["forests"][k], parameters["cumulative_share"][k])
        for k, part in enumerate(sizes.forest_slices())
    )
    location, scale = (
        s.Surface(parameters["surfaces"][k], parameters["slope"][k], forests[k]) for k in (0, 1)
    )
    return s.State(
        model=model,
        rng=seeded(seed),
        scalars=parameters["scalars"],
        tilt=tilt,
        base=(location, scale),
        predictors=Predictors(
            unit=by_column(unit),
            first_column=np.searchsorted(predictor_of, np.arange(sizes.predictors + 1)),
            predictor_of=predictor_of.astype(np.int64),
            order=np.arange(width, dtype=np.uint32),
            ordered=aligned_zeros(columns, width),
            is_ordered=np.zeros(columns, np.bool_),
        ),
        rows=s.Rows(
            y=padded_y,
            standard=by_column(standard),
            present=by_column(np.ones(n_rows)),
            ordered_y=by_column(y),
            surfaces=aligned_zeros(2, width),
            outputs=aligned_zeros(n_trees, width),
        ),
        points=s.Points(np.zeros(width // WIDTH + 1, np.int64), *(aligned_zeros(slots) for _ in range(4))),
        drawn=s.Drawn(
            points=aligned_zeros(int(model["max_points"]), 4),
            first=np.zeros(n_rows + 1, np.int64),
            terms=aligned_zeros(3, whole_lanes(n_trees)),
            observed=aligned_zeros(width),
            ranked=np.zeros(n_rows, np.int64),
            histogram=np.zeros(_HISTOGRAM_BINS, np.int64),
        ),
        candidates=s.Candidates(
            trees=np.zeros(2, TREE),
            features=node_weights,
            fits=np.zeros(2, FIT),
            collapsed=aligned_zeros(2, 2, width),
            noise=np.zeros(MAX_LEAVES),
            counts=np.zeros(sizes.predictors, np.int64),
        ),
        expansion=s.Expansion(
            log_likelihood=np.zeros(2),
            score=aligned_zeros(2, 2, width),
            curvature=aligned_zeros(2, 2, width),
            proposed=aligned_zeros(2, width),
            forests=aligned_zeros(2, width),
            statistics=aligned_zeros(3, width),
            parts=aligned_zeros(2, width),
            turns=np.zeros((2, n_trees), np.float32),
            columns=np.zeros(columns, np.int64),
        ),
        marginal=s.Marginal(
            features=aligned_zeros(width // WIDTH, most_features, WIDTH),
            term_end=np.zeros(n_trees + 2, np.int64),
            offsets=aligned_zeros(2, width),
            moving=np.zeros((2, 2), np.int64),
            first=np.zeros(4, np.int64),
            size=np.zeros(1, np.int64),
            prior_precision=np.zeros(most_features),
            coefficient=np.zeros(most_features, np.float32),
            basis=np.zeros((2, n_trees)),
            turns=np.zeros((2, n_trees), np.float32),
            tables=aligned_zeros(3, n_trees + 3, _MOST_NODES),
            integrals=aligned_zeros(3, n_trees + 3, WIDTH),
            sums=aligned_zeros(4, n_trees + 2, WIDTH),
            heights=aligned_zeros(_MOST_NODES, WIDTH),
            totals=aligned_zeros(most_coordinates, WIDTH),
            grids=(_grid(24, 4.5), _grid(48, 5.0), _grid(96, 6.5)),
        ),
        trajectory=s.Trajectory(
            vectors=np.zeros((4, most_coordinates)),
            cholesky=np.zeros((2, _MOST_SURFACE_FEATURES, _MOST_SURFACE_FEATURES)),
            curvature=aligned_zeros(2, width),
            weighted=aligned_zeros(width),
        ),
    )

"""Builds the arrays of a chain's state. All stored parameters share one buffer, so that keeping a draw is one copy."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sbart_dist.sampler.direct import state as s
from sbart_dist.sampler.direct.tilt.splines import KNOTS
from sbart_dist.sampler.forest.records import (
    FIT,
    FOREST_HYPER,
    MAX_LEAVES,
    NODES,
    TREE,
    Forest,
    Model,
    Predictors,
)
from sbart_dist.sampler.numerics.arrays import aligned_zeros, whole_lanes
from sbart_dist.sampler.numerics.lanes import WIDTH
from sbart_dist.sampler.numerics.products import BLOCK, PAIR
from sbart_dist.sampler.numerics.rng import seeded


class Features(NamedTuple):
    """The predictors as each part of the model sees them, all (rows, something)."""

    unit: np.ndarray  # on [0, 1], for the trees
    linear: np.ndarray  # for the slopes
    inputs: np.ndarray  # for the network
    cosines: np.ndarray  # for the warps of its first inputs
    levels: np.ndarray  # for the effects
    polynomials: np.ndarray  # for the curves


class Weights(NamedTuple):
    """The prior of the continuous parameters, and how warm-up treats them; see `state.Vectors`."""

    places: dict[str, slice]  # of each part, and of the blocks that it names
    unit_sd: np.ndarray
    groups: np.ndarray
    pools: np.ndarray
    start_sd: np.ndarray  # of each coordinate, at the start of a chain
    stages: np.ndarray  # the name of the stage from which each coordinate moves


def parameter_dtype(trees: int, predictors: int, weights: int) -> np.dtype:
    return np.dtype(
        [
            ("scalars", s.SCALARS),
            ("trees", TREE, (trees,)),
            ("forest", FOREST_HYPER),
            ("cumulative_share", "f8", (predictors,)),
            ("weights", "f4", (weights,)),
        ]
    )


def rounded_up(count: int, step: int) -> int:
    return -(-count // step) * step


def by_column(table: np.ndarray, columns: int = 0) -> np.ndarray:
    """(rows, columns) as (columns, width). The spare lanes keep the columns from sharing cache sets."""
    result = aligned_zeros(max(columns, table.shape[1]), rounded_up(len(table), PAIR) + WIDTH)
    result[: table.shape[1], : len(table)] = table.T
    return result


def allocate_surfaces(width: int, components: int = 0) -> s.Surfaces:
    mixture, by_mixture = aligned_zeros(3, components), aligned_zeros(3, components, WIDTH)
    return s.Surfaces(aligned_zeros(s.SURFACES, width), np.zeros(s.SURFACES), mixture, by_mixture)


def allocate(
    model: Model,
    weights: Weights,
    parameters: Any,
    allocate_parts: Callable[[s.Vectors], tuple[tuple, tuple]],
    unit: np.ndarray,
    y: np.ndarray,
    weight: np.ndarray,
    predictor_of: np.ndarray,
    link_table: np.ndarray,
    seed: int,
) -> s.State:
    """A state whose trees, scalars and weights are views of `parameters`. The rows are in order, and padded.

    `allocate_parts` gives the base's cached and linear parts.
    """
    unit, n_trees, predictors = (
        by_column(unit),
        len(parameters["trees"]),
        len(parameters["cumulative_share"]),
    )
    (columns, width), pairs, most_leaves = unit.shape, len(y) // PAIR, MAX_LEAVES * n_trees + 1
    size, padded_trees = (
        len(weights.unit_sd) + whole_lanes(s.FIRST_LEAF + most_leaves),
        rounded_up(n_trees, BLOCK),
    )
    node_weights, (sd, information) = aligned_zeros(2, NODES, width), aligned_zeros(2, size)
    node_weights[:, 0], sd[:], information[:] = 1, 1, model["total_weight"] / 4
    sd[: len(weights.unit_sd)] = weights.unit_sd
    vectors = s.Vectors(
        position=aligned_zeros(size),
        weights=parameters["weights"],
        unit_sd=weights.unit_sd,
        sd=sd,
        groups=weights.groups,
        by_weights=aligned_zeros(size),
        gradient=aligned_zeros(size),
        momentum=aligned_zeros(2, size),
        start=aligned_zeros(2, size),
        is_free=aligned_zeros(size),
        inverse_mass_sqrt=aligned_zeros(size),
    )
    vectors.is_free[:] = 1
    return s.State(
        model=model,
        rng=seeded(seed),
        scalars=parameters["scalars"],
        tilt=Forest(parameters["trees"], parameters["forest"], parameters["cumulative_share"]),
        predictors=Predictors(
            unit=unit,
            first_column=np.searchsorted(predictor_of, np.arange(predictors + 1)),
            predictor_of=predictor_of.astype(np.int64),
            order=np.arange(width, dtype=np.uint32),
            ordered=unit,
            is_ordered=np.ones(columns, np.bool_),
        ),
        base=s.Base(
            *allocate_parts(vectors),
            centres=vectors.weights[weights.places.get("centres", slice(0))],
            offsets=allocate_surfaces(width),
            by_offsets=allocate_surfaces(width),
            scores=allocate_surfaces(width, len(weights.unit_sd[weights.places["component_means"]])),
        ),
        rows=s.Rows(y=by_column(y), weight=by_column(weight[:, None])[0]),
        tables=s.Tables(
            link_table,
            r=aligned_zeros(2, pairs, KNOTS, PAIR),
            height=aligned_zeros(2, pairs, KNOTS, PAIR),
            slope=aligned_zeros(2, pairs, KNOTS, PAIR),
            observed=aligned_zeros(pairs, KNOTS, PAIR),
            sums=aligned_zeros(2, 2, width),
        ),
        vectors=vectors,
        candidates=s.Candidates(
            trees=np.zeros(2, TREE),
            features=node_weights,
            fits=np.zeros(2, FIT),
            outputs=aligned_zeros(2, width),
            waves=aligned_zeros(2, KNOTS),
            collapsed=aligned_zeros(3, 2, width),
            noise=np.zeros(MAX_LEAVES),
            counts=np.zeros(predictors, np.int64),
        ),
        leaves=s.Leaves(
            features=aligned_zeros(pairs, most_leaves, PAIR),
            ends=np.zeros(n_trees, np.int64),
            values=aligned_zeros(most_leaves),
            waves=aligned_zeros(padded_trees * KNOTS),
            outputs=aligned_zeros(padded_trees, PAIR),
            by_r=aligned_zeros(KNOTS, PAIR),
            totals=aligned_zeros(most_leaves, WIDTH),
        ),
        tuning=np.zeros(1, s.TUNING)[0],
        warmup=s.Warmup(
            np.zeros(1, s.PLAN)[0], np.zeros(len(weights.unit_sd), np.int64), information, weights.pools
        ),
    )

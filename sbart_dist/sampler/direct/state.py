"""The records and arrays that the kernels work on. `allocation` builds them.

Arrays over rows have `width` entries: the rows with an exact y, then those with an interval, each padded to whole
pairs of lanes with rows of no weight, and then one spare set of lanes. Tables hold one value for each of the tilt's
nodes and each row, as (pair, node, row of the pair).
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sbart_dist.sampler.forest.records import NODES, Forest, Model, Predictors
from sbart_dist.sampler.numerics.rng import Random

LOCATION, SCALE, SKEW, TAIL = range(SURFACES := 4)  # what the base knows of a row
SLOPED = 2  # the first two surfaces have slopes
WAVES = 12  # cosines in the warp of one input
TILE = 768  # rows that go through the network together, so that its units stay in the cache
BASE_MOVE, JOINT_MOVE = range(2)
GAMMA, LOG_SIGMA_MU, FIRST_LEAF = range(3)  # the tilt's coordinates

# Sizes, and where each part begins in the vector of continuous parameters. The parts lie in this order.
LAYOUT = np.dtype(
    [
        *((name, "i8") for name in ("channels", "first_units", "second_units")),
        *((name, "i8") for name in ("first", "first_bias", "second", "second_bias", "output", "warps")),
        (
            "centres",
            "i8",
        ),  # not parameters: what is added to each output so that it averages 0 over the first tile
        *((name, "i8") for name in ("effects", "scales", "intercepts", "slopes", "tilt")),
    ]
)
# Weights that share a prior sd. It is exp(own sd * own scale + shared sd * shared scale), for standard normal scales.
GROUP = np.dtype([("start", "i8"), ("stop", "i8"), ("scale", "i8", 2), ("sd", "f8", 2)])
SCALARS = np.dtype(
    [
        ("gamma", "f8"),
        ("rho", "f8"),
        ("log_step", "f8", 2),  # of each Hamiltonian move
        ("level", "f8"),  # in (-1, 1); see `hamiltonian`
        ("joint_acceptance", "f8"),  # of the latest such move
        ("log_likelihood", "f8"),  # at the base's latest position, without the normalisers
        ("slot", "i8"),  # of the tables that are current
        ("iteration", "i8"),
    ]
)
MODEL = np.dtype(
    [
        *((name, "f8") for name in ("tau_mean", "gamma_mean", "gamma_sd", "rho_shape", "rho_rate")),
        *((name, "f8") for name in ("concentration_a", "concentration_b", "exclusion_weight", "spectrum_df")),
        ("split_probability", "f8", NODES),
        ("intercept_mean", "f8", SURFACES),
        ("stop_probability", "f8"),  # epsilon, from the rejection penalty
        ("total_weight", "f8"),
        ("first_tile_weight", "f8"),
        *((name, "i8") for name in ("spectrum", "walks_basis", "first_interval", "n_scales")),
        *((name, "i8") for name in ("base_leaps", "joint_leaps", "joint_every", "tree_visits")),  # the effort
        *((f"{stage}_from", "i8") for stage in ("tails", "shape", "tilt", "sparse")),  # see `step`
        *((name, "i8") for name in ("greedy_for", "warmup")),
    ]
)
STATS = np.dtype(
    [
        ("rejected", "i8"),
        ("log_likelihood", "f8"),  # of standardised y, up to a constant, as the base's move ends
        *((f"{move}_acceptance", "f8") for move in ("tree", "basis", "joint", "base")),
    ]
)

Layout: TypeAlias = Any
Stats: TypeAlias = Any


class Network(NamedTuple):
    layout: Layout
    inputs: np.ndarray  # (channels, width)
    cosines: np.ndarray  # (warped inputs, width): the first cosine of each warp
    levels: np.ndarray  # (factors, width): the place of each row's level among the effects, or -1
    units: np.ndarray  # (channels + first + second units, tile)
    unit_slopes: np.ndarray  # likewise: the activation's derivative
    by_units: np.ndarray  # likewise: the log likelihood's
    outputs: np.ndarray  # (SURFACES, tile)
    sums: np.ndarray  # (WAVES, WIDTH)


class Rows(NamedTuple):
    y: np.ndarray  # (2, width): the lower and upper end
    weight: np.ndarray  # (width,)
    linear: np.ndarray  # (columns, width): what the slopes multiply
    offsets: np.ndarray  # (SURFACES, width): the network's outputs and the levels' effects
    scores: np.ndarray  # (SURFACES, width): the log likelihood's derivatives in the offsets
    included: np.ndarray  # (1 + SLOPED * columns,): the number of slopes in the model, and then their indices


class Tables(NamedTuple):
    """Two slots take turns at holding the current and the proposed tilt."""

    link_table: np.ndarray  # see `links`
    r: np.ndarray  # (2, pairs, nodes, PAIR)
    height: np.ndarray  # likewise: Phi(r)
    slope: np.ndarray  # likewise: its derivative
    observed: np.ndarray  # (pairs, nodes, PAIR): each node's spline at the row's y
    sums: np.ndarray  # (2 slots, 2, width): the reciprocals of the tilt at y and of its normaliser


class Vectors(NamedTuple):
    """Over the continuous parameters, whose coordinates are standard normal under the prior."""

    position: np.ndarray
    weights: np.ndarray  # the parameters themselves, up to the tilt's
    unit_sd: np.ndarray  # their prior sd when the group's scales are 0
    sd: np.ndarray  # and as it is
    groups: np.ndarray  # of GROUP
    by_weights: np.ndarray  # the log likelihood's gradient in the weights
    gradient: np.ndarray  # the log posterior's in the coordinates
    momentum: np.ndarray  # (2 moves, coordinates)
    start: np.ndarray  # (2, coordinates): the position and momentum to go back to
    information: np.ndarray  # the mean squared gradient: in the weights, and for the tilt in its coordinates
    pools: np.ndarray  # (pools, 2): the start and stop of coordinates that share a mass
    ease: np.ndarray  # mass ** -1/2, and 0 for what stays put


class Candidates(NamedTuple):
    """Scratch for one term of r, in the same two slots as the tables."""

    trees: np.ndarray  # (2,) of TREE
    features: np.ndarray  # (2, NODES, width): each node's weight phi
    fits: np.ndarray  # (2,) of FIT
    outputs: np.ndarray  # (2, width): g(x)
    waves: np.ndarray  # (2, nodes): B
    collapsed: np.ndarray  # (3, 2, width): the statistics w and u of each slot, and spare ones
    noise: np.ndarray  # (MAX_LEAVES,)
    counts: np.ndarray  # (predictors,)


class Leaves(NamedTuple):
    """Scratch for all terms of r at once."""

    features: np.ndarray  # (pairs, most leaves, PAIR)
    ends: np.ndarray  # (trees,): where each tree's leaves end
    values: np.ndarray  # (most leaves,)
    waves: np.ndarray  # (padded trees * nodes,)
    outputs: np.ndarray  # (padded trees, PAIR)
    by_r: np.ndarray  # (nodes, PAIR)
    totals: np.ndarray  # (most leaves, WIDTH): the gradient, before its lanes are added up


class State(NamedTuple):
    model: Model
    rng: Random
    scalars: Any  # SCALARS
    tilt: Forest
    predictors: Predictors
    network: Network
    later_tiles: Network  # the same, with scratch of its own, so that the first tile's units can wait
    rows: Rows
    tables: Tables
    vectors: Vectors
    candidates: Candidates
    leaves: Leaves

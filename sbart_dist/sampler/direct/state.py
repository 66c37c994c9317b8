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
TILE = 768  # rows that go through the base together, so that a network's units stay in the cache
BASE_MOVE, JOINT_MOVE = range(2)
GAMMA, LOG_SIGMA_MU, FIRST_LEAF = range(3)  # the tilt's coordinates

# Weights that share a prior sd. Its log is the sum over two standard normal scales of sd * scale, and that
# times `upper` for a scale above 0.
GROUP = np.dtype([("start", "i8"), ("stop", "i8"), ("scale", "i8", 2), ("sd", "f8", 2), ("upper", "f8", 2)])
# Weights that share a mass. It is learned, or else follows that of the weight `leader`, if that is not -1.
POOL = np.dtype([("start", "i8"), ("stop", "i8"), ("leader", "i8"), ("most_information", "f8")])
SCALARS = np.dtype(
    [
        ("gamma", "f8"),
        ("rho", "f8"),
        ("log_step", "f8", 2),  # of each Hamiltonian move
        ("acceptance_uniform", "f8"),  # in (-1, 1); see `hamiltonian`
        ("joint_acceptance", "f8"),  # of the latest such move
        ("log_likelihood", "f8"),  # at the base's latest position, without the normalisers
        ("slot", "i8"),  # of the tables that are current
        ("iteration", "i8"),
    ]
)
MODEL = np.dtype(
    [
        *((name, "f8") for name in ("tau_mean", "gamma_mean", "gamma_sd", "rho_shape", "rho_rate")),
        *((name, "f8") for name in ("concentration_a", "concentration_b", "spectrum_df")),
        ("split_probability", "f8", NODES),
        ("stop_probability", "f8"),  # epsilon, from the rejection penalty
        ("total_weight", "f8"),
        ("first_tile_weight", "f8"),
        *((name, "i8") for name in ("spectrum", "walks_basis", "first_interval", "n_scales")),
        *((name, "i8") for name in ("first_scale", "first_linear", "first_tilt")),  # see `Vectors`
    ]
)
# What the moves of one iteration are told, beside step sizes and masses.
TUNING = np.dtype(
    [
        ("leaps", "i8", 2),  # of each Hamiltonian move
        ("tree_visits", "i8"),
        ("first_tree", "i8"),
        ("stretches", "i8"),
        ("is_greedy", "?"),  # moves may then take a clear gain that the exact test would refuse
    ]
)
# When each stage of warm-up begins, and how often the joint move is made.
PLAN = np.dtype(
    [
        (name, "i8")
        for name in ("greedy_for", "scales_from", "tilt_from", "sparse_from", "warmup", "joint_every")
    ]
)
STATS = np.dtype(
    [
        ("rejected", "i8"),
        ("log_likelihood", "f8"),  # of standardised y, up to a constant, as the base's move ends
        *((f"{move}_acceptance", "f8") for move in ("tree", "basis", "joint", "base")),
    ]
)

Stats: TypeAlias = Any


class Surfaces(NamedTuple):
    """The four surfaces at every row, or the log likelihood's derivatives in them."""

    varying: np.ndarray  # (SURFACES, width)
    intercepts: np.ndarray  # (SURFACES,), added after the varying part is limited
    mixture: np.ndarray  # (3, components): see `base.mixture`
    by_mixture: np.ndarray  # (3, components, WIDTH): the derivatives in it, before their lanes are added up


class Coordinates(NamedTuple):
    """One part's views of `Vectors`."""

    position: np.ndarray
    weights: np.ndarray
    sd: np.ndarray
    by_weights: np.ndarray
    is_free: np.ndarray


class Base(NamedTuple):
    """The parts, which `base.parts` describes, and their sums."""

    cached: tuple  # parts that only the base's move changes
    linear: tuple  # cheap ones, which also move with the tilt
    centres: np.ndarray  # (SURFACES or 0,): weights that make the offsets average 0 over the first tile
    offsets: Surfaces  # the sum of the cached parts
    by_offsets: Surfaces
    scores: Surfaces  # the sum of all parts, and then in its place the derivatives


class Rows(NamedTuple):
    y: np.ndarray  # (2, width): the lower and upper end
    weight: np.ndarray  # (width,)


class Tables(NamedTuple):
    """Two slots take turns at holding the current and the proposed tilt."""

    link_table: np.ndarray  # see `links`
    r: np.ndarray  # (2, pairs, nodes, PAIR)
    height: np.ndarray  # likewise: Phi(r)
    slope: np.ndarray  # likewise: its derivative
    observed: np.ndarray  # (pairs, nodes, PAIR): each node's spline at the row's y
    sums: np.ndarray  # (2 slots, 2, width): the reciprocals of the tilt at y and of its normaliser


class Vectors(NamedTuple):
    """Over the continuous parameters, whose coordinates are standard normal under the prior.

    In order: the cached parts' weights, the scales of their groups, the linear parts' weights, and the tilt's.
    """

    position: np.ndarray
    weights: np.ndarray  # the parameters themselves, up to the tilt's
    unit_sd: np.ndarray  # their prior sd when the group's scales are 0
    sd: np.ndarray  # and as it is
    groups: np.ndarray  # of GROUP
    by_weights: np.ndarray  # the log likelihood's gradient in the weights
    gradient: np.ndarray  # the log posterior's in the coordinates
    momentum: np.ndarray  # (2 moves, coordinates)
    start: np.ndarray  # (2, coordinates): the position and momentum to go back to
    is_free: np.ndarray  # 1 for what the Hamiltonian moves may change, else 0
    inverse_mass_sqrt: np.ndarray  # 0 for what stays put


class Warmup(NamedTuple):
    plan: Any  # PLAN
    free_from: np.ndarray  # for each coordinate of the base, the first iteration in which it may move
    information: np.ndarray  # the mean squared gradient: in the weights, and for the tilt in its coordinates
    pools: np.ndarray  # of POOL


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
    base: Base
    rows: Rows
    tables: Tables
    vectors: Vectors
    candidates: Candidates
    leaves: Leaves
    tuning: Any  # TUNING
    warmup: Warmup

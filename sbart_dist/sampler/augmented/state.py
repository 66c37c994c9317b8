"""The records and arrays that kernels work on. `allocation` builds them.

Arrays over rows have `width` entries: the N rows, then padding up to a whole number of lanes. They follow
`Predictors.order`, which changes in every iteration (see `augmentation`). Scalars live in records, which kernels
receive as one pointer.
"""

from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np

from sbart_dist.sampler.forest.records import NODES, Forest, Model, Predictors
from sbart_dist.sampler.numerics.rng import Random

PROBIT, LOGIT, STUDENT = range(3)  # links
NO_SLOPES, SPARSE_SLOPES, ALL_SLOPES = range(3)  # the linear term of a base surface
LOCATION, SCALE = range(2)  # base surfaces
POSITION, MOMENTUM, GRADIENT, WORK = range(4)
COARSE, MEDIUM, FINE = cast(list[int], np.arange(3))  # grids; numba would compile anew for each plain int


SURFACE_HYPER = np.dtype(
    [
        ("intercept", "f8"),
        ("intercept_mean", "f8"),
        ("intercept_sd", "f8"),
        ("slope_sd", "f8"),
        ("slopes", "i8"),
    ]
)
SCALARS = np.dtype(
    [
        *((name, "f8") for name in ("gamma", "rho", "tail", "skew")),
        *((name, "f8") for name in ("log_step", "steepness")),  # tuned in warm-up, for `hamiltonian`
        ("joint_acceptance", "f8"),  # of the latest Hamiltonian move
        ("iteration", "i8"),
    ]
)
MODEL = np.dtype(
    [
        *((name, "f8") for name in ("tau_mean", "gamma_mean", "gamma_sd")),
        *((name, "f8") for name in ("rho_shape", "rho_rate", "concentration_a", "concentration_b")),
        *((name, "f8") for name in ("tail_median", "tail_log_sd", "skew_sd", "exclusion_weight")),
        *((name, "f8") for name in ("link_df", "spectrum_df")),
        ("split_probability", "f8", NODES),
        ("stop_probability", "f8"),  # epsilon, from the rejection penalty
        *((name, "i8") for name in ("link", "spectrum", "n_rows", "max_points")),
        ("tilts_residual", "i8"),  # whether r acts on y's normal score under the base, rather than on y
        ("walks_basis", "i8"),
        ("hamiltonian", "i8"),  # whether the joint move of `hamiltonian` applies
        *((name, "i8") for name in ("joint_move_every", "leapfrog_steps")),
        ("stiffness_per_row", "f8"),  # what a row adds to the leaves' curvature; it sets the first step size
        ("greedy_for", "i8"),  # the first iterations, in which `newton` accepts any gain
        # The iterations at which the stages of warm-up begin: see `step`.
        *((name, "i8") for name in ("scale_from", "tilt_from", "sparse_from", "warmup")),
    ]
)
STATS = np.dtype(
    [("rejected", "i8"), ("tree_acceptance", "f8"), ("basis_acceptance", "f8"), ("joint_acceptance", "f8")]
)

Scalars: TypeAlias = Any
Stats: TypeAlias = Any


class Surface(NamedTuple):
    """The base model's location, or its log scale: an intercept, a linear term and a forest."""

    hyper: Any  # SURFACE_HYPER
    slope: np.ndarray  # (columns,); exactly 0 when excluded
    forest: Forest


class Rows(NamedTuple):
    y: np.ndarray  # (width,), in the table's own row order
    standard: np.ndarray  # (columns, width), likewise
    present: np.ndarray  # (width,): 1, then 0 in the padding
    ordered_y: np.ndarray  # (width,)
    surfaces: np.ndarray  # (2, width): the base's location and log scale
    outputs: np.ndarray  # (trees, width): g_m(x_i)


class Points(NamedTuple):
    """Observed and rejected points. A lane holds the points of one row, the observed one first."""

    start: np.ndarray  # (width / WIDTH + 1,): the first slot of each group of rows
    position: np.ndarray  # (slots,): where r is evaluated
    latent: np.ndarray  # (slots,): Z
    residual: np.ndarray  # (slots,): Z - r
    precision: np.ndarray  # (slots,): lambda; 0 in unused slots


class Drawn(NamedTuple):
    """Scratch for the rejection loop, which lists points row after row."""

    points: np.ndarray  # (max points, 4): position, latent, residual, precision
    first: np.ndarray  # (N + 1,): each row's first point
    terms: np.ndarray  # (3, trees, padded): frequency and phase in turns, and one row's amplitudes
    observed: np.ndarray  # (width,): the positions of the observed points
    ranked: np.ndarray  # (N,): the rows by their number of points
    histogram: np.ndarray  # of the rows' numbers of points


class Candidates(NamedTuple):
    """Scratch in two slots, which take turns at holding the current and the proposed version of a tree."""

    trees: np.ndarray  # (2,) of TREE
    features: np.ndarray  # (2, NODES, width): each node's weight phi; the root's is always 1
    fits: np.ndarray  # (2,) of FIT
    collapsed: np.ndarray  # (2, 2, width): the statistics w and u
    noise: np.ndarray  # (MAX_LEAVES,)
    counts: np.ndarray  # (predictors,)


class Expansion(NamedTuple):
    """Scratch: the base's log likelihood to second order, in slot 0 as it is and in slot 1 as proposed."""

    log_likelihood: np.ndarray  # (2,)
    score: np.ndarray  # (2 slots, 2 surfaces, width)
    curvature: np.ndarray  # (2 slots, 2 surfaces, width)
    proposed: np.ndarray  # (2 surfaces, width)
    forests: np.ndarray  # (2 surfaces, width): the forests alone, as the update began
    statistics: np.ndarray  # (3, width): each row's sufficient statistics for the base; see `likelihood`
    parts: np.ndarray  # (2, width): the old and new output of the part that moves
    turns: np.ndarray  # (2, trees): frequency and phase in turns
    columns: np.ndarray  # (columns,)


class Grid(NamedTuple):
    """A trapezoid rule over the normal score."""

    score: np.ndarray  # (nodes,)
    weight: np.ndarray  # (nodes,)


class Marginal(NamedTuple):
    """Scratch for the likelihood with the points integrated out, over the coordinates of `coordinates`."""

    features: np.ndarray  # (width / WIDTH, most features, WIDTH)
    term_end: np.ndarray  # (trees + 2,): where the features of each tilt tree, then of each surface, end
    offsets: np.ndarray  # (2 surfaces, width): the parts that do not move
    moving: np.ndarray  # (2 surfaces, 2): the trees, and the columns, before these indices move
    first: np.ndarray  # (4,): where the features of the tilt, the location and the scale begin, and the end
    size: np.ndarray  # (1,): the number of coordinates
    prior_precision: np.ndarray  # (most features,)
    coefficient: np.ndarray  # (most features,)
    basis: np.ndarray  # (2, trees): omega times rho, and b
    turns: np.ndarray  # (2, trees): frequency and phase in turns
    tables: np.ndarray  # (3, trees, nodes): the basis functions on the grid, and two derivatives
    integrals: np.ndarray  # (3, trees, WIDTH): for sixteen rows, the tables summed against `heights`
    sums: np.ndarray  # (4, trees + 2, WIDTH): for sixteen rows, each term's output, score, cosine and sine
    heights: np.ndarray  # (nodes, WIDTH)
    totals: np.ndarray  # (most coordinates, WIDTH): the gradient, before its lanes are added up
    grids: tuple[Grid, Grid, Grid]  # COARSE and MEDIUM give gradients; FINE gives the acceptance ratio


class Trajectory(NamedTuple):
    vectors: np.ndarray  # (4, most coordinates): POSITION, MOMENTUM, GRADIENT and scratch
    cholesky: np.ndarray  # (2 surfaces, most features, most features) of the mass matrix
    curvature: np.ndarray  # (2 surfaces, width): averaged over warm-up, in the table's own row order
    weighted: np.ndarray  # (width,)


class State(NamedTuple):
    model: Model
    rng: Random
    scalars: Scalars
    tilt: Forest
    base: tuple[Surface, Surface]
    predictors: Predictors
    rows: Rows
    points: Points
    drawn: Drawn
    candidates: Candidates
    expansion: Expansion
    marginal: Marginal
    trajectory: Trajectory

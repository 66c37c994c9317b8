"""The records and arrays of soft trees, which every sampler shares."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

# Trees are heaps: the children of node k are 2k + 1 and 2k + 2.
MAX_DEPTH = 4
MAX_LEAVES = 2**MAX_DEPTH
NODES = 2 * MAX_LEAVES - 1
LEAF, ABSENT = -1, -2
TREE = np.dtype(
    [
        ("column", "i4", NODES),  # the column that a branch splits on, or LEAF or ABSENT
        ("position", "f4", NODES),  # a branch's cut, as a fraction of its box
        ("value", "f4", NODES),  # a branch's cut C, a leaf's mu
        ("size", "i4"),  # nodes from here on are absent
        ("bandwidth", "f8"),  # tau
        ("frequency", "f8"),  # omega
        ("phase", "f8"),  # b
    ]
)
FOREST_HYPER = np.dtype([("sigma_mu", "f8"), ("concentration", "f8"), ("sigma_mu_scale", "f8")])
# A Gaussian posterior over the coefficients of a few features, such as the leaves of one tree.
FIT = np.dtype(
    [
        ("count", "i8"),
        ("feature", "i8", MAX_LEAVES),  # rows of the feature array
        ("prior_precision", "f8", MAX_LEAVES),
        ("cholesky", "f8", (MAX_LEAVES, MAX_LEAVES)),  # lower factor L of the posterior precision
        ("whitened", "f8", MAX_LEAVES),  # L^-1 delta
        ("log_evidence", "f8"),
        ("values", "f8", MAX_LEAVES),  # the coefficients, current or drawn
    ]
)
Tree: TypeAlias = Any
ForestHyper: TypeAlias = Any
Model: TypeAlias = Any
Fit: TypeAlias = Any


class Predictors(NamedTuple):
    unit: np.ndarray  # (columns, width), in the table's own row order
    first_column: np.ndarray  # (predictors + 1,): the dummies of a category share one predictor
    predictor_of: np.ndarray  # (columns,)
    order: np.ndarray  # (width,): the table row at each place
    ordered: np.ndarray  # (columns, width): `unit` in that order, filled as needed
    is_ordered: np.ndarray  # (columns,)


class Forest(NamedTuple):
    trees: np.ndarray  # (trees,) of TREE
    hyper: ForestHyper
    cumulative_share: np.ndarray  # (predictors,): running sums of s

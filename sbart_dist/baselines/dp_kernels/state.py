"""The state of a mixture of normals on z = (x, y), with d coordinates.

    alpha ~ Gamma(10, 1)            Sigma ~ InverseWishart(d + 2, Psi)      mu | Sigma ~ N(m, Sigma / kappa)
    kappa ~ Gamma(3.005, 1.005)     Psi ~ Wishart(d + 2, S / 2)             m ~ N(0, S / 2)

z is centred, and S is its sample covariance. A cluster lives in a slot; a slot with no rows is free.
"""

from typing import NamedTuple

import numpy as np

ALPHA_SHAPE, ALPHA_RATE = 10.0, 1.0
KAPPA_SHAPE, KAPPA_RATE = 6.01 / 2, 2.01 / 2
EXTRA_DF = 2.0


class Data(NamedTuple):
    z: np.ndarray  # (rows, d)
    columns: np.ndarray  # (d, rows), the same transposed
    prior_precision: np.ndarray  # (d, d), the inverse of S / 2


class Base(NamedTuple):
    """The process's concentration and base measure."""

    alpha: np.ndarray  # (1,)
    kappa: np.ndarray  # (1,)
    mean: np.ndarray  # (d,), m
    scale: np.ndarray  # (d, d), Psi


class Tally(NamedTuple):
    """Sufficient statistics. The last slot always stays free, and stands for the base measure."""

    size: np.ndarray  # (slots,), the number of rows
    total: np.ndarray  # (slots, d), the sum of z
    squares: np.ndarray  # (slots, d, d), the sum of z z', in the lower triangle


class Atoms(NamedTuple):
    mean: np.ndarray  # (slots, d), mu
    whitener: np.ndarray  # (slots, d, d), the lower triangular W with W'W the inverse of Sigma


class Predictive(NamedTuple):
    """Scratch space: each slot's multivariate t density for one more row."""

    centre: np.ndarray  # (slots, d)
    precision: np.ndarray  # (slots, d, d), the inverse of the updated Psi
    log_det: np.ndarray  # (slots,), of the updated Psi
    join: np.ndarray  # (slots,), the log weight for an outsider at the centre
    stay: np.ndarray  # (slots,), the same for a member, which must not count itself
    distance: np.ndarray  # (slots, rows), squared Mahalanobis distances as the sweep began
    changed: np.ndarray  # (slots,), whether a row has come or gone since then
    score: np.ndarray  # (rows,), for working them out


class State(NamedTuple):
    labels: np.ndarray  # (rows,), each row's slot
    base: Base
    tally: Tally
    atoms: Atoms
    predictive: Predictive


def make_data(z: np.ndarray, half_covariance: np.ndarray) -> Data:
    return Data(z, z.T.copy(), np.linalg.inv(half_covariance))


def initial_state(data: Data, slots: int) -> State:
    """All rows start in one cluster."""
    rows, d = data.z.shape
    scale = np.linalg.inv(data.prior_precision)
    return State(
        np.zeros(rows, np.int64),
        Base(np.ones(1), np.ones(1), np.zeros(d), scale),
        Tally(np.zeros(slots, np.int64), np.zeros((slots, d)), np.zeros((slots, d, d))),
        Atoms(np.zeros((slots, d)), np.zeros((slots, d, d))),
        Predictive(
            np.zeros((slots, d)),
            np.zeros((slots, d, d)),
            np.zeros(slots),
            np.zeros(slots),
            np.zeros(slots),
            np.zeros((slots, rows)),
            np.zeros(slots, np.bool_),
            np.zeros(rows),
        ),
    )

"""Polynomials in one standardised column that are orthonormal over the training rows."""

from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial.polynomial import polyvander

DEGREES = (2, 3, 4)
_REACH = 2.5  # past it, or past the training range, they stay level


class Polynomials(NamedTuple):
    low: float
    high: float
    coefficients: list[
        list[float]
    ]  # (degrees, powers); zeros for a degree that the column's values cannot show

    @classmethod
    def fit(cls, x: np.ndarray) -> Self:
        low, high = np.clip([x.min(), x.max()], -_REACH, _REACH).tolist()
        powers = polyvander(x.clip(low, high), DEGREES[-1])
        coefficients = np.eye(powers.shape[1])[list(DEGREES)]
        for degree, own in zip(DEGREES, coefficients, strict=True):
            own[:degree] = -np.linalg.lstsq(powers[:, :degree], powers[:, degree])[0]
            sd = (powers @ own).std()
            own *= 1 / sd if sd > 0.01 else 0
        return cls(low, high, coefficients.round(9).tolist())

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """(rows, degrees)."""
        return polyvander(x.clip(self.low, self.high), DEGREES[-1]) @ np.transpose(self.coefficients)

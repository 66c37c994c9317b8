"""The separate values that a counted or rounded y takes, and how they are found in a sample."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

_OFF_LATTICE_ROWS = (
    0.02  # may lie off the lattice, besides those of one repeated value such as an imputed mean
)
_OFF_LATTICE_VALUES = 0.25
_LEAST_VALUES = 5  # on a lattice that is taken although some values lie off it
_MOST_LISTED = 40
_TOLERANCE = 1e-4  # of a step


@dataclass(frozen=True)
class Lattice:
    """origin + k * step for each whole k, or else the `listed` values. Each has a cell that ends midway to the next."""

    step: float = 1.0
    origin: float = 0.0
    listed: tuple[float, ...] = ()

    def position(self, y: np.ndarray) -> np.ndarray:
        """k, with a fraction between values. One that is off by a rounding error counts as on the lattice."""
        y = np.asarray(y, dtype=np.float64)
        if self.listed:
            k = np.interp(y, self._padded(), np.arange(-1, len(self.listed) + 1))
        else:
            k = np.clip((y - self.origin) / self.step, -1e15, 1e15)
        single_precision = 0 if self.listed else np.minimum(np.abs(y) / self.step * 1.2e-7, 0.01)
        return np.where(np.abs(k - k.round()) <= _TOLERANCE + single_precision, k.round(), k)

    def value(self, k: np.ndarray) -> np.ndarray:
        """The inverse of `position`. Halves give the cells' edges."""
        if self.listed:
            return np.interp(k, np.arange(-1, len(self.listed) + 1), self._padded())
        per_unit = round(1 / self.step)
        if abs(per_unit * self.step - 1) < 1e-9:  # 3 / 10 is the float 0.3, which 3 * 0.1 is not
            return self.origin + k / per_unit + 0.0
        return self.origin + k * self.step + 0.0

    def holds(self, y: np.ndarray) -> np.ndarray:
        return self.position(y) % 1 == 0

    def nearest(self, y: np.ndarray) -> np.ndarray:
        return self.value(np.floor(self.position(y) + 0.5))

    def width(self, y: np.ndarray) -> np.ndarray:
        k = np.floor(self.position(y) + 0.5)
        return self.value(k + 0.5) - self.value(k - 0.5)

    def _padded(self) -> np.ndarray:
        return np.pad(self.listed, 1, "reflect", reflect_type="odd")


def find_lattice(values: np.ndarray, counts: np.ndarray) -> Lattice | None:
    """The coarsest lattice that holds the distinct, increasing `values`, with a few exceptions."""
    if len(values) < 2:
        return None
    commonest = values[np.argsort(-counts, kind="stable")[:6]]
    for step in _candidate_steps(values, commonest):
        for anchor in (0.0, *commonest[:2]):
            lattice = Lattice(step, float(f"{anchor - step * round(anchor / step):.12g}"))
            if _fits(lattice, values, counts):
                return lattice
    return None


def listed_lattice(values: np.ndarray, counts: np.ndarray) -> Lattice | None:
    """For a y that keeps to a few values at uneven distances, as the log of a count does."""
    singles = (counts <= 1).sum()
    if (
        2 < len(values) <= min(_MOST_LISTED, counts.sum() / 10)
        and singles <= _OFF_LATTICE_ROWS * (counts.sum() - counts.max()) + 1
    ):
        return Lattice(listed=tuple(values.tolist()))
    return None


def _candidate_steps(values: np.ndarray, commonest: np.ndarray) -> list[float]:
    widest = float(np.quantile(np.diff(values), 0.5)) * (1 + 1e-3)
    finest = max(widest * 1e-4, float(np.median(np.abs(values))) * 1e-9)
    top = int(np.floor(np.log10(widest)))
    steps = [float(f"{digits}e{power}") for power in range(top - 4, top + 1) for digits in (1, 2, 2.5, 5)]
    gaps = [*np.quantile(np.diff(values), [0, 0.25, 0.5], method="lower")]
    for gap in gaps + [abs(a - b) for a, b in combinations(commonest, 2)]:
        if all(abs(gap - step) > 1e-3 * step for step in steps):
            steps.append(float(f"{gap:.12g}"))
    return sorted({step for step in steps if finest <= step <= widest} | {1.0}, reverse=True)


def _fits(lattice: Lattice, values: np.ndarray, counts: np.ndarray) -> bool:
    on = lattice.holds(values)
    if on.sum() < 2 or len(np.unique(lattice.position(values[on]))) < max(on.sum() / 2, 2):
        return False  # the step is far larger than the values' differences
    if on.all():
        return True
    is_count = (lattice.step, lattice.origin) == (1, 0)
    if on.sum() < (2 if is_count else _LEAST_VALUES) or (~on).sum() > max(
        _OFF_LATTICE_VALUES * len(values), 1
    ):
        return False
    # Without the commonest value of each kind: many zeros must not hide that the odd counts are off.
    strays, others = (counts[kind].sum() - counts[kind].max() for kind in (~on, on))
    return bool(strays <= max(_OFF_LATTICE_ROWS * others, 1))

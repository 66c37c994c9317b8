"""Values of y that are far commoner than their neighbours, and what the model does with each."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.stats import rankdata

from sbart_dist.errors import InputError
from sbart_dist.model.outcomes.lattice import Lattice
from sbart_dist.model.outcomes.observations import Observations
from sbart_dist.model.outcomes.support import Support
from sbart_dist.model.posterior import evenly_spaced
from sbart_dist.model.sbart.settings import Settings

_LEAST_HEAP = (5, 0.005)  # rows, and share of the rows
_LEAST_ROWS = 8  # at a hurdle, and beyond all hurdles
_LEAST_SHARE_AT_END, _LEAST_SHARE_WITHIN = 0.02, 0.05  # for a hurdle, which costs a model of its own
_MOST_HURDLES = 4
_MOST_HEAPS = 12
_SPIKE = 8  # times as common as its neighbours among continuous values
_HEAP = 3  # the same on a lattice, or at an end
_SMOOTHING = 0.1  # of the distance between the quartiles


def with_point_masses(
    support: Support, rows: Observations, design: Callable[[], np.ndarray], settings: Settings
) -> Support:
    """The commonest heap first. Each is judged among the rows that the masses before it leave."""
    if settings.point_masses != "auto":
        return _with_named_masses(support, rows, settings.point_masses)
    is_first = settings.outcome_rules == 1
    judged: list[float] = []
    while True:
        among = ~rows.at_any(support, () if is_first else (*support.hurdles, *support.ends))
        heaps = [value for value in _heaps(support, rows[among]) if value not in judged]
        if not heaps:
            return support
        judged.append(heaps[0])
        if not (is_first and rows.could_be(heaps[0])):
            support = _with_mass(support, heaps[0], rows, rows.weight[among].sum(), design)


def _with_mass(
    support: Support, value: float, rows: Observations, total: float, design: Callable[[], np.ndarray]
) -> Support:
    """As a hurdle, as an end at which the latent value is clipped, or not at all."""
    side = rows.side(value)
    at, rest = _split(support, rows, value)
    least_share = _LEAST_SHARE_AT_END if side else _LEAST_SHARE_WITHIN
    is_hurdle = (
        rows.weight[at].sum() >= max(_LEAST_ROWS, least_share * total)
        and _is_enough(rows[rest])
        and len(support.hurdles) < _MOST_HURDLES
        and not rows.could_be(value)  # the hurdle's model must know of each row whether it is there
    )
    # Zeros usually have a cause of their own, while a cap only censors the values past it.
    if is_hurdle and side and value != 0:
        is_hurdle = not _continues_the_rest(side * rows.middle, at, rest, design())
    if is_hurdle:
        return replace(support, hurdles=(*support.hurdles, value))
    if side == 1:
        return replace(support, highest=value, upper=None)
    return replace(support, lowest=value, lower=None) if side == -1 else support


def with_heaps_smoothed(support: Support, rows: Observations, latent: Observations) -> Observations:
    """The latent intervals, widened for the rows at a heap that has no probability of its own.

    The base would otherwise shrink onto the heap, and need enormous tails to reach the other rows.
    """
    heaps = [value for value in _heaps(support, rows) if value not in support.ends]
    at = rows.at_any(support, heaps)
    if not at.any() or at.all():
        return latent
    middle = latent.middle
    reach = _SMOOTHING * np.ptp(np.quantile(middle[~at], [0.25, 0.75]))
    low, high = np.clip([middle - reach, middle + reach], middle.min(), middle.max())
    return replace(
        latent,
        y=np.where(at, np.minimum(latent.y, low), latent.y),
        upper=np.where(at, np.maximum(latent.upper, high), latent.upper),
    )


def _heaps(support: Support, rows: Observations) -> list[float]:
    """The values that are far commoner than those around them, the commonest first."""
    values, counts = rows.tally()
    found = []
    for k in np.argsort(-counts, kind="stable")[: _MOST_HEAPS if len(values) > 1 else 0]:
        if counts[k] < max(_LEAST_HEAP[0], _LEAST_HEAP[1] * counts.sum()):
            break
        if support.is_coarse and support.lattice is not None:
            usual = _HEAP * _expected_in_cell(support.lattice, values, counts, values[k])
        else:
            around = np.r_[counts[max(k - 5, 0) : k], counts[k + 1 : k + 6]]
            usual = (_HEAP if k in (0, len(values) - 1) else _SPIKE) * np.median(around)
        # One row with a large weight is no point mass.
        is_repeated = (rows.y[rows.exact] == values[k]).sum() > 1 or counts[k] > 0.2 * counts.sum()
        if counts[k] > usual and is_repeated:
            found.append(float(values[k]))
    return found


def _expected_in_cell(lattice: Lattice, values: np.ndarray, counts: np.ndarray, value: float) -> float:
    """Generously, from its neighbours: their larger count, and more at an end towards which counts rise."""
    if not lattice.holds(np.array(value)):
        return 0.0
    distance = lattice.position(values) - lattice.position(np.array(value))
    far_below, below, above, far_above = (counts[distance == step].sum() + 1 for step in (-2, -1, 1, 2))
    return float(
        max(
            below * max(below / far_below, 1) ** (above == 1),
            above * max(above / far_above, 1) ** (below == 1),
        )
    )


def _with_named_masses(support: Support, rows: Observations, named: tuple[float, ...]) -> Support:
    for value in sorted(named, key=lambda value: -rows.weight[rows.at_any(support, [value])].sum()):
        at, rest = _split(support, rows, value)
        if not at.any():
            raise InputError(f"point_masses names {value:.10g}, which y never equals")
        if rows.could_be(value):
            raise InputError(f"point_masses names {value:.10g}, which lies within a censored row's interval")
        if not _is_enough(rows[rest]):
            raise InputError(f"too few values of y are left beside the point mass at {value:.10g}")
        support = replace(support, hurdles=(*support.hurdles, value))
    return support


def _split(support: Support, rows: Observations, value: float) -> tuple[np.ndarray, np.ndarray]:
    """The rows at the value, and those that are neither there nor at a hurdle."""
    at = rows.at_any(support, [value])
    return at, ~at & ~rows.at_any(support, support.hurdles)


def _is_enough(rest: Observations) -> bool:
    return bool(rest.weight.sum() >= _LEAST_ROWS and len(np.unique(rest.middle)) > 1)


def _continues_the_rest(y: np.ndarray, at: np.ndarray, rest: np.ndarray, design: np.ndarray) -> bool:
    """Whether the other values reach up to the mass at y's top, and what raises them also makes it likelier."""
    near, nearest = np.quantile(y[rest], [0.8, 1])
    if y[at][0] - nearest > nearest - near:
        return False
    some = np.flatnonzero(at | rest)[evenly_spaced(int((at | rest).sum()), 5000)]
    design, at, y = design[some, :500] - design[some, :500].mean(axis=0), at[some], y[some]
    if design.shape[1] == 0 or at.all() or not at.any():
        return True
    chance, height = design @ _slopes(design, at * 1.0), design @ _slopes(design[~at], rankdata(y[~at]))
    return bool(chance @ height > 0.6 * np.linalg.norm(chance) * np.linalg.norm(height))


def _slopes(design: np.ndarray, target: np.ndarray) -> np.ndarray:
    design = design - design.mean(axis=0)
    return np.linalg.solve(design.T @ design + np.eye(design.shape[1]), design.T @ (target - target.mean()))

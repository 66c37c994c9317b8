"""Finds a sample's lattice, point masses and bounds. The result does not depend on a seed."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.stats import rankdata

from sbart_dist.errors import InputError
from sbart_dist.model.outcomes.bounds import with_bounds
from sbart_dist.model.outcomes.lattice import Lattice, find_lattice, listed_lattice
from sbart_dist.model.outcomes.observations import Observations
from sbart_dist.model.outcomes.support import Support
from sbart_dist.model.posterior import evenly_spaced
from sbart_dist.model.sbart.settings import Settings

_COARSE_CELLS = 200  # a lattice is coarse with at most so many cells between the quartiles,
_COARSE_TIES = (5, 0.008)  # or if so many whole numbers each hold this share of the rows
_LEAST_ROWS = 8  # at a hurdle, and beyond all hurdles
_LEAST_SHARE_AT_END, _LEAST_SHARE_WITHIN = 0.02, 0.05  # for a hurdle, which costs a model of its own
_LEAST_PILE = (5, 0.005)  # rows and share, for an end at which y is clipped
_MOST_HURDLES = 4
_SPIKE = 8  # times as common as its neighbours among continuous values
_HEAP = 3  # the same on a lattice


def find_support(rows: Observations, design: Callable[[], np.ndarray], settings: Settings) -> Support:
    """`design` gives the predictors as numbers, should they be needed."""
    values, group = np.unique(rows.y[rows.exact], return_inverse=True)
    counts = np.bincount(group, rows.counts[rows.exact], len(values))
    lower, upper = settings.lower, settings.upper
    support = Support(lower=lower, upper=upper, floor=lower, ceiling=upper)
    if lower is None and rows.look_like_lifetimes:
        support = replace(support, lower=0.0, floor=0.0)
    if len(values) < 2:
        return support
    support = _with_lattice(support, values, counts, bool(rows.exact.all()), settings)
    if support.lattice is not None and support.lattice.listed:
        return with_bounds(support, rows, values, counts)

    if settings.point_masses == "auto":
        # One row with a large weight is no point mass.
        is_repeated = (np.bincount(group) > 1) | (counts > 0.2 * counts.sum())
        spikes = [value for value in _spikes(support, values, counts) if is_repeated[values == value][0]]
        spikes = [value for value in spikes if not rows.could_be(value)]
    else:
        spikes = _named_masses(support, rows, values, counts, settings.point_masses)
    for value in spikes:
        support = _with_mass(support, value, rows, design, settings.point_masses != "auto")
    return with_bounds(support, rows, values, counts)


def describe(support: Support) -> list[str]:
    notes = []
    if (lattice := support.lattice) is not None:
        kind = f"multiples of {lattice.step:.10g}" + f" from {lattice.origin:.10g}" * (lattice.origin != 0)
        kind = f"one of {len(lattice.listed)} values" if lattice.listed else kind
        kind = "whole numbers" if lattice == Lattice() else kind
        ends = zip(("least", "most"), (support.lowest, support.highest), strict=True)
        limits = "".join(f", at {word} {end:.10g}" for word, end in ends if end is not None)
        notes.append(f"y is modelled as a rounded value: {kind}{limits}.")
    else:
        for side, end in (("lower", support.lowest), ("higher", support.highest)):
            if end is not None:
                notes.append(f"y piles up at {end:.10g}, which is taken to stand for all {side} values.")
    for value in support.hurdles:
        notes.append(f"y has a point mass at {value:.10g}, whose chance has a model of its own.")
    if support.floor == 0 and support.ceiling is None and support.lower == 0 and not notes:
        notes.append("y is modelled as positive, on a log scale.")
    return notes


def _with_lattice(
    support: Support, values: np.ndarray, counts: np.ndarray, is_exact: bool, settings: Settings
) -> Support:
    if settings.y_step is None:
        return support
    if settings.y_step != "auto":
        anchor, step = float(values[counts.argmax()]), float(settings.y_step)
        origin = 0.0 if Lattice(step).holds(np.array(anchor)) else anchor - step * round(anchor / step)
        return replace(support, lattice=Lattice(step, origin), is_coarse=True)
    lattice = find_lattice(values, counts)
    listed = listed_lattice(values, counts) if is_exact else None
    if listed is not None and (lattice is None or np.median(np.diff(values)) > 1.9 * lattice.step):
        return replace(support, lattice=listed, is_coarse=True)
    if lattice is None:
        return support
    # Without the commonest values, which may be point masses among finely measured ones.
    others = np.arange(len(values)) != counts.argmax()
    shares = np.cumsum(counts[others]) / counts[others].sum()
    middle = np.ptp(values[others][np.searchsorted(shares, [0.25, 0.75])])
    ties = np.sort(counts)[-min(_COARSE_TIES[0], len(counts))]
    is_whole = lattice.step % 1 == lattice.origin % 1 == 0
    has_many_ties = is_whole and ties >= max(_COARSE_TIES[1] * counts.sum(), 6)
    is_coarse = has_many_ties or (middle <= _COARSE_CELLS * lattice.step and counts.max() > 1)
    return replace(support, lattice=lattice, is_coarse=bool(is_coarse)) if is_coarse or is_whole else support


def _spikes(support: Support, values: np.ndarray, counts: np.ndarray) -> list[float]:
    """The values that are far commoner than those around them, the commonest first."""
    found = []
    for k in np.argsort(-counts, kind="stable")[:12]:
        if counts[k] < max(_LEAST_PILE[0], _LEAST_PILE[1] * counts.sum()):
            break
        if support.is_coarse and support.lattice is not None:
            usual = _HEAP * _expected_in_cell(support.lattice, values, counts, values[k])
        else:
            around = np.r_[counts[max(k - 5, 0) : k], counts[k + 1 : k + 6]]
            usual = (_HEAP if k in (0, len(values) - 1) else _SPIKE) * np.median(around)
        if counts[k] > usual:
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


def _named_masses(
    support: Support, rows: Observations, values: np.ndarray, counts: np.ndarray, named: tuple[float, ...]
) -> list[float]:
    for value in named:
        if not support.equal(values, value).any():
            raise InputError(f"point_masses names {value:.10g}, which y never equals")
        if rows.could_be(value):
            raise InputError(f"point_masses names {value:.10g}, which lies within a censored row's interval")
    return sorted(named, key=lambda value: -counts[support.equal(values, value)].sum())


def _with_mass(
    support: Support, value: float, rows: Observations, design: Callable[[], np.ndarray], is_named: bool
) -> Support:
    """As a hurdle, as an end at which the latent value is clipped, or not at all."""
    at = rows.exact & support.equal(rows.y, value)
    rest = ~at & ~rows.at_any(support, support.hurdles)
    count, share = rows.counts[at].sum(), rows.counts[at].sum() / rows.counts.sum()
    side = 1 if (rows.upper <= value).all() else -1 if (rows.y >= value).all() else 0
    leaves_enough = rows.counts[rest].sum() >= _LEAST_ROWS and len(np.unique(rows.middle[rest])) > 1
    if is_named and not leaves_enough:
        raise InputError(f"too few values of y are left beside the point mass at {value:.10g}")
    is_large = count >= _LEAST_ROWS and share >= (_LEAST_SHARE_AT_END if side else _LEAST_SHARE_WITHIN)
    is_hurdle = is_large and leaves_enough and len(support.hurdles) < _MOST_HURDLES
    # Zeros usually have a cause of their own, while a cap only censors the values past it.
    if is_hurdle and side and value != 0 and not is_named:
        is_hurdle = not _continues_the_rest(side * rows.middle, at, rest, design())
    if is_named or is_hurdle:
        return replace(support, hurdles=(*support.hurdles, value))
    if side == 1:
        return replace(support, highest=value, upper=None)
    return replace(support, lowest=value, lower=None) if side == -1 else support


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

"""Finds a sample's lattice, point masses and bounds. The result does not depend on a seed."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sbart_dist.model.outcomes.bounds import with_bounds
from sbart_dist.model.outcomes.lattice import Lattice, find_lattice, listed_lattice
from sbart_dist.model.outcomes.observations import Observations
from sbart_dist.model.outcomes.point_masses import with_point_masses
from sbart_dist.model.outcomes.support import Support
from sbart_dist.model.sbart.settings import Settings

_COARSE_CELLS = 200  # a lattice is coarse with at most so many cells between the quartiles,
_COARSE_TIES = (5, 0.008)  # or if so many whole numbers each hold this share of the rows


def find_support(rows: Observations, design: Callable[[], np.ndarray], settings: Settings) -> Support:
    """The rows' weights are numbers of observations. `design` gives the predictors as numbers, if needed."""
    values, counts = rows.tally()
    lower, upper = settings.lower, settings.upper
    support = Support(lower=lower, upper=upper, floor=lower, ceiling=upper)
    is_first = settings.outcome_rules == 1
    is_positive = rows.look_like_lifetimes or (rows.look_like_concentrations and not is_first)
    if lower is None and is_positive:
        support = replace(support, lower=0.0, floor=0.0)
    if len(values) < 2:
        return support
    support = _with_lattice(support, values, counts, bool(rows.exact.all()), settings)
    if support.lattice is not None and support.lattice.listed:
        return with_bounds(support, rows, values, counts)

    support = with_point_masses(support, rows, design, settings)
    return with_bounds(support, rows if is_first else rows.within_exact_range(), values, counts)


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
        notes.append("y is modelled as positive, on a log scale. If it can be negative, set lower.")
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

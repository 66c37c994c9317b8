"""The least and greatest values of y, and the bounds of its latent value."""

from dataclasses import replace

import numpy as np

from sbart_dist.model.outcomes.observations import Observations
from sbart_dist.model.outcomes.support import Support

_LEAST_EXPECTED_ROWS = 8


def with_bounds(support: Support, rows: Observations, values: np.ndarray, counts: np.ndarray) -> Support:
    """Keep predictions within the user's bounds, and on the data's side of a hurdle at either extreme."""
    changes: dict[str, float | None] = {}
    sides = (
        ("lowest", "lower", -1, support.floor, rows.y),
        ("highest", "upper", 1, support.ceiling, rows.upper),
    )
    for end, bound, sign, given, reach in sides:
        extreme = sign * float(np.max(sign * reach))
        is_hurdle = np.isfinite(extreme) and any(support.equal(np.array(extreme), v) for v in support.hurdles)
        if is_hurdle:
            changes[bound] = extreme
        if (lattice := support.lattice) is None:
            continue
        last_edge = sign * lattice.value(lattice.position(np.array(extreme)) + sign / 2)
        if support.is_coarse and (is_hurdle or given is None or last_edge >= sign * given):
            changes[bound] = None  # a cell that touches the bound reaches past it
        if getattr(support, end) is not None:
            continue
        limits = [] if given is None else [np.floor(sign * lattice.position(np.array(given)))]
        if sign < 0 <= extreme and not lattice.listed:
            limits.append(np.floor(-lattice.position(np.array(0.0))))
        k = sign * lattice.position(np.array(extreme))
        if is_hurdle:
            limits.append(np.ceil(k) - 1)
        elif lattice.listed or (
            support.is_coarse and _ends_abruptly(sign * lattice.position(values), counts, k)
        ):
            limits.append(k)
        if limits:
            changes[end] = float(lattice.value(sign * min(limits)))
    return replace(support, **changes)  # type: ignore[arg-type]


def _ends_abruptly(positions: np.ndarray, counts: np.ndarray, end: np.ndarray) -> bool:
    """Whether the cell past the last would surely have been seen, were it possible."""
    last, before = counts[positions == end].sum(), counts[positions == end - 1].sum()
    expected = last * min(last / max(before, 1), 1)
    return bool(np.isfinite(end) and end % 1 == 0 and expected >= _LEAST_EXPECTED_ROWS)

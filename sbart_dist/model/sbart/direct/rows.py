"""The training outcomes as the sampler takes them: exact values or intervals, standardised."""

from typing import NamedTuple

import numpy as np

from sbart_dist.errors import InputError
from sbart_dist.model.preprocessing.y_transform import Response, prepare_response
from sbart_dist.model.sbart.settings import Settings

_NARROW = (
    0.03  # in standardised y. Single precision cannot weigh a narrower interval, and a point in it is as good
)
_FAR = 1e6


class Outcomes(NamedTuple):
    ends: np.ndarray  # (rows, 2), equal where y is exact
    typical: np.ndarray  # (rows,): a value within each
    response: Response
    notes: list[str]


def prepare_outcomes(ends: np.ndarray, unit: np.ndarray, settings: Settings) -> Outcomes:
    if not (np.isfinite(ends).any(axis=1) & (ends[:, 0] <= ends[:, 1])).all():
        raise InputError("y must be finite, or lie in an interval with a finite end")
    is_open_below, is_open_above = np.isinf(ends).any(axis=0)
    within = _values_within(ends, settings)
    response, typical, notes = prepare_response(within, unit, settings, is_open_above, is_open_below)
    with np.errstate(invalid="ignore"):
        standard = np.where(np.isinf(ends), ends, response.forward(ends)[0]).clip(-_FAR, _FAR)
    for side, bound in enumerate((settings.lower, settings.upper)):
        standard[(ends[:, side] == bound) & (ends[:, 0] < ends[:, 1]), side] = (-_FAR, _FAR)[side]
    is_point = np.diff(standard)[:, 0] < _NARROW
    standard[is_point] = typical[is_point, None]
    return Outcomes(standard, typical, response, notes)


def _values_within(ends: np.ndarray, settings: Settings) -> np.ndarray:
    """Stand-ins by which to choose the transform and the scale. An open end reaches as far as a typical interval."""
    low, high = ends.T
    widths = (high - low)[np.isfinite(high - low) & (low < high)]
    reach = np.median(widths) if len(widths) else ends[np.isfinite(ends)].std() / 10 or 1.0
    low, high = np.where(np.isinf(low), high - reach, low), np.where(np.isinf(high), low + reach, high)
    least, most = (settings.lower, settings.upper)
    low, high = (
        np.clip(end, -np.inf if least is None else least, np.inf if most is None else most)
        for end in (low, high)
    )
    return np.where(
        ends[:, 0] == ends[:, 1], ends[:, 0], low + (high - low) * np.random.default_rng(0).random(len(low))
    )

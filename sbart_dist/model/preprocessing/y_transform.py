"""The monotone map from y to the standardised scale that the sampler works on, and how it is chosen."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit
from scipy.stats import rankdata

from sbart_dist.errors import InputError
from sbart_dist.model.posterior import evenly_spaced
from sbart_dist.model.sbart.settings import Settings

_PILOT_ROWS = 2000
_LEAST_GAIN = 0.03  # in log likelihood per row, for a transform to be worth taking
_FAR = 1e12  # standardised values are clipped here, within single precision


@dataclass(frozen=True)
class Response:
    """z = (T(y) - centre) / spread. T is y, or a sum of logs that open the bounds and of inverse sinhs."""

    lower: float | None = None
    upper: float | None = None
    margin: float = 0.0  # a y exactly on a bound counts as this far inside
    knee: float | None = None  # asinh((y - origin) / knee) is linear below the knee and logarithmic above
    centre: float = 0.0
    spread: float = 1.0
    top: float | None = None  # less asinh((top - y) / top_knee), which opens up a ceiling in the same way
    top_knee: float = 1.0
    origin: float = 0.0

    def forward(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """z, and log(dz/dy), which is -inf outside the bounds."""
        t, log_slope = self._transform(y)
        return np.clip((t - self.centre) / self.spread, -_FAR, _FAR), log_slope - np.log(self.spread)

    def backward(self, z: np.ndarray) -> np.ndarray:
        t = self.centre + self.spread * z
        safe = np.clip(t, -300, 300)
        if self.top is not None or (self.knee is not None and self.lower is not None):
            return self._interpolated_inverse(safe)
        if self.knee is not None:
            return self.origin + self.knee * np.sinh(safe)
        if self.lower is not None and self.upper is not None:
            return np.minimum(self.lower + (self.upper - self.lower) * expit(t), self.upper)
        if self.lower is not None:
            return self.lower + np.exp(safe)
        return t if self.upper is None else self.upper - np.exp(-safe)

    def _transform(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if (self.lower, self.upper, self.knee, self.top) == (None,) * 4:
            return y, np.zeros(y.shape)
        t, slope, outside = np.zeros(y.shape), np.zeros(y.shape), np.zeros(y.shape, bool)
        for sign, bound in ((1.0, self.lower), (-1.0, self.upper)):
            if bound is not None:
                gap = np.where(y == bound, self.margin, sign * (y - bound))
                outside |= gap <= 0
                gap = np.clip(gap, 1e-300, 1e300)
                t, slope = t + sign * np.log(gap), slope + 1 / gap
        for sign, origin, knee in self._asinh_terms():
            gap = sign * (y - origin)
            t, slope = t + sign * np.arcsinh(gap / knee), slope + 1 / np.hypot(gap, knee)
        return t, np.where(outside, -np.inf, np.log(slope + 1e-300))

    def _asinh_terms(self) -> list[tuple[float, float, float]]:
        """The sign, origin and knee of each."""
        terms = ((1.0, self.origin, self.knee), (-1.0, self.top, self.top_knee))
        return [(sign, origin, knee) for sign, origin, knee in terms if origin is not None and knee]

    def _interpolated_inverse(self, t: np.ndarray) -> np.ndarray:
        """From a table that is fine near each term's origin, and near the bound."""
        steps = np.sinh(np.linspace(-30, 30, 6001))
        y = np.unique(np.r_[0.0, *(origin + knee * steps for _, origin, knee in self._asinh_terms())])
        if self.lower is not None:
            y = np.union1d(y, self.lower + (self.origin - self.lower) * np.geomspace(1e-12, 1, 3001))
            y = y[y > self.lower]
        return np.interp(t, self._transform(y)[0], y)


def prepare_response(
    y: np.ndarray,
    unit: np.ndarray,
    settings: Settings,
    is_open_above: bool = False,
    is_open_below: bool = False,
) -> tuple[Response, np.ndarray, list[str]]:
    """The map, the standardised training values, and notes on what was chosen.

    Censored values look like a ceiling or a floor, so none is tried on a side where y is open.
    """
    if not np.isfinite(y).all() or len(y) < 2 or y.min() == y.max():
        raise InputError("y must be finite and hold at least two different values")
    response, notes = _bounded(y, settings.lower, settings.upper), []
    if settings.y_transform == "auto":
        spread_out = _spread_ties(y, response)
        if np.abs(spread_out - y).mean() > 0.01 * np.abs(y - np.median(y)).mean():
            notes.append("y looks rounded, so tied values were spread over their rounding interval.")
        y = spread_out
        tries_ceiling = settings.base == "network" and not is_open_above
        tries_floor = settings.base == "network" and not is_open_below and settings.outcome_rules > 1
        response = _best_transform(y, unit, response, _candidates(y, response, tries_floor, tries_ceiling))
    if response.top is not None:
        notes.append(f"y thins out fast below {response.top:.3g}, so its scale is stretched there.")
    if response.origin != 0:
        notes.append(f"y starts sharply at {response.origin:.3g}, so its scale is stretched there.")
    elif response.knee is not None:
        notes.append(f"y is skewed, so it is modelled as asinh(y / {response.knee:.3g}), much like its log.")
    if settings.y_transform == "none":
        return response, response.forward(y)[0], notes
    t = _transformed(response, y)
    centre, spread = t.mean(), t.std()
    # These bases have tails that absorb outliers, which must not set the scale.
    if settings.base in ("network", "location_scale"):
        low, centre, high = np.quantile(t, [0.1, 0.5, 0.9])
        spread = min(spread, (high - low) / 2) or spread
    response = replace(response, centre=float(centre), spread=float(spread))
    return response, response.forward(y)[0], notes


def _transformed(response: Response, y: np.ndarray) -> np.ndarray:
    return y if response == Response() else response.forward(y)[0]


def _bounded(y: np.ndarray, lower: float | None, upper: float | None) -> Response:
    gaps = []
    for name, side, sign, bound in (("lower", "below", 1, lower), ("upper", "above", -1, upper)):
        if bound is not None:
            gap = sign * (y - bound)
            if gap.min() < 0:
                raise InputError(f"y has {np.sum(gap < 0)} values {side} {name}={bound:g}")
            gaps.append(gap[gap > 0].min())
    return Response(lower, upper, margin=float(min(gaps, default=0.0) / 4))


def _spread_ties(y: np.ndarray, bounds: Response) -> np.ndarray:
    """Spread each tied value evenly, up to half way to its nearest neighbour, or the density would spike on it."""
    values, group, counts = np.unique(y, return_inverse=True, return_counts=True)
    gaps = np.diff(values)
    reach = np.minimum(np.r_[np.inf, gaps], np.r_[gaps, np.inf]) / 2 * (counts > 1)
    low = np.maximum(values - reach, -np.inf if bounds.lower is None else bounds.lower)
    high = np.minimum(values + reach, np.inf if bounds.upper is None else bounds.upper)
    shuffled = np.lexsort((np.random.default_rng(0).random(len(y)), group))
    rank = np.argsort(shuffled) - (np.cumsum(counts) - counts)[group]
    return low[group] + (high - low)[group] * (rank + 0.5) / counts[group]


def _candidates(y: np.ndarray, bounded: Response, tries_floor: bool, tries_ceiling: bool) -> list[Response]:
    """The transforms to compare with `bounded`, which only opens the bounds."""
    if bounded.upper is not None:
        return []
    candidates = []
    # Orders of magnitude need an origin that the data keeps to one side of.
    if bounded.lower is None and not 0.1 < np.mean(y < 0) < 0.9:
        candidates = [Response(knee=knee) for knee in _knees(y)]
        gaps = np.quantile(y.max() - y[y < y.max()], [0.02, 0.2] if tries_ceiling else [])
        ceilings = [{"top": float(y.max() + gap), "top_knee": float(gap)} for gap in gaps]
        candidates += [replace(each, **ceiling) for each in [Response(), *candidates] for ceiling in ceilings]
    # After a plain log, the base could fit a sharp floor such as a Pareto sample's only with far too heavy a tail.
    if tries_floor and (candidates or bounded.lower is not None) and y.min() > (bounded.lower or 0):
        candidates += [replace(bounded, origin=float(y.min()), knee=knee) for knee in _knees(y - y.min())]
    return candidates


def _knees(y: np.ndarray) -> list[float]:
    return (np.quantile(np.abs(y[y != 0]), [0.01, 0.2, 0.6]) / 2).tolist()


def _best_transform(y: np.ndarray, unit: np.ndarray, plain: Response, candidates: list[Response]) -> Response:
    """Box and Cox's rule: take the transform under which a pilot regression has the highest likelihood."""
    rows = evenly_spaced(len(y), _PILOT_ROWS)
    # A floor or a ceiling costs more parameters, and is harder to extrapolate past.
    has_edge = np.array([each.top is not None or each.origin != 0 for each in candidates])
    penalties = has_edge * (2 * _LEAST_GAIN + 5 / len(rows))

    def gains(design: np.ndarray) -> np.ndarray:
        pairs = (each._transform(y[rows]) for each in (plain, *candidates))
        fits = np.array([_log_likelihood(t, design) + log_slope.mean() for t, log_slope in pairs])
        return fits[1:] - fits[0] - penalties

    if not candidates or gains(np.ones((len(rows), 1))).max() < _LEAST_GAIN:
        return plain
    gain = gains(_pilot_design(y[rows], unit[rows]))
    return candidates[gain.argmax()] if gain.max() >= _LEAST_GAIN else plain


def _pilot_design(y: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """A piecewise-linear basis in an out-of-bag forecast of y's rank, which favours no transform."""
    from sklearn.ensemble import RandomForestRegressor  # slow to import, and only skewed y needs it

    if unit.shape[1] == 0 or len(y) < 50:
        return np.ones((len(y), 1))
    share = min(0.5, 30 / unit.shape[1])
    forest = RandomForestRegressor(40, min_samples_leaf=3, max_features=share, oob_score=True, random_state=0)
    index = rankdata(forest.fit(unit, rankdata(y)).oob_prediction_) / len(y)
    knots = np.linspace(0, 1, min(12, 2 + len(y) // 50))
    return np.maximum(1 - np.abs(index[:, None] - knots) / knots[1], 0)


def _log_likelihood(t: np.ndarray, design: np.ndarray) -> float:
    """Per row, of a regression with Student t errors (4 degrees of freedom) fitted by EM, up to a constant."""
    unit_of_t, weights = t.std() or 1.0, np.ones(len(t))
    t = (t - t.mean()) / unit_of_t
    for _ in range(30):
        root = np.sqrt(weights)
        squares = (t - design @ np.linalg.lstsq(design * root[:, None], t * root)[0]) ** 2
        variance = max(weights @ squares / weights.sum(), 1e-24)
        weights = 5 / (4 + squares / variance)
    return float(2.5 * np.log(weights).mean() - 0.5 * np.log(variance) - np.log(unit_of_t))

"""The check that every fit gets: does it predict its own training data? docs/outcomes.md explains it."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sbart_dist.model.checking.comparisons import Comparison, Comparisons
from sbart_dist.model.checking.replicates import Replicates, replicate
from sbart_dist.model.checking.wording import as_overrides, describe_misfits
from sbart_dist.model.fitted import FittedDensity
from sbart_dist.model.outcomes.observations import Observations
from sbart_dist.model.outcomes.weights import weigh
from sbart_dist.model.posterior import evenly_spaced
from sbart_dist.model.sbart.settings import Settings

_DRAWS = 16
_MOST_ROWS = 5000
_SPLIT_ROWS = 1000  # that frequency weights are spread over
_UNSETTLED = 0.25  # the part of y's mean absolute deviation that may come from past the data
_FAR_ROWS, _FAR_LEVEL = 3, 0.025  # a quantile is far if fewer rows and a smaller share lie past it
_COLUMNS = ["observed", "predicted", "lower", "upper", "verdict"]


class MisfitWarning(UserWarning):
    """A fit clearly does not match its training data. `SBARTDensity.check` has the figures."""


@dataclass(frozen=True)
class FitCheck:
    """All fields are strict JSON."""

    statistics: dict[str, list[Any]]  # for each, its values of `_COLUMNS`
    warning: str | None  # of a clear misfit
    unsettled_mean: str | None  # why the data cannot settle the mean, if it cannot
    settled_levels: list[float]  # the least and greatest level of a quantile that the data can settle

    @property
    def table(self) -> pd.DataFrame:
        table = pd.DataFrame.from_dict(self.statistics, orient="index", columns=_COLUMNS)
        return table.rename_axis("statistic")

    @property
    def notes(self) -> list[str]:
        return [note for note in (self.warning, self.unsettled_mean) if note]

    def unsettled_quantiles(self, levels: ArrayLike) -> str | None:
        low, high = self.settled_levels
        asked = np.unique(levels)
        if not len(far := asked[(asked < low - 1e-12) | (asked > high + 1e-12)]):
            return None
        named = ", ".join(f"{level:.10g}" for level in far[:3]) + ", ..." * (len(far) > 3)
        return (
            f"The data can settle quantiles only from {low:.2g} to {1 - float(f'{1 - high:.2g}'):.10g}. "
            f"Those at {named} rest on the shape that the model assumes for its tails."
        )

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        return cls(**saved)


def check_fit(
    fit: FittedDensity,
    X: pd.DataFrame,
    y: ArrayLike,
    y_upper: ArrayLike | None = None,
    weight: ArrayLike | None = None,
    settings: Settings | None = None,
    total_rows: int | None = None,
) -> FitCheck:
    """Check a fit against its training rows, which may be a sample of `total_rows`. The result has no randomness.

    `settings` are those of an SBART-DS fit, and None for another sampler's.
    """
    rows = Observations.of(y, y_upper, weight)
    weighting = weigh(X, rows, settings.weight_kind if settings else "auto")
    observations = weighting.weight.sum() * (total_rows or len(X)) / len(X)
    chosen, pieces = _single_observations(weighting.counts)
    X, rows, counts = X.iloc[chosen], rows[chosen], weighting.counts[chosen] / pieces
    weights = weighting.weight[chosen] / pieces

    rng, posterior = np.random.default_rng(0), fit.thinned_to(_DRAWS)
    replicates = replicate(posterior, X, replace(rows, weight=weights / np.maximum(counts, 1)), rng)
    rows = replace(rows, weight=weights / weights.sum())
    compare = Comparisons(rows, counts, replicates)
    tails = [compare.extreme("minimum", np.min), *compare.quantiles(), compare.extreme("maximum", np.max)]
    found = [compare.mean(), compare.sd(), *tails, *compare.common_values()]
    found += [*_impossible_values(compare, rows, settings), compare.pit(rng)]

    misfits = [row for row in found if row.verdict == "misfit"]
    masses = getattr(posterior, "point_masses", [])
    warning = describe_misfits(misfits, rows, masses, settings) if misfits else None
    unsettled = None if misfits else _why_mean_is_unsettled(rows, replicates)
    if unsettled:
        found[0] = found[0]._replace(verdict="unsettled")
    statistics = {row.statistic: row.entries() for row in found}
    return FitCheck(statistics, warning, unsettled, _settled_levels(rows, replicates, observations))


def misfit_advice(saved: Iterable[Mapping[str, Any] | None]) -> list[str]:
    """For a study's setting, from each replication's stored check, if it has one."""
    warnings = [check["warning"] for check in saved if check]
    misfits = list(filter(None, warnings))
    return [
        f"In {len(misfits)} of {len(warnings)} replications: {as_overrides(first)}" for first in misfits[:1]
    ]


def _single_observations(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Row indices, and how many times each occurs: a row that is many observations is simulated many times."""
    pieces = np.ceil(counts * min(1, _SPLIT_ROWS / counts.sum()) - 1e-9).clip(1).astype(int)
    chosen = np.repeat(np.arange(len(counts)), pieces)
    chosen = chosen[evenly_spaced(len(chosen), _MOST_ROWS)]
    return chosen, pieces[chosen]


def _impossible_values(
    compare: Comparisons, rows: Observations, settings: Settings | None
) -> Iterator[Comparison]:
    """Those that the data suggests y cannot take, unless the user's bounds say otherwise."""
    known = _known_values(rows)
    lower, upper = (settings.lower, settings.upper) if settings else (None, None)
    if known.min() >= 0 and (lower is None or lower >= 0):
        yield compare.past_bound(0, "below")
        for top in (1, 100):  # of a share and of a percentage
            if 0.9 * top < known.max() <= top and upper is None and np.isfinite(rows.upper).all():
                yield compare.past_bound(top, "above")
    if rows.exact.all() and not (known % 1).any():
        yield compare.fractions()


def _why_mean_is_unsettled(rows: Observations, replicates: Replicates) -> str | None:
    """It is if much of it comes from past the second most extreme values, in the data or in the fit."""
    known = np.sort(_known_values(rows))
    low, high = known[[1, -2]]
    deviation = np.abs(rows.middle - np.median(rows.middle)) @ rows.weight

    def excess(y: np.ndarray) -> float:
        return float((np.abs(y - np.clip(y, low, high)).clip(max=100 * np.ptp(known)) @ rows.weight).mean())

    if max(excess(rows.middle), excess(replicates.simulated)) <= _UNSETTLED * deviation:
        return None
    below, above = _shares_past(rows, replicates)
    if max(below, above) > _FAR_LEVEL:
        where = f"above {known[-1]:.4g}" if above > below else f"below {known[0]:.4g}"
        cause = f"the fit puts {max(below, above):.0%} of y {where}, where no value was measured"
    else:
        cause = "it depends on a few extreme values"
    return f"The data cannot settle the mean or the sd of y, as {cause}. Prefer central quantiles."


def _settled_levels(rows: Observations, replicates: Replicates, observations: float) -> list[float]:
    far = min(_FAR_ROWS / observations, _FAR_LEVEL)
    below, above = _shares_past(rows, replicates)
    return [float(max(far, below)), float(1 - max(far, above))]


def _shares_past(rows: Observations, replicates: Replicates) -> tuple[float, float]:
    """Of the rows, those that censoring leaves below and above all known values."""
    known, imputed = _known_values(rows), replicates.observed
    below, above = (((side @ rows.weight).mean()) for side in (imputed < known.min(), imputed > known.max()))
    return float(below), float(above)


def _known_values(rows: Observations) -> np.ndarray:
    """The exact values, and the finite ends of intervals."""
    ends = np.r_[rows.y, rows.upper[~rows.exact]]
    return ends[np.isfinite(ends)]

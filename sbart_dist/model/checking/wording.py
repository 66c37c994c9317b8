"""What a user is told of a misfit: what is off, and which setting to try."""

import re

import numpy as np

from sbart_dist.model.checking.comparisons import Comparison
from sbart_dist.model.outcomes.composition import models_intervals
from sbart_dist.model.outcomes.observations import Observations
from sbart_dist.model.outcomes.settings import MOST_POINT_MASSES
from sbart_dist.model.sbart.settings import Settings

_MOST_FINDINGS = 3
_ORDER = ("common", "impossible", "mean", "spread", "pit")  # causes before their effects


def describe_misfits(
    misfits: list[Comparison], rows: Observations, masses: list[float], settings: Settings | None
) -> str:
    """`masses` are the fit's point masses. Without `settings`, no setting is advised."""
    misfits = sorted(misfits, key=lambda row: _ORDER.index(row.kind))
    findings = "; ".join(map(_finding, misfits[:_MOST_FINDINGS]))
    more = f"; and {len(misfits) - _MOST_FINDINGS} more" if len(misfits) > _MOST_FINDINGS else ""
    advice = "" if settings is None else f" {_advice(misfits, rows, masses, settings)}"
    return f"The fit does not match its training data: {findings}{more}.{advice}"


def as_overrides(advice: str) -> str:
    """With each setting named as on the command line: model.lower=0."""
    return re.sub(r"\b(?=[a-z_]+=)", "model.", advice)


def figure(value: float) -> str:
    """Four significant digits, with an exponent only where there would be many zeros."""
    return f"{float(f'{value:.4g}'):,.0f}" if 1e4 <= abs(value) < 1e8 else f"{value:.4g}"


def _finding(row: Comparison) -> str:
    if row.kind == "pit":
        return f"its predicted probabilities are off by up to {row.observed:.0%}"
    if row.kind in ("common", "impossible"):
        return f"the {row.statistic} is {row.observed:.1%} in the data but {row.predicted:.1%} in the fit"
    return f"the {row.statistic} is {figure(row.observed)} in the data but {figure(row.predicted)} in the fit"


def _advice(misfits: list[Comparison], rows: Observations, masses: list[float], settings: Settings) -> str:
    first = misfits[0]
    if first.statistic.startswith("share below"):
        return f"If y cannot be below {first.value:g}, try lower={first.value:g}."
    if first.statistic.startswith("share above"):
        return f"If y cannot be above {first.value:g}, try lower=0 and upper={first.value:g}."
    if not models_intervals(settings):
        return "Try the default model (base=network), which takes counts, point masses, skew and heavy tails."
    if missed := [row.value for row in misfits if row.kind == "common" and row.observed > row.predicted]:
        return _advice_on_masses(missed, rows, masses)
    if first.kind == "impossible":
        return "Try y_step=1."
    if first.kind in ("common", "pit"):
        return "Try a longer warm-up, or more n_trees."
    median = np.median(rows.middle)
    spreads = [row for row in misfits if row.kind == "spread"]
    if spreads and all(abs(row.observed - median) > abs(row.predicted - median) for row in spreads):
        return "Look for errors among the extreme values of y. If there are none, try a longer warm-up."
    return (
        "Its tails may have stretched to fit a sharp peak or edge. If many values of y nearly coincide, round "
        "them, so that they become a point mass. Otherwise try lower or upper, or y_transform=standardize."
    )


def _advice_on_masses(missed: list[float], rows: Observations, masses: list[float]) -> str:
    """A list that is given replaces the masses that were found, so it names them too."""
    if all(map(rows.could_be, missed)):
        return (
            "A value that censored rows may hide cannot be a point mass, so it is spread over nearby values."
        )
    values = [value for value in dict.fromkeys([*masses, *missed]) if not rows.could_be(value)]
    named = ",".join(repr(value).removesuffix(".0") for value in sorted(values[:MOST_POINT_MASSES]))
    return f"Try point_masses=[{named}]."

"""Puts a model of y as it is observed together from chains and posteriors of continuous values."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from sbart_dist.errors import InputError
from sbart_dist.model.interface import Chain
from sbart_dist.model.outcomes.chain import JointChain, hurdle_prefix, part_of
from sbart_dist.model.outcomes.detection import describe, find_support
from sbart_dist.model.outcomes.missing_predictors import ImputingPosterior
from sbart_dist.model.outcomes.observations import Observations
from sbart_dist.model.outcomes.posterior import ObservedPosterior
from sbart_dist.model.outcomes.support import Support
from sbart_dist.model.outcomes.weights import as_copies, evidence_factor
from sbart_dist.model.posterior import Posterior
from sbart_dist.model.preprocessing.table_encoding import Encoding
from sbart_dist.model.sbart.settings import Settings

StartPart = Callable[[Settings, pd.DataFrame, Observations, int], Chain]
PartPosterior = Callable[[Settings, Mapping[str, Any], Mapping[str, np.ndarray]], Posterior]

_INTERVAL_BASE = "network"
_OUTLIER_DISTANCE = (
    1000  # times the width of y's middle 90%: a value that far out does not set the moments' range
)


def models_intervals(settings: Settings) -> bool:
    return settings.base == _INTERVAL_BASE


def check_supported(settings: Settings, is_censored: bool, is_weighted: bool) -> None:
    asked = {
        "censoring": is_censored,
        "weighting rows": is_weighted,
        "y_step": settings.y_step not in ("auto", None),
        "point_masses": settings.point_masses not in ("auto", ()),
    }
    for what in filter(asked.__getitem__, () if models_intervals(settings) else asked):
        raise InputError(
            f"{what} needs base={_INTERVAL_BASE}; base={settings.base} takes only exact, continuous y"
        )


def start_chain(
    start: StartPart, settings: Settings, X: pd.DataFrame, rows: Observations, seed: int
) -> Chain:
    if len(X) != len(rows.y):
        raise InputError(f"there are {len(X)} rows of predictors but {len(rows.y)} values of y")
    check_supported(settings, not rows.exact.all(), bool((rows.weight != 1).any()))
    if not models_intervals(settings):
        support = Support(lower=settings.lower, upper=settings.upper)
        return JointChain(start(settings, X, rows, seed), [], _outcome(support, rows), [])

    rows.check_within(settings.lower, settings.upper)
    X, rows = as_copies(X, rows)
    encoding = cache(lambda: Encoding.fit(X))
    support = find_support(rows, lambda: encoding().transform(X).unit, settings)
    notes = describe(support)
    is_point = rows.latent(support).exact & ~rows.at_any(support, support.hurdles)
    rows = replace(rows, weight=rows.weight * evidence_factor(X, rows, is_point))
    if abs(rows.weight.sum() / len(X) - 1) > 0.02:
        notes.append(
            f"Given their weights and repeats, the rows count as {rows.weight.sum():,.0f} observations."
        )
    if support.hurdles:  # a part sees only some rows, from which it might judge a column otherwise
        X = encoding().plain(X).reindex(columns=encoding().predictors)
    remaining, hurdles = np.ones(len(X), bool), []
    for k, value in enumerate(support.hurdles):
        stops = rows.at_any(support, [value])
        sides = Observations(np.where(stops, 0, -np.inf), np.where(stops, np.inf, 0), rows.weight)
        own_seed = int(np.random.SeedSequence([seed, k]).generate_state(1)[0])
        hurdles.append(start(_hurdle_settings(settings), X[remaining], sides[remaining], own_seed))
        remaining &= ~stops
    latent = rows.latent(support)
    remaining &= np.isfinite(latent.y) | np.isfinite(latent.upper)
    chain = start(
        _latent_settings(settings, support), X if remaining.all() else X[remaining], latent[remaining], seed
    )
    return JointChain(chain, hurdles, _outcome(support, rows), notes)


def compose_posterior(
    build: PartPosterior, settings: Settings, context: Mapping[str, Any], draws: Mapping[str, np.ndarray]
) -> Posterior:
    if "outcome" not in context:  # stored in format 1, which predicts as it always did
        return build(settings, context, draws)

    def part(own: Settings, context: Mapping[str, Any], prefix: str) -> Posterior:
        return ImputingPosterior(
            build(own, context, part_of(draws, prefix)), Encoding.from_dict(context["encoding"])
        )

    outcome = context["outcome"]
    support = Support.from_dict(outcome["support"])
    latent = part(_latent_settings(settings, support), context, "")
    latent.moment_range = tuple(outcome["moment_range"])
    hurdles = [
        part(_hurdle_settings(settings), own, hurdle_prefix(k)) for k, own in enumerate(outcome["hurdles"])
    ]
    return latent if support.is_continuous else ObservedPosterior(support, latent, hurdles)


def _latent_settings(settings: Settings, support: Support) -> Settings:
    return settings.model_copy(update={"lower": support.lower, "upper": support.upper})


def _hurdle_settings(settings: Settings) -> Settings:
    """A probit model: only the latent value's sign is seen, so its shape needs no tilt."""
    return settings.model_copy(update={"lower": None, "upper": None, "y_transform": "none", "n_trees": 1})


def _outcome(support: Support, rows: Observations) -> dict[str, Any]:
    y = rows.middle
    low, high = np.quantile(np.unique(y), [0.05, 0.95], method="nearest")
    margin = _OUTLIER_DISTANCE * (high - low)
    usual = y[(low - margin <= y) & (y <= high + margin)] if low < high else y
    reach = 2 * np.ptp(usual)
    return {
        "support": support.to_dict(),
        "moment_range": [float(usual.min() - reach), float(usual.max() + reach)],
    }

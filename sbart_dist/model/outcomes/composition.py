"""Puts a model of y as it is observed together from chains and posteriors of continuous values."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from sbart_dist.errors import InputError
from sbart_dist.model.interface import Chain
from sbart_dist.model.outcomes import first_weights
from sbart_dist.model.outcomes.chain import JointChain, hurdle_prefix, part_of
from sbart_dist.model.outcomes.detection import describe, find_support
from sbart_dist.model.outcomes.missing_predictors import ImputingPosterior
from sbart_dist.model.outcomes.observations import Observations
from sbart_dist.model.outcomes.point_masses import with_heaps_smoothed
from sbart_dist.model.outcomes.posterior import ObservedPosterior
from sbart_dist.model.outcomes.support import Support
from sbart_dist.model.outcomes.weights import expansion, weigh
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
        return JointChain(start(settings, X, rows, seed), [], _outcome(settings, support, rows), [])

    rows.check_within(settings.lower, settings.upper)
    X, rows, counts, notes = _weighed(X, rows, settings)
    encoding = cache(lambda: Encoding.fit(X))
    counted = replace(rows, weight=counts)
    support = find_support(counted, lambda: encoding().transform(X).unit, settings)
    notes = describe(support) + notes
    if settings.outcome_rules == 1:
        rows = first_weights.scaled(X, rows, support)
        notes += first_weights.describe_size(rows.weight)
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
    latent = latent[remaining]
    if settings.outcome_rules > 1:
        latent = with_heaps_smoothed(support, counted[remaining], latent)
    chain = start(_latent_settings(settings, support), X if remaining.all() else X[remaining], latent, seed)
    return JointChain(chain, hurdles, _outcome(settings, support, rows), notes)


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
    latent.bulk_is_quartiles = outcome.get("rules", 1) > 1
    hurdles = [
        part(_hurdle_settings(settings), own, hurdle_prefix(k)) for k, own in enumerate(outcome["hurdles"])
    ]
    return latent if support.is_continuous else ObservedPosterior(support, latent, hurdles)


def _weighed(
    X: pd.DataFrame, rows: Observations, settings: Settings
) -> tuple[pd.DataFrame, Observations, np.ndarray, list[str]]:
    """The table with the likelihood's weights, how many observations each row is, and notes."""
    if settings.outcome_rules == 1:
        X, rows = first_weights.as_copies(X, rows)
        return X, rows, first_weights.tie_counts(rows.weight), []
    # A column that the model ignores, such as a row number, does not tell copies apart. Copies tie in y.
    used = Encoding.fit(X).plain(X) if len(np.unique(rows.middle)) < len(X) else X
    weight, counts, notes = weigh(used, rows, settings.weight_kind)
    if (indices := expansion(used, rows)) is not None:
        weight, counts = ((values / rows.weight)[indices] for values in (weight, counts))
        X, rows = X.iloc[indices], rows[indices]
    # Rounded, so that weights on another scale give the same draws.
    return X, replace(rows, weight=weight.astype(np.float32).astype(np.float64)), counts, notes


def _latent_settings(settings: Settings, support: Support) -> Settings:
    return settings.model_copy(update={"lower": support.lower, "upper": support.upper})


def _hurdle_settings(settings: Settings) -> Settings:
    """A probit model: only the latent value's sign is seen, so its shape needs no tilt."""
    return settings.model_copy(update={"lower": None, "upper": None, "y_transform": "none", "n_trees": 1})


def _outcome(settings: Settings, support: Support, rows: Observations) -> dict[str, Any]:
    y = rows.middle
    low, high = np.quantile(np.unique(y), [0.05, 0.95], method="nearest")
    margin = _OUTLIER_DISTANCE * (high - low)
    usual = y[(low - margin <= y) & (y <= high + margin)] if low < high else y
    reach = 2 * np.ptp(usual)
    return ({"rules": settings.outcome_rules} if settings.outcome_rules > 1 else {}) | {
        "support": support.to_dict(),
        "moment_range": [float(usual.min() - reach), float(usual.max() + reach)],
    }

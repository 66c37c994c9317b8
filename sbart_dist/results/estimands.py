"""How well an estimand is estimated, with the Monte Carlo errors of Morris, White and Crowther (2019), table 6."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from sbart_dist.results.setting import SettingResults
from sbart_dist.scoring.columns import ESTIMAND_PARTS as PARTS

MEASURES = ("bias", "empirical_se", "rmse", "coverage", "width")


def estimates_of(setting: SettingResults, name: str) -> pd.DataFrame:
    """A row for each replication that has the estimand."""
    rows = {
        replication: [scores.get(f"{name}_{part}", np.nan) for part in PARTS]
        for replication, scores in setting.scores.items()
        if f"{name}_estimate" in scores
    }
    return pd.DataFrame(list(rows.values()), list(rows), PARTS, dtype=float)


def performance_table(settings: Sequence[SettingResults], swept: list[str]) -> pd.DataFrame:
    rows = [
        {"setting": setting.name, **setting.values, "estimand": name, **performance(estimates)}
        for setting in settings
        for name in setting.estimand_names
        if len(estimates := estimates_of(setting, name))
    ]
    measures = [column for name in ("estimate", *MEASURES) for column in (name, f"{name}_se")]
    return pd.DataFrame(rows, columns=["setting", *swept, "estimand", "replications", "truth", *measures])


def performance(estimates: pd.DataFrame) -> dict[str, float]:
    """What needs a truth or an interval is NaN without one."""
    estimate, lower, upper, truth = (estimates[part].to_numpy() for part in PARTS)
    count = len(estimate)
    covered = np.where(np.isnan(lower + truth), np.nan, (lower <= truth) & (truth <= upper))
    spread, coverage = _sd(estimate), covered.mean()
    mse, mse_error = _mean((estimate - truth) ** 2)
    rmse = math.sqrt(mse)
    pairs = {
        "estimate": _mean(estimate),
        "bias": _mean(estimate - truth),
        "empirical_se": (spread, spread / math.sqrt(2 * max(count - 1, 1))),
        "rmse": (rmse, mse_error / (2 * rmse) if mse else mse_error),  # by the delta method
        "coverage": (coverage, math.sqrt(coverage * (1 - coverage) / count)),
        "width": _mean(upper - lower),
    }
    values = {
        name + suffix: pair[at] for name, pair in pairs.items() for at, suffix in enumerate(["", "_se"])
    }
    return {"replications": count, "truth": truth.mean(), **values}


def _mean(values: np.ndarray) -> tuple[float, float]:
    return values.mean(), _sd(values) / math.sqrt(len(values))


def _sd(values: np.ndarray) -> float:
    return values.std(ddof=1) if len(values) > 1 else math.nan

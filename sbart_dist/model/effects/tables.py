"""From a question's draws to its tidy table."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sbart_dist.model.effects.question import Block, Question
from sbart_dist.model.effects.statistic import Statistic

if TYPE_CHECKING:
    import xarray as xr

SUMMARIES = ["estimate", "lower", "upper"]


def summarise(draws: np.ndarray, limits: list[float], is_ratio: bool = False) -> np.ndarray:
    """The `SUMMARIES` along a new last axis. A ratio's mean need not exist, so its estimate is the median."""
    with np.errstate(invalid="ignore"):
        # These plotting positions give exact coverage for any number of draws.
        lower, upper = np.quantile(draws, limits, axis=0, method="weibull")
        return np.stack([np.median(draws, axis=0) if is_ratio else draws.mean(axis=0), lower, upper], axis=-1)


def tabulate(
    question: Question,
    statistic: Statistic,
    blocks: Iterable[Block],
    limits: list[float],
    return_draws: bool,
    values: Sequence[Mapping[str, Any]],
    contrasts: Iterable[str] = (),
    is_ratio: bool = False,
) -> "pd.DataFrame | tuple[pd.DataFrame, xr.DataArray]":
    """A line for each row or group, combination of `values`, contrast and point, the last varying fastest."""
    rows, summaries, kept = [], [], []
    for block in blocks:
        draws = block.draws.reshape(len(block.draws), -1)
        rows.append(block.rows)
        summaries.append(summarise(draws, limits, is_ratio))
        kept += [draws] if return_draws else []
    groups = question.X[question.by].iloc[np.concatenate(rows)]
    own = {"row": groups.index.to_numpy()} if question.per_row else {}
    last = {"contrast": list(contrasts)} if contrasts else {}
    last |= {statistic.column: list(statistic.points)} if statistic.column else {}
    taken = {*own, *last, *SUMMARIES}
    at = _renamed(pd.DataFrame(values), taken, "at")
    table = _renamed(groups, taken | set(at), "by").reset_index(drop=True)
    table = pd.concat([pd.DataFrame(own), table], axis=1) if own else table
    for labels in (at, *(pd.DataFrame({name: column}) for name, column in last.items())):
        table = table.merge(labels, how="cross")
    table[SUMMARIES] = np.concatenate(summaries)
    if not return_draws:
        return table
    import xarray as xr

    return table, xr.DataArray(np.hstack(kept), {"line": table.index}, ("draw", "line"), statistic.quantity)


def _renamed(labels: pd.DataFrame, taken: set[str], role: str) -> pd.DataFrame:
    """A predictor may be called "level" or "lower", or be both set and grouped by."""
    return labels.rename(columns={name: f"{name} ({role})" for name in taken})

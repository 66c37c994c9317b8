"""`until.se`: add replications to a setting until its Monte Carlo errors are small enough.

The next number depends only on the scores of the first n, so neither the workers nor a restart can change it.
"""

import math

import numpy as np

from sbart_dist.errors import InputError
from sbart_dist.scoring.columns import METRICS
from sbart_dist.store.folder import Folder
from sbart_dist.store.manifest import Setting
from sbart_dist.store.records import finished_scores, metrics_of, without_stale_metrics
from sbart_dist.study.planning.options import Until

_MOST_GROWTH = 2.0  # in one round, since an error from few replications is rough
_LEAST_GROWTH = 1.1


def check_until(until: Until, settings: list[Setting]) -> None:
    own = {name for setting in settings for name in setting.metrics}
    for column in until.se:
        if column not in {*METRICS, *own} and not column.startswith(tuple(f"{name}_" for name in own)):
            raise InputError(
                f"until.se.{column}: there is no such metric. Choose from: {', '.join([*METRICS, *own])}"
            )


def next_count(folder: Folder, setting: Setting, count: int, until: Until) -> tuple[int, str | None]:
    """How many replications it should have, once its first `count` are done or have failed.

    If it stops short of its targets, also why.
    """
    scores = [
        metrics_of(without_stale_metrics(setting, record))
        for replication, record in finished_scores(folder, setting).items()
        if replication < count
    ]
    if not scores:
        return count, "all of its replications failed"
    folds = setting.config["data"].get("folds")
    most = min(until.max_replications, folds) if isinstance(folds, int) else until.max_replications
    ratios, unknown = {}, []
    for column, target in until.se.items():
        values = np.array([one.get(column, np.nan) for one in scores])
        values = values[~np.isnan(values)]  # as the summary leaves them out
        if len(values) and np.isfinite(values).all():
            error = values.std(ddof=1) / math.sqrt(len(values)) if len(values) > 1 else math.inf
            ratios[column] = error / target
        else:
            unknown.append(column)
    worst = max(ratios, key=ratios.__getitem__, default=None)
    if worst is None or ratios[worst] <= 1:
        return count, f"it lacks a finite {' and '.join(unknown)}" if unknown else None
    if count >= most:
        return (
            count,
            f"the error of {worst} is {ratios[worst] * until.se[worst]:.2g} at the cap of {most:,} replications",
        )
    return min(math.ceil(count * np.clip(ratios[worst] ** 2, _LEAST_GROWTH, _MOST_GROWTH)), most), None

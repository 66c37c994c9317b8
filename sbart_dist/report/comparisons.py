"""Methods compared on the same data, replication by replication, which cancels the luck of the data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import stdtrit

from sbart_dist.errors import InputError
from sbart_dist.report.labels import data_keys, label_of, method_keys, metric_named, short_label
from sbart_dist.report.plots.style import COLOURS, NothingToPlotError, label_rows, panels
from sbart_dist.results.study import SettingResults, Study

_NAMES = ["setting", "data", "method", "baseline"]
_STATISTICS = ["pairs", "higher", "difference", "se", "lower", "upper", "ties"]
_MOST_ROWS = 30


def paired_differences(
    study: Study, metric: str = "tv", baseline: Mapping[str, Any] | None = None
) -> pd.DataFrame:
    """Each method minus a baseline, on the same replications of the same data.

    Parameters
    ----------
    study : Study
        From `open_study`.
    metric : str
        A name in `Study.metric_names`.
    baseline : mapping, optional
        Values of the method to compare with, as in ``{"model": "paper"}``. By default, the first on each data set.

    Returns
    -------
    pandas.DataFrame
        A row for each setting but the baselines, with the mean ``difference``, its ``se``, and the 95% t interval
        ``lower`` to ``upper``. Of the ``pairs`` of replications that both have finished, the method's value is the
        greater in ``higher``, and the same in ``ties``.
    """
    metric_named(metric, study)
    wanted = (baseline or {}).items()
    candidates = {one.name for one in study.settings if all(one.value(key) == value for key, value in wanted)}
    if not candidates:
        raise InputError(f"no setting matches the baseline {baseline}")
    of_data, of_method = data_keys(study), method_keys(study)
    rows = []
    for group in _on_the_same_data(study):
        scored = [setting for setting in group if _values(setting, metric)]
        first = next((setting for setting in scored if setting.name in candidates), None)
        if first is None:
            continue
        reference = _values(first, metric)
        for setting in scored:
            values = _values(setting, metric)
            pairs = [
                (values[r], reference[r]) for r in values if r in reference and _same_rows(setting, first, r)
            ]
            if setting is not first and pairs:
                # Two infinities of one sign tie.
                differences = np.array([0.0 if ours == theirs else ours - theirs for ours, theirs in pairs])
                methods = [short_label(one, of_method) for one in (setting, first)]
                rows.append([setting.name, short_label(setting, of_data), *methods, *_summarise(differences)])
    return pd.DataFrame(rows, columns=_NAMES + _STATISTICS).set_index("setting")


def plot_differences(study: Study, metric: str = "tv", baseline: Mapping[str, Any] | None = None) -> Figure:
    """Plot `paired_differences` with their intervals, in colour where those exclude zero.

    Parameters
    ----------
    study : Study
        From `open_study`.
    metric : str
        A name in `Study.metric_names`.
    baseline : mapping, optional
        Values of the method to compare with, as in ``{"model": "paper"}``. By default, the first on each data set.

    Returns
    -------
    matplotlib.figure.Figure
        A row for each comparison, up to 30.
    """
    table = paired_differences(study, metric, baseline)
    table = table[np.isfinite(table.difference.astype(float))]
    if table.empty:
        raise NothingToPlotError(f"no two methods have a finite {metric} on the same data")
    shown = table.head(_MOST_ROWS)
    figure, [axes] = panels(width=8, height=0.7 + 0.25 * len(shown))
    is_clear = ((shown.lower > 0) | (shown.upper < 0)).to_numpy()
    colours = np.where(is_clear, COLOURS[0], "#888888").tolist()
    axes.axvline(0, color="black", linewidth=0.8)
    axes.hlines(range(len(shown)), shown.lower, shown.upper, colors=colours)
    axes.scatter(shown.difference, range(len(shown)), s=20, c=colours, zorder=3)
    names = (shown.data + ": ").str.removeprefix(": ") + shown.method + " \N{MINUS SIGN} " + shown.baseline
    label_rows(axes, names.tolist(), width=60)
    title, better, _ = metric_named(metric, study)
    hint = f"\n({better} favours the first named)" if better else ""
    axes.set_xlabel(f"{title}: paired difference{hint}")
    if len(table) > len(shown):
        axes.set_title(f"The first {len(shown)} of {len(table):,}", fontsize=10)
    return figure


def _on_the_same_data(study: Study) -> list[list[SettingResults]]:
    """Settings of different studies may read the same rows from different places, or other rows by one config."""
    keys = [key for key in data_keys(study) if key not in ("data.path", "data.folder")]
    groups: dict[object, list[SettingResults]] = {}
    for setting in study.settings:
        groups.setdefault((label_of(setting, keys), setting.data_identity), []).append(setting)
    return list(groups.values())


def _same_rows(one: SettingResults, other: SettingResults, replication: int) -> bool:
    """Two studies may have read a replication's file before and after it was corrected."""
    return len({one._stored.rows[replication], other._stored.rows[replication]} - {None}) <= 1


def _values(setting: SettingResults, metric: str) -> dict[int, float]:
    values = {r: scores.get(metric, np.nan) for r, scores in setting.scores.items()}
    return {r: value for r, value in values.items() if not np.isnan(value)}


def _summarise(differences: np.ndarray) -> list[float]:
    pairs = len(differences)
    with np.errstate(invalid="ignore"):  # a method that gave a held-out y no density scores minus infinity
        mean = differences.mean()
        error = differences.std(ddof=1) / np.sqrt(pairs) if pairs > 1 else np.nan
    half_width = stdtrit(max(pairs - 1, 1), 0.975) * error
    return [
        pairs,
        (differences > 0).sum(),
        mean,
        error,
        mean - half_width,
        mean + half_width,
        (differences == 0).sum(),
    ]

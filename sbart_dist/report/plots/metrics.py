"""A metric against the swept values, with its Monte Carlo error."""

from numbers import Real

import numpy as np
from matplotlib.artist import Artist
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from sbart_dist.errors import InputError
from sbart_dist.report.labels import data_keys, grouped, kind_of, method_keys, metric_named, short_label
from sbart_dist.report.plots.style import (
    COLOURS,
    DATA,
    ESTIMATE,
    NothingToPlotError,
    add_legend,
    label_rows,
    panels,
    plain,
)
from sbart_dist.results.study import SettingResults, Study

_MOST_PANELS, _MOST_ROWS, _MOST_TICKS = 12, 20, 8

Estimates = dict[str, tuple[float, float]]  # the mean and standard error, by setting


def plot_metric(study: Study, metric: str = "tv", against: str | None = None) -> Figure:
    """Plot each setting's mean over its finished replications, with bars of one standard error.

    Parameters
    ----------
    study : Study
        From `open_study`.
    metric : str
        A name in `Study.metric_names`.
    against : str, optional
        A swept key whose values are numbers. By default, the one with most values.

    Returns
    -------
    matplotlib.figure.Figure
        A line for each choice of the other keys. If no number is swept, each data set gets a panel and each
        method a row.
    """
    nominal = metric_named(metric, study).nominal
    table = study.summary[np.isfinite(study.summary[metric].astype(float))]
    estimates = dict(zip(table.index, zip(table[metric], table[f"{metric}_se"], strict=True), strict=True))
    settings = [setting for setting in study.settings if setting.name in estimates]
    if not settings:
        raise NothingToPlotError(f"no setting has a finite value of {metric}")
    numbers = swept_numbers(study, settings)
    if against is not None and against not in numbers:
        raise InputError(
            f"{against} is not a swept number of all settings with {metric}. Those are: {numbers}"
        )
    if numbers:
        figure = _lines(study, settings, estimates, metric, against or numbers[0])
    else:
        figure = _rows(study, settings, estimates, metric)
    counts = study._counts.loc[table.index, metric]
    if counts.min() < counts.max() or (counts < table.replications).any():
        figure.suptitle(
            f"Each mean is of {' to '.join(map(str, sorted({counts.min(), counts.max()})))} values",
            fontsize=9,
        )
    if nominal is not None:
        for axes in figure.axes:
            (axes.axhline if numbers else axes.axvline)(nominal, color="black", linestyle=":", linewidth=1)
    return figure


def swept_numbers(study: Study, settings: list[SettingResults]) -> list[str]:
    """The swept keys that are numbers in all these settings; those with most values first.

    A number that mostly just goes with the choice of data or model makes no line, and is left out.
    """
    counts = {}
    for key in study.swept:
        values = [setting.values[key] for setting in settings]
        if key != "seed" and all(isinstance(value, Real) and not isinstance(value, bool) for value in values):
            lines = grouped(settings, [other for other in study.swept if other != key])
            if 2 * sum(len(line) > 1 for line in lines) >= len(lines) > 0:
                counts[key] = len(set(values))
    return sorted(counts, key=lambda key: -counts[key])


def _lines(
    study: Study, settings: list[SettingResults], estimates: Estimates, metric: str, key: str
) -> Figure:
    others = [other for other in study.swept if other != key]
    groups = grouped(settings, others)
    curves = [np.array(sorted((one.values[key], *estimates[one.name]) for one in group)) for group in groups]
    figure, [axes] = panels(width=4.7, height=3.0)
    legend: dict[str, Artist] = {}
    if len(curves) <= len(COLOURS):
        for group, curve, colour in zip(groups, curves, COLOURS, strict=False):
            bars = axes.errorbar(*curve.T, color=colour, marker="o", markersize=4, capsize=3)
            legend[short_label(group[0], others) + kind_of(metric, group[0])] = bars.lines[0]
    else:
        lines = LineCollection([curve[:, :2] for curve in curves], color=DATA, linewidth=0.6)
        points = np.vstack(curves)
        axes.plot(points[:, 0], points[:, 1], ".", color=DATA, markersize=3)
        places = np.unique(points[:, 0])
        medians = [np.median(points[points[:, 0] == place, 1]) for place in places]
        legend[f"{len(curves):,} choices of the other keys"] = axes.add_collection(lines)
        legend["their median"] = axes.plot(places, medians, "o-", color=ESTIMATE, markersize=4)[0]
    if others:
        add_legend(figure, legend, columns=3 if max(map(len, legend)) < 14 else 2)

    places = np.unique([setting.values[key] for setting in settings])
    if places[0] > 0 and places[-1] >= 8 * places[0]:
        axes.set_xscale("log")
    if len(places) <= _MOST_TICKS:
        axes.set_xticks(places, [f"{place:g}" for place in places])
        axes.minorticks_off()
    axes.set(xlabel=plain(key), ylabel=metric_named(metric, study).title)
    return figure


def _rows(study: Study, settings: list[SettingResults], estimates: Estimates, metric: str) -> Figure:
    has_rivals = len(grouped(settings, method_keys(study))) > 1
    row_keys = method_keys(study) if has_rivals else study.swept
    panel_keys = [key for key in data_keys(study) if key not in row_keys]
    groups = grouped(settings, panel_keys)
    shown = groups[:_MOST_PANELS]
    rows = min(max(map(len, shown)), _MOST_ROWS)
    figure, all_axes = panels(len(shown), width=4.7 if len(shown) == 1 else 3.3, height=0.6 + 0.28 * rows)
    sign = -1 if metric_named(metric, study).better == "higher" else 1
    for axes, group in zip(all_axes, shown, strict=True):
        title = short_label(group[0], panel_keys)
        if len(group) > _MOST_ROWS:
            title += f" ({_MOST_ROWS} {'highest' if sign < 0 else 'lowest'} of {len(group):,})"
            group = sorted(group, key=lambda one: sign * estimates[one.name][0])[:_MOST_ROWS]
        means, errors = np.transpose([estimates[one.name] for one in group])
        axes.errorbar(means, range(len(group)), xerr=errors, fmt="o", color=ESTIMATE, markersize=4, capsize=3)
        label_rows(
            axes, [(short_label(one, row_keys) or one.name) + kind_of(metric, one) for one in group], width=28
        )
        axes.locator_params(axis="x", nbins=3 if len(shown) > 1 else 5)
        axes.set_title(plain(title, 30), fontsize=10)
    left_out = f" (the first {len(shown)} of {len(groups):,} data sets)" if len(groups) > len(shown) else ""
    figure.supxlabel(metric_named(metric, study).title + left_out, fontsize=10)
    return figure

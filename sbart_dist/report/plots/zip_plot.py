"""The zip plot of Morris, White and Crowther (2019): every replication's interval for an estimand."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sbart_dist.errors import InputError
from sbart_dist.report.labels import short_label
from sbart_dist.report.plots.style import ESTIMATE, TRUTH, NothingToPlotError, add_legend, panels, plain
from sbart_dist.results.estimands import estimates_of, performance
from sbart_dist.results.study import Study

_MOST_PANELS = 12


def plot_zip(study: Study, estimand: str | None = None) -> Figure:
    """Plot every replication's interval for an estimand, minus the truth.

    They are ranked by how nearly they miss it, so the colour changes at the coverage.

    Parameters
    ----------
    study : Study
        From `open_study`.
    estimand : str, optional
        Its name. By default, the first.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each setting, up to 12.
    """
    names = list(dict.fromkeys(name for setting in study.settings for name in setting.estimand_names))
    if not names:
        raise NothingToPlotError("the study has no estimand")
    if (estimand := estimand or names[0]) not in names:
        raise InputError(f"there is no estimand {estimand!r}. Choose from: {', '.join(names)}")
    found = [(one, table) for one in study.settings if len(table := estimates_of(one, estimand).dropna())]
    if not found:
        raise NothingToPlotError(f"no replication has both an interval and a truth for {estimand}")
    shown = found[:_MOST_PANELS]
    figure, all_axes = panels(len(shown), width=3.2 if len(shown) > 1 else 4.7, height=2.8)
    for axes, (setting, table) in zip(all_axes, shown, strict=True):
        lower, upper = (table.lower - table.truth).to_numpy(), (table.upper - table.truth).to_numpy()
        nearness = np.abs(lower + upper) / np.maximum(upper - lower, np.finfo(float).tiny)  # a miss is > 1
        order, centiles = np.argsort(nearness), 100 * (np.arange(len(table)) + 0.5) / len(table)
        colours = np.where(nearness[order] <= 1, ESTIMATE, TRUTH).tolist()
        width = float(np.clip(110 / len(table), 0.3, 3))
        axes.hlines(
            centiles, lower[order], upper[order], colors=colours, linewidth=width, rasterized=len(table) > 300
        )
        axes.axvline(0, color="black", linewidth=0.8)
        measures = performance(table)
        for side in (-1.96, 1.96):
            limit = 100 * np.clip(measures["coverage"] + side * measures["coverage_se"], 0, 1)
            axes.axhline(limit, color="black", linestyle=":", linewidth=1)
        label = short_label(setting, study.swept) or setting.name
        axes.set_title(f"{plain(label, 34)}\ncoverage {measures['coverage']:.0%}", fontsize=9)
        axes.set_ylim(0, 101)
        if axes is not all_axes[0]:
            axes.sharex(all_axes[0])
    all_axes[0].autoscale(axis="x")
    legend = {"covers": Line2D([], [], color=ESTIMATE), "misses": Line2D([], [], color=TRUTH)}
    add_legend(figure, {**legend, "95% limits of coverage": Line2D([], [], color="black", linestyle=":")})
    left_out = f" (the first {len(shown)} of {len(found):,} settings)" if len(found) > len(shown) else ""
    figure.supxlabel(f"{plain(estimand)}: interval minus truth{left_out}", fontsize=10)
    figure.supylabel("centile", fontsize=10)
    return figure

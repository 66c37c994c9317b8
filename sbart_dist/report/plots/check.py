"""The check of a fit against its training data, as a figure."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sbart_dist.report.plots.style import COLOURS, DATA, add_legend, panels, plain

_MARKERS = {
    "ok": ("o", COLOURS[0], "data"),
    "off": ("s", COLOURS[4], "data, a little outside"),
    "misfit": ("X", COLOURS[1], "data, a misfit"),
    "unsettled": ("D", COLOURS[3], "data, unsettled"),
}
# A longer interval is cut at this many times the distance from the data to the fit's value and its nearer end.
_LONGEST = 5


def plot_check(source: Any) -> Figure:
    """Each statistic of the training data, on the interval that the fit predicts for it.

    Parameters
    ----------
    source : SBARTDensity, SettingResults or pandas.DataFrame
        A fitted estimator, a study's setting, or the frame that its `check` returns.

    Returns
    -------
    matplotlib.figure.Figure
        A line for each statistic, on a scale of its own, with the figures beside it.
    """
    table: pd.DataFrame = source if isinstance(source, pd.DataFrame) else source.check()
    figure, (axes,) = panels(width=7.2, height=0.27 * len(table) + 0.3)
    for place, (_, row) in enumerate(table.iterrows()):
        _draw_statistic(axes, place, row)
    axes.set(xlim=(-0.05, 1.05), ylim=(len(table) - 0.5, -0.5), xticks=[])
    axes.set_yticks(range(len(table)), [plain(name) for name in table.index])
    axes.spines[["left", "bottom"]].set_visible(False)
    axes.tick_params(length=0)
    entries: dict[str, Any] = {
        "fit, with 99% interval": Line2D([], [], color=DATA, lw=5, marker="|", mec="k")
    }
    for verdict in filter(set(table["verdict"]).__contains__, _MARKERS):
        marker, colour, label = _MARKERS[verdict]
        entries[label] = Line2D([], [], ls="", marker=marker, color=colour)
    add_legend(figure, entries, columns=5)
    return figure


def _draw_statistic(axes: Axes, place: int, row: pd.Series) -> None:
    values = row[["observed", "predicted", "lower", "upper"]].to_numpy(float)
    nearer = np.abs(values[2:] - values[1]).min()
    reach = _LONGEST * (abs(values[0] - values[1]) + nearer) or np.inf
    shown = np.clip(values, values[1] - reach, values[1] + reach)
    observed, predicted, lower, upper = (shown - shown.min()) / np.ptp(shown) if np.ptp(shown) else [0.5] * 4
    marker, colour, _ = _MARKERS[row["verdict"]]
    axes.plot([lower, upper], [place] * 2, color=DATA, lw=5, solid_capstyle="butt")
    axes.plot(predicted, place, "|", color="k", ms=9)
    axes.plot(observed, place, marker, color=colour, ms=6)
    text = "data {:.3g}, fit {:.3g} ({:.3g} to {:.3g})".format(*values)
    axes.text(1.02, place, text, transform=axes.get_yaxis_transform(), va="center", fontsize=8)

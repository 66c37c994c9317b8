"""Whether a fit is calibrated, and which predictors it uses."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from sbart_dist.report.fits import Subject, effects_of, fit_of
from sbart_dist.report.plots.style import (
    COLOURS,
    ESTIMATE,
    NothingToPlotError,
    add_legend,
    label_rows,
    panels,
)

_BINS = 10
_MAX_PREDICTORS = 12


def plot_calibration(subject: Subject, replication: int | None = None) -> Figure:
    """The histogram of the predicted P(Y <= y) at the observed y, which is flat for a calibrated method.

    A setting pools its first 100 finished replications, unless one is named.

    Parameters
    ----------
    subject : SBARTDensity or SettingResults
        A fitted model, or a study's setting.
    replication : int, optional
        Of a setting; by default they are pooled.

    Returns
    -------
    matplotlib.figure.Figure
    """
    fit = fit_of(subject, replication)
    pit = np.clip(fit.pit(), 0, 1)
    heights, edges = np.histogram(pit, _BINS, (0, 1), density=True)
    reach = 1.96 * np.sqrt((_BINS - 1) / len(pit))
    figure, [axes] = panels(width=4.7, height=3.0)
    rows = f"{len(pit):,} {'held-out' if fit.is_held_out else 'training'} rows"
    legend: dict[str, Artist] = {
        rows: axes.stairs(heights, edges, color=ESTIMATE, linewidth=1.8, baseline=None),
        "95% range if calibrated": axes.axhspan(max(1 - reach, 0), 1 + reach, color="#e4e4e4", zorder=0),
    }
    add_legend(figure, legend)
    axes.set(xlabel="predicted P(Y ≤ y) at the observed y", ylabel="density", xlim=(0, 1))
    axes.set_ylim(0, 1.1 * max(heights.max(), 1 + reach, 1.5))
    return figure


def plot_importance(subject: Subject, replication: int | None = None) -> Figure:
    """How far the density moves when each of the most important predictors takes another row's value.

    Parameters
    ----------
    subject : SBARTDensity or SettingResults
        A fitted model, or a study's setting.
    replication : int, optional
        Of a setting; by default the first that is finished.

    Returns
    -------
    matplotlib.figure.Figure
    """
    effects = effects_of(fit_of(subject, replication))
    if effects.empty:
        raise NothingToPlotError("there is no predictor")
    shown = effects.head(_MAX_PREDICTORS)
    figure, [axes] = panels(width=4.7, height=max(0.9 + 0.2 * len(shown), 1.8))
    axes.barh(range(len(shown)), shown, color=COLOURS[0], height=0.7)
    label_rows(axes, list(shown.index), width=24)
    left_out = f" (top {len(shown)} of {len(effects):,})" if len(effects) > len(shown) else ""
    axes.set_xlabel(f"effect, in TV distance{left_out}")
    return figure

"""Survival and hazard curves with their bands."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from sbart_dist.errors import InputError
from sbart_dist.model.outcomes.observations import Observations
from sbart_dist.model.posterior import evenly_spaced
from sbart_dist.report.fits import Fit, Subject, fit_of, representatives
from sbart_dist.report.plots.style import COLOURS, NothingToPlotError, add_legend, panels, plain

_GROUPS = ("shortest third", "middle third", "longest third")
_MAX_ROWS, _TIMES = 2000, 80


def plot_survival(subject: Subject, replication: int | None = None, X: pd.DataFrame | None = None) -> Figure:
    """P(Y > t | x) and the hazard, with pointwise 95% bands, for each row of `X`.

    With no `X`, for thirds of a censored fit's training rows by predicted survival, beside their Kaplan-Meier curves.

    Parameters
    ----------
    subject : SBARTDensity or SettingResults
        A fitted model, or a study's setting.
    replication : int, optional
        Of a setting; by default the first that is finished.
    X : pandas.DataFrame, optional
        Up to eight rows, each of which gets a curve. The index names them in the legend.

    Returns
    -------
    matplotlib.figure.Figure
    """
    fit = fit_of(subject, replication)
    if X is None and fit.data.y_upper is None:
        raise NothingToPlotError("no row is censored")
    if X is not None and (not isinstance(X, pd.DataFrame) or not 1 <= len(X) <= len(COLOURS)):
        raise InputError(f"X must be a pandas data frame of 1 to {len(COLOURS)} rows")
    rows = Observations.of(fit.data.y, fit.data.y_upper, None)
    times = np.linspace(np.quantile(rows.middle, 0.005), np.quantile(rows.middle, 0.98), _TIMES)
    figure, (left, right) = panels(2, width=3.8, height=2.8)
    legend: dict[str, Artist] = {}
    if X is not None:
        for k, label in enumerate(X.index):
            name = label if isinstance(label, str) else f"row {label}"
            legend[name] = _draw_curves(fit, X.iloc[[k]], times, (left, right), COLOURS[k])
    else:
        some = evenly_spaced(len(rows.y), _MAX_ROWS)
        ranked = some[np.argsort(-fit.posterior.cdf(fit.data.X.iloc[some], times[[_TIMES // 2]])[:, 0])]
        for name, group, colour in zip(_GROUPS, np.array_split(ranked, len(_GROUPS)), COLOURS, strict=False):
            legend[name] = _draw_curves(
                fit, fit.data.X.iloc[representatives(group)], times, (left, right), colour
            )
            legend |= _draw_kaplan_meier(left, rows[group], times)
    add_legend(figure, legend)
    left.set(xlabel=plain(fit.outcome), ylabel="survival", ylim=(0, 1.02))
    right.set(xlabel=plain(fit.outcome), ylabel="hazard", ylim=(0, None))
    return figure


def _draw_curves(
    fit: Fit, X: pd.DataFrame, times: np.ndarray, both: tuple[Axes, Axes], colour: str
) -> Artist:
    """Of the rows as one population, whose hazard weights each row by its survival."""
    survival = 1 - fit.posterior.cdf_draws(X, times) + 1e-9
    hazards = np.nan_to_num(fit.posterior.hazard(X, times, average=False))
    for axes, draws in zip(both, (survival.mean(axis=1), np.average(hazards, 1, survival)), strict=True):
        band = np.quantile(draws, [0.025, 0.975], axis=0)
        axes.fill_between(times, *band, color=colour, alpha=0.2, linewidth=0)
        (line,) = axes.plot(times, draws.mean(axis=0), color=colour)
    return line


def _draw_kaplan_meier(axes: Axes, rows: Observations, times: np.ndarray) -> dict[str, Artist]:
    if not (rows.exact | np.isposinf(rows.upper)).all():
        return {}  # it knows only of censoring on the right
    curve = stats.ecdf(stats.CensoredData.right_censored(rows.y, ~rows.exact)).sf.evaluate(times)
    return {"Kaplan-Meier": axes.step(times, curve, where="post", color="#444444", linewidth=0.8)[0]}
